"""`correlation_test` and `shift_test` against pandas, SciPy and plain loops."""

import pickle
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.fft
import scipy.signal
import scipy.stats
import xarray as xr

import jsurr
from jsurr.inference.questions.cosines import flip_cosines
from jsurr.inference.stages import maps, pvalues

N = 125
T = np.arange(N)
CYCLE = 2 * np.sin(2 * np.pi * T / 12)
DATES = pd.date_range("2000", periods=N, freq="MS")
correlation_test = partial(jsurr.correlation_test, n=39)


def noise(seed, *shape, phi=0.7):
    white = np.random.default_rng(seed).normal(size=(*shape, N + 100))
    return scipy.signal.lfilter([(1 - phi**2) ** 0.5], [1, -phi], white)[..., 100:]


def holed(x, seed):
    return np.where(np.random.default_rng(seed).random(x.shape) < 0.2, np.nan, x)


def plain(a, b, lag=0, kind="pearson"):
    return pd.Series(a).corr(pd.Series(b).shift(-lag), kind)


A = noise(0)
MAP = noise(1, 3, 4)
MAP[0, :3] += 2 * A
MAP[2, 0], MAP[2, 1] = np.nan, 0.1


def test_the_default_surrogates_only_flip_cosine_coefficients(key):
    many = jsurr.ensemble(key, A, partial(flip_cosines, season=np.zeros(N, "i4")), 39)
    ratio = scipy.fft.dct(np.asarray(many, float)) / scipy.fft.dct(A)
    np.testing.assert_allclose(np.abs(ratio), 1, atol=5e-3)
    assert abs(ratio[:, 1:].mean()) < 0.05
    result = correlation_test(key, A, MAP[1, 0])
    np.testing.assert_allclose(
        result.null_distribution, [plain(s, MAP[1, 0]) for s in many], atol=1e-6
    )


def test_each_season_keeps_its_mean_and_variance(key):
    x, season = np.where(T % 12 == 3, 0, np.exp(CYCLE + A)), (T % 12).astype("i4")
    s = np.asarray(jsurr.ensemble(key, x, partial(flip_cosines, season=season), 39)[0])
    moments = (pd.Series(v).groupby(season).agg(["mean", "std"]) for v in (s, x))
    np.testing.assert_allclose(*moments, atol=1e-4)


