"""The Gaussian copula, against processes whose hidden series is known."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jsurr
from jsurr.methods.copula import hidden, linear, marginal, model
from jsurr.methods.models import lattice

N = 1024


def ar1(seed, coefficient, shape=(N,)):
    noise = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 200))
    return scipy.signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], noise)[..., 200:]


def smooth(seed):
    kernel = scipy.signal.windows.gaussian(61, 5)
    noise = np.random.default_rng(seed).normal(size=N + 60)
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def records(key, x, n=24):
    return np.asarray(jsurr.ensemble(key, np.float32(x), jsurr.gaussian_copula, n))


def test_whitening_is_the_inverse_cholesky_factor():
    # The autocorrelation of x[t] = 0.9 x[t − 1] − 0.5 x[t − 2] + ε[t], by Yule and Walker.
    rho = [1, 0.6]
    while len(rho) < 12:
        rho.append(0.9 * rho[-1] - 0.5 * rho[-2])
    expected = np.linalg.inv(np.linalg.cholesky(scipy.linalg.toeplitz(rho)))

    @jax.jit
    def both(partial):
        rows, basis = lattice.predictors(partial), jnp.eye(12)
        transposed = jax.vmap(functools.partial(linear.whiten_transposed, rows))(basis)
        return linear.whiten(rows, basis), transposed

    for found in both(np.float32([0.6, -0.5, 0])):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_redrawing_is_conditioning_on_the_ends():
    n, rho = 16, 0.8
    g, covariance = np.float32(ar1(0, rho, (n,))), scipy.linalg.toeplitz(rho ** np.arange(n))
    weights = covariance[:, [0, -1]] @ np.linalg.inv(covariance[np.ix_([0, -1], [0, -1])])
    redraw = functools.partial(linear.redraw, np.float32([rho, 0]), g)
    drawn = np.asarray(jax.jit(jax.vmap(redraw))(np.eye(n + 1, n, dtype="f4")))
    np.testing.assert_allclose(drawn[-1], weights @ g[[0, -1]], atol=1e-3)
    spread = drawn[:-1] - drawn[-1]
    expected = covariance - weights @ covariance[[0, -1]]
    np.testing.assert_allclose(spread.T @ spread, expected, atol=1e-3)


def test_the_steps_are_tail_sums_of_b_splines():
    knots = np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 12))
    v = np.linspace(knots[2], knots[-3], 40)
    steps, slopes = jax.jit(marginal._steps)(np.float32(v), np.float32(knots))
    padded = np.r_[knots[0] - 1, knots, knots[-1] + 1]
    splines = scipy.interpolate.BSpline(padded, np.tri(10, 9, -1), 3)
    np.testing.assert_allclose(steps, splines(v), atol=1e-5)
    np.testing.assert_allclose(3 * slopes, splines(v, 1), atol=1e-4)


def test_hidden_values_follow_their_conditional_distribution(key):
    """Between two known values of an AR(1), that is a normal one, cut to the cell."""
    rho, cells = 0.7, [(-hidden.FAR, hidden.FAR), (-hidden.FAR, 0.2), (1.0, 2.0)]
    lower, upper = np.ones((2, 1, 6 * 3000 + 1), "f4")
    for i, cell in enumerate(cells):
        lower[0, 2 * i + 1 :: 6], upper[0, 2 * i + 1 :: 6] = cell

    @jax.jit
    def sample(g):
        rows = lattice.predictors(jnp.float32([rho]))[None]

        def advance(state, key):
            return hidden.advance(key, *state, rows, lower, upper), None

        return jax.lax.scan(advance, (g, 0 * g), jax.random.split(key, 8))[0][0][0]

    g = np.asarray(sample(np.clip(np.float32(0), lower, upper)))
    np.testing.assert_array_equal(g[::2], 1)
    mean, deviation = 2 * rho / (1 + rho**2), np.sqrt((1 - rho**2) / (1 + rho**2))
    for i, cell in enumerate(cells):
        law = scipy.stats.truncnorm(*(np.array(cell) - mean) / deviation, mean, deviation)
        assert scipy.stats.kstest(g[2 * i + 1 :: 6], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("h", [np.positive, np.tanh, lambda g: g**3, lambda g: np.exp(2 * g)])
def test_the_fit_finds_the_hidden_series(h):
    g = ar1(1, 0.8)
    x = np.float32(h(g))
    fit = jsurr.fit_gaussian_copula(x)
    assert correlation(fit.latent, g) > 0.995
    assert fit.order == 1
    np.testing.assert_allclose(fit.coefficients[0], correlation(g[1:], g[:-1]), atol=0.01)
    np.testing.assert_allclose(fit.scale**2, 1 - fit.coefficients[0] ** 2, rtol=1e-4)
    np.testing.assert_array_equal(fit.values, np.sort(x))
    np.testing.assert_allclose(fit.scores, np.sort(fit.latent), atol=1e-4)
    predicted = fit.coefficients[0] * fit.latent[:-1] + fit.scale * fit.residuals[1:]
    np.testing.assert_allclose(predicted, fit.latent[1:], atol=1e-4)


def test_the_fit_is_smoother_than_normal_scores():
    g = smooth(2)
    g /= g.std()
    scores = scipy.stats.norm.ppf(scipy.stats.rankdata(g) / (N + 1))
    for x in (g, np.exp(g), (g + 0.5) ** 3):
        latent = jsurr.fit_gaussian_copula(np.float32(x)).latent
        assert np.diff(latent - g, 2).std() < 0.6 * np.diff(scores - g, 2).std()


@pytest.mark.parametrize("h", [np.round, lambda g: np.maximum(g, 0.3), np.sign])
def test_ties_do_not_weaken_the_fitted_correlation(h):
    errors = []
    for seed in range(32):
        g = ar1(seed, 0.8)
        latent = np.asarray(jsurr.fit_gaussian_copula(np.float32(h(g))).latent)
        errors.append(correlation(latent[1:], latent[:-1]) - correlation(g[1:], g[:-1]))
    assert abs(np.mean(errors)) < 0.02


@pytest.mark.slow
def test_records_are_fresh_and_as_smooth_as_the_data(key):
    x = np.float32(np.exp(smooth(3) / 2))
    drawn = records(key, x)
    assert np.isin(drawn[:, 3:-3], x).mean() < 0.01
    assert abs(np.mean([correlation(x, record) for record in drawn])) < 0.1
    np.testing.assert_allclose(np.diff(np.log(drawn), 2).std(), np.diff(np.log(x), 2).std(), 0.15)
    np.testing.assert_allclose(
        np.quantile(drawn, [0.1, 0.5, 0.9]), np.quantile(x, [0.1, 0.5, 0.9]), 0.1
    )
    assert np.abs(drawn[:, [0, 1, -2, -1]] - x[[0, 1, -2, -1]]).max() < 0.01


@pytest.mark.slow
def test_records_lose_nonlinear_structure(key):
    x = jsurr.processes.logistic(key, N)
    falls = (np.diff(records(key, x)) < 0).mean()
    assert (np.diff(x) < 0).mean() < 0.37
    assert abs(falls - 0.5) < 0.01


def test_records_are_tied_as_the_data_is(key):
    g = ar1(4, 0.7)
    rain = np.maximum(g, 0) ** 2
    drawn = records(key, rain)
    assert drawn.min() == 0
    assert abs((drawn == 0).mean() - (rain == 0).mean()) < 0.03
    assert len(np.unique(drawn)) > 0.95 * (drawn > 0).sum()

    tenths = np.float32(np.round(20 + 3 * g, 1))
    drawn = records(key, tenths)
    np.testing.assert_allclose(10 * drawn, np.round(10 * drawn), atol=1e-3)
    assert np.isin(drawn, tenths).mean() > 0.95

    classes = np.float32([-3, 0.1, 0.7, 50])[np.digitize(g, [-1, 0, 0.5])]
    drawn = records(key, classes)
    for value in np.unique(classes):
        assert abs((drawn == value).mean() - (classes == value).mean()) < 0.03
    assert np.isin(drawn, classes).all()


@given(st.integers(0, 2**16), st.sampled_from(["cauchy", "sine", "line", "spike", "step", "ulps"]))
def test_awkward_series_give_finite_records_of_their_size(seed, kind):
    random, t = np.random.default_rng(seed), np.arange(N)
    x = {
        "cauchy": random.standard_cauchy(N) ** 3,
        "sine": np.sin(t * random.uniform(0.001, 3)),
        "line": t * random.normal(),
        "spike": t == random.integers(N),
        "step": t > random.integers(N - 1),
        "ulps": 2**24 + 2 * random.integers(4, size=N),
    }[kind].astype("f4")
    drawn = records(jax.random.key(seed), x)
    assert np.abs(drawn - np.median(x)).max() <= 40 * np.ptp(x)


def test_bad_orders_and_short_series(key):
    with pytest.raises(ValueError, match="max_order=9 is out of range"):
        jsurr.gaussian_copula(key, np.arange(16.0), max_order=9)
    with pytest.raises(ValueError, match="too short"):
        jsurr.fit_gaussian_copula(np.arange(7.0))


@pytest.mark.slow
def test_joint_records_keep_a_lagged_coupling_through_ties(key):
    a, b = ar1(5, 0.6, (2, N + 4))
    x = np.float32([np.exp(a[4:]), np.maximum(0.9 * a[:-4] + 0.436 * b[4:], 0)])
    method = functools.partial(jsurr.gaussian_copula, axis=1, joint=True)

    def coupling(y):
        return [correlation(np.log(abs(y[0, : N - lag])), y[1, lag:]) for lag in (0, 4, 8)]

    drawn = np.asarray(jsurr.ensemble(key, x, method, 24))
    np.testing.assert_allclose(np.mean([coupling(y) for y in drawn], 0), coupling(x), atol=0.05)


@pytest.mark.slow
def test_calibration_cures_a_cubed_autoregression(key):
    def rate(calibrate):
        return jsurr.rejection_rate(
            key,
            lambda key: jsurr.processes.ar(key, 256, coefficients=(1.4, -0.48)) ** 3,
            functools.partial(jsurr.iaaft, max_iter=10),
            jsurr.stats.autocorrelation,
            n_tests=100,
            n=19,
            m=8,
            alternative="greater",
            calibrate=calibrate,
        ).rate

    assert rate(False) > 0.8
    assert rate(True) <= 0.12


@pytest.mark.slow
def test_padding_changes_neither_the_fit_nor_the_ends_of_a_record():
    latent = ar1(5, 0.9, (300,))
    x = np.float32(np.exp(latent))

    @jax.jit
    def run(padded):
        fit = model.fit(padded[None], max_order=4, length=np.int32(300))
        return fit.partial[0], fit.latent[0], model.record(jax.random.key(0), fit, 300)[0]

    found = run(np.pad(x, (0, 84)))
    jax.tree.map(np.testing.assert_array_equal, found, run(np.pad(x, (0, 84), constant_values=9)))
    partial, fitted, record = map(np.asarray, found)
    assert partial[0] == pytest.approx(correlation(latent[1:], latent[:-1]), abs=0.02)
    assert correlation(fitted[:300], latent) > 0.995
    np.testing.assert_allclose(record[[0, 299]], x[[0, 299]], rtol=0.01)
