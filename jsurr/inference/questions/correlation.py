"""Whether two series with memory are correlated, or a series and each cell of a map."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks import options, seasons
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Layout, TimeAxis
from jsurr._core.numerics import ranks
from jsurr._core.runtime import declarations, nesting
from jsurr._core.runtime.frame import Data
from jsurr.inference.questions import pairing
from jsurr.inference.questions.cosines import flip_cosines
from jsurr.inference.questions.pairing import Pair
from jsurr.inference.questions.surrogates import Alternative, conclude
from jsurr.inference.stages import maps, pvalues
from jsurr.inference.stages.result import Evidence, SurrogateTestResult
from jsurr.methods.gaps import with_gaps
from jsurr.methods.seasons import seasonal
from jsurr.sampling import Method, ensemble
from jsurr.stats._shared import Lags, lags

_AUDITED = 40
_MAP = 256  # From this many correlations on, comparing them takes longer than computing them.
_CYCLE_REMEDY = 'Pass its length as period=, or labels="month" for data with dates.'
_TREND_REMEDY = "Subtract the trends first, as with scipy.signal.detrend."


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class CorrelationTestResult(SurrogateTestResult):
    """A `SurrogateTestResult` whose statistic is a correlation coefficient.

    Attributes:
        lag: The lag, or the lags along the first axis of the statistic.
    """

    lag: Any = 0

    def critical_values(self, alpha: float = 0.05) -> tuple[Any, Any]:
        """The bounds (low, high) beyond which a correlation has a p-value of at most `alpha`.

        They hold for each element on its own. A side that cannot reject has the bound −1 or 1.
        """
        alpha = options.real("alpha", alpha, 0, 1, ends="()")
        return _critical_values(np.asarray(self.null_distribution), self.alternative, alpha)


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

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> result = jsurr.correlation_test(jax.random.key(0), x[:-1], x[1:], n=199)
    >>> round(float(result.statistic), 2), float(result.pvalue)
    (0.82, 0.01)
    """
    key, n = options.key(key), options.size("n", n)
    options.choice("alternative", alternative, pvalues.ALTERNATIVES)
    ranked = options.choice("kind", kind, ("pearson", "spearman")) == "spearman"
    if method is not None:
        options.function("method", method, "jsurr.ft")
    pair = Pair.of(a, b, axis, uneven=nesting.reads_times(method))
    x, y = pair.floats()
    lag = lags(lag, 3 - len(x), len(x) - 3)
    options.affordable(
        f"Correlating {n:,} surrogates with {y.shape[1] * np.size(lag):,} series and lags",
        4 * x.dtype.itemsize * n * (y.shape[1] * np.size(lag) + len(x)),
        "Lower n, or pass fewer lags or a part of the map.",
    )
    season = None
    if period is not None or labels is not None:
        if options.is_traced((period, labels)):
            raise TypeError("period and labels cannot be traced here. Bind them in a partial.")
        season = seasons.codes(period, labels, len(x), pair.found.index(0))
    pvalues.warn_if_unreachable(n, alternative)

    if ranked:
        if y.shape[1] == 1 and not options.is_traced((x, y, lag)) and not np.any(lag):
            # A single pair is ranked over the times that both have, as in SciPy and pandas.
            both = ~np.isnan(x) & ~np.isnan(y[:, 0])
            if both.sum() >= 3:
                x, y = np.where(both, x, np.nan), np.where(both[:, None], y, np.nan)
        with jax.ensure_compile_time_eval():
            x, y = _ranks(x[:, None]).reshape(-1), _ranks(y)
    many, places, method = _surrogates(key, x, season, method, n, pair)
    observed, null = _correlate(x, many, places, y, lag, pairing.frame(y), pair.shape)
    pairing.require_some(observed)

    seasons_kept = "" if season is None else ", apart from a seasonal cycle"
    setting = [f"Null hypothesis: the series are independent{seasons_kept}."]
    setting += pairing.about_lags(lag)
    fields: dict[str, Any] = {}
    if not options.is_traced(null):
        x, many = np.asarray(x), np.asarray(many)
        rest = x.astype(float)
        rest[slice(None) if places is None else places] -= many.mean(0, dtype=float)
        fields["_notes"] = pair.confounded(rest, _CYCLE_REMEDY, _TREND_REMEDY)
        if method is not None:
            fields["_evidence"] = Evidence.of(x, many[:_AUDITED].copy(), method, None)
        if not observed.ndim:
            low, high = _critical_values(np.asarray(null), alternative, 0.05)
            setting.append(f"At 5 %, a correlation must lie outside {low:.3g} to {high:.3g}.")
    against = "" if method is None else f" against {declarations.name(method)}"
    title = f"Test of {kind.capitalize()}'s correlation{against}"
    rounding = 16 * float(np.finfo(x.dtype).eps)
    fields |= {"lag": lag, "_setting": tuple(setting)}
    if observed.size >= _MAP and not options.is_traced(null):
        found = maps.compare_correlations(observed, null, rounding, alternative)
        if found.varies.any():
            values = (observed, *found[:3], null, alternative, title)
            return CorrelationTestResult(*values, _rounding=rounding, **fields)
    return conclude(
        observed, null, rounding, alternative, title, kind=CorrelationTestResult, **fields
    )


