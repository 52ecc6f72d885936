"""Power and coherence by frequency, and wavelet power by period and time."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks import clock, inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import spoil, unspoiled
from jsurr._core.checks.record import Record, as_series
from jsurr._core.numerics import lengths, morlet, periodograms, spectra
from jsurr._core.numerics.units import standardized
from jsurr.stats._recording import Pair, Recording, two
from jsurr.stats._shared import finite, varies

_NO_GAPS = "Fill the gaps first, or use spectrum_test or coherence_test, which take them."
_VOICES = 6


def periodogram(x: ArrayLike, *, t: ArrayLike | None = None, tapers: int = 0) -> jax.Array:
    """The one-sided power density of `x` less its mean, at k / N cycles per step, k = 0 … N // 2.

    It is `scipy.signal.periodogram(x)[1]`, in the unit of `x` squared, per cycle per step.
    Differentiable in `x`.

    Args:
        x: One series.
        t: The time of each sample, if they are uneven. The step is then their mean step, and the
            result is twice `scipy.signal.lombscargle`, at the cost of a few FFTs.
        tapers: 0 for none; 1 for Tukey's on a fifth of the record; or more for the mean over that
            many sine tapers, which is smoother.

    >>> x = np.cos(2 * np.pi * np.arange(8) / 4)
    >>> periodogram(x).round(3).tolist()
    [0.0, 0.0, 4.0, 0.0, 0.0]
    """
    several = "Pick one, or measure each with jax.vmap."
    record = Record.series(x, several=several, min_length=4, timed=t is not None, remedy=_NO_GAPS)
    tapers = options.size("tapers", tapers, 0, max(1, record.length // 4))
    if t is None:
        return _periodogram(record.x, None, tapers)
    times = record.times(t)
    elapsed: inputs.Array
    if options.is_traced(times):
        steps = jnp.diff(times)
        elapsed = spoil((times - times[0]).astype(record.dtype), (steps * steps[0] > 0).all())
    else:
        elapsed = clock.elapsed(np.asarray(times))
    return _periodogram(record.x, periodograms.Places.of(elapsed, record.dtype), tapers)


@functools.partial(bounded.jit, static_argnums=2)
def _periodogram(x: jax.Array, places: periodograms.Places | None, count: int) -> jax.Array:
    n = len(x)
    z, units = standardized(x)
    if places is None:
        windows = periodograms.tapers(jnp.arange(n, dtype=z.dtype) / n, jnp.ones(n, bool), n, count)
        power = spectra.power(jnp.fft.rfft(windows * z[None])).mean(0)
    else:
        size = len(places.cell)
        lomb_scargle = periodograms.LombScargle.of(places, lengths.present(size, n), n, count)
        power = lomb_scargle.power(jnp.pad(z, (0, size - n)))[: n // 2 + 1]
    return spoil(power * spectra.two_sided(n, z.dtype) * jnp.square(units.scale), finite(x))


def coherence(
    x: ArrayLike,
    *,
    segment: int | None = None,
    axis: TimeAxis = None,
    channel_axis: int | str | None = None,
    channels: Pair = (0, 1),
) -> jax.Array:
    """Welch's squared coherence of two channels, at k / `segment` cycles per sample, from k = 0.

    It is `scipy.signal.coherence(a, b, nperseg=segment)[1]`: the segments overlap by half, lose
    their means and get Hann's window. Those of all trials are pooled. Differentiable; NaN for a
    constant channel.

    Args:
        x: The data, with an axis of time and an axis of channels. Any other axes hold trials.
        segment: The samples in a segment, at most half of them all. By default a power of two near
            4√N, and at most about N / 4.
        axis: The time axis, by position or name. It is required.
        channel_axis: The axis of channels. Needed if `x` has more than two axes.
        channels: The two channels, by position or name.

    >>> a = np.random.default_rng(0).normal(size=64)
    >>> coherence([a, 1 - 3 * a], axis=1, segment=8).round(3).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    data = Recording.of(x, axis, channel_axis, two(channels), remedy=_NO_GAPS)
    inputs.require_length(len(data), 8)
    return _coherence(data, periodograms.checked_segment(segment, len(data)))


@functools.partial(bounded.jit, static_argnums=1)
def _coherence(data: Recording, segment: int) -> jax.Array:
    x = data.chosen()
    cut = functools.partial(periodograms.segments, length=len(data), segment=segment)
    a, b = jax.vmap(jax.vmap(cut))(standardized(x, (1, 2))[0]).reshape(2, -1, segment // 2 + 1)
    valid = varies(x[0]) & varies(x[1]) & unspoiled(data.pair)
    return spoil(spectra.power(periodograms.welch_coherency(a, b)), valid)


def wavelet_power(
    x: ArrayLike, *, periods: Sequence[float] | np.ndarray | None = None
) -> jax.Array:
    """The power of Morlet's wavelet at ω₀ = 6, shaped (period, time), in the unit of `x` squared.

    It is Torrence and Compo's: `x` loses its mean and is padded with zeros to at least twice its
    length, and white noise has a mean power equal to its variance. Within 1.37 periods of an end,
    the cone of influence, the zeros lower it. Differentiable; memory grows as periods × N.

    Args:
        x: One series.
        periods: The periods in samples, from 2. By default 2 × 2^(j / 6) for j = 0, 1, …, as long
            as some time lies outside the cone.

    >>> x = np.cos(2 * np.pi * np.arange(200) / 10)
    >>> int(wavelet_power(x, periods=[5, 10, 20])[:, 100].argmax())
    1
    """
    x = as_series(x, 8, remedy=_NO_GAPS)
    if periods is None:
        periods = morlet.periods(np.arange(morlet.row_count(len(x), _VOICES)), _VOICES)
    if options.is_traced(periods):
        raise TypeError("periods cannot be traced. Bind them in a partial.")
    chosen = np.asarray(inputs.load(periods, "periods"), float)
    if chosen.ndim != 1 or chosen.min() < 2:
        raise ValueError(
            "periods must be a flat sequence of periods in samples, each at least 2. Divide them "
            "by the time step."
        )
    dtype = inputs.float_dtype(x.dtype)
    options.affordable(
        f"A wavelet map of {len(chosen):,} periods and {len(x):,} times",
        12 * dtype.itemsize * len(chosen) * lengths.bucket(len(x)),
        "Pass fewer periods, or a part of the record.",
    )
    return _wavelet_power(x, chosen.astype(dtype))


@bounded.jit
def _wavelet_power(x: jax.Array, periods: jax.Array) -> jax.Array:
    z, units = standardized(x)
    coefficients = morlet.transform(jnp.fft.rfft(z, 2 * lengths.bucket(len(x))), periods)
    return spoil(spectra.power(coefficients[:, : len(x)]) * jnp.square(units.scale[0]), finite(x))
