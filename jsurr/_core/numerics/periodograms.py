"""Periodograms at even and uneven times, and Welch's coherence, for series in a bucket.

Bin k has the frequency k / N cycles per mean step, for N samples. White noise of variance 1 has an
expected power of 1 in every bin.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from jsurr._core.checks import options
from jsurr._core.numerics import lengths, spectra
from jsurr._core.numerics.lengths import Dft, Length

_RAMP = 0.1  # The share of the record at each end over which Tukey's taper rises.


class Places(NamedTuple):
    """Uneven times on a ring of 2 × bucket cells, which N mean steps go round once.

    The whole cells are kept apart from the rest, since float32 cannot hold both.
    """

    cell: np.ndarray | jax.Array
    fraction: np.ndarray | jax.Array

    @classmethod
    def of(cls, elapsed: np.ndarray | jax.Array, dtype: DTypeLike) -> "Places":
        """From the N times since the first sample."""
        xp = jnp if options.is_traced(elapsed) else np
        n = len(elapsed)
        size = lengths.bucket(n)
        exact = elapsed / elapsed[-1] * (2 * size * (n - 1) / n)
        cell = xp.floor(exact)
        return cls(
            cell=lengths.padded(cell.astype(np.int32), size),
            fraction=lengths.padded((exact - cell).astype(dtype), size),
        )

    def scaled(self, factor: int) -> "Places":
        """The same times, counted in cells that are `factor` times as short."""
        fraction = factor * self.fraction
        carry = jnp.floor(fraction)
        return Places(factor * self.cell + carry.astype(jnp.int32), fraction - carry)

    def turns(self) -> jax.Array:
        """Each time as a share of the ring."""
        return (jnp.asarray(self.cell, self.fraction.dtype) + self.fraction) / (2 * len(self.cell))


class Even(NamedTuple):
    """The tapered periodogram of evenly spaced samples."""

    tapers: jax.Array
    dft: Dft

    @classmethod
    def of(cls, dft: Dft, count: int) -> "Even":
        dtype = dft.chirp.real.dtype
        turns = jnp.arange(dft.size, dtype=dtype) / jnp.asarray(dft.length, dtype)
        return cls(tapers(turns, lengths.present(dft.size, dft.length), dft.length, count), dft)

    def power(self, z: jax.Array) -> jax.Array:
        return spectra.power(self.dft.forward(self.tapers * z[None])).mean(0)


class LombScargle(NamedTuple):
    """The tapered periodogram of Lomb and Scargle, at the cost of an FFT."""

    tapers: jax.Array
    spreading: "_Spreading"
    delay: jax.Array  # The rotation of each bin that makes its cosine and sine orthogonal.
    cos_weight: jax.Array
    sin_weight: jax.Array

    @classmethod
    def of(cls, places: Places, seen: jax.Array, length: Length, count: int) -> "LombScargle":
        windows = tapers(places.turns(), seen, length, count)
        doubled = jax.vmap(_Spreading.of(places.scaled(2)).sums)(jnp.square(windows))
        imbalance = spectra.amplitude(doubled)
        half = -jnp.angle(spectra.with_amplitude(doubled, 1.0)) / 2
        # On a grid the sine vanishes at the Nyquist frequency, and only rounding is left of it.
        has_sine = imbalance < 0.999
        return cls(
            tapers=windows,
            spreading=_Spreading.of(places),
            delay=lax.complex(jnp.cos(half), jnp.sin(half)),
            cos_weight=1 / (1 + imbalance),
            sin_weight=jnp.where(has_sine, 1 / jnp.where(has_sine, 1 - imbalance, 1), 0),
        )

    def power(self, z: jax.Array) -> jax.Array:
        sums = jax.vmap(self.spreading.sums)(self.tapers * z[None]) * self.delay
        each = self.cos_weight * jnp.square(sums.real) + self.sin_weight * jnp.square(sums.imag)
        return each.mean(0)


class _Spreading(NamedTuple):
    """Fourier sums at uneven times: blur the samples onto a grid, transform, and undo the blur."""

    cells: jax.Array
    weights: jax.Array
    gain: jax.Array

    @classmethod
    def of(cls, places: Places) -> "_Spreading":
        size = len(places.cell)
        dtype = places.fraction.dtype
        reach = 6 if dtype == np.float32 else 13
        # This width balances the Gaussian's truncation against its aliasing.
        variance = 2 * reach / (3 * math.pi)
        offsets = np.arange(1 - reach, reach + 1, dtype=np.int32)[None]
        distance = offsets.astype(dtype) - places.fraction[:, None]
        frequency = np.arange(size // 2 + 1) / (2 * size)
        gain = np.exp(2 * variance * (np.pi * frequency) ** 2) / math.sqrt(2 * math.pi * variance)
        return cls(
            cells=(jnp.asarray(places.cell)[:, None] + offsets) % (2 * size),
            weights=jnp.exp(-jnp.square(distance) / (2 * variance)),
            gain=jnp.asarray(gain, jnp.result_type(1j * np.zeros(1, dtype))),
        )

    def sums(self, values: jax.Array) -> jax.Array:
        grid = jnp.zeros(2 * len(values), values.dtype)
        grid = grid.at[self.cells].add(self.weights * values[:, None], mode="promise_in_bounds")
        return jnp.fft.rfft(grid)[: len(self.gain)] * self.gain


def tapers(turns: jax.Array, seen: jax.Array, length: Length, count: int) -> jax.Array:
    """Windows of unit energy over the `seen` samples: a flat one, Tukey's, or `count` sines."""
    if count == 0:
        windows = jnp.ones_like(turns)[None]
    elif count == 1:
        risen = jnp.clip(jnp.minimum(turns, 1 - turns) / _RAMP, 0, 1)
        windows = jnp.square(jnp.sin(math.pi / 2 * risen))[None]
    else:
        n = jnp.asarray(length, turns.dtype)
        orders = np.arange(1, count + 1, dtype=turns.dtype)
        windows = jnp.sin(math.pi * orders[:, None] * ((turns * n + 1) / (n + 1))[None])
    windows = jnp.where(seen[None], windows, 0)
    return windows * lax.rsqrt(jnp.square(windows).sum(1, keepdims=True))


