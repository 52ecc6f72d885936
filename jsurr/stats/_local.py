"""The Hurst exponent, and statistics of consecutive blocks that follow a series through time."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import spoil
from jsurr._core.checks.record import as_series
from jsurr._core.numerics import wavelets
from jsurr._core.numerics.units import standardized
from jsurr.stats._shared import finite, increments, levels, order_one


def hurst_exponent(x: ArrayLike, *, order: int = 2, max_lag: int = 2) -> jax.Array:
    """Half the least-squares slope of log ⟨d²⟩ against log lag, over the lags 1 to `max_lag`.

    With `order=2`, d is the second difference x[t + 2 lag] − 2 x[t + lag] + x[t], which no linear
    trend affects; the defaults give the second-derivative estimate of Keylock's figure 3. With
    `order=1`, d is x[t + lag] − x[t], as in his figure 4. `x` is the path, such as a fractional
    Brownian motion, and not its increments. The estimate is not clipped to [0, 1]. Dimensionless
    and differentiable; NaN if at some lag every d is 0.

    >>> round(float(hurst_exponent(np.arange(20), order=1)), 4)
    1.0

    Keylock (2006), Phys. Rev. E 73, 036707.
    """
    order, max_lag = _checked_lags(order, max_lag)
    return _hurst_exponent(as_series(x, order * max_lag + 1), order, max_lag)


def local_hurst_exponent(
    x: ArrayLike, *, n_blocks: int = 16, order: int = 2, max_lag: int = 2
) -> jax.Array:
    """`hurst_exponent` of each of `n_blocks` consecutive blocks of N // `n_blocks` samples.

    The last N % `n_blocks` samples are left out.

    >>> x = np.arange(20)
    >>> np.round(local_hurst_exponent(x, n_blocks=2, order=1).tolist(), 4)
    array([1., 1.])

    Keylock (2006), Phys. Rev. E 73, 036707, figures 3 and 4.
    """
    order, max_lag = _checked_lags(order, max_lag)
    return _local_hurst_exponent(*_checked_blocks(x, n_blocks, order * max_lag + 1), order, max_lag)


def local_mean(x: ArrayLike, *, n_blocks: int = 16) -> jax.Array:
    """The mean of each of `n_blocks` consecutive blocks of N // `n_blocks` samples.

    The last N % `n_blocks` samples are left out.

    >>> local_mean([1, 3, 10, 20], n_blocks=2).tolist()
    [2.0, 15.0]

    Keylock (2006), Phys. Rev. E 73, 036707, figure 3.
    """
    return _local_mean(*_checked_blocks(x, n_blocks, 1))


def local_variance(x: ArrayLike, *, n_blocks: int = 16) -> jax.Array:
    """The population variance of each of `n_blocks` consecutive blocks of N // `n_blocks` samples.

    The last N % `n_blocks` samples are left out.

    >>> local_variance([1, 3, 10, 20], n_blocks=2).tolist()
    [1.0, 25.0]

    After Keylock (2006), Phys. Rev. E 73, 036707, figure 3, which shows `wavelet_variance`.
    """
    return _local_variance(*_checked_blocks(x, n_blocks, 2))


def wavelet_variance(
    x: ArrayLike, *, wavelet: str = "db16", levels: int | None = None, n_blocks: int | None = None
) -> jax.Array:
    """The variance of `x` at each scale: the mean square of its undecimated wavelet coefficients.

    Level j, counted from 1, holds the periods of 2^j to 2^(j + 1) samples. By default there are
    ⌊log₂ N⌋ `levels`; if N is a power of two, they add up to the variance of `x`. `wavelet` is
    PyWavelets' name for an orthogonal one. The transform takes `x` to be circular, so a jump
    between its ends adds to every level. Differentiable, and in the units of x².

    With `n_blocks` the result is shaped (levels, n_blocks), and holds the variance in consecutive
    blocks of N // `n_blocks` samples. The filters are given zero phase, so that each block's share
    lies in that block.

    >>> np.round(wavelet_variance([1, -1] * 4, wavelet="haar").tolist(), 4)
    array([1., 0., 0.])

    Keylock (2006), Phys. Rev. E 73, 036707, figure 3.
    """
    x, blocks = _checked_blocks(x, 1 if n_blocks is None else n_blocks, 2)
    most = len(x).bit_length() - 1
    levels = options.size("levels", most if levels is None else levels, 1, most)
    variances = _wavelet_variance(x, wavelets.check(wavelet), levels, blocks)
    return variances[:, 0] if n_blocks is None else variances


def _checked_lags(order: int, max_lag: int) -> tuple[int, int]:
    return options.size("order", order, 1, 2), options.size("max_lag", max_lag, 2)


def _checked_blocks(x: ArrayLike, n_blocks: int, min_length: int) -> tuple[Any, int]:
    n_blocks = options.size("n_blocks", n_blocks)
    return as_series(x, n_blocks * min_length), n_blocks


def _blocks(x: jax.Array, n_blocks: int) -> jax.Array:
    return x[: len(x) - len(x) % n_blocks].reshape(n_blocks, -1)


@functools.partial(bounded.jit, static_argnums=(1, 2))
def _hurst_exponent(x: jax.Array, order: int, max_lag: int) -> jax.Array:
    y = levels(x)
    _, step = order_one(jnp.diff(y))

    @jax.checkpoint
    def log_power(lag: jax.Array) -> jax.Array:
        d = increments(y, lag) if order == 1 else increments(increments(y, lag), lag)
        n_terms = len(y) - order * lag
        d = jnp.where(jnp.arange(len(y)) < n_terms, d / step, 0)
        return jnp.log(jnp.sum(d**2) / n_terms.astype(y.dtype))

    lags = np.arange(1, max_lag + 1, dtype=np.int32)
    powers, centred = lax.map(log_power, lags), np.log(lags) - np.log(lags).mean()
    weights = (centred / (2 * centred @ centred)).astype(y.dtype)
    return spoil(jnp.sum(weights * powers), finite(x) & finite(powers))


@functools.partial(bounded.jit, static_argnums=(1, 2, 3))
def _local_hurst_exponent(x: jax.Array, n_blocks: int, order: int, max_lag: int) -> jax.Array:
    estimates = jax.vmap(lambda block: _hurst_exponent(block, order, max_lag))(_blocks(x, n_blocks))
    return spoil(estimates, finite(x))


@functools.partial(bounded.jit, static_argnums=1)
def _local_mean(x: jax.Array, n_blocks: int) -> jax.Array:
    return spoil(standardized(_blocks(x, n_blocks))[1].mean[:, 0], finite(x))


@functools.partial(bounded.jit, static_argnums=1)
def _local_variance(x: jax.Array, n_blocks: int) -> jax.Array:
    z, units = standardized(_blocks(x, n_blocks))
    return spoil(jnp.square(z * units.scale).mean(1), finite(x))


@functools.partial(bounded.jit, static_argnums=(1, 2, 3))
def _wavelet_variance(x: jax.Array, wavelet: str, depth: int, n_blocks: int) -> jax.Array:
    z, units = standardized(x)
    spectrum = jnp.fft.rfft(z)
    gains = jnp.abs(wavelets.bank(wavelet, len(z), depth, z.dtype)[:-1]).astype(spectrum.dtype)
    details = jnp.fft.irfft(gains * spectrum[None], len(z)) * units.scale[0]
    return spoil(jax.vmap(lambda d: jnp.square(_blocks(d, n_blocks)).mean(1))(details), finite(x))
