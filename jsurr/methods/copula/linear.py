"""The linear half of the model: one latent series of variance 1 and its independent innovations.

`rows` is `lattice.predictors(partial)`. Sample t is predicted from the t samples before it until
there are enough for the full order, so the innovations are exact from the first sample on.

A `length` says that the series has only so many samples, and that the rest is padding.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.numerics import lengths
from jsurr._core.numerics.lengths import Length
from jsurr.methods.models import lattice

dot = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)

# The value, slope and curvature at each end decide how much a Fourier transform leaks.
PINNED = 3


def cut(y: jax.Array, length: Length | None) -> jax.Array:
    """`y`, which has time on its first axis, with zeros in the padding."""
    if length is None:
        return y
    return jnp.where(lengths.present(len(y), length).reshape(-1, *[1] * (y.ndim - 1)), y, 0)


def count(y: jax.Array, length: Length | None) -> jax.Array:
    """The number of samples in `y`, as one of its floats."""
    return jnp.asarray(len(y) if length is None else length).astype(y.dtype)


def mean(y: jax.Array, length: Length | None) -> jax.Array:
    """The mean of the samples of one series."""
    return cut(y, length).sum() / count(y, length)


def select(g: jax.Array, max_order: int, length: Length | None = None) -> jax.Array:
    """Burg's partial autocorrelations, with zeros beyond the order that Schwarz's rule picks."""
    partial = lattice.fit(g, max_order, "burg", length)
    n = count(g, length)
    change = 2 * n * jnp.log(lattice.unexplained(partial)) + jnp.log(n)
    order = jnp.argmin(dot(np.tri(max_order + 1, max_order, -1, g.dtype), change))
    return jnp.where(jnp.arange(max_order) < order, partial, 0)


def order_of(partial: jax.Array) -> jax.Array:
    """The last lag that has a weight."""
    return jnp.where(partial != 0, jnp.arange(1, len(partial) + 1, dtype=jnp.int32), 0).max()


def whiten(rows: jax.Array, g: jax.Array, length: Length | None = None) -> jax.Array:
    """The innovations of `g`, which has time on its first axis."""
    p, n = len(rows) - 1, len(g)
    later = sum(rows[-1, lag] * g[p - lag : n - lag] for lag in range(p + 1))
    return cut(jnp.concatenate([dot(_start(rows), g[:p]), later]), length)


def whiten_transposed(rows: jax.Array, e: jax.Array) -> jax.Array:
    """The transpose of `whiten`, for one series."""
    p, n = len(rows) - 1, len(e)
    later = jnp.pad(e[p:], p)
    total = sum(rows[-1, lag] * later[lag : n + lag] for lag in range(p + 1))
    return total + jnp.pad(dot(e[:p], _start(rows)), (0, n - p))


def redraw(
    partial: jax.Array, g: jax.Array, innovations: jax.Array, length: Length | None = None
) -> jax.Array:
    """The series that has these innovations, conditioned on starting and ending as `g` does."""
    rows, n, k = lattice.predictors(partial), len(g), min(PINNED, len(partial))
    start = _start(rows)

    def colour(e: jax.Array) -> jax.Array:
        head = jax.scipy.linalg.solve_triangular(start, e[: len(start)], lower=True)
        return jnp.concatenate(
            [head, lattice.run(partial, dot(start, head[::-1]), e[len(start) :])]
        )

    def backwards(y: jax.Array) -> jax.Array:
        if length is None:
            return y[..., ::-1]
        return y[..., jnp.maximum(length - 1 - jnp.arange(n, dtype=jnp.int32), 0)]

    def ends(y: jax.Array) -> jax.Array:
        """The first innovations of `y` and of `y` reversed, which has the same model."""
        return jnp.concatenate([dot(start[:k, :k], y[:k]), dot(start[:k, :k], backwards(y)[:k])])

    # The response to an innovation is also the covariance with it, so this is kriging.
    coloured = jax.vmap(colour)(jnp.concatenate([innovations[None], jnp.eye(k, n, dtype=g.dtype)]))
    free, responses = coloured[0], coloured[1:]
    responses = jnp.where((jnp.arange(k) < order_of(partial))[:, None], responses, 0)
    responses = jnp.concatenate([responses, backwards(responses)])
    used = jnp.tile(jnp.arange(k) < order_of(partial), 2)
    covariance = jnp.where(used[None], jax.vmap(ends)(responses), 0)
    weights = solve(covariance + 1e-4 * jnp.eye(2 * k, dtype=g.dtype), ends(g - free))
    return cut(free + dot(weights, responses), length)


def solve(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """`matrix`⁻¹ `right` for a small positive definite matrix, by Gauss–Jordan elimination."""
    index = jnp.arange(len(right), dtype=jnp.int32)

    def eliminate(table: jax.Array, i: jax.Array) -> tuple[jax.Array, None]:
        row = table[i][None] / table[i, i]
        return jnp.where((index == i)[:, None], row, table - table[:, i][:, None] * row), None

    table = jnp.concatenate([matrix, right.reshape(len(right), -1)], 1)
    return lax.scan(eliminate, table, index)[0][:, len(right) :].reshape(right.shape)


def _start(rows: jax.Array) -> jax.Array:
    """The lower triangular matrix that whitens the first samples."""
    t, s = np.indices((len(rows) - 1,) * 2, np.int32)
    return jnp.where(t >= s, rows[t, np.abs(t - s)], 0)
