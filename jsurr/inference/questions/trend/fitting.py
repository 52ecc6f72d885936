"""The line and the noise about it, for each cell."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import bounded
from jsurr._core.numerics.units import standardized
from jsurr.inference.questions.trend import modes, noises
from jsurr.inference.questions.trend.modes import Modes, anomalies, product
from jsurr.inference.questions.trend.noises import Noises

FEWEST_MODES = 9
SIGNATURE = 16  # Cells are alike in their slopes as far as they are in this many slow cosines.
_AT_ONCE = 2**21  # Values worked on together.


class Line(NamedTuple):
    """In the units of the data and of `time`. All is NaN for a cell that cannot be tested."""

    slope: jax.Array
    error: jax.Array
    centre: jax.Array  # The mean time of the samples.
    level: jax.Array  # Their mean value.
    weights: jax.Array  # Of each kind of noise.
    wandering_deficit: jax.Array  # As in `noises.Estimate`.
    wandering_error: jax.Array
    signature: jax.Array  # The slow part of the residuals, of length one.


@bounded.jit
def fit(
    x: jax.Array, time: jax.Array, season: jax.Array | None, seen: jax.Array | None
) -> tuple[Line, Noises]:
    """The lines through the rows of `x`, whose gaps and padding are NaN.

    Pass as `seen` the samples that every row has, unless it has none; the rows then share their
    modes and noises. With None, each row gets its own.
    """
    waves = modes.cosines(~jnp.isnan(x).all(0), SIGNATURE, x.dtype)

    def prepare(seen: jax.Array) -> tuple[Modes, Noises]:
        found = modes.find(seen, time, season)
        return found, noises.tabulate(found, seen.sum())

    def alone(row: jax.Array) -> tuple[Line, Noises]:
        found, table = prepare(~jnp.isnan(row))
        return _line(row, time, season, found, table, waves), table

    if seen is None:
        # One at a time: on a CPU, two batched eigendecompositions can wait for each other for ever.
        return lax.map(alone, x)
    found, table = prepare(seen)
    lines = lax.map(
        lambda row: _line(row, time, season, found, table, waves),
        x,
        batch_size=max(1, min(len(x), _AT_ONCE // len(time))),
    )
    return lines, table


def _line(
    x: jax.Array,
    time: jax.Array,
    season: jax.Array | None,
    found: Modes,
    table: Noises,
    waves: jax.Array,
) -> Line:
    seen = ~jnp.isnan(x)
    z, units = standardized(jnp.where(seen, x, x[jnp.argmax(seen)]))
    values, times = anomalies(jnp.stack([z, time], 1), seen, season).T
    # Ordinary least squares goes first, so that a steep line cannot round the noise away.
    rough = (values * times).sum() / (times**2).sum()
    residuals = values - rough * times
    estimate = noises.estimate(table, product(residuals, found.shapes))

    signature = product(residuals, waves)
    line = Line(
        slope=(rough + estimate.slope) * units.scale[0],
        error=estimate.error * units.scale[0],
        centre=time.mean(where=seen),
        level=units.restore(z.mean(where=seen))[0],
        weights=estimate.weights,
        wandering_deficit=estimate.wandering_deficit,
        wandering_error=estimate.wandering_error * units.scale[0],
        signature=signature * lax.rsqrt((signature**2).sum() + jnp.finfo(x.dtype).tiny),
    )
    varies = jnp.abs(values).max() > 64 * jnp.finfo(x.dtype).eps
    usable = varies & (found.exists.sum() >= FEWEST_MODES)
    return jax.tree.map(lambda field: jnp.where(usable, field, jnp.nan), line)
