"""Wavelet power over its fitted continuum, for the data and for simulations of that fit.

A map sees single samples, so unlike a periodogram it is not blind to their distribution. The shocks
of a simulation therefore have the sizes of the data's own, at the same times, and random signs. A
spike or a change of variance is then in every simulation too, and only an oscillation stands out.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.numerics import morlet, spectra
from jsurr._core.numerics.lengths import Dft
from jsurr._core.numerics.periodograms import Even
from jsurr.inference.questions.spectral import peaks
from jsurr.inference.questions.spectral.continuum import Continuum, Family
from jsurr.inference.questions.spectral.pyramid import Pyramid, Sieve, Summary, testable
from jsurr.inference.questions.spectral.timeline import Timeline


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    analysis: peaks.Analysis
    sieve: Sieve
    amplitudes: jax.Array
    shock_sizes: jax.Array
    pyramid: Pyramid = field(metadata={"static": True})


class Measured(NamedTuple):
    summary: Summary
    misfit: jax.Array


class Observation(NamedTuple):
    summary: Summary
    fourier: peaks.Measured
    ratio: jax.Array  # (period, time), and NaN where it is not tested.
    expected: jax.Array
    unit: jax.Array


@functools.partial(bounded.jit, static_argnames="voices")
def observe(
    x: jax.Array, dft: Dft, season: jax.Array, family: Family, voices: int
) -> tuple[Observation, Model]:
    """The map of the padded `x`, and the noise that fits it."""
    size = len(x)
    pyramid = Pyramid(size, voices)
    timeline = Timeline.of(x, dft.length, season)
    analysis = peaks.Analysis(timeline, Even.of(dft, 1), family)
    z, unit = timeline.scaled(x)
    fitted = analysis.spectrum(z)
    spectrum = timeline.mirrored_spectrum(timeline.bridged(z))
    expected = _expected(fitted.continuum, pyramid)
    ratio = spectra.power(morlet.transform(spectrum, pyramid.periods))[:, :size] / expected[:, None]
    tested = testable(pyramid, timeline)
    sieve = Sieve.of(pyramid, tested, thresholds(pyramid).astype(x.dtype))
    summary = sieve.summary(pyramid.thinned(ratio), jnp.zeros((), x.dtype))

    bins = jnp.arange(size + 1, dtype=x.dtype)
    amplitudes = jnp.sqrt(fitted.continuum.at(bins / (2 * size)))
    shocks = jnp.fft.irfft(_filtered(spectrum, jnp.where(bins > 0, 1 / amplitudes, 0)))[:size]
    variance = jnp.square(shocks).mean(where=timeline.seen) + jnp.finfo(x.dtype).tiny
    sizes = jnp.abs(shocks) * lax.rsqrt(variance)
    model = Model(analysis, sieve, jnp.where(bins > 0, amplitudes, 0), sizes, pyramid)
    ratio = jnp.where(tested, ratio, jnp.nan)
    return Observation(summary, analysis.measured(fitted), ratio, expected, unit), model


def draw(model: Model, key: jax.Array) -> Measured:
    """One simulated record, refitted as the data was."""
    pyramid = model.pyramid
    timeline = model.analysis.timeline
    normal = jax.random.normal(key, (2 * pyramid.size + 1,), model.amplitudes.dtype)
    within, beyond, spare = jnp.split(normal, [pyramid.size, 2 * pyramid.size])
    within = jnp.where(timeline.seen, jnp.sign(within) * model.shock_sizes, within)
    shocks = jnp.fft.rfft(jnp.concatenate([within, beyond]))
    z = jnp.fft.irfft(_filtered(shocks, model.amplitudes))[: pyramid.size]

    fitted = model.analysis.spectrum(z)
    expected = _expected(fitted.continuum, pyramid)
    spectrum = timeline.mirrored_spectrum(timeline.bridged(z))
    maps = [
        spectra.power(morlet.transform(spectrum, pyramid.periods[rows], stride))
        / expected[rows[0] : rows[-1] + 1, None]
        for rows, stride in pyramid.levels
    ]
    summary = model.sieve.summary(pyramid.flat(maps), jax.scipy.special.ndtr(spare[0]) % 1)
    return Measured(summary, model.analysis.measured(fitted).misfit)


def thresholds(pyramid: Pyramid) -> np.ndarray:
    """For each row, the ratio that Gaussian noise exceeds at one point in twenty."""
    return np.full(len(pyramid.rows), -np.log(0.05))


def _expected(continuum: Continuum, pyramid: Pyramid) -> jax.Array:
    return morlet.expected_power(continuum.at(morlet.probes(pyramid.periods)), pyramid.periods)


def _filtered(spectrum: jax.Array, gain: jax.Array) -> jax.Array:
    return lax.complex(spectrum.real * gain, spectrum.imag * gain)
