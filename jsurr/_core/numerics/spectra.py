"""Fourier transforms of a process, shaped (channels, *samples), and what is measured on them.

Where a function is given a `dft`, the series are padded, and the transform is that of their length.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.numerics import noise
from jsurr._core.numerics.lengths import Dft
from jsurr._core.numerics.units import standardized


def sample_axes(x: jax.Array) -> tuple[int, ...]:
    return tuple(range(1, x.ndim))


def forward(x: jax.Array, dft: Dft | None = None) -> jax.Array:
    if dft is not None:
        return dft.forward(x)
    return jnp.fft.rfftn(x, axes=sample_axes(x))


def inverse(spectrum: jax.Array, shape: tuple[int, ...], dft: Dft | None = None) -> jax.Array:
    """The process of the given shape, channels included, that has this spectrum."""
    if dft is not None:
        return dft.inverse(spectrum)
    return jnp.fft.irfftn(spectrum, shape[1:], axes=sample_axes(spectrum))


def power(spectrum: jax.Array) -> jax.Array:
    return jnp.square(spectrum.real) + jnp.square(spectrum.imag)


def safe_sqrt(square: jax.Array) -> jax.Array:
    """A square root whose gradient at zero is zero."""
    empty = square < _floor(square.dtype)
    return jnp.where(empty, 0, jnp.sqrt(jnp.where(empty, 1, square)))


def amplitude(spectrum: jax.Array) -> jax.Array:
    return safe_sqrt(power(spectrum))


def with_amplitude(spectrum: jax.Array, amplitudes: jax.Array | float) -> jax.Array:
    """The phases of `spectrum` with new amplitudes. An empty bin has phase zero."""
    square = power(spectrum)
    empty = square < _floor(square.dtype)
    gain = amplitudes / jnp.sqrt(jnp.where(empty, 1, square))
    return lax.complex(jnp.where(empty, 1, spectrum.real) * gain, spectrum.imag * gain)


def waves(cycles: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cosine and sine of 2π `cycles`.

    XLA's own do not vectorise on every CPU backend, so these are Taylor series of the half angle.
    """
    half = math.pi * (cycles - jnp.round(cycles))
    square, terms = jnp.square(half), 7 if cycles.dtype == jnp.float32 else 11
    cos = sin = jnp.zeros_like(half)
    for k in reversed(range(terms)):
        cos = (-1) ** k / math.factorial(2 * k) + square * cos
        sin = (-1) ** k / math.factorial(2 * k + 1) + square * sin
    sin *= half
    return (cos - sin) * (cos + sin), 2 * sin * cos


def lagged_sums(z: jax.Array, max_lag: int) -> jax.Array:
    """Σ z[t] z[t + lag] of one series at lags 0 to `max_lag`, without wrapping around."""
    size = 1 << (len(z) + max_lag - 1).bit_length()
    return jnp.fft.irfft(power(jnp.fft.rfft(z, size)), size)[: max_lag + 1]


def interior(n: int) -> jax.Array:
    """Which bins of a real DFT of length `n` are neither DC nor Nyquist."""
    k = jnp.arange(n // 2 + 1)
    return (k > 0) & (2 * k < n)


def two_sided(n: int, dtype: np.dtype) -> jax.Array:
    """How many bins of the full DFT each bin of the real DFT stands for."""
    return 1 + interior(n).astype(dtype)


def bin_weights(z: jax.Array, dft: Dft | None) -> jax.Array:
    """`two_sided` for the last axis of a process."""
    return two_sided(z.shape[-1], z.dtype) if dft is None else dft.two_sided()


def sample_count(z: jax.Array, dft: Dft | None) -> int | jax.Array:
    """How many samples each channel of a process has."""
    return z[0].size if dft is None else dft.length.astype(z.dtype)


def without_dc(spectrum: jax.Array) -> jax.Array:
    bins = spectrum.shape[1:]
    return jnp.where(jnp.arange(math.prod(bins)).reshape(bins) == 0, 0, spectrum)


def centred(z: jax.Array, dft: Dft | None = None) -> jax.Array:
    """The spectrum of a centred process, with the rounding error at DC removed."""
    return without_dc(forward(z, dft))


def random_turns(key: jax.Array, n: int, dtype: np.dtype) -> jax.Array:
    """One angle, uniform on [−½, ½) of a turn, for each bin of a real DFT of length `n`."""
    return noise.uniform(key, n // 2 + 1, dtype) - 0.5


def real_rotation(turns: jax.Array, n: int) -> jax.Array:
    """Unit factors that keep a series real and its mean intact: 1 at DC and ±1 at Nyquist."""
    edge = (jnp.arange(n // 2 + 1) > 0).astype(turns.dtype) * jnp.round(2 * turns[-1]) / 2
    return lax.complex(*waves(jnp.where(interior(n), turns, edge)))


def random_rotation(key: jax.Array, samples: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Uniformly random unit factors for the spectrum of a real series or field."""
    if len(samples) == 1:
        return real_rotation(random_turns(key, samples[0], dtype), samples[0])
    # The phases of white noise are uniform, and have the symmetries that a real field needs.
    white = jax.random.normal(key, (1, *samples), dtype)
    return with_amplitude(centred(white), 1.0)[0]


def randomize_phases(key: jax.Array, z: jax.Array, dft: Dft | None = None) -> jax.Array:
    """Rotate every bin by a random angle that the channels share."""
    if dft is None:
        return inverse(forward(z) * random_rotation(key, z.shape[1:], z.dtype), z.shape)
    turns = random_turns(key, dft.size, z.dtype)
    # As in `real_rotation`, the factor is 1 at DC and ±1 at Nyquist.
    edge = jnp.where(jnp.arange(len(turns)) > 0, jnp.round(2 * turns) / 2, 0)
    rotation = lax.complex(*waves(jnp.where(dft.two_sided() > 1, turns, edge)))
    return dft.inverse(dft.forward(z) * rotation[None])


def misfit(amplitudes: jax.Array, z: jax.Array, dft: Dft | None = None) -> jax.Array:
    """Venema's Δ for each channel of `z`, against the amplitudes of data of unit variance."""
    gap = amplitude(forward(z, dft)) - amplitudes
    weights = jnp.broadcast_to(bin_weights(z, dft), gap.shape)
    total = (weights * jnp.square(gap)).sum(sample_axes(z))
    return safe_sqrt(total) / sample_count(z, dft) ** 1.5


def spectral_error(x: jax.Array, s: jax.Array) -> jax.Array:
    """Venema's Δ for each channel of `s` against `x`, in any units."""
    axes = sample_axes(x)
    z, units = standardized(x, axes)
    # Standardising the pair together subtracts any offset before anything is rounded.
    pair, common = standardized(jnp.stack([x, s], 1), tuple(range(1, x.ndim + 1)))
    ratio = common.scale[:, 0] / units.scale
    means = pair.mean(tuple(a + 1 for a in axes), keepdims=True)
    shift = (means[:, 1] - means[:, 0]) * ratio
    # DC enters as |mean(s)| − |mean(x)|, which is ± the shift unless the two signs differ.
    level = units.mean / units.scale
    dc = jnp.where(level * (level + shift) > 0, shift, jnp.abs(level + shift) - jnp.abs(level))
    other = (pair[:, 1] - means[:, 1]) * ratio
    return misfit(amplitude(centred(z)), other + dc)


def _floor(dtype: np.dtype) -> float:
    """The least square whose inverse 3/2 power, which gradients form, does not overflow."""
    return float(jnp.finfo(dtype).tiny) ** 0.6
