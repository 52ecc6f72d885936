"""The cycle of a record in samples, from a period, from labels or from the dates of its index.

`seasons` names the season of each sample. A cycle also reaches beyond the record's end.
"""

from typing import Any, NamedTuple

import numpy as np

from jsurr._core.checks import inputs, options, seasons, spacing
from jsurr._core.checks.labels import Labels

LEAST_CYCLES = 4
_HOUR = 3600
_DAY = 24 * _HOUR
_GREGORIAN = 365.2425
_MODEL_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}


class Cycle(NamedTuple):
    """A cycle, and a shorter one inside it, such as the day in the year. Both count samples.

    A stationary record has a period of 1.
    """

    period: float = 1.0
    stride: int = 1

    def starts(self, n: int) -> np.ndarray:
        """The first sample of each cycle that begins within `n` samples, and of the next one."""
        exact = np.arange(int(n / self.period) + 3) * self.period
        starts = self.stride * np.round(exact / self.stride).astype(np.int64)
        return starts[: np.searchsorted(starts, n) + 1]

    def phases(self, t: np.ndarray) -> np.ndarray:
        """How many samples each of the times `t` lies after the start of its cycle."""
        starts = self.starts(t.max() + 1)
        return t - starts[np.searchsorted(starts, t, side="right") - 1]

    def count(self, n: int) -> int:
        """The whole cycles in `n` samples."""
        return int((n + self.stride) / self.period) if self.period > 1 else n


class _Calendar(NamedTuple):
    """The samples in a year, a week and a day. The last two are 0 if the steps vary."""

    year: float
    week: float
    day: float


def of(period: Any, labels: Any, n: int, found: Labels, axis: int) -> Cycle:
    """The cycle that `period` or `labels` names, or else the one that the dates suggest."""
    if period is not None and labels is not None:
        raise ValueError("period and labels both say what the cycle is. Pass only one.")
    if options.is_traced((period, labels)):
        raise TypeError(
            "period and labels fix shapes here, so they cannot be traced. "
            "Bind them with functools.partial."
        )
    if period is not None:
        return Cycle(options.real("period", period, 1))
    if labels is None:
        return _suggested(n, found, axis)
    codes = seasons.codes(None, labels, n, found.index(axis))
    if np.size(labels) == n:
        return _recurring(codes)
    return _named(np.atleast_1d(labels).tolist(), found, axis)


def _suggested(n: int, found: Labels, axis: int) -> Cycle:
    """The year, with the day inside it; else the day; else none."""
    calendar = _calendar(found, axis)
    if calendar is None or calendar.year < 1.5:
        return Cycle()
    yearly = Cycle(calendar.year, _whole(calendar.day))
    if yearly.count(n) >= LEAST_CYCLES:
        _require_even(found, axis)
        return yearly
    daily = calendar.day >= 2 and n >= LEAST_CYCLES * calendar.day
    if yearly.count(n) >= 1:
        inputs.warn(
            f"x covers {n / calendar.year:.1f} years, and its seasons need {LEAST_CYCLES}, so "
            "they are not kept. Pass a longer record, or "
            f"period={calendar.day if daily else 1:g} to say that you want none."
        )
    return Cycle(calendar.day) if daily else Cycle()


def _named(names: list[str], found: Labels, axis: int) -> Cycle:
    """The longest cycle that the names of calendar fields belong to."""
    calendar = _calendar(found, axis)
    _require_even(found, axis)
    if calendar is None:
        raise ValueError(f"labels={names[0]!r} needs dates that advance. Pass period= instead.")
    inner = {"weekday": calendar.week, "hour": calendar.day}
    periods = sorted({inner.get(name, calendar.year) for name in names})
    if periods[0] < 1.5:
        raise ValueError(
            f"labels={names!r} names a cycle that holds fewer than two samples of x, or a varying "
            "number. Pass its length in samples as period=."
        )
    shorter = [p for p in (calendar.day, *periods) if p < periods[-1]]
    return Cycle(periods[-1], _whole(max(shorter, default=1)))


def _recurring(codes: np.ndarray) -> Cycle:
    """The cycle of labels that recur in a fixed order."""
    onsets = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    if not len(onsets):
        return Cycle()
    # A label of each cycle marks it once, and the rare leap day does not mark every one.
    counts = np.bincount(codes[onsets])
    usual = np.sort(counts[counts > 0])[np.count_nonzero(counts) // 2]
    marks = onsets[codes[onsets] == np.argmax(counts == usual)]
    lengths = np.diff(marks)
    if not len(lengths) or np.ptp(lengths) > 1 + 0.05 * lengths.mean():
        raise ValueError(
            "labels do not recur at even intervals, so they cannot be continued beyond the "
            "record. Pass labels that follow a cycle, such as the month, or pass period=."
        )
    if set(lengths.tolist()) == {365, 366}:
        return Cycle(_GREGORIAN)
    return Cycle(float(lengths.mean()))


def _calendar(found: Labels, axis: int) -> _Calendar | None:
    """The calendar of the index, if it holds dates that advance."""
    times = found.times(axis)
    if times is None or times.dtype.kind not in "mM":
        return None
    model = getattr(np.asarray(found.index(axis)[:1], object)[0], "calendar", None)
    if times.dtype.kind == "m" and model is None:
        return None
    year = _MODEL_YEARS.get(model or "", _GREGORIAN) * _DAY
    steps = np.diff(times + np.timedelta64(0, "s")) / np.timedelta64(1, "s")
    step = float(np.median(np.abs(steps)))
    if not step > 0:
        return None
    # A change of the clocks makes a day an hour longer or shorter.
    slack = _HOUR if step >= _DAY else 0.01 * step
    if np.abs(steps - step).max() <= slack:
        return _Calendar(year / step, 7 * _DAY / step, _DAY / step)
    samples = float(year / np.abs(steps).mean())
    # Months, and days without the leap day, fill a year exactly.
    drift = abs(samples - round(samples)) * len(times) / samples
    return _Calendar(round(samples) if drift < 1.5 else samples, 0, 0)


def _require_even(found: Labels, axis: int) -> None:
    if spacing.fault(found, axis) is not None:
        raise ValueError(
            "The dates of x are not in even steps, so the seasons would drift. Sort them, and put "
            'missing rows back as NaN, as with x.sort_index().asfreq("D") for daily data in pandas.'
        )


def _whole(samples: float) -> int:
    """A cycle's length if it is a whole number of samples, and else 1."""
    return max(round(samples), 1) if abs(samples - round(samples)) < 1e-6 else 1
