"""The result of a study."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jsurr._core.checks import inputs, options
from jsurr.inference.questions.studies import multiplicity, rows, tables, wording
from jsurr.inference.questions.studies.multiplicity import Correction
from jsurr.inference.stages.provenance import Provenance

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_STATIC = {"static": True}


# Pickles hold the fields by name, so a new one needs a plain default.
@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StudyResult:
    """The outcome of `study`, with one entry for each record. Printing it gives a short table.

    Attributes:
        names: The keys, labels or positions of the records.
        results: What the test returned, or None where it refused the record.
        pvalue: The p-values before the correction. NaN where a record could not be tested.
        n: The number of surrogates behind each p-value, or 0 where that is unknown.
        length: The number of samples, gaps included.
        reasons: Why a record could not be tested, or None where it was.
        correction: The correction that is printed and tabulated.
    """

    names: tuple[Hashable, ...] = field(metadata=_STATIC)
    results: tuple[Any, ...]
    pvalue: np.ndarray
    n: np.ndarray
    length: np.ndarray
    reasons: tuple[str | None, ...] = field(metadata=_STATIC)
    correction: Correction = field(metadata=_STATIC)
    _levels: tuple[str, ...] = field(metadata=_STATIC)  # What the parts of a name are called.
    _said: tuple[tuple[str, ...], ...] = field(metadata=_STATIC)  # What each call warned of.
    _test: str = field(metadata=_STATIC)
    _first_n: int | None = field(metadata=_STATIC)  # None unless n was free to rise.
    _provenance: Provenance

    def adjusted(self, method: Correction | None = None) -> np.ndarray:
        """The p-values, corrected for the number of records that were tested.

        Args:
            method: By default the study's `correction`. "holm" bounds the chance of any false
                rejection, however the records depend on each other. "fdr" bounds the expected
                share of false rejections among all rejections (Benjamini and Hochberg), if the
                records are independent or correlate positively; "fdr_by" does so for any
                dependence (Benjamini and Yekutieli).
        """
        self._require_values("adjusted")
        method = self.correction if method is None else method
        options.choice("method", method, multiplicity.CORRECTIONS)
        floor = None if method == self.correction else wording.floor(self, method)
        if floor is not None:
            inputs.warn(floor)
        return multiplicity.adjusted(np.asarray(self.pvalue, np.float64), method)

    @property
    def pooled_pvalue(self) -> float:
        """Is there an effect anywhere? Fisher's combination, which needs independent records.

        Subjects are independent; the channels of one recording and the cells of a map are not.
        For those, quote the least of `adjusted("holm")`.
        """
        self._require_values("pooled_pvalue")
        return multiplicity.pooled(np.asarray(self.pvalue, np.float64))

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why the study may not be trusted, and then each record's warnings under its name."""
        self._require_values("warnings")
        floor = wording.floor(self, self.correction)
        found = [] if floor is None else [floor]
        for i, name in enumerate(self.names):
            found += [f"{wording.label(name)}: {warning}" for warning in self._warnings_of(i)]
        return tuple(found)

    def critical_values(self, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """Each result's `critical_values` (low, high), stacked. They are not corrected.

        A record that could not be tested has NaN. Divide `alpha` by the number of records for
        bounds that hold for all at once.
        """
        self._require_values("critical_values")
        alpha = options.real("alpha", alpha, 0, 1, ends="()")
        tested = self._tested()
        if not all(hasattr(self.results[i], "critical_values") for i in tested):
            raise TypeError(f"The results of {self._test} have no critical_values.")
        bounds = [np.array(self.results[i].critical_values(alpha)) for i in tested]
        if len({pair.shape for pair in bounds}) > 1:
            raise ValueError(
                "The statistics of the records differ in shape, so their bounds cannot be "
                "stacked. Use result.results[i].critical_values(alpha)."
            )
        stacked = np.full((len(self), *bounds[0].shape), np.nan)
        stacked[tested] = bounds
        return stacked[:, 0], stacked[:, 1]

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each record, indexed by the names.

        The columns are `length`, `statistic`, `score`, `pvalue`, `adjusted_pvalue`, `n` and
        `warnings`, and what else the test reports, such as a `verdict`. The score is the distance
        of the statistic above the surrogates' mean, in their standard deviations. Of a test with
        many elements, the row shows the one with the least p-value, and where it lies.
        """
        self._require_values("to_frame")
        return tables.frame(self)

    def to_xarray(self) -> "xr.Dataset":
        """The columns of `to_frame` as an xarray dataset. The cells of a map form a map again."""
        self._require_values("to_xarray")
        return tables.dataset(self)

    def to_dict(self) -> dict[str, Any]:
        """The rows of `to_frame` and the verdicts, as plain values for `json.dumps`.

        NaN becomes None. Under "provenance" are the key, the test with its options, a digest of
        each record and the versions.
        """
        self._require_values("to_dict")
        return tables.values(self)

    def describe(self) -> str:
        """A paragraph for the methods section of a paper, with the outcome and the references."""
        self._require_values("describe")
        return wording.paragraph(self)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        if options.is_traced(self.pvalue) or np.shape(self.pvalue) != (len(self),):
            return f"StudyResult(pvalue={self.pvalue!r})"
        return wording.printout(self)

    def _tested(self) -> list[int]:
        return [i for i, reason in enumerate(self.reasons) if reason is None]

    def _warnings_of(self, i: int) -> tuple[str, ...]:
        found = (self.reasons[i], *self._said[i], *rows.warnings(self.results[i]))
        return tuple(warning for warning in dict.fromkeys(found) if warning is not None)

    def _require_values(self, name: str) -> None:
        if options.is_traced(self.pvalue):
            raise TypeError(f"{name} cannot be traced. Return the result from jax.jit first.")
