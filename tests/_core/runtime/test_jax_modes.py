"""Meshes, devices, kinds of key and JAX's debugging modes."""

import functools
import inspect
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jsurr
from jsurr._core.runtime import blocks, devices, dispatch, staging, threads

BATCH = np.random.default_rng(0).gamma(2, size=(8, 64)).astype("f4")
X = BATCH[0]
KEY = jax.random.key(0)
ROWS = functools.partial(jsurr.ft, axis=-1)


@pytest.fixture(params=[AxisType.Explicit, AxisType.Auto], ids=["explicit", "auto"])
def mesh(request):
    return jax.make_mesh((4,), ("data",), axis_types=(request.param,))


def cubes(s):
    return jnp.mean(jnp.diff(s) ** 3)


@pytest.mark.slow
def test_a_sharded_batch_is_never_gathered(mesh):
    expected, sharding = ROWS(KEY, BATCH), NamedSharding(mesh, PartitionSpec("data"))
    batch = jax.device_put(BATCH, sharding)
    outside = ROWS(KEY, batch)
    with jax.set_mesh(mesh):
        program = jax.jit(ROWS).lower(KEY, batch).compile()
        results = [outside, ROWS(KEY, batch), program(KEY, batch)]
        many = jsurr.ensemble(KEY, batch, ROWS, 3)
        slope = jax.grad(lambda x: jnp.square(ROWS(KEY, x)).sum())(batch)
    assert "all-gather" not in program.as_text()
    for s in results:
        assert s.sharding.is_equivalent_to(sharding, 2)
        np.testing.assert_allclose(s, expected, atol=1e-5)
    assert many.sharding.is_equivalent_to(NamedSharding(mesh, PartitionSpec(None, "data")), 3)
    np.testing.assert_allclose(many, jsurr.ensemble(KEY, BATCH, ROWS, 3), atol=1e-5)
    np.testing.assert_allclose(slope, 2 * BATCH, atol=1e-4)


@pytest.mark.slow
def test_data_that_is_split_in_time_or_across_joint_channels(mesh):
    joint = functools.partial(ROWS, joint=True)
    for method, spec in ((ROWS, PartitionSpec(None, "data")), (joint, PartitionSpec("data"))):
        expected = method(KEY, BATCH)
        with jax.set_mesh(mesh):
            s = method(KEY, jax.device_put(BATCH, NamedSharding(mesh, spec)))
        np.testing.assert_allclose(s, expected, atol=1e-5)


@pytest.mark.slow
def test_ensembles_and_tests_under_the_callers_mesh(mesh):
    many = jsurr.ensemble(KEY, X, jsurr.ft, 39)
    test = functools.partial(jsurr.surrogate_test, method=jsurr.ft, statistic=cubes, n=39)
    expected = test(KEY, X).pvalue
    with jax.set_mesh(mesh):
        key, x = jax.random.key(0), jnp.asarray(X)
        for given in (None, mesh):
            np.testing.assert_array_equal(jsurr.ensemble(key, x, jsurr.ft, 39, mesh=given), many)
            assert test(key, x, mesh=given).pvalue == expected
        traced = jax.jit(lambda x: test(key, x, mesh=mesh).pvalue)(x)
    assert float(traced) == pytest.approx(expected)


@pytest.mark.parametrize(
    "mode",
    [
        jax.disable_jit,
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.numpy_dtype_promotion("strict"),
        lambda: jax.debug_key_reuse(True),
    ],
    ids=["no jit", "rank", "dtype", "reuse"],
)
@pytest.mark.slow
def test_debugging_modes_change_no_result(mode):
    lags = functools.partial(jsurr.stats.autocorrelation, lag=[1, 2])
    process = functools.partial(jsurr.processes.ar, n=64)

    def results():
        key = functools.partial(jax.random.key, 0)
        return (
            jsurr.ensemble(key(), X, jsurr.shuffle, 39),
            jsurr.surrogate_test(key(), X, jsurr.shuffle, [cubes, lags], n=39).pvalue,
            jsurr.rejection_rate(key(), process, jsurr.shuffle, lags, n=39, n_tests=2).pvalues,
        )

    expected = results()
    with mode():
        found = results()
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b)


def test_a_reused_key_is_caught():
    with jax.debug_key_reuse(True):
        for draw in (jsurr.ft, lambda key, x: jsurr.ensemble(key, x, jsurr.ft, 2)):
            draw(key := jax.random.key(0), X)
            with pytest.raises(jax.errors.KeyReuseError):
                draw(key, X)


