"""Surrogates of records with gaps."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jsurr
from jsurr.methods import gaps

N = 1024


def ar1(seed, coefficient, n=N):
    noise = np.random.default_rng(seed).normal(size=n + 200)
    return scipy.signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], noise)[200:]


def holed(x, pattern, seed=0):
    t = np.arange(len(x))
    missing = {
        "scattered": np.random.default_rng(seed).uniform(size=len(x)) < 0.3,
        "blocks": t % 200 < 40,
        "ends": (t < 30) | (t >= len(x) - 30),
        "none": t < 0,
    }[pattern]
    return np.where(missing, np.nan, x).astype("f4")


def correlation(a, b):
    both = ~np.isnan(a + b)
    return np.corrcoef(a[both], b[both])[0, 1]


def memory(x, lags=(1, 2, 5)):
    return np.array([correlation(x[lag:], x[:-lag]) for lag in lags])


def surrogates(key, x, method=jsurr.with_gaps):
    return np.asarray(jsurr.ensemble(key, x, method, 16))


@pytest.mark.parametrize("pattern", ["scattered", "blocks", "ends", "none"])
@pytest.mark.parametrize("h", [np.positive, np.round, lambda g: np.exp(g / 2)])
@pytest.mark.slow
def test_values_gaps_and_memory_are_kept(key, pattern, h):
    x = holed(h(ar1(0, 0.9)), pattern)
    drawn = surrogates(key, x)
    for s in drawn:
        np.testing.assert_array_equal(np.isnan(s), np.isnan(x))
        np.testing.assert_array_equal(np.sort(s), np.sort(x))
    if h is not np.round:  # `iaaft` itself roughens coarsely rounded data.
        np.testing.assert_allclose(np.mean([memory(s) for s in drawn], 0), memory(x), atol=0.05)
    assert abs(np.mean([correlation(s, x) for s in drawn])) < 0.12


@pytest.mark.slow
def test_masked_and_missing_entries_are_gaps(key):
    x = holed(ar1(1, 0.5), "scattered")
    masked = np.ma.array(np.nan_to_num(x, nan=1e9), mask=np.isnan(x))
    for same in (masked, pd.Series(x, dtype="Float32")):
        np.testing.assert_array_equal(surrogates(key, same), surrogates(key, x))


@pytest.mark.parametrize("values", [[], [2], [2, 2, 2], [1, 5], [3, 1, 2]])
@pytest.mark.slow
def test_records_that_are_nearly_all_gaps(key, values):
    x = np.full(N, np.nan, "f4")
    x[7 * np.arange(len(values))] = values
    for s in surrogates(key, x):
        np.testing.assert_array_equal(np.isnan(s), np.isnan(x))
        np.testing.assert_array_equal(np.sort(s), np.sort(x))


@pytest.mark.slow
def test_references_are_fresh_records_with_the_same_gaps(key):
    x = holed(np.exp(ar1(2, 0.9) / 2), "scattered")
    drawn = surrogates(key, x, gaps.gaussian_copula_with_gaps)
    assert (np.isnan(drawn) == np.isnan(x)).all()
    assert np.isin(drawn, x).mean() < 0.01
    np.testing.assert_allclose(np.mean([memory(s) for s in drawn], 0), memory(x), atol=0.04)


def test_inner_must_be_a_method(key):
    with pytest.raises(TypeError, match="inner must be a function"):
        jsurr.with_gaps(key, np.arange(16.0), inner="iaaft")


@pytest.mark.slow
def test_references_obey_the_null_hypothesis_of_a_shuffle(key):
    x = holed(ar1(3, 0.9), "scattered")
    method = functools.partial(gaps.gaussian_copula_with_gaps, inner=jsurr.shuffle)
    assert np.abs(np.mean([memory(s) for s in surrogates(key, x, method)], 0)).max() < 0.05


@pytest.mark.slow
def test_joint_channels_fill_each_other(key):
    a, b = ar1(4, 0.3, N + 3), ar1(5, 0.3)
    x = np.stack([holed(a[3:], "scattered", 1), holed(0.9 * a[:-3] + 0.436 * b, "scattered", 2)])
    drawn = surrogates(key, x, functools.partial(jsurr.with_gaps, axis=1, joint=True))
    assert (np.isnan(drawn) == np.isnan(x)).all()
    # Channels that were filled one by one would be uncoupled wherever either has a gap.
    kept = np.mean([correlation(s[0, :-3], s[1, 3:]) for s in drawn])
    assert abs(kept - correlation(x[0, :-3], x[1, 3:])) < 0.07


@pytest.mark.slow
def test_a_monthly_record_with_missing_months(key):
    month = np.arange(360) % 12
    x = holed(10 * np.sin(month * np.pi / 6) + (1 + month / 6) * ar1(6, 0.7, 360), "scattered")
    dated = pd.Series(x, pd.date_range("1990-01", periods=360, freq="MS"))
    inner = functools.partial(jsurr.seasonal, labels="month")

    def anomalies(y):
        table = y.reshape(-1, 12)
        return ((table - np.nanmean(table, 0)) / np.nanstd(table, 0)).ravel()

    for outer in (jsurr.with_gaps, gaps.gaussian_copula_with_gaps):
        drawn = surrogates(key, dated, functools.partial(outer, inner=inner))
        assert (np.isnan(drawn) == np.isnan(x)).all()
        for s in drawn:
            np.testing.assert_array_equal(*(np.sort(y.reshape(-1, 12), 0) for y in (s, x)))
        kept = np.mean([memory(anomalies(s), [1]) for s in drawn])
        assert abs(kept - memory(anomalies(x), [1])[0]) < 0.08


@pytest.mark.slow
def test_a_calibrated_test_finds_chaos_through_gaps(key):
    x = holed(np.asarray(jsurr.processes.henon(jax.random.key(1), 256)), "scattered")
    statistic = functools.partial(jsurr.stats.time_asymmetry, nan_policy="omit")
    result = jsurr.surrogate_test(key, x, jsurr.with_gaps, statistic, n=39, calibrate=True)
    assert result.pvalue == pytest.approx(0.05)
