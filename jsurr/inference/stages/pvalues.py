"""From the statistic of the data and of its surrogates to p-values and significance.

The arithmetic is written once, for NumPy (bare calls, in double precision) and JAX (traced ones).
Rows are the data and then its surrogates. An element that is NaN on the data takes no part.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]

ALTERNATIVES = ("two-sided", "less", "greater")
TIE = 1e-6  # Standard scores this close count as equal.
_CHUNK = 2**17  # This many values are worked on at once, which the cache holds.


class Comparison(NamedTuple):
    pvalue: Array
    familywise_pvalue: Array
    significance: Array
    varies: Array  # Whether the null values differ from one another by more than rounding.


class Resolution(NamedTuple):
    """The least p-value of a test is `tails` / (`size` + 1)."""

    size: int
    tails: int
    # How the caller sets the size, with {} for its value.
    setting: str = "n={}"

    @classmethod
    def of(cls, n: int, alternative: str, setting: str = "n={}") -> "Resolution":
        return cls(n, 2 if alternative == "two-sided" else 1, setting)

    @property
    def least(self) -> float:
        return min(1, self.tails / (self.size + 1))

    def remedy(self, alpha: float) -> str:
        """The setting that lets a p-value reach `alpha`."""
        return f"{self.setting.format(math.ceil(self.tails / alpha - 1e-9) - 1)} or more"

    def warning(self, alpha: float = 0.05) -> str | None:
        """What to say if the test can never reject."""
        if self.least <= alpha:
            return None
        return (
            f"With {self.setting.format(self.size)} the least possible p-value is "
            f"{self.least:.2g}, so this test can never reject at {100 * alpha:g} %. "
            f"Use {self.remedy(alpha)}."
        )


class Gaps(NamedTuple):
    """Each row less the data's, scaled to order one and with ties at zero: (rows, elements)."""

    gap: Any
    counted: Any  # The elements that are not NaN on the data, and not preserved by the method.
    finite: Any
    absent: Any

    def scores(self, xp: Any = np) -> Any:
        """Standard scores. They pool the data with the surrogates, which keeps all exchangeable."""
        variance = self.gap.var(0, keepdims=True)
        centred = self.gap - self.gap.mean(0, keepdims=True)
        return centred / xp.sqrt(xp.where(variance > 0, variance, 1))

    def extremity(self, alternative: str, xp: Any = np) -> Any:
        """The scores, turned so that greater is more extreme; −∞ where they do not count."""
        score = self.scores(xp)
        score = (
            score if alternative == "greater" else -score if alternative == "less" else abs(score)
        )
        return xp.where(self.counted[None], score, -xp.inf)


def epsilon(*arrays: Any) -> float:
    """The precision of the coarsest floats among `arrays`."""
    floats = [a.dtype for a in arrays if jnp.issubdtype(a.dtype, jnp.floating)]
    return max((float(jnp.finfo(dtype).eps) for dtype in floats), default=0.0)


