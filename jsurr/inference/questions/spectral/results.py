"""The results of the Fourier tests: a statistic at each frequency."""

import abc
from collections.abc import Iterator
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.diagnostics.text import paragraph, title
from jsurr.inference.stages import pvalues
from jsurr.inference.stages.result import SurrogateTestResult

LEVEL = 0.05
_FEWEST_ROWS = 3
_MOST_ROWS = 8


@dataclass(frozen=True, repr=False, kw_only=True)
class PeriodicResult(SurrogateTestResult, abc.ABC):
    """What the results of `spectrum_test` and `coherence_test` have in common."""

    period: Array
    time_unit: str = field(metadata={"static": True})

    @property
    def frequency(self) -> Array:
        """1 / `period`, in cycles per unit of time."""
        return 1 / self.period

    @abc.abstractmethod
    def _verdict(self) -> str:
        """The first line under the title, which leads with the corrected p-value."""

    @abc.abstractmethod
    def _table(self) -> list[list[str]]:
        """A header, and a row for each finding, the strongest first."""

    def _lines(self) -> list[str]:
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
        return [
            title(f"{self._title} ({self._sample()})"),
            paragraph(self._verdict(), ""),
            *(table if len(rows) > 1 else []),
            *(paragraph(line, "") for line in self._setting),
            *map(paragraph, self.warnings),
        ]


@dataclass(frozen=True, repr=False, kw_only=True)
class FourierResult(PeriodicResult):
    """A curve over frequency."""

    def familywise_level(self, alpha: float = 0.05) -> np.ndarray:
        """At each frequency, the statistic beyond which the family-wise p is at most `alpha`."""
        pointwise = self.critical_values(alpha)[1]
        null = self._scored(np.asarray(self.null_distribution, np.float64))
        n = len(null)
        beyond = int(alpha * (n + 1) + 1e-9)
        if not beyond:
            return pointwise
        rows = np.vstack([self._scored(np.asarray(self.statistic, np.float64)), null])
        spread = rows.std(0)
        scores = (null - rows.mean(0)) / np.where(spread > 0, spread, np.inf)
        score = np.sort(scores.max(1))[-beyond]
        # A standard score pools the data with the surrogates, so solve it for the data's value.
        with np.errstate(divide="ignore"):
            distance = score * null.std(0) * np.sqrt((n + 1) / np.maximum(n - score**2, 0))
        return np.maximum(self._unscored(null.mean(0) + distance), pointwise)

    @staticmethod
    def _scored(statistic: Array) -> Array:
        """The statistic on the scale on which frequencies are compared with one another."""
        return statistic

    @staticmethod
    def _unscored(score: np.ndarray) -> np.ndarray:
        return score

    def _gaps(self, name: str) -> Iterator[pvalues.Gaps]:
        self._require_one(name)
        observed = self._scored(np.asarray(self.statistic))
        null = self._scored(np.asarray(self.null_distribution))
        return pvalues.gaps(observed, null, self._rounding)

    def _peaks(self, alpha: float = LEVEL) -> np.ndarray:
        """The summits of the statistic, from the most significant to the least."""
        height = np.pad(np.asarray(self.statistic, float), 1, constant_values=-np.inf)
        summit = (height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:])
        significant = np.asarray(self.familywise_pvalue) <= alpha
        # A run of significant frequencies is one peak.
        run = np.cumsum(~(significant & np.append(False, significant[:-1])))
        order = np.lexsort((-height[1:-1], self.familywise_pvalue))
        order = order[(summit | significant)[order]]
        return order[np.sort(np.unique(run[order], return_index=True)[1])]

    def _significant_peaks(self, alpha: float = LEVEL) -> np.ndarray:
        peaks = self._peaks(alpha)
        return peaks[np.asarray(self.familywise_pvalue)[peaks] <= alpha]

    def _verdict(self) -> str:
        found = count(len(self._significant_peaks()), "peak is", "peaks are")
        return (
            f"p = {self.overall_pvalue:.3g}, corrected for {len(self.period):,} frequencies: "
            f"{found} significant at 5 %."
        )

    def _outcome(self) -> str:
        periods = np.asarray(self.period)[self._significant_peaks()]
        opening = f"After correcting for {len(self.period):,} frequencies, "
        opening += count(len(periods), "peak was", "peaks were") + " significant at the 5 % level"
        if len(periods):
            opening += f", the strongest at a period of {periods[0]:.4g} {self.time_unit}"
        return f"{opening} (least corrected p = {self.overall_pvalue:.3g})."

    @abc.abstractmethod
    def _shown(self) -> dict[str, Array]:
        """The columns of the printout between the period and the p-values."""

    def _table(self) -> list[list[str]]:
        columns = {f"period ({self.time_unit})": self.period, **self._shown()}
        columns |= {"p": self.pvalue, "family-wise p": self.familywise_pvalue}
        shown = self._peaks()[: shown_count(len(self._significant_peaks()))]
        values = [np.asarray(column) for column in columns.values()]
        return [list(columns), *([f"{column[i]:.4g}" for column in values] for i in shown)]

    def _columns(self) -> dict[str, Array]:
        return {"frequency": self.frequency, **super()._columns()}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class SpectrumTestResult(FourierResult):
    """A `SurrogateTestResult` whose statistic is `power` / `continuum` at each frequency.

    Attributes:
        period: The period of each element, in `time_unit`. `frequency` is its reciprocal.
        time_unit: The unit of the periods, such as "years" or "samples".
        power: The periodogram as a one-sided density: the data's unit squared, per frequency.
        continuum: The fitted spectrum of the noise, in the same unit.
    """

    power: Array
    continuum: Array

    def _shown(self) -> dict[str, Array]:
        return {"power / continuum": self.statistic}

    def _columns(self) -> dict[str, Array]:
        return {"power": self.power, "continuum": self.continuum, **super()._columns()}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class CoherenceTestResult(FourierResult):
    """A `SurrogateTestResult` whose statistic is the squared coherence at each frequency.

    Attributes:
        period: The period of each element, in `time_unit`. `frequency` is its reciprocal.
        time_unit: The unit of the periods, such as "years" or "samples".
        significance: As for any test, but on the scale of Fisher's z, like the family-wise p.
        phase: In radians, how far `a` leads `b`. As a time that is phase × period / 2π.
    """

    phase: Array

    @staticmethod
    def _scored(statistic: Array) -> Array:
        """Fisher's z. Squared coherence itself is bounded, so even 1 may be few deviations out."""
        xp = jnp if options.is_traced(statistic) else np
        return xp.arctanh(xp.sqrt(xp.clip(statistic, 1e-12, 1 - 1e-6)))

    @staticmethod
    def _unscored(score: np.ndarray) -> np.ndarray:
        return np.tanh(score) ** 2

    def _shown(self) -> dict[str, Array]:
        return {"coherence": self.statistic, "lead (°)": np.degrees(self.phase).round() + 0}

    def _columns(self) -> dict[str, Array]:
        return {"phase": self.phase, **super()._columns()}


def count(number: int, one: str, several: str) -> str:
    if number > 1:
        return f"{number} {several}"
    return f"{number or 'no'} {one}"


def shown_count(significant: int) -> int:
    """How many findings a printout lists."""
    return min(max(significant, _FEWEST_ROWS), _MOST_ROWS)


def trimmed(values: Array, *parts: slice) -> Array:
    """The part of a padded array that exists. NumPy cuts it if it can, which compiles nothing."""
    return (values if options.is_traced(values) else np.asarray(values))[parts]
