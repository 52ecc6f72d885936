"""The result of a trend test: a series with its line, or a map of slopes."""

from typing import TYPE_CHECKING

import numpy as np

from jsurr._core.checks import options
from jsurr.inference.questions.trend.result import Series, TrendTestResult
from jsurr.plot import _results
from jsurr.plot._drawing import DATA, MARK, SURROGATE, axes_or_new, cautioned
from jsurr.plot._results import Correction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 150  # A longer series is drawn as a line alone.


def trend(
    result: TrendTestResult,
    *,
    correction: Correction = "stepdown",
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """What `trend_test` found.

    One series is drawn with its line, and a band of all the lines through its mean whose slopes
    lie in the confidence interval. A table of series gives each slope with its interval, and a map
    its slopes in colour. On both, the significant ones are marked.

    Args:
        result: The result of `trend_test`.
        correction: How to allow for many series, as in `significance`.
        alpha: The level. The intervals have the confidence 1 − `alpha`.
        ax: The axes to draw on.

    >>> import jax, jsurr, matplotlib.pyplot as plt
    >>> result = jsurr.trend_test(jax.random.key(0), jsurr.datasets.sunspots())
    >>> ax = jsurr.plot.trend(result)
    >>> ax.get_xlabel(), plt.close(ax.figure)
    ('sample', None)
    """
    if not isinstance(result, TrendTestResult):
        raise TypeError(
            f"result must be what trend_test returned, not {type(result).__name__}. "
            "Call jsurr.plot.trend(jsurr.trend_test(key, x))."
        )
    result._require_one("plot.trend")
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    if result._series is not None:
        return _line(axes_or_new(ax), result, result._series, alpha)

    axes = [axis for axis in result._axes() if len(axis.values) > 1]
    if len(axes) > 2:
        raise ValueError(
            f"The slopes have shape {np.shape(result.slope)}, but a map has two axes. "
            "Test one layer at a time, or draw a slice of result.to_xarray()."
        )
    scales = [_results._scale(axis.name, axis.values) for axis in axes]
    marked = np.squeeze(_results._corrected(result, correction) <= alpha)
    rule = f"{_results._CORRECTIONS[correction]} ≤ {alpha:g}"
    slope = np.squeeze(result.slope)
    label = f"slope ({result._slope_unit})"
    ax = axes_or_new(ax)
    if slope.ndim == 2:
        _results._map(ax, slope, marked, scales, label)
        count = f"{marked.sum():,} of {np.isfinite(slope).sum():,}"
        ax.set_title(f"dots: {rule} ({count})", loc="right", fontsize="small")
        return ax

    at = scales[0].at
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.scatter(at, slope, 14, DATA, zorder=3)
    ax.scatter(at[marked], slope[marked], 24, MARK, zorder=4, label=rule)
    low, high = _bounds(result, alpha)
    ax.vlines(at, low, high, SURROGATE, alpha=0.6, label=_interval(result, alpha))
    _results._name_axis(ax.xaxis, scales[0])
    ax.set_ylabel(label)
    ax.legend(fontsize="small")
    return ax


def _line(ax: "Axes", result: TrendTestResult, series: Series, alpha: float) -> "Axes":
    values = np.asarray(series.values)
    offsets = np.asarray(series.offsets)
    at = offsets if series.shown is None else series.shown.values
    # A sample between two gaps has no line to show it.
    padded = np.isnan(np.pad(values, 1, constant_values=np.nan))
    dotted = (padded[:-2] & padded[2:]) | (len(values) <= _MOST_MARKERS)
    ax.plot(at, values, ".-", color=DATA, linewidth=0.7, markersize=3, markevery=list(dotted))

    level = float(series.level)
    slope = np.asarray(result.slope).item()
    pvalue = np.asarray(result.pvalue).item()
    label = f"{slope:.3g} {result._slope_unit}, p = {pvalue:.3g}{cautioned(result)}"
    ax.plot(at, level + slope * offsets, color=MARK, label=label, zorder=3)
    low, high = (level + bound * offsets for bound in _bounds(result, alpha))
    label = f"{_interval(result, alpha)} of the slope"
    ax.fill_between(at, low, high, color=MARK, alpha=0.25, linewidth=0, label=label, zorder=2.5)

    quantity = result._quantity or "value"
    ax.set_xlabel("time from the mean" if series.shown is None else series.shown.name)
    ax.set_ylabel(f"{quantity} ({result._value_unit})" if result._value_unit else quantity)
    ax.legend(fontsize="small")
    return ax


def _bounds(result: TrendTestResult, alpha: float) -> list[np.ndarray]:
    """The confidence interval, in which the slope itself stands for an infinite bound."""
    interval = result.confidence_interval(1 - alpha)
    return [np.squeeze(np.where(np.isinf(bound), result.slope, bound)) for bound in interval]


def _interval(result: TrendTestResult, alpha: float) -> str:
    part = {"two-sided": "interval", "greater": "lower bound", "less": "upper bound"}
    return f"{100 * (1 - alpha):g} % {part[result.alternative]}"
