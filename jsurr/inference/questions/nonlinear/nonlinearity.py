"""Is a series more than linear Gaussian noise behind an increasing function?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.options import Real
from jsurr.inference.diagnostics.text import paragraph
from jsurr.inference.questions.nonlinear import battery, cautions, measures, verdicts
from jsurr.inference.questions.nonlinear.reading import Series
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import judge

_NULL = "a linear Gaussian process behind an increasing function"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class NonlinearityTestResult(SurrogateTestResult):
    """The outcome of `nonlinearity_test`.

    `pvalue` is the one p-value of the whole battery. `statistic` is the data's highest score, and
    `null_distribution` holds that of each reference record.

    Attributes:
        parts: The result for each statistic of the battery, whose values are its scores. Quote
            `parts.familywise_pvalue`, beside `parts.names`, for a single one.
        delay: The lag, in samples, at which the statistics look. The names of a traced test call
            it d.
    """

    parts: SurrogateTestResult | None = None
    delay: Array | None = None

    def _lines(self) -> list[str]:
        parts = self.parts
        assert parts is not None
        assert parts.names is not None
        n = len(self.null_distribution)
        width = max(map(len, parts.names))
        lines = [f"Test of nonlinearity (calibrated on {n} linear reference records)"]
        lines.append(f"  {'statistic':<{width}}   score  family-wise p")
        for name, score, p in zip(
            parts.names, parts.statistic, parts.familywise_pvalue, strict=True
        ):
            lines.append(f"  {name:<{width}}{score:>8.1f}{p:>15.3g}")
        verdict = self._finding()
        if verdicts.rejects(self.pvalue):
            verdict += (
                " Skewed shocks or a changing variance can do that as well as nonlinear dynamics; "
                "jsurr.diagnose tells them apart."
            )
        lines.append(paragraph(verdict, "Verdict: "))
        return [*lines, *(paragraph(w, "Caution: ") for w in self.warnings)]

    def _outcome(self) -> str:
        finding = self._finding()
        return finding[0].upper() + finding[1:]

    def _finding(self) -> str:
        assert self.parts is not None
        if np.isnan(self.pvalue):
            return "no test was possible: the series is constant, not finite, or mostly gaps."
        if verdicts.rejects(self.pvalue):
            return (
                f"the series is not rescaled linear Gaussian noise (p = {self.pvalue:.3g}). The "
                f"strongest evidence is the {verdicts.strongest(self.parts)}."
            )
        return (
            f"no evidence of nonlinearity (p = {self.pvalue:.3g}). Linear Gaussian noise, "
            "perhaps rescaled, could have given this series."
        )


def nonlinearity_test(
    key: jax.Array,
    x: ArrayLike,
    *,
    period: Real | None = None,
    labels: Any = None,
    n: int = 199,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> NonlinearityTestResult:
    """Is `x` more than linear Gaussian noise seen through an increasing function?

    Seven statistics look at time asymmetry, products of samples, predictability and entropy, at
    lags chosen from the autocorrelation of `x`. Each is scored against surrogates, and the highest
    score is ranked among those of `n` records from the model of `gaussian_copula`, which obey the
    null hypothesis. So there is one p-value, which allows both for the bias of the surrogates and
    for having tried several statistics.

    That null hypothesis is narrow. Skewed shocks in a linear system break it, and so does a
    changing variance: `diagnose` tells those from nonlinear dynamics. A rejection comes with a
    caution if the series has an undeclared cycle, a drift, a step, spikes or clustered volatility.

    The time grows about as N log N, and one compilation serves a whole range of lengths. Under
    `jit` and `vmap` there are no cautions, and data that would be refused gives NaN.

    Args:
        key: A JAX PRNG key.
        x: One evenly sampled series of at least 64 samples. NaN is a gap.
        period: The length of a seasonal cycle in samples. Each season may then have an increasing
            function of its own, and so its own mean and variance.
        labels: In place of `period`, the season of each sample; see `seasonal`.
        n: The number of reference records. The least p-value is 1/(n + 1).
        mesh: Spread the work over the devices of this mesh.
        progress: Whether to show a progress bar; see `ensemble`.

    Returns:
        One `pvalue` for all the statistics together. Printing it shows which of them stand out.

    >>> import jax, jsurr
    >>> result = jsurr.nonlinearity_test(jax.random.key(0), jsurr.datasets.sunspots())
    >>> bool(result.pvalue <= 0.01)
    True
    """
    series = Series.of(x, period, labels, "nonlinearity_test")
    plan = Plan.of(
        nonlinearity_test,
        key,
        series.record,
        Wording("nonlinearity", _NULL + " of each season's own" * series.seasonal),
        n=n,
        elements=battery.elements(series),
        mesh=mesh,
        progress=progress,
        arguments={"period": period, "labels": labels},
    )
    found = battery.run(plan, series)
    scores = found.scores[:, : measures.USUAL]
    parts = verdicts.parts(plan, scores, found.names[: measures.USUAL], calibrated=True)

    def reasons() -> Iterator[str]:
        if verdicts.rejects(parts.overall_pvalue):
            yield from cautions.confounds(series, volatility=True)
            yield from cautions.misfit(series, np.asarray(found.references))

    highest = verdicts.of_rows(scores.max(1), calibrated=True)
    return plan.report(
        highest,
        judge(highest, "greater"),
        NonlinearityTestResult,
        cautions=reasons,
        parts=parts,
        delay=series.scored.delay,
    )
