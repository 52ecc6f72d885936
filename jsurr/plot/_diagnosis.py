"""The evidence against each explanation that `diagnose` has tested."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jsurr.inference.questions.nonlinear import verdicts
from jsurr.inference.questions.nonlinear.diagnosis import EXPLANATIONS, Diagnosis
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.plot._drawing import DATA, MARK, SURROGATE, cautioned, exactly, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def diagnosis(result: Diagnosis, *, axes: "Sequence[Axes] | None" = None) -> list["Axes"]:
    """A panel for each explanation, with the data's score in each of its statistics.

    A bar holds 95 % of the scores that the explanation gives. A score beyond the dashed line
    rejects it at 5 %, with allowance for all statistics of the panel.

    A *shock* is what an autoregression fails to foretell. The rows on sizes ask whether large
    shocks follow large ones. Those on curves, cubics and products ask whether such terms of the
    last values, shocks or linear forecasts improve the forecast of the next value.

    Args:
        result: What `jsurr.diagnose` returned.
        axes: Four axes to draw on.

    >>> import jax, jsurr, matplotlib.pyplot as plt
    >>> axes = jsurr.plot.diagnosis(jsurr.diagnose(jax.random.key(0), jsurr.datasets.sunspots()))
    >>> len(axes), plt.close(axes[0].figure)
    (4, None)
    """
    if not isinstance(result, Diagnosis):
        raise TypeError(
            f"result must be what jsurr.diagnose returned, not {type(result).__name__}. For "
            "another test use jsurr.plot.null_distribution."
        )
    result._require_one("plot.diagnosis")
    if axes is None:
        figure, grid = pyplot().subplots(2, 2, figsize=(11, 6.5), layout="constrained")
        figure.suptitle(f"Verdict: {result.verdict}{cautioned(result)}")
        axes = list(grid.flat)
    panels = exactly(axes, len(EXPLANATIONS))
    for ax, (name, part) in zip(panels, result.parts.items(), strict=True):
        _scores(ax, part)
        p = result.pvalues[name]
        outcome = "rejected" if verdicts.rejects(p) else "not rejected"
        ax.set_title(f"{name}: {outcome} (p = {p:.3g})", loc="left", fontsize="medium")
    panels[-1].legend(
        loc="upper right", bbox_to_anchor=(1, -0.22), ncols=2, frameon=False, fontsize="small"
    )
    return panels


def _scores(ax: "Axes", part: SurrogateTestResult) -> None:
    null = np.asarray(part.null_distribution)
    rows = np.arange(null.shape[1])
    low, high = np.quantile(null, [0, 0.95], axis=0)
    ax.hlines(rows, low, high, SURROGATE, linewidth=7, alpha=0.4, label="95 % of simulations")
    threshold = np.sort(null.max(1))[-((len(null) + 1) // 20)]
    ax.axvline(threshold, color=MARK, linestyle="--", linewidth=1, label="rejects at 5 %")
    scores = np.asarray(part.statistic)
    beyond = verdicts.rejects(part.familywise_pvalue)
    ax.scatter(scores[~beyond], rows[~beyond], 24, DATA, zorder=3, label="data")
    ax.scatter(scores[beyond], rows[beyond], 24, MARK, zorder=3, label="data that rejects")
    ax.set_yticks(rows, part.names, fontsize="small")
    ax.set(xlabel="score (standard deviations)", ylim=(len(rows) - 0.5, -0.5))
