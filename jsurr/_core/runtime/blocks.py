"""How many series share a block: enough for batched FFTs, and few enough for cache and memory.

A vmapped loop also waits for its slowest member, which favours narrow blocks.
"""

from typing import Any

import jax

from jsurr._core.runtime import devices, programs

_MEMORY = 2**28  # The bytes that the largest array of a block may take.


def batches_well(key: jax.Array) -> bool:
    """Under vmap, the other kinds of key give every member the bits of the first one's key."""
    return jax.random.key_impl(key) not in ("rbg", "unsafe_rbg")


def width(size: int, work: Any = None, device: jax.Device | None = None) -> int:
    """The width for series of `size` samples, on which the staged functions in `work` run.

    It is 1 or a multiple of 8, and does not depend on the number of series, because the last bits
    of a batched FFT can depend on the width and ranking magnifies them.
    """
    largest = max([16 * size, *(p.outline.footprint for p in programs.within(work))])
    on_cpu = 8 * min(4, max(1, 1024 // size)) if size <= 2**16 else 1
    wanted = on_cpu if devices.platform(device) == "cpu" else 64
    return min(wanted, _MEMORY // largest // 8 * 8) or 1
