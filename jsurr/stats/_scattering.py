"""Scattering spectra: how the scales of a series, and their envelopes, depend on one another."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.record import as_series
from jsurr._core.numerics import octaves, spectra
from jsurr._core.numerics.units import standardized
from jsurr.stats._shared import EXACT, varies

# Moduli are smoothed over this share of their root mean square, which keeps gradients finite.
_SMOOTHING = 1e-3
# The least standard deviation of a band, in those of the series. Below it lies rounding error.
_FLOOR = 1e-5


def scattering(x: ArrayLike, *, levels: int | None = None, max_lag: int | None = None) -> jax.Array:
    """The scattering spectra: one vector that sums up spectrum, intermittency and time asymmetry.

    Wⱼ is the analytic wavelet band around a period of 2ʲ samples, as in `jsurr.iaawt`, for j = 1
    to J = `levels`; by default ⌊log₂ N⌋ − 3. With x standardised, σⱼ is the root mean square of
    |Wⱼx|, uⱼ = Wⱼx / σⱼ, and ⟨·⟩ the mean over time. In order, the vector holds:

    - log σⱼ, the spectrum: J entries.
    - ⟨|uⱼ|⟩, which is 0.886 for Gaussian noise and less for bursts: J entries.
    - ⟨uⱼ conj(Wⱼ|uₐ|)⟩ for a < j, how the fast envelopes follow the slow waves: J(J − 1)/2 real
      parts, which show skewness, and then as many imaginary ones.
    - ⟨Wⱼ|uₐ| conj(Wⱼ|u_b|)⟩, how the envelopes vary together: the real parts for a ≤ b < j, and
      then the imaginary parts for a < b < j.
    - The autocorrelation of |x| at lags 1 to `max_lag`; by default √N. The paper does not have
      these, and `max_lag=0` leaves them out. Without them a search meets the other entries with
      lone spikes in place of some of the spells of large values.

    Entries are sorted by j, then a, then b. Reversing time changes the sign of the imaginary parts
    and nothing else. All are dimensionless, differentiable and of like size, so the vector is a
    `summary` for `jsurr.constrained`. The series is taken to be circular; a constant gives NaN.

    >>> import jax
    >>> noise = jax.random.normal(jax.random.key(0), (4096,))
    >>> [round(mean, 1) for mean in scattering(noise, levels=3)[3:6].tolist()]
    [0.9, 0.9, 0.9]

    After Morel, Rochette, Leonarduzzi, Bouchaud and Mallat, arXiv:2204.10177.
    """
    x = as_series(x, 4)
    most = octaves.most_levels(len(x))
    levels = options.size("levels", max(2, most - 3) if levels is None else levels, 2, most)
    options.affordable(
        f"A transform of {len(x):,} samples into {levels} levels",
        32 * levels * len(x),
        "Lower levels, or pass a shorter series.",
    )
    max_lag = math.isqrt(len(x)) if max_lag is None else max_lag
    return _scattering(x, levels, options.size("max_lag", max_lag, 0, len(x) - 1))


@functools.partial(bounded.jit, static_argnums=(1, 2))
def _scattering(x: jax.Array, levels: int, max_lag: int) -> jax.Array:
    z, _ = standardized(x)
    n, spectrum = len(z), jnp.fft.rfft(z)
    gain = octaves.gains(n, levels, z.dtype)
    energy = spectra.power(octaves.transform(spectrum, gain, n))
    variance = energy.mean(1) + _FLOOR**2
    moduli = jnp.sqrt(energy / variance[:, None] + _SMOOTHING**2)
    envelopes = jnp.fft.rfft(moduli[:-1])
    # By Parseval's theorem the means over time are sums over the few bins of each band.
    weights = gain * spectra.two_sided(n, z.dtype)[None] / n
    waves, pairs, crossed = [], [], []
    for j in range(1, levels):
        band = octaves.bins(n, j + 1)
        own = octaves.scaled(spectrum[None, band], variance[j] ** -0.5)
        rows = octaves.scaled(jnp.concatenate([own, envelopes[:j, band]]), weights[j, None, band])
        products = jnp.matmul(rows, rows.conj().T, precision=EXACT)
        waves.append(products[0, 1:])
        pairs.append(products[1:, 1:].real[np.triu_indices(j)])
        crossed.append(products[1:, 1:].imag[np.triu_indices(j, 1)])
    wave = jnp.concatenate(waves)
    parts = [jnp.log(variance) / 2, moduli.mean(1), wave.real, wave.imag, *pairs, *crossed]
    size = jnp.sqrt(jnp.square(z) + _SMOOTHING**2)
    sums = spectra.lagged_sums(size - size.mean(), max_lag)
    spells = sums[1:] / (sums[0] + n * _FLOOR**2)
    return options.spoil(jnp.concatenate([*parts, spells]), varies(x))
