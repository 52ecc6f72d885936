"""The continuous transform with Morlet's wavelet at ω₀ = 6, as in Torrence and Compo (1998).

Periods are in samples. A transform is computed from the real FFT of an extended series, at every
`stride`-th sample. White noise of variance 1 has an expected power of 1.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.numerics import periodograms, spectra

_OMEGA = 6.0
PERIOD_PER_SCALE = 4 * math.pi / (_OMEGA + math.sqrt(2 + _OMEGA**2))
# The longest period outside the cone of influence, for each sample of distance from an end.
CONE = PERIOD_PER_SCALE / math.sqrt(2)


def periods(rows: np.ndarray, voices: int) -> np.ndarray:
    """The period of each numbered row, with `voices` rows to an octave from a period of 2."""
    return 2 * 2 ** (rows / voices)


def row_count(length: int, voices: int) -> int:
    """How many rows reach outside the cone of influence of `length` samples."""
    longest = CONE * ((length - 1) // 2 + 0.5)
    return max(0, math.floor(voices * math.log2(longest / 2)) + 1)


def response(period: np.ndarray | jax.Array, frequency: jax.Array) -> jax.Array:
    """The wavelet's gain, with a row for each period and a column for each frequency."""
    scale = jnp.asarray(period / PERIOD_PER_SCALE, frequency.dtype)[:, None]
    detuning = 2 * math.pi * scale * frequency[None] - _OMEGA
    return jnp.sqrt(2 * math.sqrt(math.pi) * scale) * jnp.exp(-jnp.square(detuning) / 2)


def transform(spectrum: jax.Array, period: np.ndarray | jax.Array, stride: int = 1) -> jax.Array:
    """The coefficients (period, time). The stride must be at most half of the least period."""
    size = 2 * (len(spectrum) - 1)
    passed = spectrum[: min(size // 2, size // stride)]
    frequency = jnp.arange(len(passed), dtype=spectrum.real.dtype) / size
    gain = response(period, frequency) / stride
    filtered = lax.complex(gain * passed.real[None], gain * passed.imag[None])
    return jnp.fft.ifft(filtered, size // stride)


def expected_power(density: jax.Array, period: np.ndarray) -> jax.Array:
    """The mean power of noise whose spectrum is `density` at each of `probes(period)`."""
    frequency = probes(period)
    step = frequency[:, 1:2] - frequency[:, :1]
    scale = period[:, None] / PERIOD_PER_SCALE
    gain = 2 * np.sqrt(np.pi) * scale * np.exp(-((2 * np.pi * scale * frequency - _OMEGA) ** 2))
    return (density * (gain * step).astype(density.dtype)).sum(1)


def probes(period: np.ndarray) -> np.ndarray:
    """For each period, even frequencies that span what its wavelet passes."""
    per_radian = PERIOD_PER_SCALE / (2 * np.pi * period[:, None])
    low = (_OMEGA - 4) * per_radian
    high = np.minimum((_OMEGA + 4) * per_radian, 0.5)
    return low + (high - low) * (np.arange(24) + 0.5) / 24


def widened(rows: np.ndarray, voices: int) -> np.ndarray:
    """Consecutive `rows`, and those on either side that their smoothing reads."""
    reach = (voices + 1) // 2
    return np.arange(max(rows[0] - reach, 0), rows[-1] + reach + 1)


def smoothed(values: jax.Array, rows: np.ndarray, voices: int, stride: int) -> jax.Array:
    """Products of coefficients at the `widened` rows, averaged about each of `rows`.

    The window is a Gaussian of one scale in time, and a box of one octave in period.
    """
    read = widened(rows, voices)
    dtype = values.real.dtype
    scale = periods(read, voices) / PERIOD_PER_SCALE
    apart = np.abs(rows[:, None] - read[None])
    box = np.clip(voices / 2 + 0.5 - apart, 0, 1) / (voices * scale[None])
    size = values.shape[1]
    bins = jnp.arange(size, dtype=dtype)
    radians = jnp.minimum(bins, size - bins) * (2 * math.pi / (size * stride))
    gaussian = jnp.exp(-jnp.square(scale.astype(dtype)[:, None] * radians[None]) / 2)
    spectrum = jnp.fft.fft(values)

    def averaged(part: jax.Array) -> jax.Array:
        return jnp.matmul(box.astype(dtype), part * gaussian, precision="highest")

    return jnp.fft.ifft(lax.complex(averaged(spectrum.real), averaged(spectrum.imag)))


def smoothed_power(
    coefficients: jax.Array, rows: np.ndarray, voices: int, stride: int
) -> jax.Array:
    return smoothed(spectra.power(coefficients), rows, voices, stride).real


def coherency(
    a: jax.Array, b: jax.Array, power_b: jax.Array, rows: np.ndarray, voices: int, stride: int
) -> jax.Array:
    """The coherency of two transforms at the `widened` rows, given `smoothed_power` of `b`."""
    cross = smoothed(a * b.conj(), rows, voices, stride)
    return periodograms.coherency(cross, smoothed_power(a, rows, voices, stride), power_b)
