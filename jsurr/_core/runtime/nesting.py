"""Running one method inside another, with the time index of the data and a fit made only once."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import options, seasons
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations, staging
from jsurr._core.runtime.frame import Data, prepare
from jsurr._core.runtime.recipes import Recipe


def prepare_for(inner: Any, x: ArrayLike, axis: Any, *, joint: bool, min_length: int) -> Data:
    """`prepare`, allowing the gaps and the uneven times that `inner` allows."""
    options.function("inner", inner, "jsurr.iaaft")
    gaps, timed = declarations.accepts_gaps(inner), reads_times(inner)
    return prepare(x, axis, joint=joint, min_length=min_length, gaps=gaps, timed=timed)


def reads_times(method: Any) -> bool:
    """Whether a method, or one inside it, allows for uneven times."""
    return any(map(_is_timed, declarations.chain(method)))


def first_process(data: Data) -> Any:
    """The first process of the data as (channels, time) in NumPy; zeros if it is traced."""
    x = data.x
    return data.layout.pack(np.zeros(x.shape, x.dtype) if options.is_traced(x) else np.asarray(x))[
        0
    ]


def stage(inner: Any, example: Any, data: Data) -> Any:
    """`inner` for one series like `example`, or for joint channels if that has two axes."""
    inner = with_index(inner, data)
    if example.ndim == 2:
        inner = functools.partial(inner, axis=-1, joint=True)
    given = example if declarations.of(inner) is None else Record.derived(example)
    return staging.stage_method(inner, given, "inner")


def with_index(method: Any, data: Record) -> Any:
    """`method` with the options bound that it would read from the index, which it will not see."""
    (axis,) = data.layout.axes
    if (declared := declarations.of(method)) is None or data.labels.index(axis) is None:
        return method
    bound = {}
    if _is_timed(method) and declarations.option(method, "t") is None:
        bound["t"] = None if data.labels.times(axis) is None else data.times()
    if (labels := declarations.option(method, "labels")) is not None:
        bound["labels"] = seasons.codes(None, labels, data.length, data.labels.index(axis))
    if declared.inner is not None:
        bound[declared.inner] = with_index(declarations.option(method, declared.inner), data)
    return functools.partial(method, **bound)


def has_fit(inner: Any) -> bool:
    """Whether a staged method has work that takes no key."""
    return isinstance(inner, Recipe) and inner.fit is not None


def fit(inner: Any, x: jax.Array) -> Any:
    """What a staged method fits to `x`, or None."""
    return inner.fitted_to(x).fitted if has_fit(inner) else None


def surrogate(inner: Any, fitted: Any, key: jax.Array, x: jax.Array) -> jax.Array:
    """A surrogate from a staged method and the result of `fit` on the same `x`."""
    if has_fit(inner):
        inner = dataclasses.replace(inner, fitted=fitted)
    return staging.surrogate_of(inner, key, x)


def _is_timed(method: Any) -> bool:
    if declarations.of(method) is None:
        return False
    return "t" in (declarations.root(method).__kwdefaults__ or {})
