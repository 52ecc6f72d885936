"""What can pass for coupling, or hide it: shared cycles, trends and responses, and strict periods.

What a null hypothesis keeps of a series shows in the mean of its surrogates. So the detectors look
at the series less that mean, and need to know nothing about the method. All of this is NumPy.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from jsurr._core.checks.labels import Labels
from jsurr._core.runtime import declarations

MOST_SERIES = 128  # Of more series than this, an evenly spaced choice is looked at.
_SHORTEST = 24
_PAD = 3  # Frequencies per Fourier bin.
_BESIDE = (2, 13)  # The background of a bin is read at these distances, in bins, on each side.
_LINE, _STRICT_LINE = 7.0, 50.0  # How many times its background the power of a cycle is.
_BLOCKS = 16
_PLAIN_TREND = 0.25  # The share of the variance from which a line is worth a warning.

_CYCLE_REMEDY = (
    "Keep the cycle in the surrogates with inner=functools.partial(jsurr.seasonal, period=...), or "
    "subtract it first."
)
_TREND_REMEDY = "Subtract the trends first, or keep them in the surrogates with inner=jsurr.tftd."


def cautions(
    x: np.ndarray, method: Any, surrogates: Any = None, found: Labels | None = None
) -> tuple[str, ...]:
    """Why a test of `x` against `method` may mislead.

    `surrogates` stacks a few of them; without it, the method is taken to keep no cycle or trend.
    `found` resolves the axes that the method's options name.
    """
    declared = [declarations.of(link) for link in declarations.chain(method)]
    checks = [() if one is None else one.checks for one in declared]
    if not {"trials", "periodic", "shared cycle"} & set(checks[0]):
        return ()
    x = np.asarray(x)
    try:
        given = (declarations.option(method, name) for name in ("axis", "channel_axis"))
        axis, across = ((found or Labels()).axis(one) for one in given)
    except ValueError:  # Their names were lost with the container.
        return ()
    axes = np.atleast_1d(np.argmax(x.shape) if axis is None else axis) % x.ndim
    if len(axes) > 1:
        return ()
    time = int(axes[0])
    if "trials" in checks[0]:
        return () if declarations.option(method, "joint") else tuple(_torn(x, time))
    if "shared cycle" in checks[0] and across is None:
        across = 1 - time

    def arranged(a: np.ndarray) -> np.ndarray:
        """As (channel, trial, time). If no axis holds the channels, every series is one."""
        if across is None:
            return np.moveaxis(a, time, -1).reshape(-1, 1, x.shape[time])
        return np.moveaxis(a, (across, time), (0, -1)).reshape(x.shape[across], -1, x.shape[time])

    data = arranged(x)
    moved, kept = np.ones(len(data), bool), np.zeros(len(data))[:, None, None]
    if surrogates is not None:
        first = arranged(np.asarray(surrogates[0]))
        moved = ((first != data) & ~np.isnan(data)).any((1, 2))
        kept = arranged(np.asarray(np.mean(surrogates, 0, dtype=np.float64)))
    ours, theirs = (np.flatnonzero(side)[spaced(side.sum())] for side in (moved, ~moved))
    if not len(ours):
        return ()
    own, others = data[ours] - kept[ours], data[theirs] if len(theirs) else None
    messages: list[str] = []
    if data.shape[1] > 1:
        # Each trial is randomised on its own, so only what they share can mislead.
        return tuple(_response(own, others))
    if "shared cycle" in checks[0]:
        rest = None if others is None else others[:, 0]
        messages += shared(own[:, 0], rest, _CYCLE_REMEDY, _TREND_REMEDY)
    if any("periodic" in one for one in checks):
        messages += _periodic(own[:, 0])
    return tuple(messages)


def spaced(count: int) -> np.ndarray:
    """The positions of at most `MOST_SERIES` of `count` series."""
    return np.linspace(0, count - 1, min(count, MOST_SERIES)).round().astype(int)


def shared(
    ours: np.ndarray, theirs: np.ndarray | None, cycle_remedy: str, trend_remedy: str
) -> Iterator[str]:
    """Warnings if one row of `ours` shares a cycle or a trend with one of `theirs`.

    If that is None, the rows of `ours` are compared with each other. Rows may have NaN.
    """
    if ours.shape[1] < _SHORTEST:
        return
    sides = [_centred(rows) for rows in (ours, theirs) if rows is not None]
    frequencies = _frequencies(ours.shape[1])
    lines = [_lines(rows) for rows in sides]
    strength = _common([np.where(height > _LINE, share, 0) for height, share in lines])
    if _matters(strength.max(), ours.shape[1]):
        yield (
            f"The series share a cycle of about {1 / frequencies[strength.argmax()]:.3g} samples "
            "that the null hypothesis does not keep. Such a cycle, like that of the seasons, makes "
            f"unrelated series look related. {cycle_remedy}"
        )
    if _matters(_common([_trends(rows) for rows in sides]), ours.shape[1]):
        yield (
            "The series share a trend that the null hypothesis does not keep. Any two series that "
            f"rise or fall throughout look related. {trend_remedy}"
        )


def unkept_trend(rows: np.ndarray, kept: np.ndarray) -> Iterator[str]:
    """A warning if a row has a trend that `kept`, the mean of its surrogates, lacks."""
    if rows.shape[1] < _SHORTEST:
        return
    chosen = spaced(len(rows))
    rows, kept = rows[chosen].astype(float), kept[chosen]
    share = np.minimum(_trends(_centred(rows)), _trends(_centred(rows - kept)))
    if (share > _PLAIN_TREND).mean() > 0.2:
        yield (
            f"The data has a trend, or wanders like one: a straight line holds {share.max():.0%} "
            "of the variance. The method takes that for memory, so a test of the slope has little "
            "power, and another may reject for the trend alone. To test the trend, use "
            "jsurr.trend_test. Otherwise subtract it first, as with scipy.signal.detrend."
        )


def reproduced(x: np.ndarray, method: Any, observed: Any, significance: Any) -> Iterator[str]:
    """A warning if the method is built to give the statistic back, give or take sampling error.

    A bootstrap is for every statistic that it keeps, and a fitted model for the mean and variance.
    """
    declared = declarations.of(method)
    distance = np.ravel(significance)
    # A distance of 0 means that the statistic does not vary, which has a warning of its own.
    if declared is None or not ((distance > 0) & (distance < 1)).all():
        return
    if "resampled" not in declared.checks:
        values = x[~np.isnan(x)].astype(float)
        moments = [values.mean(), values.std(), values.var()]
        if np.size(observed) > 1 or not np.isclose(moments, observed, 1e-5, 0).any():
            return
    yield (
        f"{declarations.root(method).__name__} reproduces this statistic: its surrogates scatter "
        "about the data's own value, whatever that is. So it is no null hypothesis for it, and a "
        "large p does not say that the statistic is zero. To judge a value such as zero, see "
        "whether it lies within np.quantile(result.null_distribution, [0.025, 0.975], axis=0)."
    )


def _common(sides: list[np.ndarray]) -> np.ndarray:
    """The greatest geometric mean of a row from each side, or of two rows of the only side."""
    if len(sides) == 2:
        return np.sqrt(sides[0].max(0) * sides[1].max(0))
    return np.sqrt(np.sort(sides[0], 0)[-2:].prod(0)) * (len(sides[0]) > 1)


def _matters(correlation: Any, n: int) -> bool:
    """Whether a part of a correlation is as large as the sampling error of white noise."""
    return bool(correlation > 1 / math.sqrt(n))


def _centred(rows: np.ndarray) -> np.ndarray:
    """Each series with mean 0 and energy 1, or all zeros if it is constant. Gaps become 0."""
    seen = ~np.isnan(rows := np.asarray(rows, np.float64))
    rows = np.where(seen, rows - np.fmin.reduce(rows, -1, keepdims=True), 0)
    rows = rows / np.maximum(rows.max(-1, keepdims=True), 1e-300)
    mean = rows.sum(-1, keepdims=True) / np.maximum(seen.sum(-1, keepdims=True), 1)
    rows = np.where(seen, rows - mean, 0)
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


@functools.lru_cache(4)
def _ramp(n: int) -> np.ndarray:
    return _centred(np.arange(n))


def _frequencies(n: int) -> np.ndarray:
    return scipy.fft.rfftfreq(_PAD * n)


def _lines(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, the power over its background, and the share of the variance."""
    n = rows.shape[1]
    rows = rows - np.outer(rows @ _ramp(n), _ramp(n))
    share = 2 * np.abs(scipy.fft.rfft(rows, _PAD * n)) ** 2 / n
    height = np.zeros_like(share)
    # Only a few frequencies hold enough variance to matter, and fewer than three cycles are none.
    series, at = np.nonzero(share > max(4 / n, 1e-3))
    series, at = series[at >= 3 * _PAD], at[at >= 3 * _PAD]
    offsets, last = _PAD * np.arange(*_BESIDE), share.shape[1] - 1
    sides = (np.abs(at[:, None] - offsets), last - np.abs(last - at[:, None] - offsets))
    # The higher side keeps a slope from passing for a peak. Of noise, the median is log 2 × mean.
    background = np.max([np.median(share[series[:, None], side], 1) for side in sides], 0)
    height[series, at] = share[series, at] * math.log(2) / np.maximum(background, 1e-12)
    return height, share


