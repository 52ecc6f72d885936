"""The numbers of `jax.random`, computed faster on a CPU.

There JAX runs the rounds of its Threefry hash as a loop over whole arrays. Written out, they fuse
into one kernel that is faster to compile and to run. The results are the same as
JAX's, and any other kind of key is left to JAX.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded, loops

_WORTH_A_KERNEL = 64
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def bits(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """`jax.random.bits(key, shape, uint32)`."""
    if not _is_threefry(key) or math.prod(shape) >= 2**32:
        return jax.random.bits(key, shape, jnp.uint32)
    words, counts = jax.random.key_data(key), jnp.arange(math.prod(shape), dtype=jnp.uint32)

    def hashed() -> jax.Array:
        return lax.bitwise_xor(*_threefry(words, counts))

    # Fused into what uses it, the hash would be repeated and not vectorised.
    return (hashed() if counts.size < _WORTH_A_KERNEL else loops.apart(hashed, words)).reshape(
        shape
    )


def uniform(key: jax.Array, n: int, dtype: Any) -> jax.Array:
    """`jax.random.uniform(key, (n,), dtype)`."""
    if dtype != np.float32:
        return jax.random.uniform(key, (n,), dtype)
    return (bits(key, (n,)) >> 9).astype(dtype) * 2.0**-23


def fold_in(key: jax.Array, data: Any) -> jax.Array:
    """`jax.random.fold_in(key, data)`."""
    if not _is_threefry(key):
        return jax.random.fold_in(key, data)
    words = _threefry(jax.random.key_data(key), jnp.asarray(data).astype(jnp.uint32))
    return jax.random.wrap_key_data(jnp.stack(words, -1), impl="threefry2x32")


def split(key: jax.Array, n: int = 2) -> jax.Array:
    """`jax.random.split(key, n)`."""
    return fold_in(key, jnp.arange(n)) if _is_threefry(key) else jax.random.split(key, n)


def _is_threefry(key: jax.Array) -> bool:
    return jax.random.key_impl(key) == "threefry2x32" and jax.threefry_partitionable.value


@bounded.jit
def _threefry(key: jax.Array, counts: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011) of the blocks (0, count)."""
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = jnp.broadcast_to(words[0], counts.shape), counts + words[1]
    for group in range(5):
        for turn in _ROTATIONS[group % 2]:
            a = lax.add(a, b)
            b = lax.bitwise_xor(a, lax.bitwise_or(b << turn, b >> (32 - turn)))
        a, b = a + words[(group + 1) % 3], b + words[(group + 2) % 3] + np.uint32(group + 1)
    return a, b
