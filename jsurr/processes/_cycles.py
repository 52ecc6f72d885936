"""Oscillations with no memory from one cycle to the next."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real, spoil
from jsurr.processes._shared import floats, length


def random_cycles(
    key: jax.Array, n: int, *, min_period: Real = 25.0, max_period: Real = 40.0, noise: Real = 0.05
) -> jax.Array:
    """Whole sine cycles of amplitude 1 end to end, each with its own random frequency.

    Frequencies are independent and uniform between 1 / `max_period` and 1 / `min_period`, with the
    periods in samples. Gaussian noise of standard deviation `noise` is added to every sample. The
    series starts at a random point, and is stationary. It fits the null of `cycle_shuffle`.

    >>> x = random_cycles(jax.random.key(0), 200, min_period=20, max_period=20, noise=0)
    >>> bool(jnp.allclose(x[20:], x[:-20], atol=1e-4))
    True

    After `random_cycles` in TimeseriesSurrogates.jl.
    """
    shortest = options.real("min_period", min_period, 2)
    longest = options.real("max_period", max_period, 2 if options.is_traced(shortest) else shortest)
    noise = options.real("noise", noise, 0)
    return _random_cycles(options.key(key), shortest, longest, noise, length(n))


@functools.partial(bounded.jit, static_argnums=4)
def _random_cycles(key: jax.Array, shortest: Real, longest: Real, noise: Real, n: int) -> jax.Array:
    low, high, noise = floats(1 / longest, 1 / shortest, noise)
    cycle_key, noise_key = jax.random.split(key)
    draws = jax.random.uniform(cycle_key, (n + 2,))

    def advance(
        state: tuple[jax.Array, jax.Array], candidate: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        phase, frequency = state
        moved = phase + frequency
        ended = moved >= 1
        moved = jnp.where(ended, (moved - 1) * candidate / frequency, moved)
        return (moved, jnp.where(ended, candidate, frequency)), phase

    # A random moment is more likely to fall in a long cycle, so its frequency is log-uniform.
    start = draws[0], low * (high / low) ** draws[1]
    _, phases = lax.scan(advance, start, low + (high - low) * draws[2:])
    x = jnp.sin(2 * np.pi * phases) + noise * jax.random.normal(noise_key, (n,))
    return spoil(x, low <= high)
