"""Series without a trend, for the study of `trend_test`. They are made in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

_BURN_IN = 300
Shape = tuple[int, int]  # Series, and samples in each.


class Case(NamedTuple):
    x: np.ndarray
    t: np.ndarray | None = None
    period: int | None = None


def autoregression(rng, shape: Shape, *coefficients: float, skewed: bool = False) -> np.ndarray:
    """Rows of an autoregression, scaled so that the process has variance 1."""
    size = (shape[0], shape[1] + _BURN_IN)
    shocks = rng.exponential(size=size) - 1 if skewed else rng.normal(size=size)
    denominator = np.append(1, np.negative(coefficients))
    response = lfilter([1.0], denominator, np.arange(_BURN_IN) == 0)
    return lfilter([1.0], denominator, shocks)[:, _BURN_IN:] / np.linalg.norm(response)


def gaussian(rng, shape: Shape, correlation: np.ndarray) -> np.ndarray:
    return rng.normal(size=shape) @ np.linalg.cholesky(correlation).T


def _plain(*coefficients: float, skewed: bool = False) -> Callable[..., Case]:
    return lambda rng, shape: Case(autoregression(rng, shape, *coefficients, skewed=skewed))


def _in_white(coefficient: float, deviation: float) -> Callable[..., Case]:
    def make(rng, shape: Shape) -> Case:
        return Case(autoregression(rng, shape, coefficient) + deviation * rng.normal(size=shape))

    return make


def _lognormal(rng, shape: Shape) -> Case:
    return Case(np.exp(autoregression(rng, shape, 0.5)))


def _seasonal(rng, shape: Shape) -> Case:
    """A sawtooth in the mean, and a variance that follows the season too."""
    month = np.arange(shape[1]) % 12
    spread = 1 + 0.5 * np.sin(2 * np.pi * month / 12)
    return Case(month / 2 + spread * autoregression(rng, shape, 0.6), period=12)


def _scattered_gaps(rng, shape: Shape) -> Case:
    return Case(np.where(rng.random(shape) < 0.2, np.nan, autoregression(rng, shape, 0.7)))


def _long_gap(rng, shape: Shape) -> Case:
    third = shape[1] // 3
    place = np.arange(shape[1]) - rng.integers(0, 2 * third, (shape[0], 1))
    return Case(np.where((place >= 0) & (place < third), np.nan, autoregression(rng, shape, 0.7)))


def _at(rng, shape: Shape, steps: np.ndarray) -> Case:
    """Red noise that correlates 0.7 over the mean step."""
    t = np.cumsum(steps / steps.mean())
    return Case(gaussian(rng, shape, 0.7 ** np.abs(t[:, None] - t)), t)


def _random_times(rng, shape: Shape) -> Case:
    return _at(rng, shape, rng.exponential(size=shape[1]))


def _thinning_times(rng, shape: Shape) -> Case:
    return _at(rng, shape, np.geomspace(1, 10, shape[1]))


def _long_memory(d: float) -> Callable[..., Case]:
    def make(rng, shape: Shape) -> Case:
        lag = np.arange(1, shape[1])
        correlation = np.append(1, np.cumprod((lag - 1 + d) / (lag - d)))
        return Case(gaussian(rng, shape, toeplitz(correlation)))

    return make


def _random_walk(rng, shape: Shape) -> Case:
    return Case(rng.normal(size=shape).cumsum(1))


CASES: dict[str, Callable[..., Case]] = {
    "AR(1) at −0.3": _plain(-0.3),
    "white": _plain(0.0),
    "AR(1) at 0.5": _plain(0.5),
    "AR(1) at 0.8": _plain(0.8),
    "AR(1) at 0.9": _plain(0.9),
    "AR(2) at 0.5, 0.3": _plain(0.5, 0.3),
    "AR(2) at 1.2, −0.5": _plain(1.2, -0.5),
    "AR(1) at 0.7 in white": _in_white(0.7, 1.0),
    "AR(1) at 0.9 in white": _in_white(0.9, 1.0),
    "exponential shocks": _plain(0.5, skewed=True),
    "lognormal": _lognormal,
    "a declared season": _seasonal,
    "scattered gaps": _scattered_gaps,
    "one long gap": _long_gap,
    "random times": _random_times,
    "thinning times": _thinning_times,
}
# These may draw a warning in place of holding the level.
HARD_CASES: dict[str, Callable[..., Case]] = {
    "AR(1) at 0.9 in twice the white": _in_white(0.9, 2.0),
    "long memory, d = 0.3": _long_memory(0.3),
    "long memory, d = 0.45": _long_memory(0.45),
    "random walk": _random_walk,
}
