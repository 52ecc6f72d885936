"""A series beside one or many others, and their correlations as matrix products."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record
from jsurr.inference.diagnostics import confounds

_FEWEST_PAIRS = 3


def floats(a: Record, b: Record) -> tuple[Array, Array]:
    """`a`, and `b` as (time, series), in the one float type that the work is done in."""
    dtype = np.result_type(a.dtype, b.dtype)
    x = a.x if options.is_traced(a.x) else np.asarray(a.x)
    return x.astype(dtype, copy=False), columns(b).astype(dtype, copy=False)


def columns(record: Record) -> Array:
    """The record's values as (time, series)."""
    x = record.x if options.is_traced(record.x) else np.asarray(record.x)
    (time,) = record.layout.axes
    others = (axis for axis in range(x.ndim) if axis != time)
    return x.transpose(time, *others).reshape(record.length, -1)


def confounded(a: Array, b: Record, cycle_remedy: str, trend_remedy: str) -> tuple[str, ...]:
    """Warnings of what `b` shares with the series `a`, which may pass for a relation."""
    series = np.asarray(columns(b))
    filled = np.flatnonzero(~np.isnan(series[:: 1 + len(series) // 16]).all(0))
    chosen = series[:, filled[confounds.spaced(len(filled))]] if len(filled) else series[:, :1]
    return tuple(confounds.shared(np.asarray(a)[None], chosen.T, cycle_remedy, trend_remedy))


def is_ragged(b: Any) -> bool:
    """Whether a column of `b` may have both gaps and values."""
    if options.is_traced(b):
        return True
    gaps = np.isnan(np.asarray(b))
    return bool((gaps != gaps[:1]).any())


def frame(b: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """An origin and a unit that centre each column, unless `b` is ragged.

    NumPy finds them several times faster than XLA does on a CPU.
    """
    if options.is_traced(b):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        b = np.asarray(b)
        low, high, mean = np.fmin.reduce(b, 0), np.fmax.reduce(b, 0), b.mean(0)
    if (np.isnan(mean) != np.isnan(low)).any():
        return None
    return np.clip(mean, low, high)[None], np.where(high > low, high / 2 - low / 2, 1)[None]


def centred(x: jax.Array) -> jax.Array:
    """Each column at order one and about its mean. Gaps and constant columns become zeros."""
    seen, frozen = ~jnp.isnan(x), lax.stop_gradient(x)
    low = jnp.where(seen, frozen, jnp.inf).min(0, keepdims=True)
    high = jnp.where(seen, frozen, -jnp.inf).max(0, keepdims=True)
    varies = high > low
    middle, span = (
        jnp.where(varies, low / 2 + high / 2, 0),
        jnp.where(varies, high / 2 - low / 2, 1),
    )
    unit = jnp.where(seen & varies, x - middle, 0) / span
    count = jnp.maximum(seen.astype(x.dtype).sum(0, keepdims=True), 1)
    return jnp.where(seen, unit - unit.sum(0, keepdims=True) / count, 0)


def correlations(
    rows: jax.Array, seen: jax.Array, b: jax.Array, b_seen: jax.Array | None
) -> jax.Array:
    """Pearson's r of each row with each column of `b`, over the times that both have.

    Both are `centred`. `seen` marks the times of the rows, with one row for all or one for each,
    and `b_seen` those of the columns, if any has gaps. Row 0 is the data's: where its r is not
    defined all are NaN, and any other r that is not defined is 0.
    """

    def product(left: jax.Array, right: jax.Array | None) -> jax.Array:
        if right is None:
            return left.sum(1, keepdims=True)
        return jnp.matmul(left, right.astype(left.dtype), precision="highest")

    seen = seen.astype(rows.dtype)
    count = product(seen, b_seen)
    share = 1 / jnp.maximum(count, 1)

    def spread(total: jax.Array, squares: jax.Array) -> tuple[jax.Array, jax.Array]:
        left = squares - total**2 * share
        varies = (left > 64 * jnp.finfo(rows.dtype).eps * squares) & (count >= _FEWEST_PAIRS)
        return jnp.where(varies, lax.rsqrt(jnp.where(varies, left, 1)), 0), varies

    sum_a, sum_b = product(rows, b_seen), product(seen, b)
    gain_a, varies_a = spread(sum_a, product(rows**2, b_seen))
    gain_b, varies_b = spread(sum_b, product(seen, b**2))
    r = (product(rows, b) - sum_a * share * sum_b) * gain_a * gain_b
    return jnp.where(varies_a[:1] & varies_b[:1], jnp.clip(r, -1, 1), jnp.nan)


def require_some(statistic: Any) -> None:
    if not options.is_traced(statistic) and np.isnan(np.asarray(statistic)).all():
        raise ValueError(
            "The statistic is NaN everywhere: b is constant, or has too few values at the times "
            "at which a has some. Check b, and that the two records overlap."
        )


def about_lags(lag: Any) -> tuple[str, ...]:
    """The line of a printed result that says which element is which lag."""
    if options.is_traced(lag) or not (np.ndim(lag) or lag):
        return ()
    if not np.ndim(lag):
        return (f"a[t] is paired with b[t + lag], at lag {lag}.",)
    shown = [*map(str, lag)] if len(lag) < 8 else [*map(str, lag[:3]), "…", str(lag[-1])]
    return (f"a[t] is paired with b[t + lag]; the first axis runs over {', '.join(shown)}.",)
