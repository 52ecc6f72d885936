"""How many pairs of states lie close together, and how that grows with the radius."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import Count, Real, spoil, unspoiled
from jsurr._core.numerics.embedding import window
from jsurr.stats._shared import levels
from jsurr.stats._states import RadiusUnits, checked_states, checked_units, unit_length

_WORD = 32


def correlation_sum(
    x: ArrayLike,
    *,
    radius: Real = 0.2,
    units: RadiusUnits = "std",
    dimension: int = 3,
    delay: int = 1,
    theiler: Count = 0,
) -> jax.Array:
    """The share of pairs of states that are less than `radius` apart in the maximum norm.

    States are `dimension` samples `delay` apart. Only pairs more than `theiler` steps apart in time
    are counted, above and below the fraction bar. `radius` is in standard deviations of `x`, or
    with `units="data"` in the units of `x`. Maiwald's T₈ has `units="data", dimension=4, delay=2`.
    Time grows as N², memory as N.

    >>> float(correlation_sum([0, 1, 5, 6, 7], radius=1.5, units="data", dimension=1))  # 3 of 10
    0.3...

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    x, dimension, delay, theiler = checked_states(x, dimension, delay, theiler)
    radius = options.real("radius", radius, 0, ends="(]")
    return _correlation_sum(x, radius, theiler, checked_units(units), dimension, delay)


def correlation_dimension(
    x: ArrayLike,
    *,
    min_radius: Real = 0.1,
    max_radius: Real = 0.4,
    units: RadiusUnits = "std",
    dimension: int = 3,
    delay: int = 1,
    theiler: Count = 0,
) -> jax.Array:
    """The slope of log `correlation_sum` against log radius, from `min_radius` to `max_radius`.

    It estimates the dimension of an attractor if both radii lie in its scaling range, and is close
    to `dimension` for noise. Set `theiler` to a few correlation times for a smooth series, or the
    slope measures the trajectory and not the attractor. NaN if no pair is within `min_radius`.

    >>> x = np.sin(np.arange(1000))  # a closed curve
    >>> round(float(correlation_dimension(x)), 1)
    1.0

    Maiwald, Mammen, Nandi and Timmer (2008), figure 2.2.
    """
    x, dimension, delay, theiler = checked_states(x, dimension, delay, theiler)
    low = options.real("min_radius", min_radius, 0, ends="(]")
    high = options.real("max_radius", max_radius, 0 if options.is_traced(low) else low, ends="(]")
    return _correlation_dimension(x, low, high, theiler, checked_units(units), dimension, delay)


@functools.partial(bounded.jit, static_argnums=(4, 5, 6))
def _correlation_dimension(
    x: jax.Array, low: Real, high: Real, theiler: jax.Array, units: str, dimension: int, delay: int
) -> jax.Array:
    radii = jnp.array([low, high], levels(x).dtype)
    sums = lax.map(lambda r: _correlation_sum(x, r, theiler, units, dimension, delay), radii)
    slope = jnp.log(sums[1] / sums[0]) / jnp.log(radii[1] / radii[0])
    return spoil(slope, (sums[0] > 0) & (low < high))


@functools.partial(bounded.jit, static_argnums=(3, 4, 5))
def _correlation_sum(
    x: jax.Array, radius: Real, theiler: jax.Array, units: str, dimension: int, delay: int
) -> jax.Array:
    y = lax.stop_gradient(levels(x))
    reach = (radius * unit_length(x, units)).astype(y.dtype)
    free = (len(y) - window(dimension, delay) + 1 - theiler).astype(y.dtype)
    share = close_pairs(y, reach, theiler, dimension, delay, len(y)) / (free * (free - 1) / 2)
    return spoil(share, unspoiled((reach, theiler)))


def close_pairs(
    y: jax.Array, reach: jax.Array, theiler: Any, dimension: int, delay: int, lags: int
) -> jax.Array:
    """How many pairs of states are less than `reach` apart.

    The pairs are those at the first `lags` distances in time beyond `theiler`, in whole words.
    """
    n, n_states = len(y), len(y) - window(dimension, delay) + 1
    padded = jnp.pad(y, (0, n + 3 * _WORD), constant_values=jnp.inf)

    def later(block: jax.Array) -> jax.Array:
        return lax.dynamic_slice_in_dim(padded, theiler + 1 + block * _WORD, n + _WORD)

    # Bit b of close[t] says whether samples t and t + lag + b are close. Two states are close if
    # all their samples are, so one AND for each coordinate settles 32 pairs. Every stage works on
    # what the previous round left in the carry; otherwise XLA fuses them and repeats the work.
    def step(block: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        counts, close, others = carry
        coordinates = (close[k * delay : k * delay + n_states] for k in range(dimension))
        counts += lax.population_count(functools.reduce(jnp.bitwise_and, coordinates))
        bits = (
            jnp.where(jnp.abs(y - others[b : b + n]) < reach, np.uint32(1 << b), np.uint32(0))
            for b in range(_WORD)
        )
        return counts, functools.reduce(jnp.bitwise_or, bits), later(block + 1)

    others = later(jnp.int32(0))
    zeros = jnp.zeros_like(others[:n] + reach, np.uint32)
    n_rounds = np.int32(-(-min(n_states, lags) // _WORD) + 1)
    counts, _, _ = lax.fori_loop(np.int32(0), n_rounds, step, (zeros[:n_states], zeros, others))
    return counts.astype(y.dtype).sum()
