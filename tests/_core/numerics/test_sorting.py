import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from jsurr._core.numerics import ranks, sorting


def stable(x):
    return np.argsort(x, axis=-1, kind="stable")


@pytest.mark.parametrize("dtype", ["f4", "f8", "i1", "i4", "i8", "u2", "u4", "u8", "?"])
def test_both_sorts_equal_numpy_for_every_type(x64, dtype):
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        top = np.finfo(dtype).max
        pool = [0.0, -0.0, top, -top, 1e-30, -1e-30, *rng.normal(size=40)]
    elif dtype == "?":
        pool = [False, True]
    else:
        limits = np.iinfo(dtype)
        pool = [limits.min, limits.max, limits.max - 1, 0, 1, 7]
    x = rng.choice(np.array(pool, dtype), (2, 100))
    np.testing.assert_array_equal(sorting.argsort(x), stable(x))
    np.testing.assert_array_equal(sorting._plain_argsort(sorting.sortable(jnp.array(x))), stable(x))


def test_doubles_that_differ_only_in_their_last_bits(x64):
    steps = np.random.default_rng(0).integers(-300, 300, (2, 100))
    x = np.stack([1 + steps[0] * 2.0**-52, steps[1]])
    np.testing.assert_array_equal(jax.vmap(sorting.argsort)(x), stable(x))


@given(seed=st.integers(0, 2**16), reach=st.integers(0, 400), ties=st.sampled_from([1, 7, 90]))
def test_sort_by_is_exact_however_far_elements_move(seed, reach, ties):
    rng = np.random.default_rng(seed)
    x = ((np.arange(1001) + reach * rng.random((3, 1001))) // ties).astype("f4")
    np.testing.assert_array_equal(reorder_rows(x), stable(x))


reorder_rows = jax.jit(jax.vmap(ranks.reorder))


def test_one_stray_element_is_found_at_every_distance():
    for distance in range(1, 480):
        x = np.tile(np.arange(1001, dtype="f4"), (3, 1))
        x[1, 100 + distance % 11] += distance * (-1) ** distance + 0.5
        np.testing.assert_array_equal(reorder_rows(x), stable(x))


def test_ties_are_broken_uniformly(key):
    x = jnp.array([1, 0, 1, 2, 1])
    orders = jax.vmap(ranks.random_argsort, (0, None))(jax.random.split(key, 6000), x)
    assert (x[orders] == x.sort()).all()
    _, counts = np.unique(orders, axis=0, return_counts=True)
    assert len(counts) == 6
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


def test_a_long_permutation_leaves_no_trace_of_time(key):
    n = 2**17
    order = np.asarray(ranks.permutation(key, n))
    np.testing.assert_array_equal(np.sort(order), np.arange(n))
    assert abs(np.corrcoef(order, np.arange(n))[0, 1]) < 4 / n**0.5


def test_approximate_ranks_are_exact_in_the_tails_and_close_between():
    rows = np.random.default_rng(0).normal(size=(3, 4096)).astype("f4")
    exact, found = rows.argsort(1).argsort(1), np.asarray(jax.jit(ranks.approximate)(rows))
    assert np.abs(found - exact).max() <= 12
    assert (found == exact)[(exact < 2) | (exact > 4093)].all()
    assert not ranks.approximate(jax.numpy.zeros((1, 9))).any()
