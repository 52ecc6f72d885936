"""Times in NumPy, from whatever an index holds: dates of any library, text, or several levels."""

import datetime
import itertools
import numbers
import re
import sys
from typing import Any

import numpy as np

from jsurr._core.checks import options

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?)?)?")
_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|[+-]\d\d(:?\d\d)?)")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])")
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(\d{4})?(?!\d)")  # Alone, or as the start of 20001231.
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%b-%d"),
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_MONTHS = ("%Y-%m", "%Y/%m", "%m/%Y", "%YM%m", "%Y-%b", "%Y %b", "%b-%Y", "%b %Y", "%B %Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f")
_FORMATS = (*map("".join, itertools.product(_DAYS, _CLOCKS)), *_MONTHS)

# Levels that follow a year or a date: the length of their unit, and the number of the first.
_LEVELS: dict[str, tuple[np.timedelta64, int]] = {
    "quarter": (np.timedelta64(3, "M"), 1),
    "month": (np.timedelta64(1, "M"), 1),
    "day": (np.timedelta64(1, "D"), 1),
    "dayofyear": (np.timedelta64(1, "D"), 1),
    "hour": (np.timedelta64(1, "h"), 0),
    "minute": (np.timedelta64(1, "m"), 0),
    "second": (np.timedelta64(1, "s"), 0),
}


def as_times(t: Any) -> np.ndarray:
    """Dates of any kind as NumPy dates in UTC, or as durations if their calendar is a model's.

    A period counts by its start. What holds no dates comes back as a plain array.
    """
    options.listable("t", t)
    if _has_levels(t):
        return _from_levels(t)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(t, pandas.Series | pandas.Index):
        t = t.array
    if hasattr(t, "to_timestamp"):
        t = t.to_timestamp()
    if getattr(t, "tz", None) is not None:
        t = t.tz_convert(None)
    array = np.asarray(t)
    if array.dtype.kind not in "OUT" or array.ndim != 1 or not array.size:
        return array
    if _is_text(array):
        times = _from_text(array, local=False)
        return array if times is None else times
    dates = [d.start_time if hasattr(d, "start_time") else d for d in array]
    if all(hasattr(d, "timetuple") for d in dates):
        if hasattr(dates[0], "calendar"):
            return np.array([d - dates[0] for d in dates], "m8[us]")
        return _from_objects(dates, local=False)
    if all(hasattr(d, "total_seconds") for d in dates):
        return np.array(dates, "m8[us]")
    return array.astype(float) if all(isinstance(d, numbers.Real) for d in dates) else array


def is_dates(index: Any) -> bool:
    """Whether `index` holds dates or durations."""
    if index is None:
        return False
    return as_times(index if _has_levels(index) else index[:1]).dtype.kind in "mM"


def is_text(index: Any) -> bool:
    """Whether `index` holds text."""
    return not _has_levels(index) and _is_text(np.asarray(index[:1]))


def with_fields(index: Any) -> Any:
    """`index` as dates that know their month, hour and so on, by their own clock and calendar."""
    if _has_levels(index):
        level = _dated_level(index)
        times = _from_levels(index)
        if level is not None and np.array_equal(times, as_times(level)):
            return with_fields(level)
    elif is_text(index):
        parsed = _from_text(np.asarray(index), local=True)
        times = np.asarray(index) if parsed is None else parsed
    else:
        return index
    return times.astype("M8[us]").astype(object) if times.dtype.kind == "M" else index


def namesakes(index: Any) -> np.ndarray | None:
    """The real dates that are written like those of a model's calendar; None for other indexes.

    Records in any two calendars can be compared by these. 30 February runs over into March.
    """
    if _has_levels(index):
        level = _dated_level(index)
        return None if level is None else namesakes(level)
    if not hasattr(np.asarray(index[:1])[0], "calendar"):
        return None
    dates = np.asarray(index)
    months = np.array([12 * (d.year - 1970) + d.month - 1 for d in dates], "M8[M]")
    seconds = [(((d.day - 1) * 24 + d.hour) * 60 + d.minute) * 60 + d.second for d in dates]
    return months + np.array(seconds, "m8[s]")


def _from_objects(dates: list[Any], *, local: bool) -> np.ndarray:
    naive = [d.replace(tzinfo=None) if hasattr(d, "tzinfo") else d for d in dates]
    times = np.array(naive, "M8[us]")
    if local:
        return times
    offsets = [(d.utcoffset() if hasattr(d, "utcoffset") else None) or 0 for d in dates]
    return times - np.array(offsets, "m8[us]")