def _trends(rows: np.ndarray) -> np.ndarray:
    """The share of each series' variance in a straight line, or 0 if it may just be wandering."""
    n = rows.shape[1]
    starts = np.arange(_BLOCKS) * n // _BLOCKS
    means = _centred(np.add.reduceat(rows, starts, 1) / np.diff(starts, append=n))
    r = means @ _ramp(_BLOCKS)
    rest = _centred(means - np.outer(r, _ramp(_BLOCKS)))
    memory = np.clip((rest[:, 1:] * rest[:, :-1]).sum(1), 0, 0.6)
    independent = _BLOCKS * (1 - memory) / (1 + memory)
    return np.where(r**2 * (independent - 2) > 3**2 * (1 - r**2), (rows @ _ramp(n)) ** 2, 0)


def _periodic(rows: np.ndarray) -> Iterator[str]:
    if rows.shape[1] < _SHORTEST:
        return
    height, share = _lines(_centred(rows))
    strength = np.where(height > _STRICT_LINE, share, 0).max(0)
    if strength.max() > 0.05:
        period = 1 / _frequencies(rows.shape[1])[strength.argmax()]
        yield (
            f"A shifted series has a strictly periodic part, of about {period:.3g} samples. A "
            "circular shift only turns its phase by a constant, so shifts cannot uncouple it, and "
            "a test of phase locking or phase–amplitude coupling has no power there. No surrogate "
            "can tell such a rhythm from an unrelated one of the same period; that takes trials "
            "in which its phase differs, and jsurr.shuffle_trials."
        )


