"""A synthetic record, block by block.

Each block borrows the weather of a *donor*: a stretch of the record in the same season, whose past
resembles the synthetic past. What the two pasts still differ by is added as a linear forecast, so
the block joins on without a step, and has values of its own.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks.inputs import float_dtype
from jsurr._core.numerics import noise, ranks
from jsurr.methods.synthesis import memory, values
from jsurr.methods.synthesis.memory import Memory
from jsurr.methods.synthesis.schedule import Schedule
from jsurr.methods.synthesis.values import Quantiles

# A candidate is the best of this many random donors: that with the fewest gaps.
_TRIES = 4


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


class _Past(NamedTuple):
    state: jax.Array
    donor: jax.Array  # The first sample of the last donor.


class _Block(NamedTuple):
    number: jax.Array
    phase: jax.Array
    choices: jax.Array


def fit(x: jax.Array, *, schedule: Schedule) -> Model:
    """The model of a process shaped (channels, time), in which NaN is a gap."""
    x = x.astype(float_dtype(x.dtype))
    gaps = jnp.cumsum(jnp.isnan(x).sum(0, dtype=jnp.int32))
    channels = loops.vectorize(lambda row: _channel(row, schedule), x)
    return Model(channels, jnp.pad(gaps, (1, 0)))


def _channel(x: jax.Array, schedule: Schedule) -> Channel:
    scores, quantiles = values.fit(x)
    linear = memory.fit(scores, schedule)
    variance = jnp.square(linear.anomalies).mean() + 1e-12

    # The extremes of a smooth series come in runs, which must move together.
    shocks = linear.anomalies - memory.dot(linear.states[:-1], linear.forecasts[:, 0].mean(0))
    run = jnp.sqrt(variance / (jnp.square(shocks).mean() + 1e-12))
    further_in = jnp.maximum(2 * values.depth(scores, quantiles.count) - 1, 0)
    looseness = jnp.nan_to_num(jnp.sign(scores) * run / (run + further_in))

    # A run at a bound, such as a dry spell, hides a level that may well be moving.
    inside = (x > quantiles.values[0]) & (x < quantiles.values[-1])
    level_since, _ = ranks.run_bounds((x[1:] != x[:-1]) | ~inside[1:])
    return Channel(quantiles, linear, variance, looseness, level_since)


def record(key: jax.Array, x: jax.Array, *, schedule: Schedule, fitted: Model) -> jax.Array:
    """A synthetic record, shaped (channels, `schedule.length`)."""
    linear = fitted.channels.memory
    update = memory.block_update(x.shape[1], schedule.block, linear.mean.dtype)

    def advance(past: _Past, block: _Block) -> tuple[_Past, jax.Array]:
        bits = noise.bits(noise.fold_in(key, block.number), (schedule.candidates * _TRIES + 1,))
        season = (2 * block.phase * schedule.seasons + schedule.width) // (2 * schedule.width)
        forecast = linear.forecasts[:, season % schedule.seasons]
        places = (block.phase + jnp.arange(schedule.block, dtype=jnp.int32)) % schedule.width
        mean = linear.mean[:, places]
        candidates = _candidates(bits[1:], block, past.donor, fitted.gaps, schedule)
        donor = _partner(candidates, past.state, forecast, linear.states)
        scores = mean + _anomalies(bits[0], donor, past.state, forecast, fitted.channels)
        scores = _levelled(scores, donor, fitted.channels.level_since)
        state = memory.dot(jnp.concatenate([past.state, scores - mean], 1), update.T)
        return _Past(state, donor), scores

    numbers = jnp.arange(1, len(schedule.phases) + 1, dtype=jnp.int32)
    blocks = _Block(numbers, schedule.phases, schedule.choices)
    # The synthesis goes on from a random cycle of the record, and its first block is dropped.
    cycle = _below(noise.bits(noise.fold_in(key, 0), ()), blocks.choices[0])
    origin = schedule.starts[cycle] + blocks.phase[0]
    start = _Past(linear.states[:, origin], origin - schedule.block)
    scores = loops.scan(advance, start, blocks)[1][1:]
    scores = jnp.moveaxis(scores, 1, 0).reshape(len(x), -1)[:, : schedule.length]
    return loops.vectorize(lambda a: a[0](a[1]), (fitted.channels.quantiles, scores))


def _candidates(
    bits: jax.Array, block: _Block, last_donor: jax.Array, gaps: jax.Array, schedule: Schedule
) -> jax.Array:
    """The first samples of random donors for a block."""
    bits = bits.reshape(schedule.candidates, _TRIES)
    on_time = schedule.starts[_below(bits, block.choices)] + block.phase
    shift = _below(bits // block.choices.astype(bits.dtype), 2 * schedule.reach + 1)
    shifted = on_time + schedule.stride * (shift - schedule.reach)
    inside = (shifted >= 0) & (shifted + schedule.block < len(gaps))
    tries = jnp.where(inside, shifted, on_time)
    # The last donor's own sequel would always match best, and the record would be copied.
    distance = jnp.abs(tries - last_donor - schedule.block)
    sequel = distance < max(schedule.width // 2, schedule.block)
    flaws = jnp.where(sequel, gaps[-1] + 1, gaps[tries + schedule.block] - gaps[tries])
    return jnp.take_along_axis(tries, flaws.argmin(1, keepdims=True), 1)[:, 0]


def _partner(
    candidates: jax.Array, state: jax.Array, forecast: jax.Array, states: jax.Array
) -> jax.Array:
    """The candidate that pairs with `state`, if all are sorted by their outlook and paired off.

    Picking the nearest would neglect the donors with extreme pasts. A pairing uses all alike.
    """
    outlooks = ((states[:, candidates] - state[:, None]) * forecast.mean(1)[:, None]).sum((0, 2))
    index = jnp.arange(len(candidates), dtype=jnp.int32)
    tied_ahead = (outlooks == outlooks[:, None]) & (index < index[:, None])
    rank = ((outlooks < outlooks[:, None]) | tied_ahead).sum(1, dtype=jnp.int32)
    own_rank = (outlooks < 0).sum(dtype=jnp.int32)
    return candidates[jnp.argmax(rank == own_rank // 2 * 2)]


def _anomalies(
    bits: jax.Array, donor: jax.Array, state: jax.Array, forecast: jax.Array, fitted: Channel
) -> jax.Array:
    """The anomalies of the donor's block, as they would have been after `state`."""
    linear = fitted.memory
    length = forecast.shape[1]
    borrowed = lax.dynamic_slice_in_dim(linear.anomalies, donor, length, 1)
    expected = (forecast * linear.states[:, donor, None]).sum(2)
    offset = (forecast * state[:, None]).sum(2) - expected

    # A flood is about as high whatever came before it, and leaves no trace of that. So a surprise
    # as large as the standard deviation of the anomalies halves the offset for good.
    surprise = lax.cummax(jnp.square(borrowed - expected), 1) / fitted.variance[:, None]
    offset /= 1 + jnp.square(surprise)
    whole_range = 2 * math.log(2 * linear.anomalies.shape[1])
    offset = jnp.clip(offset, -whole_range, whole_range)

    # The greatest of n samples stands for all that are rarer than 1 in n, so each use draws one.
    uniform = ((bits >> 9).astype(borrowed.dtype) + 0.5) * 2.0**-23
    looseness = lax.dynamic_slice_in_dim(fitted.looseness, donor, length, 1)
    return borrowed + offset - looseness * jnp.log(2 * uniform)


def _levelled(scores: jax.Array, donor: jax.Array, level_since: jax.Array) -> jax.Array:
    """`scores`, held level wherever the donor is, as a gauge is under ice."""
    since = lax.dynamic_slice_in_dim(level_since, donor, scores.shape[1], 1)
    return jnp.take_along_axis(scores, jnp.maximum(since - donor, 0), 1)


def _below(bits: jax.Array, count: jax.Array | int) -> jax.Array:
    """Random integers from 0 to `count` − 1."""
    return (bits % jnp.asarray(count).astype(bits.dtype)).astype(jnp.int32)
