"""The static half of the model: an increasing map between one series and its latent values.

Towards the latent values it is a cubic spline, a sum of smooth steps with positive heights. A value
that is tied stands for a *cell* of latent values, which is open-ended if the value is the least or
the greatest. A gap stands for any latent value.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special

from jsurr._core.numerics import ranks

# Up to this share, ties are accidents of floating point or of a fine resolution, and are ignored.
_FEW_TIES = 0.02
# The stretch of latent values over which the slope of each tail is measured.
_TAIL = 0.75
_NO_WIDTH = 1e-15


class Cells(NamedTuple):
    """What each sample says about its latent value. Time is the first axis of the arrays."""

    lower: jax.Array  # The spline's steps at the lower edge of the cell, one column for each.
    upper: jax.Array
    slopes: jax.Array  # Their slopes, up to a factor for each row; zero if the cell is open.
    open_below: jax.Array
    open_above: jax.Array
    hidden: jax.Array  # Whether the latent value must be drawn.


class Sorted(NamedTuple):
    """The samples in ascending order, with the greatest repeated in place of the gaps."""

    order: jax.Array
    values: jax.Array
    place: jax.Array  # From 0 for the first of some tied values to 1 for the last.
    resolution: jax.Array  # The spacing of the grid that tied data lies on, or 0.
    censored: jax.Array  # Whether the least value is tied, and whether the greatest is.


class Curve(NamedTuple):
    """The map from latent values to those of the data, as a table."""

    scores: jax.Array
    values: jax.Array
    resolution: jax.Array
    censored: jax.Array

    def __call__(self, g: jax.Array) -> jax.Array:
        """Interpolate, and beyond the table let each tail bend on as it does before its end."""
        low, high = self.scores[0], self.scores[-1]
        inward = _TAIL * np.arange(1, 3, dtype=g.dtype)
        found, flat = self._interpolate(jnp.concatenate([low + inward, high - inward, g]))
        least, most = self.values[0], self.values[-1]
        below = jnp.where(self.censored[0], 0, _tail(found[:2] - least, low - g))
        above = jnp.where(self.censored[1], 0, _tail(most - found[2:4], g - high))
        x = jnp.where(g < low, least - below, jnp.where(g >= high, most + above, found[4:]))
        step = jnp.where(self.resolution > 0, self.resolution, 1)
        nearest = self._snap(x, step)
        return jnp.where((self.resolution > 0) & ~(flat[4:] & (x == found[4:])), nearest, x)

    def _interpolate(self, g: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The values at `g`, and whether each lies within a cell."""
        i = _interval(self.scores, g)
        s0, s1, v0, v1 = (ranks.take(a, j) for a in self[:2] for j in (i, i + 1))
        return v0 + _ramp(g, s0, s1) * (v1 - v0), v0 == v1

    def _snap(self, x: jax.Array, step: jax.Array) -> jax.Array:
        """The nearest point of the grid: to the last bit, if the data has that value."""
        i = _interval(self.values, x)
        v0, v1 = ranks.take(self.values, i), ranks.take(self.values, i + 1)
        anchor = jnp.where(x - v0 < v1 - x, v0, v1)
        return anchor + step * jnp.round((x - anchor) / step)


def knot_scores(n: int) -> np.ndarray:
    """The normal scores of the knots: even quantiles, stretched to reach into the tails."""
    count = min(round(2 * math.sqrt(n)), 48)
    end, inner = -special.ndtri(0.6 / (n + 0.2)), special.ndtri(np.arange(1, count) / count)
    return np.concatenate([[-end], 0.8 * end * inner / inner[-1], [end]])


def usual_heights(n: int) -> np.ndarray:
    """The heights of the steps that give the data roughly its normal scores."""
    scores = np.pad(knot_scores(n), 2, "edge")
    return (scores[3:] - scores[:-3]) / 3


def hides(x: np.ndarray, length: int) -> bool:
    """Whether gaps or ties hide any latent value of the first `length` samples of `x`."""
    counts = np.unique(x[:length], return_counts=True)[1]
    return bool(np.isnan(x[:length]).any() or counts[counts > 1].sum() > _FEW_TIES * length)


