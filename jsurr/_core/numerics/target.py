"""The spectrum that an iterative method aims at: that of the data, or one the user gives."""

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.checks import options
from jsurr._core.numerics import spectra
from jsurr._core.numerics.lengths import Dft


def spectrum(
    z: jax.Array, amplitudes: jax.Array | None, dft: Dft | None = None
) -> tuple[jax.Array, jax.Array | None]:
    """The target for the standardised process `z`, and the standard deviation `amplitudes` imply.

    The target has the phases and the variance of `z`. It is NaN if an amplitude is negative.
    """
    own = spectra.centred(z, dft)
    if amplitudes is None:
        return own, None
    given = spectra.without_dc(options.spoil(amplitudes.astype(z.dtype), amplitudes >= 0))
    unit = lax.stop_gradient(given.max(spectra.sample_axes(z), keepdims=True))
    shape = given / unit
    deviation = standard_deviation(shape, z, dft)
    scaled = shape / deviation
    # One channel needs no phases, and leaving them out keeps the gradient well conditioned.
    goal = scaled.astype(own.dtype) if len(z) == 1 else spectra.with_amplitude(own, scaled)
    return goal, deviation * unit


def standard_deviation(amplitudes: jax.Array, z: jax.Array, dft: Dft | None = None) -> jax.Array:
    """By Parseval's theorem, that of each channel of a process like `z` with these amplitudes."""
    power = spectra.bin_weights(z, dft) * jnp.square(amplitudes)
    total = power.sum(spectra.sample_axes(z), keepdims=True)
    return spectra.safe_sqrt(total) / spectra.sample_count(z, dft)
