"""Random orders and rank remapping. No gradient passes through an order.

Where a function is given a `length`, the samples from there on are padding, and stay in place.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.numerics import noise
from jsurr._core.numerics.lengths import Length, padding_last, present
from jsurr._core.numerics.sorting import argsort, count, pick, place, positions, sort_by, take

__all__ = ["argsort", "pick", "place", "positions", "sort_by", "take"]

# Up to this length, 32 random bits per sample leave less than one tied pair on average.
_ONE_ROUND = 2**16
RUN = 32
# `approximate` tells this many places within a bin apart.
_BITS, _STEPS = 6, 64


def reorder(x: jax.Array) -> jax.Array:
    """`argsort(x)`, several times faster if no element is far from its place."""
    return sort_by(x, positions(x))


def approximate(rows: jax.Array) -> jax.Array:
    """The rank of each element in its row, read from a histogram: exact where that is sparse."""
    n = rows.shape[1]
    bins, low = RUN * min(n // (4 * RUN) + 4, 2**14), rows.min(1, keepdims=True)
    span = rows.max(1, keepdims=True) - low
    last = (bins - 1) * _STEPS - 1
    scale = last / jnp.where(span > 0, span, 1)
    position = loops.apart(
        lambda: jnp.clip(((rows - low) * scale).astype(jnp.int32), 0, last), rows
    )
    index, part = position >> _BITS, position & (_STEPS - 1)
    # Bin 0 stays empty, so that its running sum is where the first true bin starts.
    ends = running_count(count(index + 1, bins), rows.dtype)
    start = pick(ends, index)
    return jnp.minimum(start + ((pick(ends, index + 1) - start) * part >> _BITS), n - 1)


def running_sum(x: jax.Array) -> jax.Array:
    """The cumulative sum along a last axis whose length is a multiple of `RUN`."""
    within, earlier = _in_runs(x)
    return (within + earlier).reshape(x.shape)


def running_count(counts: jax.Array, dtype: Any = np.float32) -> jax.Array:
    """`running_sum` of counts as int32, exact for totals that the float `dtype` can hold."""
    within, earlier = _in_runs(counts.astype(dtype))
    return loops.apart(lambda: (within + earlier).astype(jnp.int32), counts).reshape(counts.shape)


def _in_runs(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cumulative sums within runs of `RUN`, and the total of the runs before each."""
    # Within short runs, a product with a triangle of ones is faster than XLA's cumulative sum.
    runs, ones = x.reshape(*x.shape[:-1], -1, RUN), np.triu(np.ones((RUN, RUN), x.dtype))
    within = jnp.dot(runs, ones, precision="highest")
    return within, (jnp.cumsum(within[..., -1], -1) - within[..., -1])[..., None]


def permutation(key: jax.Array, n: int, length: Length | None = None) -> jax.Array:
    """A uniformly random order of `n` items."""
    orders = [argsort(padding_last(bits, length)) for bits in _random_rounds(key, n)]
    return functools.reduce(take, orders)


def layer_permutations(
    key: jax.Array, rows: jax.Array, channels: int, length: Length | None = None
) -> jax.Array:
    """A random order for each row. Channels share theirs, so their samples stay side by side."""
    layers, n = len(rows) // channels, rows.shape[1]
    keys = key[None] if layers == 1 else noise.split(key, layers)
    return jnp.tile(loops.vectorize(lambda key: permutation(key, n, length), keys), (channels, 1))


def random_labels(key: jax.Array, n: int) -> jax.Array:
    """`n` unsigned labels in uniformly random order: `permutation`, without a sort if possible."""
    return _random_rounds(key, n)[0] if n <= _ONE_ROUND else permutation(key, n).astype(jnp.uint32)


def random_argsort(key: jax.Array, x: jax.Array, length: Length | None = None) -> jax.Array:
    """The ascending order of the 1-D array `x`, with ties broken uniformly at random."""
    order = argsort(padding_last(x, length))
    n, y = len(x), take(lax.stop_gradient(x), order)
    step = y[1:] != y[:-1]
    if length is not None:
        step |= ~present(n, length)[1:]
    # Each run of equal values owns a slice of the 32-bit range, and draws its keys from it.
    first, last = (bound.astype(jnp.uint32) for bound in run_bounds(step))
    share = np.uint32((2**32 - 1) // n)
    surplus_bits = lax.clz((last - first + 1) * share) + 1

    def break_ties() -> jax.Array:
        result = order
        for bits in _random_rounds(key, n):
            result = sort_by(first * share + (bits >> surplus_bits), result)
        return result

    return loops.when(~step.all(), break_ties, order)


def run_bounds(step: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The first and last index of each element's run; `step[i]` says that a run ends at `i`."""
    index = jnp.arange(len(step) + 1, dtype=jnp.int32)
    first = lax.cummax(jnp.where(jnp.pad(step, (1, 0)), index, 0))
    return first, lax.cummin(jnp.where(jnp.pad(step, (0, 1)), index, len(step)), reverse=True)


def remap(x: jax.Array, y: jax.Array, length: Length | None = None) -> jax.Array:
    """The values of `x` in the rank order of `y`. The gradient flows to `x` alone."""
    return take(x, place(argsort(padding_last(x, length)), argsort(padding_last(y, length))))


def _random_rounds(key: jax.Array, n: int) -> jax.Array:
    """Sort keys for one shuffle. Tied keys keep their order, so long arrays need two rounds."""
    return noise.bits(key, (1 if n <= _ONE_ROUND else 2, n))
