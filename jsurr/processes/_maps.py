"""Chaotic maps, and the stochastic processes that are their mirror images in time."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real
from jsurr.processes._shared import LOOKAHEAD, coordinate_index, floats, length, observed, stable

_TRANSIENT = 1000


def tent(key: jax.Array, n: int) -> jax.Array:
    """An orbit of the tent map x[t + 1] = 2 min(x[t], 1 − x[t]) from a uniform start.

    Iterated in floating point, the map reaches 0 within a few dozen steps. This is `reversed_tent`
    read backwards, which is a true orbit to within rounding at any length.

    >>> x = tent(jax.random.key(0), 1000)
    >>> bool(jnp.allclose(x[1:], 2 * jnp.minimum(x, 1 - x)[:-1], atol=1e-6))
    True

    Maiwald, Mammen, Nandi and Timmer (2008), model A₃.
    """
    return _tent(options.key(key), length(n), True)


def reversed_tent(key: jax.Array, n: int) -> jax.Array:
    """x[t] = x[t − 1] / 2 or 1 − x[t − 1] / 2 with equal chance, from a uniform start.

    It is the `tent` of the same key, read backwards.

    >>> key = jax.random.key(0)
    >>> bool((reversed_tent(key, 50) == tent(key, 50)[::-1]).all())
    True

    Maiwald, Mammen, Nandi and Timmer (2008), model A₄.
    """
    return _tent(options.key(key), length(n), False)


@functools.partial(bounded.jit, static_argnums=(1, 2))
def _tent(key: jax.Array, n: int, deterministic: bool) -> jax.Array:
    draws = jax.random.uniform(key, (n + 1,))

    def back(x: jax.Array, left: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.where(left, x / 2, 1 - x / 2), x

    _, x = lax.scan(back, draws[0], draws[1:] < 0.5)
    return x[::-1] if deterministic else x


def logistic(key: jax.Array, n: int, *, r: Real = 4.0) -> jax.Array:
    """An orbit of the logistic map x[t + 1] = r x[t] (1 − x[t]), for r above 0 and up to 4.

    Iterated in floating point, the map falls into short cycles. At r = 4 this is therefore
    `reversed_logistic` read backwards, a true orbit from the invariant density. At other r the map
    is iterated with its last bits randomised, and the first 1000 samples are discarded.

    >>> x = logistic(jax.random.key(0), 1000)
    >>> bool(jnp.allclose(x[1:], 4 * x[:-1] * (1 - x[:-1]), atol=1e-5))
    True

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.2 and model A₁.
    """
    return _logistic(options.key(key), options.real("r", r, 0, 4, ends="(]"), length(n))


def reversed_logistic(key: jax.Array, n: int) -> jax.Array:
    """x[t] = (1 ± √(1 − x[t − 1])) / 2 with a random sign, from a Beta(½, ½) start.

    It is the `logistic` of the same key at r = 4, read backwards.

    >>> key = jax.random.key(0)
    >>> bool(jnp.allclose(reversed_logistic(key, 50), logistic(key, 50)[::-1]))
    True

    Maiwald, Mammen, Nandi and Timmer (2008), model A₂.
    """
    return _reversed_logistic(options.key(key), length(n))


@functools.partial(bounded.jit, static_argnums=1)
def _reversed_logistic(key: jax.Array, n: int) -> jax.Array:
    # This change of variable turns the tent map into the logistic map, with no cancellation near 0.
    return jnp.sin(np.pi / 2 * _tent(key, n, False)) ** 2


@functools.partial(bounded.jit, static_argnums=2)
def _logistic(key: jax.Array, r: Real, n: int) -> jax.Array:
    (r,) = floats(r)

    def step(x: jax.Array, dither: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (r * x * (1 - x) * dither,) * 2

    def iterated() -> jax.Array:
        draws = jax.random.uniform(key, (_TRANSIENT + n + 1,))
        return lax.scan(step, r * (0.05 + 0.15 * draws[0]), _dither(draws[1:]))[1][_TRANSIENT:]

    return lax.cond(r == 4, lambda: _reversed_logistic(key, n)[::-1], iterated)


def henon(
    key: jax.Array,
    n: int,
    *,
    a: Real = 1.4,
    b: Real = 0.3,
    coordinate: Literal["x", "y", "all"] = "x",
) -> jax.Array:
    """An orbit of the Hénon map x[t + 1] = 1 − a x[t]² + y[t], y[t + 1] = b x[t].

    It starts at random near the origin, and the first 1000 samples are discarded. The last bits of
    x are randomised at every step, so that rounding cannot close the orbit into a cycle.
    `coordinate="all"` gives shape (n, 2). An orbit that escapes is an error, or NaN under tracing.

    >>> x = henon(jax.random.key(0), 1000)
    >>> bool(jnp.allclose(x[2:], 1 - 1.4 * x[1:-1] ** 2 + 0.3 * x[:-2], atol=1e-5))
    True
    """
    a, b = options.real("a", a), options.real("b", b)
    x = _henon(options.key(key), a, b, length(n), coordinate_index(coordinate, "xy"))
    return stable(x, "Choose a and b for which the map has an attractor, such as 1.4 and 0.3.")


@functools.partial(bounded.jit, static_argnums=(3, 4))
def _henon(key: jax.Array, a: Real, b: Real, n: int, index: int | None) -> jax.Array:
    a, b = floats(a, b)
    draws = jax.random.uniform(key, (2 + _TRANSIENT + n + LOOKAHEAD,))

    def step(state: jax.Array, dither: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, y = state
        return (jnp.stack([(1 - a * x**2 + y) * dither, b * x]),) * 2

    _, states = lax.scan(step, 0.2 * draws[:2] - 0.1, _dither(draws[2:]))
    return observed(states[_TRANSIENT:], n, index)


def _dither(uniform: jax.Array) -> jax.Array:
    """Factors a few roundings below 1: never above, which could push an orbit out of [0, 1]."""
    return 1 - 2 * float(jnp.finfo(uniform.dtype).eps) * uniform
