"""Testing a statistic of the data against the same statistic of its surrogates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations, dispatch
from jsurr.inference.diagnostics import confounds
from jsurr.inference.diagnostics.auditing import load_surrogates
from jsurr.inference.diagnostics.evidence import Evidence, kept
from jsurr.inference.stages import calibration
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.provenance import papers_of
from jsurr.inference.stages.pvalues import Alternative, Comparison, Resolution
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.rounding import Precision
from jsurr.inference.stages.scores import Scores, judge
from jsurr.inference.stages.statistic import Statistic, Statistics, listed
from jsurr.inference.stages.trial import Procedure, Trial, scores_of, spoiled
from jsurr.methods.copula import gaussian_copula
from jsurr.sampling import Method


def surrogate_test(
    key: jax.Array,
    x: ArrayLike,
    method: Method,
    statistic: Statistics,
    *,
    n: int = 999,
    alternative: Alternative = "two-sided",
    calibrate: bool | Method = False,
    m: int = 19,
    gaussianize: bool = False,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> SurrogateTestResult:
    """Test whether `statistic` tells `x` from surrogates that embody a null hypothesis.

    The surrogates are those of `ensemble(key, x, method, n)`, but only their statistics are kept.
    For a test of coupling, let `method` be `randomize_channels`.

    Args:
        key: A JAX PRNG key.
        x: The data.
        method: Any pure JAX function `(key, x) -> surrogate`, with its options in a partial.
        statistic: A function from an array like `x` to a number or an array of numbers, or a dict
            or list of such functions. Its value is what you get by calling it on your data as a
            NumPy array, with integers widened so that they do not overflow. It is compiled if JAX
            can trace it and gets that value. Otherwise it is called on one surrogate at a time in
            your data's precision, and in your own container if it fails on a bare array.
        n: The number of surrogates. The least p-value is 1/(n + 1), or twice that if two-sided.
        alternative: Whether the data's statistic is expected to be "less" or "greater" than the
            surrogates', or either.
        calibrate: Allow for the bias of the method, which makes some statistics reject a true null
            hypothesis every time. The data and `n` reference records are each scored against `m`
            surrogates of their own, and the data's score is ranked among the others. That costs
            `m` times as much, so `n=199` is usual. With True the references of a method for linear
            processes come from `gaussian_copula`, and other methods draw their own; the result
            warns where that is not known to work. Or pass the method that is to draw them.
        m: The number of surrogates of each record in a calibrated test. Fewer cost power.
        gaussianize: First replace `x` by Gaussian noise in its rank order. With `ft` as the
            method this is the AAFT II test of Maiwald et al. (2008).
        mesh: Spread the work over the devices of this mesh.
        progress: Whether to show a progress bar. By default one appears on long work in a
            terminal or notebook.
        block_size: How many surrogates are computed side by side; see `ensemble`.

    Returns:
        The `pvalue`, the `statistic` of the data, its `null_distribution` and any `warnings`.

    >>> import jax, jsurr
    >>> x, statistic = jsurr.datasets.sunspots(), jsurr.stats.time_asymmetry
    >>> result = jsurr.surrogate_test(jax.random.key(0), x, jsurr.iaaft, statistic, n=99)
    >>> print(result.pvalue)
    0.02
    """
    choices: dict[str, Any] = {
        "calibrate": calibrate,
        "m": m,
        "gaussianize": gaussianize,
        "block_size": block_size,
    }
    procedure = Procedure.of(method, statistic, **choices)
    record = procedure.read(x)
    plan = Plan.of(
        surrogate_test,
        key,
        record,
        _wording(procedure, calibrate),
        n=n,
        alternative=alternative,
        mesh=mesh,
        progress=progress,
        arguments={"method": method, "statistic": statistic, **choices},
    )
    with inputs.collected() as said:  # What the method finds odd belongs in the result too.
        trial = Trial(procedure, plan.key, record, plan.mesh)
    remarks = record.noting(*dict.fromkeys(said)).notes[len(record.notes) :]
    scores = trial.scores(plan.n, plan.progress)
    comparison = judge(scores, alternative)
    return plan.report(
        scores,
        comparison,
        SurrogateTestResult,
        cautions=lambda: (*remarks, *_cautions(trial, scores, comparison)),
    )


def compare(
    x: ArrayLike,
    surrogates: ArrayLike,
    statistic: Statistics,
    *,
    alternative: Alternative = "two-sided",
    axis: TimeAxis = None,
) -> SurrogateTestResult:
    """`surrogate_test` for ready-made surrogates, stacked along the first axis.

    Their method is unknown here, so the result carries every warning of the `audit`. It needs
    `axis`, the time axis of `x`, if `x` has several.

    Returns:
        A result like that of `surrogate_test`.

    >>> import jsurr
    >>> surrogates = [[0, k, 0, 0] for k in range(19)]
    >>> print(jsurr.compare([0, 20, 0, 0], surrogates, max, alternative="greater").pvalue)
    0.05
    """
    record = Record.of(x, axis, fields=True, min_length=1, gaps=True, guess=True)
    stack = load_surrogates(record, surrogates, gaps=True)
    if inputs.is_visible(record.x) and inputs.is_visible(stack):
        moved = np.isnan(np.asarray(stack)) != np.isnan(np.asarray(record.x))
        if moved.any():  # Only shared gaps are allowed, so one of these refuses.
            inputs.load(record.given)
            load_surrogates(record, surrogates)
    plan = Plan.of(
        compare,
        None,
        record,
        Wording(_subject(statistic), null=None),
        n=len(stack),
        alternative=alternative,
        resolution=Resolution.of(len(stack), alternative, "{} surrogates"),
        arguments={"statistic": statistic, "axis": axis},
    )
    scores = _ready_made(record, stack, statistic)
    return plan.report(scores, judge(scores, alternative), SurrogateTestResult)


def _ready_made(record: Record, stack: Array, statistic: Statistics) -> Scores:
    """The statistics of the data and of a `stack` of its surrogates."""
    narrowed = inputs.narrow(stack, "surrogates")
    with jax.numpy_dtype_promotion("standard"):
        precision = Precision(record, jnp.result_type(record.x, narrowed))
    measures = [Statistic(function, precision) for function in listed(statistic)]
    nulls = [measure.each(stack) for measure in measures]
    if dispatch.tracing():
        intact = options.intact(narrowed, record.x)
        return scores_of(statistic, measures, [spoiled(null, intact) for null in nulls])
    for measure, null in zip(measures, nulls, strict=True):
        measure.require_finite(null, stack.__getitem__, "surrogate")
    evidence = Evidence.of(record, np.array(narrowed[: kept(record.x)]), None)
    return replace(scores_of(statistic, measures, nulls), evidence=evidence)


def _subject(statistic: Statistics) -> str:
    if not isinstance(statistic, Mapping | list | tuple):
        return declarations.name(statistic)
    return f"{len(statistic)} statistic{'s' * (len(statistic) > 1)}"


def _null(method: Method, calibrate: bool | Method) -> str | None:
    """The null hypothesis that is tested, which in a calibrated test is that of the references."""
    nulls = []
    for link in declarations.chain(calibrate if callable(calibrate) else method):
        declared = declarations.of(link)
        linear = declared is not None and set(declarations.LINEAR) <= set(declared.checks)
        replaced = linear and calibrate and not callable(calibrate)
        null = declarations.null_of(gaussian_copula if replaced else link)
        if null is not None:
            nulls.append(null)
    return "; inner method: ".join(nulls) or None


def _wording(procedure: Procedure, calibrate: bool | Method) -> Wording:
    method, reference = procedure.method, procedure.reference
    details = []
    if reference is not None:
        details.append(
            f"The test is calibrated on records from {declarations.name(reference)}, each scored "
            f"against {procedure.m} surrogates of its own."
        )
    return Wording(
        subject=_subject(procedure.statistic),
        null=_null(method, calibrate),
        against=declarations.name(method),
        details=tuple(details),
        sources=papers_of(method),
    )


def _cautions(trial: Trial, scores: Scores, comparison: Comparison) -> Iterator[str]:
    x = np.asarray(trial.record.x)
    method = trial.procedure.method
    sample = None if scores.evidence is None else scores.evidence.surrogates
    yield from calibration.doubts(method, trial.procedure.reference)
    yield from confounds.cautions(x, method, sample, trial.record.labels)
    yield from confounds.reproduced(x, method, scores.observed, comparison.significance)
