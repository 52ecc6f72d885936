"""The three explanations that `diagnose` tests beside the battery, in one program.

| explanation | the data is compared with |
|---|---|
| no memory | shuffles within each season |
| independent shocks | its residuals, permuted and filtered again, and then refitted (the sieve) |
| a linear mean | its own residuals with random signs, while the regressors stay as they are |
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import noise, ranks, spectra
from jsurr.inference.questions.nonlinear import regression
from jsurr.inference.questions.nonlinear.scores import Scored
from jsurr.methods.copula.linear import dot
from jsurr.methods.models import lattice

_LAGS = (1, 5, 20)
_MEMORY = ("autocorrelation at lag 1", *(f"autocorrelation up to lag {k}" for k in _LAGS[1:]))

NAMES = {
    "independent": (*_MEMORY, *regression.SIZES, *regression.TERMS),
    "non-gaussian": (*regression.SIZES, *regression.TERMS),
    "volatility": tuple(regression.TERMS),
}


class Rivals(NamedTuple):
    record: Scored
    anomalies: jax.Array
    shocks: jax.Array
    used: jax.Array
    whitening: jax.Array  # The filter that turns the anomalies into the shocks.


@bounded.jit
def fit(values: Array, record: Scored) -> Rivals:
    """The autoregression of a record, whose `values` have NaN for gaps and padding."""
    found = regression.autoregression(jnp.where(record.present, values, 0), record)
    whitening = lattice.predictors(found.partial)[-1]
    return Rivals(record, found.anomalies, found.shocks, found.used, whitening)


def draw(rivals: Rivals, key: jax.Array) -> dict[str, jax.Array]:
    """For each explanation, the statistics in `NAMES`: a row for the data and one for a draw.

    The data is examined anew with each draw, since a second program would cost more.
    """
    record = rivals.record
    size = len(record.z)
    uniform = noise.uniform(key, 3 * size, record.z.dtype).reshape(3, size)
    shuffle = ranks.place(record.order, record.ordered(uniform[0]))
    shuffled = ranks.take(rivals.anomalies, shuffle)
    signs = jnp.where(uniform[1] < 0.5, -1, 1).astype(uniform.dtype)
    series = jnp.stack([rivals.anomalies, shuffled, _sieved(rivals, uniform[2])])
    found = jax.vmap(regression.examine, (0, None, None))(series, signs, record)

    memory = jax.vmap(_memory)(jnp.stack([record.z, ranks.take(record.z, shuffle)]))
    dependence = jnp.concatenate([found.sizes, found.terms], 1)
    return {
        "independent": jnp.concatenate([memory, dependence[:2]], 1),
        "non-gaussian": dependence[::2],
        "volatility": jnp.stack([found.terms[0], found.flipped[0]]),
    }


def _sieved(rivals: Rivals, uniform: jax.Array) -> jax.Array:
    """A run of the autoregression on a ring, which needs no start, driven by its own shocks.

    The places that have a shock exchange theirs, and the others get one at random.
    """
    used = rivals.used
    size = len(used)
    order = ranks.argsort(jnp.where(used, uniform, 2))
    turn = jnp.cumsum(used, dtype=jnp.int32)
    anyone = (uniform * turn[-1].astype(uniform.dtype)).astype(jnp.int32)
    shocks = ranks.take(rivals.shocks, ranks.take(order, jnp.where(used, turn - 1, anyone)))
    response = jnp.fft.rfft(rivals.whitening, size)
    gain = response.conj() / jnp.maximum(spectra.power(response), 1e-12)
    return jnp.fft.irfft(spectra.without_dc((jnp.fft.rfft(shocks) * gain)[None])[0], size)


def _memory(z: jax.Array) -> jax.Array:
    """Box and Pierce's statistic up to each of the `_LAGS`, but for a factor and a square root."""
    sums = spectra.lagged_sums(z, _LAGS[-1])[1:]
    within = np.arange(_LAGS[-1])[None] < np.array(_LAGS)[:, None]
    return jnp.sqrt(dot(within.astype(z.dtype), jnp.square(sums)) / len(z))
