"""Measuring a user's statistics on the surrogates of a user's method, and keeping only those."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record
from jsurr._core.numerics import gaussian
from jsurr._core.runtime import declarations, dispatch, programs, staging
from jsurr._core.runtime import progress as bars
from jsurr._core.runtime.frame import prepare
from jsurr.inference.diagnostics.evidence import Evidence, kept
from jsurr.inference.stages import calibration, coordinates, pvalues
from jsurr.inference.stages.coordinates import Coordinate
from jsurr.inference.stages.plan import require_room
from jsurr.inference.stages.rounding import Precision
from jsurr.inference.stages.scores import Scores
from jsurr.inference.stages.statistic import Function, Statistic, Statistics, listed
from jsurr.sampling import Method, Sampler, read_for


@dataclass(frozen=True)
class Procedure:
    """What `surrogate_test` does to any record. The `reference` is None unless it is calibrated."""

    method: Method
    statistic: Statistics
    reference: Method | None
    m: int
    gaussianize: bool
    block_size: int | None

    @classmethod
    def of(
        cls,
        method: Method,
        statistic: Statistics,
        *,
        calibrate: bool | Method,
        m: int,
        gaussianize: bool,
        block_size: int | None,
    ) -> "Procedure":
        listed(statistic)
        return cls(
            method=method,
            statistic=statistic,
            reference=calibration.reference_for(method, calibrate),
            m=options.size("m", m, 2),
            gaussianize=options.flag("gaussianize", gaussianize),
            block_size=block_size,
        )

    def read(self, x: object) -> Record:
        """The data, as floats if it is to stand among reference records."""
        return read_for(self.method, x, "jax" if self.reference is None else "float")


class Measured(NamedTuple):
    """Each statistic's values on stacked members, and the first few members unless traced."""

    values: list[Array]
    surrogates: Array | None = None
    references: Array | None = None


class Trial:
    """A procedure that is staged for one record."""

    def __init__(
        self, procedure: Procedure, key: Any, record: Record, mesh: Mesh | None = None
    ) -> None:
        key = options.key(key)
        if procedure.gaussianize:
            record = gaussianized(key, record, declarations.keywords(procedure.method).get("axis"))
        sampler = functools.partial(
            Sampler, record=record, mesh=mesh, block_size=procedure.block_size
        )
        self.procedure = procedure
        self.record = record
        self.sampler = sampler(jax.random.clone(key), method=procedure.method)
        self.references = None
        if procedure.reference is not None:
            with inputs.said_already():
                pads = self.sampler.padding is not None
                self.references = sampler(key, method=procedure.reference, pads=pads)
                if pads and self.references.padding is None:  # They share one program.
                    self.sampler = sampler(self.sampler.key, method=procedure.method, pads=False)
        precision = Precision(record, _dtype(self.sampler))
        padding = self.sampler.padding
        self.measures = [
            Statistic(function, precision, padding) for function in listed(procedure.statistic)
        ]
        self.staged = tuple(each.staged for each in self.measures if each.staged is not None)

    def require_room(self, n: int) -> None:
        elements = sum(measure.observed.size for measure in self.measures)
        group = 1 if self.references is None else self.procedure.m + 1
        require_room(n, elements * group, "Lower n, or use a smaller statistic.")

    def scores(self, n: int, progress: bool | None) -> Scores:
        """The statistics of the data, and of `n` surrogates or reference records."""
        self.require_room(n)
        measured = self.nulls(n, progress)
        evidence = None
        if measured.surrogates is not None:
            method, references = self.procedure.method, measured.references
            evidence = Evidence.of(self.record, measured.surrogates, method, references=references)
        scores = scores_of(self.procedure.statistic, self.measures, measured.values)
        calibrated = self.references is not None
        return dataclasses.replace(scores, calibrated=calibrated, evidence=evidence)

    def nulls(self, n: int, progress: bool | None) -> Measured:
        """Each statistic's null distribution."""
        if self.references is None:
            self.sampler.require_key(n)
            return self._measured(self.sampler.job(self.staged), n, self.sampler, progress)
        groups = self.groups(n, progress)
        pairs = zip(groups.values, self.measures, strict=True)
        nulls = [calibration.null_distribution(group, each.rounding) for group, each in pairs]
        return groups._replace(values=nulls)

    def groups(self, n: int, progress: bool | None) -> Measured:
        """Each statistic on the data and on `n` reference records, along the first axis.

        Along the second, a record's value is followed by those of its `m` surrogates.
        """
        assert self.references is not None
        m = self.procedure.m
        self.sampler.require_key(m)
        self.references.require_key(n)
        data_job, reference_job = calibration.jobs(self.sampler, self.references, m, self.staged)
        own = self._measured(data_job, 1, self.sampler, False)
        rest = self._measured(reference_job, n, self.references, progress)
        pairs = zip(own.values, rest.values, strict=True)
        if own.surrogates is None or rest.surrogates is None:
            return Measured([jnp.concatenate(pair) for pair in pairs])
        values: list[Array] = [np.concatenate(pair) for pair in pairs]
        return Measured(values, own.surrogates[0, 1:], rest.surrogates[:, 0])

    def _measured(
        self, job: dispatch.Job, n: int, sampler: Sampler, progress: bool | None
    ) -> Measured:
        if dispatch.tracing():
            values, intact = job.traced(n)
            return Measured([spoiled(each, intact) for each in values])
        noun = "surrogate" if self.references is None else "record"
        pieces = bars.tracked(job.pieces(0, n), n, progress, f"{noun}s")
        most = kept(self.record.x)
        rows, sample, done = [], [], 0
        for (series, intact), values in pieces:
            sampler.require_intact(intact, done)
            traced = map(np.array, values)
            rows.append([next(traced) if m.staged else m.each(series) for m in self.measures])
            if done < most:  # Of a reference's group only the record is wanted.
                first = series[: most - done]
                sample.append(np.array(first[:, :1] if sampler is self.references else first))
            done += len(series)
        columns: list[Array] = [np.concatenate(column) for column in zip(*rows, strict=True)]
        for measure, column in zip(self.measures, columns, strict=True):
            measure.require_finite(column, sampler.redraw, noun)
        return Measured(columns, np.concatenate(sample))


