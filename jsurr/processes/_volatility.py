"""Uncorrelated noise whose variance follows its own past."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real, spoil
from jsurr.processes._shared import floats, length, positive

_TRANSIENT = 1000


def garch(
    key: jax.Array, n: int, *, alpha: Real = 0.12, beta: Real = 0.85, scale: Real = 1.0
) -> jax.Array:
    """GARCH(1, 1): x[t] = σ[t] ε[t], where σ[t]² = ω + `alpha` x[t − 1]² + `beta` σ[t − 1]².

    ε is standard normal, and ω = `scale`² (1 − `alpha` − `beta`) gives x the standard deviation
    `scale`. The samples are uncorrelated, but large ones cluster. `alpha` + `beta` must be below 1,
    and `beta=0` gives ARCH(1). The first 1000 samples are discarded.

    >>> garch(jax.random.key(0), 100).shape
    (100,)
    """
    alpha = options.real("alpha", alpha, 0)
    beta = options.real("beta", beta, 0)
    if not options.is_traced((alpha, beta)) and alpha + beta >= 1:
        raise ValueError(
            f"alpha={alpha} and beta={beta} give an infinite variance. Keep their sum below 1."
        )
    return _garch(options.key(key), alpha, beta, positive("scale", scale), length(n))


@functools.partial(bounded.jit, static_argnums=4)
def _garch(key: jax.Array, alpha: Real, beta: Real, scale: Real, n: int) -> jax.Array:
    alpha, beta, scale = floats(alpha, beta, scale)
    noise = jax.random.normal(key, (_TRANSIENT + n,))
    floor = 1 - alpha - beta

    def advance(variance: jax.Array, growth: jax.Array) -> tuple[jax.Array, jax.Array]:
        return floor + growth * variance, variance

    growth = alpha * jnp.square(noise) + beta
    _, variance = lax.scan(advance, floor + growth[0], growth[1:])
    x = jnp.sqrt(variance) * noise[1:]
    return spoil(scale * x[-n:], floor > 0)
