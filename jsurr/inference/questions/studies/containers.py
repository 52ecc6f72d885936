"""Taking groups and columns out of pandas, polars and xarray, none of which need be installed."""

import sys
from collections.abc import Mapping
from typing import Any

from jsurr._core.checks import inputs, labels
from jsurr._core.checks.layout import TimeAxis


def groups_of(grouped: Any, axis: TimeAxis) -> tuple[tuple[str, ...], list[tuple[Any, Any]]]:
    """What the records were grouped by, and each group without those columns."""
    if not hasattr(grouped, "__iter__"):
        raise TypeError(
            "The groups of a lazy table cannot be listed. Call collect(), then group_by."
        )
    groups = list(grouped)
    if library(grouped) == "polars":
        levels = grouped.agg().columns
        if not getattr(grouped, "maintain_order", True):
            # polars gives another order each time, and a record's key goes by its place.
            groups.sort(key=lambda group: [(part is None, part) for part in group[0]])
    elif library(grouped) == "pandas":
        keys = getattr(grouped, "keys", None)
        keys = getattr(grouped, "level", None) if keys is None else keys
        levels = [_key_name(key) for key in (keys if isinstance(keys, list) else [keys])]
    else:
        levels = ["name"]

    def trimmed(name: Any, group: Any) -> tuple[Any, Any]:
        if isinstance(name, tuple) and len(name) == 1:
            name = name[0]
        if is_table(group):
            group = group[[c for c in group.columns if c not in levels or c == axis]]
        return name, group

    if len(set(levels)) < len(levels):
        levels = [f"{level} {i}" for i, level in enumerate(levels)]
    return tuple(levels), [trimmed(*group) for group in groups]


def _key_name(key: Any) -> str:
    """The name of a column, a series or a `Grouper` by which pandas has grouped."""
    candidates = (key, getattr(key, "name", None), getattr(key, "key", None), "name")
    return next(name for name in candidates if isinstance(name, str))


def as_series(record: Any, axis: TimeAxis) -> Any:
    """A table indexed by its column `axis`, and a table of one column as a series."""
    if isinstance(record, tuple):
        return tuple(as_series(part, axis) for part in record)
    if not is_table(record):
        return record
    if labels.has_column(record, axis):
        record = indexed(record, axis)
    return column_at(record, 0) if len(record.columns) == 1 else record


def indexed(table: Any, column: Any) -> Any:
    """A table with `column` as its index. polars has no index, so its table becomes pandas'."""
    if library(table) == "pandas":
        return table.set_index(column)
    pd = _pandas(f"The records lose their times in {column!r}, since polars has no index.")
    if pd is None:
        return table.drop(column)
    index = pd.Index(table[column].to_numpy(), name=column)
    zone = getattr(table[column].dtype, "time_zone", None)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DataFrame({series.name: series.to_numpy() for series in table.drop(column)}, index)


def column_at(table: Any, position: int) -> Any:
    return table.iloc[:, position] if library(table) == "pandas" else table.to_series(position)


def is_array(x: Any) -> bool:
    """Whether `x` is one array, table, map or recording."""
    if isinstance(x, Mapping) or is_grouped(x):
        return False
    return any(hasattr(x, sign) for sign in ("shape", "collect_schema", "ch_names"))


def is_table(x: Any) -> bool:
    tables = (getattr(sys.modules.get(name), "DataFrame", ()) for name in ("pandas", "polars"))
    return isinstance(x, tuple(tables))


def is_grouped(x: Any) -> bool:
    return any(kind.__name__.endswith("GroupBy") for kind in type(x).__mro__)


def library(x: Any) -> str:
    """The library that defines the type of `x`, or a type that it extends."""
    homes = (kind.__module__.partition(".")[0] for kind in type(x).__mro__)
    return next((home for home in homes if home in ("pandas", "polars", "xarray")), "")


def timed(values: Any, times: Any) -> Any:
    """A series from a file or a recording under its `times`, which its own library cannot hold."""
    pandas = _pandas("The records lose their times, since a NumPy array has no index.")
    return values if pandas is None else pandas.Series(values, times)


def _pandas(loss: str) -> Any:
    try:
        import pandas
    except ImportError:
        inputs.warn(f"{loss} Install pandas to keep them.")
        return None
    return pandas
