"""Which axis of an array holds its channels, and which of them an option chooses."""

import itertools
from collections.abc import Iterable
from typing import Any

from jsurr._core.checks import options
from jsurr._core.checks.labels import Labels


def named_axis(name: str, axis: Any, shape: tuple[int, ...], found: Labels) -> int:
    """One axis, given by position or by name, counted from the front."""
    return options.size(name, found.axis(axis, name), -len(shape), len(shape) - 1) % len(shape)


def channel_axis(axis: Any, time: int, shape: tuple[int, ...], found: Labels) -> int:
    """The axis of channels. With two axes it is the one that is not `time`."""
    if len(shape) < 2:
        raise ValueError(
            f"x has shape {shape}, but needs a time axis and an axis with two or more channels. "
            "Stack two series with np.stack([a, b]) and pass axis=1."
        )
    if axis is None and len(shape) > 2:
        raise ValueError(
            f"x has shape {shape}, so channel_axis= must say which axis holds the channels. For "
            "(trial, channel, time) pass channel_axis=1, axis=2."
        )
    across = 1 - time if axis is None else named_axis("channel_axis", axis, shape, found)
    if across == time:
        raise ValueError(f"channel_axis={axis!r} is the time axis. Name two different axes.")
    return across


def chosen(channels: Any, axis: int, shape: tuple[int, ...], found: Labels) -> tuple[int, ...]:
    """The positions of one channel or several, each given by position or by name."""
    total = shape[axis]
    if total < 2:
        raise ValueError(
            f"x has shape {shape}, which holds one channel along axis {axis}, but needs two or "
            "more channels. Stack the series, and check which axis is which."
        )
    single = isinstance(channels, str) or getattr(channels, "ndim", 1) == 0
    several = isinstance(channels, Iterable) and not single
    # One more than there are is enough to be refused, however long a range goes on.
    listed = list(itertools.islice(channels, total + 1)) if several else [channels]
    places = (found.position(channel, axis) for channel in listed)
    result = tuple(options.size("channels", place, -total, total - 1) % total for place in places)
    if not result or len(set(result)) < len(result):
        raise ValueError(f"channels={channels} must name one or more channels, each of them once.")
    return result