def _response(ours: np.ndarray, theirs: np.ndarray | None) -> Iterator[str]:
    """A warning if two channels, each (trial, time), both repeat something in every trial."""

    def repeated(channels: np.ndarray) -> np.ndarray:
        # The energy of the average is 1 / trials if they are independent, and 1 if they are equal.
        energy = np.square(_centred(channels).mean(1)).sum(1)
        return energy * channels.shape[1] > min(4, 0.8 * channels.shape[1])

    if ours.shape[1] > 3 and _common([repeated(a) * 1.0 for a in (ours, theirs) if a is not None]):
        yield (
            "Two channels each repeat a response in every trial, which the null hypothesis does "
            "not keep. That alone makes them look coupled. Use jsurr.shuffle_trials, or subtract "
            "each channel's average over the trials first."
        )


def _torn(x: np.ndarray, axis: int) -> Iterator[str]:
    """A warning if shuffling along `axis` tears apart series that run along another axis."""
    if x.ndim < 3:
        return
    along = max((a for a in range(x.ndim) if a != axis), key=lambda a: x.shape[a])
    series = np.moveaxis(x - x.mean(axis, keepdims=True), along, -1).reshape(-1, x.shape[along])
    series = _centred(series[spaced(len(series))])
    n = x.shape[along]
    if (
        n >= 8
        and (series[:, 1:] * series[:, :-1]).sum(1).mean() + 1 / n > 0.1 + 3 / series.size**0.5
    ):
        yield (
            f"Neighbours along axis {along} of x resemble each other, but each gets an order of "
            f"its own along axis {axis}, which tears them apart and makes p-values wrong. "
            "That is no shuffle of trials: use jsurr.shuffle_trials for one, or joint=True to "
            "move whole slices together."
        )
