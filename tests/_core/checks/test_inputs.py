import functools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jsurr

X = np.random.default_rng(0).normal(size=(16, 3))


def test_a_nan_raises_with_its_index(key):
    with pytest.raises(ValueError, match="NaN at index 2"):
        jsurr.iaaft(key, [3, 1, float("nan"), 2, 5, 4])


def test_swapped_arguments(key):
    with pytest.raises(TypeError, match="key first"):
        jsurr.ft(X[:, 0], key)


def test_concrete_data_is_checked_inside_a_trace(key):
    holed = jnp.array([3, 1, jnp.nan, 2])
    with pytest.raises(ValueError, match="NaN at index 2"):
        jax.jit(lambda key: jsurr.ft(key, holed))(key)


@pytest.mark.parametrize(
    "table", [X.tolist(), pd.DataFrame(X), pd.DataFrame(X).astype("Float64"), xr.DataArray(X)]
)
def test_containers(key, table):
    np.testing.assert_array_equal(jsurr.shuffle(key, table, axis=0), jsurr.shuffle(key, X, axis=0))


def test_a_statistic_of_a_table_gets_a_remedy_that_works(key):
    table, method = pd.DataFrame(X), functools.partial(jsurr.shuffle, axis=0)
    statistic = jsurr.stats.mean_step
    with pytest.raises(ValueError, match=r"jax.vmap\(statistic, in_axes=1\)"):
        jsurr.surrogate_test(key, table, method, statistic, n=39)
    result = jsurr.surrogate_test(key, table, method, jax.vmap(statistic, in_axes=1), n=39)
    np.testing.assert_allclose(result.statistic, table.diff().abs().mean(), rtol=1e-5)


@pytest.mark.parametrize("series", [pd.Series(X[:, 0]), X[:, :1], X[:, 0].astype(">f8")])
def test_a_single_series_needs_no_axis(key, series):
    s = jsurr.shuffle(key, series)
    assert s.shape == series.shape
    np.testing.assert_array_equal(s.ravel(), jsurr.shuffle(key, X[:, 0]))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (pd.Series([1, None, 3], dtype="Int64"), "index 1. Fill"),
        (pd.DataFrame([[1, 2], [None, 3]], dtype="Int64"), r"index \(1, 0\). Fill"),
        ([1, None, 3], "index 1. Fill"),
        (pd.DataFrame({"day": pd.date_range("2000", periods=3), "x": 1.0}), "select_dtypes"),
        (["a", "b", "c"], "real numbers"),
        (pd.date_range("2000", periods=4), "real numbers"),
        ([[1, 2], [3]], "ragged"),
        (3.0, "single number"),
        ([1e39, 0, 1], "overflows float32 at index 0"),
        ([0, 2**31, 1], "overflows int32 at index 1"),
    ],
)
def test_unusable_data(key, x, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.ft(key, x)


@pytest.mark.parametrize("x", [X[:, 0] + 1e6, X[:, 0] * 1e-50, X * [1, 1e9, 1] + [1e6, 0, 0]])
def test_harmful_narrowing_warns_once_at_the_caller(key, x):
    for call in (
        lambda: jsurr.shuffle(key, x, axis=0),
        lambda: jsurr.ensemble(key, x, functools.partial(jsurr.shuffle, axis=0), 2),
    ):
        with pytest.warns(UserWarning, match="jax_enable_x64") as caught:
            call()
        assert [w.filename for w in caught] == [__file__]
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jsurr.shuffle(key, x, axis=0).sort(0), np.sort(x, 0))


@pytest.mark.slow
def test_types(key, either_width):
    default = np.float64 if either_width else np.float32
    for given, rearranged, smooth in [
        (bool, bool, default),
        (np.uint8, np.uint8, default),
        (jnp.bfloat16, np.float32, np.float32),
        (np.float32, np.float32, np.float32),
        (np.float64, default, default),
    ]:
        x = (X[:, 0] > 0).astype(given)
        assert (jsurr.aaft(key, x).dtype, jsurr.ft(key, x).dtype) == (rearranged, smooth)


def test_large_integers_keep_their_differences(key):
    counts = np.round(9 * X[:, 0]).astype(np.int32)
    np.testing.assert_array_equal(
        jsurr.iaaft(key, counts + 2**30) - 2**30, jsurr.iaaft(key, counts)
    )


def test_many_series_each_have_their_own_key(key):
    x = np.tile(np.arange(16), (5, 9, 1)).swapaxes(1, 2)
    s = jsurr.shuffle(key, x, axis=1)
    assert (s.sort(1) == x).all()
    assert len(np.unique(s.swapaxes(1, 2).reshape(45, 16), axis=0)) == 45


@pytest.mark.parametrize(
    ("options", "message"),
    [({"axis": 2}, "out of range"), ({"axis": (0, -2)}, "once"), ({"axis": 0.0}, "integer")],
)
def test_bad_axes(key, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.ft(key, X, **options)


def test_a_batch_of_keys_is_refused(key):
    with pytest.raises(ValueError, match="single key"):
        jsurr.ft(jax.random.split(key), X[:, 0])


def test_importing_and_using_change_no_global_state():
    code = """
import pickle, jax, numpy as np, sys
from jax._src import xla_bridge
state, settings = pickle.dumps(np.random.get_state()), dict(jax.config.values)
import jsurr
assert not xla_bridge.backends_are_initialized()
assert "matplotlib" not in sys.modules
jsurr.surrogate_test(jax.random.key(0), range(9), jsurr.shuffle, lambda s: s[0], n=39)
assert pickle.dumps(np.random.get_state()) == state
assert all(jax.config.values[name] == value for name, value in settings.items())
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)
