"""Each process against its law. Bounds on sample moments are five standard errors."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from jsurr import processes

KEYS = 4000
# Compiling is nearly all the cost of these tests.
quick_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def sampler(process, n, count=KEYS, **static):
    """A function from traced options to `count` series."""

    @quick_jit
    def many(traced):
        keys = jax.random.split(jax.random.key(0), count)
        return jax.vmap(partial(process, n=n, **static, **traced))(keys)

    return lambda **traced: np.asarray(many(traced), float)


def assert_covariance(x, expected):
    """Rows of `x` are draws of a centred Gaussian vector with this covariance."""
    variances = np.diag(expected)
    error = np.sqrt((np.outer(variances, variances) + expected**2) / len(x))
    np.testing.assert_array_less(np.abs(x.T @ x / len(x) - expected), 5 * error)


def assert_white(x):
    assert_covariance(x, np.eye(x.shape[1]))


def arma_covariance(ar, ma, n):
    response = scipy.signal.lfilter([1, *ma], [1, *-np.array(ar)], np.eye(1, 4000)[0])
    return scipy.linalg.toeplitz([response[k:] @ response[: 4000 - k] for k in range(n)])


def whitened(x, covariance):
    return scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), x.T, lower=True).T


def test_ar_is_stationary_from_its_first_sample():
    draw = sampler(processes.ar, 8, scale=0.2)
    for a in ([1.8, -0.81, 0], [0.8, -0.25, 0], [-0.5, 0.3, 0.6]):
        assert_white(whitened(draw(coefficients=a) / 0.2, arma_covariance(a, [], 8)))
    for a in ([1.0, 0.0, 0], [0.5, 0.6, 0], [0.0, 0.0, 1.1]):
        assert np.isnan(draw(coefficients=a)).all()


@pytest.mark.parametrize(("ar", "ma"), [((0.5, -0.3), (0.9, -0.4)), ((), (2.0,))])
def test_arma_has_the_covariance_of_its_impulse_response(ar, ma):
    x = sampler(processes.arma, 6, ar=ar, ma=ma)()
    assert_white(whitened(x, arma_covariance(ar, ma, 6)))


def test_random_walk_has_white_steps():
    assert_white(np.diff(sampler(processes.random_walk, 8)(scale=3), prepend=0) / 3)


def test_nonstationary_ar2_has_white_residuals_and_a_steady_variance():
    draw = sampler(processes.nonstationary_ar2, 12, modulation_period=9, relaxation=3, period=10)
    x = draw(modulation=2)
    a1 = 2 * np.cos(2 * np.pi / (10 + 2 * np.sin(2 * np.pi * np.arange(2, 12) / 9))) / np.exp(1 / 3)
    a2, central = -np.exp(-2 / 3), 2 * np.cos(2 * np.pi / 10) / np.exp(1 / 3)
    variance = arma_covariance([central, a2], [], 1)[0, 0]
    drive = np.sqrt([variance / arma_covariance([a, a2], [], 1)[0, 0] for a in a1])
    assert_white((x[:, 2:] - a1 * x[:, 1:-1] - a2 * x[:, :-2]) / drive)
    assert_covariance(draw(modulation=0), arma_covariance([central, a2], [], 12))
    assert np.isnan(draw(modulation=9)).all()


def test_garch_inverts_to_white_noise():
    draw = sampler(processes.garch, 60, count=1000, scale=3.0)
    x = draw(alpha=0.2, beta=0.7)
    variance = scipy.signal.lfilter([0, 1], [1, -0.7], 9 * 0.1 + 0.2 * x**2)
    assert_white(x[:, -6:] / np.sqrt(variance[:, -6:]))
    assert x.std() == pytest.approx(3, rel=0.05)
    assert np.isnan(draw(alpha=0.3, beta=0.8)).all()


def test_bilinear_inverts_to_white_noise():
    draw = sampler(processes.bilinear, 60, count=1000)
    x, noise = draw(a=0.4, b=0.2), np.zeros((1000, 60))
    for t in range(1, 60):
        noise[:, t] = x[:, t] - 0.4 * x[:, t - 1] - 0.2 * x[:, t - 1] * noise[:, t - 1]
    assert_white(noise[:, -6:])
    assert np.isnan(draw(a=0.8, b=0.8)).all()


@pytest.mark.parametrize(
    ("n", "options", "variances"),
    [(8, {}, np.exp(-np.arange(1, 4) / 3)), (7, {"variances": [2, 0, 1]}, [2, 0, 1])],
)
def test_circular_gaussian_has_the_covariance_of_its_waves(n, options, variances):
    x = sampler(processes.circular_gaussian, n, **options)(mean_scale=0.5)
    waves = np.cos(2 * np.pi * np.outer(np.arange(n), [1, 2, 3]) / n)
    assert_covariance(x, scipy.linalg.circulant(0.25 + 2 * np.pi / n * waves @ variances))


def test_power_law_noise_has_its_spectrum():
    draw = sampler(processes.power_law_noise, 8)
    for exponent in (-1.0, 0.0, 1.7):
        power = np.r_[0, np.abs(np.fft.fftfreq(8)[1:]) ** -exponent]
        covariance = np.fft.fft(power / power.sum()).real
        assert_covariance(draw(exponent=exponent), scipy.linalg.circulant(covariance))


def test_fractional_brownian_motion_is_exact_at_short_and_long_range():
    draw = sampler(processes.fractional_brownian_motion, 4096, count=300)
    t = np.array([1, 2, 3, 4, 100, 101, 2000, 4094, 4095])
    for hurst in (0.2, 0.9):
        x, power = draw(hurst=hurst, scale=2.0), 2 * hurst
        covariance = (t**power + t[:, None] ** power - abs(t - t[:, None]) ** power) / 2
        assert (x[:, 0] == 0).all()
        assert_white(whitened(x[:, t] / 2, covariance))
    assert np.isnan(draw(hurst=1.0, scale=2.0)).all()


def test_random_cycles_have_independent_uniform_frequencies():
    x = sampler(processes.random_cycles, 400, count=1000)(noise=0.0)
    frequencies = []
    for row in x:
        t = np.flatnonzero((row[:-1] < 0) & (row[1:] >= 0))[:3]
        frequencies.append((np.arcsin(row[t + 2]) - np.arcsin(row[t + 1])) / (2 * np.pi))
    shares = (np.array(frequencies) - 1 / 40) / (1 / 25 - 1 / 40)
    assert scipy.stats.kstest(shares.ravel(), "uniform").pvalue > 1e-6
    assert_white((shares - 0.5) * 12**0.5)
    assert scipy.stats.kstest((x[:, 0] + 1) / 2, "arcsine").pvalue > 1e-6


def test_tent_and_its_twin():
    x, y = sampler(lambda key, n: [processes.tent(key, n), processes.reversed_tent(key, n)], 200)()
    np.testing.assert_allclose(x[:, 1:], 1 - abs(1 - 2 * x[:, :-1]), atol=2e-7)
    np.testing.assert_array_equal(y, x[:, ::-1])
    for t in (0, -1):
        assert scipy.stats.kstest(x[:, t], "uniform").pvalue > 1e-6


def test_logistic_obeys_its_map_and_does_not_close():
    draw = sampler(processes.logistic, 50_000, count=2)
    for r in (3.8, 4 - 1e-6, 4.0):
        x = draw(r=r)
        np.testing.assert_allclose(x[:, 1:], r * x[:, :-1] * (1 - x[:, :-1]), atol=1e-6)
        assert len(np.unique(x)) > 0.9 * x.size
    assert scipy.stats.kstest(x[0, ::25], "arcsine").pvalue > 1e-6
    assert np.isnan(draw(r=4.5)).all()


def test_reversed_logistic_takes_either_root(x64):
    x = sampler(processes.reversed_logistic, 7)()
    signs = (2 * x[:, 1:] - 1) / np.sqrt(1 - x[:, :-1])
    np.testing.assert_allclose(abs(signs), 1, atol=1e-6)
    assert_white(signs)
    assert scipy.stats.kstest(x[:, 0], "arcsine").pvalue > 1e-6


@given(st.integers(0, 2**31 - 1), st.floats(1.0, 1.4))
def test_henon_obeys_its_map(seed, a):
    x, y = np.asarray(processes.henon(jax.random.key(seed), 50, a=a, coordinate="all"), float).T
    np.testing.assert_allclose(x[1:], 1 - a * x[:-1] ** 2 + y[:-1], atol=1e-6)
    np.testing.assert_allclose(y[1:], 0.3 * x[:-1], atol=1e-7)


def test_an_escaped_orbit_is_an_error_and_new_parameters_compile_nothing(key, compilations):
    processes.henon(key, 50, coordinate="all")
    compilations.clear()
    with pytest.raises(ValueError, match="diverged"):
        processes.henon(key, 50, a=2, coordinate="all")
    assert not compilations


def assert_follows(velocity, states, dt, tolerance):
    for start, end in itertools.pairwise(states):
        exact = scipy.integrate.odeint(lambda s, _: velocity(*s), start, [0, dt], rtol=1e-10)[1]
        np.testing.assert_allclose(end, exact, atol=tolerance)


def test_lorenz_follows_its_equations_on_the_attractor(x64):
    draw = sampler(processes.lorenz, 100, count=16, coordinate="all")
    states = draw(dt=0.02)

    def velocity(x, y, z):
        return 10 * (y - x), -y + x * (40 - z), x * y - 8 / 3 * z

    assert_follows(velocity, states[0], 0.02, 1e-3)
    assert states[:, 0, 0].min() < 0 < states[:, 0, 0].max()
    assert np.isnan(draw(dt=2.0)).all()


def test_rossler_follows_its_equations_for_both_papers():
    draw = sampler(processes.rossler, 100, count=16, coordinate="all")
    for a, b, c, dt in ((0.1, 0.1, 18.0, 0.2), (0.398, 2.0, 4.0, 1.0)):
        states = draw(a=a, b=b, c=c, dt=dt)
        assert (states[..., 0].std(1) > c / 4).all()

        def velocity(x, y, z, a=a, b=b, c=c):
            return -y - z, x + a * y, b + (x - c) * z

        assert_follows(velocity, states[0], dt, 1e-2)


def test_van_der_pol_follows_its_equation_and_noise_has_unit_intensity():
    draw = sampler(processes.van_der_pol, 30, count=500, coordinate="all", transient=300)
    states = draw(mu=1.0, noise=0.0, dt=0.2)
    assert_follows(lambda x, v: (v, (1 - x**2) * v - x), states[0], 0.2, 1e-4)
    assert scipy.stats.ks_2samp(states[:250, 0, 0], states[250:, 9, 0]).pvalue > 1e-6
    velocities = draw(mu=0.01, noise=3.0, dt=1e-4)[:, :7, 1]
    assert_white(np.diff(velocities) / (3 * 1e-4**0.5))


@pytest.mark.parametrize("name", processes.__all__)
def test_shape_type_and_key(name, x64):
    process = getattr(processes, name)
    result = jax.eval_shape(partial(process, n=5), jax.ShapeDtypeStruct((2,), np.uint32))
    assert (result.shape, result.dtype) == ((5,), np.float64)
    with pytest.raises(TypeError, match=r"jax\.random\.key\(0\)"):
        process(0, 5)


@pytest.mark.parametrize(
    ("process", "options", "message"),
    [
        (processes.ar, {"coefficients": (1.0,)}, "not stationary"),
        (processes.ar, {"coefficients": (1.9, -0.9)}, "not stationary"),
        (processes.ar, {"coefficients": (0.5, np.nan)}, "NaN at index 1"),
        (processes.ar, {"coefficients": [[0.5]]}, "flat sequence"),
        (processes.arma, {"ar": (0.5, 0.6)}, "ar=.* not stationary"),
        (processes.random_walk, {"n": 0}, "n=0"),
        (processes.random_walk, {"n": 2**31 - 1}, "GB of memory"),
        (processes.bilinear, {"a": 0.8, "b": 0.8}, "infinite variance"),
        (processes.garch, {"alpha": 0.2}, "infinite variance"),
        (processes.garch, {"beta": -0.1}, "beta=-0.1"),
        (processes.nonstationary_ar2, {"modulation": 49}, "modulation=49"),
        (processes.circular_gaussian, {"variances": [1, 1]}, "needs 3"),
        (processes.circular_gaussian, {"variances": [1, -1, 1]}, "negative at index 1"),
        (processes.circular_gaussian, {"variances": [1, 1, 1], "decay": 2}, "only one"),
        (processes.fractional_brownian_motion, {"hurst": 1}, "hurst=1"),
        (processes.random_cycles, {"min_period": 50}, "max_period=40"),
        (processes.logistic, {"r": 4.1}, "r=4.1"),
        (processes.henon, {"coordinate": "z"}, "'x', 'y', 'all'"),
        (processes.lorenz, {"noise": -1}, "noise=-1"),
        (processes.rossler, {"substeps": 10**8}, "GB of memory"),
    ],
)
def test_bad_options(process, options, message, key):
    with pytest.raises(ValueError, match=message):
        process(key, **{"n": 8, **options})
