"""The Fourier results of `spectrum_test` and `coherence_test`, over the period."""

from typing import TYPE_CHECKING

import numpy as np

from jsurr._core.checks import options
from jsurr.inference.questions.spectral.maps import WaveletTestResult
from jsurr.inference.questions.spectral.results import (
    CoherenceTestResult,
    FourierResult,
    PeriodicResult,
    SpectrumTestResult,
)
from jsurr.plot._drawing import DATA, MARK, SURROGATE, axes_or_new, cautioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_DRAWN_BY = {
    SpectrumTestResult: ("periodogram", "spectrum_test(key, x)"),
    CoherenceTestResult: ("coherence", "coherence_test(key, a, b)"),
    WaveletTestResult: ("wavelet", 'spectrum_test(key, x, kind="wavelet")'),
}
_MOST_NAMED = 3


def periodogram(
    result: SpectrumTestResult, *, alpha: float = 0.05, ax: "Axes | None" = None
) -> "Axes":
    """The spectrum on logarithmic axes of period, with its continuum and two levels.

    Noise crosses the pointwise level at a share `alpha` of all periods, and so in nearly every
    record. It crosses the family-wise level anywhere in only that share of records.

    Args:
        result: The result of `spectrum_test`.
        alpha: The significance level.
        ax: The axes to draw on.
    """
    require(result, SpectrumTestResult)
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    ax = axes_or_new(ax)
    power = np.asarray(result.power)
    continuum = np.asarray(result.continuum)
    ax.plot(result.period, power, color=DATA, linewidth=0.8, label="data", zorder=3)
    ax.plot(result.period, continuum, color=SURROGATE, label="continuum")
    _levels(ax, result, alpha, continuum)
    for peak in _mark_peaks(ax, result, alpha, power)[:1]:
        period = float(result.period[peak])
        _name(ax, f"{period:.3g} {result.time_unit}", period, power[peak])
    ax.set(yscale="log", ylabel="power density")
    # A few empty bins must not squeeze the rest into a line.
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, continuum.min() / 100), 2 * top)
    return _finish(ax, result)


def coherence(
    result: CoherenceTestResult, *, alpha: float = 0.05, ax: "Axes | None" = None
) -> "Axes":
    """The squared coherence over the period, with its two levels and the lead at its peaks.

    Args:
        result: The result of `coherence_test`.
        alpha: The significance level.
        ax: The axes to draw on.
    """
    require(result, CoherenceTestResult)
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    ax = axes_or_new(ax)
    squared = np.asarray(result.statistic)
    ax.plot(result.period, squared, color=DATA, linewidth=1, label="data", zorder=3)
    _levels(ax, result, alpha, np.ones_like(squared))
    for peak in _mark_peaks(ax, result, alpha, squared)[:_MOST_NAMED]:
        lead = round(float(np.degrees(result.phase[peak])))
        text = f"{'a' if lead >= 0 else 'b'} leads {abs(lead)}°"
        _name(ax, text, float(result.period[peak]), squared[peak])
    ax.set(ylim=(0, 1.1), ylabel="squared coherence")
    return _finish(ax, result)


def require(result: object, kind: type[PeriodicResult]) -> None:
    """Refuse a result of another kind, and name the function that draws it."""
    name, call = _DRAWN_BY[kind]
    if isinstance(result, kind):
        return result._require_one(f"plot.{name}")
    other = [drawer for known, (drawer, _) in _DRAWN_BY.items() if isinstance(result, known)]
    remedy = f"Use jsurr.plot.{other[0]}." if other else f"Pass what jsurr.{call} returns."
    raise TypeError(f"plot.{name} draws a {kind.__name__}, not {type(result).__name__}. {remedy}")


def label_periods(axis: "Axis", result: PeriodicResult) -> None:
    """Plain numbers along a logarithmic axis of period."""
    from matplotlib import ticker

    wide = np.max(result.period) > 1000 * np.min(result.period)
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if wide else (1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.set_label_text(f"period ({result.time_unit})")


def _levels(ax: "Axes", result: FourierResult, alpha: float, unit: np.ndarray) -> None:
    pointwise = unit * result.critical_values(alpha)[1]
    familywise = unit * result.familywise_level(alpha)
    level = f"{100 * alpha:g} %"
    ax.plot(result.period, pointwise, "--", color=SURROGATE, lw=0.9, label=f"pointwise {level}")
    ax.plot(result.period, familywise, color=MARK, lw=0.9, label=f"family-wise {level}")


def _mark_peaks(ax: "Axes", result: FourierResult, alpha: float, height: np.ndarray) -> np.ndarray:
    """Put dots on the significant peaks, and return them from the strongest."""
    peaks = result._significant_peaks(alpha)
    ax.scatter(np.asarray(result.period)[peaks], height[peaks], 18, MARK, zorder=4)
    return peaks


def _name(ax: "Axes", text: str, period: float, height: float) -> None:
    ax.annotate(text, (period, height), (0, 5), textcoords="offset points", ha="center", size=8)


def _finish(ax: "Axes", result: FourierResult) -> "Axes":
    ax.set_xscale("log")
    ax.set_xlim(np.min(result.period), np.max(result.period))
    label_periods(ax.xaxis, result)
    verdict = f"corrected p = {result.overall_pvalue:.3g}{cautioned(result)}"
    ax.set_title(verdict, loc="right", fontsize="small")
    ax.legend(fontsize="small")
    return ax
