"""Exact, stable sorting along the last axis, tuned for XLA's CPU backend.

Other platforms get the plain sort, which gives the same order.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from jsurr._core import bounded, loops

# `sort_by` looks for inversions in rounds of this many offsets. A round costs about a twentieth
# of a sort, which takes over when more than `_MOST_ROUNDS` are needed, or on short rows sooner.
_ROUND = 16
_MOST_ROUNDS = 14


def _rowwise(f: Callable[..., jax.Array]) -> Any:
    """Make `vmap` hand `f` more rows, so that it can treat the whole batch as one."""
    wrapped = custom_vmap(f)

    @wrapped.def_vmap
    def on_more_rows(size: int, batched: list[bool], *arrays: jax.Array) -> tuple[jax.Array, bool]:
        pairs = zip(arrays, batched, strict=True)
        return wrapped(*(a if b else lax.broadcast(a, (size,)) for a, b in pairs)), True

    return wrapped


def positions(x: jax.Array) -> jax.Array:
    """The index of each element along the last axis."""
    return lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)


def take(x: jax.Array, indices: jax.Array) -> jax.Array:
    """`x[..., indices]` row by row, for indices known to be in range. It is differentiable."""
    if x.ndim == 1:
        return x.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
    if len(x) == 1:
        return take(x[0], indices[0])[None]
    return jax.vmap(take)(x, indices)


def pick(x: jax.Array, indices: jax.Array) -> jax.Array:
    """`take` with no gradient, and faster."""
    return _pick(lax.stop_gradient(x), indices)


def place(values: jax.Array, indices: jax.Array, length: int | None = None) -> jax.Array:
    """`result[..., indices] = values` with no gradient: for permutations, the inverse of `take`.

    The rows of the result are as long as those of `values`, or have the given `length`.
    """
    return _placer(length)(lax.stop_gradient(values), indices)


def count(indices: jax.Array, bins: int) -> jax.Array:
    """How often each of 0 to `bins` − 1 occurs in each row."""

    @_rowwise
    def tally(indices: jax.Array) -> jax.Array:
        lead = indices.shape[:-1]
        slots = jnp.zeros(math.prod(lead) * bins, jnp.int32).at[_flat(indices, bins)]
        out = slots.add(1, mode="promise_in_bounds", wrap_negative_indices=False)
        return out.reshape(*lead, bins)

    return tally(indices)


@bounded.jit
def argsort(x: jax.Array) -> jax.Array:
    """The stable ascending order of real, finite `x`, as int32."""
    return lax.platform_dependent(sortable(x), cpu=_packed_argsort, default=_plain_argsort)


@bounded.jit
def sort_by(x: jax.Array, payload: jax.Array) -> jax.Array:
    """`take(payload, argsort(x))`, several times faster if no element of `x` has far to go."""

    def in_turns(x: jax.Array, payload: jax.Array) -> jax.Array:
        return loops.singly(lambda payload, x: sort_nearby(x, payload), True, payload, x)

    x = lax.stop_gradient(x)
    if not worth_looking(x.shape[-1]):
        return sort_anywhere(x, payload)
    return lax.platform_dependent(x, payload, cpu=in_turns, default=sort_anywhere)


def worth_looking(n: int) -> bool:
    """Whether `sort_nearby` can pay on rows of `n` elements."""
    return _most_rounds(n) >= 2


def _scatter(values: jax.Array, indices: jax.Array, length: int | None = None) -> jax.Array:
    if indices.size >= 2**31:
        return lax.map(lambda row: _scatter(row[0], row[1], length), (values, indices))
    shape = (*values.shape[:-1], length or values.shape[-1])
    slots = jnp.zeros(math.prod(shape), values.dtype).at[_flat(indices, shape[-1])]
    out = slots.set(values.reshape(-1), mode="promise_in_bounds", wrap_negative_indices=False)
    return out.reshape(shape)


@_rowwise
def _pick(x: jax.Array, indices: jax.Array) -> jax.Array:
    if x.size >= 2**31:
        return take(x, indices)
    return take(x.reshape(-1), _flat(indices, x.shape[-1])).reshape(indices.shape)


def _flat(indices: jax.Array, length: int) -> jax.Array:
    """Indices into rows laid end to end: a flat scatter or gather beats a batched one."""
    rows = jnp.arange(math.prod(indices.shape[:-1]), dtype=jnp.int32) * length
    return (indices + rows.reshape(*indices.shape[:-1], 1)).reshape(-1)


@functools.lru_cache(16)
def _placer(length: int | None) -> Any:
    return _rowwise(lambda values, indices: _scatter(values, indices, length))


def sort_anywhere(x: jax.Array, payload: jax.Array) -> jax.Array:
    """`take(payload, argsort(x))` with no gradient."""
    return pick(payload, argsort(x))


def sort_nearby(x: jax.Array, payload: jax.Array) -> jax.Array:
    """`sort_by` on a CPU, for one member of a batch at a time.

    An element's rank is its position, plus the smaller elements to its right, minus the larger
    ones to its left. Counting those vectorises and never branches.
    """
    n, most = x.shape[-1], _most_rounds(x.shape[-1])
    limits = jnp.finfo(x.dtype) if jnp.issubdtype(x.dtype, jnp.floating) else jnp.iinfo(x.dtype)
    margin = _ROUND * most
    sides = [(margin, limits.min), (2 * margin + -n % _ROUND, limits.max)]
    left, right = (jnp.full((*x.shape[:-1], size), fill, x.dtype) for size, fill in sides)
    padded = jnp.concatenate([left, x, right], -1)

    def tally(rank: jax.Array, i: jax.Array) -> jax.Array:
        for offset in range(1, _ROUND + 1):
            by = i * _ROUND + offset
            rank = lax.add(rank, lax.lt(_shifted(padded, margin + by, n), x).astype(jnp.int32))
            rank = lax.sub(rank, lax.gt(_shifted(padded, margin - by, n), x).astype(jnp.int32))
        return rank

    rounds = _rounds_needed(padded[..., margin:], 2 * most)
    return lax.cond(
        rounds <= most,
        lambda: _scatter(payload, loops.repeat(tally, positions(x), rounds)),
        lambda: sort_anywhere(x, payload),
    )


def _most_rounds(n: int) -> int:
    return min(_MOST_ROUNDS, n // (4 * _ROUND))


def _rounds_needed(padded: jax.Array, most: int) -> jax.Array:
    """Enough rounds to span every inversion, judged from the extremes of half-round cells.

    If no two cells are out of order at any distance from d to 2d − 1, none are at a greater one.
    The search gives up beyond a distance of `most` cells.
    """
    # XLA reduces along a short axis more slowly than it compares strided slices.
    cells = [padded[..., k :: _ROUND // 2] for k in range(_ROUND // 2)]
    highest, lowest = functools.reduce(lax.max, cells), functools.reduce(lax.min, cells)
    count = highest.shape[-1] - 2 * most

    def inverted(distance: Any) -> jax.Array:
        return (highest[..., :count] > _shifted(lowest, distance, count)).any()

    def probe(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        clear_from, distance = state
        return jnp.where(inverted(distance), distance + 1, clear_from), distance + 1

    def unsure(state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return (state[0] <= most) & (state[1] < 2 * state[0])

    start = jnp.where(inverted(most), jnp.int32(most + 1), jnp.int32(2))
    return (loops.while_loop(unsure, probe, (start, start))[0] + 1) // 2


_shifted = functools.partial(lax.dynamic_slice_in_dim, axis=-1, allow_negative_indices=False)


def sortable(x: jax.Array) -> jax.Array:
    """Unsigned integers of 32 or 64 bits in the same order as `x`, which XLA sorts faster."""
    x = lax.stop_gradient(x)
    if x.dtype.itemsize < 4:
        x = x.astype(jnp.float32 if jnp.issubdtype(x.dtype, jnp.floating) else jnp.int32)
    width = 8 * x.dtype.itemsize
    unsigned = np.dtype(f"uint{width}")
    if x.dtype == unsigned:
        return x
    sign = unsigned.type(1 << (width - 1))
    bits = lax.bitcast_convert_type(x, unsigned)
    if jnp.issubdtype(x.dtype, jnp.integer):
        return bits ^ sign
    return jnp.where(x == 0, sign, jnp.where(x < 0, ~bits, bits | sign))


def _plain_argsort(bits: jax.Array) -> jax.Array:
    return lax.sort((bits, positions(bits)), num_keys=1)[1]


def _packed_argsort(bits: jax.Array) -> jax.Array:
    """XLA's CPU sort is fast only on one integer operand, so the index rides in the key."""
    index_bits = max(1, (bits.shape[-1] - 1).bit_length())

    def by_high_bits(keys: jax.Array) -> jax.Array:
        mask = np.uint64((1 << index_bits) - 1)
        packed = (keys & ~mask) | positions(keys).astype(jnp.uint64)
        return (lax.sort(packed, is_stable=False) & mask).astype(jnp.int32)

    with jax.enable_x64(True):
        if bits.dtype == jnp.uint32:
            return by_high_bits(bits.astype(jnp.uint64) << np.uint64(32))

        def in_two_passes() -> jax.Array:
            first = by_high_bits(bits << np.uint64(64 - index_bits))
            return take(first, by_high_bits(take(bits, first)))

        # The index displaces the lowest bits of a 64-bit key, which seldom decide the order.
        order = by_high_bits(bits)
        y = take(bits, order)
        return loops.when((y[..., :-1] > y[..., 1:]).any(), in_two_passes, order)
