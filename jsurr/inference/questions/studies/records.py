"""The records of a study, from any form of collection. Each keeps its own index and dates."""

import itertools
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import Any, NamedTuple

import jax
import numpy as np

from jsurr._core.checks import inputs, labels, options
from jsurr._core.checks.layout import TimeAxis, resolve

_LEAST_BYTES = 2000  # What a record's name, row and result take at the very least.
_FORMS = "a list or dict of series, a group-by, or an array or table with axis="


class Records(NamedTuple):
    """Named records. A record is cut out of its container only when it is needed."""

    names: tuple[Hashable, ...]
    get: Callable[[int], Any]
    levels: tuple[str, ...] = ("name",)  # What the names, or the parts of each, are called.


def read(records: Any, axis: TimeAxis) -> Records:
    """The records in anything that `study` accepts."""
    if isinstance(records, tuple) and any(_holds_records(part, axis) for part in records):
        return _zipped(records, axis)
    if _is_array(records):
        return _along(records, axis)
    if not isinstance(axis, str | None):
        raise ValueError(
            f"axis={axis!r} is for one array or table that holds all the records. For a list, a "
            "dict or a group-by leave it out, or let it name each table's column of times."
        )
    return _collected(records, axis)


def require_room(count: int, bytes_each: float = _LEAST_BYTES) -> None:
    """Refuse a study whose results would not fit into memory."""
    options.affordable(
        f"Keeping the results of {count:,} records",
        count * bytes_each,
        "Study the records in parts, or lower n. For the cells of a map, a test that takes the "
        "whole map needs far less.",
    )


def _collected(records: Any, axis: TimeAxis) -> Records:
    if _is_grouped(records):
        levels, named = _groups(records, axis)
    elif isinstance(records, Mapping):
        levels, named = ("name",), list(records.items())
    elif isinstance(records, Iterable) and not isinstance(records, str | bytes):
        require_room(len(records) if isinstance(records, Sized) else 0)
        levels, named = ("name",), list(enumerate(records))
    else:
        raise TypeError(f"records must be {_FORMS}, not {type(records).__name__}.")
    if not named:
        raise ValueError(f"records is empty. Pass {_FORMS}.")
    if all(np.isscalar(record) for _, record in named):
        raise ValueError(f"records holds single values and no series. Pass {_FORMS}.")
    names = tuple(_plain(name) for name, _ in named)
    return Records(names, lambda i: _as_series(named[i][1], axis), levels)


def _groups(grouped: Any, axis: TimeAxis) -> tuple[tuple[str, ...], list[tuple[Any, Any]]]:
    """What the records were grouped by, and each group without those columns."""
    groups = list(grouped)
    if _library(grouped) == "polars":
        levels = grouped.agg().columns
        if not getattr(grouped, "maintain_order", True):
            # polars gives another order each time, and a record's key goes by its place.
            groups.sort(key=lambda group: [(part is None, part) for part in group[0]])
    elif _library(grouped) == "pandas":
        keys = getattr(grouped, "keys", None)
        keys = getattr(grouped, "level", None) if keys is None else keys
        levels = [_key_name(key) for key in (keys if isinstance(keys, list) else [keys])]
    else:
        levels = ["name"]

    def trimmed(name: Any, group: Any) -> tuple[Any, Any]:
        if isinstance(name, tuple) and len(name) == 1:
            name = name[0]
        if _is_table(group):
            group = group[[c for c in group.columns if c not in levels or c == axis]]
        return name, group

    if len(set(levels)) < len(levels):
        levels = [f"{level} {i}" for i, level in enumerate(levels)]
    return tuple(levels), [trimmed(*group) for group in groups]


def _key_name(key: Any) -> str:
    """The name of a column, a series or a `Grouper` by which pandas has grouped."""
    candidates = (key, getattr(key, "name", None), getattr(key, "key", None), "name")
    return next(name for name in candidates if isinstance(name, str))


def _as_series(record: Any, axis: TimeAxis) -> Any:
    """A table indexed by its column `axis`, and a table of one column as a series."""
    if isinstance(record, tuple):
        return tuple(_as_series(part, axis) for part in record)
    if not _is_table(record):
        return record
    if axis is not None and axis in record.columns:
        record = _indexed(record, axis)
    return _column(record, 0) if len(record.columns) == 1 else record


def _along(x: Any, axis: TimeAxis) -> Records:
    """Every series along the time axis of an array, a table or a labelled map."""
    data, found = labels.read(x, axis)
    if not (_library(data) in ("pandas", "polars", "xarray") or isinstance(data, jax.Array)):
        data = np.asanyarray(data)
    shape = tuple(data.shape)
    if len(shape) < 2:
        raise ValueError(
            f"records has shape {shape}, which is one series at most. Call the test itself, or "
            f"pass {_FORMS}."
        )
    if axis is None:
        raise ValueError(
            f"records has shape {shape}, so axis= is required. Pass axis=0 if time runs down the "
            "rows, axis=-1 if it runs along them, or the name of the time axis or column."
        )
    (time,) = resolve(shape, found.axis(axis)).axes
    others = [a for a in range(len(shape)) if a != time]
    sizes = [shape[a] for a in others]
    if not math.prod(shape):
        raise ValueError(f"records is empty (shape {shape}). Pass {_FORMS}.")
    require_room(math.prod(sizes))
    names, levels = _names_along(found, shape, others)
    if _is_table(x):
        table = x if found.column is None else _indexed(x, found.column)
        table = table.transpose() if time == 1 else table
        return Records(names, lambda i: _column(table, i), levels)
    if _library(data) == "xarray":
        data = data.compute()  # Else a lazy array would be read anew for each record.

    def get(i: int) -> Any:
        place: list[Any] = [int(at) for at in np.unravel_index(i, sizes)]
        place.insert(time, slice(None))
        return data[tuple(place)]

    return Records(names, get, levels)


