"""Drawing and measuring the surrogates of one test, of which only the statistics are kept."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import inputs, options
from jsurr._core.numerics import gaussian
from jsurr._core.runtime import declarations, dispatch, programs, staging
from jsurr._core.runtime import progress as bars
from jsurr._core.runtime.frame import prepare
from jsurr.inference.stages import calibration
from jsurr.inference.stages.rounding import Record
from jsurr.inference.stages.statistic import Function, Statistic
from jsurr.sampling import Method, Source

# A result keeps this many surrogates for its audit, or fewer if they are long.
_KEPT, _KEPT_SAMPLES = 40, 2**22


class Trial:
    """The checked parts of one test. The `reference` method is None unless it is calibrated."""

    def __init__(
        self,
        key: Any,
        x: Any,
        method: Method,
        functions: list[Function],
        reference: Method | None,
        gaussianize: bool,
        mesh: Any,
        block_size: Any,
    ) -> None:
        key, axis = options.key(key), declarations.keywords(method).get("axis")
        x = gaussianized(key, x, axis) if gaussianize else x
        x = x if reference is None else calibration.as_floats(x, axis)
        self.source = source = Source(jax.random.clone(key), x, method, mesh, block_size)
        self.references = None
        if reference is not None:
            with inputs.said_already():
                self.references = Source(key, x, reference, mesh, block_size)
        data = source.x if options.is_traced(source.x) else np.asarray(source.x)
        self.record = Record(
            source.exact, data, source.labels, source.axis, _dtype(source), source.device
        )
        self.measures = [Statistic(function, self.record) for function in functions]
        self.staged = tuple(m.staged for m in self.measures if m.staged is not None)

    def run(self, n: int, m: int, progress: bool | None) -> tuple[list[Any], Any, Any]:
        """Each statistic's null distribution, and the first surrogates and reference records."""
        source, references = self.source, self.references
        if references is None:
            source.require_key(n)
            return *self._measured(source.job(self.staged), n, source, progress), None
        groups, sample, records = self.groups(n, m, progress)
        pairs = zip(groups, self.measures, strict=True)
        return [calibration.null_distribution(g, s.rounding) for g, s in pairs], sample, records

    def groups(self, n: int, m: int, progress: bool | None) -> tuple[list[Any], Any, Any]:
        """`run`, but with each statistic on the data and on `n` reference records, each followed
        by its values on `m` surrogates of that record."""
        source, references = self.source, self.references
        assert references is not None
        source.require_key(m)
        references.require_key(n)
        data, others = calibration.jobs(source, references, m, self.staged)
        own, sample = self._measured(data, 1, source, False)
        rest, records = self._measured(others, n, references, progress)
        join = jnp.concatenate if sample is None else np.concatenate
        groups = [join(pair) for pair in zip(own, rest, strict=True)]
        return (groups, None, None) if sample is None else (groups, sample[0, 1:], records[:, 0])

    def _measured(
        self, job: dispatch.Job, n: int, source: Source, progress: bool | None
    ) -> tuple[list[Any], Any]:
        """Each statistic on `n` members, and the first few members."""
        if dispatch.tracing():
            values, intact = job.traced(n)
            return [spoiled(v, intact) for v in values], None
        rows, sample, done, most = [], [], 0, kept(source.x)
        grouped = job.samples > source.x.size
        pieces = bars.tracked(job.pieces(0, n), n, progress, "records" if grouped else "surrogates")
        for (series, intact), values in pieces:
            source.require_intact(intact, done)
            traced = map(np.array, values)
            rows.append([next(traced) if m.staged else m.each(series) for m in self.measures])
            if done < most:  # Of a reference's group only the record is wanted.
                first = series[: most - done]
                sample.append(np.array(first[:, :1] if source is self.references else first))
            done += len(series)
        columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
        for measure, values in zip(self.measures, columns, strict=True):
            measure.require_finite(values, source.redraw, "record" if grouped else "surrogate")
        return columns, np.concatenate(sample)


def gaussianized(key: jax.Array, x: Any, axis: Any) -> Any:
    """Gaussian noise in the rank order of `x`, in a container like it."""
    data = prepare(x, axis, joint=True, fields=True)
    # No member of an ensemble has this index, so its key is free.
    noise = data.draw(gaussian.gaussianized, jax.random.fold_in(key, np.uint32(2**32 - 1)))
    bare = data.labels.container is None or options.is_traced(noise)
    return noise if bare else data.labels.wrap(np.asarray(noise))


def spoiled(values: Any, intact: Any) -> jax.Array:
    """Stacked `values` as floats, with NaN where a series is not intact: a count would hide it."""
    floats = jnp.asarray(values, inputs.float_dtype(values.dtype))
    return options.spoil(floats, intact.reshape(-1, *[1] * (floats.ndim - 1)))


def kept(x: Any) -> int:
    return max(2, min(_KEPT, _KEPT_SAMPLES // x.size))


def _dtype(source: Source) -> np.dtype:
    """The type that holds both the data and its surrogates, which must be single arrays."""
    staged, x = source.staged, source.x
    if isinstance(staged, programs.Staged):
        drawn = staging.require_one(staged.program.outputs, x)
    elif x.dtype.kind != "f" or declarations.option(source.method, "return_info"):
        drawn = programs.jitted(staging.surrogate_of, staged).eval_shape(staged, source.key, x)
    else:
        return x.dtype
    with jax.numpy_dtype_promotion("standard"):
        return jnp.result_type(x.dtype, drawn.dtype)
