"""A study as a table, as a labelled array and as plain values."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jsurr.inference.questions.studies import rows
from jsurr.inference.stages import export, provenance

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from jsurr.inference.questions.studies.result import StudyResult


def frame(study: "StudyResult") -> "pd.DataFrame":
    pandas = export.library("pandas", "to_frame")
    parts = _name_parts(study)
    if len(parts) > 1:
        index = pandas.MultiIndex.from_arrays(list(parts.values()), names=list(parts))
    else:
        index = pandas.Index(list(study.names), name=next(iter(parts)), tupleize_cols=False)
    return pandas.DataFrame(_joined_columns(study), index)


def dataset(study: "StudyResult") -> "xr.Dataset":
    xarray = export.library("xarray", "to_xarray")
    parts = _name_parts(study)
    grid = {level: list(dict.fromkeys(labels)) for level, labels in parts.items()}
    shape = [len(labels) for labels in grid.values()]
    places = list(zip(*parts.values(), strict=True))
    coordinates: dict[str, Any]
    if math.prod(shape) == len(study) and places == list(itertools.product(*grid.values())):
        dimensions = list(grid)
        coordinates = grid
    else:  # Such as subjects within groups.
        dimensions = ["record"]
        shape = [len(study)]
        coordinates = {level: ("record", labels) for level, labels in parts.items()}
    variables = {}
    for name, column in _joined_columns(study).items():
        # A dataset cannot have a variable and a coordinate of one name.
        label = f"{name}_of_test" if name in coordinates else name
        variables[label] = (dimensions, np.array(column).reshape(shape))
    return xarray.Dataset(variables, coordinates, {"description": study.describe()})


def values(study: "StudyResult") -> dict[str, Any]:
    table = {"name": study.names} | _columns(study)
    found = {
        "test": study._test,
        "correction": study.correction,
        "pooled_pvalue": study.pooled_pvalue,
        "records": [
            dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
        ],
        "warnings": study.warnings,
        "provenance": origin(study),
    }
    return provenance.plain(found)


def origin(study: "StudyResult") -> dict[str, Any]:
    """The provenance of the call, with what each record's own says of its data."""
    each = [getattr(result, "_provenance", None) for result in study.results]
    each = [one.to_dict() if isinstance(one, provenance.Provenance) else None for one in each]
    found = study._provenance.to_dict() | {"data": [one and one["data"] for one in each]}
    first = next(filter(None, each), None)
    if first is not None:
        found |= {part: first[part] for part in ("precision", "backend", "references")}
    return found


def _columns(study: "StudyResult") -> dict[str, Any]:
    cells = [rows.cells(result) for result in study.results]
    table: dict[str, Any] = {
        "length": np.asarray(study.length),
        "statistic": [row["statistic"] for row in cells],
        "score": [row["score"] for row in cells],
        "pvalue": np.asarray(study.pvalue),
        "adjusted_pvalue": study.adjusted(),
        "n": np.asarray(study.n),
    }
    examples = {name: value for row in cells for name, value in row.items() if name not in table}
    for name, example in examples.items():
        missing = "" if isinstance(example, str) else math.nan
        table[name] = [row.get(name, missing) for row in cells]
    return table | {"warnings": [study._warnings_of(i) for i in range(len(study))]}


def _joined_columns(study: "StudyResult") -> dict[str, Any]:
    """The columns with each record's warnings in one string, which a file can hold."""
    table = _columns(study)
    return table | {"warnings": [" ".join(found) for found in table["warnings"]]}


def _name_parts(study: "StudyResult") -> dict[str, list[Any]]:
    """The names by level. Tuples of one length are taken apart."""
    names: Any = study.names
    sizes = {len(name) if isinstance(name, tuple) else 0 for name in names}
    size = sizes.pop()
    if sizes or size < 2:
        return {study._levels[0]: list(names)}
    levels = study._levels if len(study._levels) == size else [f"level {i}" for i in range(size)]
    return {level: [name[i] for name in names] for i, level in enumerate(levels)}
