"""The periodogram over its fitted continuum, for the data and for simulations of that fit."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.numerics.lengths import Dft
from jsurr._core.numerics.periodograms import Even, LombScargle, Places
from jsurr.inference.questions.spectral.continuum import Continuum, Family
from jsurr.inference.questions.spectral.timeline import Timeline

_FINE = 2  # Simulations for uneven times have this many points in each cell of their `Places`.


class Spectrum(NamedTuple):
    power: jax.Array
    expected: jax.Array
    continuum: Continuum


class Measured(NamedTuple):
    ratio: jax.Array
    misfit: jax.Array


class Analysis(NamedTuple):
    """The one way from a series to its spectrum."""

    timeline: Timeline
    periodogram: Even | LombScargle
    family: Family

    def spectrum(self, z: jax.Array) -> Spectrum:
        if isinstance(self.periodogram, Even):
            power = self.periodogram.power(self.timeline.bridged(z))
        else:
            power = self.periodogram.power(self.timeline.anomalies(z))
        continuum, expected = self.family.fit(power)
        return Spectrum(power, expected, continuum)

    def measured(self, spectrum: Spectrum) -> Measured:
        ratio = spectrum.power / spectrum.expected
        return Measured(ratio, self.family.misfit(ratio))


class Model(NamedTuple):
    """Gaussian noise with the fitted spectrum, on a ring at least twice as long as the record."""

    analysis: Analysis
    amplitudes: jax.Array
    white: jax.Array  # At uneven times, the deviation of the part that is new in every sample.
    places: Places | None


class Observation(NamedTuple):
    measured: Measured
    spectrum: Spectrum
    unit: jax.Array


@functools.partial(bounded.jit, static_argnames="tapers")
def observe(
    x: jax.Array,
    length: jax.Array,
    season: jax.Array,
    family: Family,
    sampling: Dft | Places,
    tapers: int,
) -> tuple[Observation, Model]:
    """The spectrum of the padded `x`, and the noise that fits it."""
    size = len(x)
    periodogram: Even | LombScargle
    if isinstance(sampling, Dft):
        places = None
        timeline = Timeline.of(x, length, season)
        periodogram = Even.of(sampling, tapers)
    else:
        places = sampling
        timeline = Timeline.of(x, length, season, places.turns())
        periodogram = LombScargle.of(places, timeline.seen, length, tapers)
    analysis = Analysis(timeline, periodogram, family)
    z, unit = timeline.scaled(x)
    spectrum = analysis.spectrum(z)
    observation = Observation(analysis.measured(spectrum), spectrum, unit)

    continuum = spectrum.continuum
    bins = jnp.arange(size + 1, dtype=x.dtype)
    if places is None:
        white = jnp.zeros((), x.dtype)
        power = continuum.at(bins / (2 * size))
    else:
        # The ring spans 2N mean steps, however many points it has.
        steps = 2 * length.astype(x.dtype)
        white = spectrum.expected.min()
        power = jnp.where(2 * bins < steps, continuum.at(bins / steps) - white, 0)
        power = jnp.maximum(power, 0) * (4 * _FINE * size / steps)
        places = places.scaled(_FINE)
    power = jnp.where(bins > 0, power, 0)
    amplitudes = jnp.sqrt(power + jnp.finfo(x.dtype).tiny)
    return observation, Model(analysis, amplitudes, jnp.sqrt(white + 1e-30), places)


def draw(model: Model, key: jax.Array) -> Measured:
    """One simulated record, refitted as the data was."""
    return model.analysis.measured(model.analysis.spectrum(simulate(model, key)))


def simulate(model: Model, key: jax.Array) -> jax.Array:
    size = len(model.amplitudes) - 1
    dtype = model.amplitudes.dtype
    rows = 2 if model.places is None else 3
    normal = jax.random.normal(key, (rows, size + 1), dtype)
    spectrum = lax.complex(normal[0] * model.amplitudes, normal[1] * model.amplitudes)
    if model.places is None:
        return jnp.fft.irfft(spectrum)[:size] * math.sqrt(size)
    points = 4 * _FINE * size
    smooth = jnp.fft.irfft(spectrum, points) * math.sqrt(points / 2)
    cell, fraction = model.places
    between = smooth[cell] + fraction * (smooth[cell + np.int32(1)] - smooth[cell])
    return between + model.white * normal[2, :size]
