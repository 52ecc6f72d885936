"""Comparing the data with records that are known to obey the null hypothesis.

Surrogates differ from their record even when the null hypothesis holds, and any statistic that
feels the difference rejects. So each record gets a *score*: the distance of its statistic from
those of its own surrogates. The data's score is then ranked among those of reference records.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import inputs, options
from jsurr._core.numerics import noise
from jsurr._core.runtime import declarations, dispatch, staging
from jsurr.methods.copula import gaussian_copula
from jsurr.sampling import Method, Sampler, fitted_to

# Of 200 tests at a true level of 5 %, a greater share reject once in a thousand studies.
_TOLERATED_LEVEL = 0.1


def reference_for(method: Method, calibrate: Any) -> Method | None:
    """The method that draws the reference records, from the `calibrate` option."""
    if callable(calibrate):
        return calibrate
    if not isinstance(calibrate, bool | np.bool_):
        raise TypeError(
            f"calibrate must be True, False or a method such as jsurr.gaussian_copula, not "
            f"{calibrate!r}."
        )
    return _usual_reference(method) if calibrate else None


def doubts(method: Method, reference: Method | None) -> Iterator[str]:
    """A warning if a method draws its own references, and is not known to hold its level so."""
    if declarations.root(reference) is not declarations.root(_usual_reference(method)):
        return
    for link in declarations.chain(method):
        declared = declarations.of(link)
        if declared is None:
            return
        level = declared.calibrated_level
        if level is None and _draws_its_own(declared):
            finding = "How often such a test rejects a true null hypothesis has not been measured."
        elif level is not None and level > _TOLERATED_LEVEL:
            finding = f"At 5%, such tests rejected up to {level:.0%} of true null hypotheses."
        else:
            continue
        yield (
            f"The references come from {declarations.root(link).__name__} itself, so they share "
            f"its flaws, and calibration may not remove its bias. {finding} Pass as calibrate= a "
            "function (key, x) that simulates your null hypothesis, or measure the level on such "
            "records with jsurr.rejection_rate."
        )
        return


def _draws_its_own(declared: declarations.Declaration) -> bool:
    """Whether no other method is known whose records obey this one's null hypothesis."""
    linear = set(declarations.LINEAR) <= set(declared.checks)
    return declared.reference is None and declared.inner is None and not linear


def _usual_reference(method: Method) -> Method:
    declared, given = declarations.of(method), declarations.keywords(method)
    if declared is not None and declared.reference is not None:
        return functools.partial(declared.reference, **given)
    if declared is not None and declared.inner is not None:
        inner = _usual_reference(declarations.option(method, declared.inner))
        return functools.partial(method, **{declared.inner: inner})
    if declared is not None and _draws_its_own(declared):
        return method
    return functools.partial(
        gaussian_copula, **{k: given[k] for k in ("axis", "joint") if k in given}
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group:
    """Draws a record and `m` surrogates of it, stacked. The record is a reference, or the data."""

    method: Any
    reference: Any
    x: Any
    is_data: Any
    m: int = field(metadata={"static": True})
    width: int = field(metadata={"static": True})

    def __call__(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        record_key, key = noise.split(key)
        drawn = staging.surrogate_of(self.reference, record_key, self.x)
        record = jnp.where(self.is_data, self.x, drawn.astype(self.x.dtype))
        method = fitted_to(self.method, record)

        def surrogate(i: jax.Array) -> jax.Array:
            return staging.surrogate_of(method, noise.fold_in(key, i), record).astype(record.dtype)

        own = loops.blockwise(surrogate, jnp.arange(self.m, dtype=jnp.int32), self.width)
        group = jnp.concatenate([record[None], own])
        return group, options.intact(group, self.x).all()


def data_key(key: jax.Array) -> jax.Array:
    """The key of the job that draws the data's group. No reference record has this index."""
    return jax.random.fold_in(key, np.uint32(2**32 - 2))


def jobs(sampler: Sampler, references: Sampler, m: int, measures: Any) -> list[dispatch.Job]:
    """The job whose member 0 is the data's group, and that of the references' groups."""
    x = sampler.x
    options.affordable(
        f"Calibrating with m={m} surrogates of {x.size:,} samples",
        8 * (m + 1) * x.size * x.dtype.itemsize,
        "Lower m, or test fewer series at once.",
    )
    return [
        dispatch.Job(
            key,
            Group(sampler.staged, references.fitted, x, np.bool_(is_data), m, sampler.width),
            (m + 1) * x.size,
            1,
            sampler.mesh,
            sampler.device,
            measures,
            sampler.padding,
        )
        for key, is_data in ((data_key(sampler.key), True), (sampler.key, False))
    ]


def null_distribution(values: Any, rounding: Any) -> Any:
    """The references' scores on the data's scale, where the data's own score is its statistic.

    The rows of `values` belong to the data and then to each reference record. A row holds the
    record's statistic and then those of its surrogates.
    """
    traced = options.is_traced((values, rounding))
    xp: Any = jnp if traced else np
    eps = float(np.finfo(values.dtype if values.dtype.kind == "f" else np.float32).eps)
    values = values.astype(inputs.float_dtype(values.dtype) if traced else np.float64)
    with np.errstate(invalid="ignore"):
        # Each group has a unit of its own, so that one far record does not blur the others.
        size = xp.abs(jax.lax.stop_gradient(values) if traced else values).max(1)
        size = xp.where(size > 0, size, 1)
        gaps = (values[:, 1:] - values[:, :1]) / size[:, None]
        # Surrogates may all agree, and their deviation is then the least that could be seen.
        floor = eps * xp.abs(values[:, 0]) / size + eps**2
        deviation = xp.sqrt(gaps.var(1, ddof=1) + floor**2)
        scores = -gaps.mean(1) / deviation
        shift = (scores[1:] - scores[:1]) * deviation[:1]
        preserved = xp.abs(gaps[0]).max(0) <= rounding / size[0] + 16 * floor[0]
    return values[:1, 0] + xp.where(preserved[None], 0, shift * size[:1])
