"""What can pass for nonlinearity in one series: a cycle, a drift, a step, spikes, or volatility.

All of this is NumPy, and NaN is a gap. The detectors look at normal scores, and at the sizes of
what the last two scores leave unexplained.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

_PAD = 4  # Frequencies per Fourier bin.
_BACKGROUND = 51  # The bins over which the median power is taken.
_BESIDE = np.arange(2, 7)  # A strict cycle stands clear of the bins at these distances.
_BLOCKS = 8


class Change(NamedTuple):
    """The straight line or the single step that fits a series best."""

    fitted: np.ndarray
    step: int | None  # The first sample after the step.

    def words(self, what: str) -> str:
        if self.step is None:
            return f"the {what} of the series drifts along the record"
        return f"the {what} of the series steps near sample {self.step}"

    @property
    def remedy(self) -> str:
        if self.step is None:
            return "Test shorter stretches on their own, or remove the drift first."
        return "Test the stretches before and after it on their own."


def cautions(x: np.ndarray, z: np.ndarray, *, volatility: bool) -> Iterator[str]:
    """Why the values `x`, with normal scores `z`, may break a null hypothesis for a plain reason.

    With `volatility`, clustered volatility is among the reasons.
    """
    sizes = _sizes(z)
    mean_cycle = strict_period(z)
    cycle = mean_cycle or _period_of_variance(sizes, z)
    if cycle is not None:
        yield (
            f"the {'mean' if mean_cycle else 'variance'} of the series has a cycle of about "
            f"{cycle:g} samples, and that alone could explain the verdict. If it is imposed from "
            "outside, as seasons are, declare it with period= or labels=."
        )
    changes = {"mean": _change_of_mean(z), "variance": _change_of_variance(sizes)}
    for what, change in changes.items():
        if change is not None:
            yield f"{change.words(what)}, and that alone could explain the verdict. {change.remedy}"
    spikes = _spikes(x)
    if len(spikes):
        yield (
            f"the series has {len(spikes)} spike{'s' * (len(spikes) > 1)}, the largest at sample "
            f"{spikes[0]}, and that alone could explain the verdict. If spikes are faults of the "
            "measurement, set them to NaN."
        )
    if volatility and cycle is None and changes["variance"] is None and _clustering(sizes) > 3:
        yield (
            "the series has clustered volatility: large shocks follow large ones. That alone "
            "could explain the verdict, and jsurr.diagnose allows for it."
        )


def _centred(y: np.ndarray) -> np.ndarray:
    """`y` at mean 0, with zeros in the gaps."""
    return np.nan_to_num(y - np.nanmean(y))


def _sizes(z: np.ndarray) -> np.ndarray:
    """The absolute residuals of an autoregression of order 2."""
    past = np.column_stack([np.ones(len(z) - 2), z[1:-1], z[:-2]])
    complete = np.isfinite(past.sum(1) + z[2:])
    weights = np.linalg.lstsq(past[complete], z[2:][complete])[0]
    return np.concatenate([[np.nan] * 2, np.abs(z[2:] - past @ weights)])


def _spectrum(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power of `y`, roughly whitened, and where it is too high above its background."""
    y = _centred(y)
    n = len(y)
    whitened = y[1:] - y[:-1] * (y[1:] @ y[:-1]) / max(y @ y, 1e-12)
    power = np.abs(scipy.fft.rfft(whitened, _PAD * n)) ** 2
    # The median of the power of noise is log 2 times its mean.
    background = scipy.ndimage.median_filter(power[::_PAD], _BACKGROUND, mode="mirror") / np.log(2)
    height = power / np.maximum(background.repeat(_PAD)[: len(power)], 1e-12)
    return power, height > np.log(n) + 5


