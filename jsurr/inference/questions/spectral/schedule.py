"""When the samples of a record were taken, in the user's units, and the seasons they belong to."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import clock, inputs, options, seasons, spacing
from jsurr._core.checks.clock import Clock
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record
from jsurr._core.numerics import lengths
from jsurr.inference.questions.spectral.timeline import FEWEST_SAMPLES
from jsurr.inference.stages.coordinates import Coordinate

# Times within this share of a step of an even grid count as even. That admits calendar months.
_SLACK = 0.1
_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Schedule:
    """The checked times of a record.

    Attributes:
        elapsed: The time since the first sample, in any unit.
        step: The mean step, in `unit`.
        unit: The unit of periods, in the plural.
        time: The times as the user knows them.
        even: Whether the times lie on an even grid. Traced times never do.
        regular: Whether the steps can count as even all the same, as those of working days do.
    """

    elapsed: Array
    step: Array | float
    unit: str
    time: Coordinate
    even: bool
    regular: bool

    @classmethod
    def of(cls, record: Record, t: Any, time_unit: str | None) -> "Schedule":
        """From `t`, else from the index of the record, else in samples."""
        if not isinstance(time_unit, str | None):
            raise TypeError(f'time_unit must be a name such as "years", not {time_unit!r}.')
        n = record.length
        times = record.times(t)
        if options.is_traced(times):
            elapsed = jnp.abs(times - times[0]).astype(record.dtype)
            steps = jnp.diff(times)
            elapsed = options.spoil(elapsed, (steps > 0).all() | (steps < 0).all())
            sample = Coordinate("sample", np.arange(n))
            unit = time_unit or "units of time"
            return cls(elapsed, elapsed[-1] / (n - 1), unit, sample, even=False, regular=False)

        elapsed = np.abs(clock.elapsed(np.asarray(times)))
        even = np.abs(elapsed / elapsed[-1] * (n - 1) - np.arange(n)).max() <= _SLACK
        calendar = t is None and spacing.fault(record.labels, 0) is None
        given = clock.index_of_times(record.labels, 0) if t is None else t
        name = str(getattr(given, "name", "")).lower().removesuffix("s")
        if time_unit is None and name in _UNITS:
            time_unit = f"{name}s"
        shown = Clock.of(None, n, given, None, time_unit)
        label = name if name in _UNITS and shown.label != "date" else shown.label
        time = Coordinate(label, shown.shown)
        return cls(elapsed, shown.step, shown.unit, time, bool(even), bool(even or calendar))

    def require_regular(self, what: str) -> None:
        if options.is_traced(self.elapsed):
            raise TypeError(
                f"{what} needs even times, so t cannot be traced. Bind it in a partial."
            )
        if self.regular:
            return
        steps = np.diff(self.elapsed) / np.median(np.diff(self.elapsed))
        worst = int(np.abs(np.log(steps)).argmax())
        raise ValueError(
            f"{what} needs even times, but the step to index {worst + 1} is {steps[worst]:.3g} "
            "times the usual one. Put missing rows back as NaN, as asfreq does in pandas, or "
            'average the samples onto an even grid. spectrum_test with kind="fourier" takes any '
            "times."
        )

    def seasons(self, record: Record, period: float | None, labels: Any) -> Array:
        """The season of each place in the record's bucket."""
        size = lengths.bucket(record.length)
        if period is None and labels is None:
            return np.zeros(size, np.int32)
        if options.is_traced((period, labels)):
            raise TypeError("period and labels cannot be traced here. Bind them in a partial.")
        if period is not None and not self.regular:
            raise ValueError(
                "period counts samples, so it needs even times. Pass the season of each time as "
                'labels=, or labels="month" for data with dates.'
            )
        return lengths.padded(seasons.codes(period, labels, record.length, record.index), size)

    def periods(self, cycles_per_sample: np.ndarray) -> tuple[Array, Coordinate]:
        """The periods in the user's units, and as labels, which under traced times are in steps."""
        period = self.step / cycles_per_sample
        if options.is_traced(period):
            return period, Coordinate("period_in_steps", 1 / cycles_per_sample)
        return period, Coordinate("period", np.asarray(period))


def padded(record: Record, dtype: np.dtype, name: str = "x") -> Array:
    """The series in its bucket, with NaN for the samples that do not exist."""
    x = record.x.reshape(-1) if options.is_traced(record.x) else np.asarray(record.x).ravel()
    if inputs.is_visible(x):
        values = x[~np.isnan(x)]
        if len(values) < FEWEST_SAMPLES:
            raise ValueError(
                f"{name} has only {len(values)} samples that are not gaps, but a spectrum needs at "
                f"least {FEWEST_SAMPLES}. Pass a longer record."
            )
        if values.min() == values.max():
            raise ValueError(f"{name} is constant, so it has no spectrum. Check it.")
    return lengths.padded(x.astype(dtype), lengths.bucket(len(x)), np.nan)
