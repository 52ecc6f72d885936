"""One call for the question "is this series nonlinear?"."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.record import Record
from jsurr._core.runtime import dispatch
from jsurr.inference.diagnostics.evidence import Evidence
from jsurr.inference.questions import battery
from jsurr.inference.stages import printing
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores, judge
from jsurr.inference.stages.trial import Procedure, Trial
from jsurr.methods.copula import gaussian_copula

_WORDING = Wording("nonlinearity", "a linear Gaussian process behind an increasing function")
_SURROGATES = 9
_SHORTEST = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class NonlinearityTestResult(SurrogateTestResult):
    """The outcome of `nonlinearity_test`.

    `pvalue` is the one p-value of the whole battery. `statistic` is the data's highest score, and
    `null_distribution` holds that of each reference record.

    Attributes:
        parts: The result for each statistic of the battery, whose values are its scores. Quote
            `parts.familywise_pvalue`, beside `parts.names`, for a single one.
    """

    parts: SurrogateTestResult | None = None

    def _lines(self) -> list[str]:
        assert self.parts is not None
        assert self.parts.names is not None
        parts: Any = self.parts
        n = len(self.null_distribution)
        width = max(map(len, parts.names))
        lines = [f"Test of nonlinearity (calibrated on {n} linear reference records)"]
        lines.append(f"  {'statistic':<{width}}   score  family-wise p")
        for name, score, p in zip(
            parts.names, parts.statistic, parts.familywise_pvalue, strict=True
        ):
            lines.append(f"  {name:<{width}}{score:>8.1f}{p:>15.3g}")
        if self.pvalue <= 0.05:
            verdict = (
                f"the series is nonlinear (p = {self.pvalue:.3g}): linear Gaussian noise, however "
                "it is rescaled, does not explain it. The strongest evidence is the "
                f"{parts.names[int(np.argmax(parts.statistic))]}."
            )
        else:
            verdict = (
                f"no evidence of nonlinearity (p = {self.pvalue:.3g}). Linear Gaussian noise, "
                "perhaps rescaled, could have given this series."
            )
        lines.append(printing.paragraph(verdict, "Verdict: "))
        return [*lines, *(printing.paragraph(w, "Caution: ") for w in self.warnings)]


def nonlinearity_test(
    key: jax.Array,
    x: ArrayLike,
    *,
    n: int = 199,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> NonlinearityTestResult:
    """Is `x` more than linear Gaussian noise seen through an increasing function?

    Seven statistics look at time asymmetry, products of samples, predictability and entropy, at
    lags chosen from the autocorrelation of `x`. Each is scored against surrogates, and the highest
    score is ranked among those of `n` records from `gaussian_copula`, which obey the null
    hypothesis. So there is one p-value, which allows both for the bias of the surrogates and for
    having tried several statistics. The time grows about as N log N. It cannot be traced.

    A drifting mean or variance, or a seasonal cycle, also breaks the null hypothesis, and the
    result cautions if it sees a drift. For seasons, gaps or a statistic of your own, use
    `surrogate_test` with `calibrate=True`.

    Args:
        key: A JAX PRNG key.
        x: One evenly sampled series of at least 64 samples.
        n: The number of reference records. The least p-value is 1/(n + 1).
        mesh: Spread the work over the devices of this mesh.
        progress: Whether to show a progress bar; see `ensemble`.

    >>> import jax, jsurr
    >>> result = jsurr.nonlinearity_test(jax.random.key(0), jsurr.datasets.sunspots())
    >>> bool(result.pvalue <= 0.01)
    True
    """
    if dispatch.tracing():
        raise TypeError("nonlinearity_test cannot be traced. Call it bare; it compiles its work.")
    record = Record.series(
        x,
        min_length=_SHORTEST,
        remedy="Use surrogate_test with jsurr.with_gaps and calibrate=True, or cut the gaps out.",
        several="Pick one, or test each with jsurr.study(key, x, jsurr.nonlinearity_test, axis=0).",
        width="float",
    )
    series = np.asarray(record.x)
    if not np.ptp(series.astype(float)):
        raise ValueError("x is constant, so there is nothing to test. Pass a series that varies.")
    plan = Plan.of(
        nonlinearity_test, key, record, _WORDING, n=n, elements=80, mesh=mesh, progress=progress
    )
    delay = battery.delay_of(series)
    measure = functools.partial(battery.measure, delay=delay)
    procedure = Procedure(battery.surrogate, [measure], gaussian_copula, _SURROGATES, False, None)
    (groups,), sample, references = Trial(procedure, plan.key, record, mesh).groups(n, progress)
    assert sample is not None

    sides, scores = battery.describe(delay), _scores(np.asarray(groups, float))
    side = np.array(list(sides.values()))
    scores, drift = np.where(side, side * scores[:, :-1], np.abs(scores[:, :-1])), scores[:, -1]
    scores = _standard(scores)
    each = Scores(scores[0], scores[1:], names=tuple(sides), calibrated=True)
    parts = plan.report(each, judge(each, "greater"), SurrogateTestResult)
    highest = scores.max(1)
    evidence = Evidence(series, sample, 0, (), references=references)
    whole = Scores(highest[0], highest[1:], calibrated=True, evidence=evidence)
    return plan.report(
        whole,
        judge(whole, "greater"),
        NonlinearityTestResult,
        cautions=lambda: _drift(series.astype(float), drift) * (parts.overall_pvalue <= 0.05),
        parts=parts,
    )


def _scores(groups: np.ndarray) -> np.ndarray:
    """Each record against its own surrogates. They are few, so their variance is half pooled."""
    variance = groups[:, 1:].var(1, ddof=1)
    deviation = np.sqrt((variance + variance.mean(0)) / 2)
    return _standard((groups[:, 0] - groups[:, 1:].mean(1)) / np.maximum(deviation, 1e-5))


def _standard(scores: np.ndarray) -> np.ndarray:
    return (scores - scores.mean(0)) / np.maximum(scores.std(0), 1e-12)


def _drift(x: np.ndarray, variance_scores: np.ndarray) -> tuple[str, ...]:
    """A caution if the mean or the variance changes from one stretch of the record to another."""
    ranks = np.searchsorted(np.sort(x), x)
    blocks = ranks[: len(x) // battery.BLOCKS * battery.BLOCKS].reshape(battery.BLOCKS, -1)
    within = blocks - blocks.mean(1, keepdims=True)
    memory = np.clip((within[:, 1:] * within[:, :-1]).mean() / max(within.var(), 1e-12), 0, 0.99)
    # What the means of the stretches would scatter by, if each were an AR(1).
    usual = within.var() * (1 + memory) / (1 - memory) / blocks.shape[1]
    between = blocks.mean(1).var(ddof=1)
    drifts = {
        "mean": between > 4 * usual and between > 0.05 * blocks.var(),
        "variance": variance_scores[0] > variance_scores[1:].mean() + 3 * variance_scores[1:].std(),
    }
    if not (found := [name for name, drifting in drifts.items() if drifting]):
        return ()
    return (
        f"the {' and the '.join(found)} of the series drift{'s' * (len(found) == 1)} along the "
        "record, and that alone could explain the verdict. Test shorter stretches on their own, "
        "or remove the drift first.",
    )