def _names_along(
    found: labels.Labels, shape: tuple[int, ...], axes: list[int]
) -> tuple[tuple[Hashable, ...], tuple[str, ...]]:
    """The name of each place along `axes`, and what the parts of a name are called."""
    entries = []
    levels = []
    for axis in axes:
        index = found.index(axis)
        entries.append(range(shape[axis]) if index is None else [_plain(one) for one in index])
        unnamed = "name" if len(axes) == 1 else f"axis {axis}"
        levels.append(str(found.names[axis] or unnamed) if found.names else unnamed)
    if len(axes) > 1:
        return tuple(itertools.product(*entries)), tuple(levels)
    parts = getattr(found.index(axes[0]), "names", ())
    if len(parts) > 1:  # A MultiIndex.
        levels = [str(part or f"level {i}") for i, part in enumerate(parts)]
    return tuple(entries[0]), tuple(levels)


def _zipped(parts: tuple[Any, ...], axis: TimeAxis) -> Records:
    """Tuples with a record of each collection, matched by name. A single series joins them all."""
    collections = {
        place: _along(part, axis) if _is_array(part) else _collected(part, axis)
        for place, part in enumerate(parts)
        if _holds_records(part, axis)
    }
    first = next(iter(collections.values()))
    orders = {place: _matched(first, other) for place, other in collections.items()}

    def get(i: int) -> tuple[Any, ...]:
        record = list(parts)
        for place, collection in collections.items():
            record[place] = collection.get(orders[place][i])
        return tuple(record)

    return Records(first.names, get, first.levels)


def _matched(first: Records, other: Records) -> list[int]:
    """Where each record of `first` lies in `other`."""
    if other.names == first.names:
        return list(range(len(first.names)))
    places = {name: i for i, name in enumerate(other.names)}
    unpaired = set(places).symmetric_difference(first.names)
    if unpaired or len(places) != len(first.names):
        name = min(map(repr, unpaired), default="a repeated name")
        raise ValueError(
            f"The collections in records are paired by name, but {name} has no single partner. "
            "Give them the same names, or pass a list of tuples such as [(a, b), (c, d)]."
        )
    return [places[name] for name in first.names]


def _holds_records(part: Any, axis: TimeAxis) -> bool:
    """Whether an entry of a tuple is a collection of records, and no record itself."""
    if _is_array(part):
        return axis is not None and len(np.shape(part)) > 1
    if isinstance(part, list):
        return any(isinstance(entry, Sized) and np.iterable(entry) for entry in part[:1])
    return isinstance(part, Mapping) or _is_grouped(part)


def _indexed(table: Any, column: Any) -> Any:
    """A table with `column` as its index. polars has no index, so its table becomes pandas'."""
    if _library(table) == "pandas":
        return table.set_index(column)
    try:
        import pandas as pd
    except ImportError:
        inputs.warn(
            f"The records lose their times in {column!r}, since a polars series has no index. "
            "Install pandas to keep them."
        )
        return table.drop(column)
    index = pd.Index(table[column].to_numpy(), name=column)
    zone = getattr(table[column].dtype, "time_zone", None)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DataFrame({series.name: series.to_numpy() for series in table.drop(column)}, index)


def _column(table: Any, position: int) -> Any:
    return table.iloc[:, position] if _library(table) == "pandas" else table.to_series(position)


def _plain(name: Any) -> Hashable:
    """A name with Python's numbers and strings in place of NumPy's."""
    if isinstance(name, tuple):
        return tuple(map(_plain, name))
    is_simple = isinstance(name, np.generic) and name.dtype.kind in "biufU"
    return name.item() if is_simple else name


def _is_array(x: Any) -> bool:
    return not isinstance(x, Mapping) and not _is_grouped(x) and hasattr(x, "shape")


def _is_table(x: Any) -> bool:
    tables = (getattr(sys.modules.get(name), "DataFrame", ()) for name in ("pandas", "polars"))
    return isinstance(x, tuple(tables))


def _is_grouped(x: Any) -> bool:
    return any(kind.__name__.endswith("GroupBy") for kind in type(x).__mro__)


def _library(x: Any) -> str:
    """The library that defines the type of `x`, or a type that it extends."""
    homes = (kind.__module__.partition(".")[0] for kind in type(x).__mro__)
    return next((home for home in homes if home in ("pandas", "polars", "xarray")), "")
