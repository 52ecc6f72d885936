"""Whether two series with memory are correlated, or a series and each cell of a map."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jsurr._core.checks import options, seasons
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.pairs import read_pair
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations, nesting
from jsurr.inference.diagnostics.evidence import Evidence
from jsurr.inference.questions import coefficients, pairing
from jsurr.inference.questions.cosines import flip_cosines
from jsurr.inference.stages import coordinates, pvalues
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.provenance import papers_of
from jsurr.inference.stages.pvalues import Alternative, Resolution
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores, judge
from jsurr.methods.gaps import with_gaps
from jsurr.methods.seasons import seasonal
from jsurr.sampling import Method, ensemble
from jsurr.stats._shared import Lags, lags

_AUDITED = 40
_CYCLE_REMEDY = 'Pass its length as period=, or labels="month" for data with dates.'
_TREND_REMEDY = "Subtract the trends first, as with scipy.signal.detrend."


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class CorrelationTestResult(SurrogateTestResult):
    """A `SurrogateTestResult` whose statistic is a correlation coefficient.

    Attributes:
        lag: The lag, or the lags along the first axis of the statistic.
    """

    lag: Array | int = 0

    def critical_values(self, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """The bounds (low, high) beyond which a correlation has a p-value of at most `alpha`.

        They hold for each element on its own. A side that cannot reject has the bound −1 or 1.
        """
        low, high = super().critical_values(alpha)
        return np.clip(low, -1, 1), np.clip(high, -1, 1)


def correlation_test(
    key: jax.Array,
    a: ArrayLike,
    b: ArrayLike,
    *,
    axis: TimeAxis = None,
    period: float | None = None,
    labels: Any = None,
    lag: Lags = 0,
    kind: Literal["pearson", "spearman"] = "pearson",
    method: Method | None = None,
    n: int = 999,
    alternative: Alternative = "two-sided",
) -> CorrelationTestResult:
    """Test whether the series `a` is correlated with `b`, allowing for the memory of both.

    Only `a` is randomised, so a map keeps its spatial structure, and the result's `field_pvalue`,
    `adjusted` and `clusters` allow for it. NaN or masked entries are gaps: each correlation is over
    the times that both series have. A series of `b` that is all gaps, such as a land cell, or is
    constant gives NaN and is left out. The result warns of a shared cycle or trend.

    Args:
        key: A JAX PRNG key.
        a: One series.
        b: A series at the same times, or a table or map of such series.
        axis: The time axis of `b`. Needed if it has several.
        period: The length in samples of a cycle, such as 12 for monthly values, that is not to
            count as a relation. The surrogates keep it. The statistic is still the correlation of
            the series as given, so the surrogates' correlations need not be centred on zero.
        labels: In place of `period`: the season of each time, as for `seasonal`.
        lag: Pair a[t] with b[t + lag], so that `a` leads at a positive lag. A sequence of lags
            becomes the first axis of the result.
        kind: With "spearman", each series is first replaced by the ranks of its observed values.
        method: The method that randomises `a`; `ft` gives Ebisuzaki's test. It is put inside
            `seasonal` and `with_gaps` as needed. By default the cosine coefficients of the observed
            values get random signs, which unlike `ft` needs no matching ends. With seasons, that
            is done to the standardised anomalies, and each season keeps its mean and variance.
        n: The number of surrogates.
        alternative: Whether the correlation is expected to be "less" or "greater" than the
            surrogates', or either.

    Returns:
        The correlation as `statistic`, and its `pvalue`, for each lag and each series of `b`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> result = jsurr.correlation_test(jax.random.key(0), x[:-1], x[1:], n=199)
    >>> round(float(result.statistic), 2), float(result.pvalue)
    (0.82, 0.01)
    """
    options.choice("kind", kind, ("pearson", "spearman"))
    if method is not None:
        options.function("method", method, "jsurr.ft")
    first, second = read_pair(a, b, axis, timed=nesting.reads_times(method))
    x, y = pairing.floats(first, second)
    checked_lag = lags(lag, 3 - len(x), len(x) - 3)
    season = _season(first, period, labels)
    whole_method = _wrapped(method, first, season)
    arguments = {"axis": axis, "period": period, "labels": labels, "lag": lag, "kind": kind}
    plan = Plan.of(
        correlation_test,
        key,
        (first, second),
        _wording(kind, whole_method, season, checked_lag),
        n=n,
        alternative=alternative,
        # These values are single floats, and the surrogates themselves are kept too.
        elements=(y.shape[1] * np.size(checked_lag) + len(x)) // 2,
        smaller="Lower n, or pass fewer lags or a part of the map.",
        arguments=arguments | {"method": method},
    )

    if kind == "spearman":
        x, y = _ranked(x, y, checked_lag)
    drawn = _surrogates(plan, x, season, whole_method)
    shape = second.layout.others
    observed, null = coefficients.correlate(x, *drawn, y, checked_lag, shape)
    pairing.require_some(observed)
    scores = Scores(
        observed,
        null,
        rounding=16 * float(np.finfo(x.dtype).eps),
        coordinates=coordinates.of_lags(checked_lag) + coordinates.of_series(second),
        bounded=True,
        evidence=_evidence(x, drawn, whole_method),
    )
    return plan.report(
        scores,
        judge(scores, alternative),
        CorrelationTestResult,
        cautions=lambda: pairing.confounded(drawn.rest(x), second, _CYCLE_REMEDY, _TREND_REMEDY),
        details=lambda: _bounds(plan, scores),
        lag=checked_lag,
    )


class _Drawn(NamedTuple):
    surrogates: Array
    places: np.ndarray | None  # Where in the series their samples belong, unless they fill it.

    def rest(self, x: Array) -> np.ndarray:
        """The series less the mean of its surrogates, which is what they keep of it."""
        rest = np.array(x, float)
        kept = np.asarray(self.surrogates).mean(0, dtype=float)
        rest[slice(None) if self.places is None else self.places] -= kept
        return rest


def _season(record: Record, period: float | None, labels: Any) -> np.ndarray | None:
    if period is None and labels is None:
        return None
    if options.is_traced((period, labels)):
        raise TypeError("period and labels cannot be traced here. Bind them in a partial.")
    return seasons.codes(period, labels, record.length, record.index)


def _wrapped(method: Method | None, record: Record, season: np.ndarray | None) -> Method | None:
    """The user's method inside whatever the gaps and the seasons need."""
    if method is None:
        return None
    if record.has_gaps and not declarations.accepts_gaps(method):
        method = functools.partial(with_gaps, inner=method)
    return method if season is None else functools.partial(seasonal, labels=season, inner=method)


