"""The map of a wavelet test, with its cone of influence, its patches and its phases."""

from typing import TYPE_CHECKING

import numpy as np

from jsurr._core.checks import options
from jsurr.inference.questions.spectral.maps import WaveletTestResult
from jsurr.plot._drawing import DATA, axes_or_new, cautioned
from jsurr.plot._spectra import label_periods, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 2000  # A longer map is averaged in time.
_ARROWS = (16, 28)  # At most so many along the period and along the time.
_RATIOS = (0.25, 16)


def wavelet(result: WaveletTestResult, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """A wavelet map of power over the continuum, or of coherence, with time to the right.

    The significant patches are outlined. The cone of influence and the gaps are hatched. In a map
    of coherence the patches hold arrows: right for in phase, left for opposed, up where `a` leads
    by a quarter of a period, and down where `b` does.

    Args:
        result: The result of `spectrum_test` or `coherence_test` with kind="wavelet".
        alpha: The level of the patches, corrected for the whole map.
        ax: The axes to draw on.
    """
    require(result, WaveletTestResult)
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    ax = axes_or_new(ax)
    from matplotlib import colors, dates

    clusters = result.clusters()
    significant = np.append(clusters.pvalue <= alpha, False)[clusters.labels]
    starts = np.arange(0, len(result.time), -(-len(result.time) // _MOST_COLUMNS))
    time = result.time[starts]
    period = np.asarray(result.period)
    shown = np.add.reduceat(np.asarray(result.statistic), starts, 1)
    shown /= np.diff(starts, append=len(result.time))

    if result.phase is None:
        norm = colors.LogNorm(*_RATIOS, clip=True)
        label = "power / continuum"
    else:
        norm = colors.Normalize(0, 1)  # type: ignore[assignment]
        label = "squared coherence"
    mesh = ax.pcolormesh(time, period, shown, norm=norm, cmap="YlOrRd", rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=label, format="{x:g}")
    if result.phase is None:
        bar.set_ticks([0.25, 1, 4, 16])
        bar.minorticks_off()

    # The hatching lies beneath the map, and shows wherever that is NaN.
    corners = ([0, 1, 1, 0], [0, 0, 1, 1])
    ax.fill(*corners, transform=ax.transAxes, fc="0.94", ec="0.7", hatch="xx", lw=0, zorder=0)
    outlined = np.logical_or.reduceat(significant, starts, 1)
    if outlined.any():
        ax.contour(time, period, outlined.astype(float), [0.5], colors=DATA, linewidths=1.3)
    if result.phase is not None:
        _arrows(ax, result, significant)

    ax.set_yscale("log")
    ax.set(xlim=(time[0], time[-1]), ylim=(period[-1], period[0]), xlabel=result._axes()[1].name)
    label_periods(ax.yaxis, result)
    if time.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    rule = f"outlined: patches with p ≤ {alpha:g} (least p = {result.overall_pvalue:.3g})"
    rule += cautioned(result)
    if result.phase is not None:
        rule += "\n→ in phase   ← opposed   ↑ the first leads by 90°   ↓ the second"
    ax.set_title(rule, loc="right", fontsize="small")
    return ax


def _arrows(ax: "Axes", result: WaveletTestResult, significant: np.ndarray) -> None:
    steps = [-(-size // most) for size, most in zip(significant.shape, _ARROWS, strict=True)]
    on_grid = np.zeros_like(significant)
    on_grid[steps[0] // 2 :: steps[0], steps[1] // 2 :: steps[1]] = True
    rows, columns = np.nonzero(significant & on_grid)
    if not len(rows):
        return
    phase = np.asarray(result.phase)[rows, columns]
    where = (result.time[columns], np.asarray(result.period)[rows])
    length = 1.2 * _ARROWS[1]
    ax.quiver(*where, np.cos(phase), np.sin(phase), pivot="middle", scale=length, width=0.004)
