"""Continuing the time index of a container beyond its end, for a record that is longer."""

import sys
from typing import Any

import numpy as np

from jsurr._core.checks import labels
from jsurr._core.checks.labels import Labels
from jsurr._core.checks.layout import TimeAxis, resolve

_DAY = np.timedelta64(1, "D")
_MONTH = np.timedelta64(1, "M")
_UNEVEN = (
    "The times of the data follow no regular step, so they cannot be continued. Put missing rows "
    'back, as with asfreq("D") in pandas, or label the values yourself.'
)


def lengthened(
    found: Labels, own: tuple[int, ...], wanted: tuple[int, ...], axis: TimeAxis
) -> Any | None:
    """A container like the data's, of the shape `own`, that can hold a longer record.

    `wanted` is the shape of that record, or of an ensemble. If it is neither, the result is None.
    """
    if not own or len(wanted) - len(own) not in (0, 1):
        return None
    wanted = wanted[-len(own) :]
    differing = [a for a, n in enumerate(own) if wanted[a] != n]
    if len(differing) != 1:
        return None
    (time,) = differing
    if not 1 < own[time] < wanted[time] or not _may_be_time(time, own, found, axis):
        return None
    if found.library is None:
        return np.broadcast_to(0.0, wanted)
    return _stretched(found, time, wanted[time])


def _may_be_time(which: int, shape: tuple[int, ...], found: Labels, axis: TimeAxis) -> bool:
    if axis is not None:
        return (which,) == resolve(shape, found.axis(axis)).axes
    dated = [a for a in range(len(shape)) if labels.is_dates(found.index(a))]
    return which in (dated or [int(np.argmax(shape))])


def _stretched(found: Labels, axis: int, length: int) -> Any:
    """A container like the caller's, whose time `axis` goes on to `length`. Its values are junk."""
    x = found.container
    rows = np.zeros(length, np.intp)
    index = found.index(axis)
    if found.library == "xarray":
        name = found.names[axis]
        x = x.drop_vars([c for c in x.coords if name in x[c].dims]).isel({name: rows})
        return x if index is None else x.assign_coords({name: _continued(index, length)})
    if found.library == "polars":
        if index is None:
            return x[rows]
        return x[rows].with_columns(_polars_column(index, length))
    x = x.take(rows, axis=axis)
    if found.column is None:
        return x.set_axis(_continued(index, length), axis=axis)
    times = _continued(sys.modules["pandas"].Index(index), length)
    return x.reset_index(drop=True).assign(**{found.column: times})


def _continued(index: Any, length: int) -> Any:
    """A pandas index of `length` times, which begins with `index`."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.PeriodIndex):
        ordinals = _evenly(index.asi8, length)
        return pandas.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if hasattr(index[0], "calendar"):
        return type(index)(_model_dates(np.asarray(index), length), name=index.name)
    times = labels.as_times(index)
    if times.dtype.kind != "M":
        return pandas.Index(_evenly(times, length), name=index.name)
    zone = getattr(index, "tz", None)
    if zone is not None and np.diff(times).min() < np.timedelta64(23, "h"):
        universal = pandas.DatetimeIndex(_dates(times, length), tz="UTC", name=index.name)
        return universal.tz_convert(zone)
    local = times if zone is None else labels.as_times(index.tz_localize(None))
    dates = pandas.DatetimeIndex(_dates(local, length), name=index.name)
    return dates.tz_localize(zone, ambiguous=np.ones(length, bool), nonexistent="shift_forward")


def _polars_column(column: Any, length: int) -> Any:
    polars = sys.modules["polars"]
    times = labels.as_times(column)
    if times.dtype.kind != "M":
        return polars.Series(column.name, _evenly(times, length))
    zone = getattr(column.dtype, "time_zone", None)
    by_clock = zone is not None and np.ptp(np.diff(times)) > np.timedelta64(0, "s")
    if by_clock:
        times = labels.as_times(column.dt.replace_time_zone(None))
    dates = polars.Series(column.name, _dates(times, length).astype("M8[us]"))
    if zone is None:
        return dates.cast(polars.Date) if column.dtype == polars.Date else dates
    if by_clock:
        return dates.dt.replace_time_zone(zone, ambiguous="earliest")
    return dates.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def _evenly(times: np.ndarray, length: int) -> np.ndarray:
    """Numbers, durations or dates that go on in equal steps."""
    if times.dtype.kind not in "iufmM":
        raise ValueError(_UNEVEN)
    steps = np.diff(times)
    if times.dtype.kind == "f" and np.allclose(steps, steps.mean(), rtol=1e-2, atol=0):
        later = np.arange(1, length - len(times) + 1) * steps.mean(dtype=float)
        return np.concatenate([times, times[-1] + later])
    if (steps != steps[0]).any():
        raise ValueError(_UNEVEN)
    return times[0] + np.arange(length) * steps[0]


def _dates(times: np.ndarray, length: int) -> np.ndarray:
    """NumPy dates that go on by the first rule that gives all of `times`."""
    if times.dtype == "M8[ns]":  # Nanoseconds end in the year 2262.
        exact = [u for u in ("M8[s]", "M8[us]") if (times.astype(u) == times).all()]
        times = times.astype(exact[0]) if exact else times
    # Months come first: February aside, a few of them can pass for equal steps.
    for rule in (_by_months, _by_steps, _without_leap_days, _by_working_days):
        dates = rule(times, length)
        if (dates[: len(times)] == times).all():
            return dates.astype(np.result_type(times.dtype, "M8[s]"))
    raise ValueError(_UNEVEN)


def _by_steps(times: np.ndarray, length: int) -> np.ndarray:
    return times[0] + np.arange(length) * (times[1] - times[0])


def _by_months(times: np.ndarray, length: int) -> np.ndarray:
    """The same day of evenly spaced months, counted from their start or else from their end."""
    months = times.astype("M8[M]")
    later = _by_steps(months, length)
    if np.ptp(times - months) == np.timedelta64(0, "s"):
        return later + (times[0] - months[0])
    if np.ptp(times - (months + _MONTH)) == np.timedelta64(0, "s"):
        return later + _MONTH + (times[0] - (months[0] + _MONTH))
    starts = later.astype("M8[s]")  # Climate models date a month by its middle.
    return starts + ((later + _MONTH).astype("M8[s]") - starts) // 2


def _without_leap_days(times: np.ndarray, length: int) -> np.ndarray:
    dates = times[0] + np.arange(length + length // 1400 + 1500) * np.diff(times).min()
    months = dates.astype("M8[M]")
    leap = (months.astype(int) % 12 == 1) & (dates - months >= 28 * _DAY)
    return dates[~leap][:length]


def _by_working_days(times: np.ndarray, length: int) -> np.ndarray:
    first = times[0].astype("M8[D]")
    return np.busday_offset(first, np.arange(length), roll="forward") + (times[0] - first)


def _model_dates(dates: np.ndarray, length: int) -> list[Any]:
    """The dates of a climate model's calendar, in equal steps or in months."""
    first = dates[0]
    steps = np.diff(dates)
    if (steps == steps[0]).all():
        return [first + i * steps[0] for i in range(length)]
    months = _evenly(np.array([12 * date.year + date.month - 1 for date in dates]), length)
    # Later years repeat the days of the first. Only February's last can be missing from them.
    per_year = max(12 // int(months[1] - months[0]), 1)
    later = []
    for i in range(len(dates), length):
        year, month = divmod(int(months[i]), 12)
        model = dates[i % per_year % len(dates)]
        day = min(model.day, 28) if month == 1 else model.day
        later.append(model.replace(year=year, month=month + 1, day=day))
    return [*dates, *later]
