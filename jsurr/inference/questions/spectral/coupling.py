"""The coherence of two series by frequency or as a wavelet map, for the data and its surrogates.

The surrogates are those of `correlation_test`. They are made from the series with its gaps bridged,
since closing the gaps would blur its cycles, and then get the same gaps and bridges as the data.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.numerics import morlet, noise, periodograms, spectra
from jsurr._core.numerics.lengths import Dft
from jsurr.inference.questions import cosines
from jsurr.inference.questions.spectral.pyramid import Pyramid, Sieve, Summary, testable
from jsurr.inference.questions.spectral.timeline import Timeline


class Source(NamedTuple):
    """The series that is randomised."""

    timeline: Timeline
    cosines: cosines.Cosines
    dft: Dft

    def surrogate(self, key: jax.Array) -> jax.Array:
        return self.timeline.bridged(cosines.flip(key, self.cosines, self.dft.size, self.dft))


class Pair(NamedTuple):
    """Both series as the transforms get them."""

    a: jax.Array
    b: jax.Array
    source: Source
    timeline_b: Timeline


class Observation(NamedTuple):
    """Squared coherence and phase, and the series that they were measured on."""

    coherence: jax.Array
    phase: jax.Array
    anomalies: jax.Array


@bounded.jit
def prepare(a: jax.Array, b: jax.Array, dft: Dft, season: jax.Array) -> Pair:
    """The padded series less their trends and seasons, with their gaps bridged."""

    def ready(x: jax.Array) -> tuple[jax.Array, Timeline]:
        timeline = Timeline.of(x, dft.length, season)
        return timeline.bridged(timeline.scaled(x)[0]), timeline

    both = jax.vmap(ready)(jnp.stack([a, b]))
    a, timeline_a = jax.tree.map(lambda leaf: leaf[0], both)
    b, timeline_b = jax.tree.map(lambda leaf: leaf[1], both)
    source = Source(timeline_a, cosines.fit(a, season=season, dft=dft), dft)
    return Pair(a, b, source, timeline_b)


@functools.partial(bounded.jit, static_argnames="segment")
def observe_curve(pair: Pair, segment: int) -> tuple[Observation, jax.Array]:
    """Welch's coherence, and the segments of `b`."""
    length = pair.source.dft.length
    theirs = periodograms.segments(pair.b, length, segment)
    coherency = periodograms.welch_coherency(periodograms.segments(pair.a, length, segment), theirs)
    return _observation(pair, coherency, jnp.asarray(True)), theirs


def draw_curve(source: Source, theirs: jax.Array, key: jax.Array, *, segment: int) -> jax.Array:
    ours = periodograms.segments(source.surrogate(key), source.dft.length, segment)
    return spectra.power(periodograms.welch_coherency(ours, theirs))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MapModel:
    source: Source
    theirs: list[jax.Array]  # For each level, the transform of `b`.
    their_power: list[jax.Array]
    sieve: Sieve
    pyramid: Pyramid = field(metadata={"static": True})


@functools.partial(bounded.jit, static_argnames="voices")
def observe_map(pair: Pair, voices: int) -> tuple[Observation, Summary, MapModel]:
    """The wavelet coherence at every time, and what the surrogates' thinned maps need."""
    size = len(pair.a)
    pyramid = Pyramid(size, voices)
    timeline = pair.source.timeline
    rows = pyramid.rows
    periods = morlet.periods(morlet.widened(rows, voices), voices)
    ours = morlet.transform(timeline.mirrored_spectrum(pair.a), periods)
    theirs = morlet.transform(timeline.mirrored_spectrum(pair.b), periods)
    their_power = morlet.smoothed_power(theirs, rows, voices, stride=1)
    coherency = morlet.coherency(ours, theirs, their_power, rows, voices, stride=1)[:, :size]
    tested = testable(pyramid, timeline) & testable(pyramid, pair.timeline_b)
    sieve = Sieve.of(pyramid, tested, thresholds(pyramid).astype(pair.a.dtype))
    cells = pyramid.thinned(spectra.power(coherency))

    thinned = []
    thinned_power = []
    for level in pyramid.levels:
        read = morlet.widened(level.rows, voices)
        thinned.append(theirs[read[0] : read[-1] + 1, :: level.stride])
        thinned_power.append(their_power[level.rows[0] : level.rows[-1] + 1, :: level.stride])
    return (
        _observation(pair, coherency, tested),
        sieve.summary(cells, jnp.zeros((), cells.dtype)),
        MapModel(pair.source, thinned, thinned_power, sieve, pyramid),
    )


def thresholds(pyramid: Pyramid) -> np.ndarray:
    """For each row, the coherence that independent noises exceed at about one point in twenty.

    The smoothing averages about 4.1 independent values, and fewer where the Nyquist frequency cuts
    it short. These counts were measured on white noise. No p-value depends on their being exact.
    """
    averaged = np.interp(pyramid.rows / pyramid.voices, [0, 2 / 3], [2.8, 4.1])
    return 1 - 0.05 ** (1 / (averaged - 1))


def draw_map(model: MapModel, key: jax.Array) -> Summary:
    flip_key, sample_key = noise.split(key)
    z = model.source.surrogate(flip_key)
    return model.sieve.summary(cells_of(model, z), jax.random.uniform(sample_key, (), z.dtype))


def cells_of(model: MapModel, z: jax.Array) -> jax.Array:
    """The thinned squared coherence of `z` with `b`."""
    pyramid = model.pyramid
    voices = pyramid.voices
    spectrum = model.source.timeline.mirrored_spectrum(z)
    maps = []
    for level, theirs, power in zip(pyramid.levels, model.theirs, model.their_power, strict=True):
        periods = morlet.periods(morlet.widened(level.rows, voices), voices)
        ours = morlet.transform(spectrum, periods, level.stride)
        coherency = morlet.coherency(ours, theirs, power, level.rows, voices, level.stride)
        maps.append(spectra.power(coherency))
    return pyramid.flat(maps)


def _observation(pair: Pair, coherency: jax.Array, tested: jax.Array) -> Observation:
    tested &= jnp.isfinite(pair.a).all() & jnp.isfinite(pair.b).all()
    seen = jnp.stack([pair.source.timeline.seen, pair.timeline_b.seen])
    return Observation(
        coherence=jnp.where(tested, jnp.minimum(spectra.power(coherency), 1), jnp.nan),
        phase=jnp.where(tested, jnp.angle(spectra.with_amplitude(coherency, 1.0)), jnp.nan),
        anomalies=jnp.where(seen, jnp.stack([pair.a, pair.b]), jnp.nan),
    )
