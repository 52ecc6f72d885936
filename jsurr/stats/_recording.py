"""Reading an array of channels, and perhaps of trials, for the statistics of coupling."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from jsurr._core.checks import channels as roles
from jsurr._core.checks import options
from jsurr._core.checks.options import Count
from jsurr._core.checks.record import Record

Pair: TypeAlias = tuple[Count | str, Count | str]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recording:
    """Checked data with the roles of its axes, and the two chosen channels, or None for all."""

    values: Any
    pair: tuple[Any, Any] | None
    time: int = field(metadata={"static": True})
    across: int = field(metadata={"static": True})

    @classmethod
    def of(cls, x: Any, axis: Any, channel_axis: Any, channels: Any, **how: Any) -> "Recording":
        """`how` holds further options of `Record.of`."""
        record = Record.of(x, axis, guess=True, min_length=2, **how)
        x, found, (time,) = record.x, record.labels, record.layout.axes
        if axis is None and x.ndim > 1:
            raise ValueError(
                f"x has shape {x.shape}, so axis= must say which axis is time: "
                "axis=0 for (time, channel) or axis=-1 for (channel, time)."
            )
        across = roles.channel_axis(channel_axis, time, x.shape, found)
        pair = None
        if channels is not None:
            n = x.shape[across]
            first, second = (found.position(channel, across) for channel in two(channels))
            pair = tuple(options.count("channels", c, -n, n - 1) for c in (first, second))
        return cls(x, pair, time, across)

    def __len__(self) -> int:
        return self.values.shape[self.time]

    def chosen(self) -> jax.Array:
        """The chosen channels as (channel, trial, time). All other axes count as trials."""
        x = jnp.moveaxis(self.values, (self.across, self.time), (0, -1))
        x = x.reshape(len(x), -1, len(self))
        return x if self.pair is None else jnp.stack([jnp.take(x, c, 0) for c in self.pair])


def two(channels: Any) -> tuple[Any, Any]:
    """The two entries of the option `channels`."""
    try:
        first, second = [channels] if isinstance(channels, str) else channels
    except (TypeError, ValueError):
        raise TypeError(
            f"channels must be two indices or names, such as (0, 1), not {channels!r}."
        ) from None
    return first, second
