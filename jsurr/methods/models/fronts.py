"""Surrogates drawn from a model that is fitted to the data."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp

from jsurr._core import bounded, loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Layout, TimeAxis
from jsurr._core.numerics import noise, ranks
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime import blocks
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.models import lattice

Estimator = Literal["burg", "yule_walker"]
Shocks = Literal["gaussian", "permuted", "signs"]

_OTHER_NULLS = {
    "permuted": "an autoregression with independent shocks of any distribution",
    "signs": "an autoregression with symmetric shocks whose variance may change in any way",
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AutoregressiveFit:
    """The model y[t] = Σ `coefficients`[k − 1] y[t − k] + `scale` ε[t] for y = x − `mean`.

    ε is standard normal. For several series, the other axes of x come first in every field.

    Attributes:
        coefficients: The weights of lags 1 to the order.
        partial_autocorrelations: Those of the same lags. They lie inside (−1, 1).
        mean: The mean of the data.
        scale: The standard deviation of the residuals, in the units of x. It gives the model the
            variance of the data.
    """

    coefficients: jax.Array
    partial_autocorrelations: jax.Array
    mean: jax.Array
    scale: jax.Array


@declare(
    "a Gaussian autoregression",
    checks=("distribution",),
    variants=("shocks", _OTHER_NULLS),
    calibrated_level=0.075,
)
def autoregressive(
    key: jax.Array,
    x: ArrayLike,
    *,
    order: int | None = None,
    estimator: Estimator = "burg",
    shocks: Shocks = "gaussian",
    axis: TimeAxis = None,
) -> jax.Array:
    """A run of the autoregression fitted to `x`, stationary from its first sample.

    Its mean, variance and spectrum vary from draw to draw, as a new record's would. So a test
    needs a statistic whose distribution depends little on the fitted parameters.

    Null hypothesis: a linear Gaussian autoregression of the given order, or see `shocks`.
    Keeps exactly: nothing.
    Keeps roughly: the mean, the variance, and the autocorrelation up to lag `order`.
    Gradient: exact, through the fit as well.
    Cost: N × `order`².
    Paper: a typical realisation, as in Theiler and Prichard, Physica D 94, 221 (1996).

    Args:
        key: A JAX PRNG key.
        x: The data.
        order: The number of lags. By default 10 log₁₀ N, and at most N / 8.
        estimator: "burg", or "yule_walker", which keeps the sample autocorrelation but blurs
            sharp spectral peaks. Both always give a stationary model.
        shocks: What drives the run. "gaussian" is fresh noise. "permuted" is the residuals of the
            fit in random order, for independent shocks of any distribution. "signs" is each
            residual in its place with a random sign, for symmetric shocks whose variance changes.
            These two start with the first `order` samples of `x`.
        axis: The time axis. Needed if `x` has several.

    >>> import jax, jsurr
    >>> jsurr.autoregressive(jax.random.key(0), jsurr.datasets.sunspots(), order=9).shape
    (309,)
    """
    data = prepare(x, axis)
    model = _model(data, order, estimator)
    if options.choice("shocks", shocks, ("gaussian", *_OTHER_NULLS)) == "gaussian":
        return data.draw(_autoregressive, key, **model)
    return data.draw(_from_residuals, key, shocks=shocks, **model)


def fit_autoregressive(
    x: ArrayLike,
    *,
    order: int | None = None,
    estimator: Estimator = "burg",
    axis: TimeAxis = None,
) -> AutoregressiveFit:
    """The model that `autoregressive`, whose arguments it takes, draws from. Differentiable.

    Returns:
        The fitted model, with its `coefficients`.

    >>> import jsurr
    >>> fit = jsurr.fit_autoregressive(jsurr.datasets.sunspots(), order=2)
    >>> [round(a, 1) for a in fit.coefficients.tolist()]
    [1.4, -0.7]
    """
    data = prepare(x, axis)
    return _fit(data.x, data.layout, **_model(data, order, estimator))


def _model(data: Data, order: int | None, estimator: str) -> dict[str, Any]:
    n = data.length
    usual = max(1, min(round(10 * math.log10(n)), n // 8))
    order = options.size("order", usual if order is None else order, 1, n - 1)
    options.affordable(
        f"An autoregression of order {order:,}",
        4 * order**2 * min(data.x.size // n, blocks.width(n)) * data.dtype.itemsize,
        "Lower order.",
    )
    return {
        "order": order,
        "estimator": options.choice("estimator", estimator, ("burg", "yule_walker")),
    }


def _autoregressive(key: jax.Array, x: jax.Array, *, order: int, estimator: str) -> jax.Array:
    z, units = standardized(x)
    return units.restore(lattice.simulate(key, lattice.fit(z, order, estimator), len(x)))


def _from_residuals(
    key: jax.Array, x: jax.Array, *, order: int, estimator: str, shocks: str
) -> jax.Array:
    z, units = standardized(x)
    stages = lattice.stages(z, order, estimator)
    # The lattice runs on prediction errors that are scaled to variance 1.
    deviations = jnp.cumprod(
        jnp.pad(lattice.unexplained(stages.partial), (1, 0), constant_values=1)
    )
    deviations = jnp.maximum(deviations, jnp.finfo(z.dtype).eps)
    state = stages.backward[:, order] / deviations[:-1]
    residuals = stages.forward[-1, order : len(x)] / deviations[-1]
    if shocks == "permuted":
        residuals = ranks.take(residuals, ranks.permutation(key, len(residuals)))
    else:
        flipped = noise.uniform(key, len(residuals), z.dtype) < 0.5
        residuals = jnp.where(flipped, -residuals, residuals)
    run = lattice.run(stages.partial, state, residuals)
    return jnp.concatenate([x[:order].astype(z.dtype), units.restore(run)])


@functools.partial(bounded.jit, static_argnames=("layout", "order", "estimator"))
def _fit(x: jax.Array, layout: Layout, order: int, estimator: str) -> AutoregressiveFit:
    def one(x: jax.Array) -> AutoregressiveFit:
        z, units = standardized(x)
        partial = lattice.fit(z, order, estimator)
        scale = jnp.where(
            (x == x[0]).all(), 0, units.scale[0] * lattice.unexplained(partial).prod()
        )
        fit = AutoregressiveFit(lattice.coefficients(partial), partial, units.mean[0], scale)
        return jax.tree.map(lambda a: options.spoil(a, jnp.isfinite(x).all()), fit)

    fits = loops.vectorize(one, layout.pack(x)[:, 0])
    return jax.tree.map(lambda a: a.reshape((*layout.others, *a.shape[1:])), fits)
