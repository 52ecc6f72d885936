"""Giving data a Gaussian distribution by rank: the first step of AAFT."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.checks.inputs import float_dtype
from jsurr._core.checks.layout import from_rows, to_rows
from jsurr._core.numerics import noise, ranks, spectra
from jsurr._core.numerics.lengths import Dft, Length, length_of, padding_last


def gaussianized(
    key: jax.Array, x: jax.Array, layer: int | None = None, length: Length | None = None
) -> jax.Array:
    """Standard normal noise in the rank order of each row of a process, ties broken at random."""
    rows = padding_last(to_rows(lax.stop_gradient(x), layer), length)
    dtype = float_dtype(x.dtype)

    def one(row: jax.Array) -> jax.Array:
        # Breaking ties alike in different rows would correlate them, yet equal channels must stay
        # equal. So the randomness of a row follows from its order.
        own = key if len(rows) == 1 else noise.fold_in(key, _digest(ranks.argsort(row)))
        noise_key, tie_key = noise.split(own)
        normal = _sorted_normal(noise_key, len(row), dtype, length)
        return ranks.place(normal, ranks.random_argsort(tie_key, row, length))

    normal = loops.vectorize(one, rows)
    if layer is not None:
        # A constant layer has no order to imitate, and noise there would only whiten the rest.
        normal = jnp.where((rows == rows[:, :1]).all(1, keepdims=True), 0, normal)
    return from_rows(normal, x.shape, layer)


def phase_randomized_gaussian(
    key: jax.Array, x: jax.Array, layer: int | None, dft: Dft | None = None
) -> jax.Array:
    """The series whose rank order an AAFT surrogate takes."""
    noise_key, phase_key = noise.split(key)
    normal = gaussianized(noise_key, x, layer, length_of(dft))
    return spectra.randomize_phases(phase_key, normal, dft)


def _sorted_normal(
    key: jax.Array, n: int, dtype: np.dtype, length: Length | None = None
) -> jax.Array:
    """`n` standard normal draws in ascending order, without a sort; or `length`, and padding.

    The partial sums of n + 1 exponential draws, over their total, are n sorted uniform draws.
    """
    draws = -jnp.log(1 - noise.uniform(key, (n // ranks.RUN + 1) * ranks.RUN, dtype))
    sums = ranks.running_sum(draws)[: n + 1]
    total = sums[n if length is None else length]
    edge = 1 - jnp.finfo(dtype).eps
    return math.sqrt(2) * lax.erf_inv(jnp.clip(2 * sums[:-1] / total - 1, -edge, edge))


def _digest(order: jax.Array) -> jax.Array:
    mixed = order.astype(jnp.uint32) * np.uint32(0x9E3779B1) + ranks.positions(order).view("uint32")
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        mixed = (mixed ^ (mixed >> 15)) * np.uint32(multiplier)
    return mixed.sum(dtype=jnp.uint32)
