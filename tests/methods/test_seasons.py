from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jsurr
from jsurr._core.checks import labels, seasons
from jsurr._core.runtime import declarations

N = 245
MONTH = np.arange(N) % 12


def monthly(seed, phi=0.7):
    """A skewed record whose level and spread both follow the seasons."""
    noise = scipy.signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=N))
    wave = np.sin(2 * np.pi * MONTH / 12)
    return np.exp(2 * wave + (0.4 + 0.2 * wave) * noise).astype("f4")


def assert_seasons_kept(x, s, groups):
    for group in np.unique(groups):
        np.testing.assert_array_equal(*(np.sort(np.asarray(a)[groups == group], 0) for a in (x, s)))


def normal_scores(x):
    scores = np.empty(len(x))
    for month in range(12):
        ranks = scipy.stats.rankdata(x[month == MONTH])
        scores[month == MONTH] = scipy.stats.norm.ppf((ranks - 0.5) / len(ranks))
    return scores


def test_against_a_plain_rendering(key):
    def smeared(key, z):
        return z[::-1] + 0.37 * jax.numpy.roll(z, 5) + 1e-3 * jax.numpy.arange(N)

    x = monthly(0)
    new, expected = np.asarray(smeared(key, normal_scores(x))), x.copy()
    for month in range(12):
        at = np.flatnonzero(month == MONTH)
        expected[at[np.argsort(new[at])]] = np.sort(x[at])
    np.testing.assert_array_equal(jsurr.seasonal(key, x, period=12, inner=smeared), expected)


@given(st.integers(0, 2**31 - 1), st.integers(1, 40), st.sampled_from([0.01, 1, 100]))
def test_any_seasons_keep_their_values_with_any_ties(seed, count, step):
    x = np.round(monthly(seed) / step)
    groups = np.random.default_rng(seed).integers(count, size=N)
    assert_seasons_kept(x, jsurr.seasonal(jax.random.key(seed), x, labels=groups), groups)


@pytest.mark.slow
def test_anomalies_keep_their_memory_and_lose_their_dates(key):
    x = monthly(1)
    many = np.asarray(jsurr.ensemble(key, x, partial(jsurr.seasonal, period=12), 40))
    own, scores = normal_scores(x), np.array([normal_scores(s) for s in many])
    memory = np.mean(scores[:, 1:] * scores[:, :-1]) - np.mean(own[1:] * own[:-1])
    assert abs(memory) < 0.05
    assert abs(np.mean(scores @ own) / N) < 0.06
    bare = jsurr.seasonal(jax.random.fold_in(key, 3), x, period=12)
    assert np.mean(many[3] == bare) > 0.95


def test_ties_are_broken_at_random(key):
    # Negated scores send the ones to those zeros that were ranked lowest.
    x = (np.random.default_rng(2).random(N) < 0.2).astype("f4")
    method = partial(jsurr.seasonal, period=1, inner=lambda key, z: -z + 0 * jax.random.normal(key))
    share = np.asarray(jsurr.ensemble(key, x, method, 40)).mean(0)
    assert not share[x == 1].any()
    assert abs(np.corrcoef(np.flatnonzero(x == 0), share[x == 0])[0, 1]) < 0.2
    assert share.max() < 0.6


@pytest.mark.slow
def test_joint_channels_keep_their_correlation(key):
    x = np.stack([monthly(0), monthly(0) * monthly(1) ** 0.5], 1)

    def correlation(s):
        return np.corrcoef([normal_scores(column) for column in np.asarray(s).T])[0, 1]

    together, apart = (jsurr.seasonal(key, x, period=12, axis=0, joint=j) for j in (True, False))
    assert_seasons_kept(x, together, MONTH)
    assert correlation(together) == pytest.approx(correlation(x), abs=0.05)
    assert abs(correlation(apart)) < 0.4 < correlation(x)


def test_references_pass_new_scores_through_each_seasons_quantiles(key):
    x = monthly(0)
    shift = partial(jsurr.circular_shift, shift=5)
    reference = declarations.of(jsurr.seasonal).reference(key, x, period=12, inner=shift)
    levels = scipy.stats.norm.cdf(np.roll(normal_scores(x), 5))
    expected = [
        np.quantile(x[m == MONTH], p, method="hazen") for m, p in zip(MONTH, levels, strict=True)
    ]
    np.testing.assert_allclose(reference, expected, rtol=1e-4)


def codes(x, name, axis=0):
    found = labels.read(x, axis)[1]
    return seasons.codes(None, name, len(x), found.index(found.axis(axis)))


def same_groups(a, b):
    return np.array_equal(*(pd.factorize(np.asarray(groups))[0] for groups in (a, b)))


