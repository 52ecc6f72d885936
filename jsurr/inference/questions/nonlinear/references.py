"""Linear Gaussian noise that resembles the series behind a record's normal scores.

The model is that of `gaussian_copula`. Only the ranks of a reference count, so the increasing
function is left out, and what does not depend on the key is worked out once.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jsurr._core import bounded
from jsurr._core.numerics import spectra
from jsurr.methods.copula import linear, model
from jsurr.methods.copula.linear import dot
from jsurr.methods.models import lattice


class References(NamedTuple):
    """Records with the fitted amplitudes and random phases, that start and end as the data does."""

    amplitudes: jax.Array
    probes: jax.Array  # Rows that read the value, slope and curvature at each end.
    ends: jax.Array  # What they read on the data.
    responses: jax.Array  # The likeliest change of a record that moves one reading by 1.

    def draw(self, white: jax.Array) -> jax.Array:
        """The record that has the phases of this Gaussian white noise."""
        spectrum = spectra.with_amplitude(jnp.fft.rfft(white), self.amplitudes)
        free = jnp.fft.irfft(spectrum, len(white))
        return free + dot(self.ends - dot(self.probes, free), self.responses)


@functools.partial(bounded.jit, static_argnames="hides")
def fit(x: jax.Array, length: jax.Array, *, hides: bool) -> References:
    """The references for the first `length` values of `x`, in which NaN is a gap.

    Without `hides`, it is known to have neither gaps nor ties, and far less is compiled.
    """
    size = len(x)
    found = model.fit(x[None], max_order=min(16, size // 10), length=length, hides=hides)
    latent = found.latent[0]
    rows = lattice.predictors(found.partial[0])

    # On a ring of twice the size, the two ends of the record are not neighbours.
    density = 1 / jnp.maximum(spectra.power(jnp.fft.rfft(rows[-1], 2 * size)), 1e-8)
    innovations = linear.whiten(rows, latent, length)
    power = spectra.power(jnp.fft.rfft(innovations)) * density[::2]
    amplitudes = jnp.sqrt(power * size / linear.count(latent, length))

    probes = _probes(rows, linear.order_of(found.partial[0]), size, length)
    covariances = jnp.fft.irfft(jnp.fft.rfft(probes, 2 * size) * density[None])[:, :size]
    among_probes = dot(probes, covariances.T) + 1e-4 * jnp.eye(len(probes), dtype=x.dtype)
    responses = linear.solve(among_probes, covariances)
    return References(amplitudes, probes, dot(probes, latent), responses)


def _probes(rows: jax.Array, order: jax.Array, size: int, length: jax.Array) -> jax.Array:
    """The filters that give the first innovations of a record, and of the record reversed."""
    t = jnp.arange(size, dtype=jnp.int32)[None]
    probe = jnp.arange(2 * linear.PINNED, dtype=jnp.int32)[:, None]
    depth = probe % linear.PINNED
    inward = jnp.where(probe < linear.PINNED, t, length - 1 - t)
    used = (inward >= 0) & (inward <= depth) & (depth < order)
    return jnp.where(used, rows[depth, jnp.clip(depth - inward, 0, depth)], 0)
