"""A result as a table, as plain values and as a paragraph. pandas and xarray are optional."""

import dataclasses
import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from jsurr.inference.stages import provenance
from jsurr.inference.stages.coordinates import Coordinate

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from jsurr.inference.stages.result import SurrogateTestResult


def library(name: str, method: str) -> ModuleType:
    """An optional library, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{method} needs {name}. Install it with pip install {name}, or use to_dict."
        ) from error


def frame(columns: dict[str, Any], coordinates: tuple[Coordinate, ...]) -> "pd.DataFrame":
    """A row for each element, indexed by its coordinates."""
    pandas = library("pandas", "to_frame")
    levels = [pandas.Index(one.values, name=one.name) for one in coordinates]
    index = None
    if levels:
        index = levels[0] if len(levels) == 1 else pandas.MultiIndex.from_product(levels)
    return pandas.DataFrame({name: np.ravel(column) for name, column in columns.items()}, index)


def dataset(
    columns: dict[str, Any], coordinates: tuple[Coordinate, ...], description: str
) -> "xr.Dataset":
    """A variable for each column, along the coordinates."""
    dimensions = [one.name for one in coordinates]
    return library("xarray", "to_xarray").Dataset(
        {name: (dimensions, np.asarray(column)) for name, column in columns.items()},
        {one.name: one.values for one in coordinates},
        {"description": description},
    )


def values(result: "SurrogateTestResult") -> dict[str, Any]:
    """The public fields but the null distribution, and what explains them."""
    names = [field.name for field in dataclasses.fields(result)]
    public = [name for name in names if name[0] != "_" and name != "null_distribution"]
    origin = result._provenance
    found = {
        "title": result._title,
        **{name: getattr(result, name) for name in public},
        **result._columns(),
        "overall_pvalue": result.overall_pvalue,
        "n": len(result.null_distribution),
        "coordinates": {one.name: one.values for one in result._axes()},
        "warnings": result.warnings,
        "provenance": {"missing": provenance.MISSING} if origin is None else origin,
    }
    return provenance.plain(found)


def paragraph(result: "SurrogateTestResult") -> str:
    """What was tested against what, how it came out, and what to cite."""
    subject = result._title.removeprefix("Test of ")
    tails = "two-sided" if result.alternative == "two-sided" else "one-sided"
    sentences = [f"We ran a {tails} test of {subject}, with {result._sample()}."]
    sentences += [
        line.replace("Null hypothesis:", "The null hypothesis was:") for line in result._setting
    ]
    sentences.append(result._outcome())
    sentences += [f"Caution: {warning}" for warning in result.warnings]
    if result._provenance is None:
        return " ".join([*sentences, provenance.MISSING])
    origin = result._provenance.to_dict()
    versions = origin["versions"]
    sentences.append(
        f"It was computed with {origin['test']} of jsurr {versions['jsurr']} "
        f"(JAX {versions['jax']}, {origin['precision']})."
    )
    if origin["references"]:
        sentences.append(f"References: {'. '.join(origin['references'])}.")
    return " ".join(sentences)
