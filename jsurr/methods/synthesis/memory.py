"""The seasonal mean of the scores, and what their past says about their next block.

The past is summed up in a *state*: the last few anomalies, and running means of them over 2, 4, 8,
… samples. So a dozen numbers carry a memory that reaches from a day to years.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.numerics import ranks
from jsurr.methods.synthesis.schedule import Schedule

dot = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)

_MOST_LAGS = 4
# More channels than this are forecast from their own pasts alone.
_MOST_COUPLED = 8
# The slowest running mean fits this many times into the record.
_SPANS = 16
# How narrowly a forecast looks at its own season, as the concentration of von Mises weights.
_MOST_FOCUS = 3.0
_FOCUS_PER_CYCLE = 0.1
_RIDGE = 1e-4


class Memory(NamedTuple):
    """The linear part of the model. Every array also has the channels on a first axis."""

    mean: jax.Array  # For each place in the cycle.
    anomalies: jax.Array  # The scores less the mean, with their gaps filled.
    states: jax.Array  # (time + 1, state): what is known before each sample.
    forecasts: jax.Array  # (season, block, state): the regression of the next block on the state.


def fit(scores: jax.Array, schedule: Schedule) -> Memory:
    """The memory of each channel of `scores`, in which NaN is a gap."""

    def alone(row: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        mean = _seasonal_mean(row, schedule)
        anomalies = row - ranks.take(mean, schedule.record_phases % schedule.width)
        anomalies = _filled(anomalies, lag=schedule.starts[schedule.cycles // 2])
        return mean, anomalies, _states(anomalies)

    mean, anomalies, states = loops.vectorize(alone, scores)
    states = _coupled(states)
    forecasts = loops.vectorize(
        lambda a: _forecasts(a[0], a[1], schedule), (anomalies, states[:, :-1])
    )
    return Memory(mean, anomalies, states, forecasts)


def advanced(state: jax.Array, anomalies: jax.Array, n: int) -> jax.Array:
    """The state of each channel after a block of `anomalies`, for a record of `n` samples."""
    update = block_update(n, anomalies.shape[1], anomalies.dtype)
    own = state[:, : len(update)]
    return _coupled(dot(jnp.concatenate([own, anomalies], 1), update.T))


def state_size(n: int, channels: int = 1) -> int:
    """The numbers in the state of each channel, for a record of `n` samples."""
    return len(_dynamics(n)[1]) + (channels if 1 < channels <= _MOST_COUPLED else 0)


def _coupled(states: jax.Array) -> jax.Array:
    """Each channel's own state, followed by the last anomaly of every channel.

    That carries a delayed coupling, as of a river with the one upstream, across a join.
    """
    channels = len(states)
    if not 1 < channels <= _MOST_COUPLED:
        return states
    # A state holds differences, which add up to the last anomaly.
    latest = jnp.moveaxis(states.sum(-1), 0, -1)
    return jnp.concatenate([states, jnp.broadcast_to(latest, (channels, *latest.shape))], -1)


def block_update(n: int, block: int, dtype: np.dtype) -> np.ndarray:
    """The matrix that turns a state and the anomalies of a block, joined, into the next state."""
    transition, gain = _dynamics(n)
    update = np.eye(len(gain))
    for _ in range(block):
        update = np.column_stack([transition @ update, gain])
    return update.astype(dtype)


def _dynamics(n: int) -> tuple[np.ndarray, np.ndarray]:
    """T and b of the recursion: next state = T state + b anomaly."""
    lags = min(max(n // 64, 1), _MOST_LAGS)
    rates = 0.5 ** np.arange(1, max(int(math.log2(n / _SPANS)), 0) + 1)
    size = lags + len(rates)
    transition = np.zeros((size, size))
    transition[:lags, :lags] = np.eye(lags, k=-1)
    transition[lags:, lags:] = np.diag(1 - rates)
    gain = np.concatenate([np.eye(lags)[0], rates])
    # Neighbours in this list are nearly equal, and float32 can regress only on their differences.
    differences = np.eye(size) - np.eye(size, k=1)
    return differences @ transition @ np.linalg.inv(differences), differences @ gain


def _states(anomalies: jax.Array) -> jax.Array:
    transition, gain = (a.astype(anomalies.dtype) for a in _dynamics(len(anomalies)))

    def advance(state: jax.Array, anomaly: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (transition * state).sum(1) + gain * anomaly, state

    return loops.scan(advance, jnp.zeros_like(gain), jnp.pad(anomalies, (0, 1)))[1]


def _forecasts(anomalies: jax.Array, states: jax.Array, schedule: Schedule) -> jax.Array:
    """For each season, the weighted regression of each of the next samples on the state."""
    n, size = states.shape
    dtype = anomalies.dtype
    scale = jnp.sqrt(jnp.square(states).mean(0) + 1e-12)
    states /= scale
    future = jnp.pad(anomalies, (0, schedule.block))
    turns = schedule.record_phases.astype(dtype) / schedule.width
    focus = min(_FOCUS_PER_CYCLE * schedule.cycles, _MOST_FOCUS)
    ridge = (_RIDGE * n + 1) * jnp.eye(size, dtype=dtype)

    def regression(centre: jax.Array) -> jax.Array:
        weights = jnp.exp(focus * jnp.cos(2 * math.pi * (turns - centre)))
        weighted = states.T * (weights / weights.mean())

        def covariance(lead: jax.Array) -> jax.Array:
            return dot(weighted, lax.dynamic_slice_in_dim(future, lead, n))

        covariances = lax.map(covariance, jnp.arange(schedule.block, dtype=jnp.int32))
        return jnp.linalg.solve(dot(weighted, states) + ridge, covariances.T).T / scale

    return lax.map(regression, jnp.arange(schedule.seasons, dtype=dtype) / schedule.seasons)


def _seasonal_mean(scores: jax.Array, schedule: Schedule) -> jax.Array:
    """The mean cycle, with only those harmonics that stand out from their scatter among cycles."""
    places = schedule.starts[: schedule.cycles, None] + jnp.arange(schedule.width, dtype=jnp.int32)
    folded = scores[places]
    present = ~jnp.isnan(folded)
    counts = present.sum(0).astype(scores.dtype)
    mean = jnp.where(present, folded, 0).sum(0) / jnp.maximum(counts, 1)
    scatter = jnp.square(jnp.abs(jnp.fft.rfft(jnp.where(present, folded - mean, 0)))).sum(0)
    noise = scatter / jnp.square(jnp.maximum(counts.mean() - 0.5, 0.5))
    harmonics = jnp.fft.rfft(mean)
    doubt = math.log(schedule.width) * noise / (jnp.square(jnp.abs(harmonics)) + 1e-12)
    kept = (1 - jnp.square(jnp.minimum(doubt, 1))).at[0].set(1)
    return jnp.fft.irfft(harmonics * kept, schedule.width)


def _filled(anomalies: jax.Array, lag: jax.Array) -> jax.Array:
    """Each gap filled with the stretch `lag` samples away, bent to meet both its edges."""
    gap = jnp.isnan(anomalies)
    known = jnp.where(gap, 0, anomalies)
    steps = jnp.nanmean(jnp.square(jnp.diff(anomalies)))
    correlation = 1 - steps / (2 * jnp.nanmean(jnp.square(anomalies)))
    decay = -jnp.log(jnp.clip(jnp.nan_to_num(correlation), 1e-3, 1 - 1e-4))
    t = ranks.positions(anomalies)
    elsewhere = jnp.where(t + lag < len(t), t + lag, jnp.maximum(t - lag, 0))
    stand_in = ranks.take(_bridged(known, gap, decay), elsewhere)
    return jnp.where(gap, stand_in + _bridged(known - stand_in, gap, decay), known)


def _bridged(x: jax.Array, gap: jax.Array, decay: jax.Array) -> jax.Array:
    """`x` with, in its gaps, the conditional mean of an AR(1) that forgets at the rate `decay`."""
    n = len(x)
    t = ranks.positions(x)
    before = lax.cummax(jnp.where(gap, -n, t))
    after = lax.cummin(jnp.where(gap, 2 * n, t), reverse=True)
    span = decay * jnp.maximum(after - before, 1).astype(x.dtype)

    def pull(edge: jax.Array) -> jax.Array:
        distance = decay * jnp.abs(t - edge).astype(x.dtype)
        weight = jnp.exp(-distance) * jnp.expm1(2 * (distance - span)) / jnp.expm1(-2 * span)
        return weight * jnp.where(gap, 0, x)[jnp.clip(edge, 0, n - 1)]

    return jnp.where(gap, pull(before) + pull(after), x)
