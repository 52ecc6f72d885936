"""The statistics and the surrogates of `nonlinearity_test`.

All work on normal scores. The null hypothesis allows any increasing distortion, so its shape is
no evidence, and heavy tails would let a few samples decide.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax

from jsurr import stats
from jsurr._core.numerics import ranks
from jsurr._core.runtime.declarations import LINEAR, declare
from jsurr._core.runtime.frame import prepare
from jsurr.methods.iterative import iaaft

# Calibration allows for the bias that is left, and more iterations gain no power.
ITERATIONS = 6
BLOCKS = 8
# Entropy compares each state with this many later ones, which keeps its cost linear.
_PAIRS = 512


def describe(delay: int) -> dict[str, int]:
    """The name of each statistic, and the side on which it is evidence: 1, −1, or 0 for both."""
    return {
        "time asymmetry at lag 1": 0,
        f"time asymmetry at lag {delay + 1}": 0,
        f"product of three samples {delay} apart": 0,
        f"product of a sample and a square {delay} apart": 0,
        f"product of two squares {delay} apart": 0,
        f"nonlinear predictability {delay} ahead": 1,
        f"sample entropy at delay {delay}": -1,
    }


def delay_of(x: np.ndarray) -> int:
    """The first lag at which the normal scores correlate below 0.7, and at most N / 32."""
    n = len(x)
    z = scipy.special.ndtri((np.searchsorted(np.sort(x), x) + 0.5) / n)
    sums = np.fft.irfft(np.abs(np.fft.rfft(z - z.mean(), 2 * n)) ** 2)[: n // 32 + 1]
    return int(np.argmax(np.append(sums[:-1] < 0.7 * sums[0], True)))


@declare("a linear Gaussian process behind a monotonic function", checks=LINEAR)
def surrogate(key: jax.Array, x: Any) -> jax.Array:
    """A few iterations of `iaaft` on the normal scores of `x`."""
    return prepare(x, None).draw(_surrogate, key)


def measure(x: jax.Array, *, delay: Any) -> jax.Array:
    """The statistics that `describe` names, and last the drift of the variance."""
    return _measure(x, np.int32(delay))


def _surrogate(key: jax.Array, x: jax.Array) -> jax.Array:
    return iaaft(key, _normal_scores(x), max_iter=ITERATIONS)


def _normal_scores(x: jax.Array) -> jax.Array:
    """Equal values share the score of their mean rank."""
    order = ranks.argsort(x)
    ascending = ranks.take(x, order)
    first, last = ranks.run_bounds(ascending[1:] != ascending[:-1])
    table = scipy.special.ndtri((np.arange(2 * len(x) - 1) + 1) / (2 * len(x))).astype(x.dtype)
    z = ranks.place(ranks.take(jnp.asarray(table), first + last), order)
    z -= z.mean()
    return z * lax.rsqrt(jnp.square(z).mean() + 1e-12)


@jax.jit
def _measure(x: jax.Array, delay: jax.Array) -> jax.Array:
    z, n = _normal_scores(x), len(x)
    later = functools.partial(lax.dynamic_slice_in_dim, jnp.pad(z, (0, n)), slice_size=n)
    a, b, c = z, later(delay), later(2 * delay)
    t, count = jnp.arange(n, dtype=jnp.int32), (n - 1) // delay + 1
    used = (t < n - 2 * delay).astype(z.dtype)
    # Every delay-th sample, from each start in turn: a new delay then compiles nothing.
    strided = ranks.take(z, jnp.minimum(t % count * delay + t // count, n - 1))
    entropy = stats.sample_entropy(strided, radius=0.5, max_lag=_PAIRS)
    steps = jnp.square(jnp.diff(z))[: (n - 1) // BLOCKS * BLOCKS].reshape(BLOCKS, -1).mean(1)
    values = [
        stats.time_asymmetry(z),
        stats.time_asymmetry(z, lag=delay + 1),
        (a * b * c).mean(),
        (a * b * (a + b)).mean(),
        jnp.square(a * b).mean(),
        _predictability(a, b, c, used),
        jnp.minimum(entropy, np.log(n * _PAIRS).astype(z.dtype)),
        steps.std() / steps.mean(),
    ]
    return jnp.nan_to_num(jnp.stack(values))  # A reference record of a sparse one may be constant.


def _predictability(a: jax.Array, b: jax.Array, c: jax.Array, used: jax.Array) -> jax.Array:
    """The partial correlation of `c` with a cubic polynomial of `a` and `b`, given their line."""
    u, v = jnp.tanh(a / 2), jnp.tanh(b / 2)
    curved = [u * u, u * v, v * v, u * u * u, u * u * v, u * v * v, v * v * v]
    terms = jnp.stack([jnp.ones_like(a), a, b, *curved, c]) * used[None]
    left = jnp.matmul(terms, terms.T, precision="highest")
    floor, errors = 1e-5 * jnp.diagonal(left) + 1e-12, []
    for k in range(len(terms) - 1):  # Each term is regressed out of the later ones in turn.
        left = left[1:, 1:] - jnp.outer(left[0, 1:], left[0, 1:]) / (jnp.abs(left[0, 0]) + floor[k])
        errors.append(jnp.maximum(left[-1, -1], floor[-1]))
    return jnp.sqrt(jnp.maximum(1 - errors[-1] / errors[2], 0))
