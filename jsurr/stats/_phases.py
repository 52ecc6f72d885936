"""Coupling between the oscillations of channels, measured on their analytic signals."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import spoil, unspoiled
from jsurr._core.numerics import spectra
from jsurr._core.numerics.units import standardized
from jsurr.stats._recording import Pair, Recording, two
from jsurr.stats._shared import EXACT, varies

Bands: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | np.ndarray | None

_ORDER = 4
_NO_GAPS = "A filter cannot pass over a gap. Drop the trials that have one, or fill it."


def phase_locking(
    x: ArrayLike,
    *,
    band: Bands = None,
    sampling_rate: float = 1.0,
    axis: TimeAxis = None,
    channel_axis: int | str | None = None,
    channels: Pair | None = (0, 1),
    over: Literal["all", "trials"] = "all",
) -> jax.Array:
    """The phase-locking value |⟨exp(i(φa − φb))⟩| of two channels, from 0 to 1.

    The phases φ are those of the analytic signal, as from `scipy.signal.hilbert`. The result has
    an axis for `band` if that holds several, two for `channels=None`, and one for time with
    `over="trials"`, in that order. Differentiable; NaN for a constant channel.

    Args:
        x: The data, with an axis of time and an axis of channels. Any other axes hold trials.
        band: The frequencies (low, high) to keep, or a sequence of such pairs. The filter has the
            gain of a Butterworth band-pass of order 4 run forwards and backwards, and treats each
            trial as periodic. By default there is none, which suits data that is filtered already.
        sampling_rate: The samples per unit of time, such as 250 for `band` in hertz at 250 Hz.
        axis: The time axis, by position or name. It is required.
        channel_axis: The axis of channels. Needed if `x` has more than two axes.
        channels: The two channels, by position or name, or None for the matrix of all pairs.
        over: Average over "all" times and trials, or over "trials" only, at each time.

    >>> t = np.arange(500) / 250
    >>> x = np.cos(2 * np.pi * np.outer([10, 10, 11], t) + [[0], [1], [0]])
    >>> matrix = phase_locking(x, band=(8, 12), sampling_rate=250, axis=1, channels=None)
    >>> matrix[0].round(3).tolist()
    [1.0, 1.0, 0.0]
    """
    data = Recording.of(x, axis, channel_axis, channels, remedy=_NO_GAPS)
    resolved = options.choice("over", over, ("all", "trials")) == "trials"
    if resolved and data.values.size == len(data) * data.values.shape[data.across]:
        raise ValueError(
            f'over="trials" needs two or more trials, but x has shape {data.values.shape}. '
            'Pass (trial, channel, time) data, or over="all".'
        )
    return _phase_locking(data, _gains("band", band, sampling_rate, data), resolved)


@functools.partial(bounded.jit, static_argnums=2)
def _phase_locking(data: Recording, gains: jax.Array, resolved: bool) -> jax.Array:
    x = data.chosen()
    valid, spectrum = jax.vmap(varies)(x) & unspoiled(data.pair), _spectrum(x)

    def in_band(gain: jax.Array) -> jax.Array:
        u = _phasors(_analytic(spectrum, gain, len(data)))
        if data.pair is not None:
            mean = (u[0] * u[1].conj()).mean(0 if resolved else None)
            return spoil(spectra.amplitude(mean), valid.all())
        total = jnp.einsum("art,brt->ab" + "t" * resolved, u, u.conj(), precision=EXACT)
        value = spectra.amplitude(total) / (u.shape[1] if resolved else u[0].size)
        shape = (len(u), len(u), 1)[: value.ndim]
        same = np.eye(len(u), dtype=bool).reshape(shape)
        both = (valid[:, None] & valid[None]).reshape(shape)
        return spoil(jnp.where(same, 1, value), both)

    return lax.map(in_band, gains) if gains.ndim > 1 else in_band(gains)


def phase_amplitude_coupling(
    x: ArrayLike,
    *,
    phase_band: Bands = None,
    amplitude_band: Bands = None,
    sampling_rate: float = 1.0,
    axis: TimeAxis = None,
    channel_axis: int | str | None = None,
    channels: Pair = (0, 1),
) -> jax.Array:
    """|⟨A exp(iφ)⟩| / ⟨A⟩, for the phase φ of one channel and the amplitude A of another.

    This is the mean vector length, over all times and trials, in units of the mean amplitude. An
    amplitude that follows 1 + m cos φ gives m / 2. To test the coupling within one signal, stack
    it twice, so that a method can randomise one copy. Differentiable; NaN for a constant channel.

    Args:
        phase_band: The frequencies (low, high) of the slow rhythm, or a sequence of such pairs.
        amplitude_band: The same for the fast rhythm. It must be more than twice as wide as the
            slow frequency, or it filters the modulation out. With sequences for both, the result
            is a comodulogram with a row for each phase band.
        channels: The channel that gives the phase, and the one that gives the amplitude.

    The other arguments are those of `phase_locking`.

    >>> t = np.arange(1000) / 500
    >>> slow = np.cos(2 * np.pi * 6 * t)
    >>> x = slow + (1 + 0.8 * slow) * np.cos(2 * np.pi * 80 * t)
    >>> bands = {"phase_band": (4, 8), "amplitude_band": (60, 100), "sampling_rate": 500}
    >>> round(float(phase_amplitude_coupling([x, x], axis=1, **bands)), 2)
    0.4
    """
    data = Recording.of(x, axis, channel_axis, two(channels), remedy=_NO_GAPS)
    slow = _gains("phase_band", phase_band, sampling_rate, data)
    fast = _gains("amplitude_band", amplitude_band, sampling_rate, data)
    return _phase_amplitude_coupling(data, slow, fast)


@bounded.jit
def _phase_amplitude_coupling(data: Recording, slow: jax.Array, fast: jax.Array) -> jax.Array:
    x = data.chosen()
    spectrum = _spectrum(x)

    def signals(channel: int, gains: jax.Array) -> jax.Array:
        each = jax.vmap(lambda gain: _analytic(spectrum[channel], gain, len(data)).ravel())
        return each(jnp.atleast_2d(gains))

    u, size = _phasors(signals(0, slow)), spectra.amplitude(signals(1, fast))
    weights = (size / size.sum(1, keepdims=True)).T
    vector = lax.complex(*(jnp.matmul(part, weights, precision=EXACT) for part in (u.real, u.imag)))
    valid = varies(x[0]) & varies(x[1]) & unspoiled(data.pair)
    return spoil(spectra.amplitude(vector).reshape(slow.shape[:-1] + fast.shape[:-1]), valid)


def _spectrum(x: jax.Array) -> jax.Array:
    return jnp.fft.rfft(standardized(x, (1, 2))[0])


def _analytic(spectrum: jax.Array, gain: jax.Array, n: int) -> jax.Array:
    return jnp.fft.ifft(spectrum * jnp.broadcast_to(gain, spectrum.shape).astype(spectrum.dtype), n)


def _phasors(signal: jax.Array) -> jax.Array:
    """exp(iφ), or 0 where there is no signal to have a phase, as in a flat trial."""
    return jnp.where(spectra.amplitude(signal) > 0, spectra.with_amplitude(signal, 1.0), 0)


def _gains(name: str, band: Any, sampling_rate: Any, data: Recording) -> np.ndarray:
    """For each band, the factors that turn a real DFT into that of a band's analytic signal."""
    if options.is_traced((band, sampling_rate)):
        raise TypeError(f"{name} and sampling_rate cannot be traced. Bind them in a partial.")
    n, rate = len(data), options.real("sampling_rate", sampling_rate, 0, ends="()")
    k = np.arange(n // 2 + 1)
    gains = np.where(k == 0, 0.0, np.where(2 * k == n, 1.0, 2.0))
    if band is not None:
        edges = np.asarray(inputs.load(band, name), float)
        if edges.ndim not in (1, 2) or edges.shape[-1] != 2:
            raise TypeError(f"{name} must be (low, high) or a sequence of such, not {band!r}.")
        for low, high in edges.reshape(-1, 2):
            if not 0 < low < high < rate / 2:
                raise ValueError(
                    f"{name}=({low:g}, {high:g}) must rise, and lie between 0 and {rate / 2:g}, "
                    f"which is half of sampling_rate={rate:g}. Pass the sampling rate in the "
                    "units of the band."
                )
            if not ((k >= low * n / rate) & (k <= high * n / rate)).any():
                raise ValueError(
                    f"{name}=({low:g}, {high:g}) holds none of the frequencies of {n} samples, "
                    f"which are {rate / n:.3g} apart. Widen it, or use longer trials."
                )
        warped = np.tan(np.pi * edges / rate)
        low, high, at = warped[..., :1], warped[..., 1:], np.tan(np.pi * np.maximum(k, 0.5) / n)
        gains = gains / (1 + ((at - low * high / at) / (high - low)) ** (2 * _ORDER))
    return gains.astype(inputs.float_dtype(data.values.dtype))