def segments(z: jax.Array, length: Length, segment: int) -> jax.Array:
    """The spectra of Welch's half-overlapping Hann segments; zero for those that do not fit."""
    starts = np.arange(0, len(z) - segment + 1, segment - segment // 2, dtype=np.int32)
    within = np.arange(segment, dtype=np.int32)
    pieces = z[jnp.asarray(starts)[:, None] + within[None]]
    hann = (np.sin(np.pi * within / segment) ** 2).astype(z.dtype)
    pieces = (pieces - pieces.mean(1, keepdims=True)) * hann[None]
    return jnp.fft.rfft(jnp.where((starts + segment <= length)[:, None], pieces, 0))


def coherency(cross: jax.Array, power_a: jax.Array, power_b: jax.Array) -> jax.Array:
    """The cross-spectrum over the root of both powers, and 0 where either series has none."""
    floor = float(jnp.finfo(power_a.dtype).tiny) ** 0.6
    usable = (power_a > floor) & (power_b > floor)
    gain = lax.rsqrt(jnp.where(usable, power_a, 1)) * lax.rsqrt(jnp.where(usable, power_b, 1))
    gain = jnp.where(usable, gain, 0)
    return lax.complex(cross.real * gain, cross.imag * gain)


def welch_coherency(a: jax.Array, b: jax.Array) -> jax.Array:
    """The coherency of two stacks of `segments`. Its angle is positive where `a` leads."""
    return coherency((a * b.conj()).sum(0), spectra.power(a).sum(0), spectra.power(b).sum(0))


def checked_segment(segment: int | None, length: int) -> int:
    """The length of Welch's segments. The default is one power of two for a whole bucket."""
    if segment is not None:
        return options.size("segment", segment, 4, length // 2)
    size = lengths.bucket(length)
    return 1 << int(math.log2(max(4, min(size / 4, 4 * math.sqrt(size)))))
