"""Whether an index runs forward in even steps, and whether two records share their times."""

import numpy as np

from jsurr._core.checks import dates
from jsurr._core.checks.labels import Labels

# Steps within these multiples of the usual one count as even. That admits months, ten-day
# periods, days that change the clocks, and rounded time stamps.
EVEN = (0.75, 1.3)
# Stock exchanges close on about 4 % of weekdays.
_HOLIDAYS = 0.07
_DAY = np.timedelta64(1, "D")
_MISALIGNED = 0.1  # The share of the pairs that may be off.
_SEPARATE = "Test each record on its own, or give each a column, as unstack() and pivot() do."


def fault(labels: Labels, axis: int, name: str = "x", *, uneven: bool = False) -> str | None:
    """What is wrong with the index along `axis`, and its remedy. `uneven` allows any steps."""
    times = labels.times(axis)
    if times is None or len(times) < 2:
        return None
    index = labels.index(axis)
    title = labels.names[axis]
    subject = f"The index {title!r} of {name}" if title else f"The index of {name}"
    steps = np.diff(times if times.dtype.kind in "mM" else times.astype(float))
    steps = steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps

    def at(bad: np.ndarray) -> str:
        i = int(np.argmax(bad)) + 1
        return f"position {i} ({_label(labels, axis, i)})"

    if np.isnan(steps).any():
        return f"{subject} has a missing time near {at(np.isnan(steps))}. Fill it or drop that row."
    if (steps < 0).any():
        sort = _how_to_sort(index, name)
        if (steps <= 0).all():
            reverse = "so time is reversed and asymmetries change sign"
            return f"{subject} runs backwards, {reverse}. {sort}"
        if _starts_again(steps):
            return (
                f"{subject} starts again at {at(steps < 0)}, as when several records are stacked, "
                "yet all rows count as one series. Differences between the records then pass for "
                f"memory, or for a relation. {_SEPARATE}"
            )
        return f"{subject} is unsorted at {at(steps < 0)}, yet rows count in their order. {sort}"
    if uneven:
        return None
    if (steps == 0).any():
        return (
            f"{subject} repeats a time at {at(steps == 0)}, and each row counts as a step. "
            f"Drop or average the repeated rows. Are they of several records? {_SEPARATE}"
        )
    ratio = steps / np.median(steps)
    odd = (ratio < EVEN[0]) | (ratio > EVEN[1])
    if not odd.any() or (getattr(index, "freq", None) is not None and not _periods(index)):
        return None
    if times.dtype.kind == "M" and _is_calendar(times, odd):
        return None
    return (
        f"{subject} is uneven: the step to {at(odd)} is {ratio[odd][0]:.3g} times the usual one, "
        "yet all steps count as equal, which closes any gaps. Put missing rows back as NaN, as "
        "asfreq does in pandas; a method then needs jsurr.with_gaps. The methods jsurr.red_noise "
        "and jsurr.lomb_scargle read uneven times. "
        f"If the steps are as you mean them, pass {name}.to_numpy()."
    )


def misalignment(ours: Labels, our_axis: int, theirs: Labels, their_axis: int) -> str | None:
    """A warning if two records of one length, a and b, do not have the same times."""
    a = _comparable(ours, our_axis)
    b = _comparable(theirs, their_axis)
    if a is None or b is None or a.dtype.kind != b.dtype.kind or np.array_equal(a, b):
        return None
    if a.dtype.kind == "m":
        a = a / np.timedelta64(1, "s")
        b = b / np.timedelta64(1, "s")
    grid, rank = np.unique(a, return_inverse=True)
    if len(grid) < 2:
        return None
    # One record may stamp a month at its start, and the other at its middle or its end. So b is
    # off only where it reaches the time before or after that of a.
    steps = np.pad(np.diff(grid), 1, "edge")
    reach = np.where(b > a, steps[rank + 1], steps[rank])
    apart = np.abs(b - a) >= (reach if a.dtype.kind == "M" else 0.999 * reach)
    if apart.mean() <= _MISALIGNED:
        return None
    i = int(apart.argmax())
    return (
        f"a and b are paired by position, but their indexes differ: {_label(ours, our_axis, i)} "
        f"meets {_label(theirs, their_axis, i)}. Align them first, with "
        'a.align(b, join="inner", axis=0) in pandas, xarray.align(a, b) or a join in polars. Or '
        "pass plain arrays if that is what you mean."
    )


def _comparable(labels: Labels, axis: int) -> np.ndarray | None:
    """The times as real dates, durations or floats."""
    times = labels.times(axis)
    if times is None:
        return None
    if times.dtype.kind == "m":
        namesakes = dates.namesakes(labels.index(axis))
        if namesakes is None:
            return times + np.timedelta64(0, "s")
        times = namesakes
    return times.astype("M8[us]" if times.dtype.kind == "M" else float)


def _label(labels: Labels, axis: int, position: int) -> object:
    return np.asarray(labels.index(axis), object)[position]


def _how_to_sort(index: object, name: str) -> str:
    how = "as with sort_index() in pandas, sortby() in xarray or sort() in polars"
    if dates.is_text(index):
        return (
            f"Turn its text into dates, as pandas.to_datetime does, and sort {name} by it, {how}."
        )
    return f"Sort {name} by it, {how}."


def _starts_again(steps: np.ndarray) -> bool:
    """Whether the times rise in a few runs, of which the first two cover much the same span."""
    runs = np.split(np.r_[0, np.cumsum(steps)], np.flatnonzero(steps < 0)[:2] + 1)[:2]
    overlap = min(run[-1] for run in runs) - max(run[0] for run in runs)
    shorter = min(map(np.ptp, runs))
    return bool((steps < 0).mean() < 0.25 and min(map(len, runs)) > 2 and overlap > shorter / 2)


def _periods(index: object) -> bool:
    """A period index has a frequency even where rows are missing."""
    return hasattr(index, "to_timestamp")


def _is_calendar(times: np.ndarray, odd: np.ndarray) -> bool:
    """Whether the `odd` steps are just those of years without leap days, or of working days."""
    days = times.astype("M8[D]")
    if (np.diff(days) < _DAY).any():
        # Several samples a day, in the same hours of each day.
        counts = np.unique(days, return_counts=True)[1]
        overnight = np.diff(days) >= _DAY
        regular = len(counts) > 2 and np.ptp(counts[1:-1]) == 0 and (odd == overnight).all()
        return bool(regular and _working_days(np.unique(days)))
    skipped = days[:-1][odd] + _DAY
    leap = np.char.endswith(skipped.astype(str), "-02-29") & (skipped + _DAY == days[1:][odd])
    return bool(leap.all() or _working_days(days))


def _working_days(days: np.ndarray) -> bool:
    # Midnight in a zone east of Greenwich falls on the day before in UTC.
    for shifted in (days, days + _DAY):
        closed = np.busday_count(shifted[:-1], shifted[1:]) - 1
        if np.is_busday(shifted).all() and closed.max() <= 4:
            return closed.sum() <= _HOLIDAYS * len(days)
    return False
