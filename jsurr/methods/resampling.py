"""The block bootstrap: stretches of the data, drawn with replacement."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Real
from jsurr._core.numerics import noise, ranks, spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare


@declare("no dependence beyond the length of a block", checks=("resampled",), calibrated_level=0.14)
def bootstrap(
    key: jax.Array,
    x: ArrayLike,
    *,
    kind: Literal["stationary", "circular"] = "stationary",
    block_length: Real | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """Blocks of `x` that start at random places and wrap around its end, joined end to end.

    Unlike `block_shuffle` it draws with replacement, so the mean and every other statistic vary as
    they would between records. That makes it the method for standard errors and confidence
    intervals. It is no test of nonlinearity, which survives within the blocks.

    Null hypothesis: a stationary process with no dependence beyond the length of a block.
    Keeps exactly: nothing, but every sample is one of `x`.
    Keeps roughly: the distribution, and all structure at lags well below the length of a block.
    Gradient: rearrangement, in which samples may repeat.
    Cost: linear, and two FFTs to choose the length.
    Paper: Politis and Romano, J. Am. Stat. Assoc. 89, 1303 (1994). The default length is that of
    Politis and White, Econometric Reviews 23, 53 (2004), as corrected with Patton in 2009.

    Args:
        key: A JAX PRNG key.
        x: The data.
        kind: "stationary" blocks have geometrically distributed lengths, so that no place in the
            result is special. "circular" blocks all have one length, rounded to a whole number.
        block_length: The mean length, in samples; 1 draws single samples. The default is estimated
            from the autocorrelation to suit the variance of the mean. It is near 1 for data that
            is uncorrelated, even if its variance comes in spells, so give a length for such data.
        axis: The time axis. Needed if `x` has several.
        joint: Draw the same blocks from all channels, by default with the longest of their lengths.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> means = jsurr.ensemble(jax.random.key(0), x, jsurr.bootstrap, 999).mean(axis=1)
    >>> bool(means.std() > 1.5 * x.std() / len(x) ** 0.5)  # Neighbouring years are alike.
    True
    """
    data = prepare(x, axis, joint=joint, min_length=2)
    if block_length is not None:
        block_length = options.real("block_length", block_length, 1, data.length)
    options.choice("kind", kind, ("stationary", "circular"))
    return data.draw(_bootstrap, key, fit=_length, kind=kind, block_length=block_length)


def optimal_length(x: jax.Array, kind: str) -> jax.Array:
    """Politis and White's block length for one series, with their limit on it."""
    z, _ = standardized(lax.stop_gradient(x))
    n = len(z)
    run = max(5, int(math.log10(n)))
    last = math.ceil(n**0.5) + run
    correlation = spectra.lagged_sums(jnp.pad(z, (0, max(0, last + 1 - n))), last) / n
    # The window reaches twice as far as the first lag that starts a run of negligible ones.
    small = jnp.abs(correlation) < 2 * math.sqrt(math.log10(n) / n)
    quiet = jnp.stack([small[k : last - run + 1 + k] for k in range(run)]).all(0)
    first = jnp.where(quiet, ranks.positions(quiet), last).min()
    reach = jnp.clip(2 * first, 2, last).astype(z.dtype)
    lags = jnp.arange(1, last + 1, dtype=z.dtype)
    tapered = 2 * jnp.clip(2 * (1 - lags / reach), 0, 1) * correlation[1:]
    slope, density = (lags * tapered).sum(), 1 + tapered.sum()
    ratio = jnp.square(slope) / jnp.maximum(jnp.square(density), 1e-12)
    length = jnp.cbrt((1 if kind == "stationary" else 1.5) * n * ratio)
    return jnp.minimum(length, math.ceil(min(3 * n**0.5, n / 3)))


def _length(x: jax.Array, *, kind: str, block_length: jax.Array | None) -> jax.Array:
    if block_length is None:
        block_length = jax.vmap(lambda row: optimal_length(row, kind))(x).max()
    return jnp.maximum(lax.stop_gradient(block_length), 1)


def _bootstrap(
    key: jax.Array, x: jax.Array, *, fitted: jax.Array, kind: str, **_: Any
) -> jax.Array:
    n, t = x.shape[1], ranks.positions(x[0])
    start_key, jump_key = noise.split(key)
    if kind == "stationary":
        jumps = noise.uniform(jump_key, n, fitted.dtype) * fitted < 1
    else:
        jumps = t % jnp.round(fitted).astype(jnp.int32) == 0
    began = lax.cummax(jnp.where(jumps, t, 0))
    starts = jax.random.randint(start_key, (n,), 0, n, jnp.int32)
    return x[:, (ranks.take(starts, began) + t - began) % n]
