from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.signal
import scipy.stats

import jsurr

N = 1000
T = np.cumsum(np.random.default_rng(0).exponential(size=N))


def record(seed, memory=5.0, t=T):
    rho, z = np.exp(-np.diff(t) / memory), np.random.default_rng(seed).normal(size=len(t))
    for i, r in enumerate(rho):
        z[i + 1] = r * z[i] + np.sqrt(1 - r * r) * z[i + 1]
    return z


def fitted(x, t):
    """The memory in the units of `t`, and the standard deviation."""
    recipe = jsurr.red_noise(jsurr._core.runtime.frame.DEFERRED, x, t=t)
    fit = recipe.fitted_to(x.astype("f4")).fitted
    return fit.memory.item() * np.diff(t).mean(), fit.deviation.item() * x.std()


def test_the_fit_maximises_the_likelihood_of_the_whole_covariance():
    t, x = T[:60], 3 * record(1)[:60] + 10

    def cost(logs):
        covariance = np.exp(2 * logs[1] - np.abs(t - t[:, None]) / np.exp(logs[0]))
        return -scipy.stats.multivariate_normal(cov=covariance).logpdf(x - x.mean())

    best = np.exp(scipy.optimize.minimize(cost, [1.0, 1.0]).x)
    np.testing.assert_allclose(fitted(x, t), best, rtol=1e-3)


@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_the_memory_is_recovered_at_any_offset(offset):
    memories = [fitted(record(seed) + 100, T + offset)[0] for seed in range(20)]
    assert np.mean(memories) == pytest.approx(5, rel=0.07)


@pytest.mark.slow
def test_surrogates_have_the_fitted_covariance(key):
    x = 3 * record(2) + 10
    memory, deviation = fitted(x, T)
    many = np.asarray(jsurr.ensemble(key, x, partial(jsurr.red_noise, t=T), 400)) - x.mean()
    expected = deviation**2 * np.exp(-np.abs(T[:30] - T[:30, None]) / memory)
    np.testing.assert_allclose(many[:, :30].T @ many[:, :30] / 400, expected, atol=2.2)
    rho = np.exp(-np.diff(T) / memory)
    shocks = (many[:, 1:] - rho * many[:, :-1]) / (deviation * np.sqrt(1 - rho**2))
    for steps in (np.diff(T) < 0.1, np.diff(T) > 3):
        assert shocks[:, steps].std() == pytest.approx(1, abs=0.03)


def test_times_come_from_the_index_and_may_fall(key):
    x = record(3)
    series = pd.Series(x, pd.Timestamp("2000", tz="UTC") + pd.to_timedelta(T, "h"))
    expected = jsurr.red_noise(key, x, t=T)
    np.testing.assert_allclose(jsurr.red_noise(key, series), expected, atol=1e-3)
    np.testing.assert_allclose(jsurr.red_noise(key, x, t=-T), expected, atol=1e-3)
    assert np.abs(jsurr.red_noise(key, x) - expected).max() > 0.5


@pytest.mark.slow
def test_an_inner_red_noise_reads_the_index(key):
    table = pd.DataFrame({"a": record(3), "b": record(4)}, T)
    s = jsurr.randomize_channels(key, table, inner=jsurr.red_noise, axis=0)
    expected = jsurr.red_noise(jax.random.split(key, 1)[0], record(4), t=T)
    np.testing.assert_allclose(s[:, 1], expected, atol=1e-3)


def alternating(seed):
    return scipy.signal.lfilter([0.8], [1, 0.6], np.random.default_rng(seed).normal(size=N))


def neighbours(x):
    return np.corrcoef(x[1:], x[:-1])[0, 1]


@pytest.mark.parametrize("t", [None, pd.date_range("1900", periods=N, freq="MS")])
def test_at_even_times_the_coefficient_may_be_negative(key, t):
    x = alternating(0)
    s = np.asarray(jsurr.red_noise(key, x, t=t))
    assert neighbours(s) == pytest.approx(-0.6, abs=0.1)
    assert s.std() == pytest.approx(1, rel=0.15)


def test_a_negative_coefficient_makes_no_peak(key):
    def highest(s):
        return np.abs(np.fft.rfft(s - s.mean())).max()

    def is_peak(seed):
        x = alternating(seed)
        keys = jax.random.split(jax.random.fold_in(key, seed), 19)
        return highest(x) > max(highest(np.asarray(jsurr.red_noise(k, x))) for k in keys)

    # At a level of 5 %, more than 4 of 20 reject three times in a thousand.
    assert sum(map(is_peak, range(20))) <= 4


def test_at_uneven_times_a_negative_correlation_draws_a_warning(key):
    x = pd.Series(alternating(0), T)
    with pytest.warns(UserWarning, match=r"correlate -0\.\d+.*t=range\(len\(x\)\)"):
        assert abs(neighbours(jsurr.red_noise(key, x))) < 0.1
    assert neighbours(jsurr.red_noise(key, x, t=range(len(x)))) == pytest.approx(-0.6, abs=0.1)


@pytest.mark.slow
def test_a_result_keeps_the_warning_of_its_method(key):
    x = pd.Series(alternating(0), T)
    with pytest.warns(UserWarning, match="correlate negatively"):
        result = jsurr.surrogate_test(key, x, jsurr.red_noise, jsurr.stats.time_asymmetry, n=39)
    assert "correlate negatively" in str(result.warnings)


@pytest.mark.slow
def test_joint_channels_keep_their_correlation(key):
    a, b = record(5), record(6)
    x = np.stack([a, b - a, b, record(7, 0.5)])
    many = jsurr.ensemble(key, x, partial(jsurr.red_noise, t=T, axis=1, joint=True), 16)
    np.testing.assert_allclose(np.corrcoef(np.hstack(many))[:3, :3], np.corrcoef(x[:3]), atol=0.1)
    assert fitted(np.asarray(many[0, 3]), T)[0] == pytest.approx(0.5, rel=0.3)


def test_bad_times(key):
    with pytest.raises(ValueError, match="repeat at index 2"):
        jsurr.red_noise(key, [1, 3, 2, 4], t=[0, 1, 1, 2])
    with pytest.raises(ValueError, match="turn back at index 2"):
        jsurr.red_noise(key, [1, 3, 2, 4], t=np.array([0, 2, 1, 3], "u1"))
    with pytest.raises(ValueError, match="Drop those samples"):
        jsurr.red_noise(key, [1, np.nan, 2, 4])
