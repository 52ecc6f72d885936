"""The length of a record as a value, so that one compiled program serves many lengths.

A record of N samples lies at the start of an array whose size is its *bucket*. N is then a traced
integer, and the samples from N on, the padding, do not exist.
"""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

Length: TypeAlias = int | np.integer | jax.Array


def bucket(n: int) -> int:
    """The least of 1, 2, 3, 4, 6, 8, 12, 16, 24, … that is at least `n`."""
    power = 1 << max(int(n) - 1, 0).bit_length()
    between = 3 * power // 4
    if power >= 4 and n <= between:
        return between
    return power


def padded(
    x: np.ndarray | jax.Array, size: int, fill: float = 0, axis: int = -1
) -> np.ndarray | jax.Array:
    """`x` lengthened to `size` along `axis`. Unless `x` is traced, NumPy does it."""
    widths = [(0, 0)] * x.ndim
    widths[axis] = (0, size - x.shape[axis])
    if isinstance(x, jax.core.Tracer):
        return jnp.pad(x, widths, constant_values=fill)
    shape = [n + after for n, (_, after) in zip(x.shape, widths, strict=True)]
    longer = np.full(shape, fill, x.dtype)  # Several times quicker than `np.pad`.
    longer[tuple(map(slice, x.shape))] = np.asarray(x)
    return longer


def present(size: int, length: Length) -> jax.Array:
    """Which of `size` places hold one of the first `length` samples."""
    return jnp.arange(size, dtype=jnp.int32) < length


def padding_last(x: jax.Array, length: Length | None) -> jax.Array:
    """`x` with the greatest value of its type in the padding, which a stable sort leaves last."""
    if length is None:
        return x
    greatest: np.generic
    if x.dtype == bool:
        greatest = np.True_
    elif jnp.issubdtype(x.dtype, jnp.integer):
        greatest = x.dtype.type(jnp.iinfo(x.dtype).max)
    else:
        greatest = jnp.finfo(x.dtype).max
    return jnp.where(jnp.broadcast_to(present(x.shape[-1], length), x.shape), x, greatest)


class Padded(NamedTuple):
    """One series in its bucket, as a statistic gets it that is declared to take padding."""

    values: jax.Array
    length: int


class Dft(NamedTuple):
    """The real DFT of exactly `length` samples, along a last axis that holds a bucket.

    It is Bluestein's algorithm: since kt = (k² + t² − (k − t)²) / 2, the transform is a convolution
    with a chirp, and that can be done by FFTs of any sufficient size. Make it once, outside loops
    and `vmap`s. It is a pytree, and both directions are differentiable.
    """

    chirp: jax.Array  # exp(−iπt²/N) for each place of the bucket, and 0 in the padding.
    kernel: jax.Array  # The FFT of the conjugate chirp, over all lags k − t.
    length: jax.Array

    @classmethod
    def of(cls, size: int, length: Length, dtype: DTypeLike) -> "Dft":
        """The transform for `length` samples of the real `dtype` in a bucket of `size`."""
        if not isinstance(length, jax.Array):
            return _on_host(size, int(length), np.dtype(dtype))
        n = length.astype(jnp.int32)
        half_turns = _squares_modulo(_lags(size), 2 * n)
        half_turns = jnp.where(half_turns > n, half_turns - 2 * n, half_turns)
        angle = half_turns.astype(dtype) * (np.pi / n.astype(dtype))
        wave = lax.complex(jnp.cos(angle), jnp.sin(angle))
        rising = jnp.concatenate([wave[:1], wave[:-size:-1]])
        return cls(jnp.where(present(size, n), rising.conj(), 0), jnp.fft.fft(wave), n)

    @property
    def size(self) -> int:
        return self.chirp.shape[-1]

    def two_sided(self) -> jax.Array:
        """How many bins of the full DFT each bin stands for: 1 or 2, and 0 past the last."""
        twice = 2 * jnp.arange(self.size // 2 + 1, dtype=jnp.int32)
        count = (twice <= self.length).astype(jnp.int32) + ((twice > 0) & (twice < self.length))
        return count.astype(self.chirp.real.dtype)

    def forward(self, x: jax.Array) -> jax.Array:
        """`rfft(x[..., :length])`, followed by zeros up to size // 2 + 1 bins.

        The padding of `x` may hold any finite numbers.
        """
        x = jnp.asarray(x, self.chirp.real.dtype)
        bins = self.size // 2 + 1
        last = jnp.where(self.two_sided() > 0, self.chirp[:bins], 0)
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            turned = lax.complex(x * self.chirp.real, x * self.chirp.imag)
            spectrum = _convolved(turned, self.kernel)[..., :bins] * last
            # Rounding must not give a phase to the bins that are real.
            return lax.complex(spectrum.real, jnp.where(self.two_sided() > 1, spectrum.imag, 0))

    def inverse(self, spectrum: jax.Array) -> jax.Array:
        """`irfft(spectrum, length)`, followed by zeros. Finite bins past the last are ignored."""
        weights = self.two_sided()
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            first = self.chirp[: len(weights)].conj() * (
                weights / self.length.astype(weights.dtype)
            )
            summed = _convolved(spectrum * first, self.kernel.conj())[..., : self.size]
            return summed.real * self.chirp.real + summed.imag * self.chirp.imag


def length_of(dft: Dft | None) -> jax.Array | None:
    """The length of a padded record, or None for one that fills its array."""
    return None if dft is None else dft.length


@functools.lru_cache(16)
def _on_host(size: int, length: int, dtype: np.dtype) -> Dft:
    """A known length gets its chirp in double precision, and with nothing to compile."""
    wave = np.exp(1j * np.pi / length * (_lags(size).astype(np.int64) ** 2 % (2 * length)))
    rising = np.concatenate([wave[:1], wave[:-size:-1]])
    chirp = padded(rising[:length].conj(), size)
    kind = np.result_type(dtype, np.complex64)
    return Dft._make([chirp.astype(kind), np.fft.fft(wave).astype(kind), np.asarray(length, "i4")])


def _lags(size: int) -> np.ndarray:
    """|k − t| around the circle of the convolution: 0 to size / 2, and then size − 1 to 1."""
    return np.concatenate([np.arange(size // 2 + 1), np.arange(size - 1, 0, -1)])


def _convolved(x: jax.Array, kernel: jax.Array) -> jax.Array:
    return jnp.fft.ifft(jnp.fft.fft(x, len(kernel)) * kernel)


def _squares_modulo(t: np.ndarray, modulus: jax.Array) -> jax.Array:
    """t² modulo a number of at most 2 (max t + 1), in 32-bit integers that never overflow."""
    top = int(t.max())
    values = t.astype(np.uint32)
    divisor = modulus.astype(jnp.uint32)
    if top < 2**16:
        return lax.rem(values * values, divisor).astype(jnp.int32)
    # Long multiplication, in digits so short that each partial sum stays below 2³².
    digit = 31 - (2 * top + 2).bit_length()
    total = jnp.zeros(t.shape, jnp.uint32)
    for shift in reversed(range(0, top.bit_length(), digit)):
        part = values * ((values >> shift) & (2**digit - 1))
        total = lax.rem((total << digit) + part, divisor)
    return total.astype(jnp.int32)
