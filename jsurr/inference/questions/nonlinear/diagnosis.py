"""The result of `diagnose`, and what it says in words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.diagnostics.text import paragraph
from jsurr.inference.questions.nonlinear import verdicts
from jsurr.inference.stages import provenance
from jsurr.inference.stages.coordinates import Coordinate
from jsurr.inference.stages.result import SurrogateTestResult


class Explanation(NamedTuple):
    claim: str  # The null hypothesis, short enough for a table.
    finding: str  # What it means if this is the first to survive.
    advice: str


EXPLANATIONS = {
    "independent": Explanation(
        "no memory",
        "No memory was found: independent noise could have given this series.",
        "Test your own statistic against jsurr.shuffle.",
    ),
    "linear": Explanation(
        "rescaled linear Gaussian noise",
        "The series has memory, and rescaled linear Gaussian noise could have given it.",
        "Test your own statistic against jsurr.iaaft, with calibrate=True.",
    ),
    "non-gaussian": Explanation(
        "a linear filter of independent shocks",
        "The series is not rescaled linear Gaussian noise, but a linear filter of independent "
        "shocks of another shape could have given it.",
        'Test your own statistic against jsurr.autoregressive with shocks="permuted".',
    ),
    "volatility": Explanation(
        "a linear mean with changing variance",
        "The shocks are not independent, but a linear mean with a changing variance, such as "
        "clustered volatility, could have given this series.",
        "Model the variance, or test your own statistic against jsurr.autoregressive with "
        'shocks="signs".',
    ),
}
SEASONS = "Each season was allowed a mean and a variance of its own."
_NONLINEAR = Explanation(
    "",
    "All four are rejected: the past foretells the next value better than a linear filter can.",
    "This is no evidence of chaos. See which statistics stand out with jsurr.plot.diagnosis, and "
    "try a nonlinear forecast.",
)
_UNDECIDED = Explanation(
    "",
    "There were too few simulations to reject anything, or the series could not be tested.",
    "Use n=19 or more. A call outside jax.jit and jax.vmap says what is wrong with a series.",
)
_VERDICTS = {**EXPLANATIONS, "nonlinear": _NONLINEAR, "undecided": _UNDECIDED}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Diagnosis(SurrogateTestResult):
    """The outcome of `diagnose`: a p-value for each explanation, and the first that survives.

    `pvalue` is the greatest of the four. It is the p-value of "none of them holds", and needs no
    correction. `statistic` and `null_distribution` are the highest scores in the test that gave it,
    or if several did, in the one with the weakest evidence. `to_frame` has a row for each
    explanation.
    """

    _parts: tuple[SurrogateTestResult, ...] = ()

    @property
    def parts(self) -> dict[str, SurrogateTestResult]:
        """For each explanation, the result for each of its statistics, whose values are scores.

        But for "linear", the last is "all of these together": the logarithm of the sum of the
        others' exponentials. It is the highest, and gives the explanation its p-value.
        """
        return dict(zip(EXPLANATIONS, self._parts, strict=True))

    @property
    def pvalues(self) -> dict[str, Array]:
        """The p-value of each explanation, which allows for its several statistics."""
        return {name: part.familywise_pvalue.min(-1) for name, part in self.parts.items()}

    @property
    def verdict(self) -> Any:
        """The first explanation that is not rejected at 5 %, or "nonlinear" if all are.

        It is a `str`, or an array of them for the result of `jax.vmap`. It is "undecided" if `n` is
        too small to reject anything, or if traced data could not be tested.
        """
        if options.is_traced(self):
            raise TypeError("verdict is text, and cannot be traced. Return the result, or pvalues.")
        pvalues = self.pvalues
        survives = [~verdicts.rejects(p) for p in pvalues.values()]
        least = 1 / (np.shape(self.null_distribution)[-1] + 1)
        undecided = np.isnan(self.pvalue) | ~verdicts.rejects(least)
        found = np.select([undecided, *survives], ["undecided", *pvalues], "nonlinear")
        return found if found.ndim else str(found)

    def to_dict(self) -> dict[str, Any]:
        """The verdict, the p-values, each statistic's score and the provenance, for JSON."""
        found = super().to_dict()
        scores = {
            name: dict(zip(part.names or (), part.statistic, strict=True))
            for name, part in self.parts.items()
        }
        own = {"verdict": self.verdict, "pvalues": self.pvalues, "scores": scores}
        own |= {"pvalue": self.pvalue, "statistic": self.statistic}
        return found | provenance.plain(own)

    def _lines(self) -> list[str]:
        lines = [f"Which explanation survives? ({len(self.null_distribution)} simulations of each)"]
        lines.append(f"  {'explanation':<53}{'p':>7}")
        for name, p in self.pvalues.items():
            outcome = "rejected" if verdicts.rejects(p) else "not rejected"
            lines.append(f"  {name:<14}{EXPLANATIONS[name].claim:<39}{p:>7.3g}  {outcome}")
        lines.append(paragraph(f"{self.verdict}. {self._finding()}", "Verdict: "))
        lines.append(paragraph(self._advice(), "Next: "))
        return [*lines, *(paragraph(w, "Caution: ") for w in self.warnings)]

    def _advice(self) -> str:
        advice = _VERDICTS[self.verdict].advice
        if SEASONS in self._setting and self.verdict in EXPLANATIONS:
            advice += " First bring each season to mean 0 and variance 1."
        return advice

    def _finding(self) -> str:
        finding = _VERDICTS[self.verdict].finding
        return f"{finding} That does not prove it." if self.verdict in EXPLANATIONS else finding

    def _outcome(self) -> str:
        listed = [f"{p:.3g} for {EXPLANATIONS[name].claim}" for name, p in self.pvalues.items()]
        return f"The p-values were {', '.join(listed[:-1])}, and {listed[-1]}. {self._finding()}"

    def _sample(self) -> str:
        return f"{len(self.null_distribution)} simulations of each"

    def _columns(self) -> dict[str, Array]:
        pvalue = np.array(list(self.pvalues.values()))
        return {
            "statistic": np.array([part.statistic.max() for part in self._parts]),
            "pvalue": pvalue,
            "rejected": verdicts.rejects(pvalue),
            "strongest": np.array([verdicts.strongest(part) for part in self._parts]),
        }

    def _axes(self) -> tuple[Coordinate, ...]:
        return (Coordinate("explanation", np.array(list(EXPLANATIONS))),)
