"""Autoregressions in lattice form, described by their partial autocorrelations.

Any partial autocorrelations inside (−1, 1) make a stationary process. The ordinary coefficients
have no such margin: rounded to float32, those of a sharp spectrum can make an explosive one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.numerics.lengths import Length


class Stages(NamedTuple):
    """What each lag adds to a fit. Row m of the errors belongs to lag m + 1."""

    partial: jax.Array
    forward: jax.Array  # What the lags up to this one leave of each sample.
    backward: jax.Array  # What the nearer lags leave of the sample at this one.


def fit(z: jax.Array, order: int, estimator: str, length: Length | None = None) -> jax.Array:
    """The partial autocorrelations of the standardised series `z` at lags 1 to `order`.

    Each minimises the forward and backward prediction errors that the earlier ones leave. Burg
    counts the errors inside the record. Counting those of the record extended by zeros solves the
    Yule–Walker equations, without squaring their condition number. From `length` on, `z` is zero
    padding.
    """
    return stages(z, order, estimator, length).partial


def stages(z: jax.Array, order: int, estimator: str, length: Length | None = None) -> Stages:
    """`fit`, with the prediction errors of every order."""
    eps, burg = float(jnp.finfo(z.dtype).eps), estimator == "burg"
    z = z if burg else jnp.pad(z, (0, order))
    t = jnp.arange(len(z), dtype=jnp.int32)
    end = len(z) if length is None else length

    def stage(errors: tuple[jax.Array, jax.Array], lag: jax.Array) -> tuple[Any, Stages]:
        forward, backward = errors[0], jnp.pad(errors[1][:-1], (1, 0))
        if burg:
            inside = (t >= lag) & (t < end)
            forward = jnp.where(inside, forward, 0)
            backward = jnp.where(inside, backward, 0)
        power = (jnp.square(forward) + jnp.square(backward)).mean()
        # Once only rounding error is left, there is nothing more to predict.
        left = power > (8 * eps) ** 2
        k = jnp.where(left, 2 * (forward * backward).mean() / jnp.where(left, power, 1), 0)
        k = jnp.clip(k, eps - 1, 1 - eps)
        remaining = forward - k * backward
        return (remaining, backward - k * forward), Stages(k, remaining, backward)

    return loops.scan(stage, (z, z), jnp.arange(1, order + 1, dtype=jnp.int32))[1]


def unexplained(partial: jax.Array) -> jax.Array:
    """The factor by which each lag shrinks the standard deviation of the prediction error."""
    return jnp.sqrt((1 - partial) * (1 + partial))


def coefficients(partial: jax.Array) -> jax.Array:
    """The weights of x[t − 1], x[t − 2], ... in the best predictor, by Levinson's recursion."""

    def step_up(a: jax.Array, m: jax.Array) -> tuple[jax.Array, None]:
        return (a - partial[m] * jnp.roll(a[::-1], m)).at[m].set(partial[m]), None

    return loops.scan(step_up, jnp.zeros_like(partial), jnp.arange(len(partial)))[0]


def predictors(partial: jax.Array) -> jax.Array:
    """Row m turns x[t], x[t − 1], ... into the error of the best predictor of order m.

    The errors have variance 1 if the process has.
    """
    lags = jnp.arange(len(partial) + 1, dtype=jnp.int32)
    first = (lags == 0).astype(partial.dtype)

    def step_up(filters: Any, stage: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        (k, c), forward, backward = stage, filters[0], jnp.pad(filters[1][:-1], (1, 0))
        forward, backward = (forward - k * backward) / c, (backward - k * forward) / c
        return (forward, backward), forward

    rows = loops.scan(step_up, (first, first), (partial, unexplained(partial)))[1]
    return jnp.concatenate([first[None], rows])


def simulate(key: jax.Array, partial: jax.Array, n: int) -> jax.Array:
    """`n` samples of the stationary Gaussian process of variance 1."""
    noise = jax.random.normal(key, (len(partial) + n,), partial.dtype)
    return run(partial, noise[: len(partial)], noise[len(partial) :])


def run(partial: jax.Array, state: jax.Array, shocks: jax.Array) -> jax.Array:
    """The samples that follow `state`, one for each shock of variance 1.

    The state holds the backward prediction errors of each order, scaled to variance 1. They are
    independent, so white noise is a stationary start, and a step is a rotation, so none can grow.
    """
    order = len(partial)
    basis = jnp.eye(order + 1, dtype=partial.dtype)

    def rotate(forward: jax.Array, stage: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        k, c, backward = stage
        return c * forward + k * backward, c * backward - k * forward

    stages = (partial[::-1], unexplained(partial)[::-1], basis[:-1][::-1])
    sample, errors = loops.scan(rotate, basis[-1], stages)
    step = jnp.concatenate([sample[None], errors[:0:-1]])

    def advance(state: jax.Array, shock: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = jnp.dot(transition, state, precision=lax.Precision.HIGHEST) + gain * shock
        return state, state[0]

    transition, gain = step[:, :-1], step[:, -1]
    return loops.scan(advance, state, shocks)[1]
