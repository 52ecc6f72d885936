"""Options and units common to the statistics of delay-embedded states."""

from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp

from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import Count, spoil
from jsurr._core.checks.record import as_series
from jsurr._core.numerics.embedding import MAX_DIMENSION, window
from jsurr._core.numerics.units import standardized
from jsurr.stats._shared import finite, varies

RadiusUnits: TypeAlias = Literal["std", "data"]


def checked_states(
    x: ArrayLike, dimension: int, delay: int, theiler: Count, spare: int = 0
) -> tuple[Any, int, int, Any]:
    """A series with two states outside each other's Theiler window and `spare` samples more."""
    dimension = options.size("dimension", dimension, 1, MAX_DIMENSION)
    delay = options.size("delay", delay)
    needed = window(dimension, delay) + 1 + spare
    series = as_series(x, needed)
    return series, dimension, delay, options.count("theiler", theiler, 0, series.size - needed)


def checked_units(units: str) -> str:
    return options.choice("units", units, ("std", "data"))


def unit_length(x: jax.Array, units: str) -> jax.Array:
    """The length of one of `units` in the units of `x`; NaN where there is none."""
    scale = standardized(x)[1].scale[0]
    if units == "std":
        return spoil(scale, varies(x))
    return spoil(jnp.ones_like(scale), finite(x))
