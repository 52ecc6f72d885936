"""How well polynomials of the recent past fit the future."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike, float_dtype, require_length
from jsurr._core.checks.options import spoil
from jsurr._core.checks.record import as_series
from jsurr._core.numerics.embedding import embed
from jsurr._core.numerics.units import standardized
from jsurr.stats._shared import EXACT, finite, varies

_MAX_TERMS = 2000
_MAX_DEGREE = 10
# A term is redundant if the earlier ones leave less of it than this many rounding errors.
_REDUNDANT = 100


def volterra(x: ArrayLike, *, memory: int = 10, degree: int = 2, horizon: int = 1) -> jax.Array:
    """Kugiumtzis's ρ(T, i): the fit of Volterra polynomials that grow by one term at a time.

    Element i − 1 is the correlation between x[t + `horizon`] and its least-squares fit by the first
    i terms. The terms are 1; then x[t], x[t−1], …, x[t−`memory`+1]; then x[t]², x[t] x[t−1], …,
    x[t−1]², x[t−1] x[t−2], …; and so on up to `degree`. There are C(memory + degree, degree) of
    them, 66 by default. Element 0 is 0, elements 1 to `memory` are autoregressive fits, and a rise
    after those points to nonlinearity.

    A term that the earlier ones already span, such as the square of a binary series, adds nothing.
    Offset and scale do not matter. Differentiable; NaN for a constant series.

    >>> x = [0.3]
    >>> for _ in range(50):
    ...     x.append(4 * x[-1] * (1 - x[-1]))
    >>> constant, linear, square = volterra(x, memory=1).tolist()
    >>> constant, linear < 0.3, round(square, 4)
    (0.0, True, 1.0)

    Kugiumtzis (1999), Phys. Rev. E 60, 2808, equation 2.
    """
    return _fits(*_checked(x, memory, degree, horizon, None))


def volterra_gain(
    x: ArrayLike, *, term: int | None = None, memory: int = 10, degree: int = 2, horizon: int = 1
) -> jax.Array:
    """ρ(T, `term`) − ρ(T, `term` − 1): what one term of `volterra` adds to the fit.

    Terms are numbered from 1, as in the paper. The default is the first nonlinear one, x[t]², which
    is number `memory` + 2. Later terms are not computed. Differentiable.

    >>> from jsurr.datasets import sunspots
    >>> rho = volterra(sunspots())
    >>> bool(abs(volterra_gain(sunspots()) - (rho[11] - rho[10])) < 1e-6)
    True

    Kugiumtzis (1999), Phys. Rev. E 60, 2808, section IV.
    """
    term = options.size("memory", memory) + 2 if term is None else term
    return _gain(*_checked(x, memory, degree, horizon, term))


def ar_fit(x: ArrayLike, *, order: int = 1, horizon: int = 1) -> jax.Array:
    """The correlation between x[t + `horizon`] and its least-squares fit by `order` past values.

    The fit has a constant term, and the result lies between 0 and 1. This statistic is linear, so
    if it rejects, the surrogates have the wrong autocorrelation. Differentiable.

    >>> round(float(ar_fit(np.sin(np.arange(100)), order=2)), 4)
    1.0

    Kugiumtzis (1999), Phys. Rev. E 60, 2808, section III.
    """
    order = options.size("order", order, 1, _MAX_TERMS - 1)
    return _last_fit(*_checked(x, order, 1, horizon, None))


def _checked(
    x: ArrayLike, memory: int, degree: int, horizon: int, term: int | None
) -> tuple[Any, int, int, int, int]:
    memory = options.size("memory", memory)
    degree = options.size("degree", degree, 1, _MAX_DEGREE)
    horizon = options.size("horizon", horizon)
    n_terms = math.comb(memory + degree, degree)
    n_terms = n_terms if term is None else options.size("term", term, 2, n_terms)
    if n_terms > _MAX_TERMS:
        raise ValueError(
            f"memory={memory} and degree={degree} ask for {n_terms:,} terms, and at most "
            f"{_MAX_TERMS:,} can be fitted. Lower memory or degree."
        )
    series = as_series(x)
    # With no more equations than terms, every series would fit perfectly.
    require_length(series.size, n_terms + memory + horizon)
    n_bytes = 3 * series.size * n_terms * float_dtype(series.dtype).itemsize
    options.affordable(f"Fitting {n_terms} terms", n_bytes, "Lower memory or degree.")
    return series, memory, degree, horizon, n_terms


@functools.partial(bounded.jit, static_argnums=(1, 2, 3, 4))
def _fits(x: jax.Array, memory: int, degree: int, horizon: int, n_terms: int) -> jax.Array:
    future = x[memory - 1 + horizon :]
    target, _ = standardized(future)
    past = embed(standardized(x[:-horizon])[0], memory, 1).T[::-1][: n_terms - 1]
    # Products of correlated lags are too close to one another for float32. Orthogonalising the lags
    # first changes no fit: it alters each term only by multiples of terms that come before it.
    linear = _orthonormal(jnp.concatenate([jnp.ones_like(past[:1]), past]))
    if n_terms <= memory + 1:
        basis, y = linear, target
    else:
        factors = _factors(memory, degree, n_terms)
        design = functools.reduce(jnp.multiply, (linear[k] for k in factors.T))
        reduced = _compress(jnp.concatenate([design, target[None]]))
        reduced *= math.sqrt(len(reduced) / len(target))
        basis, y = _orthonormal(reduced[:-1]), reduced[-1]
    explained = jnp.cumsum(jnp.square(jnp.dot(basis[1:], y, precision=EXACT) / len(y)))
    rho = jnp.where(explained == 0, 0, jnp.sqrt(jnp.where(explained == 0, 1, explained)))
    # Rounding can lift a perfect fit above 1.
    return spoil(jnp.pad(jnp.minimum(rho, 1), (1, 0)), finite(x) & varies(future))


@functools.partial(bounded.jit, static_argnums=(1, 2, 3, 4))
def _gain(x: jax.Array, memory: int, degree: int, horizon: int, term: int) -> jax.Array:
    return jnp.diff(_fits(x, memory, degree, horizon, term))[-1]


@functools.partial(bounded.jit, static_argnums=(1, 2, 3, 4))
def _last_fit(x: jax.Array, memory: int, degree: int, horizon: int, n_terms: int) -> jax.Array:
    return _fits(x, memory, degree, horizon, n_terms)[-1]


def _factors(memory: int, degree: int, n_terms: int) -> np.ndarray:
    """For each term in the paper's order, its `degree` factors: 0 is 1, and k is x[t − k + 1]."""
    terms = itertools.combinations_with_replacement(range(memory + 1), degree)
    return np.array(list(itertools.islice(terms, n_terms)))


