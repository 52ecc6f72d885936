"""Jobs on real kinds of record, from the user's call to the printed result."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import jsurr

N = 245
WAVE = np.sin(2 * np.pi * np.arange(N) / 12)
correlation = partial(jsurr.stats.cross_correlation, axis=0)


def red(seed, *shape):
    return scipy.signal.lfilter([0.7], [1, -0.7], np.random.default_rng(seed).normal(size=shape))


def months(seed):
    dates = pd.date_range("2000", periods=N, freq="MS")
    return pd.DataFrame((red(seed, 2, N) + 2 * WAVE).T, dates, ["rain", "q"])


def said(result):
    return " ".join(result.warnings)


def coupling(key, x, inner):
    method = partial(jsurr.randomize_channels, channels="q", inner=inner, axis="time")
    return jsurr.surrogate_test(key, x, method, correlation, n=39, alternative="greater")


@pytest.mark.parametrize("inner", [jsurr.ft, partial(jsurr.block_shuffle, block_length=12)])
def test_a_shared_cycle_that_the_null_ignores_draws_a_warning(key, inner):
    assert "share a cycle of about 12" in said(coupling(key, months(0), inner))


@pytest.mark.slow
def test_a_seasonal_null_holds_its_level_under_a_shared_cycle(key):
    inner = partial(jsurr.seasonal, labels="month")
    results = [coupling(key, months(seed), inner) for seed in range(60)]
    # At a level of 5 %, more than 8 of 60 reject three times in a thousand.
    assert sum(result.pvalue <= 0.05 for result in results) <= 8
    assert not any("share a cycle" in said(result) for result in results[:5])


@pytest.mark.slow
def test_shuffling_along_trials_warns_and_shuffle_trials_does_not(key):
    epochs = xr.DataArray(red(1, 12, 2, 64), dims=("trial", "channel", "time"))
    statistic = partial(correlation, axis=2, channel_axis=1)
    test = partial(jsurr.surrogate_test, key, epochs, statistic=statistic, n=39)
    torn = test(partial(jsurr.shuffle, axis="trial"))
    whole = test(partial(jsurr.shuffle_trials, trial_axis="trial", channel_axis="channel"))
    assert "no shuffle of trials" in said(torn)
    assert not whole.warnings
    assert np.std(torn.null_distribution) < 0.8 * np.std(whole.null_distribution)


def test_shifts_cannot_uncouple_strict_periods_and_say_so(key):
    t = np.arange(1000) / 500
    slow = np.cos(2 * np.pi * 6 * t)
    x = slow + (1 + 0.8 * slow) * np.cos(2 * np.pi * 80 * t) + 0.2 * red(2, 1000)
    bands = {"phase_band": (4, 8), "amplitude_band": (60, 100), "sampling_rate": 500}
    statistic = partial(jsurr.stats.phase_amplitude_coupling, axis=1, **bands)
    method = partial(jsurr.randomize_channels, axis=1)
    result = jsurr.surrogate_test(key, [x, x], method, statistic, n=39, alternative="greater")
    assert np.min(result.null_distribution) > 0.95 * result.statistic
    assert "shifts cannot uncouple" in said(result)


@pytest.mark.slow
def test_a_monthly_record_with_missing_months_is_one_calibrated_call(key):
    x = np.exp(months(3)["q"] / 2).where(np.random.default_rng(0).random(N) > 0.1)
    filling = partial(jsurr.with_gaps, inner=jsurr.ft, max_order=2)
    method = partial(jsurr.seasonal, labels="month", inner=filling)
    statistic = partial(jsurr.stats.mean_step, nan_policy="omit")
    result = jsurr.surrogate_test(key, x, method, statistic, n=39, m=4, calibrate=True)
    assert result.calibrated
    assert result.statistic == pytest.approx(x.diff().abs().mean(), rel=1e-5)
    assert np.mean(result.null_distribution) == pytest.approx(result.statistic, rel=0.15)
    for s in result._evidence.surrogates:
        np.testing.assert_array_equal(np.isnan(s), x.isna())
        np.testing.assert_array_equal(np.sort(s[3::12]), np.sort(x.to_numpy("f4")[3::12]))
