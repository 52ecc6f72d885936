import functools

import jax
import jax.numpy as jnp
import jax.test_util
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.stats

import jsurr
from jsurr.methods.iterative.schedules import _pick_ranks

ITERATIVE = [jsurr.iaaft, jsurr.siaaft, jsurr.relaxed_iaaft]


def many(method, x, n=25, **options):
    bound = functools.partial(method, return_info=True, **options)
    return jsurr.ensemble(jax.random.key(0), x, bound, n)


def skewed(*shape):
    noise = np.random.default_rng(0).normal(size=shape)
    return np.exp(scipy.signal.lfilter([0.5], [1, -0.7], noise))


def project(s, x):
    return np.fft.irfft(abs(np.fft.rfft(x)) * np.exp(1j * np.angle(np.fft.rfft(s))), len(x))


def remap(y, x):
    return np.sort(x)[y.argsort().argsort()]


def table_1_signal(name):
    x = np.zeros(1024)
    if name == "step":
        x[:512] = 1
    elif name == "henon":
        a, b = 0.1, 0.1
        for t in range(-100, 1024):
            a, b = 1 - 1.4 * a * a + b, 0.3 * a
            x[t] = a
    else:
        for first, last in [(10, 25), (100, 225), (300, 625)]:
            arch = np.sin(np.linspace(0, np.pi, last - first + 1))
            x[first : last + 1] = arch if name == "sine" else 1
    return x


def test_iaaft_follows_a_plain_rendering_step_by_step(key, x64):
    x = skewed(1000)
    s = start = np.random.default_rng(1).permutation(x)
    for iterations in range(1, 1000):
        previous, s = s, remap(project(s, x), x)
        if iterations == 5:
            capped, info = jsurr.iaaft(key, x, init=start, max_iter=5, return_info=True)
            np.testing.assert_array_equal(capped, s)
            assert (info.iterations, info.converged) == (5, False)
        if (s == previous).all():
            break
    ours, info = jsurr.iaaft(key, x, init=start, return_info=True)
    np.testing.assert_array_equal(ours, s)
    assert (info.iterations, info.converged) == (iterations, True)
    exact = jsurr.iaaft(key, x, init=start, match="spectrum")
    np.testing.assert_allclose(exact, project(s, x), atol=1e-12)


@pytest.mark.slow
def test_the_aaft_start_is_the_aaft_surrogate(key, x64):
    x = skewed(64)
    after_one = remap(project(np.asarray(jsurr.aaft(key, x)), x), x)
    np.testing.assert_array_equal(jsurr.iaaft(key, x, init="aaft", max_iter=1), after_one)


def test_tol_stops_at_the_first_iterate_that_is_good_enough(key):
    x = skewed(1024)
    _, info = jsurr.iaaft(key, x, tol=1e-3, return_info=True)
    _, before = jsurr.iaaft(key, x, tol=0, max_iter=info.iterations - 1, return_info=True)
    assert info.converged
    assert info.error <= 1e-3 < before.error


def test_data_with_a_zero_sum_is_not_returned_sorted():
    x = [3, -1, 2, -4, 0, 1, -3, 2]
    s, _ = many(jsurr.iaaft, x)
    assert s.dtype.kind == "i"
    assert (s.sort() == np.sort(x)).all()
    assert not (s == np.sort(x)).all(1).any()


def test_thirty_keys_give_thirty_surrogates_of_z_scores():
    s, _ = many(jsurr.iaaft, scipy.stats.zscore(skewed(1024)), 30)
    assert len(np.unique(s, axis=0)) == 30


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e-20, 0), (1e20, 0), (1, 3), (1, 1e3)])
def test_units_change_neither_accuracy_nor_effort(scale, offset):
    x = scipy.stats.zscore(skewed(1024))
    (_, plain), (_, moved) = many(jsurr.iaaft, x, 64), many(jsurr.iaaft, scale * x + offset, 64)
    assert moved.converged.all()
    assert moved.error.mean() == pytest.approx(float(plain.error.mean()), rel=0.1)
    assert moved.iterations.mean() == pytest.approx(float(plain.iterations.mean()), rel=0.15)


@pytest.mark.parametrize(
    ("name", "plain", "stochastic"),
    [
        ("henon", 1.5e-4, 6.4e-5),
        ("step", 4.2e-3, 0),
        ("binary", 1e-2, 7e-3),
        ("sine", 1.6e-3, 1.5e-3),
    ],
)
@pytest.mark.slow
def test_table_1_of_venema(name, plain, stochastic):
    x = table_1_signal(name)
    (s, first), (_, second) = many(jsurr.iaaft, x, 1000), many(jsurr.siaaft, x)
    np.testing.assert_allclose(first.error, jsurr.spectral_error(x, s), rtol=1e-2, atol=1e-7)
    assert plain / 1.5 < first.error.mean() < plain * 1.5
    if stochastic:
        assert stochastic / 1.5 < second.error.mean() < stochastic * 1.5
    else:
        assert second.error.max() < 1e-7
    assert many(jsurr.relaxed_iaaft, x)[1].error.mean() <= max(stochastic, 1e-7)


