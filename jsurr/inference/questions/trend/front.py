"""The trend test, from the user's data to its result."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import options, seasons
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.record import Record
from jsurr._core.numerics import lengths, noise
from jsurr.inference.diagnostics import stationarity
from jsurr.inference.questions.trend import fitting, modes, noises
from jsurr.inference.questions.trend.fitting import FEWEST_MODES, SIGNATURE, Line
from jsurr.inference.questions.trend.noises import Noises
from jsurr.inference.questions.trend.result import Coupling, Series, TrendTestResult
from jsurr.inference.questions.trend.times import Per, Times
from jsurr.inference.stages import coordinates
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.pvalues import Alternative, Comparison
from jsurr.inference.stages.scores import Scores, judge

# Fitting this many values costs a thousandth of compiling, so all shorter series share one program.
_FEWEST_VALUES = 2048
_SMALLER = "Lower n, or test a part of the map or a coarser one."
_SKIPS = (
    "period counts samples, but the times skip some, so the seasons slip. Pass labels= in its "
    'place, such as labels="month", or put the missing samples back as NaN.'
)
# A wandering noise is likely, or at least plausible, within this much of the best log likelihood.
_LIKELY = 0.5
_PLAUSIBLE = 2.5
_BEYOND_WANDERING = 2.5  # Standard errors under that noise, with a margin since it was picked.
_RISK = (
    "Such noise gives false trends in up to a fifth of records at the 5 % level, and intervals "
    "that are too narrow."
)


def trend_test(
    key: jax.Array,
    x: ArrayLike,
    *,
    t: ArrayLike | None = None,
    axis: TimeAxis = None,
    period: float | None = None,
    labels: Any = None,
    per: Per | None = None,
    alternative: Alternative = "two-sided",
    n: int = 999,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> TrendTestResult:
    """Test whether a series, or each cell of a map, has a linear trend beyond what memory explains.

    The noise about the line may be white, red, red within white, or of long memory. Each of these
    gives a generalised least-squares slope, and counts by how well it fits the residuals. The slope
    over its standard error is then ranked among those of simulated noise, each fitted afresh.

    NaN or masked entries are gaps. A cell that is constant or has under ten samples, such as a
    land cell, gives NaN and is left out.

    Args:
        key: A JAX PRNG key.
        x: A series, or a table or map of series.
        t: The time of each sample, as numbers or dates that strictly rise or strictly fall. They
            may be uneven. By default the index of `x`, or else the sample's number.
        axis: The time axis. Needed if `x` has several.
        period: The length in samples of a cycle that is not to count, such as 12 for monthly
            values. Each season then has its own mean, and all share the slope.
        labels: In place of `period`: the season of each time, as for `seasonal`.
        per: With dates, the unit of time for the slope, from "second" to "century". By default
            "year", or a shorter unit for a record of under a year.
        alternative: Whether the slope is expected to be "less" or "greater" than zero, or either.
        n: The number of simulations.
        mesh: Devices to share the simulations among.
        progress: Whether to show a progress bar. By default long work in a terminal gets one.

    Returns:
        The `slope`, its `confidence_interval()` and its `pvalue`, for each series.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> result = jsurr.trend_test(jax.random.key(0), x, t=range(1700, 2009))
    >>> low, high = result.confidence_interval()
    >>> round(float(result.slope), 1), bool(low < result.slope < high)
    (0.1, True)
    """
    record = Record.of(x, axis, gaps=True, timed=True, width="float", min_length=FEWEST_MODES + 1)
    times = Times.of(record, t, per)
    season = None
    if period is not None or labels is not None:
        season = seasons.codes(period, labels, record.length, record.index)
    if period is not None and times.skips:
        record = record.noting(_SKIPS)

    cells = record.x.size // record.length
    plan = Plan.of(
        trend_test,
        key,
        record,
        _wording(seasonal=season is not None),
        n=n,
        alternative=alternative,
        elements=cells,
        smaller=_SMALLER,
        mesh=mesh,
        progress=progress,
        arguments={"t": t, "axis": axis, "period": period, "labels": labels, "per": per},
    )
    line, table = _fit(record, times, season)
    null, mixtures = plan.simulate(_draw, table, line.weights, samples=cells * modes.COUNT)

    shape = record.layout.others
    xp = jnp if options.is_traced((line, times.span)) else np
    ratio = xp.sign(times.span) * line.slope / line.error
    scores = Scores(
        observed=ratio.reshape(shape),
        null=null.reshape(plan.n, *shape),
        coordinates=coordinates.of_series(record),
    )
    comparison = judge(scores, plan.alternative)
    long_memory = _long_memory(line, comparison.pvalue.reshape(-1) <= 0.05).reshape(shape)[()]
    attributes = getattr(x, "attrs", None) or {}
    series = _series(record, times, line) if cells == 1 else None

    def cautions() -> Iterator[str]:
        yield from _wandering(line, long_memory, comparison)
        if series is not None and season is None and not times.skips:
            yield from _undeclared_cycle(series, line.slope[0] / times.span)

    return plan.report(
        scores,
        comparison,
        TrendTestResult,
        cautions=cautions,
        slope=(line.slope / times.span).reshape(shape)[()],
        standard_error=(line.error / xp.abs(times.span)).reshape(shape)[()],
        long_memory=long_memory,
        time_unit=times.unit,
        _quantity=str(attributes.get("long_name") or _name(x)),
        _value_unit=str(attributes.get("units") or ""),
        _series=series,
        _coupling=Coupling(line.signature, mixtures) if cells > 1 else None,
    )


def _wording(seasonal: bool) -> Wording:
    null = "there is no trend, only noise that may have memory"
    return Wording(
        subject="a linear trend",
        null=f"{null}, and a seasonal cycle" if seasonal else null,
    )


def _fit(record: Record, times: Times, season: Array | None) -> tuple[Line, Noises]:
    """Pad the record to its bucket, and fit it. Lines that can be seen come back in NumPy."""
    values = record.x if options.is_traced(record.x) else np.asarray(record.x)
    rows = record.layout.pack(values)[:, 0]
    size = lengths.bucket(max(record.length, _FEWEST_VALUES // len(rows)))
    seen = _shared_samples(rows)
    # The modes take a few copies of their shapes, and a cell with its own also has its own noises.
    own = 0 if seen is not None else 3 * noises.KINDS * modes.COUNT
    options.affordable(
        f"Fitting {len(rows):,} series of {record.length:,} samples",
        rows.dtype.itemsize * (len(rows) * (3 * size + own) + 6 * size * modes.COUNT),
        "Test a part of the map, or averages over longer steps.",
    )
    line, table = fitting.fit(
        lengths.padded(rows, size, np.nan),
        lengths.padded(times.position, size, 0.5),
        None if season is None else _numbered(season, size),
        None if seen is None else lengths.padded(seen, size, False),
    )
    if options.is_traced(line):
        return line, table
    line = jax.tree.map(np.asarray, line)
    if np.isnan(line.slope).all():
        raise ValueError(_why_untestable(rows, season))
    return line, table


def _shared_samples(rows: Array) -> Array | None:
    """The samples that every row has, empty rows aside. None if they differ, or might."""
    seen = rows == rows
    if len(rows) == 1:
        return seen[0]
    if options.is_traced(rows):
        return None
    anywhere = seen.any(0)
    return anywhere if np.isin(seen.sum(1), (0, int(anywhere.sum()))).all() else None


def _numbered(season: Array, size: int) -> Array:
    """The seasons, padded, and numbered from zero as concrete ones are already."""
    if options.is_traced(season):
        season = jnp.unique(season, return_inverse=True, size=len(season))[1].astype(np.int32)
    return lengths.padded(season, size)


def _why_untestable(rows: np.ndarray, season: Array | None) -> str:
    seen = ~np.isnan(rows)
    fullest = seen[seen.sum(1).argmax()]
    means = 1 if season is None else max(1, len(np.unique(np.asarray(season)[fullest])))
    if fullest.sum() < FEWEST_MODES + means:
        return (
            f"x is too short for a trend test: no series has more than {fullest.sum()} samples "
            f"that are not gaps, and {FEWEST_MODES + means} are needed. Pass a longer record."
        )
    if season is None:
        return "x is constant, so it has neither a trend nor noise. Pass a series that varies."
    return (
        "x is constant within each season, or the seasons take up all its slow changes, so no "
        "trend can be tested. Use seasons that recur, such as the month without the year."
    )


def _draw(table: Noises, weights: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One null value for each cell, and one of the mixtures of a `Coupling`."""
    keys = noise.split(key)
    ratios = noises.simulate(keys[0], table, weights)
    mixture = noises.normal(keys[1], SIGNATURE, weights.dtype)
    return jnp.where(jnp.isnan(weights[:, 0]), jnp.nan, ratios), mixture


