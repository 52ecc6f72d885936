import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import jsurr
from jsurr import demo

X, *MANY = np.random.default_rng(0).normal(size=(41, 64))


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_overview_draws_what_it_says():
    _, given = plt.subplots(2, 2)
    assert jsurr.plot.overview(X, MANY, axes=given) is given
    series, spectrum, correlation, histogram = (ax.lines[-1].get_ydata() for ax in given.flat)
    z = X - X.mean()
    np.testing.assert_array_equal(series, X)
    np.testing.assert_allclose(spectrum[:-1], scipy.signal.periodogram(X)[1][1:-1] / 2)
    np.testing.assert_allclose(correlation, np.correlate(z, z, "full")[63:80] / (z @ z))
    assert np.trapezoid(histogram, given[1, 1].lines[-1].get_xdata()) == pytest.approx(1)
    assert all(len(ax.collections) == 1 for ax in given.flat)
    assert not any(ax.collections for ax in jsurr.plot.overview(X, MANY[0]))


def test_null_distributions():
    scalar = jsurr.plot.null_distribution(jsurr.compare(X, MANY, np.ptp))
    assert sum(bar.get_height() for bar in scalar.patches) == 40
    assert scalar.lines[0].get_xdata()[0] == pytest.approx(np.ptp(X))
    vector = jsurr.plot.null_distribution(jsurr.compare(X, MANY, lambda s: s[:3]))
    np.testing.assert_allclose(vector.lines[-1].get_ydata(), X[:3], rtol=1e-6)


def test_convergence_falls(key):
    errors = jsurr.plot.convergence(key, X**2, jsurr.iaaft, max_iter=30).lines[0].get_ydata()
    assert (np.diff(errors) <= 0).all()
    assert errors[-1] < errors[0]


def test_convergence_needs_an_iterative_method(key):
    with pytest.raises(TypeError, match=r"ft does not take both max_iter.*jsurr\.iaaft"):
        jsurr.plot.convergence(key, X, jsurr.ft)


MONTHS = pd.date_range("2000", periods=64, freq="MS", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    ("x", "options", "words", "step"),
    [
        (pd.Series(X), {}, ("sample", "cycles per sample", "samples"), 1),
        (X, {"sampling_rate": 250}, ("time (s)", "Hz", "s"), 1 / 250),
        (X, {"t": 2.0 * np.arange(64), "time_unit": "ka"}, ("time (ka)", "cycles per ka", "ka"), 2),
        (pd.Series(X, MONTHS), {}, ("date", "cycles per year", "years"), 1 / 12),
        (
            X,
            {"t": MONTHS[0] + pd.to_timedelta(range(64), "D")},
            ("date", "cycles per day", "days"),
            1,
        ),
    ],
)
def test_axes_are_in_the_users_units(x, options, words, step):
    series, spectrum, correlation, _ = jsurr.plot.overview(x, MANY, **options)
    found = [ax.get_xlabel() for ax in (series, spectrum, correlation)]
    assert found == [words[0], f"frequency ({words[1]})", f"lag ({words[2]})"]
    frequencies, density = scipy.signal.periodogram(X, 1 / step)
    expected = np.stack([frequencies, density / 2], 1)[1:-1]
    np.testing.assert_allclose(spectrum.lines[-1].get_xydata()[:-1], expected, rtol=2e-3)
    assert correlation.lines[-1].get_xdata()[1] == pytest.approx(step, rel=2e-3)


def test_dates_names_and_gaps():
    x = pd.Series(np.where(np.arange(64) % 5, X, np.nan), MONTHS, name="flow")
    x.attrs["units"] = "m³/s"
    series, _, correlation, histogram = jsurr.plot.overview(x, jsurr.relabel(MANY, x))
    assert series.lines[-1].get_xdata()[1] == np.datetime64("2000-02-01")
    assert series.get_ylabel() == histogram.get_xlabel() == "flow (m³/s)"
    expected = jsurr.stats.autocorrelation(x, lag=range(17), nan_policy="omit")
    np.testing.assert_allclose(correlation.lines[-1].get_ydata(), expected, atol=1e-5)


