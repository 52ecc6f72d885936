"""The properties that docstrings say a method keeps roughly, measured in NumPy.

Each measure takes the data and a stack of its surrogates, with time along the last axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import scipy.stats


class Property(NamedTuple):
    measure: Callable[[np.ndarray, np.ndarray], Any]
    ideal: float
    digits: int = 2


def correlation(a: np.ndarray, b: np.ndarray, lag: int = 0) -> np.ndarray:
    """That of `a` with `b` a `lag` later, as the sample autocorrelation has it. NaN is a gap."""
    a, b = (np.nan_to_num(y - np.nanmean(y, -1, keepdims=True)) for y in (a, b))
    products = (a[..., : a.shape[-1] - lag] * b[..., lag:]).sum(-1)
    return products / np.sqrt(np.square(a).sum(-1) * np.square(b).sum(-1))


def autocorrelation(x: np.ndarray, s: np.ndarray, lags: int = 10) -> float:
    return max(abs(correlation(s, s, k).mean() - correlation(x, x, k)) for k in range(1, lags + 1))


def cross_correlation(x: np.ndarray, s: np.ndarray) -> float:
    def table(y: np.ndarray) -> np.ndarray:
        return np.array([correlation(y[..., None, :], y[..., None, :, :], k) for k in range(11)])

    return np.abs(table(s).mean(1) - table(x))[:, ~np.eye(len(x), dtype=bool)].max()


def spectrum(x: np.ndarray, s: np.ndarray) -> float:
    def octaves(y: np.ndarray) -> np.ndarray:
        power, top = np.abs(np.fft.rfft(y)) ** 2, len(x) // 2
        return np.array([power[..., top >> (j + 1) : top >> j].mean() for j in range(7)])

    return np.abs(10 * np.log10(octaves(s) / octaves(x))).max()


def distribution(x: np.ndarray, s: np.ndarray) -> float:
    return np.abs(np.sort(s) - np.sort(x)).mean() / x.std()


def blocks(y: np.ndarray, count: int) -> np.ndarray:
    return y[..., : y.shape[-1] // count * count].reshape(*y.shape[:-1], count, -1)


def local_variance(x: np.ndarray, s: np.ndarray) -> float:
    return correlation(*(blocks(np.diff(y), 32).std(-1) for y in (x, s))).mean()


def slow_band(x: np.ndarray, s: np.ndarray) -> float:
    slow = (np.fft.irfft(np.fft.rfft(y)[..., : len(x) // 40 + 1], len(x)) for y in (x, s))
    return correlation(*slow).mean()


def period(x: np.ndarray, s: np.ndarray) -> float:
    own = np.array([correlation(x, x, k) for k in range(60)])
    start = np.argmax(own < 0)
    lag = start + own[start:].argmax()
    return correlation(s, s, lag).mean() / own[lag]


def kurtosis(x: np.ndarray, s: np.ndarray) -> float:
    return np.median(scipy.stats.kurtosis(s, -1)) / scipy.stats.kurtosis(x)


def mean_step(y: np.ndarray) -> np.ndarray:
    return np.nanmean(np.abs(np.diff(y)), -1)


def periodogram(x: np.ndarray, s: np.ndarray, t: np.ndarray) -> float:
    """The misfit of the root of the Lomb–Scargle periodogram, over that of a shuffle."""
    frequencies = 2 * np.pi * np.arange(1, len(x) // 2) / np.ptp(t)
    series = (x, np.random.default_rng(0).permutation(x), *s)
    roots = np.sqrt([scipy.signal.lombscargle(t, y - y.mean(), frequencies) for y in series])
    misfits = np.linalg.norm(roots[1:] - roots[0], axis=1)
    return misfits[1:].mean() / misfits[0]


PROPERTIES = {
    "autocorrelation": Property(autocorrelation, 0, 3),
    "lag 1": Property(lambda x, s: autocorrelation(x, s, 1), 0, 3),
    "cross-correlation": Property(cross_correlation, 0, 3),
    "spectrum": Property(spectrum, 0, 1),
    "distribution": Property(distribution, 0),
    "steps": Property(lambda x, s: distribution(np.diff(x), np.diff(s)), 0),
    "mean": Property(lambda x, s: abs(s.mean() - x.mean()) / x.std(), 0),
    "ends": Property(lambda x, s: np.abs(s - x)[:, [0, -1]].mean() / x.std(), 0),
    "spells": Property(lambda x, s: autocorrelation(*(abs(y - x.mean()) for y in (x, s))), 0, 3),
    "variance": Property(lambda x, s: s.var(1).mean() / x.var(), 1),
    "mean step": Property(lambda x, s: mean_step(s).mean() / mean_step(x), 1),
    "kurtosis": Property(kurtosis, 1),
    "period": Property(period, 1),
    "local mean": Property(
        lambda x, s: correlation(*(blocks(y, 16).mean(-1) for y in (x, s))).mean(), 1
    ),
    "local variance": Property(local_variance, 1),
    "slow band": Property(slow_band, 1),
}