def gaps(observed: Any, null: Any, rounding: Any, eps: float | None = None) -> Iterator[Gaps]:
    """The gaps of all elements, a few at a time. `null` stacks n values shaped like `observed`.

    `rounding` is how far the rounding of the data can move the statistic. If no null value is
    farther off than that, the method preserves the statistic and all of them count as ties.
    """
    traced = options.is_traced((observed, null, rounding))
    xp: Any = jnp if traced else np
    observed, null = xp.asarray(observed), xp.asarray(null)
    eps = epsilon(observed, null) if eps is None else eps
    dtype = inputs.float_dtype(null.dtype) if traced else np.float64
    rounding = xp.broadcast_to(rounding, observed.shape).reshape(1, -1).astype(dtype)
    observed, null = observed.reshape(1, -1), null.reshape(len(null), -1)
    step = observed.size if traced else max(1, _CHUNK // len(null))
    for start in range(0, observed.size, step):
        part = np.s_[:, start : start + step]
        values = xp.concatenate([a[part].astype(dtype) for a in (observed, null)])
        finite = xp.isfinite(values).all(0) & ~xp.isnan(rounding[part][0])
        absent, values = xp.isnan(values[0]), xp.where(finite[None], values, 0)
        gap, own = values - values[:1], xp.abs(values[:1])
        size = xp.abs(jax.lax.stop_gradient(gap) if traced else gap)
        unit = size.max(0, keepdims=True)
        clear = size > rounding[part] + 16 * eps * own
        preserved = ~clear.any(0, keepdims=True)
        # Near zero, the size of a value says nothing of its rounding, but the spread still does.
        tied = preserved | (size <= eps * (2 * own + 256 * _spread(xp, size, clear)))
        gap = xp.where(tied, 0, gap) / xp.where(unit > 0, unit, 1)
        yield Gaps(gap, ~preserved[0], finite, absent)


def compare_values(
    observed: Any, null: Any, rounding: Any, alternative: str, eps: float | None = None
) -> Comparison:
    """Compare `observed` with `null`. The arguments are those of `gaps`."""
    xp: Any = jnp if options.is_traced((observed, null, rounding)) else np
    parts, extreme = [], -xp.inf
    for each in gaps(observed, null, rounding, eps):
        gap, score = each.gap, each.extremity(alternative, xp)
        extreme = xp.maximum(extreme, score.max(1))
        pvalue = tail_share(xp, (gap <= 0).sum(0), (gap >= 0).sum(0), len(gap), alternative)
        varies = (gap[1:] != gap[1:2]).any(0)
        parts.append((pvalue, _significance(xp, gap[1:], varies), varies, score[0], *each[2:]))
    pvalue, significance, varies, score, finite, absent = (
        xp.concatenate(column).reshape(np.shape(observed)) for column in zip(*parts, strict=True)
    )
    # Against the most extreme element of each row.
    beyond = len(extreme) - xp.searchsorted(xp.sort(extreme), score - TIE)
    familywise = xp.maximum(pvalue, beyond.astype(float) / len(extreme)) if score.ndim else pvalue
    return Comparison(
        xp.where(finite, pvalue, xp.nan)[()],
        xp.where(finite & (finite | absent).all(), familywise, xp.nan)[()],
        xp.where(finite, significance, xp.nan)[()],
        varies,
    )


def critical_values(
    null: np.ndarray, alternative: str, resolution: Resolution, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds beyond which a value has a p-value of at most `alpha`."""
    # A value rejects if fewer than this many of the null values are as extreme.
    k = int(alpha / resolution.tails * (resolution.size + 1) + 1e-9)
    ordered = np.sort(null, 0).astype(float)
    edge = np.where(np.isnan(ordered[0]), np.nan, np.inf)
    low = ordered[k - 1] if k and alternative != "greater" else -edge
    high = ordered[len(null) - k] if k and alternative != "less" else edge
    return low[()], high[()]


def tail_share(xp: Any, less: Any, greater: Any, rows: int, alternative: str) -> Any:
    """The p-value of a row. Its counts include itself, which is the 1 in (1 + count) / (n + 1)."""
    counts = {"less": less, "greater": greater, "two-sided": 2 * xp.minimum(less, greater)}
    return xp.minimum(counts[alternative].astype(float) / rows, 1)


def _spread(xp: Any, size: Array, clear: Array) -> Array:
    """The median of the gaps that are `clear` of rounding. A mean would follow one far value."""
    ordered = xp.sort(xp.where(clear, size, 0), 0)
    middle = len(size) - 1 - clear.sum(0, keepdims=True) // 2
    return xp.take_along_axis(ordered, middle, 0)


def _significance(xp: Any, gap: Any, varies: Any) -> Any:
    """Kugiumtzis's S, from the null values less the observed one."""
    mean = gap.mean(0)
    variance = xp.square(gap - mean[None]).sum(0) / max(len(gap) - 1, 1)
    ratio = xp.abs(mean) / xp.sqrt(xp.where(varies, variance, 1))
    return xp.where(varies | (mean == 0), ratio, xp.inf)
