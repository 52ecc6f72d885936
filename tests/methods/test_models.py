import functools

import jax
import numpy as np
import pytest
from scipy import linalg, signal

import jsurr
from jsurr._core.runtime import declarations

N = 2048


def recursion(a, n=N):
    noise = np.random.default_rng(0).normal(size=n + 1000)
    return signal.lfilter([1], [1, *(-np.array(a))], noise)[1000:]


def burg(x, order):
    """Each step fits one weight to the errors of the current filter, run both ways over x."""
    y, a = x - x.mean(), np.ones(1)
    for _ in range(order):
        a = np.append(a, 0)
        forward, backward = np.convolve(y, a, "valid"), np.convolve(y, a[::-1], "valid")
        a = a - 2 * forward @ backward / (forward @ forward + backward @ backward) * a[::-1]
    return -a[1:]


def autocovariance(x, lags):
    y = x - x.mean()
    return np.array([y[k:] @ y[: len(y) - k] for k in range(lags + 1)]) / len(y)


def many(key, x, count, **options):
    keys = jax.random.split(key, count)
    return np.array([jsurr.autoregressive(key, x, **options) for key in keys], float)


def test_burg_matches_its_definition_for_each_series():
    x = np.stack([recursion([1.2, -0.6], 64), 5 + 100 * recursion([-0.5], 64), np.full(64, 3)], 1)
    fit = jsurr.fit_autoregressive(x, order=4, axis=0)
    expected = [burg(x[:, 0], 4), burg(x[:, 1], 4), np.zeros(4)]
    np.testing.assert_allclose(fit.coefficients, expected, atol=1e-5)
    partial = [burg(x[:, 0], order)[-1] for order in range(1, 5)]
    np.testing.assert_allclose(fit.partial_autocorrelations[0], partial, atol=1e-5)
    np.testing.assert_allclose(fit.mean, x.mean(0), rtol=1e-4)
    assert fit.scale[2] == 0


def test_yule_walker_solves_its_equations(x64):
    x = recursion([1.2, -0.6], 64)
    fit, c = jsurr.fit_autoregressive(x, order=5, estimator="yule_walker"), autocovariance(x, 5)
    a = linalg.solve_toeplitz(c[:-1], c[1:])
    np.testing.assert_allclose(fit.coefficients, a, atol=1e-12)
    assert fit.scale == pytest.approx(np.sqrt(c[0] - a @ c[1:]))


def test_first_order_process_keeps_mean_variance_and_correlation(key):
    x = 5 + recursion([0.8])
    s = many(key, x, 100, order=1)
    # Four standard errors of each, over 100 runs.
    assert s.mean() == pytest.approx(x.mean(), abs=0.045)
    assert s.var() == pytest.approx(x.var(), rel=0.03)
    correlation = np.corrcoef(s[:, 1:].ravel(), s[:, :-1].ravel())[0, 1]
    assert correlation == pytest.approx(burg(x, 1)[0], abs=0.006)


def test_runs_are_stationary_from_the_first_sample(key):
    x, count = recursion([1.5, -0.9, 0.2], 64), 4000
    s = many(key, x, count, order=3, estimator="yule_walker")
    c = autocovariance(x, 3)
    for start in (0, 60):
        found = np.cov(s[:, start : start + 4].T)
        np.testing.assert_allclose(found, linalg.toeplitz(c), atol=4 * c[0] * np.sqrt(2 / count))


def test_order_80_is_stable_in_float32_on_a_line_spectrum(key):
    t = np.arange(N)
    x = (np.sin(0.05 * t) + np.sin(0.11 * t) + 1e-4 * recursion([0])).astype(np.float32)
    s = many(key, x, 100, order=80)
    # Two lines have four degrees of freedom, so 100 runs give the variance to 7 %.
    assert s[:, -200:].var() == pytest.approx(x.var(), rel=0.3)
    power = np.square(np.abs(np.fft.rfft(s * np.hanning(N)))).mean(0)
    frequency = 2 * np.pi * np.fft.rfftfreq(N)
    near = np.minimum(np.abs(frequency - 0.05), np.abs(frequency - 0.11)) < 0.01
    assert power[near].sum() > 0.99 * power.sum()


def test_fit_of_traced_bad_data_is_nan():
    fit = jax.jit(jsurr.fit_autoregressive)(np.array([1, 2, np.nan, 4, 3]))
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(fit))


@pytest.mark.parametrize(
    ("n", "options", "error", "message"),
    [
        (64, {"order": 0}, ValueError, "1 to 63"),
        (64, {"order": 64}, ValueError, "1 to 63"),
        (64, {"order": 2.0}, TypeError, "integer"),
        (64, {"estimator": "levinson"}, ValueError, "'burg'"),
        (100_000, {"order": 90_000}, ValueError, "GB of memory. Lower order"),
    ],
)
def test_bad_options(key, n, options, error, message):
    with pytest.raises(error, match=message):
        jsurr.autoregressive(key, np.arange(n), **options)
    with pytest.raises(error, match=message):
        jsurr.fit_autoregressive(np.arange(n), **options)


@pytest.mark.parametrize(("shocks", "estimator"), [("permuted", "burg"), ("signs", "yule_walker")])
def test_other_shocks_are_the_residuals_of_the_fit(key, shocks, estimator):
    noise = np.random.default_rng(1).exponential(size=200)
    x = np.float32(signal.lfilter([1], [1, -0.9, 0.4], noise))
    if estimator == "burg":
        weights = burg(x.astype(float), 3)
    else:
        covariance = autocovariance(x.astype(float), 3)
        weights = linalg.solve_toeplitz(covariance[:3], covariance[1:])
    s = np.asarray(jsurr.autoregressive(key, x, order=3, shocks=shocks, estimator=estimator))
    own, drawn = (np.convolve(y - x.mean(), [1, *-weights], "valid") for y in (x, s))
    kept = np.sort if shocks == "permuted" else np.abs
    np.testing.assert_allclose(kept(drawn), kept(own), atol=1e-4)
    np.testing.assert_array_equal(s[:3], x[:3])
    assert abs(np.corrcoef(own, drawn)[0, 1]) < 0.4


def test_shocks_set_the_null_hypothesis(key):
    assert "Gaussian" in declarations.null_of(jsurr.autoregressive)
    permuted = functools.partial(jsurr.autoregressive, shocks="permuted")
    assert "any distribution" in declarations.null_of(permuted)
    with pytest.raises(ValueError, match="'permuted'"):
        jsurr.autoregressive(key, np.arange(9.0), shocks="wild")