def scores_of(statistic: Statistics, measures: list[Statistic], nulls: list[Array]) -> Scores:
    """One statistic in its own shape, or a list or dict of them end to end."""
    observed = [measure.observed for measure in measures]
    eps = pvalues.epsilon(*observed)
    if not isinstance(statistic, Mapping | list | tuple):
        (measure,), (value,), (null,) = measures, observed, nulls
        if measure.staged is not None and null.dtype == value.dtype:
            value, null = jax.device_put((value, null), measure.record.device)
        axes = _coordinates(measure.function, measure.record, value.shape)
        return Scores(value, null, measure.rounding, eps, coordinates=axes)

    xp: Any = jnp if dispatch.tracing() else np

    def joined(parts: list[Any], *lead: int) -> Array:
        return xp.concatenate([a.reshape(*lead, -1).astype(float) for a in parts], -1)

    given = map(str, statistic) if isinstance(statistic, Mapping) else _named(statistic)
    names = tuple(
        f"{name}{list(i) if i else ''}"
        for name, value in zip(given, observed, strict=True)
        for i in np.ndindex(value.shape)
    )
    rounding = joined([measure.rounding for measure in measures])
    return Scores(joined(observed), joined(nulls, len(nulls[0])), rounding, eps, names=names)


def gaussianized(key: jax.Array, record: Record, axis: Any) -> Record:
    """The record with Gaussian noise in the rank order of its values."""
    data = prepare(record, axis, joint=True, fields=True)
    # No member of an ensemble has this index, so its key is free.
    noise = data.draw(gaussian.gaussianized, jax.random.fold_in(key, np.uint32(2**32 - 1)))
    return dataclasses.replace(record, exact=noise, x=noise, given=noise)


def spoiled(values: Array, intact: Array) -> jax.Array:
    """Stacked `values` as floats, with NaN where a series is not intact: a count would hide it."""
    floats = jnp.asarray(values, inputs.float_dtype(values.dtype))
    return options.spoil(floats, intact.reshape(-1, *[1] * (floats.ndim - 1)))


def _named(functions: Sequence[Function]) -> list[str]:
    names = [declarations.name(function) for function in functions]
    return [name if names.count(name) == 1 else f"{i}: {name}" for i, name in enumerate(names)]


def _coordinates(
    function: Function, record: Record, shape: tuple[int, ...]
) -> tuple[Coordinate, ...]:
    """The lags of a statistic that was given some, or the labels of the data's series."""
    lag = declarations.keywords(function).get("lag")
    if lag is not None and np.shape(lag) == shape:
        return coordinates.of_lags(lag)
    if record.labels.names and not record.guessed and shape == record.layout.others:
        return coordinates.of_series(record)
    return ()


def _dtype(sampler: Sampler) -> np.dtype:
    """The type that holds both the data and its surrogates, which must be single arrays."""
    staged, x = sampler.staged, sampler.x
    if isinstance(staged, programs.Staged):
        drawn = staging.require_one(staged.program.outputs, x)
    elif x.dtype.kind != "f" or declarations.option(sampler.method, "return_info"):
        drawn = bounded.Jitted(staging.surrogate_of).eval_shape(staged, sampler.key, x)
    else:
        return x.dtype
    with jax.numpy_dtype_promotion("standard"):
        return jnp.result_type(x.dtype, drawn.dtype)
