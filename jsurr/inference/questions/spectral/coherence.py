"""Whether two series keep step at some period, throughout or for a time."""

from collections.abc import Iterator
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.pairs import read_pair
from jsurr._core.numerics import periodograms
from jsurr._core.numerics.lengths import Dft
from jsurr.inference.diagnostics import confounds
from jsurr.inference.questions.spectral import coupling, reports
from jsurr.inference.questions.spectral.maps import WaveletTestResult
from jsurr.inference.questions.spectral.pyramid import Pyramid
from jsurr.inference.questions.spectral.results import CoherenceTestResult
from jsurr.inference.questions.spectral.schedule import Schedule, padded
from jsurr.inference.questions.spectral.timeline import FEWEST_SAMPLES
from jsurr.inference.stages.plan import Plan, Wording

_CYCLE_REMEDY = (
    "Ignore this for a passing burst, whose patch in a wavelet map ends within the record. For a "
    "steady cycle that is not to count, pass its length in samples as period=; for the year in "
    'data with dates, labels="month" serves too.'
)


def coherence_test(
    key: jax.Array,
    a: ArrayLike,
    b: ArrayLike,
    *,
    t: ArrayLike | None = None,
    time_unit: str | None = None,
    axis: TimeAxis = None,
    kind: Literal["fourier", "wavelet"] = "fourier",
    period: float | None = None,
    labels: Any = None,
    segment: int | None = None,
    voices: int | None = None,
    n: int = 999,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> CoherenceTestResult | WaveletTestResult:
    """Test whether `a` and `b` keep a steady phase at some period, allowing for their spectra.

    The statistic is the squared coherence. As in `correlation_test`, the cosine coefficients of `a`
    get random signs, which keeps its spectrum whatever its shape. A straight line is first removed
    from each series. NaN or masked entries are gaps, and are bridged by straight lines, in the
    surrogates too.

    Args:
        key: A JAX PRNG key.
        a: One series of at least 32 evenly spaced samples.
        b: A series at the same times.
        t: Those times, as numbers or dates. By default an index, or else the sample's number.
        time_unit: What to call the unit of numeric times, such as "years".
        axis: For tables with one series each, the column or axis of their times.
        kind: "fourier" is Welch's estimate, for a coupling that lasts. "wavelet" maps coherence by
            period and time with Morlet's wavelet, averaged over a scale in time and an octave in
            period, to find one that comes and goes.
        period: The length in samples of a cycle that is not to count, such as 12 for monthly
            values. The mean of each season is removed, and the surrogates keep its variance.
        labels: In place of `period`: the season of each time, as for `seasonal`.
        segment: For "fourier": the samples in each of Welch's half-overlapping Hann segments, which
            is the longest period. Shorter ones find a weaker coupling, and place it less exactly.
            By default a power of two near 4√N, and at most about N / 4.
        voices: For "wavelet": the periods in each octave, by default 6.
        n: The number of surrogates.
        mesh: Devices to share the surrogates among.
        progress: Whether to show a progress bar. By default long work in a terminal gets one.

    Returns:
        A `CoherenceTestResult`, or for "wavelet" a `WaveletTestResult`. The `overall_pvalue` of
        either allows for all the places that were searched. Its `phase` is positive where `a` comes
        first in the order of the samples.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> result = jsurr.coherence_test(jax.random.key(0), x[2:], x[:-2])
    >>> at = abs(result.period - 11).argmin()
    >>> result.overall_pvalue, round(float(result.phase[at] * result.period[at] / 6.283))
    (0.001, 2)
    """
    options.choice("kind", kind, reports.KINDS)
    reports.only_for(kind, "fourier", segment=segment)
    reports.only_for(kind, "wavelet", voices=voices)
    first, second = read_pair(a, b, axis, min_length=FEWEST_SAMPLES, timed=True)
    if second.x.size > second.length:
        raise ValueError(
            f"b must be a single series, but has shape {second.x.shape}. Pass one series, or test "
            "each pair with jsurr.study."
        )
    schedule = Schedule.of(first, t, time_unit)
    schedule.require_regular("Coherence")
    season = schedule.seasons(first, period, labels)
    dtype = np.result_type(first.dtype, second.dtype)
    ours = padded(first, dtype, "a")
    theirs = padded(second, dtype, "b")
    _require_overlap(ours, theirs)
    if kind == "wavelet":
        pyramid = reports.pyramid_for(first.length, voices, dtype)
        elements = reports.kept_of_map(pyramid)
    else:
        segment = periodograms.checked_segment(segment, first.length)
        elements = segment // 2
    arguments = {"t": t, "time_unit": time_unit, "axis": axis, "kind": kind, "period": period}
    plan = Plan.of(
        coherence_test,
        key,
        (first, second),
        _wording(kind, seasonal=period is not None or labels is not None),
        n=n,
        elements=elements,
        smaller=reports.SMALLER,
        mesh=mesh,
        progress=progress,
        arguments=arguments | {"labels": labels, "segment": segment, "voices": voices},
    )
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        pair = coupling.prepare(ours, theirs, Dft.of(len(ours), first.length, dtype), season)
        if segment is None:
            return _patches(plan, schedule, pair, pyramid)
        return _peaks(plan, schedule, pair, segment)


def _peaks(
    plan: Plan, schedule: Schedule, pair: coupling.Pair, segment: int
) -> CoherenceTestResult:
    found, theirs = coupling.observe_curve(pair, segment)
    null = plan.simulate(
        coupling.draw_curve, pair.source, theirs, samples=len(pair.a), segment=segment
    )
    return reports.on_curve(
        plan,
        schedule,
        np.arange(1, (segment + 1) // 2) / segment,
        found.coherence,
        null,
        CoherenceTestResult,
        lambda: _shared_cycle(schedule, found),
        phase=found.phase,
    )


def _patches(
    plan: Plan, schedule: Schedule, pair: coupling.Pair, pyramid: Pyramid
) -> WaveletTestResult:
    found, own, model = coupling.observe_map(pair, pyramid.voices)
    null = plan.simulate(coupling.draw_map, model, samples=6 * pyramid.voices * pyramid.size)
    return reports.on_map(
        plan,
        schedule,
        pyramid,
        found.coherence,
        own,
        null,
        lambda: _shared_cycle(schedule, found),
        thresholds=coupling.thresholds(pyramid),
        phase=found.phase,
    )


def _require_overlap(a: Array, b: Array) -> None:
    if not (inputs.is_visible(a) and inputs.is_visible(b)):
        return
    shared = int((~np.isnan(a) & ~np.isnan(b)).sum())
    if shared < FEWEST_SAMPLES:
        raise ValueError(
            f"a and b both have values at only {shared} times, but coherence needs at least "
            f"{FEWEST_SAMPLES}. Check that the two records overlap."
        )


def _wording(kind: str, seasonal: bool) -> Wording:
    null = "the series are independent, apart from straight lines"
    null += " and a seasonal cycle" * seasonal
    if kind == "fourier":
        return Wording("coherence", null)
    return Wording("wavelet coherence", null, sources=(reports.MORLET, reports.PATCHES))


def _shared_cycle(schedule: Schedule, found: coupling.Observation) -> Iterator[str]:
    """The trends are gone, so a cycle is all that the series can be seen to share."""
    a, b = np.asarray(found.anomalies, float)[:, None, : len(schedule.elapsed)]
    remedy = _CYCLE_REMEDY
    if schedule.unit != "samples":
        remedy += f" One sample is {schedule.step:.3g} {schedule.unit}."
    return confounds.shared(a, b, remedy, "")
