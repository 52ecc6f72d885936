"""The steps that `spectrum_test` and `coherence_test` share, from the size guard to the result."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import lengths, morlet
from jsurr.inference.questions.spectral.maps import WaveletTestResult, judge_map
from jsurr.inference.questions.spectral.pyramid import Pyramid, Summary
from jsurr.inference.questions.spectral.results import FourierResult, trimmed
from jsurr.inference.questions.spectral.schedule import Schedule
from jsurr.inference.stages.plan import Plan
from jsurr.inference.stages.scores import Scores, judge

Curve = TypeVar("Curve", bound=FourierResult)

KINDS = ("fourier", "wavelet")
DEFAULT_VOICES = 6
SMALLER = "Lower n, or average neighbouring samples to shorten the record."
MORLET = "C. Torrence and G. P. Compo (1998), A practical guide to wavelet analysis"
PATCHES = "Maraun and others (2007), and Schulte (2016), for the areas of patches"

# The arrays of the data's own map, in floats for each of its points.
_FLOATS_PER_POINT = 40


def only_for(kind: str, wanted: str, **given: object) -> None:
    """Refuse options that belong to the other kind of test."""
    for name, value in given.items():
        if value is not None and kind != wanted:
            raise ValueError(f'{name} is an option of kind="{wanted}". Leave it out.')


def pyramid_for(length: int, voices: int | None, dtype: np.dtype) -> Pyramid:
    """The layout of a map, if memory holds it."""
    voices = DEFAULT_VOICES if voices is None else options.size("voices", voices, 2, 48)
    pyramid = Pyramid(lengths.bucket(length), voices)
    options.affordable(
        f"A wavelet map of {len(pyramid.rows)} periods and {length:,} times",
        _FLOATS_PER_POINT * dtype.itemsize * len(pyramid.rows) * pyramid.size,
        "Lower voices, average neighbouring samples, or test the record in parts.",
    )
    return pyramid


def kept_of_map(pyramid: Pyramid) -> int:
    """What is kept of a null map, in the values that a plan counts. Its cells are single bits."""
    return int(pyramid.edges[-1]) // 128 + len(pyramid.rows)


def on_curve(
    plan: Plan,
    schedule: Schedule,
    cycles_per_sample: np.ndarray,
    observed: Array,
    null: Array,
    kind: type[Curve],
    cautions: Callable[[], Iterable[str]],
    **fields: Array,
) -> Curve:
    """The result for bins 1, 2, … of `observed`, `null` and the further `fields`."""
    bins = slice(1, 1 + len(cycles_per_sample))
    period, coordinate = schedule.periods(cycles_per_sample)
    observed = trimmed(observed, bins)
    _require_some(observed)
    scores = Scores(observed, trimmed(null, slice(None), bins), coordinates=(coordinate,))
    own: dict[str, Any] = {name: trimmed(values, bins) for name, values in fields.items()}
    return plan.report(
        scores,
        judge(Scores(kind._scored(scores.observed), kind._scored(scores.null)), "greater"),
        kind,
        cautions=cautions,
        period=period,
        time_unit=schedule.unit,
        **own,
    )


def on_map(
    plan: Plan,
    schedule: Schedule,
    pyramid: Pyramid,
    observed: Array,
    own: Summary,
    null: Summary,
    cautions: Callable[[], Iterable[str]],
    *,
    thresholds: np.ndarray,
    continuum: Array | None = None,
    phase: Array | None = None,
) -> WaveletTestResult:
    """The result for the rows and times of the padded maps that exist."""
    length = plan.records[0].length
    rows = slice(morlet.row_count(length, pyramid.voices))
    period, coordinate = schedule.periods(1 / pyramid.periods[rows])
    observed = trimmed(observed, rows, slice(length))
    _require_some(observed)
    samples = trimmed(null.sample, slice(None), rows)
    return plan.report(
        Scores(observed, samples, coordinates=(coordinate, schedule.time)),
        judge_map(observed, own, null),
        WaveletTestResult,
        cautions=cautions,
        period=period,
        time_unit=schedule.unit,
        threshold=thresholds[rows],
        continuum=None if continuum is None else trimmed(continuum, rows),
        phase=None if phase is None else trimmed(phase, rows, slice(length)),
        _marked=trimmed(own.marked),
        _null_marked=null.marked,
        _pyramid=pyramid,
    )


def _require_some(observed: Array) -> None:
    if inputs.is_visible(observed) and np.isnan(observed).all():
        raise ValueError(
            "Nothing is left to test: a series is no more than a straight line and its seasons, or "
            "its samples lie too far apart among the gaps. Check the data."
        )
