"""What an autoregression leaves of a series, and whether the past foretells its size or its sign.

The regressors are the backward prediction errors of Burg's lattice. They span the same space as
the lagged samples but are nearly orthogonal, so float32 suffices for a smooth series.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr.inference.questions.nonlinear.scores import Scored
from jsurr.inference.questions.nonlinear.terms import stacked, weighted_past
from jsurr.methods.copula import linear
from jsurr.methods.copula.linear import dot
from jsurr.methods.models import lattice

# The weights of the last few shocks in three forecasts of the size of the next.
SIZES = {
    "size of the last shock": np.ones(1),
    "size of the last 5 shocks": 0.8 ** np.arange(5),
    "size of the last 20 shocks": 0.9 ** np.arange(20),
}
# Sets of terms that might improve the linear forecast. Each letter is a bounded factor:
# a, b, c are the last three values, e, f the last two shocks, and p, q, r the linear forecasts of
# now and of one and two delays ago, which are less noisy than single values.
TERMS = {
    "curve in the last value": "a aa",
    "cubic in the last 2 values": "aa ab bb aaa aab abb bbb",
    "products of the last 3 values": "aa ab bb ac bc cc",
    "products with the last 2 shocks": "ee ef ff ea eb fa",
    "products of earlier forecasts": "pp pq qq pr qr rr ppp",
}
_FACTORS = "abcefpqr10"
_DISTINCT = ["0", *dict.fromkeys(" ".join(TERMS.values()).split())]
ROWS = len(_DISTINCT)
_MOST = max(len(terms.split()) for terms in TERMS.values())
# The places in `_FACTORS` of each term's three factors, shaped (3, terms).
_PLACES = np.array([[*map(_FACTORS.index, term.ljust(3, "1"))] for term in _DISTINCT], np.int32).T
# The places in `_DISTINCT` of each set's terms. The term "0" brings the sets to one size.
_SETS = np.array(
    [[*map(_DISTINCT.index, terms.split()), *[0] * _MOST][:_MOST] for terms in TERMS.values()],
    np.int32,
)
# The copies of that term must not covary, or their covariance would have no inverse.
_KEPT = (_SETS > 0)[:, None] | np.eye(_MOST, dtype=bool)[None]


class Autoregression(NamedTuple):
    """Burg's fit, of one more lag than Akaike's criterion picks."""

    anomalies: jax.Array  # The series less its seasonal mean, over its seasonal spread.
    partial: jax.Array
    order: jax.Array
    shocks: jax.Array
    regressors: jax.Array  # A row for each lag, with zeros beyond the order.
    used: jax.Array  # The samples that exist, as do the two before, and that have a full past.


class Findings(NamedTuple):
    sizes: jax.Array  # One correlation for each of `SIZES`.
    terms: jax.Array  # One score for each set of `TERMS`.
    flipped: jax.Array  # The same, had the residuals been multiplied by the given signs.


def autoregression(y: jax.Array, record: Scored) -> Autoregression:
    """The fit to a series that has the gaps and the seasons of `record`."""
    size = len(y)
    max_order = min(round(10 * math.log10(size)), size // 8, 32)
    anomalies = linear.cut(record.bridge(_anomalies(y, record)), record.length)
    stages = lattice.stages(anomalies, max_order, "burg", record.length)
    gains = record.length.astype(y.dtype) * jnp.log(lattice.unexplained(stages.partial)) + 1
    best = jnp.argmin(dot(np.tri(max_order, max_order, -1, y.dtype), gains))
    order = best.astype(jnp.int32) + 1
    kept = jnp.arange(max_order, dtype=jnp.int32) < order

    present = jnp.pad(record.present, (2, 0))
    used = present[2:] & present[1:-1] & present[:-2] & (jnp.arange(size, dtype=jnp.int32) >= order)
    return Autoregression(
        anomalies=anomalies,
        partial=jnp.where(kept, stages.partial, 0),
        order=order,
        shocks=stages.forward[order - 1],
        regressors=jnp.where(kept[:, None], stages.backward, 0),
        used=used,
    )


def examine(y: jax.Array, signs: jax.Array, record: Scored) -> Findings:
    """The evidence against independent shocks, and against a linear mean, in the series `y`."""
    fit = autoregression(y, record)
    used = fit.used.astype(y.dtype)
    count = jnp.maximum(used.sum(), 1)
    parts = stacked([fit.anomalies, fit.shocks, fit.anomalies - fit.shocks])
    parts /= (jnp.abs(parts) * used[None]).sum(1, keepdims=True) / count + 1e-12

    rows = jnp.concatenate([_terms(parts, record.delay), parts[1:2]]) * used[None]
    regressors = jnp.concatenate([jnp.ones_like(y)[None], fit.regressors]) * used[None]
    left = _unexplained(rows, regressors)
    residuals = left[-1]
    products = left[:-1] * residuals[None]

    # Residuals are smaller than the shocks by the share of them that the fit has taken.
    shrinkage = jnp.sqrt(jnp.maximum(1 - (fit.order + 1).astype(y.dtype) / count, 0.25))
    weights = stacked([shrinkage * used, signs])
    scores = _scores(products, weights, count)
    return Findings(_size_correlations(residuals, used, count), scores[:, 0], scores[:, 1])


def _anomalies(y: jax.Array, record: Scored) -> jax.Array:
    """Each season at mean 0 and mean absolute deviation 1, which heavy tails disturb little."""

    def by_season(values: jax.Array) -> jax.Array:
        totals = jnp.zeros(len(y) + 1, y.dtype).at[record.season].add(values)
        return totals[record.season] / record.in_season

    centred = jnp.where(record.present, y - by_season(y), 0)
    spread = by_season(jnp.abs(centred))
    return jnp.where(record.varies, centred / jnp.maximum(spread, 1e-30), 0)


def _terms(parts: jax.Array, delay: jax.Array) -> jax.Array:
    """A row for each distinct term, from the values, the shocks and the linear forecasts."""
    size = parts.shape[1]
    values, shocks, forecasts = jnp.pad(
        parts / jnp.sqrt(2 + jnp.square(parts)), ((0, 0), (size, 0))
    )

    def past(y: jax.Array, lag: jax.Array | int) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(y, size - lag, size, allow_negative_indices=False)

    one = jnp.ones(size, parts.dtype)
    factors = stacked(
        [
            *(past(values, lag) for lag in (1, 2, 3)),
            *(past(shocks, lag) for lag in (1, 2)),
            *(past(forecasts, k * delay) for k in (0, 1, 2)),
            one,
            0 * one,
        ]
    )
    return factors[_PLACES[0]] * factors[_PLACES[1]] * factors[_PLACES[2]]


def _unexplained(rows: jax.Array, regressors: jax.Array) -> jax.Array:
    """Each row less its least-squares fit by the `regressors`."""
    products = dot(regressors, jnp.concatenate([regressors, rows]).T)
    among = products[:, : len(regressors)]
    among += jnp.diag(1e-6 * jnp.diagonal(among) + 1e-20)
    return rows - dot(linear.solve(among, products[:, len(regressors) :]).T, regressors)


def _scores(products: jax.Array, weights: jax.Array, count: jax.Array) -> jax.Array:
    """For each set and row of `weights`, the weighted sum of `products` in White's metric."""
    moments = dot(products, jnp.concatenate([products, weights]).T)
    # A term that the line already explains is rounding error, and must not count.
    ridge = 1e-4 * jnp.diagonal(moments) + 1e-8 * count
    covariance = moments[:, :ROWS] + jnp.diag(ridge)
    sums = moments[:, ROWS:][_SETS]
    blocks = jnp.where(_KEPT, covariance[_SETS[:, :, None], _SETS[:, None]], 0)
    solved = jax.vmap(linear.solve)(blocks, sums)
    return jnp.sqrt(jnp.maximum((sums * solved).sum(1), 0))


def _size_correlations(residuals: jax.Array, used: jax.Array, count: jax.Array) -> jax.Array:
    size = jnp.log1p(jnp.square(residuals))
    excess = (size - size.sum() / count) * used
    forecasts = [weighted_past(excess, weights) for weights in SIZES.values()]
    sums = (stacked([excess, *forecasts]) * excess[None]).sum(1)
    return sums[1:] / (sums[0] + 1e-12)
