"""From a table of scores, with the data in its first row, to results and their wording."""

import numpy as np

from jsurr._core.checks.inputs import Array
from jsurr.inference.stages.plan import Plan
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores, judge


def rejects(pvalue: Array | float) -> np.ndarray:
    """Whether a p-value is at most 5 %, even if it was rounded to float32."""
    return np.asarray(pvalue) <= 0.05 * (1 + 1e-6)


def of_rows(table: Array, *, calibrated: bool, names: tuple[str, ...] | None = None) -> Scores:
    return Scores(table[0], table[1:], names=names, calibrated=calibrated)


def parts(
    plan: Plan, table: Array, names: tuple[str, ...], *, calibrated: bool
) -> SurrogateTestResult:
    """The result for each column."""
    scores = of_rows(table, calibrated=calibrated, names=names)
    return plan.report(scores, judge(scores, "greater"), SurrogateTestResult)


def strongest(result: SurrogateTestResult) -> str:
    """The name of the statistic with the highest score."""
    assert result.names is not None
    return result.names[int(np.argmax(result.statistic))]