def test_member_i_of_an_rbg_key_is_that_of_fold_in():
    key = jax.random.key(0, impl="rbg")
    many = jsurr.ensemble(key, X, jsurr.shuffle, 4)
    np.testing.assert_array_equal(many[3], jsurr.shuffle(jax.random.fold_in(key, 3), X))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_an_ensemble_stays_on_the_device_of_its_data(backend):
    device, expected = jax.devices()[1], jsurr.ensemble(KEY, X, jsurr.shuffle, 70)
    x = jax.device_put(X, device)
    with mock.patch.object(devices, "platform", return_value=backend):
        many = jsurr.ensemble(KEY, x, jsurr.shuffle, 70)
        pieces = list(jsurr.batches(KEY, x, jsurr.shuffle, 70, batch_size=50))
        null = jsurr.surrogate_test(KEY, x, jsurr.shuffle, cubes, n=39).null_distribution
    assert all(a.devices() == {device} for a in (many, *pieces, null))
    np.testing.assert_array_equal(many, expected)
    np.testing.assert_array_equal(np.concatenate(pieces), expected)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_blocks_are_bounded_by_memory(backend):
    pairwise = staging.stage(lambda s: jnp.abs(s[:, None] - s).mean(), np.zeros(4096, "f4"))
    with mock.patch.object(jax, "default_backend", return_value=backend):
        assert 8 <= blocks.width(309) <= 64
        assert blocks.width(4096, pairwise) * 4 * 4096**2 <= 2**28
        assert blocks.width(10**7) == 1


def test_blocks_and_threads_suit_the_device_of_the_data_and_not_the_default_one():
    cpu = jax.devices()[1]
    x = jax.device_put(X, cpu)
    widths = []

    def method(key, x):
        widths.append(blocks.width(4096))
        return jax.random.permutation(key, x)

    with mock.patch.object(jax, "default_backend", return_value="gpu"):
        assert (blocks.width(4096), blocks.width(4096, device=cpu)) == (64, 8)
        with mock.patch("jsurr._core.checks.machine.cores", return_value=7):
            assert (threads.cores(), threads.cores(cpu)) == (2, 7)
        with devices.tuned_for(devices.holding(x)):
            assert blocks.width(4096) == 8
        with jax.default_device("cpu"):
            assert blocks.width(4096) == 8
        job = dispatch.Job(KEY, jax.tree_util.Partial(method, x=x), x.size, 8, device=cpu)
        next(job.pieces(0, 1))
    assert widths == [8]


def test_the_user_can_narrow_the_blocks():
    seen = []

    def method(key, x):
        jax.debug.callback(lambda _: seen.append(None), jax.random.key_data(key))
        return jax.random.permutation(key, x)

    jsurr.ensemble(KEY, X, method, 3, block_size=2).block_until_ready()
    assert len(seen) == 4


def _other_functions():
    x, pair = jnp.asarray(BATCH.ravel()), jnp.asarray(BATCH.reshape(2, -1))
    for name in jsurr.stats.__all__:
        f = getattr(jsurr.stats, name)
        known = inspect.signature(f).parameters
        wanted = {"axis": 1, "window": 32, "lag": [1, 2]}
        wanted |= {"phase_band": (0.02, 0.08), "amplitude_band": (0.2, 0.4)}
        bound = functools.partial(f, **{k: v for k, v in wanted.items() if k in known})
        yield pytest.param(bound, pair if "axis" in known else x, id=name)
    for name in jsurr.processes.__all__:
        yield pytest.param(functools.partial(getattr(jsurr.processes, name), n=64), KEY, id=name)
    for f in (jsurr.standardize, jsurr.fit_autoregressive, jsurr.noise_radius):
        yield pytest.param(functools.partial(f, axis=1), pair, id=f.__name__)
    yield pytest.param(lambda a: jsurr.spectral_error(a, a[None], axis=1), pair, id="error")
    test = functools.partial(jsurr.surrogate_test, KEY, method=jsurr.ft, n=39)
    lags = functools.partial(jsurr.stats.autocorrelation, lag=[1, 2])
    yield pytest.param(functools.partial(test, statistic=[lags, cubes]), x, id="test")
    yield pytest.param(
        functools.partial(test, statistic=lags, calibrate=jsurr.ft), x, id="calibrated"
    )


@pytest.mark.slow
@pytest.mark.parametrize(("function", "argument"), list(_other_functions()))
def test_what_is_no_method_also_bears_strict_promotion(function, argument):
    expected = jax.eval_shape(lambda a: function(a), argument)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.eval_shape(lambda a: function(a), argument)
    assert jax.tree.leaves(found) == jax.tree.leaves(expected)
