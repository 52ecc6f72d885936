"""The correlations of a series and its surrogates with many others, compiled once for a bucket."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import lengths, ranks
from jsurr._core.runtime import buckets
from jsurr.inference.questions import pairing

# Padding a larger map would take longer than compiling for it.
_LARGEST_PADDED = 2**24


def ranked(columns: Array) -> Array:
    """The mean rank of each value within its column. Gaps stay gaps."""
    if options.is_traced(columns):
        return _ranks(columns)
    with jax.core.eval_context():
        found = _ranks(_padded(columns, _size(columns)))
    return np.asarray(found)[: len(columns)]


def correlate(
    a: Array,
    surrogates: Array,
    places: np.ndarray | None,
    b: Array,
    lag: Array,
    shape: tuple[int, ...],
) -> tuple[jax.Array, jax.Array]:
    """The correlations of `a` and of its surrogates with each column of `b`, at each lag.

    The surrogates fill the `places` of `a`, or all of it. The columns are given the `shape`.
    """
    length = len(a)
    where = slice(length) if places is None else places
    rows: Array
    if options.is_traced((a, surrogates, b)):
        size = length
        drawn = jnp.full((len(surrogates), size), jnp.nan, a.dtype)
        rows = jnp.concatenate([a[None], drawn.at[:, where].set(surrogates.astype(a.dtype))])
    else:
        size = _size(b)
        rows = np.full((1 + len(surrogates), size), np.nan, a.dtype)
        rows[0, :length] = a
        rows[1:, where] = np.asarray(surrogates)
    return _correlate(rows, _padded(b, size), np.int32(length), lag, pairing.frame(b), shape)


def _size(columns: Array) -> int:
    """The length that columns are padded to."""
    if len(columns) > buckets.MOST_SAMPLES or columns.size > _LARGEST_PADDED:
        return len(columns)
    return lengths.bucket(len(columns))


def _padded(columns: Array, size: int) -> Array:
    return columns if len(columns) == size else lengths.padded(columns, size, np.nan, axis=0)


@bounded.jit
def _ranks(columns: jax.Array) -> jax.Array:
    def one(x: jax.Array) -> jax.Array:
        order = ranks.argsort(jnp.where(jnp.isnan(x), jnp.inf, x))
        first, last = ranks.run_bounds(jnp.diff(ranks.take(x, order)) != 0)
        return jnp.where(jnp.isfinite(x), ranks.place((first + last).astype(x.dtype) / 2, order), x)

    return jax.vmap(one, 1, 1)(columns)


@functools.partial(bounded.jit, static_argnames="shape")
def _correlate(
    rows: jax.Array,
    b: jax.Array,
    length: jax.Array,
    lag: jax.Array,
    frame: tuple[jax.Array, jax.Array] | None,
    shape: tuple[int, ...],
) -> tuple[jax.Array, jax.Array]:
    """Row 0 is the data. From `length` on, the rows and the columns of `b` are NaN."""
    size = len(b)
    exists = lengths.present(size, length)
    seen = ~jnp.isnan(rows[:1])
    valid = (jnp.isfinite(rows) == seen).all() & options.unspoiled(lag)
    rows = pairing.centred(rows.T).T
    if frame is None:
        b_seen = ~jnp.isnan(b)
        b = pairing.centred(b)
    else:
        b_seen = None
        b = jnp.where(exists[:, None], (b - frame[0]) / frame[1], 0)

    def at(k: jax.Array) -> jax.Array:
        def delayed(v: jax.Array) -> jax.Array:
            zeros = jnp.zeros_like(v)
            wide = jnp.concatenate([zeros, v, zeros], 1)
            return jnp.where(exists[None], lax.dynamic_slice_in_dim(wide, size - k, size, 1), zeros)

        return pairing.correlations(delayed(rows), delayed(seen), b, b_seen)

    r = jnp.moveaxis(lax.map(at, lag), 0, 1) if lag.ndim else at(lag)
    r = options.spoil(r, valid).reshape(len(rows), *lag.shape, *shape)
    return r[0], r[1:]