def _surrogates(key: jax.Array, x: Any, season: Any, method: Any, n: int, pair: Pair) -> Any:
    """The surrogates, their places in `x` unless they fill it, and the whole method if given."""
    gaps = np.zeros(len(x), bool) if options.is_traced(x) else np.isnan(np.asarray(x))
    if method is None:
        # Leaving the gaps out, unlike filling them, makes the series neither rougher nor smoother.
        places = np.flatnonzero(~gaps).astype(np.int32) if gaps.any() else None
        season = np.zeros(len(x), int) if season is None else season
        season = np.unique(season[~gaps], return_inverse=True)[1].astype(np.int32)
        observed = x if places is None else np.asarray(x)[places]
        return (
            ensemble(key, observed, functools.partial(flip_cosines, season=season), n),
            places,
            None,
        )
    if gaps.any() and not declarations.accepts_gaps(method):
        method = functools.partial(with_gaps, inner=method)
    if season is not None:
        method = functools.partial(seasonal, labels=season, inner=method)
    data = Data(x, Layout(x.shape, (0,)), channels=False, labels=pair.found)
    return ensemble(key, x, nesting.with_index(method, data), n), None, method


@jax.jit
def _ranks(columns: jax.Array) -> jax.Array:
    """The mean rank of each value within its column. Gaps stay gaps."""

    def one(x: jax.Array) -> jax.Array:
        order = ranks.argsort(jnp.where(jnp.isnan(x), jnp.inf, x))
        first, last = ranks.run_bounds(jnp.diff(ranks.take(x, order)) != 0)
        return jnp.where(jnp.isfinite(x), ranks.place((first + last).astype(x.dtype) / 2, order), x)

    return jax.vmap(one, 1, 1)(columns)


@functools.partial(jax.jit, static_argnames="shape")
def _correlate(
    a: jax.Array,
    many: jax.Array,
    places: Any,
    b: jax.Array,
    lag: jax.Array,
    frame: Any,
    shape: Any,
) -> tuple[jax.Array, jax.Array]:
    """The correlations of the data and of its surrogates, at each lag and for each series."""
    many, seen = many.astype(a.dtype), ~jnp.isnan(a)[None]
    if places is not None:
        many = jnp.full((len(many), len(a)), jnp.nan, a.dtype).at[:, places].set(many)
    rows = jnp.concatenate([a[None], many])
    valid = (jnp.isfinite(rows) == seen).all() & options.unspoiled(lag)
    rows, b_seen = pairing.centred(rows.T).T, ~jnp.isnan(b) if frame is None else None
    b = pairing.centred(b) if frame is None else (b - frame[0]) / frame[1]

    def at(k: jax.Array) -> jax.Array:
        def delayed(v: jax.Array) -> jax.Array:
            padded = jnp.concatenate([jnp.zeros_like(v), v, jnp.zeros_like(v)], 1)
            return lax.dynamic_slice_in_dim(padded, len(a) - k, len(a), 1)

        return pairing.correlations(delayed(rows), delayed(seen), b, b_seen)

    r = jnp.moveaxis(lax.map(at, lag), 0, 1) if lag.ndim else at(lag)
    r = options.spoil(r, valid).reshape(len(rows), *lag.shape, *shape)
    return r[0], r[1:]


def _critical_values(null: np.ndarray, alternative: str, alpha: float) -> tuple[Any, Any]:
    n = len(null)
    # A correlation rejects if fewer than this many surrogates are as extreme.
    k = int(alpha / (2 if alternative == "two-sided" else 1) * (n + 1) + 1e-9)
    ordered, edge = np.sort(null, 0), np.where(np.isnan(null[0]), np.nan, 1.0)
    low = ordered[k - 1] if k and alternative != "greater" else -edge
    high = ordered[n - k] if k and alternative != "less" else edge
    return np.asarray(low, float)[()], np.asarray(high, float)[()]
