"""How often a test rejects: its level where the null hypothesis holds, and else its power."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax
from jax.sharding import Mesh

from jsurr._core.checks import inputs, options
from jsurr._core.checks.record import Record
from jsurr._core.numerics import noise
from jsurr._core.runtime import dispatch, staging
from jsurr._core.runtime import progress as bars
from jsurr._core.runtime.buckets import Padding
from jsurr.inference.stages import calibration, pvalues
from jsurr.inference.stages.plan import require_room
from jsurr.inference.stages.pvalues import Alternative, Resolution
from jsurr.inference.stages.rounding import nudges, rounding_of
from jsurr.inference.stages.scores import Scores, judge
from jsurr.inference.stages.statistic import Function, Statistics
from jsurr.inference.stages.trial import Procedure, Trial, gaussianized
from jsurr.sampling import Method, draw, fitted_to

# An array, or for a dict of statistics a dict of them.
PerStatistic: TypeAlias = np.ndarray | dict[Any, np.ndarray]

# Tests of more samples than this run one at a time, since each can then keep all cores busy.
_WHOLE_TEST = 2**24


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RejectionRate:
    """The outcome of `rejection_rate`.

    Each field is shaped like the statistic. A list of statistics adds a first axis to that shape,
    and a dict of them gives dicts.

    Attributes:
        rate: The share of the tests with a p-value of at most `alpha`; NaN for an element that is
            NaN on every series.
        low: The lower end of the rate's exact binomial (Clopper–Pearson) confidence interval.
        high: Its upper end.
        pvalues: The p-values of all tests, along an axis before the others.
        alpha: The nominal level.
        confidence_level: That of the interval.
    """

    rate: PerStatistic
    low: PerStatistic
    high: PerStatistic
    pvalues: PerStatistic
    alpha: float = field(metadata={"static": True})
    confidence_level: float = field(metadata={"static": True})

    def __repr__(self) -> str:
        fields: Any = (self.rate, self.low, self.high)
        names = list(self.rate) if isinstance(self.rate, dict) else [None]
        lines = [
            f"Rejection rate of {len(jax.tree.leaves(self.pvalues)[0])} tests at the "
            f"{100 * self.alpha:g} % level, with its {100 * self.confidence_level:g} % interval"
        ]
        for name in names:
            rate, low, high = (np.asarray(f if name is None else f[name]) for f in fields)
            for i in np.ndindex(rate.shape):
                label = f"{'' if name is None else name}{list(i) if i else ''}"
                numbers = f"{rate[i]:.3f}  ({low[i]:.3f} to {high[i]:.3f})"
                lines.append(f"  {numbers}  {label}".rstrip())
        return "\n".join(lines)


def rejection_rate(
    key: jax.Array,
    process: Function,
    method: Method,
    statistic: Statistics,
    *,
    n_tests: int = 400,
    n: int = 99,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    calibrate: bool | Method = False,
    m: int = 19,
    gaussianize: bool = False,
    confidence_level: float = 0.95,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> RejectionRate:
    """The share of simulated series on which a surrogate test rejects.

    On a process that obeys the null hypothesis this is the test's true level, which should not
    exceed `alpha`. On any other it is the test's power. Only p-values are kept, and the function
    cannot be traced. Test `i` is `surrogate_test(b, process(a), ...)`, with the keys
    `a, b = jax.random.split(jax.random.fold_in(key, i))`.

    Args:
        key: A JAX PRNG key.
        process: A function from a key to a series, such as
            `functools.partial(jsurr.processes.ar, n=512)`. For linear noise that resembles your
            data, pass `lambda key: jsurr.gaussian_copula(key, x)`. If it gives integers, or JAX
            cannot trace it or one of the statistics, the tests run one at a time.
        statistic: One statistic, or a list or dict of them that share each ensemble.
        n_tests: The number of series.
        n: The number of surrogates of each.
        alpha: A test rejects if its p-value is at most this. The level is exactly `alpha` only if
            `alpha` × (n + 1) is a whole number, or for a two-sided test an even one.
        confidence_level: That of the interval around the rate.

    The other arguments are those of `surrogate_test`.

    Returns:
        The `rate` of rejection, and the `low` and `high` ends of its confidence interval.

    >>> import functools, jax, jsurr
    >>> chaos = functools.partial(jsurr.processes.logistic, n=256)
    >>> statistic = jsurr.stats.rise_fall_imbalance
    >>> print(jsurr.rejection_rate(jax.random.key(0), chaos, jsurr.ft, statistic, n_tests=20).rate)
    1.0
    """
    if dispatch.tracing():
        raise TypeError("rejection_rate cannot be traced. Call it bare; it compiles its own work.")
    key = options.key(key)
    n = options.size("n", n)
    n_tests = options.size("n_tests", n_tests)
    alpha = options.real("alpha", alpha, 0, 1, ends="()")
    confidence = options.real("confidence_level", confidence_level, 0, 1, ends="()")
    options.choice("alternative", alternative, pvalues.ALTERNATIVES)
    options.function("process", process, "functools.partial(jsurr.processes.ar, n=512)")
    progress = bars.check(progress)
    procedure = Procedure.of(
        method, statistic, calibrate=calibrate, m=m, gaussianize=gaussianize, block_size=block_size
    )
    floor = Resolution.of(n, alternative).warning(alpha)
    if floor is not None:
        inputs.warn(floor)

    def trial(i: int) -> Trial:
        process_key, test_key = jax.random.split(jax.random.fold_in(key, i))
        return Trial(procedure, test_key, procedure.read(process(process_key)), mesh)

    def alone(i: int) -> list[np.ndarray]:
        with inputs.said_already():
            one = trial(i) if i else first
        pairs = zip(one.measures, one.nulls(n, False).values, strict=True)
        return [_pvalue(s.observed, null, s.rounding, alternative)[None] for s, null in pairs]

    first = trial(0)
    first.require_room(n)
    elements = sum(measure.observed.size for measure in first.measures)
    require_room(n_tests, elements, "Lower n_tests, or use a smaller statistic.")
    whole = _whole_tests(key, process, first, n)
    if whole is None:
        pieces = (alone(i) for i in range(n_tests))
    else:
        test, job = whole
        pieces = (
            test.pvalues(drawn, values, alternative) for drawn, values in job.pieces(0, n_tests)
        )

    columns = zip(*bars.tracked(pieces, n_tests, progress, "tests"), strict=True)
    found = [np.concatenate(column) for column in columns]
    for p, measure in zip(found, first.measures, strict=True):
        failed = (np.isnan(p) != np.isnan(measure.observed)).reshape(n_tests, -1).any(1)
        if failed.any():
            i = int(np.argmax(failed))
            alone(i)  # This raises the cause if there is a clear one.
            raise ValueError(f"Test {i} has a non-finite statistic. Check the process's options.")
    return _summary(_arranged(statistic, found), alpha, confidence)


def _whole_tests(
    key: jax.Array, process: Function, first: Trial, n: int
) -> "tuple[_Test, dispatch.Job] | None":
    """A job whose members are whole tests like the `first`, if they trace and are small."""
    x, procedure = first.record.x, first.procedure
    sampler, references = first.sampler, first.references
    simulate = staging.try_stage(process, key)
    if simulate is None or len(first.staged) < len(first.measures):
        return None
    if x.dtype.kind != "f" or getattr(simulate.program.outputs, "dtype", bool) != x.dtype:
        return None
    samples = sampler.x.size * (n + 1) * (1 if references is None else procedure.m + 1)
    if samples > _WHOLE_TEST:
        return None
    for each in (sampler, references or sampler):
        each.require_key(n)
    test = _Test(
        process=simulate,
        method=sampler.staged,
        reference=references and references.staged,
        n=n,
        m=procedure.m,
        width=sampler.width,
        axes=first.record.layout.axes,
        gaussianize=procedure.gaussianize,
        padding=sampler.padding,
    )
    return test, dispatch.Job(key, test, samples, 1, mesh=sampler.mesh, measures=first.staged)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Test:
    """Draws all the series of one test: the data, its nudges, and its surrogates or groups."""

    process: Any
    method: Any
    reference: Any
    n: int = field(metadata={"static": True})
    m: int = field(metadata={"static": True})
    width: int = field(metadata={"static": True})
    axes: tuple[int, ...] = field(metadata={"static": True})
    gaussianize: bool = field(metadata={"static": True})
    padding: Padding | None = field(metadata={"static": True})

    def __call__(self, key: jax.Array) -> Any:
        process_key, key = jax.random.split(key)
        x = self.process(process_key)
        if self.gaussianize:
            x = gaussianized(key, Record.derived(x), self.axes).x
        nudged, weights = nudges(x, self.axes)
        if self.padding is not None:
            x, nudged = map(self.padding.pad, (x, nudged))
        if self.reference is None:
            member = jax.tree_util.Partial(draw, fitted_to(self.method, x), x)
            series, intact = dispatch.Job(key, member, x.size, self.width).traced(self.n)
        else:
            reference = fitted_to(self.reference, x)

            def group(i: jax.Array) -> Any:
                own = lax.select(i < 0, calibration.data_key(key), key)
                drawing = calibration.Group(self.method, reference, x, i < 0, self.m, self.width)
                return drawing(noise.fold_in(own, jnp.maximum(i, 0)))

            series, intact = lax.map(group, jnp.arange(-1, self.n, dtype=jnp.int32))
        series = series.reshape(-1, *x.shape).astype(x.dtype)
        return jnp.concatenate([x[None], nudged, series]), weights, intact.all()

    def pvalues(self, drawn: Any, measured: Any, alternative: Alternative) -> list[np.ndarray]:
        """For each statistic, the p-values of a piece of tests."""
        weights, intact = np.asarray(drawn[1]).T, np.asarray(drawn[2])
        found = []
        for values in measured:
            rows = np.asarray(values).swapaxes(0, 1)
            observed, null = rows[0], rows[1 + len(weights) :]
            rounding = np.zeros(observed.shape)
            if observed.dtype.kind == "f":
                rounding = rounding_of(observed, rows[1 : 1 + len(weights)], weights)
            if self.reference is not None:
                groups = null.reshape(self.n + 1, self.m + 1, *observed.shape)
                null = calibration.null_distribution(groups, rounding)
            found.append(_pvalue(observed, null, rounding, alternative))
            found[-1][~intact] = np.nan
        return found


def _pvalue(observed: Any, null: Any, rounding: Any, alternative: Alternative) -> np.ndarray:
    scores = Scores(observed, null, rounding, eps=pvalues.epsilon(observed))
    return np.asarray(judge(scores, alternative).pvalue)


def _arranged(statistic: Any, found: list[np.ndarray]) -> Any:
    if isinstance(statistic, Mapping):
        return dict(zip(statistic, found, strict=True))
    if not isinstance(statistic, list | tuple):
        return found[0]
    if len({p.shape for p in found}) > 1:
        return dict(enumerate(found))  # Statistics of different shapes cannot be stacked.
    return np.stack(found, 1)


def _summary(found: Any, alpha: float, confidence: float) -> RejectionRate:
    def each(f: Callable[[Any, int], Any]) -> Any:
        def of(p: np.ndarray) -> Any:
            return np.where(np.isnan(p[0]), np.nan, f((p <= alpha).sum(0), len(p)))[()]

        return {k: of(p) for k, p in found.items()} if isinstance(found, dict) else of(found)

    def lower(k: Any, n: int) -> Any:
        bound = scipy.special.betaincinv(np.maximum(k, 1), n - k + 1, (1 - confidence) / 2)
        return bound * (k > 0)

    rate, upper = each(lambda k, n: k / n), each(lambda k, n: 1 - lower(n - k, n))
    return RejectionRate(rate, each(lower), upper, found, alpha, confidence)
