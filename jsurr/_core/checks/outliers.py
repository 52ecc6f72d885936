"""Values that stand so far from the rest that they are likely codes for missing data.

Every call that reads data comes here, so a few passes clear ordinary series. Only those that are
left get a close look.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

Ends: TypeAlias = np.ndarray | float

# Files mark missing values with nines, or with the least or greatest value of their type.
_NINES = [(10**digits - 1) / 10**shift for digits in range(2, 8) for shift in range(digits)]
_CODES = np.sort(np.array([*_NINES, 32767, 32768, 65535], np.float32))
_CODE_SET = frozenset(_CODES.tolist())
_CHANCE = 2e-3  # A value is taken for a code if real data would hit on it less often than this.
_SERIES = 32  # At most this many series are looked at closely, for each end.


class _Extreme(NamedTuple):
    """The greatest value of a series, or the least of its negative, beside the other values."""

    value: float
    repeats: int
    rest: np.ndarray  # Sorted.


def fault(x: object, axes: tuple[int, ...], name: str = "x") -> str | None:
    """A warning if the extreme of a series along `axes` looks like such a code."""
    x = np.asarray(x)
    if x.dtype == bool or (x.ndim == len(axes) and _is_ordinary(x)):
        return None
    rows = np.moveaxis(x, axes, range(-len(axes), 0))
    rows = rows.reshape(-1, math.prod(x.shape[a] for a in axes))
    suspects = _suspects(rows)
    if not len(suspects):
        return None
    floats = rows[suspects].astype(np.result_type(x.dtype, np.float32), copy=False)
    for sign, signed in ((-1, -floats), (1, floats)):
        for row in _most_suspect(signed):
            extreme = _extreme(signed[row])
            if _is_foreign(extreme, sign, n_series=len(rows)):
                sample = int(np.argmax(signed[row] == extreme.value))
                return _message(x, axes, name, suspects[row], sample)
    return None


def _is_ordinary(series: np.ndarray) -> bool:
    """`_suspects` for a single series, in the fewest calls."""
    low = float(np.fmin.reduce(series, None))
    high = float(np.fmax.reduce(series, None))
    for size in (abs(low), abs(high)):
        if 9 < size < 1e8 and float(np.float32(size)) in _CODE_SET:
            return False
    return bool(_inside(series, low, high, 0.25).any() or not _inside(series, low, high, 0).any())


def _suspects(rows: np.ndarray) -> np.ndarray:
    """The rows that end in a code, or that have a wide hole and over two distinct values."""
    if min(rows.shape) < 32:  # NumPy reduces quickly only along a long run of memory.
        rows = np.asarray(rows, order="C" if len(rows) < 32 else "F")
    low = np.fmin.reduce(rows, 1, keepdims=True)
    high = np.fmax.reduce(rows, 1, keepdims=True)
    suspect = ((_is_code(low) | _is_code(high)) & (high > low))[:, 0]
    glimpse = np.asfortranarray(rows[:, :: 1 + rows.shape[1] // 12])
    left = np.flatnonzero(~_inside(glimpse, low, high, 0.25).any(1) & (high > low)[:, 0])
    left = left[_inside(rows[left], low[left], high[left], 0).any(1)]
    suspect[left] |= ~_inside(rows[left], low[left], high[left], 0.25).any(1)
    return np.flatnonzero(suspect)


def _inside(x: np.ndarray, low: Ends, high: Ends, margin: float) -> np.ndarray:
    """Which values keep this share of the range from both its ends."""
    if not margin:
        return (x > low) & (x < high)
    inset = margin * high - margin * low
    return (x > low + inset) & (x < high - inset)


def _is_code(values: np.ndarray) -> np.ndarray:
    sizes = np.minimum(np.abs(values.astype(float)), 1e30).astype(np.float32)
    return _CODES.take(_CODES.searchsorted(sizes), mode="clip") == sizes


def _most_suspect(rows: np.ndarray) -> np.ndarray:
    """The rows whose greatest value is a code or stands far off, the likeliest first."""
    high = np.fmax.reduce(rows, 1)
    second = np.fmax.reduce(np.where(rows < high[:, None], rows, -np.inf), 1).astype(float)
    span = second - np.fmin.reduce(rows, 1)
    with np.errstate(all="ignore"):
        distance = np.where(span > 0, (high - second) / span, 0)
    coded = _is_code(high)
    # The least value of a series that is otherwise never negative is a code, however near.
    distance = np.where(coded & (high > 0) & (second <= 0), np.maximum(distance, 1), distance)
    order = np.argsort(-distance * np.where(coded, 100, 1))
    return order[(distance > np.where(coded, 0.25, 3))[order]][:_SERIES]


def _extreme(row: np.ndarray) -> _Extreme:
    value = np.fmax.reduce(row)
    return _Extreme(
        float(value), int((row == value).sum()), np.sort(row[row < value]).astype(float)
    )


def _is_foreign(extreme: _Extreme, sign: int, n_series: int) -> bool:
    """Whether the extreme is unlikely to come from the same source as the rest."""
    value, repeats, rest = extreme
    if len(rest) < 8:
        return False
    coded = bool(_is_code(np.array(value))) and (abs(value) >= 99 or sign * value < 0)
    if coded and sign < 0 and value > 0 and rest[-1] <= 0:
        # The only negative value need only be far beside the lowest tenth of the others.
        return value - rest[-1] > rest[-1] - rest[-len(rest) // 10 - 1]
    span = rest[-1] - rest[0]
    if span == 0:
        return False
    distance = (value - rest[-1]) / span
    steps = np.diff(rest)
    # Rain, counts, spikes and heavy tails span many times the width of their middle half.
    light_tailed = span < 8 * (rest[3 * len(rest) // 4] - rest[len(rest) // 4])
    if coded:
        hit = min(1.0, steps[steps > 0].min() / (value - rest[len(rest) // 2])) ** repeats
        so_far_out = (1 + distance) ** (-8 if light_tailed else -1.5)
        return distance > 0.25 and n_series * hit * so_far_out < _CHANCE
    if distance < 3 or repeats > len(rest) / 4:
        return False
    # A short series may only seem to have light tails, and the more there are, the more will.
    doubt = max(1, 60 / len(rest)) * n_series ** np.clip(40 / len(rest), 0.25, 1)
    if distance > 1e6 or (light_tailed and distance > 30 * doubt):
        return True
    # A heavy tail can throw one value far out, but not the same value again and again.
    return repeats > 1 and int(np.count_nonzero(steps)) >= 16


def _message(x: np.ndarray, axes: tuple[int, ...], name: str, series: int, sample: int) -> str:
    others = [a for a in range(x.ndim) if a not in axes]
    place: dict[int, int] = {}
    for flat, group in ((series, others), (sample, list(axes))):
        position = np.unravel_index(flat, [x.shape[a] for a in group])
        place.update(zip(group, map(int, position), strict=True))
    index = tuple(place[a] for a in range(x.ndim))
    count = int(np.count_nonzero(x == x[index]))
    return (
        f"{name} has {count} outlier{'s' * (count > 1)} of {x[index]:g}, as at index "
        f"{index[0] if x.ndim == 1 else index}, far from the other values. Such a value can decide "
        "a test alone. If it is a code for missing data, set it to NaN, which marks a gap. "
        "Where gaps are refused, the error says what to do, such as to use jsurr.with_gaps."
    )
