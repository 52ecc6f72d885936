"""The times of a record, and the unit of time that its slope is given in."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from jsurr._core.checks import clock, labels, options
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record
from jsurr.inference.stages.coordinates import Coordinate

Per: TypeAlias = Literal["century", "decade", "year", "day", "hour", "minute", "second"]

_DAY = 86400
_SECONDS = {"day": _DAY, "hour": 3600, "minute": 60, "second": 1}
_YEARS = {"century": 100, "decade": 10, "year": 1}
# The days in a year of a climate model's calendar.
_MODEL_YEARS = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
# Dates that span this many seconds get a slope in this unit.
_SUITED = ((330 * _DAY, "year"), (2 * _DAY, "day"), (7200, "hour"), (120, "minute"), (0, "second"))
_UNEVEN = 1.5  # A step this many times the usual one has skipped a sample.


@dataclass(frozen=True)
class Times:
    """When each sample was taken.

    Attributes:
        position: From −½ at the first sample to ½ at the last, in the working precision.
        span: The last time less the first, in `unit`. It is negative if the times fall.
        unit: What follows "per".
        shown: The times for the axis of a figure, unless they are traced.
    """

    position: Array
    span: Array | float
    unit: str
    shown: Coordinate | None

    @classmethod
    def of(cls, record: Record, t: Any, per: Per | None) -> "Times":
        """From `t`, else from the index of the record, else in samples."""
        times = record.times(t)
        if t is None:
            t = clock.index_of_times(record.labels, record.layout.axes[0])
        if options.is_traced(times):
            _require_dates(per)
            elapsed = (times - times[0]).astype(record.dtype)
            position = elapsed / elapsed[-1] - 0.5
            ordered = (position[1:] > position[:-1]).all()
            return cls(options.spoil(position, ordered), elapsed[-1], "unit of t", None)

        elapsed = clock.elapsed(np.asarray(times))
        position = (elapsed / elapsed[-1] - 0.5).astype(record.dtype)
        axis = clock.Clock.of(None, record.length, t, None, None)
        shown = Coordinate(axis.label, axis.shown)
        if t is not None and labels.as_times(t).dtype.kind in "mM":
            suited = next(name for least, name in _SUITED if abs(elapsed[-1]) >= least)
            unit = per or suited
            return cls(position, elapsed[-1] / _seconds_in(unit, t), unit, shown)
        _require_dates(per)
        return cls(position, elapsed[-1], _unit_of_numbers(t), shown)

    @property
    def skips(self) -> bool:
        """Whether some step can be seen to be far longer than the usual one."""
        if options.is_traced(self.position):
            return False
        steps = np.diff(self.position)
        return bool(steps.max() > _UNEVEN * np.median(steps))


def _seconds_in(unit: str, dates: Any) -> float:
    options.choice("per", unit, (*_YEARS, *_SECONDS))
    if unit in _SECONDS:
        return _SECONDS[unit]
    calendar = getattr(np.asarray(dates)[0], "calendar", "standard")
    return _YEARS[unit] * _MODEL_YEARS.get(calendar, 365.25) * _DAY


def _unit_of_numbers(t: Any) -> str:
    if t is None:
        return "sample"
    name = getattr(t, "name", None) or "t"
    if str(name).lower() in (*_YEARS, *_SECONDS):
        return str(name).lower()
    return f"unit of {name}"


def _require_dates(per: Per | None) -> None:
    if per is not None:
        raise ValueError(
            f"per={per!r} needs dates or durations, as the index of x or as t. With numbers for "
            "times the slope is per their own unit, so rescale t and leave per out."
        )
