"""The statistics of the battery, on normal scores with gaps. The delay is a value, not a shape."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.numerics import ranks
from jsurr.inference.questions.nonlinear.scores import Scored
from jsurr.inference.questions.nonlinear.terms import stacked, weighted_past
from jsurr.methods.copula.linear import dot

# The side on which each statistic is evidence: 1, −1, or 0 for both.
SIDES = np.array([0, 0, 0, 0, 0, 1, -1, 1])
# All but the last, which looks for clustered volatility, are those of `nonlinearity_test`.
USUAL = len(SIDES) - 1

# Entropy compares each state with this many later ones, which keeps its cost linear.
_PAIRS = 512
_RADIUS = 0.5
_WORD = 32
# The weights of the last few shocks in a forecast of the size of the next.
_RECENT = 0.85 ** np.arange(16)

_Carry = tuple[jax.Array, jax.Array, jax.Array]


def names(delay: int | None) -> tuple[str, ...]:
    """The name of each statistic. A delay that is traced, and so unknown, is called d."""
    d = "d" if delay is None else delay
    beyond = "d + 1" if delay is None else delay + 1
    return (
        "time asymmetry at lag 1",
        f"time asymmetry at lag {beyond}",
        f"product of three samples {d} apart",
        f"product of a sample and a square {d} apart",
        f"product of two squares {d} apart",
        f"nonlinear predictability {d} ahead",
        f"sample entropy at delay {d}",
        "clustering of large shocks",
    )


def measure(z: jax.Array, record: Scored) -> jax.Array:
    """The statistics that `names` lists, of scores `z` that have the gaps of `record`."""
    size = len(z)
    marked = jnp.pad(jnp.where(record.present, z, jnp.inf), (0, size), constant_values=jnp.inf)

    def later(lag: jax.Array | int) -> jax.Array:
        return lax.dynamic_slice_in_dim(marked, lag, size, allow_negative_indices=False)

    a = marked[:size]
    b = later(record.delay)
    c = later(2 * record.delay)
    following = later(1)
    step = following - a
    stride = later(record.delay + 1) - a
    shock = jnp.abs(later(2) - record.forecast[0] * following - record.forecast[1] * a)
    powers = [step**2, stride**2, step**3, stride**3]
    products = [a * b * c, a * b * (a + b), (a * b) ** 2]
    terms = stacked([*powers, *products, shock, 1 + 0 * shock])
    means = _or_zero(terms).sum(1) / record.length.astype(z.dtype)
    excess = _or_zero(shock * means[-1] / (means[-2] + 1e-12) - 1)
    clustering = excess * weighted_past(excess, _RECENT)
    shorter, longer, clustering = stacked([*_matches(marked, record), clustering]).sum(1)
    values = [
        means[2:4] / (means[:2] + 1e-12) ** 1.5,
        means[4:7],
        _predictability(a, b, c)[None],
        jnp.log((shorter + 1) / (longer + 1))[None],
        clustering[None] / size,
    ]
    return jnp.concatenate(values)


def _or_zero(y: jax.Array) -> jax.Array:
    """Zero wherever a missing sample, which is marked by infinity, took part."""
    return jnp.where(jnp.isfinite(y), y, 0)


def _predictability(a: jax.Array, b: jax.Array, c: jax.Array) -> jax.Array:
    """The partial correlation of `c` with a cubic polynomial of `a` and `b`, given their line."""
    u = jnp.tanh(a / 2)
    v = jnp.tanh(b / 2)
    curved = [u * u, u * v, v * v, u * u * u, u * u * v, u * v * v, v * v * v]
    terms = stacked([jnp.ones_like(a), a, b, *curved, c])
    terms = jnp.where(jnp.isfinite(a + b + c)[None], terms, 0)
    products = dot(terms, terms.T)
    floor = 1e-5 * jnp.diagonal(products) + 1e-12

    def regress_out(left: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        left -= jnp.outer(left[k], left[k]) / (jnp.abs(left[k, k]) + floor[k])
        return left, jnp.maximum(left[-1, -1], floor[-1])

    _, errors = loops.scan(regress_out, products, jnp.arange(len(terms) - 1, dtype=jnp.int32))
    return jnp.sqrt(jnp.maximum(1 - errors[-1] / errors[2], 0))


def _matches(marked: jax.Array, record: Scored) -> tuple[jax.Array, jax.Array]:
    """How many other states are close to each state of two samples, and to each of three."""
    size = len(record.z)
    # Every delay-th sample, from each start in turn, so that neighbours are a delay apart.
    t = jnp.arange(size, dtype=jnp.int32)
    strand = (size - 1) // record.delay + 1
    y = ranks.take(marked, t % strand * record.delay + t // strand)
    # On a ring, lags up to half its size reach every pair. Its two ends must not form a state.
    rounds = min(size // 2, _PAIRS) // _WORD
    y = jnp.pad(y, (0, 2), constant_values=jnp.inf)
    ring = jnp.concatenate([y, y])

    def others(block: jax.Array | int) -> jax.Array:
        start = 1 + block * _WORD
        return lax.dynamic_slice_in_dim(ring, start, len(y) + _WORD, allow_negative_indices=False)

    # Bit k of close[t] says whether samples t and t + lag + k are close. Each stage works on what
    # the round before left in the carry; otherwise XLA fuses them and repeats the work.
    def count(carry: _Carry, block: jax.Array) -> _Carry:
        matches, close, partners = carry
        two = close[:-2] & close[1:-1]
        matches += lax.population_count(two) + (lax.population_count(two & close[2:]) << 16)
        bits = (
            jnp.where(jnp.abs(y - partners[k : k + len(y)]) < _RADIUS, np.uint32(1 << k), 0)
            for k in range(_WORD)
        )
        return matches, functools.reduce(jnp.bitwise_or, bits), others(block + 1)

    none = jnp.zeros(len(y), jnp.uint32)
    matches = loops.repeat(count, (none[:size], none, others(0)), rounds + 1)[0]
    return (matches & 0xFFFF).astype(y.dtype), (matches >> 16).astype(y.dtype)
