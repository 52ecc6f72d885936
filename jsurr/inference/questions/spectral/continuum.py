"""The smooth spectrum of the noise, fitted to a periodogram by Whittle's likelihood.

It is a bending power law on a white floor, (κ² cos² πf + sin² πf)^(−a/2) + w. For a knee κ below 1
that is (b² + (sin πf / π)²)^(−a/2) + w but for a factor, and a knee above 1 gives blue noise. With
a = 2 and no floor it is the spectrum of an AR(1) process whose coefficient is (1 − κ) / (1 + κ).

That law levels off towards the Nyquist frequency, as aliasing makes it do. Data that was filtered
before it was sampled does not, so a fourth parameter moves sin² πf part of the way to (πf)².

The periodogram is averaged within narrow bands, so the search costs the same at any length.
"""

import functools
import math
from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.numerics import lengths

Array: TypeAlias = np.ndarray | jax.Array

_BANDS = 64
_GROUP = 4  # This many bands are pooled to judge a fit.
_ROUNDS = 4
_STEPS = 5  # In each round.
# After the first round, power counts only up to this multiple of the continuum. Noise then loses
# under 2 % of its power, and a peak hardly lifts the continuum beneath it.
_CEILING = 4.0
_STEEPEST = 6.0
_BLUEST = 3.0  # The logarithm of the knee of an AR(1) process at −0.9.
_NO_FLOOR = -20.0


class Frequencies(NamedTuple):
    """Frequencies in the terms that a spectrum reads."""

    sine_squared: Array
    excess: Array  # (πf)² − sin² πf.

    @classmethod
    def of(cls, cycles_per_sample: Array, xp: ModuleType = jnp) -> "Frequencies":
        angle = math.pi * xp.minimum(cycles_per_sample, 0.5)
        sine_squared = xp.square(xp.sin(angle))
        return cls(sine_squared, xp.square(angle) - sine_squared)


class Continuum(NamedTuple):
    """A fitted spectrum."""

    shape: jax.Array  # log κ; a; the logarithm of w over the law's least; the way to (πf)².
    log_level: jax.Array

    def at(self, cycles_per_sample: Array) -> jax.Array:
        """The expected power."""
        return self.expected(Frequencies.of(jnp.asarray(cycles_per_sample, self.shape.dtype)))

    def expected(self, frequencies: Frequencies) -> jax.Array:
        return jnp.exp(self.log_level + _log_shape(self.shape, frequencies))


class _Search(NamedTuple):
    continuum: Continuum
    damping: jax.Array
    cost: jax.Array
    ratio: jax.Array  # Each band's power over the continuum.


class Family(NamedTuple):
    """The spectra to choose from, and the bands of a periodogram of one length."""

    bins: Frequencies
    band: np.ndarray  # The band of each bin. Bins that are not tested have one past the last.
    counts: np.ndarray  # The bins in each band.
    middles: Frequencies
    low: np.ndarray
    high: np.ndarray
    starts: np.ndarray
    reciprocals: np.ndarray  # For each start, 1 / spectrum in each band, of geometric mean 1.

    @property
    def weights(self) -> Array:
        return self.counts / self.counts.sum()

    def fit(self, power: jax.Array) -> tuple[Continuum, jax.Array]:
        """The continuum, and its value in each bin."""
        power = power + jnp.finfo(power.dtype).eps ** 3
        costs = jnp.matmul(self.reciprocals, self.weights * self._means(power), precision="highest")
        start = Continuum(jnp.asarray(self.starts)[costs.argmin()], jnp.zeros((), power.dtype))

        def refit(state: tuple[Continuum, jax.Array], _: jax.Array) -> tuple[tuple, None]:
            continuum, expected = state
            means = self._means(jnp.minimum(power, _CEILING * expected))
            continuum = self._improved(continuum, means)
            return (continuum, continuum.expected(self.bins)), None

        return loops.scan(refit, (start, power), np.arange(_ROUNDS))[0]

    def misfit(self, ratio: jax.Array) -> jax.Array:
        """How far power over the continuum strays from its mean in broad bands, peaks aside."""
        totals = self._means(jnp.minimum(ratio, 3)) * self.counts
        totals = totals.reshape(-1, _GROUP).sum(1)
        counts = self.counts.reshape(-1, _GROUP).sum(1)
        expected = counts * (totals.sum() / counts.sum())
        return (jnp.square(totals - expected) / jnp.maximum(counts, 1)).sum()

    def _means(self, power: jax.Array) -> jax.Array:
        totals = jax.ops.segment_sum(power, self.band, _BANDS + 1)[:_BANDS]
        return totals / jnp.maximum(self.counts, 1)

    def _improved(self, start: Continuum, means: jax.Array) -> Continuum:
        """Fisher's scoring with Levenberg's damping. The first pass only measures the start."""

        def attempt(state: tuple[_Search, jax.Array], _: jax.Array) -> tuple[tuple, None]:
            best, shape = state
            log_shape = _log_shape(shape, self.middles)
            ratio = means * jnp.exp(-log_shape)
            level = (self.weights * ratio).sum()
            cost = jnp.log(level) + (self.weights * log_shape).sum()
            tried = _Search(Continuum(shape, jnp.log(level)), best.damping / 4, cost, ratio / level)
            kept = best._replace(damping=best.damping * 16)
            best = jax.tree.map(lambda a, b: jnp.where(cost >= best.cost, b, a), tried, kept)
            return (
                best,
                jnp.clip(best.continuum.shape + self._step(best), self.low, self.high),
            ), None

        dtype = means.dtype
        first = _Search(start, jnp.asarray(0.01, dtype), jnp.asarray(jnp.inf, dtype), means)
        return loops.scan(attempt, (first, start.shape), np.arange(_STEPS + 1))[0][0].continuum

    def _step(self, search: _Search) -> jax.Array:
        shape = search.continuum.shape
        weights = self.weights[None]
        slopes = jax.jacfwd(_log_shape)(shape, self.middles).T
        slopes -= (slopes * weights).sum(1, keepdims=True)
        pull = (slopes * weights * (search.ratio[None] - 1)).sum(1)
        held = jnp.where(pull > 0, shape >= self.high, shape <= self.low)
        slopes = jnp.where(held[:, None], 0, slopes)
        information = (slopes[:, None] * (slopes * weights)[None]).sum(2)
        ridge = (search.damping + 1e-5) * (jnp.diagonal(information) + 0.01)
        return _solve(information + jnp.diag(ridge), jnp.where(held, 0, pull))