def _long_memory(line: Line, significant: Array) -> Array:
    """Whether the noise is likely to wander, or plausibly does and would then explain the trend."""
    explained = abs(line.slope) < _BEYOND_WANDERING * line.wandering_error
    plausible = line.wandering_deficit < _PLAUSIBLE
    return (line.wandering_deficit < _LIKELY) | (plausible & significant & explained)


def _wandering(line: Line, long_memory: Array, comparison: Comparison) -> Iterator[str]:
    if np.size(long_memory) == 1:
        if long_memory.any():
            ratio = abs(line.slope[0]) / line.wandering_error[0]
            verdict = "would still stand out"
            if ratio < _BEYOND_WANDERING:
                verdict = "could be chance, so report any trend as doubtful"
            yield (
                "The record cannot rule out that the noise about the line is a random walk or has "
                f"long memory. {_RISK} With such noise the slope is {ratio:.1f} standard errors "
                f"and {verdict}."
            )
        return
    significant = comparison.pvalue <= 0.05
    tested = np.isfinite(comparison.pvalue).sum()
    if 2 * long_memory.sum() > tested or long_memory[comparison.familywise_pvalue <= 0.05].any():
        yield (
            f"In {long_memory.sum():,} series, {long_memory[significant].sum():,} of them with "
            f"p ≤ 0.05, the noise may be a random walk or have long memory. {_RISK} The result's "
            "long_memory marks them."
        )


def _undeclared_cycle(series: Series, slope: Array) -> Iterator[str]:
    residuals = np.asarray(series.values, float) - series.level - slope * series.offsets
    period = stationarity.strict_period(residuals / np.nanmax(np.abs(residuals), initial=1e-300))
    if period is not None:
        yield (
            f"The series has a cycle of about {period:g} samples. It counts as noise here, and "
            "can hide a trend. If it is imposed from outside, as seasons are, declare it with "
            "period= or labels=."
        )


def _series(record: Record, times: Times, line: Line) -> Series:
    values = record.x if options.is_traced(record.x) else np.array(record.x)
    offsets = (times.position - line.centre[0]) * times.span
    return Series(values.reshape(-1), offsets, line.level[0], times.shown)


def _name(x: object) -> str:
    name = getattr(x, "name", None)
    return name if isinstance(name, str) else ""
