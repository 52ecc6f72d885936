"""Corrections for testing many elements at once, from the rows of one surrogate test."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import inputs
from jsurr.inference.stages.pvalues import TIE, Gaps, Resolution, tail_share

_LEVEL = 0.05
_MOST_ROWS = 12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Clusters:
    """What `SurrogateTestResult.clusters` found, from the heaviest cluster to the lightest.

    Attributes:
        mass: The sum of the standard scores in each cluster. It is negative for a low cluster.
        pvalue: The share of the data and its surrogates whose heaviest cluster is as heavy.
        labels: Shaped like the statistic: the index of each element's cluster, or −1 for none.
    """

    mass: np.ndarray
    pvalue: np.ndarray
    labels: np.ndarray

    @property
    def significant(self) -> np.ndarray:
        """Which elements lie in a cluster whose p-value is at most 0.05."""
        return np.isin(self.labels, np.flatnonzero(np.asarray(self.pvalue) <= _LEVEL))

    def __len__(self) -> int:
        return len(self.mass)

    def __repr__(self) -> str:
        count = f"{len(self)} cluster{'s' * (len(self) != 1)}"
        lines = [f"{count}, {(self.pvalue <= _LEVEL).sum()} significant at the 5 % level"]
        for i in range(min(len(self), _MOST_ROWS)):
            inside = np.nonzero(self.labels == i)
            box = ", ".join(f"{a.min()}:{a.max() + 1}" for a in inside)
            size = f"{len(inside[0])} element{'s' * (len(inside[0]) > 1)}"
            lines.append(
                f"  {i}: mass {self.mass[i]:.3g}, p = {self.pvalue[i]:.3g}, {size} within [{box}]"
            )
        return "\n".join(lines)


def stepdown(gaps: Iterable[Gaps], pvalue: Any, familywise: Any, alternative: str) -> np.ndarray:
    """Westfall and Young's step-down: each element faces only itself and the less extreme ones."""
    scores = np.concatenate([each.extremity(alternative).T for each in gaps])
    order = np.argsort(-scores[:, 0], kind="stable")
    share, extreme = np.empty(len(scores)), np.full(scores.shape[1], -np.inf)
    for j in order[::-1]:
        extreme = np.maximum(extreme, scores[j])
        share[j] = (extreme >= scores[j, 0] - TIE).mean()
    share[order] = np.maximum.accumulate(np.fmax(share, np.ravel(pvalue))[order])
    return np.minimum(share.reshape(np.shape(pvalue)), familywise)


def false_discovery(pvalue: Any, resolution: Resolution, dependent: bool) -> np.ndarray:
    """Benjamini and Hochberg's adjustment, or with `dependent` Benjamini and Yekutieli's."""
    from scipy.stats import false_discovery_control  # It is slow to import.

    adjusted = np.array(pvalue, float)
    tested = ~np.isnan(adjusted)
    count = int(tested.sum())
    factor = count * (np.sum(1 / np.arange(1, count + 1)) if dependent else 1)
    together = int(np.ceil(resolution.least * factor / _LEVEL - 1e-9))
    if together > 1:
        inputs.warn(
            f"With {resolution.setting.format(resolution.size)} a lone discovery among {count} "
            f"elements cannot reach a false discovery rate of 5 %: at least {together} must stand "
            f'out together. Use {resolution.remedy(_LEVEL / factor)}, or adjusted("stepdown").'
        )
    adjusted[tested] = false_discovery_control(adjusted[tested], method="by" if dependent else "bh")
    return adjusted


def clusters(gaps: Iterable[Gaps], shape: Any, threshold: float, alternative: str) -> Clusters:
    """Maris and Oostenveld's cluster-mass test on the standard scores."""
    from scipy.ndimage import label

    scores = np.concatenate([each.scores() for each in gaps], 1).reshape(-1, *shape)
    signs = {"less": (-1,), "greater": (1,), "two-sided": (1, -1)}[alternative]

    def find(score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each element's cluster, from 1, and the masses."""
        numbers, total = np.zeros(shape, int), 0
        for sign in signs:
            found, count = label(sign * score > threshold)
            numbers, total = np.where(found, found + total, numbers), total + count
        return numbers, np.bincount(numbers.ravel(), score.ravel(), total + 1)[1:]

    heaviest = np.array([np.abs(find(row)[1]).max(initial=0) for row in scores])
    numbers, mass = find(scores[0])
    order = np.argsort(-np.abs(mass), kind="stable")
    pvalue = (heaviest[:, None] >= np.abs(mass[order]) - TIE).mean(0)
    return Clusters(mass[order], pvalue, np.append(-1, np.argsort(order))[numbers])


def field_pvalue(gaps: Iterable[Gaps], alternative: str) -> np.float64:
    """Livezey and Chen's test: how many elements reject at 5 %, against the count of each row."""
    counts: Any = 0
    for each in gaps:
        gap, rows = each.gap, len(each.gap)
        ranks = np.arange(1, rows + 1)
        # A row rejects if it lies beyond all but the k most extreme values, itself included.
        k = int((tail_share(np, ranks, ranks, rows, alternative) <= _LEVEL).sum())
        low, high = np.sort(gap, 0)[[k, rows - 1 - k]]
        rejects = (alternative != "greater") & (gap < low) | (alternative != "less") & (gap > high)
        counts = counts + rejects.sum(1)
    return (counts >= counts[0]).mean()
