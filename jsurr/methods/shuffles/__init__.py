"""Surrogates that rearrange samples or stretches of samples."""

from jsurr.methods.shuffles.fronts import (
    block_shuffle,
    circular_shift,
    cycle_shuffle,
    shuffle,
    shuffle_dimensions,
    small_shuffle,
)

__all__ = [
    "block_shuffle",
    "circular_shift",
    "cycle_shuffle",
    "shuffle",
    "shuffle_dimensions",
    "small_shuffle",
]
