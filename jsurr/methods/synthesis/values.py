"""The map between the values of one series and their scores, which are the log-odds of the ranks.

Within the range of the data the map is its quantile function. Beyond either end it goes on as a
generalised Pareto tail.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.numerics import ranks
from jsurr.methods.copula import marginal

# The shape of a tail lies between that of a uniform law and one that still has a skewness.
_SHAPES = (-1.0, 0.3)
# The weight, in samples, of the prior belief that a tail is exponential.
_PRIOR = 25
# A tail ends where it is this many e-folds rarer than the most extreme sample.
_FARTHEST = 16.0


class Tail(NamedTuple):
    """A generalised Pareto law for the excess over the most extreme sample."""

    scale: jax.Array
    shape: jax.Array

    def excess(self, rarity: jax.Array) -> jax.Array:
        """The excess that is exp(`rarity`) times as rare as that sample."""
        shape = jnp.where(jnp.abs(self.shape) < 1e-4, 1e-4, self.shape)
        return self.scale * (jnp.expm1(shape * jnp.clip(rarity, 0, _FARTHEST)) / shape)


class Quantiles(NamedTuple):
    """The map from scores to values."""

    values: jax.Array  # Ascending, with the greatest repeated in place of the gaps.
    size: jax.Array  # The samples that are not gaps.
    resolution: jax.Array  # The spacing of the grid that the data lies on, or 0.
    lower: Tail
    upper: Tail

    def __call__(self, scores: jax.Array) -> jax.Array:
        # Counting from the nearer end keeps the extremes apart in float32.
        high = scores > 0
        beyond = depth(scores, self.size)
        position = jnp.maximum(beyond - 0.5, 0)
        inward = position.astype(jnp.int32)
        outer, inner = (self._from_end(i, high) for i in (inward, inward + 1))
        share = position - inward.astype(scores.dtype)
        rarity = -jnp.log(2 * beyond)
        x = outer + share * (inner - outer)
        x += jnp.where(high, self.upper.excess(rarity), -self._shortfall(rarity))
        return self._rounded(x, jnp.where(share < 0.5, outer, inner))

    def _from_end(self, i: jax.Array, high: jax.Array) -> jax.Array:
        index = jnp.where(high, self.size - 1 - i, i)
        return ranks.take(self.values, jnp.clip(index, 0, self.size - 1))

    def _shortfall(self, rarity: jax.Array) -> jax.Array:
        """The distance below the least sample. Data that is never negative stays so."""
        least = self.values[0]
        free = self.lower.excess(rarity)
        room = jnp.where(least > 0, least, 1)
        return jnp.where(least < 0, free, -least * jnp.expm1(-free / room))

    def _rounded(self, x: jax.Array, sample: jax.Array) -> jax.Array:
        """`x` on the grid of the data, counted from a `sample` so as to hit its values exactly."""
        step = jnp.where(self.resolution > 0, self.resolution, 1)
        nearest = sample + step * jnp.round((x - sample) / step)
        nearest = jnp.where(self.values[0] < 0, nearest, jnp.maximum(nearest, 0))
        return jnp.where(self.resolution > 0, nearest, x)


def depth(scores: jax.Array, count: jax.Array) -> jax.Array:
    """How many of `count` samples lie beyond each score. The most extreme sample has ½."""
    return count.astype(scores.dtype) * jax.nn.sigmoid(-jnp.abs(scores))


def fit(x: jax.Array) -> tuple[jax.Array, Quantiles]:
    """The scores of a series of floats, in which NaN is a gap, and the map back."""
    gap = jnp.isnan(x)
    count = jnp.maximum((~gap).sum(dtype=jnp.int32), 1)
    listed = marginal.describe(x)[1]

    # Equal values share the middle of their ranks, so a dry spell stays level.
    first, last = ranks.run_bounds(listed.values[1:] != listed.values[:-1])
    below = (first + jnp.minimum(last, count - 1) + 1).astype(x.dtype) / 2
    ascending = jnp.log(below / (count.astype(x.dtype) - below))
    scores = jnp.zeros_like(x).at[listed.order].set(ascending)

    # Rounded values are spread over their cells, or their ties would pass for a heavy tail.
    spread = listed.values + listed.resolution * (listed.place - 0.5)
    outermost = jnp.arange(min(round(2 * math.sqrt(len(x))), len(x) // 4) + 1, dtype=jnp.int32)
    from_top = jnp.maximum(count - 1 - outermost, 0)
    quantiles = Quantiles(
        listed.values,
        count,
        listed.resolution,
        lower=_tail(-ranks.take(spread, outermost), count, ties=last[0] + 1),
        upper=_tail(ranks.take(spread, from_top), count, ties=count - first[-1]),
    )
    return lax.stop_gradient(jnp.where(gap, jnp.nan, scores)), quantiles


def _tail(descending: jax.Array, count: jax.Array, ties: jax.Array) -> Tail:
    """The tail of the greatest values, by probability-weighted moments.

    If many samples tie at the extreme, as dry days do, it is a bound and has no tail.
    """
    dtype = descending.dtype
    used = jnp.clip(count // 4, 2, len(descending) - 1)
    index = ranks.positions(descending)
    excess = jnp.where(index < used, descending - descending[used], 0)
    k = used.astype(dtype)
    mean = excess.sum() / k
    relative = excess / jnp.where(mean > 0, mean, 1)
    weighted = (relative * index.astype(dtype)).sum() / (k * (k - 1))
    shape = 2 - 1 / jnp.maximum(1 - 2 * weighted, 1e-3)
    shape = jnp.clip(shape * k / (k + _PRIOR), *_SHAPES)
    # The scale at the threshold is mean × (1 − shape), and the extreme is 2k times as rare.
    scale = mean * (1 - shape) * jnp.exp(shape * jnp.log(2 * k))
    bounded = ties >= jnp.maximum(used // 8, 3)
    return Tail(jnp.where(bounded, 0, scale), shape)
