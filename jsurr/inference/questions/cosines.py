"""The default surrogates of `correlation_test`: random signs for the cosine transform.

The cosine coefficients of a stationary series are nearly independent however long its memory, and
exactly so for a random walk. Fourier coefficients are not, since the jump from the last sample to
the first enters them all with one phase; so two series whose ends do not meet look correlated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core.checks.record import PerSeries
from jsurr._core.numerics import noise, ranks, spectra
from jsurr._core.numerics.lengths import Dft, length_of
from jsurr._core.numerics.units import Units, standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare


@declare("a linear process")
def flip_cosines(key: jax.Array, x: Any, *, season: np.ndarray | None) -> jax.Array:
    """A surrogate in which each `season`, numbered below len(x), keeps its mean and variance."""
    seasons = None if season is None else PerSeries(season)
    return prepare(x, None).draw(_flip, key, fit=fit, pads=True, season=seasons)


class Cosines(NamedTuple):
    """The cosine transform C of the anomalies of a series, and what was taken from them.

    The even samples followed by the odd ones backwards have a DFT whose bin k, once divided by the
    `twist`, is C[k] − i C[N − k] (Makhoul's identity).
    """

    pairs: jax.Array
    twist: jax.Array
    season: jax.Array | None
    level: jax.Array
    deviation: jax.Array
    units: Units


def fit(x: jax.Array, *, season: jax.Array | None, dft: Dft | None = None) -> Cosines:
    """The transform of one series without gaps, which is padded if a `dft` is given."""
    n = _length(x, dft)
    t = ranks.positions(x)
    anomalies, units = standardized(x, length=length_of(dft))
    level = jnp.zeros((), anomalies.dtype)
    deviation = jnp.ones((), anomalies.dtype)
    if season is not None:
        season = jnp.where(t < n, season, n)  # The padding is a season of its own.
        anomalies, level, deviation = _by_season(anomalies, season)
    times = jnp.where(2 * t < n, 2 * t, 2 * (n - t) - 1)
    folded = ranks.take(anomalies, jnp.maximum(times, 0))
    spectrum = spectra.forward(folded[None], dft)[0]
    turns = jnp.arange(len(spectrum), dtype=folded.dtype) / jnp.asarray(4 * n, folded.dtype)
    twist = lax.complex(*spectra.waves(turns))
    return Cosines(spectrum * twist.conj(), twist, season, level, deviation, units)


def flip(key: jax.Array, fitted: Cosines, size: int, dft: Dft | None = None) -> jax.Array:
    """A surrogate in an array of the `size` that was fitted. Its padding is finite."""
    t = jnp.arange(size, dtype=jnp.int32)
    n = _length(t, dft)
    pairs = fitted.pairs
    k = t[: len(pairs)]
    kept = noise.bits(key, (size + 1,)) < np.uint32(2**31)
    flipped = lax.complex(
        jnp.where(kept[: len(pairs)], pairs.real, -pairs.real),
        jnp.where(ranks.take(kept, jnp.maximum(n - k, 0)), pairs.imag, -pairs.imag),
    )
    folded = spectra.inverse((flipped * fitted.twist)[None], (1, size), dft)[0]
    places = jnp.where(t % 2 == 0, t // 2, n - (t + 1) // 2)
    anomalies = ranks.take(folded, jnp.maximum(places, 0))
    if fitted.season is not None:
        anomalies = _by_season(anomalies, fitted.season)[0]
    return fitted.units.restore(fitted.level + fitted.deviation * anomalies)


def _flip(
    key: jax.Array, x: jax.Array, *, fitted: Cosines, dft: Dft | None = None, **_: object
) -> jax.Array:
    return flip(key, fitted, len(x), dft)


def _length(x: jax.Array, dft: Dft | None) -> int | jax.Array:
    return len(x) if dft is None else dft.length


def _by_season(z: jax.Array, season: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`z` standardised within each season, and the mean and deviation that each sample lost."""

    def total(values: jax.Array) -> jax.Array:
        return jnp.zeros_like(z).at[season].add(values)[season]

    count = total(jnp.ones_like(z))
    level = total(z) / count
    deviation = spectra.safe_sqrt(total(jnp.square(z - level)) / count)
    varies = deviation > 16 * jnp.finfo(z.dtype).eps * jnp.abs(level)
    return jnp.where(varies, (z - level) / jnp.where(varies, deviation, 1), 0), level, deviation
