"""Steps that several families of statistics have in common.

A statistic that can omit gaps gets its data as `Gapped`. Its masks are None if gaps are not
allowed, which JAX's reductions take as `where=`, so that one formula serves both cases. The padding
of a bucket is masked like a gap, but does not count towards the length.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks import options
from jsurr._core.checks.inputs import require_length
from jsurr._core.checks.record import as_series
from jsurr._core.numerics.lengths import Length, Padded, present
from jsurr._core.numerics.units import integer_difference, standardized

Lags: TypeAlias = options.Count | Sequence[int] | np.ndarray
NanPolicy: TypeAlias = Literal["raise", "omit"]
Mask: TypeAlias = jax.Array | None

# Accelerators multiply float32 matrices in a narrower type unless told otherwise.
EXACT = lax.Precision.HIGHEST

_GAP_REMEDY = (
    'Pass nan_policy="omit" to the statistic to leave out the terms that touch a gap; in a test, '
    "put that in a functools.partial."
)


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["values", "length"],
    meta_fields=["omit"],
    drop_fields=["known_length"],
)
@dataclass(frozen=True)
class Gapped:
    """Checked data, and whether NaN in it marks gaps."""

    values: Any
    omit: bool
    length: Length | None = None  # That of a series which is padded,
    known_length: int | None = None  # and the same for checks, which no program may depend on.

    @classmethod
    def series(cls, x: Any, nan_policy: Any, min_length: int = 2) -> "Gapped":
        how = gap_options(nan_policy)
        if isinstance(x, Padded):
            require_length(x.length, min_length)
            return cls(x.values, how["gaps"], np.int32(x.length), x.length)
        return cls(as_series(x, min_length, **how), how["gaps"])

    def __len__(self) -> int:
        return self.known_length or self.values.shape[-1]

    def count(self, dtype: np.dtype) -> jax.Array:
        """N, gaps included, for use in a formula."""
        return jnp.asarray(self.values.shape[-1] if self.length is None else self.length, dtype)

    def filled(self) -> tuple[jax.Array, Mask]:
        """The values with an observed one standing in for the gaps, and which were observed."""
        seen = ~jnp.isnan(self.values) if self.omit else None
        if self.length is not None:
            exists = present(len(self.values), self.length)
            seen = exists if seen is None else seen & exists
        if seen is None:
            return self.values, None
        return jnp.where(seen, self.values, self.values.ravel()[seen.argmax()]), seen


def gap_options(nan_policy: Any) -> dict[str, Any]:
    """The options of `inputs.load` that carry out a `nan_policy`."""
    omit = options.choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"
    return {"gaps": omit, "remedy": _GAP_REMEDY}


def masked(x: jax.Array, seen: Mask) -> jax.Array:
    """`x` with zeros where it is not `seen`."""
    return x if seen is None else jnp.where(seen, x, jnp.zeros_like(x))


def runs(seen: Mask, length: int) -> Mask:
    """Which of the stretches of `length` consecutive samples have no gap."""
    if seen is None:
        return None
    return jnp.stack([seen[k : len(seen) - length + 1 + k] for k in range(length)]).all(0)


def pairs(seen: Mask, lag: jax.Array) -> Mask:
    """For every t, whether both t and t + lag were observed."""
    return None if seen is None else seen & ahead(seen, lag)


def in_full(total: jax.Array, complete: Mask, n_terms: Any) -> jax.Array:
    """A sum over the `complete` terms, scaled up to all `n_terms`. NaN if none is complete."""
    if complete is None:
        return total
    return total * (jnp.asarray(n_terms, total.dtype) / complete.sum().astype(total.dtype))


def scores(x: jax.Array, seen: Mask) -> tuple[jax.Array, jax.Array]:
    """`x` standardised by its observed values, with zeros in the gaps, and their deviation."""
    z, units = standardized(x, None)
    if seen is None:
        return z, units.scale.reshape(())
    z = masked(z - z.mean(where=seen), seen)
    variance = jnp.square(z).mean(where=seen)
    deviation = jnp.sqrt(jnp.where(variance == 0, 1, variance))
    return z / deviation, units.scale.reshape(()) * deviation


def lags(value: Any, low: int, high: int) -> Any:
    """One lag or a 1-D array of lags in [low, high], as int32; they may be traced."""
    if isinstance(value, range) and value:  # Its ends are checked before it is written out.
        for end in (value[0], value[-1]):
            options.size("lag", end, low, high)
    traced = options.is_traced(value)
    array = jnp.asarray(value) if traced else np.asarray(value)
    if array.ndim == 0:
        return options.count("lag", value, low, high)
    if array.ndim > 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise TypeError(f"lag must be an integer or a flat sequence of integers, not {value!r}.")
    if traced:
        return options.spoil(jnp.asarray(array, np.int32), (array >= low) & (array <= high))
    for extreme in (array.min(), array.max()):
        options.size("lag", extreme, low, high)
    return array.astype(np.int32)


def at_each(statistic: Callable[[jax.Array], jax.Array], lag: jax.Array) -> jax.Array:
    """`statistic` at one lag or at each of several in turn; NaN at a spoiled lag."""

    def at(k: jax.Array) -> jax.Array:
        return options.spoil(statistic(k), options.unspoiled(k))

    return lax.map(jax.checkpoint(at), lag) if lag.ndim else at(lag)


def ahead(x: jax.Array, lag: jax.Array) -> jax.Array:
    """`x[..., t + lag]` for every t and a lag of 0 to N, with zeros past the end."""
    padded = jnp.concatenate([x, jnp.zeros_like(x)], -1)
    return lax.dynamic_slice_in_dim(padded, lag, x.shape[-1], -1)


def increments(x: jax.Array, lag: jax.Array) -> jax.Array:
    """`x[t + lag] - x[t]` for every t, with zeros past the end."""
    return jnp.where(jnp.arange(len(x), dtype=np.int32) < len(x) - lag, ahead(x, lag) - x, 0)


def finite(x: jax.Array) -> jax.Array:
    """Whether `x` holds neither NaN nor an infinity."""
    return jnp.isfinite(x).all()


def varies(x: jax.Array) -> jax.Array:
    """Whether `x` is finite and not constant."""
    return finite(x) & (x != x.ravel()[0]).any()


def levels(x: jax.Array) -> jax.Array:
    """Floats with the same differences as `x`. Equal differences stay equal."""
    return x if jnp.issubdtype(x.dtype, jnp.floating) else integer_difference(x, x.min())


def order_one(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`x` divided by its largest magnitude, so that its powers stay in range, and the divisor."""
    peak = lax.stop_gradient(jnp.abs(x).max())
    peak = jnp.where(peak == 0, 1, peak)
    return x / peak, peak
