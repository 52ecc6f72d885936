"""A user's statistic, whose value is what the user gets by calling it on their own data.

It is traced, since that is fast, and the trace is checked against a call on the data as given.
Where JAX cannot trace it, or 32 bits change its value, it runs on the host in the caller's
precision, on the data and the surrogates alike.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations, dispatch, staging
from jsurr._core.runtime.buckets import Padding
from jsurr._core.runtime.programs import Staged
from jsurr.inference.stages.rounding import Precision, rounding_of

Function: TypeAlias = Callable[..., Any]
Statistics: TypeAlias = Function | Sequence[Function] | Mapping[Any, Function]


def listed(statistic: Statistics) -> list[Function]:
    """One statistic, or a list or dict of them, as a list."""
    if not isinstance(statistic, Mapping | list | tuple):
        return [statistic]  # type: ignore[list-item]
    if not statistic:
        raise ValueError("statistic is empty. Pass at least one function.")
    return list(statistic.values() if isinstance(statistic, Mapping) else statistic)


class Statistic:
    """A statistic, ready for one record and its surrogates.

    Attributes:
        staged: Its trace, or None if it runs on the host. With `padding`, it takes padded series.
        observed: Its value on the data.
        rounding: How far the rounding of the data can move that value.
    """

    def __init__(self, function: Any, precision: Precision, padding: Padding | None = None) -> None:
        options.function("statistic", function, "jsurr.stats.time_asymmetry")
        record = precision.record
        self.function = _by_position(function, record)
        self.record = record
        self.precision = precision
        self.padding = padding
        self._wide = self._labelled = False
        self.staged = self._stage()
        if self.staged is not None:
            self.observed, self.rounding = self._observe(self.staged)
            if not dispatch.tracing():
                self.staged = self.staged if self._is_faithful() else None
            elif not options.is_traced((record.exact, self.staged)):
                with jax.core.eval_context():
                    faithful = Statistic(function, precision, padding).staged is not None
                if not faithful:
                    inputs.warn(
                        "In 32 bits the statistic differs from its value on x as given, and under "
                        "jit it cannot run on the host. Call the test bare, or set jax_enable_x64."
                    )
        if self.staged is None:
            self.observed = self._first_on_host()
            self.rounding = self._rounding_on_host()
        if not options.is_traced(self.observed):
            absent = np.isnan(self.observed)  # Some elements may be, as the land of a map is.
            if absent.all() or np.isinf(self.observed).any():
                self._explain(record.exact, "the data")

    def each(self, series: Any) -> Any:
        """The statistic of each of the series stacked along the leading axes."""
        if self.staged is not None:
            if not options.is_traced(series):
                series = np.asarray(series).astype(self.precision.dtype, copy=False)
            return self._traced_on(self.staged, series)
        rows = np.asarray(series).reshape(-1, *self.record.x.shape)
        values = np.stack([self._on_host(s) for s in rows])
        return values.reshape(*series.shape[: series.ndim - self.record.x.ndim], *values.shape[1:])

    def _traced_on(self, staged: Staged, series: Any) -> Any:
        if self.padding is not None:
            series = self.padding.pad(series)
        return dispatch.each(staged, series, self.record.device)

    def require_finite(self, values: Any, series: Callable[[int], Any], label: str) -> None:
        """Raise if a row of `values` is not finite where the data's is; `series(i)` gave row i."""
        if options.is_traced(values):
            return
        fine = (np.isfinite(values) | np.isnan(self.observed)).reshape(len(values), -1).all(1)
        if not fine.all():
            self._explain(series(i := int(np.argmin(fine))), f"{label} {i}")

    def _explain(self, culprit: Any, where: str) -> None:
        if self.staged is not None:  # Without tracing, it may name the cause itself.
            self.function(jnp.asarray(culprit))
        if np.fmin.reduce(culprit, None) == np.fmax.reduce(culprit, None):
            where += ", which is constant"
        raise ValueError(
            f"The statistic is NaN or infinite on {where}, so there is no p-value. Check its "
            "options, that it is defined for every series that can arise, and that its powers of "
            "the data fit in 32 bits."
        )

    def _stage(self) -> Staged | None:
        """Floats come first, since integers overflow without a sign."""
        precision, function = self.precision, self.function
        kinds = [precision.floats]
        if precision.dtype == bool:
            kinds.insert(0, precision.dtype)
        elif precision.dtype.kind != "f":
            kinds.append(
                np.result_type(precision.dtype, np.int32 if precision.dtype.itemsize < 4 else bool)
            )
        if not declarations.is_own(function):

            def checked(s: jax.Array, /, **given: Any) -> jax.Array:
                return _checked(self.function(s, **given), jnp)

            checked.__name__ = declarations.name(function)
            given = declarations.keywords(function).items()
            function = functools.partial(checked, **{k: v for k, v in given if type(v) is float})
        elif precision.dtype.kind in "iu" and not options.is_traced(precision.x):
            largest = np.abs(np.asarray(precision.x), dtype=float).max()
            if largest * np.finfo(precision.floats).eps > 2:
                kinds.reverse()  # Ours keep integers apart that floats would merge.
        padding, shape, length = self.padding, precision.x.shape, None
        if padding is not None and len(shape) == 1 and declarations.accepts_padding(function):
            shape, length = padding.shape(shape), padding.length
        examples = [jax.ShapeDtypeStruct(shape, kind) for kind in kinds]
        attempts = (staging.try_stage(function, each, length=length) for each in examples)
        staged = next(filter(None, attempts), None)
        if staged is None and dispatch.tracing():
            staged = staging.stage(function, examples[0], length=length)
        if staged is None or padding is None or length is not None:
            return staged
        return padding.cropping(staged)

    def _observe(self, staged: Staged) -> tuple[Any, Any]:
        x, (nudged, weights) = self.precision.x.astype(self.precision.dtype), self.precision.nudged
        xp: Any = jnp if dispatch.tracing() else np
        measure = functools.partial(self._traced_on, staged)
        smooth = jnp.issubdtype(staged.program.outputs.dtype, jnp.floating)
        if smooth and staged.program.inputs[0].dtype.kind == "f":
            values = measure(xp.concatenate([xp.asarray(x, nudged.dtype)[None], nudged]))
            value, rounding = values[0], rounding_of(values[0], values[1:], weights)
        else:
            value = measure(xp.asarray(x)[None])[0]
            rounding = xp.zeros(value.shape, weights.dtype)
            if smooth and xp is np:
                self.observed = value
                rounding = self._rounding_on_host()
        if xp is np:
            return np.asarray(value), rounding
        # A statistic that counts can hide bad data, so that is checked here.
        return value, options.spoil(rounding, ~jnp.isinf(x).any())

    def _is_faithful(self) -> bool:
        """Whether the trace gives the value of the data as given, to rounding."""
        exact, value = self.record.exact, self.observed
        direct, in_jax = self._direct()
        narrowed = exact.dtype != self.record.x.dtype or exact.dtype.kind in "iu"
        size = np.abs(value.astype(float))
        lost = not ((size > 0) & (size < np.inf)).any()
        if in_jax and narrowed and (lost or not self._agrees(direct, in_jax)):
            # It computes in 32 bits even for its caller, and has run out of them.
            with contextlib.suppress(Exception), _probing():
                self._wide = True
                direct = self._on_host(exact)
            self._wide = not self._agrees(direct, in_jax)
        return self._agrees(direct, in_jax)

    def _direct(self) -> tuple[np.ndarray, bool]:
        """The value on the data as given, and whether JAX computes it."""
        exact, staged, found = self.record.exact, self.staged, []
        assert staged is not None
        if declarations.is_own(self.function) or (
            isinstance(exact, jax.Array) and exact.dtype.kind == "f"
        ):
            return self.observed, True

        # Inside a trace NumPy computes as ever, while JAX only records and so compiles nothing.
        def call() -> Any:
            result = self.function(self.precision.as_given(exact))
            if options.is_traced(result):
                return jnp.asarray(result)
            return found.append(_checked(result, np))

        try:
            with _probing():
                rest = staging.stage(call)
        except (AttributeError, TypeError):  # It takes only JAX arrays.
            return self.observed, True
        if found:
            return found[0], False
        if exact.dtype.kind == "f" and rest.program.steps == staged.program.steps:
            return self.observed, True
        return np.asarray(bounded.Jitted(Staged.__call__)(rest)), True

    def _agrees(self, direct: np.ndarray, in_jax: bool) -> bool:
        if direct.shape != self.observed.shape:
            return False
        direct, eps = direct.astype(float), np.finfo(self.precision.floats).eps
        # NumPy code is quick on the host, so it is held to more digits than rounding would allow.
        slack = self.rounding if in_jax else np.minimum(self.rounding, 64 * eps * abs(direct))
        return np.allclose(self.observed, direct, 16 * eps, np.nan_to_num(slack), equal_nan=True)

    def _first_on_host(self) -> np.ndarray:
        """A statistic that fails on a bare array gets the caller's container."""
        try:
            return self._on_host(self.record.exact)
        except Exception:
            if self.record.labels.container is None or declarations.is_own(self.function):
                raise
            self._labelled = True
            return self._on_host(self.record.exact)

    def _rounding_on_host(self) -> np.ndarray:
        nudged, weights = self.precision.nudged
        values = np.stack([self.observed.astype(float)] * len(nudged))
        for i, y in enumerate(nudged):
            # A nudge may leave the domain of the statistic, and then it tells nothing.
            with _probing(), contextlib.suppress(Exception):
                values[i] = self._on_host(y)
        return rounding_of(self.observed.astype(float), values, weights)

    def _on_host(self, series: Any) -> np.ndarray:
        given = self.precision.as_given(series)
        with jax.enable_x64(self._wide or jax.enable_x64.value), inputs.said_already():
            result = self.function(self.record.labels.wrap(given) if self._labelled else given)
            return _checked(result, np)


