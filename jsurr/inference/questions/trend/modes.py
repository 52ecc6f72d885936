"""The slowest ways in which a record can vary. A slope can be confused with nothing faster.

The modes are the principal components of a random walk at the record's own times, among its
slowest cosines, less what the seasons explain. With even steps and no seasons they are those
cosines. White noise has the same variance in every mode, and noise with memory has nearly
independent amplitudes. So gaps, uneven times, seasons and the length all end here.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

COUNT = 64
_ANNULLED = 1e-2  # A direction that keeps less of its energy belongs to the seasons.
_FINEST = 1e-6  # Float32 resolves no eigenvalue below this share of the greatest.


class Modes(NamedTuple):
    """Slowest first. A short record has fewer than `COUNT`, and the rest are zero."""

    shapes: jax.Array  # (samples, modes), orthonormal.
    wavenumber: jax.Array  # In half cycles over the record, so about 1, 2, 3 and so on.
    line: jax.Array  # The amplitudes of a line of slope 1.
    exists: jax.Array


def find(seen: jax.Array, time: jax.Array, season: jax.Array | None) -> Modes:
    """The modes of the samples that are `seen`. `time` is of order one, and rises or falls."""
    shapes = anomalies(cosines(seen, COUNT, time.dtype), seen, season)
    exists = jnp.arange(1, COUNT + 1) < seen.sum()
    if season is not None:
        energy, directions = jnp.linalg.eigh(product(shapes.T, shapes))
        exists = energy > _ANNULLED
        gain = jnp.where(exists, jax.lax.rsqrt(jnp.maximum(energy, _ANNULLED)), 0)
        shapes = product(shapes, directions * gain[None])

    # Each step of a walk moves all later samples, so it loads on a shape by the shape's sum.
    loads = jnp.cumsum(shapes, 0)[:-1] * jnp.sqrt(jnp.abs(jnp.diff(time)))[:, None]
    covariance = product(loads.T, loads)
    covariance = covariance / jnp.trace(covariance) - jnp.diag(jnp.where(exists, 0, 1))
    variance, rotation = jnp.linalg.eigh(covariance)
    variance = jnp.maximum(variance[::-1], _FINEST * variance[-1])
    shapes = product(shapes, rotation[:, ::-1])

    line = product(anomalies(time[:, None], seen, season)[:, 0], shapes)
    return Modes(
        # An eigenvector's sign is arbitrary, and would otherwise show in the simulations.
        shapes=jnp.where(line[None] < 0, -shapes, shapes),
        # The third mode sets the scale, since one long gap can inflate the first without bound.
        wavenumber=3 * jnp.sqrt(variance[2] / variance),
        line=jnp.abs(line),
        exists=jnp.arange(COUNT) < exists.sum(),
    )


def cosines(seen: jax.Array, count: int, dtype: jnp.dtype) -> jax.Array:
    """The slowest orthonormal cosines, with the gaps closed up: (samples, count)."""
    total = jnp.maximum(seen.sum(), 1).astype(dtype)
    place = (jnp.cumsum(seen).astype(dtype) - 0.5) / total
    order = jnp.arange(1, count + 1, dtype=dtype)[None]
    waves = jnp.sqrt(2 / total) * jnp.cos(jnp.pi * place[:, None] * order)
    return jnp.where(seen[:, None] & (order < total), waves, 0)


def anomalies(columns: jax.Array, seen: jax.Array, season: jax.Array | None) -> jax.Array:
    """Each column less its mean, or less the mean of each season. Gaps become zero."""
    columns = jnp.where(seen[:, None], columns, 0)
    weight = seen.astype(columns.dtype)[:, None]
    if season is None:
        mean = columns.sum(0, keepdims=True) / jnp.maximum(weight.sum(), 1)
    else:
        sums = jax.ops.segment_sum(columns, season, len(season))
        counts = jax.ops.segment_sum(weight, season, len(season))
        mean = (sums / jnp.maximum(counts, 1))[season]
    return (columns - mean) * weight


def product(a: jax.Array, b: jax.Array) -> jax.Array:
    """A matrix product in full precision, which accelerators do not give by default."""
    return jnp.matmul(a, b, precision="highest")
