"""The truncated time-shift test, which needs no model of either series."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.pairs import read_pair
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations
from jsurr.inference.questions import pairing
from jsurr.inference.stages import coordinates
from jsurr.inference.stages.corrections import Clusters
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.pvalues import Resolution
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores, judge
from jsurr.stats._shared import Lags, lags

_CYCLE_REMEDY = "Standardise each season of both series by its own mean and deviation first."
_TREND_REMEDY = "The test needs a stationary b, so subtract its trend first."


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class ShiftTestResult(SurrogateTestResult):
    """A `SurrogateTestResult` whose surrogates are the `shifts` of a series.

    Every p-value, corrected or not, counts the shifts that are as extreme as the data, itself
    included, and divides by `radius` + 1 instead of by their number.

    Attributes:
        lag: The lag, or the lags along the first axis of the statistic.
        radius: The greatest shift.
    """

    lag: Array | int = 0
    radius: int = field(default=0, metadata={"static": True})

    @property
    def shifts(self) -> np.ndarray:
        """The shift of each row of `null_distribution`: −`radius` to `radius`, without 0."""
        return _shifts(self.radius)[1:]

    def adjusted(self, method: Literal["stepdown", "fdr", "fdr_by"] = "stepdown") -> np.ndarray:
        """See `SurrogateTestResult.adjusted`."""
        if method != "stepdown":  # These need nothing but the p-values.
            return super().adjusted(method)
        share = (self.radius + 1) / (2 * self.radius + 1)
        plain = _with_pvalues(self, lambda p: p * share)
        return _widened(SurrogateTestResult.adjusted(plain), self.radius)

    def clusters(self, *, threshold: float = 2.0) -> Clusters:
        """See `SurrogateTestResult.clusters`."""
        found = super().clusters(threshold=threshold)
        return dataclasses.replace(found, pvalue=_widened(found.pvalue, self.radius))

    @property
    def field_pvalue(self) -> float:
        """See `SurrogateTestResult.field_pvalue`."""
        return _widened(super().field_pvalue, self.radius)

    def _sample(self) -> str:
        return f"{len(self.null_distribution)} shifts"

    @property
    def _resolution(self) -> Resolution:
        return _resolution(self.radius)


def shift_test(
    a: ArrayLike,
    b: ArrayLike,
    statistic: Callable[[Any, Any], Any] | None = None,
    *,
    radius: int,
    axis: TimeAxis = None,
    lag: Lags = 0,
) -> ShiftTestResult:
    """Test whether `a` and `b` are related, by sliding `b` past the middle of `a`.

    With r the radius, the statistic is taken of a[r : N − r] and b[r + δ : N − r + δ] for every
    shift δ from −r to r. The p-value is the number of shifts whose statistic is at least that of
    δ = 0, over r + 1. Nothing is random and nothing wraps around. If `b` is stationary and
    independent of `a`, the test holds its level at any length and for any statistic, whatever `a`
    is. The price is power: it rejects about half as often as it may, and drops 2r samples. This is
    the test of Harris (2020), arXiv:2012.06862, also known as the truncated time-shift test.

    Args:
        a: One series. NaN or masked entries in it or in `b` are gaps.
        b: A stationary series at the same times, or a table or map of such series.
        statistic: A function of a stretch of `a` and one of `b` that is greater the more related
            they are. It may return an array, and gets NumPy arrays, with NaN in any gaps. By
            default it is the magnitude of Pearson's correlation with each series of `b`.
        radius: The greatest shift, in samples. The least p-value is 1/(`radius` + 1), so rejecting
            at 5 % takes 19; 39, 59 and so on allow for more shifts that do as well as the data.
            Choose it before you look, and well beyond the memory of the series.
        axis: The time axis of `b`. Needed if it has several.
        lag: Pair a[t] with b[t + lag]. A sequence of lags becomes the first axis of the result.
            A relation at one lag is also a shift of the others, which costs them power.

    Returns:
        The `pvalue` and the unshifted `statistic`. The `null_distribution` holds the other shifts.

    >>> import jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> print(jsurr.shift_test(x, x**2, radius=39).pvalue)
    0.025
    """
    radius = options.size("radius", radius)
    if statistic is not None:
        options.function("statistic", statistic, "lambda a, b: abs(np.corrcoef(a, b)[0, 1])")
    first, second = read_pair(a, b, axis, width="float" if statistic is None else "given")
    if options.is_traced(lag):
        raise TypeError("lag fixes a shape here, so it cannot be traced. Bind it in a partial.")
    checked_lag = lags(lag, 1 - first.length, first.length - 1)
    middle = _middle(first.length, radius, checked_lag)
    series = coordinates.of_series(second) if statistic is None else ()
    plan = Plan.of(
        shift_test,
        None,
        (first, second),
        _wording(statistic, radius, checked_lag),
        n=2 * radius,
        elements=checked_lag.size * math.prod(len(one.values) for one in series),
        smaller="Lower radius, or pass fewer lags or a part of the map.",
        resolution=_resolution(radius),
        arguments={"statistic": statistic, "radius": radius, "axis": axis, "lag": lag},
    )

    # Lags and shifts lead to the same places in b, each of which is measured once.
    offsets, table = np.unique(np.add.outer(_shifts(radius), checked_lag), return_inverse=True)
    table = table.reshape(-1, *checked_lag.shape)
    if statistic is None:
        x, y = pairing.floats(first, second)
        starts = (middle.start + offsets).astype(np.int32)
        shape = second.layout.others
        observed, null = _magnitudes(x[middle], y, starts, table, shape, pairing.is_ragged(y))
    else:
        values = _measured(statistic, first, second, middle, offsets)[table]
        observed, null = values[0, ...], values[1:]
    pairing.require_some(observed)
    scores = Scores(observed, null, coordinates=coordinates.of_lags(checked_lag) + series)
    result = plan.report(
        scores,
        judge(scores, "greater"),
        ShiftTestResult,
        cautions=lambda: pairing.confounded(first.x, second, _CYCLE_REMEDY, _TREND_REMEDY),
        lag=checked_lag,
        radius=radius,
    )
    return _with_pvalues(result, lambda p: _widened(p, radius))


def _middle(n: int, radius: int, lag: np.ndarray) -> slice:
    """The stretch of `a` that has a partner in `b` at every shift and lag."""
    start = radius + max(0, -int(lag.min()))
    stop = n - radius - max(0, int(lag.max()))
    if stop - start < 3:
        raise ValueError(
            f"a is too short for radius={radius}: the shifts and lags take {n - stop + start} "
            f"samples, and it has {n}. Lower radius, or use jsurr.correlation_test."
        )
    return slice(start, stop)


def _wording(statistic: Callable[..., Any] | None, radius: int, lag: np.ndarray) -> Wording:
    name = "the magnitude of the correlation" if statistic is None else declarations.name(statistic)
    return Wording(
        subject=name,
        null="b is stationary and independent of a",
        against=f"shifts of up to {radius} samples",
        details=pairing.about_lags(lag),
        sources=("Harris, arXiv:2012.06862 (2020)",),
    )


def _resolution(radius: int) -> Resolution:
    return Resolution(radius, tails=1, setting="radius={}")


def _shifts(radius: int) -> np.ndarray:
    """Zero, for the data, and then all others."""
    return np.r_[0, -radius:0, 1 : radius + 1]


def _widened(pvalue: Any, radius: int) -> Any:
    """A share of all 2 × `radius` + 1 shifts, as the same count over `radius` + 1."""
    xp: Any = jnp if options.is_traced(pvalue) else np
    return xp.minimum(xp.round(pvalue * (2 * radius + 1)) / (radius + 1), 1)


def _with_pvalues(result: ShiftTestResult, change: Callable[[Any], Any]) -> ShiftTestResult:
    pvalue, familywise = change(result.pvalue), change(result.familywise_pvalue)
    return dataclasses.replace(result, pvalue=pvalue, familywise_pvalue=familywise)


@functools.partial(bounded.jit, static_argnames=("shape", "ragged"))
def _magnitudes(
    a: jax.Array, b: jax.Array, starts: jax.Array, table: jax.Array, shape: Any, ragged: bool
) -> tuple[jax.Array, jax.Array]:
    """|r| of `a` with the stretches of `b` from each of the `starts`, as `table` arranges them."""
    row, seen = pairing.centred(a[:, None]).T, ~jnp.isnan(a)[None]

    def at(start: jax.Array) -> jax.Array:
        part = lax.dynamic_slice_in_dim(b, start, len(a))
        return pairing.correlations(
            row, seen, pairing.centred(part), ~jnp.isnan(part) if ragged else None
        )

    r = jnp.abs(lax.map(at, starts))[table].reshape(*table.shape, *shape)
    # A stretch in which b is constant or missing shows no relation.
    return r[0], jnp.where(jnp.isnan(r[:1]), jnp.nan, jnp.nan_to_num(r[1:]))


def _measured(
    statistic: Any, first: Record, second: Record, middle: slice, offsets: np.ndarray
) -> Array:
    """A user's statistic with `b` at each offset, stacked."""

    def stretch(x: Any, axis: int, offset: int) -> Any:
        part = x[(slice(None),) * axis + (slice(middle.start + offset, middle.stop + offset),)]
        if options.is_traced(part):
            return part
        # A copy, and with integers widened so that their powers do not overflow.
        return np.array(part, np.int64 if part.dtype.kind in "iu" else None)

    a, b = (x if options.is_traced(x) else np.asarray(x) for x in (first.x, second.x))
    results = [
        statistic(stretch(a, 0, 0), stretch(b, second.layout.axes[0], int(k))) for k in offsets
    ]
    if options.is_traced(results):
        return jnp.stack(results)
    if isinstance(results[0], tuple) or np.asarray(results[0]).dtype.kind not in "biuf":
        raise TypeError(
            f"The statistic must return a real number or an array of them, not {results[0]!r:.60}. "
            "If it returns several things, pick one, as in lambda a, b: f(a, b)[0]."
        )
    values = np.stack(results)
    if (broken := ~np.isfinite(values) & ~np.isnan(values).all(0)).any():
        offset = offsets[np.argmax(broken.reshape(len(values), -1).any(1))]
        raise ValueError(
            f"The statistic is NaN or infinite with b moved by {offset} samples, so there is no "
            "p-value. Make it skip gaps, and return 0 for stretches on which it is not defined."
        )
    return values
