"""A rank remap that is continuously differentiable, in N log N time.

Each sample is spread into a Laplace density whose scale is the temperature. The *soft rank* of a
point is the mass that lies below it, and the remap sends each sample of one series to the point
that has the same soft rank among the samples of another. Smoothing both sides alike makes the map
the identity between equal sets of values, and keeps its slope from following the gaps between
neighbours, which would make gradients grow with every iteration.

Between two neighbours the soft rank is a constant and two exponentials, so two running sums over
the sorted samples give it everywhere, and its inverse is the root of a quadratic.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded, loops
from jsurr._core.numerics import ranks


class Smoothed(NamedTuple):
    """The samples of one series, each spread over the temperature."""

    order: jax.Array
    ascending: jax.Array
    below: jax.Array  # Σ exp(−distance / temperature) over a sample and those before it in order.
    above: jax.Array  # The same over the sample and those after it.
    temperature: jax.Array

    @property
    def shift(self) -> jax.Array:
        """The soft rank of each sorted sample, less its index. Kept apart, neither loses digits."""
        return (1 + self.above - self.below) / 2


@bounded.jit
def smooth(y: jax.Array, temperature: jax.Array) -> Smoothed:
    """Spread the samples of the 1-D series `y`."""
    # Any colder is as hard as the type can show, and would overflow the gradient.
    temperature = jnp.maximum(temperature, float(jnp.finfo(y.dtype).eps) ** 1.5)
    order = ranks.argsort(y)
    ascending = ranks.take(y, order)
    decay = jnp.exp(-jnp.diff(ascending) / temperature)
    below, above = _running_sums(jnp.pad(jnp.stack([decay, decay[::-1]]), ((0, 0), (1, 0))))
    return Smoothed(order, ascending, below, above[::-1], temperature)


def remap(values: Smoothed, like: Smoothed, *, untie: bool = False) -> jax.Array:
    """The `values` in the soft rank order of `like`, which was smoothed at the same temperature.

    Equal samples of `like` get equal values. With `untie` they share out their ranks as `values`
    does, which must then be in the rank order of `like` already.
    """
    index, shift = ranks.positions(like.order), like.shift
    rank = ranks.place(index, like.order)
    if untie:
        shift += _from_middle_of_run(like.ascending)
        index = ranks.take(ranks.place(index, values.order), like.order)
    return ranks.take(_quantile(values, index, shift), rank)


def _running_sums(decay: jax.Array) -> jax.Array:
    """`total[i] = 1 + decay[i] * total[i - 1]` along rows that start with a decay of zero.

    The reach doubles in each pass. That compiles far sooner than `lax.associative_scan`.
    """

    def double(carry: tuple[jax.Array, jax.Array], reach: jax.Array) -> tuple[tuple, None]:
        total, decay = carry
        return (total + decay * jnp.roll(total, reach, 1), decay * jnp.roll(decay, reach, 1)), None

    reaches = 2 ** np.arange((decay.shape[1] - 1).bit_length(), dtype=np.int32)
    return loops.scan(double, (jnp.ones_like(decay), decay), reaches)[0][0]


@bounded.jit
def _quantile(values: Smoothed, index: jax.Array, shift: jax.Array) -> jax.Array:
    """The points whose soft ranks among `values` are `index + shift`."""
    v, temperature = values.ascending, values.temperature
    knots = lax.stop_gradient(ranks.positions(v).astype(v.dtype) + values.shift)
    k = jnp.searchsorted(knots, lax.stop_gradient(index.astype(v.dtype) + shift)).astype(jnp.int32)
    edges = jnp.pad(v, 1, mode="edge")
    left, right = ranks.take(edges, k), ranks.take(edges, k + 1)
    a, b = (
        ranks.take(jnp.pad(values.below, (1, 0)), k),
        ranks.take(jnp.pad(values.above, (0, 1)), k),
    )
    # With k samples below it, u solves  b exp((u − right) / T) − a exp((left − u) / T) = 2 excess.
    excess = (index - k).astype(v.dtype) + shift
    overlap = a * b * jnp.exp((left - right) / temperature) + float(jnp.finfo(v.dtype).eps) ** 2
    root = jnp.sqrt(jnp.square(excess) + overlap)
    # Working from the nearer neighbour, nothing cancels.
    upper = excess > 0
    ratio = (root + jnp.where(upper, excess, -excess)) / jnp.where(upper, b, a)
    distance = temperature * jnp.log(ratio)
    return jnp.where(upper, right + distance, left - distance)


def _from_middle_of_run(ascending: jax.Array) -> jax.Array:
    """How many places each sample lies beyond the middle of its run of equal values."""
    first, last = ranks.run_bounds(ascending[1:] != ascending[:-1])
    return (2 * ranks.positions(ascending) - first - last).astype(ascending.dtype) / 2
