"""The labels of a statistic's elements: lags, frequencies, or the user's own channels and cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.record import Record


@dataclass(frozen=True, eq=False)
class Coordinate:
    """The name of one axis of a statistic, and a label for each place along it.

    It is a static part of a result, so it compares by value.
    """

    name: str
    values: np.ndarray

    def __hash__(self) -> int:
        return hash((self.name, len(self.values)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Coordinate) or other.name != self.name:
            return False
        return other is self or np.array_equal(other.values, self.values)

    def label(self, position: int) -> str:
        value = self.values[position]
        if isinstance(value, np.datetime64):
            return str(np.datetime_as_string(value, "auto"))
        return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def along(record: Record, axis: int) -> Coordinate:
    """One axis of the data: its labels if it has any, and else its positions."""
    name = record.labels.names[axis] if record.labels.names else None
    index = record.labels.index(axis)
    values = np.arange(record.x.shape[axis]) if index is None else np.asarray(index)
    if name is None:
        name = (
            "channel" if record.x.ndim == 2 and axis not in record.layout.axes else f"axis_{axis}"
        )
    return Coordinate(str(name), values)


def of_series(record: Record) -> tuple[Coordinate, ...]:
    """The axes of a statistic that has one value for each series of the data."""
    others = [a for a in range(record.x.ndim) if a not in record.layout.axes]
    return tuple(along(record, axis) for axis in others)


def of_lags(lag: Any) -> tuple[Coordinate, ...]:
    """The axis that a sequence of lags gives a statistic. Traced lags have only positions."""
    if not np.ndim(lag):
        return ()
    if options.is_traced(lag):
        return (Coordinate("lag_index", np.arange(len(lag))),)
    return (Coordinate("lag", np.asarray(lag)),)


def or_positions(
    coordinates: tuple[Coordinate, ...], shape: tuple[int, ...]
) -> tuple[Coordinate, ...]:
    """The `coordinates` if they are those of this `shape`, and else plain positions."""
    if tuple(len(one.values) for one in coordinates) == shape:
        return coordinates
    names = ["element"] if len(shape) == 1 else [f"axis_{a}" for a in range(len(shape))]
    return tuple(Coordinate(name, np.arange(n)) for name, n in zip(names, shape, strict=True))
