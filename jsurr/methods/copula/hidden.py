"""Drawing the latent values of gaps and ties, given the model and all other samples.

They follow a Gaussian distribution that is cut to a box. Langevin dynamics with reflecting walls
samples it at the cost of two short filters per step, and its momentum crosses a long gap in the
square root of the steps that Gibbs sampling would need. The splitting is BAOAB, which away from
the walls has no bias for a Gaussian at any stable step size.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.numerics import noise
from jsurr._core.numerics.lengths import Length
from jsurr.methods.copula import linear

# Beyond this many channels, a matrix for each frequency costs too much, and each is drawn alone.
MOST_COUPLED = 32
# Where an open cell ends, in standard deviations.
FAR = 16.0
_STEPS = 24
_PERSISTENCE = math.exp(-1 / 12)
# The angle by which the stiffest oscillation turns in a step. A bounce adds heat in proportion to
# its square, which would leave tied records too rough, so cells get ever shorter steps.
_ANGLE, _LAST_ANGLE = 0.8, 0.15


def advance(
    key: jax.Array,
    g: jax.Array,
    velocity: jax.Array,
    rows: jax.Array,
    lower: jax.Array,
    upper: jax.Array,
    progress: jax.Array | float = 1.0,
    length: Length | None = None,
) -> tuple[jax.Array, jax.Array]:
    """Move the latent process `g`, shaped (channels, time), within `lower` and `upper`.

    `progress` runs from 0 to 1 over a sequence of calls. Padding must have a box of no width.
    """

    def whiten(y: jax.Array) -> jax.Array:
        return jax.vmap(lambda rows, y: linear.whiten(rows, y, length))(rows, y)

    first = whiten(g)
    width = upper - lower
    free = width > 0
    period = 2 * jnp.where(free, width, 1)
    couple, stiffness = _coupling(first, rows.shape[1], length)
    angles = np.outer(np.arange(rows.shape[1]), np.linspace(0, np.pi, 4 * rows.shape[1]))
    gains = sum(linear.dot(rows[:, -1], f(angles).astype(g.dtype)) ** 2 for f in (np.cos, np.sin))
    angle = _ANGLE * (_LAST_ANGLE / _ANGLE) ** jnp.asarray(progress, g.dtype)
    step = jnp.where(width < 2 * FAR, angle, _ANGLE) / jnp.sqrt(
        stiffness * jnp.max(gains, 1, keepdims=True)
    )

    def move(state: Any, kick: jax.Array) -> tuple[Any, None]:
        y, v, innovations = state
        v -= step * jax.vmap(linear.whiten_transposed)(rows, couple(innovations))
        after = _PERSISTENCE * v + kick
        y += step * (v + after) / 2
        folded = y - lower - period * jnp.floor((y - lower) / period)
        back = folded > width
        y = jnp.where(free, lower + jnp.where(back, period - folded, folded), g)
        v = jnp.where(free, jnp.where(back, -after, after), 0)
        return (y, v, whiten(y)), None

    # A velocity is the sum of many kicks, so they need not be Gaussian.
    kicks = noise.uniform(key, _STEPS * g.size, g.dtype).reshape(_STEPS, *g.shape) - 0.5
    kicks *= math.sqrt(12 * (1 - _PERSISTENCE**2))
    start = (g, velocity, first)
    return loops.scan(move, start, kicks)[0][:2]


def _coupling(
    e: jax.Array, lags: int, length: Length | None
) -> tuple[Callable[[jax.Array], jax.Array], jax.Array]:
    """Multiplication by the inverse covariance of the innovations `e`, and a bound on its gain.

    The covariance between channels is the sample's, tapered to zero at three times `lags`.
    """
    channels, n = e.shape
    if not 1 < channels <= MOST_COUPLED:
        return lambda e: e, jnp.ones((), e.dtype)
    spectrum = jnp.fft.rfft(e)
    covariance = jnp.fft.irfft(spectrum[:, None] * spectrum[None].conj(), n)
    covariance /= linear.count(e[0], length)
    # Parzen's window keeps the matrices positive, and is flat enough to spare a delayed coupling.
    u = np.minimum(np.minimum(np.arange(n), n - np.arange(n)) / min(3 * lags, n / 2), 1)
    taper = np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3).astype(e.dtype)
    density = jnp.fft.rfft(covariance * taper[None, None]).transpose(2, 0, 1)
    # Shrinking towards independence keeps the draws from fitting the noise of this estimate.
    shrink = min(0.01 + channels * lags / (2 * n), 1)
    identity = jnp.eye(channels, dtype=density.dtype)[None]
    inverse = jnp.linalg.inv((1 - shrink) * density + shrink * identity).transpose(1, 2, 0)

    def couple(e: jax.Array) -> jax.Array:
        coupled = jnp.fft.irfft((inverse * jnp.fft.rfft(e)[None]).sum(1), n)
        return linear.cut(coupled.T, length).T

    return couple, jnp.minimum(jnp.abs(inverse).sum(1).max(), 1 / shrink)
