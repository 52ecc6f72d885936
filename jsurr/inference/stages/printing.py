"""How the numbers of a test's result are set out."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jsurr.inference.diagnostics.text import paragraph

if TYPE_CHECKING:
    from jsurr.inference.stages.result import SurrogateTestResult

_MOST_ROWS = 12


def outcome(result: "SurrogateTestResult") -> str:
    """The verdict as a sentence that can stand in a paper."""
    pvalue = result.overall_pvalue
    verdict = "rejected" if pvalue <= 0.05 else "not rejected"
    if not np.ndim(result.pvalue):
        return (
            f"The statistic was {float(result.statistic):.4g}, and the null hypothesis was "
            f"{verdict} at the 5 % level (p = {pvalue:.3g})."
        )
    familywise = np.ravel(result.familywise_pvalue)
    return (
        f"At a family-wise level of 5 %, {(familywise <= 0.05).sum()} of "
        f"{(~np.isnan(familywise)).sum()} elements rejected the null hypothesis (least corrected "
        f"p = {pvalue:.3g}, by the greatest standard score of each surrogate)."
    )


def single(result: "SurrogateTestResult") -> list[str]:
    """The lines for a statistic that is one number."""
    null = np.asarray(result.null_distribution, np.float64)
    verdict = "rejected" if result.pvalue <= 0.05 else "not rejected"
    return [
        f"  data        {float(result.statistic):.4g}",
        f"  {_others(result)}  {null.mean():.4g} ± {null.std(ddof=len(null) > 1):.2g}",
        f"  p = {float(result.pvalue):.3g}, S = {float(result.significance):.3g}: "
        f"the null hypothesis is {verdict} at the 5 % level.",
    ]


def table(result: "SurrogateTestResult") -> list[str]:
    """The lines for an array, with the verdict on the whole family."""
    familywise = np.ravel(result.familywise_pvalue)
    tested = int((~np.isnan(familywise)).sum())
    lines = rows(result)
    if tested > _MOST_ROWS:
        lines.append(f"  These are the {_MOST_ROWS} most significant elements, strongest first.")
    if len(absent := np.flatnonzero(np.isnan(np.ravel(result.statistic)))):
        shown = "; ".join(_name(result, i) for i in absent[:6]) + "; …" * (len(absent) > 6)
        count = "1 element is" if len(absent) == 1 else f"{len(absent)} elements are"
        lines.append(paragraph(f"{count} NaN on the data and left out: {shown}.", ""))
    rejected, kind = int((familywise <= 0.05).sum()), "statistics" if result.names else "elements"
    summary = f"{rejected} of {tested} {kind} reject the null hypothesis"
    lines.append(f"  {summary} at a family-wise level of 5 %.")
    if result.names and tested:
        verdict = "rejected" if rejected else "not rejected"
        lines.append(f"  Taken together, it is {verdict} (p = {np.nanmin(familywise):.3g}).")
    return lines


def rows(result: "SurrogateTestResult") -> list[str]:
    """A header, and a row for each element or for the strongest in the tested tail."""
    mean = np.asarray(result.null_distribution).mean(0, dtype=np.float64)
    fields = (result.statistic, mean, result.significance, result.pvalue, result.familywise_pvalue)
    data, mean, significance, pvalue, familywise = columns = [np.ravel(f) for f in fields]
    side = {"less": np.sign(mean - data), "greater": np.sign(data - mean), "two-sided": 1}
    shown = np.flatnonzero(~np.isnan(pvalue))
    if len(shown) > _MOST_ROWS:
        strength = side[result.alternative] * np.nan_to_num(significance)
        shown = np.lexsort((-strength, pvalue, familywise))[:_MOST_ROWS]
    heading = "statistic" if result.names else ", ".join(one.name for one in result._axes())
    names = [heading, *(_name(result, i) for i in shown)]
    cells = [["data", _others(result), "S", "p", "family-wise p"]]
    cells += [[f"{float(column[i]):.4g}" for column in columns] for i in shown]
    width, widths = max(map(len, names)), (11, 12, 9, 9, 15)
    return [
        f"  {name:{'<' if result.names else '>'}{width}}"
        + "".join(f" {cell:>{room}}" for cell, room in zip(row, widths, strict=True))
        for name, row in zip(names, cells, strict=True)
    ]


def _name(result: "SurrogateTestResult", i: Any) -> str:
    if result.names:
        return result.names[i]
    positions = np.unravel_index(i, np.shape(result.pvalue))
    return ",".join(one.label(int(at)) for one, at in zip(result._axes(), positions, strict=True))


def _others(result: "SurrogateTestResult") -> str:
    return "references" if result.calibrated else "surrogates"
