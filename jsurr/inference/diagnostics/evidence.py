"""The surrogates that a result keeps, from which it warns when someone asks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jsurr._core.checks.inputs import Array
from jsurr._core.checks.layout import resolve
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations
from jsurr.inference.diagnostics import auditing, confounds
from jsurr.inference.diagnostics.adequacy import misfit

_STATIC = {"static": True}
# A result keeps this many surrogates, or fewer if they are long.
_KEPT = 40
_KEPT_SAMPLES = 2**22
# Calibration allows for what these checks find, since the reference records share it.
_CALIBRATED = ("autocorrelation", "cross-correlation", "distribution", "ends")


def kept(x: Array) -> int:
    """How many surrogates of `x` to keep."""
    return max(2, min(_KEPT, _KEPT_SAMPLES // x.size))


# Pickles hold the fields by name, so a new one needs a plain default.
@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evidence:
    """A copy of the data, with its first surrogates and reference records.

    Attributes:
        axis: The time axis, or the axes of a field.
        checks: The checks that bear on the null hypothesis.
        joint: Whether the other axes hold channels of one process.
        calibrates: Whether the test that drew the surrogates takes `calibrate=`.
    """

    x: Array
    surrogates: Array
    axis: int | tuple[int, ...] | None = field(metadata=_STATIC)
    checks: tuple[str, ...] = field(metadata=_STATIC)
    joint: bool = field(default=False, metadata=_STATIC)
    references: Array | None = None
    calibrates: bool = field(default=True, metadata=_STATIC)

    @classmethod
    def of(
        cls,
        record: Record,
        surrogates: Array,
        method: Any,
        *,
        references: Array | None = None,
        calibrates: bool = True,
    ) -> "Evidence | None":
        """None if the audit cannot read the data: it is very short, or its axes are unknown.

        Surrogates whose `method` is None get every check of a linear null hypothesis.
        """
        if record.guessed or min(record.layout.samples) < 4:
            return None
        declared = [declarations.of(link) for link in declarations.chain(method)]
        checks = [check for one in declared if one is not None for check in one.checks]
        if method is None:
            checks = list(declarations.LINEAR)
        # A method that models the spectrum or the values takes the record to be stationary.
        if calibrates and {"autocorrelation", "distribution"} & set(checks):
            checks.append("trend")
        if references is not None:
            checks = [check for check in checks if check not in _CALIBRATED]
        axes = record.layout.axes
        return cls(
            x=np.array(record.x),
            surrogates=surrogates,
            axis=axes if len(axes) > 1 else axes[0],
            checks=(*checks, "duplicates"),
            joint=bool(declarations.keywords(method).get("joint")),
            references=references,
            calibrates=calibrates,
        )

    def warnings(self) -> Iterator[str]:
        x = np.asarray(self.x)
        if self.references is not None and not isinstance(self.axis, tuple):
            missed = misfit(x, np.asarray(self.references), self.axis)
            if missed is not None:
                yield missed
        if "trend" in self.checks and not isinstance(self.axis, tuple):
            rows = _rows(self._stack(), self.axis)
            yield from confounds.unkept_trend(rows[0], rows[1:].mean(0, dtype=float))
        checks = [check for check in self.checks if check in auditing.CHECKS]
        if checks:
            yield from self._audit(checks).warnings

    def _stack(self) -> np.ndarray:
        return np.concatenate([np.asarray(self.x)[None], np.asarray(self.surrogates)])

    def _audit(self, checks: list[str]) -> auditing.Audit:
        stack = self._stack()
        axis = self.axis
        if not isinstance(axis, tuple):
            stack = _rows(stack, axis)
            # A series that the method left alone has nothing to be audited for, and a constant
            # draws no warning.
            unmoved = (stack == stack[0]).all((0, 2))
            stack = np.where(unmoved[:, None], 0, stack)
            axis = 1
        stack = np.nan_to_num(stack)  # The holes of a field.
        layout = resolve(stack.shape[1:], axis, joint=self.joint, fields=True)
        return auditing.examine(stack[0], stack[1:], layout, checks, calibrates=self.calibrates)


def _rows(stack: np.ndarray, axis: int | None) -> np.ndarray:
    """Stacked records as (record, series, time), with straight lines over their shared gaps."""
    shape = stack.shape[1:]
    axis = int(np.argmax(shape)) if axis is None else axis % len(shape)
    rows = np.moveaxis(stack, 1 + axis, -1).reshape(len(stack), -1, shape[axis])
    t = np.arange(shape[axis])
    for i in np.flatnonzero(np.isnan(rows[0]).any(1)):
        seen = ~np.isnan(rows[0, i])
        rows[:, i] = [np.interp(t, t[seen], row[seen]) for row in rows[:, i]] if seen.any() else 0
    return rows
