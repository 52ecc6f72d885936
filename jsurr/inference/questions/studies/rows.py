"""What a study reads from the result of one test, be that ours or a user's."""

import math
from typing import Any

import numpy as np

from jsurr.inference.stages.pvalues import Resolution
from jsurr.inference.stages.result import SurrogateTestResult

# Columns of a single result that the score and the p-value of a row stand for.
_SUMMARISED = ("null_mean", "null_std", "significance", "pvalue", "familywise_pvalue")


def pvalue(result: Any) -> float:
    """One p-value for the whole record. It allows for the number of elements."""
    own = getattr(result, "overall_pvalue", None)
    if own is not None:
        return float(own)
    corrected = getattr(result, "familywise_pvalue", None)
    values = np.asarray(result.pvalue if corrected is None else corrected, np.float64)
    values = values[~np.isnan(values)]
    if not values.size:
        return math.nan
    if corrected is None and values.size > 1:
        return min(1.0, values.size * float(values.min()))  # Bonferroni's bound.
    return float(values.min())


def surrogates(result: Any) -> int:
    """How many surrogates a result rests on; 0 if it does not say."""
    shape = np.shape(getattr(result, "null_distribution", 0))
    return shape[0] if shape else 0


def resolution(result: Any, n: int) -> Resolution:
    """What sets the least p-value. A result that does not say counts as two-sided."""
    if isinstance(result, SurrogateTestResult):
        return result._resolution
    return Resolution.of(n, getattr(result, "alternative", "two-sided"))


def warnings(result: Any) -> tuple[str, ...]:
    """A result's own warnings. Ours audit their surrogates when first asked."""
    found = getattr(result, "warnings", None) or ()
    return (found,) if isinstance(found, str) else tuple(map(str, found))


def cells(result: Any) -> dict[str, Any]:
    """A result's part of its row. Of many elements, that with the least p-value is described."""
    found: dict[str, Any] = {"statistic": math.nan, "score": math.nan}
    statistic = getattr(result, "statistic", None)
    if statistic is not None and np.shape(statistic) == np.shape(result.pvalue):
        place = _strongest(result)
        found["statistic"] = float(np.asarray(statistic)[place])
        found["score"] = _score(result, place)
        if isinstance(result, SurrogateTestResult):
            found = found | _own_cells(result, place) | found
    verdict = getattr(result, "verdict", None)
    if verdict is not None:
        found["verdict"] = str(verdict)
    return found


def _strongest(result: Any) -> tuple[Any, ...]:
    pvalues = np.ravel(result.pvalue)
    corrected = np.ravel(getattr(result, "familywise_pvalue", pvalues))
    distance = np.ravel(getattr(result, "significance", pvalues))
    best = np.lexsort([-distance, pvalues, corrected])[0]
    return np.unravel_index(best, np.shape(result.pvalue))


def _score(result: Any, place: tuple[Any, ...]) -> float:
    """How many of its standard deviations the statistic lies above the null distribution's mean."""
    if surrogates(result) < 2:
        return math.nan
    null = np.asarray(result.null_distribution)
    if null.shape[1:] != np.shape(result.statistic):
        return math.nan
    null = null[:, *place].astype(np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((np.asarray(result.statistic)[place] - null.mean()) / null.std(ddof=1))


def _own_cells(result: SurrogateTestResult, place: tuple[Any, ...]) -> dict[str, Any]:
    """Where the element lies, such as its lag, and the test's own columns, such as a slope."""
    found = {}
    for axis, at in zip(result._axes(), place, strict=False):
        found["element" if axis.name == "name" else axis.name] = axis.values[at]
    for name, column in result._columns().items():
        if name not in _SUMMARISED and np.shape(column) == np.shape(result.pvalue):
            found[name] = np.asarray(column)[place]
    return found
