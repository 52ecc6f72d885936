"""What a pandas, xarray or polars container knows beside its numbers.

None of those libraries is imported: whoever passes such a container has loaded its library.
"""

import numbers
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from jsurr._core.checks import options


@dataclass(frozen=True, eq=False)
class Labels:
    """The names of a container's axes, and the labels along each. Both are empty for an array."""

    container: Any = None
    names: tuple[Any, ...] = ()
    indexes: tuple[Any, ...] = ()  # None for an axis without labels.
    column: str | None = None  # The column of a table that serves as its index.

    def axis(self, axis: Any, option: str = "axis") -> Any:
        """`axis`, or a tuple of axes, with positions in place of names."""
        if isinstance(axis, tuple | list):
            return tuple(self.axis(one, option) for one in axis)
        if not isinstance(axis, str):
            return axis
        known = {name: i for i, name in enumerate(self.names) if name is not None}
        dated = [i for i, index in enumerate(self.indexes) if is_dates(index)]
        if self.names and not _is(self.container, "xarray", "DataArray"):
            known = {"index": 0, "columns": 1, "time": dated[0] if dated else 0} | known
        elif len(dated) == 1:
            known = {"time": dated[0]} | known
        if axis not in known:
            names = f"Use one of {list(known)}, or" if known else "Its axes have no names, so pass"
            raise ValueError(f"{option}={axis!r} names no axis of x. {names} an integer.")
        return known[axis]

    def position(self, label: Any, axis: int, option: str = "channels") -> Any:
        """The position along `axis` that a label has. An integer is a position already."""
        if not isinstance(label, str):
            return label
        listed = [] if (index := self.index(axis)) is None else list(index)
        if listed.count(label) != 1:
            shown = ", ".join(map(repr, listed[:8])) + (", …" if len(listed) > 8 else "")
            known = f"Its labels there are {shown}" if listed else "It has no labels there"
            raise ValueError(
                f"{option}={label!r} must name exactly one entry along axis {axis} of x. {known}; "
                "an integer position always works."
            )
        return listed.index(label)

    def index(self, axis: int) -> Any:
        """The labels along `axis`, or None."""
        return self.indexes[axis] if self.indexes else None

    def times(self, axis: int) -> np.ndarray | None:
        """The index along `axis` as `as_times` gives it, if it holds dates or numbers."""
        times = None if (index := self.index(axis)) is None else as_times(index)
        return times if times is not None and times.dtype.kind in "mMiuf" else None

    def wrap(self, values: np.ndarray) -> Any:
        """`values`, shaped like the data, in a container like the caller's."""
        x = self.container
        if _is(x, "xarray", "DataArray"):
            return x.copy(deep=False, data=values)
        if _is(x, "pandas", "Series"):
            return sys.modules["pandas"].Series(values, x.index, name=x.name)
        if _is(x, "polars", "Series"):
            return sys.modules["polars"].Series(x.name, values)
        if _is(x, "pandas", "DataFrame"):
            table = sys.modules["pandas"].DataFrame(values, x.index, self.indexes[1])
            if self.column is not None:
                table.insert(x.columns.get_loc(self.column), self.column, x[self.column].array)
            return table
        if _is(x, "polars", "DataFrame"):
            columns = zip(self.indexes[1], values.T, strict=True)
            return x.with_columns(sys.modules["polars"].Series(*column) for column in columns)
        return values


def read(x: Any, axis: Any = None) -> tuple[Any, Labels]:
    """`x` and its labels. A column that `axis` names is taken out of a table, to be its index."""
    if _is(x, "xarray", "DataArray"):
        return x, Labels(x, x.dims, tuple(x.indexes.get(name) for name in x.dims))
    if _is(x, "pandas", "Series"):
        return x, Labels(x, (x.index.name,), (x.index,))
    if _is(x, "polars", "Series"):
        return x, Labels(x, (None,), (None,))
    pandas = _is(x, "pandas", "DataFrame")
    if not (pandas or _is(x, "polars", "DataFrame")):
        return x, Labels()
    across = x.columns.name if pandas else None
    if isinstance(axis, str) and axis in x.columns:
        rest = x.drop(columns=axis) if pandas else x.drop(axis)
        return rest, Labels(x, (axis, across), (x[axis], rest.columns), axis)
    index = x.index if pandas else None
    return x, Labels(x, (getattr(index, "name", None), across), (index, x.columns))


def has_column(x: Any, name: Any) -> bool:
    """Whether `x` is a table with a column of this name."""
    table = _is(x, "pandas", "DataFrame") or _is(x, "polars", "DataFrame")
    return table and isinstance(name, str) and name in x.columns


def as_times(t: Any) -> np.ndarray:
    """Dates of any kind as NumPy dates in UTC, or as durations if their calendar is a model's.

    A period counts by its start. What holds no dates comes back as a plain array.
    """
    options.listable("t", t)
    if _is(t, "pandas", "Series") or _is(t, "pandas", "Index"):
        t = t.array
    if hasattr(t, "to_timestamp"):
        t = t.to_timestamp()
    if getattr(t, "tz", None) is not None:
        t = t.tz_convert(None)
    array = np.asarray(t)
    if array.dtype != object or array.ndim != 1 or not array.size:
        return array
    dates = [d.start_time if hasattr(d, "start_time") else d for d in array]
    if all(hasattr(d, "timetuple") for d in dates):
        if hasattr(dates[0], "calendar"):
            return np.array([d - dates[0] for d in dates], "m8[us]")
        offsets = [(d.utcoffset() if hasattr(d, "utcoffset") else None) or 0 for d in dates]
        naive = [d.replace(tzinfo=None) if hasattr(d, "tzinfo") else d for d in dates]
        return np.array(naive, "M8[us]") - np.array(offsets, "m8[us]")
    if all(hasattr(d, "total_seconds") for d in dates):
        return np.array(dates, "m8[us]")
    return array.astype(float) if all(isinstance(d, numbers.Real) for d in dates) else array


def is_dates(index: Any) -> bool:
    """Whether `index` holds dates or durations."""
    return index is not None and as_times(index[:1]).dtype.kind in "mM"


def date_column(x: Any) -> str | None:
    """The name of a table's first column of dates or durations, which NumPy may turn to numbers."""
    columns: Any
    if _is(x, "pandas", "DataFrame"):
        columns = x.iloc[:1].select_dtypes(exclude=[np.floating, "int64"]).items()
    elif hasattr(x, "schema"):  # polars, Arrow, and the tables that imitate them.
        names = getattr(x, "column_names", None) or getattr(x, "columns", ())
        columns = ((name, x[name]) for name in names)
    else:
        return None
    for name, column in columns:
        clock = any(hasattr(entry, "microsecond") for entry in np.asarray(column[:1]))
        if clock or is_dates(column):
            return name
    return None


def _is(x: Any, library: str, kind: str) -> bool:
    return isinstance(x, getattr(sys.modules.get(library), kind, ()))
