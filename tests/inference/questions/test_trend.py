"""`trend_test`. The tests share their shapes and n, so that few programs compile."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats
from scipy.signal import lfilter

import jsurr
from jsurr.inference.questions.trend import modes, noises

KEY = jax.random.key(0)
N = 60
STEPS = np.arange(N)


def red(seed, *shape, coefficient=0.5):
    shocks = np.random.default_rng(seed).normal(size=(*shape, N + 100))
    return lfilter([(1 - coefficient**2) ** 0.5], [1, -coefficient], shocks)[..., 100:]


def trend(x, **options):
    return jsurr.trend_test(KEY, x, **{"n": 199} | options)


def test_slope_and_error_are_the_weighted_gls_fits_of_statsmodels():
    """The reference builds each covariance in the time domain, from the closed-form cosines."""
    x = red(0) + 0.03 * STEPS
    k = np.arange(1, N)
    cosines = np.sqrt(2 / N) * np.cos(np.pi * np.outer(STEPS + 0.5, k) / N)
    wavenumber = 3 * np.sin(np.pi * k / 2 / N) / np.sin(np.pi * 3 / 2 / N)
    design = sm.add_constant(STEPS)
    fits = []
    for bend, floor, exponent in zip(noises._BEND, noises._FLOOR, noises._EXPONENT, strict=True):
        spectrum = floor + ((bend**2 + 1) / (bend**2 + wavenumber**2)) ** exponent
        covariance = cosines * spectrum @ cosines.T + 1 / N
        fit = sm.GLS(x, design, sigma=covariance).fit()
        volume = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(fit.normalized_cov_params)[1]
        fits.append([fit.params[1], fit.bse[1], -(volume + (N - 2) * np.log(fit.ssr)) / 2])
    slopes, errors, restricted = np.transpose(fits)
    prior = np.where(noises._HIDDEN, 1 + (noises._SHORT / N) ** 4, 1)
    prior[0] = noises._WHITE_WEIGHT
    weights = special.softmax(restricted + np.log(prior))

    result = trend(x)
    np.testing.assert_allclose(result.slope, weights @ slopes, rtol=1e-3)
    np.testing.assert_allclose(result.standard_error, weights @ errors, rtol=1e-3)


def test_white_kind_is_least_squares_with_seasons_gaps_and_uneven_times():
    rng = np.random.default_rng(1)
    t = np.sort(rng.random(64)).astype(np.float32)
    season = np.arange(64, dtype=np.int32) % 4
    seen = rng.random(64) > 0.2
    x = (rng.normal(size=64) + season + t).astype(np.float32)

    @jax.jit
    def white(x):
        found = modes.find(seen, t, season)
        table = noises.tabulate(found, found.exists.sum())
        table = table._replace(log_prior=np.where(np.arange(noises.KINDS), -np.inf, 0))
        return noises.estimate(table, x @ found.shapes), table.freedom

    estimate, freedom = white(x)
    fit = sm.OLS(x[seen], np.column_stack([t, np.eye(4)[season]])[seen]).fit()
    assert freedom == fit.df_resid
    np.testing.assert_allclose(estimate[:2], [fit.params[0], fit.bse[0]], rtol=1e-3)


def test_simulations_of_white_noise_alone_follow_students_t():
    @jax.jit
    def ratios(key):
        found = modes.find(np.arange(64) < 12, np.arange(64, dtype=np.float32), None)
        table = noises.tabulate(found, found.exists.sum())
        only = np.arange(noises.KINDS) == 0
        table = table._replace(log_prior=np.where(only, 0, -np.inf))
        return noises.simulate(key, table, np.tile(only, (20_000, 1)).astype(np.float32))

    assert stats.kstest(ratios(KEY), stats.t(10).cdf).pvalue > 0.001


def test_a_line_moves_the_interval_and_leaves_the_noise():
    flat, steep = trend(red(2)), trend(red(2) + 20 * STEPS)
    moved = np.array(steep.confidence_interval()) - 20
    np.testing.assert_allclose(moved, flat.confidence_interval(), atol=1e-3)
    assert steep.pvalue == 0.01
    assert trend(3.0 * STEPS).slope == pytest.approx(3)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_units_do_not_matter(scale):
    plain, scaled = trend(red(3)), trend(scale * (red(3) + 50), t=1e9 + 4 * STEPS)
    assert scaled.slope * 4 / scale == pytest.approx(plain.slope, rel=1e-3)
    assert scaled.pvalue == plain.pvalue


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_level_and_the_interval_agrees_with_the_pvalue(alternative):
    result = trend(red(4, 400, coefficient=0.8), axis=1, alternative=alternative)
    assert 0.01 < np.mean(result.pvalue <= 0.05) < 0.09
    for alpha in (0.05, 0.2):
        low, high = result.confidence_interval(1 - alpha)
        np.testing.assert_array_equal((low > 0) | (high < 0), result.pvalue <= alpha)


def test_a_rise_is_found_and_random_walks_are_flagged():
    assert np.mean(trend(red(5, 400) + STEPS / 10, axis=1).pvalue <= 0.05) > 0.85
    walks = trend(red(6, 400, coefficient=0).cumsum(1), axis=1)
    assert np.mean((walks.pvalue <= 0.05) & ~walks.long_memory) < 0.05
    assert "random walk" in walks.warnings[0]
    assert trend(red(7, 400, coefficient=0), axis=1).long_memory.mean() < 0.15


def test_the_field_test_moves_copies_of_a_series_together():
    copies = trend(red(8) + 0.01 * red(9, 400), axis=1)
    coupled = copies._coupling.reorder(copies.null_distribution)
    assert np.corrcoef(coupled.T).min() > 0.8
    np.testing.assert_array_equal(np.sort(coupled, 0), np.sort(copies.null_distribution, 0))
    assert trend(red(10, 400) + STEPS / 30, axis=1).field_pvalue == 0.005


def test_gaps_are_the_same_as_missing_times_and_falling_times_keep_the_sign():
    x = red(11) + STEPS / 20
    kept = STEPS % 7 != 3
    gappy, uneven = trend(np.where(kept, x, np.nan)), trend(x[kept], t=STEPS[kept])
    assert gappy.slope == pytest.approx(uneven.slope, rel=1e-3)
    backwards = trend(x[kept][::-1], t=STEPS[kept][::-1])
    assert backwards.slope == pytest.approx(uneven.slope, rel=1e-3)
    assert backwards.statistic == pytest.approx(uneven.statistic, rel=1e-3)


def test_a_declared_season_changes_nothing():
    dates = pd.date_range("2001-01-01", periods=N, freq="MS")
    plain = trend(pd.Series(red(12), dates), period=12)
    seasonal = trend(pd.Series(red(12) + 5 * (STEPS % 12), dates), labels="month")
    assert seasonal.slope == pytest.approx(plain.slope, rel=1e-3)
    with pytest.warns(UserWarning, match="seasons slip"):
        trend(red(12), t=STEPS + 5 * (STEPS > 30), period=12)


def test_a_season_that_hides_a_trend_is_named_and_declaring_it_finds_the_trend():
    x = red(15, coefficient=0) + STEPS / 20 + 12 * np.cos(2 * np.pi * (STEPS + 0.5) / 12)
    hidden = trend(x)
    assert hidden.pvalue > 0.05
    assert "cycle of about 12 samples" in " ".join(hidden.warnings)
    declared = trend(x, period=12)
    assert declared.pvalue <= 0.05
    assert "cycle" not in " ".join(declared.warnings)
    noises_alone = [trend(row) for row in red(16, 100) + STEPS / 20]
    assert np.mean(["cycle" in " ".join(one.warnings) for one in noises_alone]) < 0.05


@pytest.mark.parametrize(
    ("t", "per", "unit", "steps_in_unit"),
    [
        (None, None, "sample", 1),
        (pd.Index(STEPS + 1950, name="year"), None, "year", 1),
        (pd.date_range("2001", periods=N, freq="10D"), None, "year", 36.525),
        (pd.date_range("2001", periods=N, freq="10D"), "decade", "decade", 365.25),
        (pd.date_range("2001", periods=N, freq="6h"), None, "day", 4),
        (pd.to_timedelta(STEPS, "ms"), None, "second", 1000),
        (xr.date_range("2001", periods=N, freq="MS", calendar="360_day"), None, "year", 12),
    ],
)
def test_the_slope_is_in_the_users_units(t, per, unit, steps_in_unit):
    result = trend(pd.Series(red(13), t), per=per)
    assert result.slope == pytest.approx(trend(red(13)).slope * steps_in_unit, rel=1e-4)
    assert f"per {unit}," in repr(result)


@pytest.mark.slow
def test_each_cell_of_a_map_is_its_own_series():
    values = red(14, 2, 3) + STEPS / 20
    values[0, 0] = np.nan
    values[0, 1] = 7
    values[0, 2, 5:] = np.nan
    values[1, 0, 20:28] = np.nan
    field = xr.DataArray(values, {"lat": [10, 20]}, ("lat", "lon", "time"), attrs={"units": "K"})
    result = trend(field, axis="time")
    assert np.isnan(result.pvalue[0]).all()
    assert np.isfinite(result.familywise_pvalue[1]).all()
    np.testing.assert_allclose(result.slope[1], [trend(row).slope for row in values[1]], rtol=1e-3)
    assert result.to_xarray().slope_low.sel(lat=20).notnull().all()
    assert "K per sample" in repr(result)
    assert max(map(len, repr(result).splitlines())) <= 80
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["time_unit"] == "sample"


@pytest.mark.slow
def test_traced_times_and_batches_match_the_bare_call():
    x = red(15, 2).astype(np.float32)
    t = (STEPS**1.5).astype(np.float32)
    batch = jax.jit(jax.vmap(lambda x, t: trend(x, t=t)))(x, np.stack([t, t % 100]))
    bare = trend(x[0], t=t)
    bounds = np.array(batch.confidence_interval())
    np.testing.assert_allclose(bounds[:, 0], bare.confidence_interval(), rtol=1e-2)
    assert np.isnan(batch.pvalue[1])  # Its times turn back.


@pytest.mark.slow
def test_the_gradient_of_the_slope_along_a_line_is_one():
    x = red(16).astype(np.float32)
    x[9] = np.nan
    gradient = jax.jit(jax.grad(lambda x: trend(x).slope))(x)
    assert gradient @ STEPS == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (red(0)[:5], {}, "short"),
        (np.where(STEPS < 6, red(0), np.nan), {}, "no series has more than 6"),
        (np.ones(N), {}, "constant"),
        (STEPS % 12, {"period": 12}, "constant within each season"),
        (red(0), {"t": STEPS // 2}, "repeat at index 1"),
        (red(0), {"t": STEPS % 40}, "turn back at index 40"),
        (red(0), {"t": STEPS[1:]}, "one time for each sample"),
        (red(0), {"per": "year"}, "needs dates"),
        (red(0), {"t": STEPS.astype("M8[D]"), "per": "eon"}, "unknown"),
        (red(0, 400), {"axis": 1, "n": 10**8}, "part of the map"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        trend(x, **options)
