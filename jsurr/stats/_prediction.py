"""How well the futures of similar states predict a state's own."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike, require_length
from jsurr._core.checks.options import Count, Real, spoil, unspoiled
from jsurr._core.numerics.embedding import embed, window
from jsurr._core.numerics.units import standardized
from jsurr.stats._shared import EXACT, finite, levels, varies
from jsurr.stats._states import RadiusUnits, checked_states, checked_units, unit_length

# The distances from this many states to all others are held at once.
_BLOCK = 16


def prediction_error(
    x: ArrayLike,
    *,
    radius: Real = 0.2,
    units: RadiusUnits = "std",
    dimension: int = 3,
    delay: int = 1,
    horizon: int | None = None,
    theiler: Count = 0,
) -> jax.Array:
    """Maiwald's γ: the root mean square error of predicting each state from its neighbours.

    The state `horizon` steps on (by default `delay` steps, as in the paper) is predicted by the
    mean future of all states less than `radius` away and more than `theiler` steps apart in time.
    A state with no such neighbour is predicted by the mean of the series. Distances and errors use
    the maximum norm. Both `radius` and the result are in standard deviations of `x`, or with
    `units="data"` in the units of `x`. Determinism makes the error small, so test with
    `alternative="less"`. Time grows as N², memory as N.

    >>> round(float(prediction_error([0, 1, 5, 2] * 10)), 4)
    0.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    horizon = options.size("delay", delay) if horizon is None else options.size("horizon", horizon)
    x, dimension, delay, theiler = checked_states(x, dimension, delay, theiler, horizon)
    radius = options.real("radius", radius, 0, ends="(]")
    return _prediction_error(x, radius, theiler, checked_units(units), dimension, delay, horizon)


@functools.partial(bounded.jit, static_argnums=(3, 4, 5, 6))
def _prediction_error(
    x: jax.Array,
    radius: Real,
    theiler: jax.Array,
    units: str,
    dimension: int,
    delay: int,
    horizon: int,
) -> jax.Array:
    z, (_, scale) = standardized(x)
    states = embed(lax.stop_gradient(levels(x))[:-horizon], dimension, delay)
    futures = embed(z[horizon:], dimension, delay)
    reach = (radius * unit_length(x, units)).astype(z.dtype)
    predicted = _neighbor_means(states, futures, theiler, lambda distances, _: distances < reach)
    power = jnp.mean(jnp.square(futures - predicted).max(1))
    error = jnp.where(power == 0, 0, jnp.sqrt(jnp.where(power == 0, 1, power)))
    return spoil(error if units == "std" else error * scale[0], unspoiled((reach, theiler)))


def local_average_fit(
    x: ArrayLike,
    *,
    neighbors: Count = 5,
    dimension: int = 3,
    delay: int = 1,
    horizon: int = 1,
    theiler: Count = 0,
) -> jax.Array:
    """The correlation between x[t + `horizon`] and its mean over the nearest states to that at t.

    This is the ρ of Kugiumtzis's local average mapping, with his defaults. The `neighbors` nearest
    states are taken in the maximum norm from those more than `theiler` steps away in time, and any
    that tie with the last are taken too. Dimensionless; NaN for a constant series. Time grows as
    `neighbors` × N², memory as N.

    >>> round(float(local_average_fit([0, 1, 5, 2] * 10)), 4)
    1.0

    Kugiumtzis (1999), Phys. Rev. E 60, 2808, section III.
    """
    horizon = options.size("horizon", horizon)
    neighbors = options.count("neighbors", neighbors)
    x, dimension, delay, theiler = checked_states(x, dimension, delay, theiler, horizon)
    if not options.is_traced((neighbors, theiler)):
        # A state in the middle has a Theiler window on both sides.
        others = int(neighbors) + 2 * int(theiler)
        require_length(np.size(x), window(dimension, delay) + horizon + others)
    return _local_average_fit(x, neighbors, theiler, dimension, delay, horizon)


