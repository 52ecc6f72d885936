"""Differential equations, with or without dynamical noise."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real
from jsurr.processes._shared import (
    LOOKAHEAD,
    affordable,
    coordinate_index,
    floats,
    observed,
    positive,
    stable,
)


class _Flow(NamedTuple):
    """A vector field, a start for each angle, and the coordinate that the noise drives."""

    names: str
    velocity: Callable[..., tuple[jax.Array, ...]]
    start: Callable[..., tuple[Any, ...]]
    driven: int


_LORENZ = _Flow(
    "xyz",
    lambda x, y, z, sigma, r, b: (sigma * (y - x), x * (r - z) - y, x * y - b * z),
    lambda cos, sin, sigma, r, b: (5 * cos, 5 * sin, r - 1),
    driven=0,
)
_ROSSLER = _Flow(
    "xyz",
    lambda x, y, z, a, b, c: (-y - z, x + a * y, b + (x - c) * z),
    lambda cos, sin, a, b, c: (c / 2 * cos, c / 2 * sin, 0),
    driven=0,
)
_VAN_DER_POL = _Flow(
    "xv",
    lambda x, v, mu: (v, mu * (1 - x**2) * v - x),
    lambda cos, sin, mu: (2 * cos, 2 * sin),
    driven=1,
)


def lorenz(
    key: jax.Array,
    n: int,
    *,
    sigma: Real = 10.0,
    r: Real = 40.0,
    b: Real = 8 / 3,
    noise: Real = 0.0,
    dt: Real = 0.02,
    substeps: int = 4,
    transient: int = 2000,
    coordinate: Literal["x", "y", "z", "all"] = "x",
) -> jax.Array:
    """The Lorenz system ẋ = σ(y − x) + `noise` ξ, ẏ = x(r − z) − y, ż = xy − bz.

    ξ is white noise of unit intensity. The defaults are Maiwald's; the better-known attractor has
    `r=28`. Samples are `dt` apart, with `substeps` fourth-order Runge–Kutta steps between them. The
    start is random, and so is the stretch discarded after it: from half to all of `transient`
    sampling intervals. `coordinate="all"` gives shape (n, 3). An orbit that escapes is an error, or
    NaN under tracing.

    >>> lorenz(jax.random.key(0), 100, r=28, coordinate="all").shape
    (100, 3)

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.2.
    """
    parameters = positive("sigma", sigma), options.real("r", r), positive("b", b)
    return _sample(_LORENZ, parameters, key, n, noise, dt, substeps, transient, coordinate)


def rossler(
    key: jax.Array,
    n: int,
    *,
    a: Real = 0.1,
    b: Real = 0.1,
    c: Real = 18.0,
    noise: Real = 0.0,
    dt: Real = 0.2,
    substeps: int = 10,
    transient: int = 2000,
    coordinate: Literal["x", "y", "z", "all"] = "x",
) -> jax.Array:
    """The Rössler system ẋ = −y − z + `noise` ξ, ẏ = x + ay, ż = b + (x − c)z.

    The defaults are Maiwald's. The other options are those of `lorenz`.

    >>> x = rossler(jax.random.key(0), 1024, a=0.398, b=2, c=4, dt=1, coordinate="y")  # Keylock's
    >>> x.shape
    (1024,)

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.2; Keylock (2006), Phys. Rev. E 73,
    036707, figure 1.
    """
    parameters = options.real("a", a), options.real("b", b), options.real("c", c)
    return _sample(_ROSSLER, parameters, key, n, noise, dt, substeps, transient, coordinate)


def van_der_pol(
    key: jax.Array,
    n: int,
    *,
    mu: Real = 1.0,
    noise: Real = 0.0,
    dt: Real = 0.2,
    substeps: int = 4,
    transient: int = 2000,
    coordinate: Literal["x", "v", "all"] = "x",
) -> jax.Array:
    """The Van der Pol oscillator ẍ = μ(1 − x²)ẋ − x + `noise` ξ, with v = ẋ.

    The smaller `mu`, the closer it is to a harmonic oscillator. For a large `mu`, raise `substeps`
    in proportion. The other options are those of `lorenz`.

    >>> x = van_der_pol(jax.random.key(0), 500, mu=0.1)
    >>> round(float(x.max()), 1)
    2.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.2.
    """
    parameters = (positive("mu", mu),)
    return _sample(_VAN_DER_POL, parameters, key, n, noise, dt, substeps, transient, coordinate)


def _sample(
    flow: _Flow,
    parameters: tuple[Real, ...],
    key: jax.Array,
    n: int,
    noise: Real,
    dt: Real,
    substeps: int,
    transient: int,
    coordinate: str,
) -> jax.Array:
    n, substeps = options.size("n", n), options.size("substeps", substeps)
    transient = options.size("transient", transient, 0)
    what = f"n={n} with transient={transient} and substeps={substeps}"
    affordable(what, (n + transient) * (substeps + 2 * len(flow.names)))
    noise, dt = options.real("noise", noise, 0), positive("dt", dt)
    index = coordinate_index(coordinate, flow.names)
    x = _integrate(options.key(key), parameters, noise, dt, flow, n, substeps, transient, index)
    return stable(x, "Raise substeps, lower dt or noise, or choose parameters with an attractor.")


@functools.partial(bounded.jit, static_argnums=(4, 5, 6, 7, 8))
def _integrate(
    key: jax.Array,
    parameters: tuple[Real, ...],
    noise: Real,
    dt: Real,
    flow: _Flow,
    n: int,
    substeps: int,
    transient: int,
    index: int | None,
) -> jax.Array:
    noise, dt, *constants = floats(noise, dt, *parameters)
    start_key, noise_key = jax.random.split(key)
    turn, stretch = jax.random.uniform(start_key, (2,))
    total = transient + n + LOOKAHEAD
    # A transient of random duration spreads even a periodic orbit evenly over its phases.
    steps = dt / substeps * jnp.where(jnp.arange(total) < transient, (1 + stretch) / 2, 1)
    kicks = noise * jnp.sqrt(steps)[:, None] * jax.random.normal(noise_key, (total, substeps))

    def slope(state: Any, along: Any, h: jax.Array) -> tuple[jax.Array, ...]:
        return flow.velocity(*(s + h * k for s, k in zip(state, along, strict=True)), *constants)

    def interval(state: Any, item: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        h, kicks = item

        def runge_kutta(state: Any, kick: jax.Array) -> tuple[Any, None]:
            k1 = flow.velocity(*state, *constants)
            k2 = slope(state, k1, h / 2)
            k3 = slope(state, k2, h / 2)
            k4 = slope(state, k3, h)
            stages = zip(state, k1, k2, k3, k4, strict=True)
            moved = [s + h / 6 * (p + 2 * q + 2 * r + t) for s, p, q, r, t in stages]
            moved[flow.driven] += kick
            return moved, None

        state, _ = lax.scan(runge_kutta, state, kicks)
        return state, jnp.stack(state)

    cos, sin = jnp.cos(2 * np.pi * turn), jnp.sin(2 * np.pi * turn)
    start = [value + jnp.zeros_like(turn) for value in flow.start(cos, sin, *constants)]
    _, states = lax.scan(interval, start, (steps, kicks))
    return observed(states[transient:], n, index)