def _orthonormal(rows: jax.Array) -> jax.Array:
    """Gram–Schmidt to rows of mean square 1, with zeros in place of a redundant row."""
    length = rows.shape[1]
    tolerance = _REDUNDANT * float(jnp.finfo(rows.dtype).eps)

    def add(basis: jax.Array, item: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        index, row = item
        floor = tolerance**2 * jnp.maximum(jnp.mean(row**2), 1)
        for _ in range(2):  # The second pass removes what rounding left of the first.
            overlap = jnp.dot(basis, row, precision=EXACT) / length
            row = row - jnp.dot(overlap, basis, precision=EXACT)
        power = jnp.mean(row**2)
        new = power > floor
        return basis.at[index].set(
            jnp.where(new, row * lax.rsqrt(jnp.where(new, power, 1)), 0)
        ), None

    return lax.scan(add, jnp.zeros_like(rows), (jnp.arange(len(rows)), rows))[0]


@jax.custom_jvp
def _compress(rows: jax.Array) -> jax.Array:
    """A square matrix whose rows have the same inner products as the long `rows`: Rᵀ of a QR."""
    return jnp.linalg.qr(rows.T, mode="r").T


@_compress.defjvp
def _compress_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    # The derivative of R itself divides by its diagonal, which a redundant term makes 0. This
    # tangent is not triangular, but moves the inner products alike, and nothing else is used.
    q, r = jnp.linalg.qr(primals[0].T)
    return r.T, jnp.dot(tangents[0], q, precision=EXACT)
