"""Whether a series has a spectral peak, or a patch of wavelet power, above its noise."""

from collections.abc import Iterator
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.record import Record
from jsurr._core.numerics.lengths import Dft
from jsurr._core.numerics.periodograms import Places
from jsurr.inference.diagnostics import continua
from jsurr.inference.questions.spectral import continuum, peaks, reports, scalogram
from jsurr.inference.questions.spectral.maps import WaveletTestResult
from jsurr.inference.questions.spectral.pyramid import Pyramid
from jsurr.inference.questions.spectral.results import SpectrumTestResult, trimmed
from jsurr.inference.questions.spectral.schedule import Schedule, padded
from jsurr.inference.questions.spectral.timeline import FEWEST_SAMPLES
from jsurr.inference.stages.plan import Plan, Wording

_NOISES = {
    "bending": "noise whose spectrum is a bending power law on a white floor",
    "ar1": "AR(1) noise",
}
_REFITTING = "S. Vaughan (2010), for refitting the continuum to each simulation"
_SEVERAL = "Pass one series, or test each with jsurr.study."


def spectrum_test(
    key: jax.Array,
    x: ArrayLike,
    *,
    t: ArrayLike | None = None,
    time_unit: str | None = None,
    axis: TimeAxis = None,
    kind: Literal["fourier", "wavelet"] = "fourier",
    noise: Literal["bending", "ar1"] = "bending",
    period: float | None = None,
    labels: Any = None,
    tapers: int | None = None,
    voices: int | None = None,
    n: int = 999,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> SpectrumTestResult | WaveletTestResult:
    """Test whether `x` oscillates at some period more than noise with a smooth spectrum would.

    The statistic is power over a continuum that is fitted to the periodogram. Longer records are
    simulated from the fit and cut, and each is fitted anew, so the p-values allow for the fitting.
    A straight line is first removed from the data and from every simulation. NaN or masked entries
    are gaps; at even times they are bridged by straight lines, in the simulations too.

    Args:
        key: A JAX PRNG key.
        x: One series of at least 32 samples.
        t: The time of each sample, as numbers or dates that strictly rise or strictly fall. By
            default the index of `x`, or else the sample's number. Uneven times get the periodogram
            of Lomb and Scargle, up to half the mean sampling rate.
        time_unit: What to call the unit of numeric times, such as "years".
        axis: For a table with one series, the column or axis of its times.
        kind: "fourier" looks for a lasting cycle. "wavelet" maps power by period and time with
            Morlet's wavelet, to find one that comes and goes, and needs even times. Its
            simulations keep the sizes of the data's shocks, so a spike is not an oscillation.
        noise: "bending" is a power law that levels off at long periods, on a white floor. "ar1" is
            the convention, and finds false peaks in noise of another shape; the result warns if
            the noise fits badly. At uneven times "ar1" gets a floor too, since they raise one.
        period: The length in samples of a cycle that is not to count, such as 12 for monthly
            values. The mean of each season is removed.
        labels: In place of `period`: the season of each time, as for `seasonal`.
        tapers: For "fourier". The default, 1, is Tukey's taper on a fifth of the record, and suits
            a sharp peak. More are sine tapers, which average that many neighbouring frequencies
            and suit a broad one. Choose before you look.
        voices: For "wavelet": the periods in each octave, by default 6.
        n: The number of simulations.
        mesh: Devices to share the simulations among.
        progress: Whether to show a progress bar. By default long work in a terminal gets one.

    Returns:
        A `SpectrumTestResult`, or for "wavelet" a `WaveletTestResult`. The `overall_pvalue` of
        either allows for all the places that were searched.

    >>> import jax, jsurr
    >>> result = jsurr.spectrum_test(jax.random.key(0), jsurr.datasets.sunspots())
    >>> round(float(result.period[result.statistic.argmax()])), result.overall_pvalue < 0.05
    (11, True)
    """
    options.choice("kind", kind, reports.KINDS)
    options.choice("noise", noise, tuple(_NOISES))
    reports.only_for(kind, "fourier", tapers=tapers)
    reports.only_for(kind, "wavelet", voices=voices)
    demands = {"gaps": True, "timed": True, "width": "float", "min_length": FEWEST_SAMPLES}
    record = Record.series(x, axis, several=_SEVERAL, **demands)
    schedule = Schedule.of(record, t, time_unit)
    season = schedule.seasons(record, period, labels)
    values = padded(record, record.dtype)
    if kind == "wavelet":
        schedule.require_regular('kind="wavelet"')
        pyramid = reports.pyramid_for(record.length, voices, record.dtype)
        elements = reports.kept_of_map(pyramid)
    else:
        tapers = 1 if tapers is None else options.size("tapers", tapers, 1, record.length // 8)
        elements = len(values) // 2
        options.affordable(f"Using {tapers:,} tapers", 400 * tapers * len(values), "Use fewer.")
    arguments = {"t": t, "time_unit": time_unit, "axis": axis, "kind": kind, "noise": noise}
    plan = Plan.of(
        spectrum_test,
        key,
        record,
        _wording(kind, noise, seasonal=period is not None or labels is not None),
        n=n,
        elements=elements,
        smaller=reports.SMALLER,
        mesh=mesh,
        progress=progress,
        arguments=arguments
        | {"period": period, "labels": labels, "tapers": tapers, "voices": voices},
    )
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        if tapers is None:
            return _patches(plan, schedule, values, season, noise, pyramid)
        return _peaks(plan, schedule, values, season, noise, tapers)


def _peaks(
    plan: Plan, schedule: Schedule, x: Array, season: Array, noise: str, tapers: int
) -> SpectrumTestResult:
    length = plan.records[0].length
    bending = noise == "bending"
    family = continuum.family(length, x.dtype, bending=bending, floor=bending or not schedule.even)
    sampling: Dft | Places
    if schedule.even:
        sampling = Dft.of(len(x), length, x.dtype)
    else:
        sampling = Places.of(schedule.elapsed, x.dtype)
    found, model = peaks.observe(x, np.int32(length), season, family, sampling, tapers)
    null = plan.simulate(peaks.draw, model, samples=tapers * len(x))
    density = 2 * schedule.step * _squared(found.unit)
    return reports.on_curve(
        plan,
        schedule,
        np.arange(1, continuum.tested_bins(length) + 1) / length,
        found.measured.ratio,
        null.ratio,
        SpectrumTestResult,
        lambda: _poor_fit(plan, found.measured, null.misfit, noise),
        power=density * trimmed(found.spectrum.power),
        continuum=density * trimmed(found.spectrum.expected),
    )


def _patches(
    plan: Plan, schedule: Schedule, x: Array, season: Array, noise: str, pyramid: Pyramid
) -> WaveletTestResult:
    length = plan.records[0].length
    bending = noise == "bending"
    family = continuum.family(length, x.dtype, bending=bending, floor=bending)
    dft = Dft.of(len(x), length, x.dtype)
    found, model = scalogram.observe(x, dft, season, family, pyramid.voices)
    null = plan.simulate(scalogram.draw, model, samples=4 * pyramid.voices * len(x))
    return reports.on_map(
        plan,
        schedule,
        pyramid,
        found.ratio,
        found.summary,
        null.summary,
        lambda: _poor_fit(plan, found.fourier, null.misfit, noise),
        thresholds=scalogram.thresholds(pyramid),
        continuum=_squared(found.unit) * trimmed(found.expected),
    )


def _squared(unit: jax.Array) -> Array:
    """In doubles where the unit can be seen, since the square of a float32 may overflow."""
    return unit**2 if options.is_traced(unit) else np.asarray(unit, np.float64) ** 2


def _wording(kind: str, noise: str, seasonal: bool) -> Wording:
    null = f"{_NOISES[noise]}, about a straight line" + " and a seasonal cycle" * seasonal
    if kind == "fourier":
        return Wording("spectral peaks", null, sources=(_REFITTING,))
    return Wording("wavelet power", null, sources=(reports.MORLET, reports.PATCHES, _REFITTING))


def _poor_fit(plan: Plan, own: peaks.Measured, null: Array, noise: str) -> Iterator[str]:
    ratio = np.asarray(own.ratio)[1 : 1 + continuum.tested_bins(plan.records[0].length)]
    return continua.poor_fit(ratio, np.asarray(own.misfit).item(), np.asarray(null), noise)
