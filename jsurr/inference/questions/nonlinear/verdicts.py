"""From a table of scores, with the data in its first row, to results and their wording."""

import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.stages.plan import Plan
from jsurr.inference.stages.pvalues import TIE, tail_share
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores, judge

TOGETHER = "all of these together"


def rejects(pvalue: Array | float) -> np.ndarray:
    """Whether a p-value is at most 5 %, even if it was rounded to float32."""
    return np.asarray(pvalue) <= 0.05 * (1 + 1e-6)


def of_rows(table: Array, *, calibrated: bool, names: tuple[str, ...] | None = None) -> Scores:
    return Scores(table[0], table[1:], names=names, calibrated=calibrated)


def with_pooled(table: Array) -> Array:
    """`table` and a last column for `TOGETHER`: the logarithm of the sum of exp(score).

    It exceeds every score of its row, so it decides the test. It is close to a score that stands
    alone, and lets several middling ones add up, as weak nonlinearity gives them.
    """
    xp = jnp if options.is_traced(table) else np
    highest = table.max(1, keepdims=True)
    pooled = highest + xp.log(xp.exp(table - highest).sum(1, keepdims=True))
    return xp.concatenate([table, pooled], 1)


def parts(
    plan: Plan, table: Array, names: tuple[str, ...], *, calibrated: bool
) -> SurrogateTestResult:
    """The result for each column. The scores are on one scale already, and are compared on it."""
    xp = jnp if options.is_traced(table) else np
    scores = of_rows(table, calibrated=calibrated, names=names)
    comparison = judge(scores, "greater")
    beyond = (table.max(1, keepdims=True) >= table[:1] - TIE).sum(0)
    share = tail_share(xp, beyond, beyond, len(table), "greater")
    comparison = comparison._replace(familywise_pvalue=xp.maximum(comparison.pvalue, share))
    return plan.report(scores, comparison, SurrogateTestResult)


def strongest(result: SurrogateTestResult) -> str:
    """The name of the single statistic with the highest score."""
    assert result.names is not None
    single = np.array(result.names) != TOGETHER
    return result.names[int(np.argmax(np.where(single, result.statistic, -np.inf)))]
