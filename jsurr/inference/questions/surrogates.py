"""Testing a statistic of the data against the same statistic of its surrogates."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, labels, options, outliers
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis, resolve
from jsurr._core.runtime import declarations, dispatch
from jsurr._core.runtime import progress as bars
from jsurr.inference.diagnostics.auditing import load_ensemble
from jsurr.inference.diagnostics.confounds import cautions
from jsurr.inference.stages import calibration, pvalues
from jsurr.inference.stages.result import Evidence, SurrogateTestResult
from jsurr.inference.stages.rounding import Record
from jsurr.inference.stages.statistic import Function, Statistic, listed
from jsurr.inference.stages.trial import Trial, kept, spoiled
from jsurr.sampling import Method

Alternative = Literal["two-sided", "less", "greater"]
Statistics: TypeAlias = Function | Sequence[Function] | Mapping[Any, Function]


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
            processes come from `gaussian_copula`, and other methods draw their own. Or pass the
            method that is to draw them.
        m: The number of surrogates of each record in a calibrated test. Fewer cost power.
        gaussianize: First replace `x` by Gaussian noise in its rank order. With `ft` as the
            method this is the AAFT II test of Maiwald et al. (2008).
        mesh: Spread the work over the devices of this mesh.
        progress: Whether to show a progress bar. By default one appears on long work in a
            terminal or notebook.
        block_size: How many surrogates are computed side by side; see `ensemble`.

    >>> import jax, jsurr
    >>> x, statistic = jsurr.datasets.sunspots(), jsurr.stats.time_asymmetry
    >>> result = jsurr.surrogate_test(jax.random.key(0), x, jsurr.iaaft, statistic, n=99)
    >>> print(result.pvalue)
    0.02
    """
    n, progress = options.size("n", n), bars.check(progress)
    options.choice("alternative", alternative, pvalues.ALTERNATIVES)
    reference, m = calibration.reference_for(method, calibrate), options.size("m", m, 2)
    gaussianize = options.flag("gaussianize", gaussianize)
    trial = Trial(key, x, method, listed(statistic), reference, gaussianize, mesh, block_size)
    record, measures = trial.record, trial.measures
    size = sum(measure.observed.size for measure in measures)
    options.affordable(
        f"Keeping {n:,} statistics of {size:,} elements",
        32 * n * size * (1 if reference is None else m + 1),
        "Lower n, or use a smaller statistic.",
    )
    pvalues.warn_if_unreachable(n, alternative)
    notes = () if dispatch.tracing() else notes_on(record)
    nulls, sample, references = trial.run(n, m, progress)
    evidence, setting = None, []
    if not dispatch.tracing():
        evidence = Evidence.of(record.x, sample, method, record.axis, references)
        notes += cautions(np.asarray(record.x), method, sample, record.labels)
    declared = [declarations.of(link) for link in declarations.chain(method)]
    if nulls_said := [one.null for one in declared if one is not None and one.null]:
        setting.append(f"Null hypothesis: {'; inner method: '.join(nulls_said)}.")
    if reference is not None:
        setting.append(
            f"The test is calibrated on records from {declarations.name(reference)}, each scored "
            f"against {m} surrogates of its own."
        )
    return _concluded(
        statistic,
        measures,
        nulls,
        alternative,
        f" against {declarations.name(method)}",
        calibrated=reference is not None,
        _evidence=evidence,
        _notes=notes,
        _setting=tuple(setting),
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

    >>> import jsurr
    >>> surrogates = [[0, k, 0, 0] for k in range(19)]
    >>> print(jsurr.compare([0, 20, 0, 0], surrogates, max, alternative="greater").pvalue)
    0.05
    """
    options.choice("alternative", alternative, pvalues.ALTERNATIVES)
    x, found = labels.read(x, axis)
    exact, surrogates = load_ensemble(x, surrogates, gaps=True)
    seen = not options.is_traced((exact, surrogates))
    if seen and (np.isnan(np.asarray(surrogates)) != np.isnan(np.asarray(exact))).any():
        load_ensemble(x, surrogates)  # Only shared gaps are allowed.
    axes = None if axis is None else resolve(exact.shape, found.axis(axis), fields=True).axes
    if exact.ndim == 1 or (axes is not None and len(axes) == 1):
        inputs.check_index(found, axes[0] if axes else 0)
    data, narrowed = inputs.narrow(exact, axes=axes), inputs.narrow(surrogates, "surrogates")
    with jax.numpy_dtype_promotion("standard"):
        record = Record(exact, data, found, axes, jnp.result_type(data, narrowed))
    measures = [Statistic(function, record) for function in listed(statistic)]
    nulls = [measure.each(surrogates) for measure in measures]
    for measure, null in zip(measures, nulls, strict=True):
        measure.require_finite(null, surrogates.__getitem__, "surrogate")
    pvalues.warn_if_unreachable(len(surrogates), alternative)
    if dispatch.tracing():
        nulls = [spoiled(null, options.intact(narrowed, data)) for null in nulls]
        return _concluded(statistic, measures, nulls, alternative, "")
    evidence = Evidence.of(data, np.array(narrowed[: kept(data)]), None, axes)
    fields = {"_evidence": evidence, "_notes": notes_on(record)}
    return _concluded(statistic, measures, nulls, alternative, "", **fields)


def conclude(
    observed: Any,
    null: Any,
    rounding: Any,
    alternative: str,
    title: str,
    *,
    eps: float | None = None,
    kind: type[SurrogateTestResult] = SurrogateTestResult,
    **fields: Any,
) -> Any:
    """The result, of the given `kind` and with further `fields`, for these values."""
    found = pvalues.compare_values(observed, null, rounding, alternative, eps)
    if not options.is_traced(found.varies) and len(null) > 1 and not found.varies.any():
        underflow = "" if np.any(observed) else " If it is 0 by underflow, rescale the data."
        inputs.warn(
            "The statistic does not vary among the surrogates beyond rounding, so the test tells "
            f"nothing. Choose a statistic that the method does not preserve.{underflow}"
        )
    return kind(observed[()], *found[:3], null, alternative, title, _rounding=rounding, **fields)


def _concluded(
    statistic: Any,
    measures: list[Statistic],
    nulls: list[Any],
    alternative: str,
    against: str,
    **fields: Any,
) -> SurrogateTestResult:
    xp: Any = jnp if dispatch.tracing() else np
    observed, roundings = [m.observed for m in measures], [m.rounding for m in measures]
    eps = pvalues.epsilon(*observed)
    if not isinstance(statistic, Mapping | list | tuple):
        title, values, null = declarations.name(statistic), observed[0], nulls[0]
        if measures[0].staged is not None and null.dtype == values.dtype:
            values, null = jax.device_put((values, null), measures[0].record.device)
        title = f"Test of {title}{against}"
        return conclude(values, null, roundings[0], alternative, title, eps=eps, **fields)
    given = map(str, statistic) if isinstance(statistic, Mapping) else _named(statistic)
    names = tuple(
        f"{name}{list(i) if i else ''}"
        for name, value in zip(given, observed, strict=True)
        for i in np.ndindex(value.shape)
    )

    def joined(parts: list[Any], *lead: int) -> Any:
        return xp.concatenate([a.reshape(*lead, -1).astype(float) for a in parts], -1)

    values = (joined(observed), joined(nulls, len(nulls[0])), joined(roundings))
    title = f"Test of {len(measures)} statistic{'s' * (len(measures) > 1)}{against}"
    return conclude(*values, alternative, title, eps=eps, names=names, **fields)


def _named(functions: Sequence[Function]) -> list[str]:
    names = [declarations.name(function) for function in functions]
    return [name if names.count(name) == 1 else f"{i}: {name}" for i, name in enumerate(names)]


def notes_on(record: Record) -> tuple[str, ...]:
    """What is wrong with the data itself. It cannot wait for the result to be printed."""
    if (fault := outliers.fault(record.x, record.axes)) is None:
        return ()
    inputs.warn(fault)
    return (fault,)
