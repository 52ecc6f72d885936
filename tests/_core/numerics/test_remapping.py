import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jsurr
from jsurr._core import loops
from jsurr._core.numerics import remapping

N = 8203
by_histogram = jax.jit(remapping._by_histogram)


def rain(rng, *shape):
    return np.round(np.maximum(rng.normal(size=shape), 0) ** 2 * 3).astype("f4")


def remapped(ascending, y):
    return np.take_along_axis(ascending, y.argsort(-1, kind="stable").argsort(-1), -1)


@settings(max_examples=25)
@given(seed=st.integers(0, 2**16), noise=st.sampled_from([0, 1e-3, 0.1, 1]), spike=st.booleans())
def test_the_histogram_gives_every_tied_value_its_exact_place(seed, noise, spike):
    rng = np.random.default_rng(seed)
    x = rain(rng, 2, N)
    x[0, 5] += 1e9 * spike
    y = x + noise * rng.normal(size=x.shape).astype("f4")
    rows, done = by_histogram(y, np.sort(x))
    assert done
    np.testing.assert_array_equal(rows, remapped(np.sort(x), y))


@pytest.mark.slow
def test_members_that_the_histogram_cannot_decide_are_sorted_and_idle_ones_kept():
    rng = np.random.default_rng(0)
    x = np.stack([rain(rng, 1, N)] * 3 + [rng.normal(size=(1, N)).astype("f4")])
    y = x + 0.3 * rng.normal(size=x.shape).astype("f4")
    y[1] = y[1].argsort().argsort() * 1e-9  # One bin holds it all.
    y[3] = y[3].argsort().argsort()
    ascending, needed = np.sort(x), np.array([True, True, False, True])
    assert [by_histogram(y[i], ascending[i])[1] for i in (0, 1)] == [True, False]

    def follow(y, x, ascending, needed):
        new = remapping.follow(y, ascending, remapping.Arrangement(x, x.argsort()), needed)
        return new.rows, new.order()

    rows, order = jax.jit(jax.vmap(follow))(y, x, ascending, needed)
    np.testing.assert_array_equal(rows[needed], remapped(ascending, y)[needed])
    np.testing.assert_array_equal(rows[2], x[2])
    np.testing.assert_array_equal(np.take_along_axis(rows, order, -1), ascending)


def test_iaaft_of_long_rain_follows_the_published_steps(x64, key):
    rng, steps = np.random.default_rng(1), 3
    x = np.sort(rain(rng, 13, N // 13)).reshape(-1).astype("f8")
    s = start = rng.permutation(x)
    for _ in range(steps):
        y = np.fft.irfft(abs(np.fft.rfft(x)) * np.exp(1j * np.angle(np.fft.rfft(s))), N)
        s = remapped(np.sort(x), y)
    np.testing.assert_array_equal(jsurr.iaaft(key, x, init=start, max_iter=steps), s)


@pytest.mark.parametrize("outer", [(0, 0, 0), (None, 0, None), (0, None, None), (None, None, 0)])
@pytest.mark.parametrize("inner", [(0, 0, 0), (0, 0, None), (None, None, 0)])
def test_taking_turns_equals_selecting_under_any_two_vmaps(outer, inner):
    rng = np.random.default_rng(0)
    lead = [(2,) * (a == 0) + (3,) * (b == 0) for a, b in zip(outer, inner, strict=True)]
    needed = np.resize([True, False, True, False, False, False], lead[0])
    state, step = (rng.integers(1, 99, (*shape, 4)).astype("i4") for shape in lead[1:])

    def twice(f):
        return jax.jit(jax.vmap(jax.vmap(f, inner), outer))(needed, state, step)

    found = twice(lambda *given: loops.singly(jnp.subtract, *given))
    np.testing.assert_array_equal(found, twice(lambda need, a, b: jnp.where(need, a - b, a)))