def test_a_map_with_land_and_a_flat_cell(key):
    field = xr.DataArray(1e-15 * (MAP + 50), {"time": DATES}, ("lat", "lon", "time"))
    result = jsurr.correlation_test(key, pd.Series(A, DATES), field, axis="time", n=199)
    expected = np.array([plain(A, b) if np.ptp(b) > 0 else np.nan for b in MAP.reshape(-1, N)])
    np.testing.assert_allclose(result.statistic, expected.reshape(3, 4), atol=1e-5)
    for pvalue in (result.pvalue, result.familywise_pvalue, result.adjusted()):
        np.testing.assert_array_equal(np.isnan(pvalue).ravel(), np.isnan(expected))
    assert np.flatnonzero(result.adjusted() <= 0.05).tolist() == [0, 1, 2]
    assert result.clusters().significant[0, :3].all()
    assert result.field_pvalue <= 0.05
    low, high = result.critical_values(0.3)
    beyond = (np.asarray(result.statistic) < low) | (np.asarray(result.statistic) > high)
    np.testing.assert_array_equal(beyond, result.pvalue <= 0.3)
    assert "2 elements are NaN" in repr(result) == repr(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("alternative", pvalues.ALTERNATIVES)
def test_large_maps_are_compared_like_any_statistic(alternative):
    r = (0.6 + 0.01 * noise(2, 300, 3, phi=0.9)).astype("f4")
    r[0, 0, :9] += np.linspace(-0.06, 0.06, 9)
    r[:, 1, 0], r[:, 1, 1], r[:40, 1, 2] = np.nan, 0.3, r[0, 1, 2]
    fast = maps.compare_correlations(r[0], r[1:], 1e-8, alternative)
    general = pvalues.compare_values(r[0], r[1:], 1e-8, alternative, eps=1e-9)
    assert np.nanmin(fast.familywise_pvalue) < 0.05
    for ours, expected in zip(fast, general, strict=True):
        np.testing.assert_allclose(ours * 1.0, expected * 1.0, rtol=1e-5, atol=1e-5)


def test_gaps_and_lags(key):
    a, b, lags = holed(A, 0), holed(np.stack([np.roll(A, 3), noise(2)], 1), 1), (-2, 0, 3)
    result = correlation_test(key, np.ma.masked_invalid(a), b, axis=0, lag=lags)
    expected = [[plain(a, column, lag) for column in b.T] for lag in lags]
    np.testing.assert_allclose(result.statistic, expected, atol=1e-5)
    assert result.null_distribution.shape == (39, 3, 2)
    assert result.pvalue[2, 0] == 0.05
    assert "runs over -2, 0, 3" in repr(result)


@pytest.mark.slow
def test_spearman_with_ties(key):
    a, b = np.round(3 * A).astype(int), np.exp(5 * np.round(A + noise(3)))
    expected = scipy.stats.spearmanr(a, b).statistic
    assert correlation_test(key, a, b, kind="spearman").statistic == pytest.approx(
        expected, abs=1e-6
    )
    a, b = holed(a, 0), holed(b, 1)
    result = correlation_test(key, a, b, kind="spearman")
    assert result.statistic == pytest.approx(plain(a, b, kind="spearman"), abs=1e-6)


def test_another_method_gives_the_surrogates_of_its_ensemble(key):
    result = correlation_test(key, A, MAP[1, 0], method=jsurr.ft, alternative="greater")
    expected = np.array([plain(s, MAP[1, 0]) for s in jsurr.ensemble(key, A, jsurr.ft, 39)])
    np.testing.assert_allclose(result.null_distribution, expected, atol=1e-6)
    assert result.pvalue == (1 + np.sum(expected >= plain(A, MAP[1, 0]))) / 40
    assert result.critical_values() == pytest.approx((-1, np.sort(expected)[-2]), abs=1e-6)


@pytest.mark.slow
def test_another_method_with_seasons_and_gaps(key):
    a = pd.Series(holed(A + CYCLE, 0), DATES)
    result = correlation_test(key, a, noise(4) + CYCLE, labels="month", method=jsurr.ft)
    assert "seasonal(inner=with_gaps(inner=ft))" in repr(result)
    assert np.mean(result.null_distribution) > 0.5
    assert not any("share a" in warning for warning in result.warnings)


@pytest.mark.parametrize(("phi", "period"), [(0.95, None), (0.7, 12)])
@pytest.mark.slow
def test_the_level_with_long_memory_and_with_seasons(key, phi, period):
    # Each test holds 10 independent series, which steadies the rate at no cost.
    cycle = CYCLE if period else 0
    records = [noise(seed, 11, phi=phi) + cycle for seed in range(60)]
    keys = jax.random.split(key, 60)
    tests = (
        correlation_test(k, x[0], x[1:], axis=1, period=period)
        for k, x in zip(keys, records, strict=True)
    )
    assert 0.025 <= np.mean([result.pvalue <= 0.05 for result in tests]) <= 0.075


def test_a_shared_cycle_or_trend_draws_a_warning_unless_it_is_kept(key):
    a, b = A + CYCLE, noise(5) + CYCLE
    ignored = correlation_test(key, a, b)
    assert ignored.pvalue == 0.05
    assert "cycle of about 12" in ignored.warnings[0]
    assert "cycle of about 12" in correlation_test(key, a, b, period=7).warnings[0]
    assert "cycle of about 12" in jsurr.shift_test(a, b, radius=19).warnings[0]
    kept = correlation_test(key, a, pd.Series(b, DATES), labels="month")
    assert not kept.warnings
    assert kept.pvalue == correlation_test(key, a, b, period=12).pvalue
    # The cycle holds two thirds of each variance, and so gives that much correlation.
    assert np.mean(kept.null_distribution) == pytest.approx(2 / 3, abs=0.06)
    for test in (partial(correlation_test, key), partial(jsurr.shift_test, radius=19)):
        assert "share a trend" in test(A + T / 20, noise(5) - T / 20).warnings[0]
        assert not test(A, A + noise(5)).warnings


def test_indexes_that_differ_draw_a_warning(key):
    a = pd.Series(A, DATES)
    correlation_test(key, a, a.set_axis(DATES + pd.offsets.MonthEnd()))
    for months in (1, 12):
        with pytest.warns(UserWarning, match="paired by position"):
            correlation_test(key, a, a.shift(months, "MS"))


@pytest.mark.slow
def test_both_tests_can_be_traced_under_strict_promotion(key):
    def both(a, b):
        results = correlation_test(key, a, b, period=12), jsurr.shift_test(a, b, radius=19)
        return [(result.statistic, result.pvalue) for result in results]

    b = holed(A + noise(6), 0)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        traced = jax.jit(both)
        np.testing.assert_allclose(traced(A, b), both(A, b), atol=1e-6)
        assert np.isnan(traced(holed(A, 1), b)[0]).all()


def plain_shifts(a, b, radius, lag=0, margins=(0, 0)):
    start, stop = radius + margins[0], N - radius - margins[1]
    shifts = range(lag - radius, lag + radius + 1)
    return np.abs([plain(a[start:stop], b[start + k : stop + k]) for k in shifts])


@pytest.mark.parametrize("weight", [0, 0.3, 2])
def test_the_shift_test_counts_as_defined(weight):
    b = noise(7) + weight * A
    values = plain_shifts(A, b, 19)
    own = jsurr.shift_test(A, b, lambda a, b: abs(np.corrcoef(a, b)[0, 1]), radius=19)
    for result in (jsurr.shift_test(A, b, radius=19), own):
        np.testing.assert_allclose(result.null_distribution, values[19 + result.shifts], atol=1e-5)
        assert result.pvalue == min(1, np.sum(values >= values[19]) / 20)


def test_the_shift_test_on_a_map_with_gaps_and_lags():
    a, field = holed(A, 0), holed(MAP, 1)
    result = jsurr.shift_test(a, field, radius=19, axis=2, lag=(0, -25))
    values = plain_shifts(a, field[1, 2], 19, -25, (25, 0))
    assert result.statistic[1, 1, 2] == pytest.approx(values[19], abs=1e-5)
    assert result.pvalue[1, 1, 2] == min(1, np.sum(values >= values[19]) / 20)
    assert np.isnan(result.pvalue[:, 2, :2]).all()
    assert np.nanmin(result.adjusted()) == np.nanmin(result.familywise_pvalue) >= 0.05
    assert (result.adjusted() >= result.pvalue)[:, :2].all()
    for pvalue in (result.field_pvalue, *result.clusters().pvalue):
        assert 20 * pvalue == pytest.approx(round(20 * pvalue))


def test_the_shift_test_is_valid_at_every_place_in_a_record():
    # The proof: in any sequence, at most a share p of the places can have a p-value of p or less.
    long = np.random.default_rng(0).normal(size=400).cumsum()
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[long, long[:44]], 45)
    result = jsurr.shift_test(np.r_[A[:45]], windows, lambda a, b: b[:, 0], radius=19, axis=1)
    for level in (0.05, 0.1, 0.3):
        assert 0 < np.mean(result.pvalue <= level) <= level


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        (MAP, A, {}, "Pass the series first"),
        (A, MAP, {}, "axis= must say"),
        (A, MAP, {"axis": 0}, "a has 125 samples, but b has 3"),
        (A * 0, A, {}, "a is constant"),
        (A, A * np.nan, {}, "NaN everywhere"),
        (A, A + np.inf, {}, "b has an infinity"),
        (A, A, {"lag": N}, "lag=125"),
    ],
)
def test_bad_input(key, a, b, options, message):
    for test in (partial(correlation_test, key), partial(jsurr.shift_test, radius=19)):
        with pytest.raises(ValueError, match=message):
            test(a, b, **options)


def test_bad_options_of_the_shift_test():
    with pytest.raises(ValueError, match="too short for radius=62"):
        jsurr.shift_test(A, A, radius=62)
    with pytest.warns(UserWarning, match="never reject"):
        jsurr.shift_test(A, A, np.dot, radius=5)
    with pytest.raises(ValueError, match="Make it skip gaps"):
        jsurr.shift_test(A, np.where(T == 3, np.nan, A), np.dot, radius=19)
    with pytest.raises(TypeError, match="pick one"):
        jsurr.shift_test(A, A, scipy.stats.pearsonr, radius=19)