def test_selections_pick_the_ranks_of_the_paper(key):
    pick = jax.jit(_pick_ranks, static_argnums=(2, 4))
    fifth, n = np.float32(0.2), 100_000
    for i in range(6):
        picked = np.flatnonzero(pick(key, np.int32(i), n, fifth, "deterministic"))
        np.testing.assert_array_equal(picked, np.arange(i % 5, n, 5))
    starts = set()
    for other in jax.random.split(key, 40):
        picked = np.flatnonzero(pick(other, np.int32(0), n, fifth, "partial"))
        np.testing.assert_array_equal(picked, np.arange(picked[0] % 5, n, 5))
        starts.add(picked[0])
    assert starts == set(range(5))
    assert pick(key, np.int32(0), n, np.float32(0.37), "partial").mean() == pytest.approx(
        0.37, 1e-3
    )
    picked = np.flatnonzero(pick(key, np.int32(0), n, fifth, "full"))
    assert len(picked) == n // 5
    assert len(set(np.diff(picked))) > 10


def test_deterministic_siaaft_follows_a_plain_rendering(key, x64):
    x, patience = skewed(64), 10
    s = x[np.argsort(jsurr.shuffle(jax.random.split(key)[0], np.arange(64)))]
    for spacing in (5, 1):
        best, least, stale, i = s, np.inf, 0, 0
        while stale < patience:
            y = project(s, x)
            s = np.where(y.argsort().argsort() % spacing == i % spacing, remap(y, x), y)
            error = np.linalg.norm(abs(np.fft.fft(s)) - abs(np.fft.fft(x)))
            best, least, stale = (s, error, 0) if error < least else (best, least, stale + 1)
            i += 1
        s = best
    ours = jsurr.siaaft(key, x, selection="deterministic", patience=patience)
    np.testing.assert_array_equal(ours, s)


def test_siaaft_of_layers_follows_a_plain_rendering(key, x64):
    x = np.maximum(np.random.default_rng(0).normal(size=(3, 6, 7)), 0) * [[[1]], [[0]], [[3]]]
    layers = {"axis": (0, 1, 2), "layer_axis": 0}
    ascending, target = np.sort(x.reshape(3, -1)), abs(np.fft.fftn(x))
    indices = jsurr.shuffle(jax.random.split(key)[0], np.arange(x.size).reshape(x.shape), **layers)
    s = x.ravel()[np.argsort(indices, None)].reshape(x.shape)
    for spacing in (5, 1):
        best, least, stale, i = s, np.inf, 0, 0
        while stale < 3:
            y = np.fft.ifftn(target * np.exp(1j * np.angle(np.fft.fftn(s)))).real.reshape(3, -1)
            rank = y.argsort().argsort()
            s = np.where(rank % spacing == i % spacing, np.take_along_axis(ascending, rank, 1), y)
            error = np.linalg.norm(abs(np.fft.fftn(s := s.reshape(x.shape))) - target)
            best, least, stale = (s, error, 0) if error < least else (best, least, stale + 1)
            i += 1
        s = best
    ours = jsurr.siaaft(key, x, selection="deterministic", patience=3, **layers)
    np.testing.assert_array_equal(ours, s)


@pytest.mark.slow
@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("cap", [1, 7])
def test_a_cap_is_reported_and_keeps_the_values(method, cap):
    x = skewed(1024).astype("f4")
    s, info = many(method, x, max_iter=cap)
    assert (info.iterations == cap).all()
    assert not info.converged.any()
    assert (s.sort() == np.sort(x)).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ITERATIVE)
def test_a_theoretical_spectrum(key, x64, method):
    values = np.random.default_rng(0).exponential(size=256)
    law = np.r_[0, np.arange(1, 129) ** (-5 / 6)]
    s, info = method(key, values, amplitudes=law, return_info=True)
    np.testing.assert_array_equal(s.sort(), np.sort(values))
    goal = np.fft.irfft(law)
    goal = values.mean() + goal * values.std() / goal.std()
    assert info.error == pytest.approx(float(jsurr.spectral_error(goal, s)), rel=1e-6)
    assert info.error < 3e-3


