"""The default surrogates of `correlation_test`: random signs for the cosine transform.

The cosine coefficients of a stationary series are nearly independent however long its memory, and
exactly so for a random walk. Fourier coefficients are not, since the jump from the last sample to
the first enters them all with one phase; so two series whose ends do not meet look correlated.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.numerics import noise, spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare


@declare("a linear process")
def flip_cosines(key: jax.Array, x: Any, *, season: Any) -> jax.Array:
    """A surrogate in which each `season`, numbered below len(x), keeps its mean and variance."""
    return prepare(x, None).draw(_flip, key, fit=_fit, season=season)


def _by_season(z: jax.Array, season: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`z` standardised within each season, and the mean and deviation that each sample lost."""

    def mean(values: jax.Array) -> jax.Array:
        totals = (jnp.zeros_like(z).at[season].add(v)[season] for v in (values, jnp.ones_like(z)))
        return next(totals) / next(totals)

    level = mean(z)
    deviation = spectra.safe_sqrt(mean(jnp.square(z - level)))
    varies = deviation > 16 * jnp.finfo(z.dtype).eps * jnp.abs(level)
    return jnp.where(varies, (z - level) / jnp.where(varies, deviation, 1), 0), level, deviation


def _fit(x: jax.Array, *, season: jax.Array) -> Any:
    z, units = standardized(x)
    anomalies, level, deviation = _by_season(z, season)
    # The Fourier transform of a series followed by its mirror image is its cosine transform.
    return jnp.fft.rfft(jnp.concatenate([anomalies, anomalies[::-1]])), level, deviation, units


def _flip(key: jax.Array, x: jax.Array, *, season: jax.Array, fitted: Any) -> jax.Array:
    spectrum, level, deviation, units = fitted
    flipped = jnp.where(noise.bits(key, spectrum.shape) < np.uint32(2**31), spectrum, -spectrum)
    anomalies = _by_season(jnp.fft.irfft(flipped)[: len(x)], season)[0]
    return units.restore(level + deviation * anomalies)
