"""The result of a trend test."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.diagnostics.text import paragraph, title
from jsurr.inference.stages import pvalues
from jsurr.inference.stages.coordinates import Coordinate
from jsurr.inference.stages.result import SurrogateTestResult

_STATIC = {"static": True}
_LEVEL = 0.05
_MOST_ROWS = 8


class ConfidenceInterval(NamedTuple):
    low: Array
    high: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Series:
    """One series and its line, as a figure needs them."""

    values: Array
    offsets: Array  # Each time less the mean time of the samples, in the unit of the slope.
    level: Array  # The line at that mean time.
    shown: Coordinate | None = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coupling:
    """How the cells of a map move together.

    The cells are simulated independently. That keeps the family-wise p-values valid however they
    are correlated, but would make a count or a patch of significant cells look rarer than it is.
    For those, each cell's null values are put in the order of a random mixture of its slow
    residuals. All cells get the same mixture, so cells whose residuals are alike are extreme
    together.
    """

    signatures: Array  # (cells, cosines)
    mixtures: Array  # (n, cosines)

    def reorder(self, null: Array) -> np.ndarray:
        cells = np.sort(np.reshape(null, (len(null), -1)).T, 1)
        guide = np.nan_to_num(self.signatures) @ np.asarray(self.mixtures).T
        coupled = np.empty_like(cells)
        np.put_along_axis(coupled, np.argsort(guide, 1), cells, 1)
        return coupled.T.reshape(np.shape(null))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class TrendTestResult(SurrogateTestResult):
    """A `SurrogateTestResult` whose statistic is a slope over its standard error.

    For a map, each array has an entry for each cell. Where cells are correlated, the family-wise
    p-values are conservative; `field_pvalue` and `clusters` allow for the correlation.

    Attributes:
        slope: The change in the data's own units for each `time_unit`.
        standard_error: That of the slope. For an interval use `confidence_interval`, since their
            ratio is not normal.
        long_memory: Whether a random walk or long memory is so plausible a noise that the p-value
            and the interval may be too small.
        time_unit: Such as "year" or "sample".
    """

    slope: Array
    standard_error: Array
    long_memory: Array
    time_unit: str = field(metadata=_STATIC)
    _quantity: str = field(default="", metadata=_STATIC)  # What the data is called,
    _value_unit: str = field(default="", metadata=_STATIC)  # and what it is measured in.
    _series: Series | None = None
    _coupling: Coupling | None = None

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The slopes that the test would not reject, as (low, high).

        So it leaves out zero just when `pvalue` is at most 1 − `confidence_level`. For a map it
        holds for each cell on its own. A one-sided test has one infinite bound, and so has a test
        with too few simulations for the level.
        """
        level = options.real("confidence_level", confidence_level, 0, 1, ends="()")
        xp = jnp if options.is_traced(self) else np
        # jax.vmap puts its own axes before that of the simulations.
        ordered = xp.sort(xp.moveaxis(self.null_distribution, -1 - len(self._coordinates), 0), 0)
        tails = 2 if self.alternative == "two-sided" else 1
        beyond = int((1 - level) / tails * (len(ordered) + 1) + 1e-9)
        least = most = xp.full_like(ordered[0], np.inf)
        if beyond and self.alternative != "less":
            most = ordered[-beyond]
        if beyond and self.alternative != "greater":
            least = -ordered[beyond - 1]
        return ConfidenceInterval(
            low=self.slope - most * self.standard_error,
            high=self.slope + least * self.standard_error,
        )

    @property
    def _slope_unit(self) -> str:
        return f"{self._value_unit} per {self.time_unit}".strip()

    def _gaps(self, name: str) -> Iterator[pvalues.Gaps]:
        if self._coupling is None or name not in ("field_pvalue", "clusters"):
            return super()._gaps(name)
        self._require_one(name)
        coupled = self._coupling.reorder(self.null_distribution)
        return pvalues.gaps(self.statistic, coupled, self._rounding)

    def _columns(self) -> dict[str, Array]:
        interval = self.confidence_interval()
        return {
            "slope": self.slope,
            "slope_low": interval.low,
            "slope_high": interval.high,
            "standard_error": self.standard_error,
            "long_memory": self.long_memory,
            **super()._columns(),
        }

    def _sample(self) -> str:
        return f"{len(self.null_distribution)} simulations of the noise"

    def _outcome(self) -> str:
        if np.ndim(self.pvalue):
            return self._counts()
        return f"The slope is {self._estimate()}; p = {float(self.pvalue):.3g}."

    def _lines(self) -> list[str]:
        count = len(self.null_distribution)
        lines = [title(f"{self._title} ({count} simulations, {self.alternative})")]
        lines += [paragraph(line, "") for line in self._setting]
        if np.ndim(self.pvalue):
            lines += [paragraph(self._counts(), ""), *self._strongest()]
        else:
            verdict = "significant" if self.pvalue <= _LEVEL else "not significant"
            lines.append(paragraph(f"Slope: {self._estimate()}.", ""))
            lines.append(
                f"  p = {float(self.pvalue):.3g}: the trend is {verdict} at the 5 % level."
            )
        return [*lines, *map(paragraph, self.warnings)]

    def _estimate(self) -> str:
        low, high = map(float, self.confidence_interval())
        slope = float(self.slope)
        # Enough digits to tell the bounds from the slope.
        digits = int(np.clip(2 + np.log10(1 + abs(float(self.statistic))), 3, 7))
        bounds = f"{low:.{digits}g} to {high:.{digits}g}"
        return f"{slope:.{digits}g} {self._slope_unit}, with a 95 % interval of {bounds}"

    def _counts(self) -> str:
        tested = int(np.isfinite(self.pvalue).sum())
        sentences = [
            f"{(self.familywise_pvalue <= _LEVEL).sum():,} of {tested:,} series have a trend at a "
            f"family-wise level of 5 % (least p = {self.overall_pvalue:.3g}), and "
            f"{(self.pvalue <= _LEVEL).sum():,} without that correction."
        ]
        if tested < np.size(self.pvalue):
            absent = np.size(self.pvalue) - tested
            sentences.append(f"Left out as empty, too short or constant: {absent:,}.")
        return " ".join(sentences)

    def _strongest(self) -> list[str]:
        """A table of the cells with the least p-values."""
        fields = (self.slope, *self.confidence_interval(), self.pvalue, self.familywise_pvalue)
        columns = np.reshape(fields, (len(fields), -1))
        shown = np.flatnonzero(np.isfinite(columns[0]))
        heading = f"Slopes are in {self._slope_unit}".replace("in per", "per")
        if len(shown) > _MOST_ROWS:
            order = np.lexsort((-np.abs(np.ravel(self.statistic)), columns[3], columns[4]))
            shown = order[:_MOST_ROWS]
            heading += f", and these are the {_MOST_ROWS} most significant"

        axes = self._axes()
        rows = [
            [
                ", ".join(axis.name for axis in axes),
                "slope",
                "95 % low",
                "high",
                "p",
                "family-wise p",
            ]
        ]
        for i in shown:
            place = np.unravel_index(i, np.shape(self.pvalue))
            name = ", ".join(axis.label(int(j)) for axis, j in zip(axes, place, strict=True))
            rows.append([name, *(f"{value:.3g}" for value in columns[:, i])])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
        return [paragraph(f"{heading}:", ""), *lines]
