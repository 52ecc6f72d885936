"""Gaussian processes drawn in the Fourier domain."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.options import Real, spoil, unspoiled
from jsurr.processes._shared import Reals, floats, length, positive, vector


def circular_gaussian(
    key: jax.Array,
    n: int,
    *,
    decay: Real | None = None,
    variances: Reals | None = None,
    mean_scale: Real = 1.0,
) -> jax.Array:
    """A stationary Gaussian process of period `n`, for which Fourier surrogates are exact.

    x[t] = A + √(2π/n) Σ √(B_j² + C_j²) cos(2πjt/n + θ_j) over j = 1, …, m = (n − 1) // 2. B_j and
    C_j are normal of variance σ_j², θ_j is uniform, and A is normal of standard deviation
    `mean_scale`. Either σ_j² = exp(−j / `decay`), where `decay` is m by default, or `variances`
    lists all m of them.

    >>> x = circular_gaussian(jax.random.key(0), 512, decay=8)  # Maiwald's M₄
    >>> x.shape
    (512,)

    Maiwald, Mammen, Nandi and Timmer (2008), sections 2.5.1 and 2.6.2.
    """
    key, n = options.key(key), length(options.size("n", n, 3))
    m, mean_scale = (n - 1) // 2, options.real("mean_scale", mean_scale, 0)
    if variances is None:
        return _decaying(key, positive("decay", m if decay is None else decay), mean_scale, n)
    if decay is not None:
        raise ValueError("decay and variances both set the spectrum. Pass only one of them.")
    listed = vector("variances", variances)
    if len(listed) != m:
        raise ValueError(
            f"variances has {len(listed)} entries, but n={n} needs {m}: one for each frequency "
            f"j / n with j from 1 to {m}."
        )
    if not options.is_traced(listed) and (listed < 0).any():
        raise ValueError(f"variances is negative at index {np.argmax(listed < 0)}. Pass squares.")
    return _listed(key, listed, mean_scale, n)


@functools.partial(bounded.jit, static_argnums=3)
def _decaying(key: jax.Array, decay: Real, mean_scale: Real, n: int) -> jax.Array:
    (decay,) = floats(decay)
    j = jnp.arange(1, (n + 1) // 2, dtype=decay.dtype)
    return _circular(key, jnp.exp(-j / (2 * decay)), mean_scale, n)


@functools.partial(bounded.jit, static_argnums=3)
def _listed(key: jax.Array, variances: jax.Array, mean_scale: Real, n: int) -> jax.Array:
    return _circular(key, jnp.sqrt(variances), mean_scale, n)


def _circular(key: jax.Array, deviations: jax.Array, mean_scale: Real, n: int) -> jax.Array:
    # Wave j has a variance of 2π σ_j² / n, which two bins share.
    interior = jnp.pad(math.sqrt(math.pi / n) * deviations, (0, 1 - n % 2))
    x = _synthesize(key, jnp.concatenate([floats(mean_scale)[0][None], interior]), n)
    return spoil(x, unspoiled(x))


def power_law_noise(key: jax.Array, n: int, *, exponent: Real = 1.0) -> jax.Array:
    """Gaussian noise whose expected periodogram is proportional to 1 / f^`exponent`.

    An exponent of 0 gives white noise, 1 pink and 2 red. Amplitudes as well as phases are random.
    The series has period `n`, a mean of 0 and an expected variance of 1.

    >>> x = power_law_noise(jax.random.key(0), 256, exponent=2)
    >>> bool(abs(x.mean()) < 1e-5)
    True
    """
    key, n = options.key(key), length(options.size("n", n, 2))
    return _power_law_noise(key, options.real("exponent", exponent), n)


@functools.partial(bounded.jit, static_argnums=2)
def _power_law_noise(key: jax.Array, exponent: Real, n: int) -> jax.Array:
    (exponent,) = floats(exponent)
    logs = -exponent / 2 * jnp.log(jnp.arange(1, n // 2 + 1, dtype=exponent.dtype))
    amplitudes = jnp.pad(jnp.exp(logs - logs.max()), (1, 0))
    return _synthesize(key, amplitudes / jnp.linalg.norm(amplitudes * _halves(n)), n)


def fractional_brownian_motion(
    key: jax.Array, n: int, *, hurst: Real = 0.5, scale: Real = 1.0
) -> jax.Array:
    """The Gaussian path with B[0] = 0 and ⟨(B[t + Δ] − B[t])²⟩ = `scale`² Δ^(2 `hurst`).

    The covariance is exact for every `hurst` between 0 and 1: that of the increments is embedded in
    a circulant matrix of twice the size, which an FFT factors. `jnp.diff` of the path is fractional
    Gaussian noise.

    >>> first, second = jax.random.split(jax.random.key(0))
    >>> rough = fractional_brownian_motion(first, 1024, hurst=0.4)
    >>> smooth = fractional_brownian_motion(second, 1025, hurst=0.65)
    >>> jnp.concatenate([rough, rough[-1] + smooth[1:]]).shape  # Keylock's figure 3
    (2048,)

    Keylock (2006), Phys. Rev. E 73, 036707, equation 1.
    """
    hurst = options.real("hurst", hurst, 0, 1, ends="()")
    return _brownian(options.key(key), hurst, positive("scale", scale), length(n, 12))


@functools.partial(bounded.jit, static_argnums=3)
def _brownian(key: jax.Array, hurst: Real, scale: Real, n: int) -> jax.Array:
    hurst, scale = floats(hurst, scale)
    half = max(2, 1 << (n - 1).bit_length())
    covariance = _increment_covariance(hurst, half)
    eigenvalues = jnp.fft.rfft(jnp.concatenate([covariance, covariance[-2:0:-1]])).real
    amplitudes = jnp.sqrt(jnp.maximum(eigenvalues, 0) / (2 * half))
    steps = _synthesize(key, amplitudes, 2 * half)[: n - 1]
    return spoil(scale * jnp.pad(jnp.cumsum(steps), (1, 0)), unspoiled(hurst))


def _increment_covariance(hurst: jax.Array, max_lag: int) -> jax.Array:
    """((k + 1)^2H − 2 k^2H + |k − 1|^2H) / 2 for k from 0 to `max_lag`.

    As written this loses all of float32 by k = 3000, so sum its series Σ C(2H, 2j) k^(2H − 2j).
    """
    power, k = 2 * hurst, jnp.arange(2, max_lag + 1, dtype=hurst.dtype)
    j = jnp.arange(2, jnp.finfo(hurst.dtype).nmant + 4, 2, dtype=hurst.dtype)
    binomials = jnp.cumprod((power - j + 2) * (power - j + 1) / (j * (j - 1)))
    tail = jnp.polyval(binomials[::-1], 1 / k**2) * k ** (power - 2)
    return jnp.concatenate([jnp.array([1, jnp.expm1((power - 1) * math.log(2))]), tail])


def _halves(n: int) -> np.ndarray:
    """For each bin of a real FFT, the square root of the number of two-sided bins it stands for."""
    bins = np.arange(n // 2 + 1)
    return np.where((bins == 0) | (2 * bins == n), 1, math.sqrt(2)).astype(jnp.result_type(float))


def _synthesize(key: jax.Array, amplitudes: jax.Array, n: int) -> jax.Array:
    """Circular Gaussian noise to whose variance each two-sided bin adds its amplitude squared."""
    halves = _halves(n)
    real, imaginary = jax.random.normal(key, (2, len(amplitudes))) * (amplitudes / halves)[None]
    return jnp.fft.irfft(lax.complex(real, jnp.where(halves > 1, imaginary, 0)), n, norm="forward")