def test_months_are_those_of_the_index_own_time_zone(key):
    dates = pd.date_range("2000-01-01", periods=N, freq="MS", tz="Asia/Tokyo")
    series = pd.Series(monthly(0), dates)
    expected = jsurr.seasonal(key, monthly(0), period=12)
    np.testing.assert_array_equal(jsurr.seasonal(key, series, labels="month"), expected)
    # In UTC each of these dates falls in the month before, and so in another quarter.
    naive = series.tz_localize(None)
    for x in (series, naive.to_period(), xr.DataArray(naive), naive.set_axis(dates.date)):
        assert same_groups(codes(x, "quarter"), MONTH // 3)
    assert same_groups(codes(series.reset_index(), "season", "index"), (MONTH + 1) % 12 // 3)


def test_polars_dates():
    pl = pytest.importorskip("polars")
    dates = pl.Series(np.arange("2000-01", "2020-06", dtype="M8[M]").astype("M8[ms]"))
    table = pl.DataFrame({"when": dates.dt.replace_time_zone("Asia/Tokyo"), "x": monthly(0)})
    assert same_groups(codes(table, "quarter", "when"), MONTH // 3)


def test_other_calendar_labels_and_fractional_periods():
    hours = pd.Series(0.0, pd.date_range("2001-03-01", periods=24 * 30, freq="h"))
    assert same_groups(codes(hours, ("weekday", "hour")), np.arange(len(hours)) % 168)
    days = pd.Series(0.0, pd.date_range("2000-01-01", "2039-12-31"))
    dates = days.index.strftime("%m-%d").str.replace("02-29", "02-28")
    assert same_groups(codes(days, "dayofyear"), dates)
    phase = seasons.codes(365.25, None, len(days), None)
    assert np.ptp(phase[dates == "07-01"]) <= 1
    assert np.bincount(phase).min() == 40


def test_an_inner_method_reads_the_index(key):
    dates = pd.date_range("2000-01-01", periods=N, freq="MS")
    table = pd.DataFrame({"rain": monthly(0), "q": monthly(1)}, dates)
    inner = partial(jsurr.seasonal, labels="month")
    s = jsurr.randomize_channels(key, table, channels="rain", inner=inner, axis="time")
    assert_seasons_kept(table, s, MONTH)
    assert (s[:, 1] == table["q"].to_numpy()).all()
    assert np.mean(s[:, 0] == table["rain"].to_numpy()) < 0.2


@pytest.mark.slow
def test_a_spoiled_inner_method_or_period_spoils_the_result(key):
    @jax.jit
    def draw(period, alpha):
        inner = partial(jsurr.partial_ft, alpha=alpha)
        return jsurr.seasonal(key, monthly(0), period=period, inner=inner)

    assert_seasons_kept(monthly(0), draw(12.0, 0.5), MONTH)
    assert np.isnan([draw(12.0, 7.0), draw(200.0, 0.5), draw(-1.0, 0.5)]).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "either period= or labels="),
        ({"period": 12, "labels": MONTH}, ValueError, "either period= or labels="),
        ({"period": 200}, ValueError, "over half the length"),
        ({"labels": MONTH[1:]}, ValueError, "one label for each time"),
        ({"labels": np.arange(N)}, ValueError, "alone in their season"),
        ({"labels": np.where(MONTH == 3, np.nan, MONTH)}, ValueError, "missing at index 3"),
        ({"labels": [None, *MONTH[1:]]}, TypeError, "none missing"),
        ({"labels": "month"}, ValueError, "needs dates"),
        ({"labels": "months"}, ValueError, "Use one of 'month'"),
        ({"period": 12, "inner": "ft"}, TypeError, "inner must be a function"),
    ],
)
def test_bad_input(key, options, error, message):
    with pytest.raises(error, match=message):
        jsurr.seasonal(key, monthly(0), **options)


DAYS = pd.date_range("1990", periods=8192)
YEAR = 2 * np.pi * np.arange(len(DAYS)) / 365.25


def daily_flow():
    noise = scipy.signal.lfilter([0.15], [1, -0.95], np.random.default_rng(0).normal(size=8192))
    return pd.Series(np.exp(np.cos(YEAR) + noise), DAYS)


def greatest_jump(surrogates):
    """The greatest mean step of the logarithm on the first day of a month."""
    change = pd.Series(np.diff(np.log(surrogates)).mean(0), DAYS[1:])
    firsts = change[change.index.day == 1]
    return firsts.groupby(firsts.index.month).mean().abs().max()


def test_months_of_daily_values_make_stairs_and_say_so(key):
    with pytest.warns(UserWarning, match='jump between them.*labels="dayofyear".*smooth cycle'):
        s = jsurr.seasonal(key, daily_flow(), labels="month")
    assert greatest_jump([s]) > 0.35
    assert greatest_jump([jsurr.seasonal(key, daily_flow(), labels="dayofyear")]) < 0.15


@pytest.mark.slow
def test_a_smooth_cycle_makes_no_stairs(key):
    logs = np.log(daily_flow().to_numpy())
    waves = np.stack([f(k * YEAR) for k in range(3) for f in (np.cos, np.sin)], 1)
    cycle = waves @ np.linalg.lstsq(waves, logs)[0]
    assert greatest_jump([np.exp(cycle + jsurr.iaaft(key, logs - cycle))]) < 0.15


def test_real_stairs_rain_and_gaps_draw_no_warning_of_stairs():
    month = np.asarray(DAYS.month)
    noise = np.random.default_rng(0).normal(size=len(DAYS))
    rain = np.maximum(noise + 0.3 * np.cos(YEAR), 0)
    for x in (noise + 3 * (month % 3), rain, np.where(month == 2, np.nan, rain), 0 * rain):
        assert seasons.steps(x, month) is None
    assert seasons.steps(np.where(noise > 1, np.nan, daily_flow()), month) is not None