@functools.partial(bounded.jit, static_argnums=(3, 4, 5))
def _local_average_fit(
    x: jax.Array, neighbors: jax.Array, theiler: jax.Array, dimension: int, delay: int, horizon: int
) -> jax.Array:
    states = embed(lax.stop_gradient(levels(x))[:-horizon], dimension, delay)
    future = x[-len(states) :]
    target, _ = standardized(future)
    reach = _kth_distance(states, jnp.minimum(neighbors, len(states)), theiler)
    predicted = _neighbor_means(
        states, target[:, None], theiler, lambda distances, rows: distances <= reach[rows, None]
    )[:, 0]
    rho = jnp.clip(jnp.mean(standardized(predicted)[0] * target), -1, 1)
    valid = finite(x) & varies(future) & varies(predicted) & unspoiled((reach, neighbors, theiler))
    return spoil(rho, valid)


def _by_blocks(
    reduce: Callable[[jax.Array, jax.Array], jax.Array], states: jax.Array, theiler: jax.Array
) -> jax.Array:
    """`reduce(distances, rows)` for all rows of the table of distances, a few rows at a time.

    Pairs within the Theiler window are infinitely far apart.
    """
    n = len(states)
    times, coordinates = jnp.arange(n, dtype=np.int32), states.T

    @jax.checkpoint
    def block(rows: jax.Array, own: jax.Array) -> jax.Array:
        gaps = (jnp.abs(coordinates[k, None] - own[:, k, None]) for k in range(len(coordinates)))
        apart = jnp.abs(times[None] - rows[:, None]) > theiler
        return reduce(jnp.where(apart, functools.reduce(jnp.maximum, gaps), jnp.inf), rows)

    rows = jnp.pad(times, (0, -n % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    results = lax.map(lambda item: block(*item), (rows, states[rows]))
    return results.reshape(-1, *results.shape[2:])[:n]


def _neighbor_means(
    states: jax.Array,
    values: jax.Array,
    theiler: jax.Array,
    near: Callable[[jax.Array, jax.Array], jax.Array],
) -> jax.Array:
    """For each state, the mean row of `values` over the states that are `near`, or 0 if none is."""
    weighted = jnp.pad(values, ((0, 0), (0, 1)), constant_values=1)

    def total(distances: jax.Array, rows: jax.Array) -> jax.Array:
        return jnp.dot(near(distances, rows).astype(values.dtype), weighted, precision=EXACT)

    sums = _by_blocks(total, states, theiler)
    return sums[:, :-1] / jnp.maximum(sums[:, -1:], 1)


# A block is read many times, so it must stay in the cache: take one series of a batch at a time.
@jax.custom_batching.sequential_vmap
def _kth_distance(states: jax.Array, k: jax.Array, theiler: jax.Array) -> jax.Array:
    """The distance from each state to its k-th nearest, by rounds of `min`: `top_k` is slow."""

    def select(distances: jax.Array, _: jax.Array) -> jax.Array:
        def grow(_: jax.Array, reach: jax.Array) -> jax.Array:
            return jnp.where(distances > reach, distances, jnp.inf).min(1, keepdims=True)

        def excessive(reach: jax.Array) -> jax.Array:
            return (distances < reach).sum(1, keepdims=True, dtype=np.float32) >= k.astype(
                np.float32
            )

        def shrink(reach: jax.Array) -> jax.Array:
            closer = jnp.where(distances < reach, distances, 0).max(1, keepdims=True)
            return jnp.where(excessive(reach), closer, reach)

        # The k-th distinct distance overshoots only where distances tie.
        reach = lax.fori_loop(np.int32(1), k, grow, distances.min(1, keepdims=True))
        return lax.while_loop(lambda r: (excessive(r) & (r > 0)).any(), shrink, reach)[:, 0]

    return _by_blocks(select, states, theiler)
