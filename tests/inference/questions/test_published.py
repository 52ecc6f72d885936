"""The sharpest results of Kugiumtzis (1999), Maiwald et al. (2008) and Keylock (2006)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsurr
from jsurr import processes, stats


@pytest.mark.slow
def test_sunspots_reject_on_the_first_nonlinear_term_only(key):
    def statistic(x):
        rho = stats.volterra(x)
        return jnp.stack([rho[10], rho[11] - rho[10]])

    x, method = jsurr.datasets.sunspots()[:296], partial(jsurr.iaaft, match="spectrum")
    linear, gain = jsurr.surrogate_test(key, x, method, statistic, n=199).significance
    assert linear < 2
    assert gain > 3


@pytest.mark.parametrize(("power", "low", "high"), [(2, -0.1, -0.03), (3, -0.02, 0.02)])
@pytest.mark.slow
def test_aaft_loses_autocorrelation_at_even_powers(key, power, low, high):
    def bias(i):
        process_key, test_key = jax.random.split(jax.random.fold_in(key, i))
        x = processes.ar(process_key, 2048, coefficients=(0.4,)) ** power
        result = jsurr.surrogate_test(test_key, x, jsurr.aaft, stats.autocorrelation, n=40)
        return np.mean(result.null_distribution) - result.statistic

    assert low < np.mean([bias(i) for i in range(20)]) < high


@pytest.mark.slow
def test_power_of_aaft_against_the_logistic_map_and_its_reversal(key):
    """Maiwald's Table 2.10, rows A1 and A2, for T1, T2, T3 and T7."""

    def process(key, direction):
        x = processes.logistic(key, 512)
        return jnp.where(direction > 0, x, x[::-1])

    statistics = [
        stats.cubic_asymmetry,
        stats.fall_count,
        stats.rise_fall_imbalance,
        stats.time_invariance,
    ]
    study = partial(jsurr.rejection_rate, n_tests=100, n=99, alternative="greater")
    for direction, published in [(1.0, [1, 0, 1, 0.983]), (-1.0, [0, 1, 1, 0.998])]:
        found = study(key, partial(process, direction=direction), jsurr.aaft, statistics)
        np.testing.assert_allclose(found.rate, published, atol=0.05)


@pytest.mark.slow
def test_iaaft_finds_the_asymmetry_of_keylocks_rossler_system(key):
    process_key, test_key = jax.random.split(key)
    x = processes.rossler(process_key, 1024, a=0.398, b=2, c=4, dt=1, coordinate="y")
    statistic = partial(stats.time_asymmetry, lag=3)
    assert jsurr.surrogate_test(test_key, x, jsurr.iaaft, statistic, n=39).pvalue == 0.05


@pytest.mark.slow
def test_wiaaft_finds_keylocks_change_of_roughness_if_the_halves_span_unit_times(key):
    """His Figure 4 on half the length. With steps of equal variance the change is mostly missed."""

    def rise(series):
        blocks, lags = np.reshape(series, (20, 2, 4, -1)), np.arange(1, 33)
        power = [np.square(blocks[..., k:] - blocks[..., :-k]).mean(3) for k in lags]
        slopes = np.polyfit(np.log(lags), np.log(power).mean(3).reshape(32, -1), 1)[0]
        return np.diff(slopes.reshape(20, 2))[:, 0]

    def found(i, scale):
        first, second, *keys = jax.random.split(jax.random.fold_in(key, i), 21)
        rough = processes.fractional_brownian_motion(first, 513, hurst=0.4)[1:]
        smooth = processes.fractional_brownian_motion(second, 513, hurst=0.65)[1:]
        x = np.concatenate([rough, rough[-1] + scale * smooth])
        return rise([x, *(jsurr.wiaaft(k, x) for k in keys)]).argmax() == 0

    unit_times, equal_steps = (sum(found(i, scale) for i in range(6)) for scale in (512**-0.25, 1))
    assert unit_times >= 5
    assert equal_steps < unit_times
