"""How surprising the next sample is, given the last few."""

import functools

import jax
import jax.numpy as jnp

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import Real, spoil, unspoiled
from jsurr._core.checks.record import as_series
from jsurr._core.numerics.embedding import MAX_DIMENSION
from jsurr.stats._correlation_sum import close_pairs
from jsurr.stats._shared import levels
from jsurr.stats._states import RadiusUnits, checked_units, unit_length


def sample_entropy(
    x: ArrayLike,
    *,
    radius: Real = 0.2,
    units: RadiusUnits = "std",
    dimension: int = 2,
    delay: int = 1,
    max_lag: int | None = None,
) -> jax.Array:
    """−log of the chance that two states within `radius` of each other stay so for one more step.

    States are `dimension` samples `delay` apart, compared in the maximum norm, and none is compared
    with itself. As in NeuroKit2, a distance equal to `radius` counts, and `radius` is in sample
    standard deviations (with N − 1); with `units="data"` it is in the units of `x`. Determinism
    makes the entropy small, so test with `alternative="less"`.

    Time grows as N², or as N × `max_lag` if only states up to `max_lag` steps apart are compared;
    it is rounded up to a multiple of 32. NaN if no states match, and infinite if none go on
    matching; a wider `radius` mends both.

    >>> float(sample_entropy([0, 1, 2] * 10))
    0.0

    Richman and Moorman (2000), Am. J. Physiol. 278, H2039.
    """
    dimension = options.size("dimension", dimension, 1, MAX_DIMENSION)
    x = as_series(x, dimension + 2)
    delay = options.size("delay", delay, 1, (x.size - 2) // dimension)
    most = x.size if max_lag is None else min(options.size("max_lag", max_lag), x.size)
    radius = options.real("radius", radius, 0, ends="(]")
    return _sample_entropy(x, radius, delay, checked_units(units), dimension, most)


@functools.partial(bounded.jit, static_argnums=(2, 3, 4, 5))
def _sample_entropy(
    x: jax.Array, radius: Real, delay: int, units: str, dimension: int, max_lag: int
) -> jax.Array:
    y, n = jax.lax.stop_gradient(levels(x)), len(x)
    reach = jnp.asarray(radius, y.dtype) * jax.lax.stop_gradient(unit_length(x, units))
    reach *= (n / (n - 1)) ** 0.5 if units == "std" else 1
    reach = jnp.nextafter(jax.lax.stop_gradient(reach), jnp.full_like(reach, jnp.inf))
    shorter = close_pairs(y[:-delay], reach, 0, dimension, delay, max_lag)
    longer = close_pairs(y, reach, 0, dimension + 1, delay, max_lag)
    return spoil(jnp.log(shorter / longer), unspoiled(reach))
