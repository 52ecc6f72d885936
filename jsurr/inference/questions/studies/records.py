"""The records of a study, from any form of collection. Each keeps its own index and dates."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import Any, NamedTuple

import jax
import numpy as np

from jsurr._core.checks import labels, options
from jsurr._core.checks.layout import TimeAxis, resolve
from jsurr.inference.questions.studies import containers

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
    if containers.is_array(records):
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
    if containers.is_grouped(records):
        levels, named = containers.groups_of(records, axis)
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
    return Records(names, lambda i: containers.as_series(named[i][1], axis), levels)


def _along(x: Any, axis: TimeAxis) -> Records:
    """Every series along the time axis of an array, a table or a labelled map."""
    data, found = labels.read(x, axis)
    if not containers.library(data) and not isinstance(data, jax.Array):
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
            "rows, axis=-1 if it runs along them, or the name of the time axis or column. If "
            'one column says whose row it is, pass table.groupby("subject")["value"] instead.'
        )
    (time,) = resolve(shape, found.axis(axis)).axes
    others = [a for a in range(len(shape)) if a != time]
    sizes = [shape[a] for a in others]
    if not math.prod(shape):
        raise ValueError(f"records is empty (shape {shape}). Pass {_FORMS}.")
    require_room(math.prod(sizes))
    names, levels = _names_along(found, shape, others)
    if containers.is_table(data):
        table = data if found.column is None else containers.indexed(found.container, found.column)
        table = table.transpose() if time == 1 else table
        return Records(names, lambda i: containers.column_at(table, i), levels)
    if containers.library(data) == "xarray":
        data = data.compute()  # Else a lazy array would be read anew for each record.

    def get(i: int) -> Any:
        place: list[Any] = [int(at) for at in np.unravel_index(i, sizes)]
        place.insert(time, slice(None))
        if found.container is None and found.index(time) is not None:
            return containers.timed(data[tuple(place)], found.index(time))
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
        place: _along(part, axis) if containers.is_array(part) else _collected(part, axis)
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
    if containers.is_array(part):
        return axis is not None and len(getattr(part, "shape", (0, 0))) > 1
    if isinstance(part, list):
        return any(isinstance(entry, Sized) and np.iterable(entry) for entry in part[:1])
    return isinstance(part, Mapping) or containers.is_grouped(part)


def _plain(name: Any) -> Hashable:
    """A name with Python's numbers and strings in place of NumPy's."""
    if isinstance(name, tuple):
        return tuple(map(_plain, name))
    is_simple = isinstance(name, np.generic) and name.dtype.kind in "biufU"
    return name.item() if is_simple else name
