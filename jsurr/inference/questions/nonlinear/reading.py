"""The one series that `nonlinearity_test` and `diagnose` take, checked and laid into its bucket."""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options, seasons
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.options import Real
from jsurr._core.checks.record import Record
from jsurr._core.numerics import lengths
from jsurr.inference.questions.nonlinear import scores
from jsurr.inference.questions.nonlinear.scores import Scored

_SHORTEST = 64
_FEWEST_TRIPLES = 32
_FEWEST_IN_SEASON = 8


@dataclass(frozen=True)
class Series:
    """A record in the forms that the tests work on.

    Attributes:
        values: The values within ±1, with NaN for gaps and padding.
        seasonal: Whether seasons were declared.
        testable: False for traced data that a bare call would refuse.
    """

    record: Record
    values: Array
    scored: Scored
    seasonal: bool
    testable: Array

    @classmethod
    def of(cls, x: ArrayLike, period: Real | None, labels: Any, test: str) -> Self:
        """Read `x` for the public function named `test`."""
        record = Record.series(
            x,
            min_length=_SHORTEST,
            gaps=True,
            several=f"Pick one, or test each with jsurr.study(key, x, jsurr.{test}, axis=0).",
            width="float",
        )
        seasonal = period is not None or labels is not None
        season = np.zeros(record.length, np.int32)
        if seasonal:
            season = seasons.codes(period, labels, record.length, record.index)
        size = lengths.bucket(record.length)
        values = lengths.padded(_within_one(record.x, record.dtype), size, np.nan)
        scored = scores.scored(values, lengths.padded(season, size), record.length)

        triples = (scored.present[2:] & scored.present[1:-1] & scored.present[:-2]).sum()
        varies = (scored.z != 0).any()
        if not options.is_traced(scored):
            _require_enough(int(triples), bool(varies), seasonal)
            record = record.noting(_thin_seasons(scored))
        spoiled_period = (season == np.iinfo(np.int32).min).any()
        testable = varies & (triples >= _FEWEST_TRIPLES) & ~spoiled_period
        return cls(record, values, scored, seasonal, testable)

    def spoiled(self, values: Array) -> Array:
        """`values`, or NaN if the series cannot be tested."""
        if options.is_traced((values, self.testable)):
            return options.spoil(jnp.asarray(values), self.testable)
        return values


def _within_one(x: Array, dtype: np.dtype) -> Array:
    """`x` about its median, in units of its range. With an infinity, nothing is left of it."""
    xp = jnp if options.is_traced(x) else np
    half = xp.asarray(x).astype(dtype) / 2
    if xp is np and np.isnan(half).all():
        return half
    span = xp.nanmax(half) - xp.nanmin(half)
    centred = (half - xp.nanmedian(half)) / xp.where(span > 0, span, 1)
    return xp.where(xp.isfinite(span), centred, np.nan).astype(dtype)


def _require_enough(triples: int, varies: bool, seasonal: bool) -> None:
    if triples < _FEWEST_TRIPLES:
        raise ValueError(
            f"x has too many gaps: only {triples} of its samples follow two others without one, "
            f"and the test needs {_FEWEST_TRIPLES}. If the gaps are regular, drop them and test "
            "the series at its longer step."
        )
    if not varies:
        where = " within each season" if seasonal else ""
        raise ValueError(
            f"x is constant{where}, so there is nothing to test. Pass a series that varies."
        )


def _thin_seasons(scored: Scored) -> str | None:
    typical = np.median(np.bincount(scored.season)[scored.season[scored.present]])
    if typical >= _FEWEST_IN_SEASON:
        return None
    return (
        f"A season has only about {typical:.0f} samples, too few to tell its distribution, so the "
        'p-values are rough. Use longer seasons, such as labels="month" for daily values.'
    )
