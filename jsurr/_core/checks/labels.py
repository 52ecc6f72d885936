"""What a container of pandas, xarray, polars, MNE or netCDF4 knows beside its numbers.

None of those libraries is imported: whoever passes such a container has loaded its library.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jsurr._core.checks.dates import as_times as as_times
from jsurr._core.checks.dates import is_dates as is_dates

# How a file stored the data, and the range that it had. New values need not fit either.
_PACKING = {"dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
_RANGES = {"valid_range", "valid_min", "valid_max", "actual_range"}
_MNE_AXES = {
    "BaseRaw": ("channel", "time"),
    "Evoked": ("channel", "time"),
    "BaseEpochs": ("epoch", "channel", "time"),
}


@dataclass(frozen=True, eq=False)
class Labels:
    """The names of a container's axes, and the labels along each. Both are empty for an array."""

    container: Any = None
    names: tuple[Any, ...] = ()
    indexes: tuple[Any, ...] = ()  # None for an axis without labels.
    column: str | None = None  # The column of a table that serves as its index.
    _times: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def axis(self, axis: Any, option: str = "axis") -> Any:
        """`axis`, or a tuple of axes, with positions in place of names."""
        if isinstance(axis, tuple | list):
            return tuple(self.axis(one, option) for one in axis)
        if not isinstance(axis, str):
            return axis
        known = {name: i for i, name in enumerate(self.names) if name is not None}
        if axis in known:
            return known[axis]
        dated = [i for i, index in enumerate(self.indexes) if is_dates(index)]
        if self.container is not None and not _is(self.container, "xarray", "DataArray"):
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

    @property
    def library(self) -> str | None:
        """The library in whose container values can be wrapped, whatever subclass was passed."""
        origins = {kind.__module__.partition(".")[0] for kind in type(self.container).__mro__}
        return next(iter(origins & {"pandas", "polars", "xarray"}), None)

    def index(self, axis: int) -> Any:
        """The labels along `axis`, or None."""
        return self.indexes[axis] if self.indexes else None

    def times(self, axis: int) -> np.ndarray | None:
        """The index along `axis` as `as_times` gives it, if it holds dates or numbers."""
        index = self.index(axis)
        if index is None:
            return None
        if axis not in self._times:
            self._times[axis] = as_times(index)
        return self._times[axis] if self._times[axis].dtype.kind in "mMiuf" else None

    def wrap(self, values: np.ndarray) -> Any:
        """`values`, shaped like the data, in a container like the caller's."""
        x = self.container
        if _is(x, "xarray", "DataArray"):
            array = x.copy(deep=False, data=values)
            array.encoding = {k: v for k, v in x.encoding.items() if k not in _PACKING}
            array.attrs = {k: v for k, v in x.attrs.items() if k not in _RANGES}
            return array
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
    if isinstance(x, np.ndarray | jax.Array):
        return x, Labels()
    if type(x).__module__.startswith("dask") and hasattr(x, "compute"):
        x = x.compute()
    if _is(x, "polars", "LazyFrame"):
        x = x.collect()
    if _is(x, "xarray", "Dataset"):
        raise TypeError(
            f"A Dataset holds the variables {list(x.data_vars)}, but one array is needed. Pass one "
            f"of them, as in data[{next(iter(x.data_vars), 'name')!r}], or all as channels with "
            "data.to_dataarray()."
        )
    if _is(x, "netCDF4", "Variable"):
        indexes = tuple(map(_netcdf_index, x.get_dims()))
        return x[...], Labels(None, x.dimensions, indexes)
    if _is(x, "xarray", "Variable"):
        return x, Labels(None, x.dims, (None,) * x.ndim)
    for kind in type(x).__mro__:
        if kind.__name__ in _MNE_AXES and kind.__module__.startswith("mne."):
            names = _MNE_AXES[kind.__name__]
            return x.get_data(), Labels(None, names, (None, x.ch_names, x.times)[-len(names) :])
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
    if has_column(x, axis):
        rest = x.drop(columns=axis) if pandas else x.drop(axis)
        return rest, Labels(x, (axis, across), (x[axis], rest.columns), axis)
    index = x.index if pandas else None
    return x, Labels(x, (getattr(index, "name", None), across), (index, x.columns))


def has_column(x: Any, name: Any) -> bool:
    """Whether `x` is a table with a column of this name."""
    if _is(x, "polars", "LazyFrame"):
        return name in x.collect_schema().names()
    table = _is(x, "pandas", "DataFrame") or _is(x, "polars", "DataFrame")
    return table and isinstance(name, str) and name in x.columns and len(x[name].shape) == 1


def _netcdf_index(dimension: Any) -> np.ndarray | None:
    """The coordinate along a dimension, as dates if its units count from one."""
    coordinate = dimension.group().variables.get(dimension.name)
    if coordinate is None or coordinate.dimensions != (dimension.name,):
        return None
    values = np.asarray(coordinate[:])
    calendar = getattr(coordinate, "calendar", "standard")
    try:
        return sys.modules["netCDF4"].num2date(values, coordinate.units, calendar)
    except (AttributeError, OverflowError, TypeError, ValueError):
        return values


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
