"""The noises that may lie about a line, and the slope that weighing them gives.

A noise is a variance for each mode. Each has its own generalised least-squares slope and standard
error, and counts by its prior weight times its restricted likelihood. That likelihood sees only
what the line leaves over, so a steep trend never passes for memory.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.numerics import noise
from jsurr.inference.questions.trend.modes import COUNT, Modes, product


class _Kind(NamedTuple):
    """The spectrum floor + ((bend² + 1) / (bend² + wavenumber²)) ** exponent."""

    bend: float  # The length of the record, over π times the memory.
    floor: float = 0.0
    exponent: float = 1.0


_WHITE = [_Kind(bend=0, exponent=0)]
_RED = [_Kind(bend) for bend in (0, 1, 2, 3, 4.5, 7, 10, 15, 23, 36, 64)]
_RED_IN_WHITE = [
    _Kind(bend, floor=1 / excess) for bend in (0, 2, 4.5, 10, 23) for excess in (3, 9, 27, 81)
]
_LONG_MEMORY = [_Kind(bend=0, exponent=d) for d in (0.2, 0.3, 0.4, 0.5)]
_BEND, _FLOOR, _EXPONENT = np.array(_WHITE + _RED + _RED_IN_WHITE + _LONG_MEMORY).T
KINDS = len(_BEND)

# Noises that look almost white from step to step, yet drift as a trend does.
_HIDDEN = (_BEND <= 2) & (_EXPONENT > 0) & ((_FLOOR > 0) | (_EXPONENT < 1))
# Random walks and strong long memory, under which the test rejects too often.
_WANDERING = (_BEND == 0) & (_EXPONENT >= 0.3) & (_FLOOR == 0)

# The prior. White noise counts as this many of the others, which keeps the power on it.
_WHITE_WEIGHT = 36.0
# Below about this many samples a memory of ten steps outlasts the record, so that hidden noises
# need more weight to keep the level. The evidence page shows what that costs.
_SHORT = 73.0


class Noises(NamedTuple):
    """What the noises need to know of one pattern of samples."""

    precision: jax.Array  # (kinds, modes); zero for a mode that does not exist.
    line: jax.Array  # (modes,)
    information: jax.Array  # (kinds,): the precision of the slope.
    volume: jax.Array  # (kinds,): the log determinants in the restricted likelihood.
    log_prior: jax.Array  # (kinds,)
    freedom: jax.Array  # The number of modes that the line leaves.


class Estimate(NamedTuple):
    slope: jax.Array
    error: jax.Array
    weights: jax.Array  # (kinds,), summing to one.
    wandering_deficit: jax.Array  # The best log likelihood, less that of the best wandering noise.
    wandering_error: jax.Array  # The error under that noise.


def tabulate(modes: Modes, samples: jax.Array) -> Noises:
    """The noises for a record of this many `samples`."""
    dtype = modes.line.dtype
    bend, floor, exponent = (a.astype(dtype)[:, None] for a in (_BEND, _FLOOR, _EXPONENT))
    variance = floor + ((bend**2 + 1) / (bend**2 + modes.wavenumber[None] ** 2)) ** exponent
    precision = jnp.where(modes.exists[None], 1 / variance, 0)
    information = product(precision, modes.line**2)
    volume = jnp.where(modes.exists[None], jnp.log(variance), 0).sum(1) + jnp.log(information)
    prior = jnp.where(_HIDDEN, 1 + (_SHORT / samples.astype(dtype)) ** 4, 1)
    prior = jnp.where(_EXPONENT == 0, _WHITE_WEIGHT, prior)
    return Noises(
        precision=precision,
        line=modes.line,
        information=information,
        volume=volume,
        log_prior=jnp.log(prior),
        freedom=(modes.exists.sum() - 1).astype(dtype),
    )


def estimate(noises: Noises, amplitudes: jax.Array) -> Estimate:
    """The slope of a record with these `amplitudes`. A steep line must be taken out beforehand."""
    slopes = product(noises.precision, amplitudes * noises.line) / noises.information
    scatter = product(noises.precision, amplitudes**2) - slopes**2 * noises.information
    scatter = jnp.maximum(scatter, jnp.finfo(scatter.dtype).eps ** 2)
    likelihood = -(noises.volume + noises.freedom * jnp.log(scatter)) / 2
    weights = jax.nn.softmax(likelihood + noises.log_prior)
    errors = jnp.sqrt(scatter / (noises.freedom * noises.information))
    wandering = jnp.where(_WANDERING, likelihood, -jnp.inf).argmax()
    return Estimate(
        slope=(weights * slopes).sum(),
        error=(weights * errors).sum(),
        weights=weights,
        wandering_deficit=likelihood.max() - likelihood[wandering],
        wandering_error=errors[wandering],
    )


def simulate(key: jax.Array, noises: Noises, weights: jax.Array) -> jax.Array:
    """For each cell, the slope over its error in a fresh record of one of its likely noises.

    `weights` is (cells, kinds). `noises` serves all cells, or has an entry for each.
    """
    cells, dtype = len(weights), weights.dtype
    keys = noise.split(key)
    shocks = normal(keys[0], cells * COUNT, dtype).reshape(cells, COUNT)
    # The error already allows for the doubt among the noises. Drawing by the plain weights would
    # count that doubt twice, and reject too seldom.
    ladder = jnp.cumsum(weights**2, 1)
    rung = noise.uniform(keys[1], cells, dtype) * ladder[:, -1]
    kinds = (ladder[:, :-1] <= rung[:, None]).sum(1)

    def one(noises: Noises, kind: jax.Array, shocks: jax.Array) -> jax.Array:
        precision = noises.precision[kind]
        found = estimate(noises, jnp.where(precision > 0, shocks * jax.lax.rsqrt(precision), 0))
        return found.slope / found.error

    shared = noises.line.ndim == 1
    return jax.vmap(one, (None if shared else 0, 0, 0))(noises, kinds, shocks)


def normal(key: jax.Array, count: int, dtype: jnp.dtype) -> jax.Array:
    """Standard normal numbers from the quick hash."""
    centred = 2 * noise.uniform(key, count, dtype) - 1 + jnp.finfo(dtype).eps
    return 2**0.5 * jax.lax.erf_inv(centred)
