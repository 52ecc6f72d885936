"""The result of a wavelet test, and its p-values from the little that is kept of each null map."""

import functools
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.questions.spectral.patches import Ranking
from jsurr.inference.questions.spectral.pyramid import Pyramid, Summary
from jsurr.inference.questions.spectral.results import LEVEL, PeriodicResult, count, shown_count
from jsurr.inference.stages import pvalues
from jsurr.inference.stages.corrections import Clusters
from jsurr.inference.stages.pvalues import TIE, Comparison

_STATIC = {"static": True}


def judge_map(observed: Array, own: Summary, null: Summary) -> Comparison:
    """Each point against the null samples of its row, and against the highest of each null map."""
    traced = options.is_traced((observed, null))
    xp: Any = jnp if traced else np
    samples = null.sample[:, : len(observed)].T
    n = samples.shape[1]

    def share(rivals: Array, values: Array) -> Array:
        greater = n + 1 - xp.searchsorted(xp.sort(rivals), values * (1 - TIE))
        found = pvalues.tail_share(xp, greater, greater, n + 1, "greater")
        return xp.where(xp.isnan(values), xp.nan, found)

    if traced:
        pvalue = jax.vmap(share)(samples, observed)
    else:
        pvalue = np.stack([share(*row) for row in zip(samples, observed, strict=True)])
    # The null maps are thinned, so a point counts for no more than the data's thinned map reaches.
    familywise = share(null.highest, xp.minimum(observed, xp.asarray(own.highest)))
    spread = samples.std(1, ddof=int(n > 1), keepdims=True)
    distance = xp.abs(observed - samples.mean(1, keepdims=True))
    significance = distance / xp.where(spread > 0, spread, xp.nan)
    return Comparison(pvalue, xp.maximum(pvalue, familywise), significance, spread > 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class WaveletTestResult(PeriodicResult):
    """A `SurrogateTestResult` whose statistic is a (period, time) map, judged by its `clusters`.

    The statistic is power over the continuum, or squared coherence. It is NaN inside the cone of
    influence, and where over half of the samples under the wavelet are gaps. Nearly every map of
    pure noise has points with a small `pvalue`, so go by `overall_pvalue` and `clusters()`.

    The surrogates' maps are not kept. `null_distribution` is shaped (surrogate, period), and holds
    the value of each row of each map at one random time.

    Attributes:
        period: The period of each row, in `time_unit`. `frequency` is its reciprocal.
        time_unit: The unit of the periods, such as "years" or "samples".
        threshold: For each row, the statistic beyond which a point joins a patch. It is about the
            pointwise 5 % level.
        continuum: For a spectrum, the power that the fitted noise has at each period; else None.
        phase: For coherence, how far `a` leads `b` at each point, in radians; else None.
    """

    threshold: Array
    continuum: Array | None = None
    phase: Array | None = None
    _marked: Array
    _null_marked: Array
    _pyramid: Pyramid = field(metadata=_STATIC)

    @property
    def time(self) -> np.ndarray:
        """The date or time of each column."""
        return self._coordinates[1].values

    @property
    def power(self) -> Array | None:
        """For a spectrum, the wavelet power in the data's unit squared; else None."""
        return None if self.continuum is None else self.statistic * self.continuum[..., None]

    @property
    def overall_pvalue(self) -> float:
        """One p-value for the whole map: that of its largest patch, or 1 if it has none."""
        self._require_one("overall_pvalue")
        if np.isnan(np.asarray(self.statistic)).all():
            return np.nan
        return float(self._ranking.pvalue.min(initial=1))

    def clusters(self, *, threshold: float | None = None) -> Clusters:
        """The patches beyond `threshold`, from the largest, each with a corrected p-value.

        A patch's `mass` is its area: its duration in wavelet scales, summed over octaves. So equal
        numbers of cycles count alike at every period. Its p-value is the share of the maps whose
        largest patch is as large. That shows an effect, and not where its edges lie.

        Args:
            threshold: It was fixed when the test ran, so any value is refused.
        """
        self._require_one("clusters")
        if threshold is not None:
            raise ValueError(
                "The surrogates' maps were kept only as patches beyond the pointwise 5 % level, so "
                "no other threshold can be tested. Call clusters() without one."
            )
        beyond = np.asarray(self.statistic) > np.asarray(self.threshold)[:, None]
        return self._ranking.clusters(self._pyramid, beyond)

    @property
    def field_pvalue(self) -> float:
        """One p-value for the whole map: do its patches cover more of it than chance gives?"""
        self._require_one("field_pvalue")
        own = np.bitwise_count(np.asarray(self._marked)).sum()
        null = np.array([np.bitwise_count(row).sum() for row in np.asarray(self._null_marked)])
        return float((1 + (null >= own).sum()) / (1 + len(null)))

    def critical_values(self, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """The bounds (low, high) of the pointwise test. Each is the same along a row."""
        low, high = super().critical_values(alpha)
        shape = np.shape(self.statistic)
        return np.broadcast_to(low[:, None], shape), np.broadcast_to(high[:, None], shape)

    def adjusted(self, method: Literal["stepdown", "fdr", "fdr_by"] = "stepdown") -> np.ndarray:
        """The p-values of the points, corrected for testing all of them.

        Args:
            method: As for any test, but without the surrogates' maps "stepdown" stops after its
                first step, and so gives `familywise_pvalue`.
        """
        self._require_one("adjusted")
        if method == "stepdown":
            return np.array(self.familywise_pvalue)
        return super().adjusted(method)

    @functools.cached_property
    def _ranking(self) -> Ranking:
        return Ranking.of(self._pyramid, np.asarray(self._marked), np.asarray(self._null_marked))

    @property
    def _is_one(self) -> bool:
        return not options.is_traced(self) and np.ndim(self.statistic) == 2

    def _significant_count(self) -> int:
        return int((self._ranking.pvalue <= LEVEL).sum())

    def _verdict(self) -> str:
        found = count(self._significant_count(), "patch is", "patches are")
        return (
            f"p = {self.overall_pvalue:.3g}, corrected for the whole map: {found} significant "
            "at 5 %."
        )

    def _outcome(self) -> str:
        found = count(self._significant_count(), "patch was", "patches were")
        opening = f"By its area among the largest of each surrogate, {found} significant at 5 %"
        if self._significant_count():
            period, start, end = self._table()[1][:3]
            opening += f", the largest at about {period} {self.time_unit}, from {start} to {end}"
        return f"{opening} (least corrected p = {self.overall_pvalue:.3g})."

    def _table(self) -> list[list[str]]:
        clusters = self.clusters()
        period = np.asarray(self.period)
        leads = [] if self.phase is None else ["lead (°)"]
        table = [[f"period ({self.time_unit})", "from", "to", *leads, "area", "p"]]
        for i in range(min(len(clusters), shown_count(self._significant_count()))):
            rows, times = np.nonzero(clusters.labels == i)
            excess = np.asarray(self.statistic)[rows, times] - np.asarray(self.threshold)[rows]
            strongest = period[np.bincount(rows, excess).argmax()]
            line = [_rounded(strongest), self._moment(times.min()), self._moment(times.max())]
            if self.phase is not None:
                mean = np.exp(1j * np.asarray(self.phase)[rows, times]).mean()
                line.append(str(round(np.angle(mean, deg=True))))
            table.append([*line, f"{clusters.mass[i]:.3g}", f"{clusters.pvalue[i]:.3g}"])
        return table

    def _moment(self, column: int) -> str:
        """The time of a column, to about the precision of a step."""
        moment = self.time[column]
        if self.time.dtype.kind == "M":
            unit = {"years": "D", "days": "D", "hours": "m"}.get(self.time_unit, "s")
            return str(np.datetime_as_string(moment, unit))  # type: ignore[call-overload]
        decimals = max(0, int(np.ceil(-np.log10(abs(self.time[1] - self.time[0])) - 1e-6)))
        return f"{moment:.{decimals}f}"

    def _columns(self) -> dict[str, Array]:
        clusters = self.clusters()
        own = {"power": self.power, "phase": self.phase}
        return {
            "statistic": self.statistic,
            **{name: values for name, values in own.items() if values is not None},
            "significance": self.significance,
            "pvalue": self.pvalue,
            "familywise_pvalue": self.familywise_pvalue,
            "cluster": clusters.labels,
            "cluster_pvalue": np.append(clusters.pvalue, np.nan)[clusters.labels],
        }


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
