"""A synthetic record, block by block.

Each block borrows the scores of a donor with a similar past. What the two pasts still differ by is
added as a linear forecast, so the block joins on without a step, and has values of its own.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.numerics import noise
from jsurr.methods.synthesis import donors, memory
from jsurr.methods.synthesis.donors import Block, History
from jsurr.methods.synthesis.model import Model
from jsurr.methods.synthesis.schedule import Schedule


class _Past(NamedTuple):
    state: jax.Array
    history: History


def record(key: jax.Array, x: jax.Array, *, schedule: Schedule, fitted: Model) -> jax.Array:
    """A synthetic record, shaped (channels, `schedule.length`)."""
    linear = fitted.channels.memory

    def advance(past: _Past, place: tuple[jax.Array, ...]) -> tuple[_Past, jax.Array]:
        number, phase, choices = place
        nearest_season = (2 * phase * schedule.seasons + schedule.width) // (2 * schedule.width)
        forecast = linear.forecasts[:, nearest_season % schedule.seasons]
        block = Block(phase, choices, past.state, forecast)
        bits, spare = donors.random_bits(noise.fold_in(key, number), schedule)
        history = donors.choose(bits, block, past.history, fitted, schedule)

        phases = (phase + jnp.arange(schedule.block, dtype=jnp.int32)) % schedule.width
        mean = linear.mean[:, phases]
        scores = mean + _anomalies(spare, history.last, block, fitted)
        scores = _levelled(scores, history.last, fitted.channels.level_since)
        state = memory.advanced(past.state, scores - mean, x.shape[1])
        return _Past(state, history), scores

    # The synthesis goes on from a random cycle of the record, and its first block is dropped.
    cycle = donors.below(noise.bits(noise.fold_in(key, 0), ()), schedule.choices[0])
    origin = schedule.starts[cycle] + schedule.phases[0]
    start = _Past(linear.states[:, origin], History.before(origin, schedule))
    numbers = jnp.arange(1, len(schedule.phases) + 1, dtype=jnp.int32)
    blocks = loops.scan(advance, start, (numbers, schedule.phases, schedule.choices))[1][1:]
    scores = jnp.moveaxis(blocks, 1, 0).reshape(len(x), -1)[:, : schedule.length]
    quantiles = fitted.channels.quantiles
    made = loops.vectorize(lambda a: a[0](a[1]), (quantiles, scores))
    return options.spoil(made, quantiles.size[:, None] > 1)


def _anomalies(bits: jax.Array, donor: jax.Array, block: Block, model: Model) -> jax.Array:
    """The anomalies of the donor, as they would have been after the synthetic past."""
    channels = model.channels
    length = block.forecast.shape[1]
    borrowed = lax.dynamic_slice_in_dim(channels.memory.anomalies, donor, length, 1)
    expected = (block.forecast * channels.memory.states[:, donor, None]).sum(2)

    # A flood is about as high whatever came before it, and leaves no trace of that. So a surprise
    # as large as the standard deviation of the anomalies halves the offset for good.
    surprise = lax.cummax(jnp.square(borrowed - expected), 1) / channels.variance[:, None]
    offset = donors.offset(donor, block, model) / (1 + jnp.square(surprise))
    whole_range = 2 * math.log(2 * channels.memory.anomalies.shape[1])
    offset = jnp.clip(offset, -whole_range, whole_range)

    # The greatest of n samples stands for all that are rarer than 1 in n, so each use draws one.
    rarity = -jnp.log(2 * donors.uniform(bits, borrowed.dtype))
    looseness = lax.dynamic_slice_in_dim(channels.looseness, donor, length, 1)
    return borrowed + offset + looseness * rarity


def _levelled(scores: jax.Array, donor: jax.Array, level_since: jax.Array) -> jax.Array:
    """`scores`, held level wherever the donor is, as a gauge is under ice."""
    since = lax.dynamic_slice_in_dim(level_since, donor, scores.shape[1], 1)
    return jnp.take_along_axis(scores, jnp.maximum(since - donor, 0), 1)
