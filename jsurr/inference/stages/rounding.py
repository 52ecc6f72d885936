"""How exactly a statistic sees the data and its surrogates, and how far rounding can move it."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record

# The size of the nudges that measure a statistic's sensitivity, in standard deviations. It is
# large so that the jumps of a statistic that counts things do not pass for a steep slope.
_NUDGE = 0.1


class Precision:
    """The types in which a record and its surrogates are measured.

    Attributes:
        x: The record's values, in NumPy unless they are traced.
        dtype: The type that holds both those and the surrogates.
        floats: The float type of the same width.
    """

    def __init__(self, record: Record, dtype: np.dtype) -> None:
        self.record = record
        self.x: Array = record.x if options.is_traced(record.x) else np.asarray(record.x)
        self.dtype = dtype
        self.floats = inputs.float_dtype(dtype)

    @functools.cached_property
    def nudged(self) -> tuple[Array, Array]:
        return nudges(self.x.astype(self.floats, copy=False), self.record.layout.axes)

    def as_given(self, series: Any) -> np.ndarray:
        """A copy of the data or a surrogate in the caller's precision, with integers widened.

        Samples that are the data's get back the digits that narrowing took from them.
        """
        s, exact = np.asarray(series), np.asarray(self.record.exact)
        if s.dtype.kind in "iu" and exact.dtype.kind != "f":
            return s.astype(np.int64 if np.can_cast(s.dtype, np.int64) else s.dtype)
        if exact.dtype.kind != "f":
            return s.astype(bool if s.dtype == bool else np.float64)
        wide = s.astype(np.result_type(s, exact))
        if s.dtype != self.x.dtype or s.dtype == wide.dtype:
            return wide
        moved = s != self.x
        wide[~moved] = exact[~moved]
        narrowed, digits = self._sorted
        probes = s[moved][:: 1 + moved.sum() // 16]
        if (narrowed[np.searchsorted(narrowed[:-1], probes)] == probes).any():
            at = np.searchsorted(narrowed[:-1], s[moved])
            wide[moved] = np.where(narrowed[at] == s[moved], digits[at], wide[moved])
        return wide

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        digits = np.sort(np.asarray(self.record.exact), None)
        return digits.astype(self.x.dtype), digits


def nudges(x: Any, axes: tuple[int, ...]) -> tuple[Any, Any]:
    """Floats `x` shifted, stretched, skewed and made noisy, and how much of each is rounding."""
    xp: Any = jnp if options.is_traced(x) else np
    x = lax.stop_gradient(x) if xp is jnp else np.asarray(x)
    seen = ~xp.isnan(x)

    def mean(a: Any) -> Any:
        count = xp.maximum(seen.sum(axes, x.dtype, keepdims=True), 1)
        return xp.where(seen, a, 0).sum(axes, keepdims=True) / count

    peak = xp.where(seen, xp.abs(x), 0).max(axes, keepdims=True)
    unit = x / (peak := xp.where(peak > 0, peak, 1))
    scale = xp.sqrt(mean(xp.square(unit - (level := mean(unit)))))
    z = (unit - level) / (scale := xp.where(scale > 0, scale, 1))
    uniform = 2 * np.random.default_rng(0).random((3, *x.shape), np.float32).astype(x.dtype) - 1
    # Rounding in units of eps: an offset coarsens the samples, and higher moments round more.
    grain = 16 + 4 * xp.abs(level / scale)
    share, most = grain / grain.max(), grain.max()
    moves = (share * xp.ones_like(z), z, xp.abs(z), *(share * u for u in uniform))
    with np.errstate(over="ignore"):
        nudged = xp.stack([x + _NUDGE * scale * peak * move for move in moves])
    sizes = xp.asarray([most, 16, 64, most, most, most], x.dtype)
    return nudged, sizes * (float(np.finfo(x.dtype).eps) / _NUDGE)


def rounding_of(value: Any, nudged_values: Any, weights: Any) -> Any:
    """How far the rounding of the data can move a statistic, from its values on the nudges."""
    xp: Any = jnp if options.is_traced((value, nudged_values)) else np
    with np.errstate(invalid="ignore", over="ignore"):
        changes = xp.nan_to_num(xp.abs(nudged_values - value[None]), posinf=0)
    rounding = (
        changes * weights.reshape(*weights.shape, *[1] * (changes.ndim - weights.ndim))
    ).sum(0)
    return lax.stop_gradient(rounding) if xp is jnp else rounding