@pytest.mark.slow
def test_an_exact_spectrum_and_its_gradient(key, x64):
    x, law = skewed(37), 1 / np.arange(1, 20)
    tangent = np.random.default_rng(1).normal(size=(2, 37))

    def f(x, amplitudes):
        return jsurr.iaaft(key, x, amplitudes=amplitudes, match="spectrum")

    s, slope = jax.jvp(f, (x, law), (tangent[0], tangent[1, :19]))
    np.testing.assert_allclose(abs(np.fft.rfft(s)), [x.sum(), *law[1:]])
    moved = f(x + 1e-8 * tangent[0], law + 1e-8 * tangent[1, :19])
    np.testing.assert_allclose(slope, (moved - s) / 1e-8, atol=1e-5)
    own = jax.jit(functools.partial(jsurr.iaaft, key, match="spectrum"))
    jax.test_util.check_grads(own, (x,), 1, eps=1e-7, atol=1e-5)
    assert jnp.isfinite(jax.grad(lambda x: own(x)[0])(np.ones(37))).all()


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.slow
def test_joint_channels_keep_values_and_cross_correlations(key, method):
    a, b, c = np.log(skewed(3, 1024))
    x = np.stack([np.exp(a / 2), 1e3 * (np.roll(a, 4) + b), np.round(4 * (c - a))], 1).astype("f4")

    def correlations(s):
        spectra = np.fft.rfft(scipy.stats.zscore(np.asarray(s, float)), axis=0)
        return np.fft.irfft(spectra[:, :, None] * spectra[:, None].conj(), axis=0) / len(s)

    s, info = method(key, x, axis=0, joint=True, return_info=True)
    np.testing.assert_array_equal(s.sort(0), np.sort(x, 0))
    assert abs(correlations(s) - correlations(x)).max() < 0.05
    assert abs(np.corrcoef(s[:, 0], a)[0, 1]) < 0.3
    np.testing.assert_allclose(info.error, jsurr.spectral_error(x, s, axis=0), rtol=1e-2)
    assert info.iterations.shape == ()


@pytest.mark.parametrize("method", [jsurr.aaft, *ITERATIVE])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The surrogate is a near-copy")
def test_a_cloud_keeps_its_layers(key, method):
    noise = np.random.default_rng(0).normal(size=(12, 5, 11))
    x = np.maximum(scipy.ndimage.gaussian_filter(noise, 1, mode="wrap"), 0).astype("f4")
    x *= np.arange(5, dtype="f4")[:, None]
    s = np.asarray(method(key, x, axis=(0, 1, 2), layer_axis=1))
    for layer in range(5):
        np.testing.assert_array_equal(np.sort(s[:, layer], None), np.sort(x[:, layer], None))
    shuffled = jsurr.shuffle(key, x, axis=(0, 1, 2), layer_axis=1)
    ours, worst = jsurr.spectral_error(x, np.stack([s, shuffled]), axis=(0, 1, 2))
    assert ours < worst * (1 if method is jsurr.aaft else 0.3)
    assert (s != x).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iter": 0}, "at least 1"),
        ({"max_iter": 2.5}, "must be an integer"),
        ({"tol": -1}, "out of range"),
        ({"init": np.ones(7)}, r"init has shape \(7,\)"),
        ({"amplitudes": np.ones(8)}, r"needs \(5,\)"),
        ({"amplitudes": [1, 1, -1, 1, 1]}, "negative at index 2"),
        ({"amplitudes": [1, 0, 0, 0, 0]}, "zero at every frequency"),
    ],
)
def test_bad_options(key, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.iaaft(key, skewed(8), **options)


def test_bad_traced_options_give_nan(key):
    @jax.jit
    def f(cap, amplitudes):
        return jsurr.iaaft(key, skewed(8), max_iter=cap, amplitudes=amplitudes)

    assert np.isfinite(f(5, np.ones(5))).all()
    for cap, amplitudes in [(0, np.ones(5)), (5, -np.ones(5)), (5, np.zeros(5))]:
        assert np.isnan(f(cap, amplitudes)).all()


@pytest.mark.slow
def test_the_relaxed_error_falls_steadily_with_the_steps(key):
    x = jsurr.processes.rossler(key, 2048) + jsurr.processes.ar(key, 2048)

    def error(steps):
        method = functools.partial(jsurr.relaxed_iaaft, steps=steps, return_info=True)
        return float(np.median(jsurr.ensemble(key, x, method, 16)[1].error))

    errors = [error(steps) for steps in (4, 8, 10, 11, 12, 14, 18, 25, 35, 50)]
    assert errors == sorted(errors, reverse=True)


@pytest.mark.slow
def test_joint_channels_stop_once_they_cease_to_gain(key):
    x = np.exp(np.random.default_rng(0).normal(size=(3, 1024)).cumsum(1) / 20)
    joint = functools.partial(jsurr.iaaft, key, x, axis=1, joint=True, return_info=True)
    (_, early), (_, late) = joint(), joint(tol=0)
    assert early.converged
    assert early.iterations < late.iterations / 2
    assert np.linalg.norm(early.error) < 1.2 * np.linalg.norm(late.error)
