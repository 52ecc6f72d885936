"""All that a synthesis learns from the record, which takes no key."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jsurr._core import loops
from jsurr._core.checks.inputs import float_dtype
from jsurr._core.numerics import ranks
from jsurr.methods.synthesis import memory, values
from jsurr.methods.synthesis.memory import Memory
from jsurr.methods.synthesis.schedule import Schedule
from jsurr.methods.synthesis.values import Quantiles


class Channel(NamedTuple):
    """The fit to one series. In a `Model`, every array has the channels on a first axis."""

    quantiles: Quantiles
    memory: Memory
    variance: jax.Array  # Of the anomalies.
    looseness: jax.Array  # For each sample: ±1 at the extremes, and towards 0 further in.
    level_since: jax.Array  # For each sample, where its run of equal values began.


class Model(NamedTuple):
    """The fit to one process."""

    channels: Channel
    gaps: jax.Array  # The running count of missing samples, in all channels.


def fit(x: jax.Array, *, schedule: Schedule) -> Model:
    """The model of a process shaped (channels, time), in which NaN is a gap."""
    x = x.astype(float_dtype(x.dtype))
    gaps = jnp.cumsum(jnp.isnan(x).sum(0, dtype=jnp.int32))
    scores, quantiles = loops.vectorize(values.fit, x)
    linear = memory.fit(scores, schedule)
    channels = loops.vectorize(lambda a: _channel(*a), (x, scores, quantiles, linear))
    return Model(channels, jnp.pad(gaps, (1, 0)))


def _channel(x: jax.Array, scores: jax.Array, quantiles: Quantiles, linear: Memory) -> Channel:
    variance = jnp.square(linear.anomalies).mean() + 1e-12

    # The extremes of a smooth series come in runs, which must move together.
    shocks = linear.anomalies - memory.dot(linear.states[:-1], linear.forecasts[:, 0].mean(0))
    run = jnp.sqrt(variance / (jnp.square(shocks).mean() + 1e-12))
    further_in = jnp.maximum(2 * values.depth(scores, quantiles.size) - 1, 0)
    looseness = jnp.nan_to_num(jnp.sign(scores) * run / (run + further_in))

    # A run at a bound, such as a dry spell, hides a level that may well be moving.
    inside = (x > quantiles.values[0]) & (x < quantiles.values[-1])
    level_since, _ = ranks.run_bounds((x[1:] != x[:-1]) | ~inside[1:])
    return Channel(quantiles, linear, variance, looseness, level_since)
