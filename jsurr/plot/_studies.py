"""The result of a study: every record, and which of them stand out."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jsurr._core.checks import options
from jsurr.inference.questions.studies import rows, wording
from jsurr.inference.questions.studies.multiplicity import Correction
from jsurr.inference.questions.studies.result import StudyResult
from jsurr.plot._drawing import DATA, MARK, SURROGATE, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40
_CORRECTED = {"holm": "Holm's p", "fdr": "false discovery rate", "fdr_by": "false discovery rate"}
_VALUES = {
    "score": "score (standard deviations of the null distribution)",
    "statistic": "statistic",
    "pvalue": "p-value, uncorrected",
}


def study(
    result: StudyResult,
    groups: Any = None,
    *,
    value: Literal["score", "statistic", "pvalue"] | None = None,
    correction: Correction | None = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """A dot for each record of a study, filled where it is significant after the correction.

    Args:
        result: The result of `jsurr.study`.
        groups: Draw a row for each group, with its median, in place of one for each record. Either
            a column by which the records were grouped, a dict or Series from names to groups, or
            a group for each record in their order.
        value: The column of `to_frame` to draw. By default the score, or where the test has none,
            the p-value.
        correction: An option of the result's `adjusted`; by default the study's own.
        alpha: The level.
        ax: The axes to draw on.
    """
    if not isinstance(result, StudyResult):
        raise TypeError(f"result must come from jsurr.study, but is a {type(result).__name__}.")
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    marked = result.adjusted(correction) <= alpha
    column, values = _values(result, value)
    grouped = None if groups is None else _groups(result, groups)
    ax = axes_or_new(ax)
    heights = _by_record(ax, result) if grouped is None else _by_group(ax, grouped, values)

    left_out = sum(reason is not None for reason in result.reasons)
    rule = f"{_CORRECTED[correction or result.correction]} ≤ {alpha:g} ({marked.sum()})"
    others = f"others ({len(result) - left_out - marked.sum()})"
    size = 28 if len(result) <= 200 else 8
    ax.scatter(values[~marked], heights[~marked], size, "none", edgecolors=DATA, label=others)
    ax.scatter(values[marked], heights[marked], size, MARK, label=rule)
    if left_out:
        ax.scatter([], [], size, "none", label=f"not tested, and no dot ({left_out})")
    if column == "score":
        ax.axvline(0, color=SURROGATE, linewidth=0.8, zorder=0)
    ax.set(xlabel=_VALUES[column], xscale="log" if column == "pvalue" else "linear")
    # Above the axes, where it can hide no record.
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax


def _values(result: StudyResult, value: str | None) -> tuple[str, np.ndarray]:
    column = "score" if value is None else options.choice("value", value, list(_VALUES))
    if column != "pvalue":
        values = np.array([rows.cells(one)[column] for one in result.results])
        if np.isfinite(values).any():
            return column, values
        if value is not None:
            raise ValueError(f'The results of this test have no {value}. Use value="pvalue".')
    return "pvalue", np.asarray(result.pvalue)


def _groups(result: StudyResult, groups: Any) -> list[Any]:
    """The group of each record."""
    names: Any = result.names
    if isinstance(groups, str):
        level = result._levels.index(options.choice("groups", groups, result._levels))
        return [name[level] if len(result._levels) > 1 else name for name in names]
    if hasattr(groups, "keys"):
        by_name = dict(groups.items())
        missing = [name for name in names if name not in by_name]
        if missing:
            raise ValueError(
                f"groups has no entry for the record {missing[0]!r}. Index it by the records' "
                "names, or pass a list in their order."
            )
        return [by_name[name] for name in names]
    if len(groups) != len(names):
        raise ValueError(f"groups has {len(groups)} entries, but there are {len(names)} records.")
    return list(groups)


def _by_record(ax: "Axes", result: StudyResult) -> np.ndarray:
    """Label a row for each record, from the top down, and return their heights."""
    heights = np.arange(len(result))
    named = heights[:: -(-len(result) // _MOST_NAMES)]
    names = [wording.label(result.names[i]) for i in named]
    ax.set_yticks(named, names, fontsize="x-small" if len(named) > 20 else None)
    ax.set(ylim=(len(result) - 0.5, -0.5), ylabel=", ".join(result._levels))
    ax.grid(axis="y", linewidth=0.3)
    ax.set_axisbelow(True)
    return heights


def _by_group(ax: "Axes", groups: list[Any], values: np.ndarray) -> np.ndarray:
    """Label a row for each group and mark its median. Return heights that spread its records."""
    members: dict[Any, list[int]] = {}
    for i, group in enumerate(groups):
        members.setdefault(wording.label(group), []).append(i)
    heights = np.empty(len(groups))
    for row, inside in enumerate(members.values()):
        heights[inside] = row + np.linspace(-0.25, 0.25, len(inside) + 2)[1:-1]
        seen = values[inside][~np.isnan(values[inside])]
        if seen.size:
            label = "_nolegend_" if ax.collections else "median"
            ax.vlines(np.median(seen), row - 0.3, row + 0.3, DATA, label=label)
    ax.set_yticks(range(len(members)), list(members))
    ax.set_ylim(len(members) - 0.5, -0.5)
    return heights
