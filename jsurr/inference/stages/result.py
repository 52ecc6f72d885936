"""The result of a surrogate test, and the evidence from which it warns."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import numpy as np

from jsurr._core.checks import options
from jsurr._core.runtime import declarations
from jsurr.inference.diagnostics.adequacy import misfit
from jsurr.inference.diagnostics.auditing import CHECKS, audit
from jsurr.inference.stages import corrections, printing, pvalues
from jsurr.inference.stages.corrections import Clusters

_STATIC = {"static": True}
# Calibration allows for what these checks find, since the reference records share it.
_CALIBRATED = ("autocorrelation", "cross-correlation", "distribution", "ends")


# Pickles hold the fields of these two classes by name, so a new one needs a plain default.
@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evidence:
    """The data, its first surrogates and reference records, which are read only if someone asks."""

    x: Any
    surrogates: Any
    axis: Any = field(metadata=_STATIC)
    checks: tuple[str, ...] = field(metadata=_STATIC)
    joint: bool = field(default=False, metadata=_STATIC)
    references: Any = None

    @classmethod
    def of(
        cls, x: Any, surrogates: Any, method: Any, axis: Any, references: Any = None
    ) -> "Evidence | None":
        """None if the audit cannot read the data: it is very short, or its axes are unknown."""
        axes = tuple(axis) if isinstance(axis, tuple | list) else (axis,)
        if axes == (None,):
            axes = tuple(a for a, n in enumerate(x.shape) if n > 1)
        if (axis is None and len(axes) != 1) or min(x.shape[a] for a in axes) < 4:
            return None
        declared = [declarations.of(link) for link in declarations.chain(method)]
        checks = [check for one in declared if one is not None for check in one.checks]
        checks = list(declarations.LINEAR) if method is None else checks
        if references is not None:
            checks = [check for check in checks if check not in _CALIBRATED]
        joint = bool(declarations.keywords(method).get("joint"))
        axis = axes if len(axes) > 1 else axes[0]
        return cls(np.array(x), surrogates, axis, (*checks, "duplicates"), joint, references)

    def warnings(self) -> Iterator[str]:
        x, surrogates = np.asarray(self.x), np.asarray(self.surrogates)
        calibrated = self.references is not None and not isinstance(self.axis, tuple)
        if calibrated and (missed := misfit(x, np.asarray(self.references), self.axis)):
            yield missed
        axis = self.axis
        if not isinstance(axis, tuple):
            axis = int(np.argmax(x.shape)) if axis is None else axis % x.ndim
            rows = np.moveaxis(np.concatenate([x[None], surrogates]), 1 + axis, -1)
            rows = _bridged(rows.reshape(len(rows), -1, rows.shape[-1]))
            # A series that the method left alone has nothing to be audited for, and a constant
            # draws no warning.
            rows = np.where((rows == rows[0]).all((0, 2))[:, None], 0, rows)
            x, surrogates, axis = rows[0], rows[1:], 1
        checks = [check for check in self.checks if check in CHECKS]
        x, surrogates = np.nan_to_num(x), np.nan_to_num(surrogates)  # The holes of a field.
        yield from audit(x, surrogates, axis=axis, joint=self.joint, checks=checks).warnings


def _bridged(rows: np.ndarray) -> np.ndarray:
    """Straight lines over the gaps, which the data and its surrogates share."""
    t = np.arange(rows.shape[-1])
    for i in np.flatnonzero(np.isnan(rows[0]).any(1)):
        seen = ~np.isnan(rows[0, i])
        rows[:, i] = [np.interp(t, t[seen], row[seen]) for row in rows[:, i]] if seen.any() else 0
    return rows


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

    statistic: Any
    pvalue: Any
    familywise_pvalue: Any
    significance: Any
    null_distribution: Any
    alternative: str = field(metadata=_STATIC)
    _title: str = field(metadata=_STATIC)
    _evidence: Evidence | None = None
    names: tuple[str, ...] | None = field(default=None, metadata=_STATIC)
    calibrated: bool = field(default=False, metadata=_STATIC)
    _rounding: Any = 0.0
    _notes: tuple[str, ...] = field(default=(), metadata=_STATIC)  # Warnings that are ready.
    _setting: tuple[str, ...] = field(default=(), metadata=_STATIC)  # Lines under the title.

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """Why this test may not be trusted, in plain words.

        Among them are the findings of an `audit` of the first surrogates that bear on the null
        hypothesis of the method and of any method inside it. A method of your own is only checked
        for duplicates, since its null hypothesis is unknown. A test that ran under a JAX
        transformation has no audit.
        """
        if (evidence := self._evidence) is None or options.is_traced(evidence):
            return self._notes
        return (*self._notes, *evidence.warnings())

    def adjusted(self, method: Literal["stepdown", "fdr", "fdr_by"] = "stepdown") -> np.ndarray:
        """The p-values of an array of statistics, corrected for testing all of them.

        Args:
            method: "stepdown" bounds the chance of any false rejection, as `familywise_pvalue`
                does, and finds more. "fdr" bounds the expected share of false rejections among all
                rejections (Benjamini and Hochberg), if the elements are independent or correlate
                positively; "fdr_by" does so for any dependence (Benjamini and Yekutieli).
        """
        options.choice("method", method, ("stepdown", "fdr", "fdr_by"))
        gaps, tail = self._gaps("adjusted"), self.alternative
        if method == "stepdown":
            return corrections.stepdown(gaps, self.pvalue, self.familywise_pvalue, tail)
        n = len(self.null_distribution)
        return corrections.false_discovery(self.pvalue, n, tail, method == "fdr_by")

    def clusters(self, *, threshold: float = 2.0) -> Clusters:
        """Runs or patches of adjacent elements that stand out, each with a corrected p-value.

        A significant cluster says that there is an effect, and not where its edges lie. Elements
        are adjacent along each axis of the statistic, but not across its ends or diagonally.

        Args:
            threshold: The standard score beyond which an element joins a cluster. Choose it before
                you look: a low one favours broad, weak effects. High and low clusters stay apart.
        """
        threshold, gaps = options.real("threshold", threshold, 0, ends="(]"), self._gaps("clusters")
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

    def _gaps(self, name: str) -> Iterator[pvalues.Gaps]:
        if options.is_traced(self):
            raise TypeError(f"{name} cannot be traced. Return the result from jax.jit first.")
        return pvalues.gaps(self.statistic, self.null_distribution, self._rounding)

    def __repr__(self) -> str:
        if options.is_traced(self) or np.shape(self.null_distribution)[1:] != np.shape(self.pvalue):
            return f"SurrogateTestResult(statistic={self.statistic!r}, pvalue={self.pvalue!r})"
        count = f"{len(self.null_distribution)} {'references' if self.calibrated else 'surrogates'}"
        lines = [f"{self._title} ({count}, {self.alternative})"]
        lines += [printing.paragraph(line, "") for line in self._setting]
        lines += printing.table(self) if np.ndim(self.pvalue) else printing.single(self)
        return "\n".join([*lines, *map(printing.paragraph, self.warnings)])
