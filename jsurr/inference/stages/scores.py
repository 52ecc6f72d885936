"""What a test has measured, and its one way to p-values."""

from dataclasses import dataclass

import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.diagnostics.evidence import Evidence
from jsurr.inference.stages import maps, pvalues
from jsurr.inference.stages.coordinates import Coordinate
from jsurr.inference.stages.pvalues import Alternative, Comparison

_MAP = 256  # From this many correlations on, comparing them takes longer than computing them.


@dataclass(frozen=True)
class Scores:
    """The statistic of the data, and its values under the null hypothesis.

    Attributes:
        observed: The statistic of the data. An element that is NaN takes no part.
        null: Its value on each surrogate, along a first axis.
        rounding: How far the rounding of the data can move it.
        eps: The precision that it was computed in, if that is coarser than its type's.
        names: For several statistics end to end, the name of each element.
        coordinates: For one statistic, the labels along each of its axes, or none at all.
        calibrated: Whether the null values are those of reference records.
        bounded: Whether the values lie within ±1, and are NaN only where the data's is.
        evidence: The first surrogates, from which the result can warn.
    """

    observed: Array
    null: Array
    rounding: Array | float = 0.0
    eps: float | None = None
    names: tuple[str, ...] | None = None
    coordinates: tuple[Coordinate, ...] = ()
    calibrated: bool = False
    bounded: bool = False
    evidence: Evidence | None = None


def judge(scores: Scores, alternative: Alternative) -> Comparison:
    """The p-values of the data's statistic, plain and family-wise, and its significance."""
    observed, null = scores.observed, scores.null
    if scores.bounded and np.size(observed) >= _MAP and not options.is_traced(null):
        return maps.compare_correlations(observed, null, float(scores.rounding), alternative)
    return pvalues.compare_values(observed, null, scores.rounding, alternative, scores.eps)
