"""Noise-driven recursions: linear ones, and the bilinear model."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real, spoil, unspoiled
from jsurr.processes._shared import Reals, affordable, floats, length, positive, stable, vector

_TRANSIENT = 1000


def ar(key: jax.Array, n: int, *, coefficients: Reals = (0.8,), scale: Real = 1.0) -> jax.Array:
    """The Gaussian autoregression x[t] = Σ `coefficients`[k − 1] x[t − k] + `scale` ε[t].

    ε is standard normal. The first samples are drawn from the stationary distribution, so there is
    no transient. Coefficients that have no such distribution are an error; none give white noise.

    >>> x = ar(jax.random.key(0), 512, coefficients=(1.4, -0.48)) ** 3  # Maiwald's M₆
    >>> x.shape
    (512,)

    Maiwald, Mammen, Nandi and Timmer (2008), equation 2.6.
    """
    return _checked_arma(key, n, _stationary("coefficients", coefficients), (), scale)


def arma(
    key: jax.Array, n: int, *, ar: Reals = (0.8,), ma: Reals = (0.4,), scale: Real = 1.0
) -> jax.Array:
    """x[t] = Σ `ar`[k − 1] x[t − k] + e[t] + Σ `ma`[k − 1] e[t − k], from a stationary start.

    e is Gaussian white noise of standard deviation `scale`. Either list may be empty. An `ar` part
    that is not stationary is an error.

    >>> arma(jax.random.key(0), 100, ar=(0.5, -0.3), ma=(0.4,)).shape
    (100,)

    Maiwald, Mammen, Nandi and Timmer (2008), equation 2.6.
    """
    return _checked_arma(key, n, _stationary("ar", ar), ma, scale)


def _checked_arma(key: jax.Array, n: int, ar: Any, ma: Reals, scale: Real) -> jax.Array:
    x = _arma(options.key(key), ar, vector("ma", ma), positive("scale", scale), length(n))
    return stable(x, "Move the roots away from the unit circle, or enable jax_enable_x64.")


def _stationary(name: str, coefficients: Reals) -> Any:
    checked = vector(name, coefficients)
    affordable(f"{len(checked)} autoregressive coefficients", len(checked) ** 2)
    if not options.is_traced(checked):
        # The values as given are tested, since rounding can move a unit root to either side.
        a = np.asarray(coefficients, np.float64).reshape(-1)
        while len(a):
            if abs(a[-1]) >= 1 - 1e-12:
                raise ValueError(
                    f"{name}={coefficients} is not stationary: 1 − Σ a[k] z^k has a root on or "
                    "inside the unit circle. For a unit root use random_walk or jnp.cumsum."
                )
            a = (a[:-1] + a[-1] * a[-2::-1]) / (1 - a[-1] ** 2)
    return checked


@functools.partial(bounded.jit, static_argnums=4)
def _arma(key: jax.Array, ar: jax.Array, ma: jax.Array, scale: Real, n: int) -> jax.Array:
    noise = jax.random.normal(key, (max(n + len(ma), len(ar)),))
    x = _autoregression(ar, noise) if len(ar) else noise
    if len(ma):
        x = jnp.convolve(x, jnp.pad(ma, (1, 0), constant_values=1), "valid", precision="highest")
    x = floats(scale)[0] * x[:n]
    return spoil(x, unspoiled(x))


def _autoregression(a: jax.Array, noise: jax.Array) -> jax.Array:
    """A stationary autoregression. Sample k < p comes from the best predictor of order k."""
    p = len(a)

    def step_down(model: tuple[jax.Array, jax.Array], order: jax.Array) -> tuple[Any, Any]:
        weights, deviation = model
        last = spoil(weights[order], jnp.abs(weights[order]) < 1)
        shrink = (1 - last) * (1 + last)
        mirrored = jnp.roll(weights[::-1], order)
        weights = jnp.where(jnp.arange(p) < order, (weights + last * mirrored) / shrink, 0)
        return ((weights, deviation * lax.rsqrt(shrink)),) * 2

    def advance(past: jax.Array, weights: jax.Array, shock: jax.Array) -> tuple[Any, Any]:
        x = jnp.sum(weights * past) + shock
        return jnp.concatenate([x[None], past[:-1]]), x

    start = a, jnp.ones_like(a[0])
    _, (predictors, deviations) = lax.scan(step_down, start, jnp.arange(p), reverse=True)
    shocks = deviations * noise[:p]
    past, head = lax.scan(lambda s, u: advance(s, *u), jnp.zeros_like(shocks), (predictors, shocks))
    _, tail = lax.scan(lambda s, shock: advance(s, a, shock), past, noise[p:])
    return jnp.concatenate([head, tail])


def random_walk(key: jax.Array, n: int, *, scale: Real = 1.0) -> jax.Array:
    """The running sum of `n` independent Gaussian steps of standard deviation `scale`.

    >>> random_walk(jax.random.key(0), 100).shape
    (100,)
    """
    return _random_walk(options.key(key), positive("scale", scale), length(n))


@functools.partial(bounded.jit, static_argnums=2)
def _random_walk(key: jax.Array, scale: Real, n: int) -> jax.Array:
    return floats(scale)[0] * jnp.cumsum(jax.random.normal(key, (n,)))


def nonstationary_ar2(
    key: jax.Array,
    n: int,
    *,
    period: Real = 50.0,
    relaxation: Real = 10.0,
    modulation: Real = 5.5,
    modulation_period: Real = 250.0,
) -> jax.Array:
    """A damped, noise-driven oscillator whose period swings to and fro: linear, but not stationary.

    x[t] = 2r cos(2π / T[t]) x[t − 1] − r² x[t − 2] + σ[t] ε[t], with r = exp(−1 / `relaxation`) and
    T[t] = `period` + `modulation` sin(2πt / `modulation_period`), all in samples. σ is 1 where T is
    `period`, and varies so that the variance would be the same at every fixed T.

    >>> nonstationary_ar2(jax.random.key(0), 500).shape
    (500,)

    The model and defaults are those of `NSAR2` in TimeseriesSurrogates.jl.
    """
    period = options.real("period", period, 2)
    limit = np.inf if options.is_traced(period) else period - 2
    x = _nonstationary_ar2(
        options.key(key),
        period,
        positive("relaxation", relaxation),
        options.real("modulation", modulation, 0, limit),
        positive("modulation_period", modulation_period),
        length(n),
    )
    return stable(x, "The modulation pumps the oscillator: lower modulation or relaxation.")


@functools.partial(bounded.jit, static_argnums=5)
def _nonstationary_ar2(
    key: jax.Array, period: Real, relaxation: Real, modulation: Real, slow: Real, n: int
) -> jax.Array:
    period, relaxation, modulation, slow = floats(period, relaxation, modulation, slow)
    t = jnp.arange(-_TRANSIENT, n, dtype=period.dtype)
    omega = 2 * np.pi / (period + modulation * jnp.sin(2 * np.pi * (t % slow) / slow))
    r, loss = jnp.exp(-1 / relaxation), -jnp.expm1(-2 / relaxation)

    def drive(omega: jax.Array) -> jax.Array:
        """√((1 − a₂)² − a₁²), to which the noise that gives a fixed variance is proportional."""
        return jnp.hypot(loss, 2 * r * jnp.sin(omega))

    def advance(past: tuple[jax.Array, jax.Array], item: Any) -> tuple[Any, jax.Array]:
        x = item[0] * past[0] - r**2 * past[1] + item[1]
        return (x, past[0]), x

    # Start as if the period had always been its first value, so that slow relaxation does no harm.
    noise = jax.random.normal(key, (len(t) + 2,)) / drive(2 * np.pi / period)
    older = noise[0] * jnp.sqrt((1 + r**2) / loss)
    newer = 2 * r * jnp.cos(omega[0]) * older / (1 + r**2)
    newer += noise[1] * drive(omega[0]) / jnp.sqrt(loss * (1 + r**2))
    _, x = lax.scan(advance, (newer, older), (2 * r * jnp.cos(omega), drive(omega) * noise[2:]))
    steady = jnp.abs(x).max() < 1e3 * jnp.sqrt((1 + r**2) / loss) / drive(2 * np.pi / period)
    return spoil(x[_TRANSIENT:], steady & (modulation <= period - 2))


def bilinear(key: jax.Array, n: int, *, a: Real = 0.4, b: Real = 0.4) -> jax.Array:
    """The bilinear model x[t] = a x[t − 1] + b x[t − 1] ε[t − 1] + ε[t], with ε standard normal.

    a² + b² must be below 1, or the variance is infinite. The mean is b / (1 − a). The recursion
    starts from that mean and its first 1000 samples are discarded.

    >>> bilinear(jax.random.key(0), 100).shape
    (100,)

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.2.
    """
    a, b = options.real("a", a), options.real("b", b)
    if not options.is_traced((a, b)) and np.hypot(a, b) >= 1:
        raise ValueError(f"a={a} and b={b} give an infinite variance. Keep a² + b² below 1.")
    return _bilinear(options.key(key), a, b, length(n))


@functools.partial(bounded.jit, static_argnums=3)
def _bilinear(key: jax.Array, a: Real, b: Real, n: int) -> jax.Array:
    a, b = floats(a, b)
    noise = jax.random.normal(key, (_TRANSIENT + n + 1,))

    def advance(x: jax.Array, item: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return (item[0] * x + item[1],) * 2

    _, x = lax.scan(advance, b / (1 - a) + noise[0], (a + b * noise[:-1], noise[1:]))
    return spoil(x[_TRANSIENT:], a**2 + b**2 < 1)
