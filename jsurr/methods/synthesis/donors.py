"""Choosing the donor of a block: the stretch of the record whose course of events it borrows.

A donor is named by its first sample. It lies in the block's season, and its past resembles the
synthetic past. In the long run all parts of the record give equally often.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.numerics import noise
from jsurr.methods.synthesis.model import Model
from jsurr.methods.synthesis.schedule import Schedule

# A candidate is one of this many random donors, and has the fewest gaps among them.
_TRIES = 4
# Each earlier use lowers the log-odds of a donor by this much. That hardly shows within the length
# of the record, but keeps a long synthesis from holding one great flood too often or too seldom.
_WEAR = 0.6
# In standard deviations of the anomalies: the difference of two outlooks that does not matter, and
# the root mean square offset at which a join is put off.
_INDIFFERENCE = 0.15
_MISFIT = 0.25


class Block(NamedTuple):
    """What is known of a block before it has a donor."""

    phase: jax.Array  # Of its first sample.
    choices: jax.Array  # The number of cycles in which a donor has room.
    state: jax.Array  # (channel, state): the synthetic past.
    forecast: jax.Array  # (channel, sample, state): that of its season.


class History(NamedTuple):
    """The donors so far."""

    last: jax.Array
    run: jax.Array  # The blocks in a row that have each followed on from the one before.
    uses: jax.Array  # How often each sample of the record has been borrowed.

    @classmethod
    def before(cls, origin: jax.Array, schedule: Schedule) -> "History":
        """The history of a synthesis that leaves the record at the sample `origin`."""
        unused = jnp.zeros(len(schedule.record_phases), np.float32)
        return cls(origin - schedule.block, jnp.int32(schedule.longest_run), unused)


def random_bits(key: jax.Array, schedule: Schedule) -> tuple[jax.Array, jax.Array]:
    """The bits that `choose` takes, and a spare word."""
    bits = noise.bits(key, (schedule.candidates + 1, _TRIES + 1))
    return bits, bits[0, 1]


def choose(
    bits: jax.Array, block: Block, history: History, model: Model, schedule: Schedule
) -> History:
    """The history with the donor of `block` as its last."""
    candidates = _candidates(bits[1:, 1:], block, history, model, schedule)
    partner = _partner(bits[:, 0], candidates, block, model)
    stays = _stays(partner, block, history, model, schedule)
    donor = jnp.where(stays, history.last + schedule.block, partner)
    used = lax.dynamic_slice_in_dim(history.uses, donor, schedule.block) + 1
    return History(
        last=donor,
        run=jnp.where(stays, history.run + 1, 1),
        uses=lax.dynamic_update_slice_in_dim(history.uses, used, donor, 0),
    )


def offset(donor: jax.Array, block: Block, model: Model) -> jax.Array:
    """By how much the forecast from the synthetic past exceeds that from the donor's."""
    difference = block.state - model.channels.memory.states[:, donor]
    return (block.forecast * difference[:, None]).sum(2)


def uniform(bits: jax.Array, dtype: np.dtype) -> jax.Array:
    """Random numbers strictly between 0 and 1."""
    return ((bits >> 9).astype(dtype) + 0.5) * 2.0**-23


def below(bits: jax.Array, count: jax.Array | int) -> jax.Array:
    """Random integers from 0 to `count` − 1."""
    return (bits % jnp.asarray(count).astype(bits.dtype)).astype(jnp.int32)


def _candidates(
    bits: jax.Array, block: Block, history: History, model: Model, schedule: Schedule
) -> jax.Array:
    """A random donor in the block's season for each row of `bits`."""
    on_time = schedule.starts[below(bits, block.choices)] + block.phase
    shift = below(bits // block.choices.astype(bits.dtype), 2 * schedule.reach + 1)
    shifted = on_time + schedule.stride * (shift - schedule.reach)
    tries = jnp.where(_has_room(shifted, schedule), shifted, on_time)

    # The last donor's own sequel would always match best, and the record would be copied.
    distance = jnp.abs(tries - history.last - schedule.block)
    sequel = distance < max(schedule.width // 2, schedule.block)
    flaws = jnp.where(sequel, model.gaps[-1] + 1, _missing(tries, model, schedule))

    probes = np.arange(1, 8, 2, dtype=np.int32) * schedule.block // 8
    wear = _WEAR * history.uses[tries[..., None] + probes].mean(2)
    gumbel = -jnp.log(-jnp.log(uniform(bits, wear.dtype)))
    merit = jnp.where(flaws == flaws.min(1, keepdims=True), gumbel - wear, -jnp.inf)
    return jnp.take_along_axis(tries, merit.argmax(1, keepdims=True), 1)[:, 0]


def _partner(bits: jax.Array, candidates: jax.Array, block: Block, model: Model) -> jax.Array:
    """The candidate that pairs with the synthetic past, if all are sorted by their outlook.

    The outlook is the mean forecast for the block. Picking the nearest would neglect the donors
    with extreme pasts, where pairing off neighbours uses all alike.
    """
    weights = block.forecast.mean(1) / jnp.sqrt(model.channels.variance)[:, None]
    differences = model.channels.memory.states[:, candidates] - block.state[:, None]
    blur = _INDIFFERENCE * (2 * uniform(bits, weights.dtype) - 1)
    outlooks = (differences * weights[:, None]).sum(2).mean(0) + blur[1:] - blur[0]
    rank = (outlooks < outlooks[:, None]).sum(1, dtype=jnp.int32)
    own_rank = (outlooks < 0).sum(dtype=jnp.int32)
    return candidates[jnp.abs(rank - own_rank // 2 * 2).argmin()]


def _stays(
    partner: jax.Array, block: Block, history: History, model: Model, schedule: Schedule
) -> jax.Array:
    """Whether the last donor goes on, because the join would be a bad one, as in mid-flood."""
    misfit = jnp.square(offset(partner, block, model)).mean(1) / model.channels.variance
    sequel = history.last + schedule.block
    has_room = _has_room(sequel, schedule)
    missing = _missing(jnp.stack([jnp.where(has_room, sequel, 0), partner]), model, schedule)
    allowed = has_room & (missing[0] <= missing[1]) & (history.run < schedule.longest_run)
    return allowed & (misfit.max() > _MISFIT**2)


def _has_room(donors: jax.Array, schedule: Schedule) -> jax.Array:
    return (donors >= 0) & (donors + schedule.block <= len(schedule.record_phases))


def _missing(donors: jax.Array, model: Model, schedule: Schedule) -> jax.Array:
    return model.gaps[donors + schedule.block] - model.gaps[donors]