@contextlib.contextmanager
def _probing() -> Iterator[None]:
    """Quiet for a call that only checks a statistic. Python's filters belong to the user."""
    with inputs.said_already(), np.errstate(all="ignore"):
        yield


def _by_position(function: Any, record: Record) -> Any:
    """One of our statistics with positions for the names in its options, so that it traces."""
    given, found = declarations.keywords(function), record.labels
    if not declarations.is_own(function) or not found.names:
        return function
    placed = {k: found.axis(v, k) for k, v in given.items() if k.endswith("axis")}
    if isinstance(given.get("channels"), tuple | list) and given.get("axis") is not None:
        along = placed.get("channel_axis")
        along = (placed["axis"] + 1) % 2 if along is None else along
        placed["channels"] = tuple(found.position(c, along) for c in given["channels"])
    return functools.partial(function, **placed)


def _checked(result: Any, xp: Any) -> Any:
    value = None
    with contextlib.suppress(TypeError, ValueError):
        value = xp.asarray(np.ma.filled(result, np.nan) if np.ma.is_masked(result) else result)
    if value is None or value.dtype.kind not in "biufV" or value.size == 0:
        raise TypeError(
            f"The statistic must return a real number or an array of them, not {result!r:.60}. "
            "If it returns several things, pick one, as in lambda s: f(s)[0]."
        )
    return value
