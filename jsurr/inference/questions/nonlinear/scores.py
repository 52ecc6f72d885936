"""A record as normal scores in a bucket, and how other series are made to look like it.

The null hypothesis allows any increasing distortion, in each season its own. So the shape of the
distribution is no evidence, and heavy tails would let a few samples decide.

The arithmetic is written once, for NumPy (bare calls, where it compiles nothing) and JAX.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import ranks

# The delay is the first lag at which the scores correlate less than this, and at most N / 32.
_DECORRELATED = 0.7
_SAMPLES_PER_DELAY = 32
# In a sort key, one season lies this many standard deviations above the one before.
_SEASON_SPACING = 32


class Bridge(NamedTuple):
    """Fills gaps and padding with what an AR(1) expects there. The bucket is taken as a ring."""

    ends: jax.Array  # The nearest sample on each side of each place, shaped (2, size).
    weights: jax.Array

    def __call__(self, y: jax.Array) -> jax.Array:
        before = ranks.take(y, self.ends[0])
        after = ranks.take(y, self.ends[1])
        return self.weights[0] * before + self.weights[1] * after


class Scored(NamedTuple):
    """The normal scores of a record within its seasons, and what every series like it shares."""

    z: jax.Array  # Zero where there is no sample.
    present: jax.Array
    season: jax.Array  # Numbered from 0. The places without a sample form the last.
    in_season: jax.Array  # The number of samples in the season of each place.
    varies: jax.Array  # Whether they differ.
    order: jax.Array  # The places in ascending order of season, and then of value.
    bridge: Bridge
    forecast: jax.Array  # The weights of the last two scores in a rough forecast of the next.
    delay: jax.Array
    length: jax.Array

    def ordered(self, y: jax.Array) -> jax.Array:
        """The places in ascending order of season, and then of `y`, which is of order one."""
        bound = _SEASON_SPACING / 2 - 1
        offset = _SEASON_SPACING * self.season.astype(y.dtype)
        return ranks.argsort(jnp.clip(y, -bound, bound) + offset)

    def arranged(self, y: jax.Array) -> jax.Array:
        """Each season's scores in the rank order of `y`, with a bridge over what is missing."""
        ascending = ranks.take(jnp.asarray(self.z), self.order)
        return self.bridge(ranks.place(ascending, self.ordered(y)))


def scored(x: Array, season: Array, length: int) -> Scored:
    """The scores of `x`, which fills a bucket and has NaN for its gaps and its padding."""
    xp: ModuleType = jnp if options.is_traced((x, season)) else np
    dtype = x.dtype
    present = ~xp.isnan(x)
    season = xp.where(present, season, np.iinfo(np.int32).max)
    values = xp.where(present, x, 0)
    order = xp.lexsort((values, season)).astype(np.int32)

    rank = xp.argsort(order)

    new_season = _changes(xp, season[order])
    first, last = _runs(xp, new_season)
    lowest, highest = _runs(xp, new_season | _changes(xp, values[order]))
    # Equal values share the score of their mean rank.
    share = (lowest + highest - 2 * first + 1).astype(dtype) / (2 * (last - first + 1)).astype(
        dtype
    )
    ndtri = scipy.special.ndtri if xp is np else jax.scipy.special.ndtri
    z = xp.where(present, ndtri(share)[rank], 0)
    count = xp.maximum(present.sum(), 1).astype(dtype)
    z = xp.where(present, z - z.sum() / count, 0)
    z = z / xp.sqrt(xp.square(z).sum() / count + 1e-12)

    correlations = _autocorrelations(xp, z, present, length // _SAMPLES_PER_DELAY)
    low = xp.append(correlations[1:-1] < _DECORRELATED, True)
    memory = xp.clip(correlations[1], -0.999, 0.999).astype(dtype)
    return Scored(
        z=z.astype(dtype),
        present=present,
        season=(xp.cumsum(new_season, dtype=np.int32) - 1)[rank],
        in_season=(last - first + 1).astype(dtype)[rank],
        varies=(highest - lowest < last - first)[rank],
        order=order,
        bridge=_bridge(xp, present, memory),
        forecast=_forecast(xp, correlations).astype(dtype),
        delay=(1 + xp.argmax(low)).astype(np.int32),
        length=xp.asarray(length, np.int32),
    )


def _changes(xp: ModuleType, y: Array) -> Array:
    """Whether each element differs from the one before, as the first does."""
    return xp.concatenate([xp.ones(1, bool), y[1:] != y[:-1]])


def _nearest(xp: ModuleType, marked: Array) -> tuple[Array, Array]:
    """The nearest marked place at or before each place, or −1, and at or after it, or the size."""
    t = xp.arange(len(marked), dtype=np.int32)
    running_max = np.maximum.accumulate if xp is np else jax.lax.cummax
    before = running_max(xp.where(marked, t, -1))
    after = -running_max(xp.where(marked, -t, -len(t))[::-1])[::-1]
    return before, after


def _runs(xp: ModuleType, starts: Array) -> tuple[Array, Array]:
    """The first and the last place of the run that each place belongs to."""
    return _nearest(xp, starts)[0], _nearest(xp, xp.roll(starts, -1))[1]


def _autocorrelations(xp: ModuleType, z: Array, present: Array, max_lag: int) -> Array:
    """The mean product of the pairs of samples at lags 0 to `max_lag`."""
    both = xp.stack([z, present.astype(z.dtype)])
    power = xp.square(xp.abs(xp.fft.rfft(both, 2 * len(z))))
    products, pairs = xp.fft.irfft(power)[:, : max_lag + 1]
    return products / xp.maximum(pairs, 1)


def _forecast(xp: ModuleType, correlations: Array) -> jax.Array:
    """Yule and Walker's AR(2), blunted so that it does not magnify the roughness of ranks."""
    first, second = xp.clip(correlations[1:3], -1, 1) / 1.01
    partial = xp.clip((second - first**2) / (1 - first**2), -0.9, 0.9)
    return xp.stack([first * (1 - partial), partial])


def _bridge(xp: ModuleType, present: Array, memory: Array) -> Bridge:
    size = len(present)
    t = xp.arange(size, dtype=np.int32)
    before, after = _nearest(xp, present)
    ends = xp.stack(
        [
            xp.where(before < 0, before[-1] - size, before),
            xp.where(after == size, after[0] + size, after),
        ]
    )
    near = xp.maximum(memory, 0) ** xp.abs(ends - t[None]).astype(memory.dtype)
    far = near[::-1]
    weights = near * (1 - far**2) / xp.maximum(1 - (near * far) ** 2, 1e-6)
    weights = xp.where(present[None], 0.5, weights)
    return Bridge((ends % size).astype(np.int32), weights.astype(memory.dtype))