def describe(x: jax.Array, ties: bool = True) -> tuple[Cells, Sorted]:
    """The cells of a series of floats, in which NaN is a gap. Without `ties`, none is sought."""
    n, gap = len(x), jnp.isnan(x)
    index, count = ranks.positions(x), jnp.maximum((~gap).sum(dtype=jnp.int32), 1)
    order = ranks.argsort(jnp.where(gap, jnp.inf, x))
    values = ranks.take(jnp.where(gap, 0, x), ranks.take(order, jnp.minimum(index, count - 1)))
    span = lax.stop_gradient(values[-1] / 2 - values[0] / 2)
    span = jnp.where(span > 0, span, 1)
    v = (values / 2 - lax.stop_gradient(values[count // 2]) / 2) / span

    if not ties:
        steps, slopes = _steps(ranks.take(v, ranks.place(index, order)), _knots(v, count))
        cells = Cells(steps, steps, _normalized(slopes, gap), gap, gap, gap)
        order = ranks.take(order, jnp.minimum(index, count - 1))
        nothing = jnp.zeros_like(v)
        return cells, Sorted(order, values, nothing, nothing[0], jnp.zeros(2, bool))

    first, last = ranks.run_bounds(values[1:] != values[:-1])
    last = jnp.minimum(last, count - 1)
    tied = (last > first) & (index < count)
    tied &= (tied.sum().astype(x.dtype) > _FEW_TIES * count.astype(x.dtype)) & (v[-1] > v[0])
    bottom, top = tied & (first == 0), tied & (last == count - 1)
    resolution = jnp.where(tied.any(), _resolution(lax.stop_gradient(v)), 0)

    # A cell reaches halfway to the next value, or to the next point of the grid.
    down = v - ranks.take(v, jnp.maximum(first - 1, 0))
    up = ranks.take(v, jnp.minimum(last + 1, n - 1)) - v
    down, up = (
        jnp.where(tied, jnp.where(resolution > 0, resolution, room), 0) / 2
        for room in (jnp.where(bottom, up, down), jnp.where(top, down, up))
    )
    place = (index - first).astype(x.dtype) / jnp.maximum(last - first, 1).astype(x.dtype)
    place = jnp.minimum(place, 1)
    knots = _knots(v - down + place * (down + up), count)
    lower = jnp.where(bottom, v + up, v - down)
    upper = jnp.where(top, v - down, v + up)

    rank = ranks.place(index, order)
    lower, upper, bottom_at, top_at, tied_at = (
        ranks.take(a, rank) for a in (lower, upper, bottom, top, tied)
    )
    steps, slopes = jax.vmap(_steps, (0, None))(jnp.stack([lower, upper]), knots)
    rise = jnp.maximum(steps[1] - steps[0], 0)
    slopes = jnp.where(rise.sum(1, keepdims=True) > 1e-3, rise, slopes[0])
    slopes = _normalized(slopes, gap | bottom_at | top_at)
    cells = Cells(steps[0], steps[1], slopes, bottom_at | gap, top_at | gap, tied_at | gap)
    order = ranks.take(order, jnp.minimum(index, count - 1))
    censored = jnp.stack([bottom.any(), top.any()])
    return cells, Sorted(order, values, place, 2 * resolution * span, censored)


def curve(listed: Sorted, lower: jax.Array, upper: jax.Array) -> Curve:
    """The map back to the data, given the latent values at the edges of each sample's cell."""
    lower, upper = ranks.take(lower, listed.order), ranks.take(upper, listed.order)
    scores = lower + listed.place * (upper - lower)
    frozen = lax.stop_gradient(scores)
    scores = lax.cummax(frozen) + (scores - frozen)  # Rounding must not break the order.
    return Curve(scores, listed.values, listed.resolution, listed.censored)


def _normalized(slopes: jax.Array, is_open: jax.Array) -> jax.Array:
    slopes = jnp.where(is_open[:, None], 0, slopes)
    return slopes / lax.stop_gradient(jnp.maximum(slopes.sum(1, keepdims=True), _NO_WIDTH))


def _resolution(v: jax.Array) -> jax.Array:
    """The least difference of the ascending `v` if all are multiples of it, and else 0."""
    differences = jnp.diff(v)
    least = jnp.where(differences > 0, differences, 2).min()
    step = (v[-1] - v[0]) / jnp.maximum(jnp.round(differences / least).sum(), 1)
    multiples = differences / jnp.maximum(step, 1e-6)
    return jnp.where(
        (step > 1e-6) & (jnp.abs(multiples - jnp.round(multiples)).max() < 0.05), step, 0
    )


def _knots(v: jax.Array, count: jax.Array) -> jax.Array:
    """Quantiles of the first `count` of the ascending `v`, and two more just beyond each end."""
    shares = special.ndtr(knot_scores(len(v)))
    shares[[0, -1]] = 0, 1
    position = shares.astype(v.dtype) * (count - 1).astype(v.dtype)
    i = jnp.minimum(position.astype(jnp.int32), count - 1)
    before, after = ranks.take(v, i), ranks.take(v, jnp.minimum(i + 1, count - 1))
    t = before + (position - i.astype(v.dtype)) * (after - before)
    beyond = np.array([0.01, 0.02], v.dtype)
    return jnp.concatenate(
        [t[0] - beyond[::-1] * (t[1] - t[0]), t, t[-1] + beyond * (t[-1] - t[-2])]
    )


def _steps(v: jax.Array, knots: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Cubic splines that rise from 0 to 1 over three intervals each, and their slopes, at `v`.

    They are the tail sums of the B-splines, and follow the same recursion.
    """
    v, t = v[:, None], knots[None]
    steps = _ramp(v, t[:, :-1], t[:, 1:])
    for degree in (2, 3):
        drop = steps[:, :-1] - steps[:, 1:]
        steps = steps[:, 1:] + _ramp(v, t[:, :-degree], t[:, degree:]) * drop
    return steps, jnp.maximum(drop, 0) / jnp.maximum(t[:, 3:] - t[:, :-3], _NO_WIDTH)


def _ramp(v: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
    return jnp.clip((v - start) / jnp.maximum(end - start, _NO_WIDTH), 0, 1)


def _interval(table: jax.Array, y: jax.Array) -> jax.Array:
    """The index of the interval of the ascending `table` that holds, or is nearest to, each `y`."""
    found = jnp.searchsorted(*lax.stop_gradient((table, y)), side="right")
    return jnp.clip(found - 1, 0, len(table) - 2)


def _tail(reach: jax.Array, beyond: jax.Array) -> jax.Array:
    """Continue exponentially a tail that covers `reach` in its last one and two stretches."""
    unit = lax.stop_gradient(jnp.where(reach[1] > 0, reach[1], 1))
    outer, inner = reach[0] / unit + 1e-6, (reach[1] - reach[0]) / unit + 1e-6
    growth = jnp.clip(jnp.log(jnp.maximum(outer, 1e-6) / jnp.maximum(inner, 1e-6)), -3, 0.75)
    growth = jnp.where(jnp.abs(growth) < 1e-3, 1e-3, growth)
    return reach[0] * (jnp.expm1(growth * jnp.clip(beyond / _TAIL, 0, 4)) / -jnp.expm1(-growth))
