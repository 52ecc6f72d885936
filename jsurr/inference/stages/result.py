"""The result that every test returns, or builds its own on."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr.inference.diagnostics.evidence import Evidence
from jsurr.inference.diagnostics.joins import Sides
from jsurr.inference.diagnostics.text import paragraph, title
from jsurr.inference.stages import coordinates, corrections, export, printing, pvalues
from jsurr.inference.stages.coordinates import Coordinate
from jsurr.inference.stages.corrections import Clusters
from jsurr.inference.stages.provenance import Provenance
from jsurr.inference.stages.pvalues import Alternative, Resolution

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_STATIC = {"static": True}


# Pickles hold the fields by name, so a new one needs a plain default.
@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurrogateTestResult:
    """The outcome of a test. Printing it gives a summary with warnings.

    For a statistic that is an array, the first four fields have its shape, and are NaN where it is
    NaN on the data. Several statistics lie end to end in one flat array. Outside a JAX
    transformation the p-values and the significance are NumPy doubles, so that 1/20 is 0.05.

    Attributes:
        statistic: The statistic of the data.
        pvalue: (1 + the number of surrogates at least as extreme) / (n + 1). A two-sided test
            doubles the smaller tail, up to 1. Values equal to within rounding are ties.
        familywise_pvalue: P-values corrected for testing all elements of the statistic at once,
            by comparison with each surrogate's most extreme standard score.
        significance: Kugiumtzis's S: the distance of the statistic from the surrogates' mean, in
            their standard deviations. It is differentiable.
        null_distribution: The statistic of each surrogate, along the first axis. In a calibrated
            test, the score of each reference record on the scale of the data's statistic.
        alternative: "two-sided", "less" or "greater": where the data's statistic is expected.
        names: For a dict or list of statistics, the name of each element; else None.
        calibrated: Whether the data was compared with reference records.
    """

    statistic: Array
    pvalue: Array
    familywise_pvalue: Array
    significance: Array
    null_distribution: Array
    alternative: Alternative = field(metadata=_STATIC)
    _title: str = field(metadata=_STATIC)
    _evidence: Evidence | None = None
    names: tuple[str, ...] | None = field(default=None, metadata=_STATIC)
    calibrated: bool = field(default=False, metadata=_STATIC)
    _rounding: Array | float = 0.0
    _notes: tuple[str, ...] = field(default=(), metadata=_STATIC)  # Warnings that are ready.
    _setting: tuple[str, ...] = field(default=(), metadata=_STATIC)  # Lines under the title.
    _coordinates: tuple[Coordinate, ...] = field(default=(), kw_only=True, metadata=_STATIC)
    _provenance: Provenance | None = field(default=None, kw_only=True)
    _sides: Sides | None = field(default=None, kw_only=True)

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why this test may not be trusted, in plain words.

        Among them are the findings of an `audit` of the first surrogates that bear on the null
        hypothesis of the method and of any method inside it. A method of your own is only checked
        for duplicates, since its null hypothesis is unknown. A test that ran under a JAX
        transformation has no audit.
        """
        kept = [part for part in (self._sides, self._evidence) if part is not None]
        if not kept or not self._is_one:
            return self._notes
        return (*self._notes, *(warning for part in kept for warning in part.warnings()))

    @property
    def overall_pvalue(self) -> float:
        """One p-value for the whole test: of many elements, the least family-wise one."""
        self._require_one("overall_pvalue")
        return float(np.fmin.reduce(np.ravel(self.familywise_pvalue)))

    def critical_values(self, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """The bounds (low, high) beyond which the statistic has a p-value of at most `alpha`.

        They hold for each element on its own. A side that cannot reject has an infinite bound.
        """
        self._require_one("critical_values")
        alpha = options.real("alpha", alpha, 0, 1, ends="()")
        null = np.asarray(self.null_distribution)
        return pvalues.critical_values(null, self.alternative, self._resolution, alpha)

    def adjusted(self, method: Literal["stepdown", "fdr", "fdr_by"] = "stepdown") -> np.ndarray:
        """The p-values of an array of statistics, corrected for testing all of them.

        Args:
            method: "stepdown" bounds the chance of any false rejection, as `familywise_pvalue`
                does, and finds more. "fdr" bounds the expected share of false rejections among all
                rejections (Benjamini and Hochberg), if the elements are independent or correlate
                positively; "fdr_by" does so for any dependence (Benjamini and Yekutieli).
        """
        options.choice("method", method, ("stepdown", "fdr", "fdr_by"))
        gaps = self._gaps("adjusted")
        if method == "stepdown":
            return corrections.stepdown(gaps, self.pvalue, self.familywise_pvalue, self.alternative)
        return corrections.false_discovery(self.pvalue, self._resolution, method == "fdr_by")

    def clusters(self, *, threshold: float = 2.0) -> Clusters:
        """Runs or patches of adjacent elements that stand out, each with a corrected p-value.

        A significant cluster says that there is an effect, and not where its edges lie. Elements
        are adjacent along each axis of the statistic, but not across its ends or diagonally.

        Args:
            threshold: The standard score beyond which an element joins a cluster. Choose it before
                you look: a low one favours broad, weak effects. High and low clusters stay apart.
        """
        threshold = options.real("threshold", threshold, 0, ends="(]")
        gaps = self._gaps("clusters")
        if not np.ndim(self.pvalue) or self.names is not None:
            raise ValueError(
                "Clusters need one statistic whose elements have neighbours, such as a curve over "
                'lags or a map. For unrelated statistics use adjusted("stepdown").'
            )
        return corrections.clusters(gaps, np.shape(self.pvalue), threshold, self.alternative)

    @property
    def field_pvalue(self) -> float:
        """One p-value for a whole map: do more of its elements reject at 5 % than chance gives?

        The surrogates' own counts are the yardstick, which allows for correlated elements.
        """
        return corrections.field_pvalue(self._gaps("field_pvalue"), self.alternative)

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each element of the statistic, under its labels."""
        self._require_one("to_frame")
        return export.frame(self._columns(), self._axes())

    def to_xarray(self) -> "xr.Dataset":
        """The columns of `to_frame` as an xarray dataset, each in the shape of the statistic."""
        self._require_one("to_xarray")
        return export.dataset(self._columns(), self._axes(), self.describe())

    def to_dict(self) -> dict[str, Any]:
        """Everything but the null distribution, as plain values for `json.dumps`.

        NaN and infinities become None. Under "provenance" are the key, the options, a digest of
        the data and the versions, which with the data are enough to get the result again.
        """
        self._require_one("to_dict")
        return export.values(self)

    def describe(self) -> str:
        """A paragraph for the methods section of a paper, with the outcome and the references."""
        self._require_one("describe")
        return export.paragraph(self)

    def __repr__(self) -> str:
        if not self._is_one:
            return f"{type(self).__name__}(statistic={self.statistic!r}, pvalue={self.pvalue!r})"
        return "\n".join(self._lines())

    # A test's own result may override what follows.

    def _lines(self) -> list[str]:
        """The printout."""
        count = f"{len(self.null_distribution)} {'references' if self.calibrated else 'surrogates'}"
        lines = [title(f"{self._title} ({count}, {self.alternative})")]
        lines += [paragraph(line, "") for line in self._setting]
        lines += printing.table(self) if np.ndim(self.pvalue) else printing.single(self)
        return [*lines, *map(paragraph, self.warnings)]

    def _columns(self) -> dict[str, Array]:
        """The numbers of the tables, each shaped like the statistic."""
        null = np.asarray(self.null_distribution, np.float64)
        return {
            "statistic": self.statistic,
            "null_mean": null.mean(0),
            "null_std": null.std(0, ddof=len(null) > 1),
            "significance": self.significance,
            "pvalue": self.pvalue,
            "familywise_pvalue": self.familywise_pvalue,
        }

    def _sample(self) -> str:
        """What the data was compared with, for `describe`."""
        kind = "reference records" if self.calibrated else "surrogates"
        return f"{len(self.null_distribution)} {kind}"

    def _outcome(self) -> str:
        """How the test came out, in a sentence for `describe`."""
        return printing.outcome(self)

    @property
    def _resolution(self) -> Resolution:
        """What sets the least p-value."""
        takes_n = self._provenance is None or self._provenance.has_option("n")
        setting = "n={}" if takes_n else "{} surrogates"
        return Resolution.of(len(self.null_distribution), self.alternative, setting)

    # What follows serves the methods above.

    def _axes(self) -> tuple[Coordinate, ...]:
        if self.names is not None:
            return (Coordinate("name", np.array(self.names)),)
        return coordinates.or_positions(self._coordinates, np.shape(self.pvalue))

    def _gaps(self, name: str) -> Iterator[pvalues.Gaps]:
        self._require_one(name)
        return pvalues.gaps(self.statistic, self.null_distribution, self._rounding)

    @property
    def _is_one(self) -> bool:
        """Whether this is one test with concrete values, and not a trace or a stack of tests."""
        if options.is_traced(self):
            return False
        if self._provenance is not None and np.ndim(self._provenance.key) > 1:  # type: ignore[arg-type]
            return False
        return np.shape(self.null_distribution)[1:] == np.shape(self.statistic)

    def _require_one(self, name: str) -> None:
        if options.is_traced(self):
            raise TypeError(f"{name} cannot be traced. Return the result from jax.jit first.")
        if not self._is_one:
            raise TypeError(
                f"{name} is for one test, and this result holds several, as jax.vmap returns them. "
                "Take one with jax.tree.map(lambda a: a[i], result)."
            )