def tested_bins(length: int) -> int:
    """Bins 1 to this many are tested: all but the mean and the Nyquist frequency."""
    return (length - 1) // 2


@functools.lru_cache(maxsize=8)
def family(length: int, dtype: np.dtype, *, bending: bool, floor: bool) -> Family:
    """The family for `length` samples. Unless it is `bending`, its law is that of an AR(1)."""
    bins = np.arange(lengths.bucket(length) // 2 + 1)
    tested = bins[1 : tested_bins(length) + 1]
    # Bands hold one bin each at first, and then widen geometrically.
    spread = np.log1p((tested - 1) / 8) / np.log1p(len(tested) / 8)
    inner = np.minimum(tested - 1, (_BANDS * spread).astype(int))
    band = np.full(len(bins), _BANDS, np.int32)
    band[tested] = inner
    counts = np.bincount(inner, minlength=_BANDS)
    middle = np.bincount(inner, tested / length, _BANDS) / np.maximum(counts, 1)
    middles = Frequencies.of(np.where(counts, middle, 0.25), np)

    low = np.array([math.log(0.5 / length), 0, _NO_FLOOR, 0])
    high = np.array([_BLUEST, _STEEPEST, 60 if floor else _NO_FLOOR, 1])
    if not bending:
        low[1] = high[1] = 2
        high[3] = 0
    knees = np.linspace(low[0], high[0], 16)
    slopes = [0.5, 1, 1.5, 2, 3, 4.5]
    floors = [-3, -1, 0.5, 2, 4, 6, 9, 13]
    starts = np.stack(np.meshgrid(knees, slopes, floors, [0.0]), -1).reshape(-1, 4).clip(low, high)
    logs = _log_shape(starts.T[..., None], middles, np)
    logs -= (logs @ counts / counts.sum())[:, None]
    found = Family(
        bins=Frequencies.of(np.maximum(bins, 1) / length, np),
        band=band,
        counts=counts.astype(float),
        middles=middles,
        low=low,
        high=high,
        starts=starts,
        reciprocals=np.exp(-logs.clip(-60, 60)),
    )
    return jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, found)


def _log_shape(shape: Array, at: Frequencies, xp: ModuleType = jnp) -> jax.Array:
    log_knee, slope, log_floor, unaliased = shape
    base = xp.exp(2 * log_knee) * (1 - at.sine_squared) + at.sine_squared + unaliased * at.excess
    law = slope * (xp.maximum(log_knee, 0) - xp.log(base) / 2)
    return xp.logaddexp(law, log_floor)


def _solve(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """Gauss–Jordan for a small positive definite system. Unlike LAPACK it vectorises."""

    def eliminate(rows: jax.Array, j: jax.Array) -> tuple[jax.Array, None]:
        pivot = rows[j] / rows[j, j]
        own = (jnp.arange(len(rows), dtype=j.dtype) == j)[:, None]
        return jnp.where(own, pivot[None], rows - rows[:, j, None] * pivot[None]), None

    augmented = jnp.concatenate([matrix, vector[:, None]], 1)
    return loops.scan(eliminate, augmented, np.arange(len(vector), dtype=np.int32))[0][:, -1]
