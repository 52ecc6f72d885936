"""Many small sums over a series, arranged so that they compile to a few kernels."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np


def stacked(rows: Sequence[jax.Array]) -> jax.Array:
    """`jnp.stack(rows)` in one kernel. For a true stack XLA compiles one for each row."""
    which = np.arange(len(rows))[:, None]
    table = rows[0][None]
    for k, row in enumerate(rows[1:], 1):
        table = jnp.where(which == k, row[None], table)
    return table


def weighted_past(y: jax.Array, weights: np.ndarray) -> jax.Array:
    """Σ `weights`[k − 1] y[t − k] at each t, with zeros before the start."""
    earlier = jnp.pad(y, (len(weights), 0))
    parts = [float(w) * earlier[i : i + len(y)] for i, w in enumerate(weights[::-1])]
    return sum(parts[1:], parts[0])
