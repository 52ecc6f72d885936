"""Where the blocks of a synthetic record lie in the cycle, and where their donors may lie.

All of it follows from the lengths and the cycle, so it is worked out on the host.
"""

import math
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import jax
import numpy as np

from jsurr._core.checks.cycles import Cycle

# A donor may lie this share of the cycle before or after its place: three days in a year.
_REACH = 1 / 100
_MOST_SEASONS = 12
_MOST_PAIRS = 16
_LONGEST_RUN = 3

# NumPy on the host, and JAX once the schedule is an argument of a compiled function.
Integers: TypeAlias = Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """The layout of a record and of the blocks that make its synthesis.

    The first block lies before the synthesis begins, and is dropped.
    """

    starts: Integers  # The first sample of each cycle of the record.
    record_phases: Integers  # The place of each sample of the record in its cycle.
    phases: Integers  # The place of the first sample of each block in its cycle.
    choices: Integers  # For each block, the number of cycles in which its donor has room.
    length: int = field(metadata={"static": True})
    block: int = field(metadata={"static": True})
    width: int = field(metadata={"static": True})  # The samples in the shortest cycle.
    cycles: int = field(metadata={"static": True})  # The whole cycles of the record.
    stride: int = field(metadata={"static": True})
    reach: int = field(metadata={"static": True})  # In strides.
    seasons: int = field(metadata={"static": True})  # Each has a forecast of its own.
    candidates: int = field(metadata={"static": True})  # An odd number.
    longest_run: int = field(metadata={"static": True})  # The most blocks in a row from one donor.

    @classmethod
    def of(cls, cycle: Cycle, n: int, length: int) -> "Schedule":
        """The schedule for `length` samples from a record of `n`."""
        block = block_length(cycle, n)
        starts = cycle.starts(n)
        width = int(np.diff(starts).min())
        phases = cycle.phases(np.arange(0, length, block))
        phases = np.concatenate([[-block % width], phases])
        choices = np.searchsorted(starts, n - block - phases, side="right")
        # With few distinct donors, a close match would always pick the same ones.
        distinct = int(n / max(cycle.period, block))
        return cls(
            starts=starts.astype(np.int32),
            record_phases=cycle.phases(np.arange(n)).astype(np.int32),
            phases=phases.astype(np.int32),
            choices=choices.astype(np.int32),
            length=length,
            block=block,
            width=width,
            cycles=int(np.searchsorted(starts, n - width, side="right")),
            stride=cycle.stride,
            reach=int(_REACH * cycle.period / cycle.stride),
            seasons=min(width, _MOST_SEASONS),
            candidates=2 * min(max(distinct // 4, 1), _MOST_PAIRS) - 1,
            longest_run=min(width // (2 * block), _LONGEST_RUN) if width > 1 else _LONGEST_RUN,
        )


def block_length(cycle: Cycle, n: int) -> int:
    """The cube root of the record's length, but at most half a cycle.

    It shares no factor with the cycle, so that the joins fall on all dates alike.
    """
    block = round(n ** (1 / 3))
    if cycle.period > 1:
        block = min(block, max(int(cycle.period / 2), 1))
    recurring = int(cycle.period) if cycle.period % 1 == 0 else cycle.stride
    while math.gcd(block, recurring) > 1:
        block -= 1
    return block