def _is_text(array: np.ndarray) -> bool:
    return array.ndim == 1 and array.size > 0 and isinstance(array[0], str)


def _from_text(array: np.ndarray, *, local: bool) -> np.ndarray | None:
    """The dates that all the text plainly spells, with NaT for blanks. Bare years are numbers."""
    entries = [entry.strip() if isinstance(entry, str) else "" for entry in array.tolist()]
    words = list(filter(None, entries))
    if not words:
        return None
    if len(words) == len(array) and all(len(w) == 4 and w.isdecimal() for w in words):
        return np.array(words).astype(int)
    try:
        dates = _parsed(words, local)
    except ValueError:
        return None
    times = np.full(len(array), "NaT", "M8[us]")
    times[list(map(bool, entries))] = dates
    return times


def _parsed(words: list[str], local: bool) -> np.ndarray:
    if all(map(_ISO.fullmatch, words)):
        return np.array(words, "M8[us]")
    if all(map(_ZONED.fullmatch, words)):
        return _from_objects(list(map(datetime.datetime.fromisoformat, words)), local=local)
    quarters = list(map(_QUARTER.fullmatch, words))
    if all(quarters):
        return np.array([f"{q[1]}-{3 * int(q[2]) - 2:02}" for q in quarters if q], "M8[us]")
    readings = []
    for form in _FORMATS if all(map(_YEAR.search, words)) else ():
        try:
            readings.append(np.array([datetime.datetime.strptime(w, form) for w in words], "M8"))
        except ValueError:
            continue
    if not readings:
        raise ValueError("These are no dates.")
    # Where either the day or the month could come first, the steadier steps decide.
    return min(readings, key=lambda dates: np.abs(np.diff(dates, 2)).sum())


def _has_levels(index: Any) -> bool:
    return hasattr(index, "levels") and hasattr(index, "get_level_values")


def _dated_level(index: Any) -> Any:
    """The innermost level that holds dates or durations, or None."""
    levels = map(index.get_level_values, reversed(range(index.nlevels)))
    return next(filter(is_dates, levels), None)


def _from_levels(index: Any) -> np.ndarray:
    """The times of a MultiIndex: the date that its levels spell, or else its level of time."""
    levels = [as_times(index.get_level_values(i)) for i in range(index.nlevels)]
    named = dict(zip(_level_names(index.names, levels), levels, strict=True))
    parts = [name for name in _LEVELS if name in named and named[name].dtype.kind in "iu"]
    dated = _dated_level(index)
    if dated is not None:
        times = as_times(dated)
        # Dates that tell the rows apart need no hours, and none needs a month.
        repeated = len(np.unique(times)) < len(times)
        parts = [name for name in parts if repeated and name in ("hour", "minute", "second")]
    elif "year" in named and named["year"].dtype.kind in "iu" and _spell_a_date(parts):
        times = (named["year"].astype(np.int64) - 1970).astype("M8[Y]")
    elif next(iter(named)) in ("year", "week", *_LEVELS):
        return np.asarray(index)  # One series, such as by year and week, whose steps are unknown.
    else:
        return levels[-1]
    for name in parts:
        unit, first = _LEVELS[name]
        times = times + (named[name].astype(np.int64) - first) * unit
    return times + np.timedelta64(0, "s")


def _spell_a_date(parts: list[str]) -> bool:
    """Whether these levels, after a year, leave out no unit and count none twice."""
    clock = ["hour", "minute", "second"]
    ways = (["quarter"], ["month", "day", *clock], ["dayofyear", *clock])
    return bool(parts) and any(parts == way[: len(parts)] for way in ways)


def _level_names(names: list[Any], levels: list[np.ndarray]) -> list[str]:
    """The names in lower case. `groupby([t.year, t.month])` leaves none, but plain values."""

    def spans(level: np.ndarray, low: int, high: int) -> bool:
        return (
            level.dtype.kind in "iu"
            and level.size > 0
            and low <= level.min() <= level.max() <= high
        )

    if len(set(names)) > 1 or len(levels) < 2 or not spans(levels[0], 1000, 2999):
        return [str(name).lower().replace("_", "") for name in names]
    guessed = ["year", *map(str, range(1, len(levels)))]
    if spans(levels[1], 1, 12) and levels[1].max() == 12:
        guessed[1] = "month"
        if len(levels) > 2 and spans(levels[2], 1, 31) and levels[2].max() >= 28:
            guessed[2] = "day"
    return guessed
