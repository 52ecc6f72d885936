"""The season of each sample, from a period, from labels or from the dates of an index."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import dates, inputs, options

# Each name, and its label from a function that gives a field of the dates.
_CALENDAR: dict[str, Callable[[Callable[[str], np.ndarray]], np.ndarray]] = {
    "month": lambda field: field("month"),
    "season": lambda field: field("month") % 12 // 3,
    "quarter": lambda field: (field("month") - 1) // 3,
    # The leap day joins the day before it, and later days keep their dates.
    "dayofyear": lambda field: np.where((d := 32 * field("month") + field("day")) == 93, 92, d),
    "weekday": lambda field: field("weekday"),
    "hour": lambda field: field("hour"),
}
_SHORTEST_STAIR = 4  # In samples.


def codes(period: Any, labels: Any, n: int, index: Any) -> Any:
    """An int32 for each of `n` samples, equal within a season. `index` is that of the time axis."""
    if (period is None) == (labels is None):
        raise ValueError(
            "Say what the seasons are with either period= or labels=, such as period=12 for "
            'monthly values or labels="month" for data with a date index.'
        )
    if period is not None:
        return _phases(period, n)
    if isinstance(labels, str):
        labels = _from_dates(labels, index)
    elif (
        isinstance(labels, list | tuple) and {type(a) for a in labels} == {str} and len(labels) < 4
    ):
        parts = [_from_dates(name, index) for name in labels]
        labels = np.ravel_multi_index(parts, [part.max() + 1 for part in parts])
    options.listable("labels", labels)
    traced = options.is_traced(labels)
    array: Any = jnp.asarray(labels) if traced else np.asarray(labels)
    if array.shape != (n,):
        raise ValueError(
            f"labels has shape {array.shape}, but needs {(n,)}: one label for each time."
        )
    if traced:
        if array.dtype.kind not in "iub":
            raise TypeError(f"Traced labels must be integers, not {array.dtype}.")
        return array.astype(np.int32)
    return _numbered(array)


def steps(x: np.ndarray, season: np.ndarray) -> str | None:
    """A warning if surrogates that are steady within each season would jump between seasons.

    Time runs along the last axis of `x`.
    """
    ends = np.flatnonzero(season[1:] != season[:-1])
    if not 0 < len(ends) < len(season) / _SHORTEST_STAIR:
        return None
    turns, turn = np.unique(
        season[ends] + (season.max() + 1.0) * season[ends + 1], return_inverse=True
    )
    count = np.bincount(turn)
    rows = x.reshape(-1, len(season))
    for row in rows[:: 1 + len(rows) // 4]:
        seen = ~np.isnan(row)
        # Ranks keep a few floods from deciding. A gap has the rank of the last sample before it.
        ranks = np.searchsorted(np.sort(row), row).astype(float)
        ranks = ranks[np.maximum.accumulate(np.where(seen, np.arange(len(row)), seen.argmax()))]
        sizes = np.bincount(season, seen)
        means = np.bincount(season, ranks * seen) / np.where(sizes > 0, sizes, np.nan)
        # What the surrogates would do at each change of season, beyond what the data does.
        excess = means[season[ends + 1]] - means[season[ends]] - np.diff(ranks)[ends]
        usual = np.sqrt(np.square(np.diff(ranks)).mean()) or np.inf
        jumps = np.abs(np.bincount(turn, excess, len(turns))) / count / usual
        jumps = np.where(jumps > np.maximum(0.5, 3.5 / np.sqrt(count)), jumps, 0)
        if jumps.any():
            return (
                "x runs on smoothly through its seasons, but its surrogates are steady in each and "
                f"jump between them: at index {ends[np.argmax(turn == jumps.argmax())] + 1}, by "
                f"{jumps.max():.2g} times the usual step. Use seasons of one sample, such as "
                'labels="dayofyear" for daily values, if there are 20 cycles or more. Or subtract '
                "a smooth cycle, such as a few harmonics, draw surrogates of the rest with "
                "jsurr.iaaft, and add the cycle back."
            )
    return None


def _phases(period: Any, n: int) -> Any:
    period = options.real("period", period, 1)
    traced = options.is_traced(period)
    if not traced and n < 2 * period:
        raise ValueError(
            f"period={period:g} is over half the length of x, {n}, so some seasons have only one "
            "sample. The period counts samples; shorten it, or pass a longer record."
        )
    xp: Any = jnp if traced else np
    t, count = xp.arange(n, dtype=period.dtype if traced else float), xp.round(period)
    phases = xp.round(t % period * (count / period)) % count
    if traced:
        return options.spoil(phases.astype(np.int32), n >= 2 * period)
    return phases.astype(np.int32)


def _numbered(labels: np.ndarray) -> np.ndarray:
    try:
        missing = labels != labels
        _, numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
    except TypeError:
        raise TypeError("labels must all be numbers or all be text, with none missing.") from None
    if missing.any():
        raise ValueError(f"labels is missing at index {inputs.first_index(missing)}. Fill it in.")
    if 2 * (alone := int((counts == 1).sum())) > len(labels):
        raise ValueError(
            f"labels leaves {alone} of {len(labels)} samples alone in their season, where they "
            "cannot move. Use labels that recur, such as the month without the year."
        )
    return numbers.astype(np.int32)


def _from_dates(name: str, index: Any) -> np.ndarray:
    options.choice("labels", name, tuple(_CALENDAR))

    def read(date: Any, field: str) -> Any:
        # Each library has its own name for the day of the week.
        names = ("day_of_week", "weekday", "dayofwk") if field == "weekday" else (field,)
        value = getattr(date, next(name for name in names if hasattr(date, name)))
        return value() if callable(value) else value

    def field(which: str) -> np.ndarray:
        # A date's own fields are those of its own time zone and calendar.
        together = getattr(index, "dt", index)
        if hasattr(together, "month"):
            return np.asarray(read(together, which), float)
        return np.array([np.nan if date is None else read(date, which) for date in index], float)

    try:
        index = dates.with_fields(index)
        values = _CALENDAR[name](field)
    except Exception as error:  # Each library refuses a column of other things in its own way.
        raise ValueError(
            f"labels={name!r} needs dates with that field along the time axis of x. Pass a pandas "
            "or xarray object with a date index, or a table with its date column as axis=. Or "
            "pass one label for each time, such as labels=dates.month."
        ) from error
    if np.isnan(values).any():
        where = inputs.first_index(np.isnan(values))
        raise ValueError(f"The date at index {where} is missing. Fill it in or drop that row.")
    return values.astype(int)