def test_spectra_of_long_and_of_uneven_records():
    rng = np.random.default_rng(1)
    x, s = 3 * rng.normal(size=(2, 20_000))
    frequencies, power = jsurr.plot.spectrum(x, s).lines[-1].get_data()
    assert len(power) <= 100
    np.testing.assert_allclose(power[frequencies > 0.2], 9, rtol=0.2)
    assert len(jsurr.plot.spectrum(x, s, bins=None).lines[-1].get_ydata()) == 10_000
    t = np.cumsum(rng.exponential(size=300))
    frequencies, power = jsurr.plot.spectrum(np.sin(t), s[:300], t=t).lines[-1].get_data()
    assert 2 * np.pi * frequencies[power.argmax()] == pytest.approx(1, abs=0.02)


def test_a_histogram_of_rain_sets_the_dry_days_apart():
    rng = np.random.default_rng(2)
    rain = rng.lognormal(size=5000) * (np.arange(5000) % 5 < 2)
    ax = jsurr.plot.histogram(rain, rng.permutation(rain))
    assert "0, in 60% of the data" in ax.get_legend().get_title().get_text()
    assert ax.get_yscale() == "log"
    assert np.trapezoid(*ax.lines[-1].get_data()[::-1]) == pytest.approx(0.4)
    dice = jsurr.plot.histogram(np.arange(600) % 6, np.arange(600) % 6).lines[-1].get_ydata()
    np.testing.assert_allclose(dice, 1 / 6)


def shifted(shape, *where):
    """A test in which just the elements at `where` stand out."""
    x = np.zeros(64)
    x[list(where)] = 9
    return jsurr.compare(x, MANY, lambda s: np.asarray(s)[: np.prod(shape)].reshape(shape))


def test_significant_elements_are_marked_where_they_lie():
    curve = jsurr.plot.significance(shifted((5,), 1, 3), {"lag (days)": [0, 7, 14, 21, 28]})
    np.testing.assert_array_equal(curve.collections[-1].get_offsets(), [[7, 9], [21, 9]])
    assert curve.get_xlabel() == "lag (days)"
    places = {"lat": [10, 0, -10], "lon": [5, 6, 7]}
    field = xr.DataArray(np.zeros((3, 3, 3)), places, ("lat", "time", "lon"))
    for correction in ("stepdown", "clusters", None):
        ax = jsurr.plot.significance(shifted((3, 3), 1, 2), field, correction=correction)
        np.testing.assert_array_equal(ax.collections[-1].get_offsets(), [[6, 10], [7, 10]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    with pytest.raises(ValueError, match=r"statistic has \(5,\)"):
        jsurr.plot.significance(shifted((5,), 1), field)
    with pytest.raises(ValueError, match="null_distribution for a single number"):
        jsurr.plot.significance(jsurr.compare(X, MANY, np.ptp))


def test_named_statistics_get_a_row_each():
    result = jsurr.compare(X + 5, MANY, {"mean": np.mean, "spread": np.std})
    ax = jsurr.plot.null_distribution(result)
    assert [label.get_text().split()[0] for label in ax.get_yticklabels()] == ["mean", "spread"]
    means = np.mean(MANY, 1)
    expected = [[(X.mean() + 5 - means.mean()) / means.std(), 0]]
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), expected, rtol=1e-4)


def test_fields_share_one_scale():
    axes = jsurr.plot.fields(X.reshape(8, 8), np.reshape(MANY, (-1, 8, 8)))
    assert len(axes) == 4
    assert len({ax.images[0].get_clim() for ax in axes}) == 1


def test_wrong_shapes():
    with pytest.raises(ValueError, match="one series"):
        jsurr.plot.series(X, X[1:])
    with pytest.raises(ValueError, match="2-D field"):
        jsurr.plot.fields(X, MANY)


@pytest.mark.slow
def test_the_demo_gives_a_verdict_and_a_figure(tmp_path, capsys):
    demo.main(["--output", str(tmp_path / "figure.png")])
    assert "Verdict: nonlinear" in capsys.readouterr().out
    assert plt.imread(tmp_path / "figure.png").std() > 0.1
