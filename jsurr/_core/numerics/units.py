"""Centring and scaling, so that no result depends on the units of the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.checks.inputs import float_dtype
from jsurr._core.numerics.lengths import Length, present


class Units(NamedTuple):
    """Mean and population standard deviation, with the reduced axes kept at length 1."""

    mean: jax.Array
    scale: jax.Array

    def restore(self, z: jax.Array) -> jax.Array:
        return z * self.scale + self.mean


def standardized(
    x: jax.Array, axis: int | tuple[int, ...] | None = -1, length: Length | None = None
) -> tuple[jax.Array, Units]:
    """`x` as floats of mean 0 and variance 1 along `axis`, and the units that were removed.

    A constant series becomes zeros with a finite scale. Nothing is squared before it is of order
    one, and the gradient is exact. Given a `length`, the rest of the last axis is padding, which
    becomes zeros.
    """
    exists = None
    if length is not None:
        exists = jnp.broadcast_to(present(x.shape[-1], length), x.shape)
        x = jnp.where(exists, x, x[..., :1])
    dtype = float_dtype(x.dtype)
    frozen = lax.stop_gradient(x)
    low, high = frozen.min(axis, keepdims=True), frozen.max(axis, keepdims=True)
    if jnp.issubdtype(x.dtype, jnp.floating):
        offset = jnp.where(low == high, low, low / 2 + high / 2).astype(dtype)
        shifted, span = x.astype(dtype) - offset, (high / 2 - low / 2).astype(dtype)
    else:
        offset = low.astype(dtype)
        shifted, span = integer_difference(x, low), integer_difference(high, low)
    limits = jnp.finfo(dtype)
    span = jnp.where(span > 0, jnp.clip(span, limits.tiny, limits.max / 8), 1)
    unit = shifted / span
    mean = unit.mean(axis, keepdims=True, where=exists)
    variance = jnp.square(unit - mean).mean(axis, keepdims=True, where=exists)
    deviation = jnp.sqrt(jnp.where(variance == 0, 1, variance))
    z = (unit - mean) / deviation
    if exists is not None:
        z = jnp.where(exists, z, 0)
    return z, Units(offset + mean * span, deviation * span)


def integer_difference(high: jax.Array, low: jax.Array) -> jax.Array:
    """`high − low` as floats, for integers or booleans with `high ≥ low`.

    Subtracting first keeps counts apart that the float type could not tell apart, and the unsigned
    type of the same width holds every difference.
    """
    unsigned = f"uint{8 * high.dtype.itemsize}"
    return (high.astype(unsigned) - low.astype(unsigned)).astype(float_dtype(high.dtype))
