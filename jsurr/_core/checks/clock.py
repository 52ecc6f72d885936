"""The times of a series, in the units that its results and figures show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jsurr._core.checks import inputs, labels, options

# The unit for dates whose steps are at least this many seconds, and its own length in seconds.
_UNITS = (
    (20 * 86400, "years", 365.25 * 86400),
    (6 * 3600, "days", 86400),
    (600, "hours", 3600),
    (0, "s", 1),
)


@dataclass(frozen=True)
class Clock:
    shown: np.ndarray  # Dates or numbers for the time axis.
    label: str
    elapsed: np.ndarray  # In `unit`, from the first sample.
    unit: str  # In the plural.

    @classmethod
    def of(cls, x: Any, n: int, t: Any, sampling_rate: Any, time_unit: str | None) -> "Clock":
        """From `sampling_rate` or `t`, else from the index of `x`, else in samples."""
        if sampling_rate is not None:
            if t is not None:
                raise ValueError("t and sampling_rate both give the times. Pass only one.")
            times = np.arange(n) / options.real("sampling_rate", sampling_rate, 0, ends="()")
            return cls(times, f"time ({time_unit or 's'})", times, time_unit or "s")
        if t is None:
            values, found = labels.read(x)
            along = int(np.argmax(np.shape(values))) if found.names else 0
            t = None if found.times(along) is None else found.index(along)
            if type(t).__name__ == "RangeIndex" and t.name is None and t.start == 0 and t.step == 1:
                t = None
        if t is None:
            return cls(np.arange(n), time_unit or "sample", np.arange(n), time_unit or "samples")
        if (times := labels.as_times(t)).shape != (n,):
            raise ValueError(f"t has shape {times.shape}, but needs {(n,)}: one time per sample.")
        if times.dtype.kind not in "mM":
            times = np.asarray(inputs.load(times, "t"), float)
            name = str(getattr(t, "name", None) or "time")
            label = f"{name} ({time_unit})" if time_unit else name
            return cls(times, label, np.abs(times - times[0]), time_unit or f"units of {name}")
        times = times + np.timedelta64(0, "s")  # Months and years have no length in seconds.
        seconds = np.abs((times - times[0]) / np.timedelta64(1, "s"))
        unit, length = next(u[1:] for u in _UNITS if not seconds[-1] / max(n - 1, 1) < u[0])
        if times.dtype.kind == "m":
            return cls(
                times / np.timedelta64(1, "s") / length, f"time ({unit})", seconds / length, unit
            )
        if getattr(t, "tz", None) is not None:  # The axis shows the times on the local clock.
            times = labels.as_times(t.tz_localize(None))
        return cls(times, "date", seconds / length, unit)

    @property
    def step(self) -> float:
        """The mean step."""
        return float(self.elapsed[-1]) / max(len(self.elapsed) - 1, 1) or 1.0

    @property
    def even(self) -> bool:
        """Whether no sample lies more than a quarter of a step off the even grid."""
        return bool(np.abs(self.elapsed / self.step - np.arange(len(self.elapsed))).max() <= 0.25)

    @property
    def frequency(self) -> str:
        if self.unit == "s":
            return "Hz"
        head, _, tail = self.unit.partition(" ")
        return f"cycles per {head.removesuffix('s') if len(head) > 2 else head} {tail}".strip()


def elapsed(times: np.ndarray) -> np.ndarray:
    """The time since the first sample, in doubles. Integers are subtracted before they round."""
    wide = times.astype(np.int64 if times.dtype.kind in "iub" else np.float64)
    steps = np.diff(wide)
    wrong = steps * (np.sign(np.median(steps)) or 1) <= 0
    if wrong.any():
        i = inputs.first_index(wrong) + 1
        raise ValueError(
            f"The times {'repeat' if steps[i - 1] == 0 else 'turn back'} at index {i}, but must "
            "strictly rise or fall. Sort the samples by time, and average those that share one."
        )
    return (wide - wide[0]).astype(np.float64)


def index_of_times(found: labels.Labels, axis: int) -> Any:
    """The index along `axis`, if it holds times and is more than the row numbers of pandas."""
    times = found.times(axis)
    if times is None:
        return None
    index = found.index(axis)
    numbered = times.dtype.kind == "i" and np.array_equal(times, np.arange(len(times)))
    return None if numbered and getattr(index, "name", None) is None else index