def _period_of_variance(sizes: np.ndarray, z: np.ndarray) -> float | None:
    """The period of the sizes, unless they only follow a rhythm of the series' own."""
    period = strict_period(sizes)
    if period is None:
        return None
    at = round(_PAD * len(z) / period)
    high = _spectrum(z)[1]
    return None if high[at - _PAD : at + _PAD].any() or high[at // 2] else period


def strict_period(y: np.ndarray) -> float | None:
    """The period of the slowest line in the spectrum that is both high and narrow, if any is."""
    n = len(y)
    power, high = _spectrum(y)
    last = len(power) - 1
    candidates = np.flatnonzero(high)
    for at in candidates[candidates >= 3 * _PAD]:  # Fewer than three cycles are none.
        beside = np.abs(at + _PAD * np.concatenate([_BESIDE, -_BESIDE]))
        peak = power[at - _PAD : at + _PAD + 1].max()
        if power[at] == peak and peak > 3 * power[last - np.abs(last - beside)].max():
            period = _PAD * n / at
            whole = round(period)
            return whole if abs(n / whole - n / period) < 0.4 else float(f"{period:.4g}")
    return None


def _change(y: np.ndarray) -> Change:
    n = len(y)
    ramp = np.arange(n) - (n - 1) / 2
    line = ramp * (ramp @ y) / (ramp @ ramp)
    before = np.arange(1, n)
    sums = np.cumsum(y)[:-1]
    explained = sums**2 * n / (before * (n - before))
    best = int(explained.argmax())
    # Some step always fits a noisy line a little better, by the luck of choosing its place.
    if explained[best] < 1.1 * (line @ line) + 4 * y.var():
        return Change(line, None)
    step = best + 1
    return Change(np.where(np.arange(n) < step, sums[best] / step, -sums[best] / (n - step)), step)


def _change_of_mean(z: np.ndarray) -> Change | None:
    """A change that the memory of the series, and its slow wandering, cannot account for."""
    y = _centred(z)
    change = _change(y)
    rest = np.where(np.isnan(z), 0, y - change.fitted)
    memory = np.clip(rest[1:] @ rest[:-1] / max(rest @ rest, 1e-12), 0, 0.99)
    # The variance of a long sum, per sample: for an AR(1), and as the stretches show it.
    usual = max(rest.var() * (1 + memory) / (1 - memory), _wandering(rest))
    explained = change.fitted @ change.fitted
    return change if explained > 25 * usual and explained > 0.05 * (y @ y) else None


def _change_of_variance(sizes: np.ndarray) -> Change | None:
    """A change of the sizes after which they no longer cluster."""
    y = _centred(sizes)
    change = _change(y)
    rest = np.where(np.isnan(sizes), np.nan, y - change.fitted)
    usual = max(float(np.nanvar(rest)), _wandering(np.nan_to_num(rest)))
    if change.fitted @ change.fitted < 16 * usual:
        return None
    level = np.nanmean(sizes)
    relative = sizes / np.maximum(level + change.fitted, 0.1 * level)
    return change if _clustering(relative) < 2 else None


def _wandering(y: np.ndarray) -> float:
    """The variance of the sums of a few long stretches, per sample."""
    blocks = y[: len(y) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1)
    return float(blocks.sum(1).var(ddof=2) / blocks.shape[1])


def _clustering(sizes: np.ndarray) -> float:
    """How well the last 20 sizes foretell the next, as a standard score."""
    y = _centred(sizes)
    forecast = np.convolve(y, 0.9 ** np.arange(20))[: len(y) - 1]
    return float(y[1:] @ forecast / max(y.std() * np.linalg.norm(forecast), 1e-12))


def _spikes(x: np.ndarray) -> np.ndarray:
    """The few samples that stand far beyond both neighbours, as no others do, largest first."""
    places = np.flatnonzero(~np.isnan(x))
    x = x[places]
    excess = np.abs(x - scipy.ndimage.median_filter(x, 3, mode="nearest"))
    order = np.argsort(-excess)[: max(5, len(x) // 100) + 1]
    largest = excess[order]
    usual_step = np.quantile(np.abs(np.diff(x)), 0.9)
    apart = (largest[:-1] > 1.75 * largest[1:]) & (largest[:-1] > 2.5 * usual_step)
    return places[order[: np.flatnonzero(apart).max(initial=-1) + 1]]