def _wording(kind: str, method: Method | None, season: np.ndarray | None, lag: Array) -> Wording:
    null = "the series are independent"
    return Wording(
        subject=f"{kind.capitalize()}'s correlation",
        null=null if season is None else f"{null}, apart from a seasonal cycle",
        against=None if method is None else declarations.name(method),
        details=pairing.about_lags(lag),
        sources=papers_of(method),
    )


def _ranked(x: Array, y: Array, lag: Array) -> tuple[Array, Array]:
    if y.shape[1] == 1 and not options.is_traced((x, y, lag)) and not np.any(lag):
        # A single pair is ranked over the times that both have, as in SciPy and pandas.
        both = ~np.isnan(x) & ~np.isnan(y[:, 0])
        if both.sum() >= 3:
            x = np.where(both, x, np.nan)
            y = np.where(both[:, None], y, np.nan)
    return coefficients.ranked(x[:, None]).reshape(-1), coefficients.ranked(y)


def _surrogates(plan: Plan, x: Array, season: np.ndarray | None, method: Method | None) -> _Drawn:
    assert plan.key is not None
    record = Record.derived(x, plan.records[0].labels)
    if method is not None:
        if record.has_gaps and not declarations.accepts_gaps(method):  # Ranking can add gaps.
            method = functools.partial(with_gaps, inner=method)
        method = nesting.with_index(method, record)
        return _Drawn(ensemble(plan.key, record, method, plan.n), None)  # type: ignore[arg-type]
    # Leaving the gaps out, unlike filling them, makes the series neither rougher nor smoother.
    places = None
    if record.has_gaps:
        places = np.flatnonzero(~np.isnan(np.asarray(x))).astype(np.int32)
        record = Record.derived(np.asarray(x)[places])
    if season is not None:
        observed = season if places is None else season[places]
        season = np.unique(observed, return_inverse=True)[1].astype(np.int32)
    flip = functools.partial(flip_cosines, season=season)
    return _Drawn(ensemble(plan.key, record, flip, plan.n), places)  # type: ignore[arg-type]


def _evidence(x: Array, drawn: _Drawn, method: Method | None) -> Evidence | None:
    if method is None or options.is_traced((x, drawn)):
        return None
    sample = np.array(np.asarray(drawn.surrogates)[:_AUDITED])
    return Evidence.of(Record.derived(x), sample, method, calibrates=False)


def _bounds(plan: Plan, scores: Scores) -> Iterator[str]:
    """For a single correlation, how large it must be."""
    if not scores.observed.ndim:
        resolution = Resolution.of(plan.n, plan.alternative)
        bounds = pvalues.critical_values(
            np.asarray(scores.null), plan.alternative, resolution, 0.05
        )
        low, high = np.clip(bounds, -1, 1)
        yield f"At 5 %, a correlation must lie outside {low:.3g} to {high:.3g}."
