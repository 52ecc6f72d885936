"""Whether two series step at the same times, as when several subjects are stacked in one column.

Steps are added one by one to an AR(1) model of each series. They count only by what they gain over
a model without steps that has a wandering level, since that alone can look like a staircase.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jsurr._core.checks.record import Record

_SHORTEST = 48
_LONGEST = 4096  # Of a longer record, the means of blocks are looked at.
_PARTNERS = 4  # So many series of a map are looked at.
_MOST_STEPS = 6
_MARGIN = 8  # No step is sought this close to an end.
_MEMORIES = np.array([0, 0.3, 0.5, 0.7, 0.85, 0.95, 1])[:, None]
_SMOOTHINGS = (0.3, 0.6, 0.8, 0.9)
# A step must gain this many times log N in twice the log likelihood, which chance seldom gives.
_PENALTY = 3.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sides:
    """A copy of the series `a` and of a few of `b`, as rows, which a result warns from."""

    rows: np.ndarray

    @classmethod
    def of(cls, a: Record, b: Record) -> "Sides":
        series = np.moveaxis(np.asarray(b.x), b.layout.axes[0], -1)[None]
        count = math.prod(series.shape[:-1])
        places = np.unique(np.linspace(0, count - 1, 8 * _PARTNERS).astype(int))
        rows = series[np.unravel_index(places, series.shape[:-1])].astype(float)
        rows = rows[~np.isnan(rows).all(1)]
        spaced = rows[:: max(1, len(rows) // _PARTNERS)][:_PARTNERS]
        return cls(np.concatenate([np.asarray(a.x, float)[None], spaced]))

    def warnings(self) -> Iterator[str]:
        a, *partners = np.asarray(self.rows)
        found = [shared_steps(a, b) for b in partners]
        stepping = [steps for steps in found if steps]
        if stepping and 2 * len(stepping) >= len(found):
            yield (
                "The means of both series step at the same times, near sample "
                f"{', '.join(map(str, stepping[0]))}. That makes unrelated series look related. "
                "If the record joins several subjects or sessions, subtract the mean of each, or "
                "test each on its own with jsurr.study."
            )


def shared_steps(a: np.ndarray, b: np.ndarray) -> list[int]:
    """Where both series plainly step, in order; nowhere if they do not."""
    import scipy.stats  # It is slow to import.

    seen = np.flatnonzero(np.isfinite(a) & np.isfinite(b))
    if len(seen) < _SHORTEST:
        return []
    block = math.ceil(len(seen) / _LONGEST)
    times = seen[: len(seen) // block * block].reshape(-1, block)
    pair = np.stack([a[times], b[times]]).mean(2)
    span = np.ptp(pair, axis=1, keepdims=True)
    if not span.all():
        return []
    scores = scipy.special.ndtri(scipy.stats.rankdata(pair, axis=1) / (len(times) + 1))
    # Skewed values have false steps of one kind, and the scores of a random walk of another.
    steps = _steps((pair - pair[:, :1]) / span) if _steps(scores) else []
    return sorted(int(times[step, 0]) for step in steps)


def _steps(pair: np.ndarray) -> list[int]:
    """The steps that are worth their penalty, and matter to each of the two series."""
    # Series that move together by chance would have their evidence counted twice.
    with np.errstate(invalid="ignore"):
        alike = np.nan_to_num(np.corrcoef(np.sign(np.diff(pair)))[0, 1])
    penalty = _PENALTY * math.log(pair.shape[1]) * (1 + math.sin(alike * math.pi / 2) ** 2)
    places: list[int] = []
    best, steps = 4.0, []
    for place, gains in _candidates(pair):
        places.append(place)
        worth = gains.sum() - len(places) * penalty
        if worth > best and gains.min() > 2 * len(places) + 4:
            best, steps = worth, list(places)
    return steps


def _candidates(pair: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The best further step, and what all so far gain for each series in twice the likelihood."""
    import scipy.signal

    shocks = pair[:, None, 1:] - _MEMORIES * pair[:, None, :-1]  # (series, memory, time)
    shocks -= shocks.mean(-1, keepdims=True)
    n = shocks.shape[-1]
    smoothed = [scipy.signal.lfilter([1], [1, -weight], shocks[:, -3:]) for weight in _SMOOTHINGS]
    stepless = _energy(np.concatenate([shocks, *smoothed], 1)).min(1)

    # A step is a shock of 1, followed by shocks of 1 − memory for ever.
    def overlaps(v: np.ndarray) -> np.ndarray:
        return v + (1 - _MEMORIES) * (v.sum(-1, keepdims=True) - v.cumsum(-1))

    t = np.arange(n)
    basis = [np.full((len(_MEMORIES), n), n**-0.5)]
    sizes = 1 + (1 - _MEMORIES) ** 2 * t[::-1] - overlaps(basis[0]) ** 2
    for _ in range(_MOST_STEPS):
        left = _energy(shocks) - overlaps(shocks) ** 2 / np.maximum(sizes, 1e-6)
        gains = n * np.log(np.maximum(stepless, 1e-12) / np.maximum(left.min(1), 1e-12))
        place = _MARGIN + int(gains.sum(0)[_MARGIN:-_MARGIN].argmax())
        yield place + 1, gains[:, place]

        step: Any = (t == place) + (1 - _MEMORIES) * (t > place)
        for earlier in basis:
            step = step - earlier * (earlier * step).sum(-1, keepdims=True)
        step /= np.sqrt(np.maximum(_energy(step), 1e-18))
        basis.append(step)
        shocks = shocks - step * (step * shocks).sum(-1, keepdims=True)
        sizes = sizes - overlaps(step) ** 2


def _energy(v: np.ndarray) -> np.ndarray:
    return np.square(v).sum(-1, keepdims=True)
