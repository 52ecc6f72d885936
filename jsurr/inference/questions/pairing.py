"""A series beside one or many others, and their correlations as matrix products."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks import channels, inputs, labels, options
from jsurr.inference.diagnostics import confounds

_FEWEST_PAIRS = 3


@dataclass(frozen=True)
class Pair:
    """Checked data in the caller's width, with NaN for gaps."""

    a: Any  # One series.
    b: Any  # Any number of series, with time along `axis`.
    axis: int
    found: labels.Labels  # The time index, as that of a single series.

    @classmethod
    def of(cls, a: Any, b: Any, axis: Any, *, uneven: bool = False) -> "Pair":
        (a, ours), (b, theirs) = labels.read(a), labels.read(b, axis)
        a, b = inputs.load(a, "a", gaps=True), inputs.load(b, "b", gaps=True)
        if sum(n > 1 for n in a.shape) > 1:
            raise ValueError(
                f"a must be a single series, but has shape {a.shape}. Pass the series first, and "
                "the table or map after it."
            )
        inputs.require_length(a.size, 4, "a")
        inputs.require_length(b.size, 4, "b")
        if axis is None and sum(n > 1 for n in b.shape) > 1:
            raise ValueError(
                f"b has shape {b.shape}, so axis= must say which of its axes is time, such as "
                'axis=0 or axis="time".'
            )
        axis = int(np.argmax(b.shape)) if axis is None else axis
        axis = channels.named_axis("axis", axis, b.shape, theirs)
        if b.shape[axis] != a.size:
            raise ValueError(
                f"a has {a.size} samples, but b has {b.shape[axis]} along axis {axis}. Put both on "
                "the same times, as align does in pandas and xarray; NaN may mark what is missing."
            )
        sides = [(ours, int(np.argmax(a.shape))), (theirs, axis)]
        _check_alignment(*(found.times(along) for found, along in sides))
        timed = [side for side in sides if side[0].times(side[1]) is not None]
        source, along = max(timed or sides, key=lambda s: labels.is_dates(s[0].index(s[1])))
        found = labels.Labels(None, source.names[along : along + 1], source.indexes[along:][:1])
        inputs.check_index(found, 0, uneven=uneven)
        if not options.is_traced(a) and not np.fmax.reduce(np.ravel(a)) > np.fmin.reduce(
            np.ravel(a)
        ):
            raise ValueError("a is constant or all gaps, so it is related to nothing. Check it.")
        return cls(a.reshape(-1), b, axis, found)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `b` without time."""
        return self.b.shape[: self.axis] + self.b.shape[self.axis + 1 :]

    def floats(self) -> tuple[Any, Any]:
        """`a`, and `b` as (time, series), in the one float type that the work is done in."""
        dtype = np.result_type(
            *(inputs.float_dtype(inputs.kept_dtype(v.dtype)) for v in (self.a, self.b))
        )

        def ready(name: str, x: Any) -> Any:
            if not options.is_traced(x):
                x = np.asarray(x)
                x = inputs.narrow(x if x.dtype.kind == "f" else x.astype(float), name, (0,))
            return x.astype(dtype, copy=False)

        return ready("a", self.a), ready("b", self._columns())

    def confounded(self, a: Any, cycle_remedy: str, trend_remedy: str) -> tuple[str, ...]:
        """Warnings of a cycle or trend that `b` shares with the given part of `a`."""
        if options.is_traced((a, self.b)):
            return ()
        b = np.asarray(self._columns())
        filled = np.flatnonzero(~np.isnan(b[:: 1 + len(b) // 16]).all(0))
        rows = b[:, filled[confounds.spaced(len(filled))]] if len(filled) else b[:, :1]
        return tuple(confounds.shared(np.asarray(a)[None], rows.T, cycle_remedy, trend_remedy))

    def _columns(self) -> Any:
        b = self.b if options.is_traced(self.b) else np.asarray(self.b)
        others = (a for a in range(b.ndim) if a != self.axis)
        return b.transpose(self.axis, *others).reshape(self.a.size, -1)


def _check_alignment(ours: np.ndarray | None, theirs: np.ndarray | None) -> None:
    if ours is None or theirs is None or (ours.dtype.kind == "M") != (theirs.dtype.kind == "M"):
        return
    if ours.dtype.kind != "M":
        ours, theirs = ours.astype(float), theirs.astype(float)
    # One record may stamp a month at its start, and the other at its middle or its end.
    if (apart := np.abs(ours - theirs) >= np.abs(np.diff(ours)).max()).mean() > 0.5:
        i = inputs.first_index(apart)
        inputs.warn(
            f"a and b are paired by position, but their indexes differ: {ours[i]} meets "
            f"{theirs[i]}. Align them first, or pass plain arrays if that is what you mean."
        )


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
