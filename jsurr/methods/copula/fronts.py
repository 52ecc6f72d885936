"""Fresh records of a linear Gaussian process behind an increasing function, fitted to the data."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jsurr._core import bounded, loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Layout, TimeAxis
from jsurr._core.numerics.lengths import Dft, length_of
from jsurr._core.runtime import blocks
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare
from jsurr.methods.copula import linear, model
from jsurr.methods.models import lattice


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianCopulaFit:
    """The model x[t] = h(g[t]), where g[t] = Σ `coefficients`[k − 1] g[t − k] + `scale` ε[t].

    h is increasing, g has mean 0 and variance 1, and ε is standard normal. For several series, the
    other axes of x come first in every field.

    Attributes:
        latent: The series g. Where x is tied, it is one draw of what the tie may hide.
        scores: Ascending values of g, at which h is tabulated.
        values: h at the `scores`, which are the sorted values of x.
        coefficients: The weights of lags 1 to `max_order`. Those beyond `order` are zero.
        order: The number of lags in use.
        scale: The standard deviation of what the past of g leaves unexplained.
        residuals: The series ε. It should look like independent Gaussian noise.
    """

    latent: jax.Array
    scores: jax.Array
    values: jax.Array
    coefficients: jax.Array
    order: jax.Array
    scale: jax.Array
    residuals: jax.Array


@declare(
    "a linear Gaussian process behind an increasing function",
    checks=("autocorrelation",),
    calibrated_level=0.08,
)
def gaussian_copula(
    key: jax.Array,
    x: ArrayLike,
    *,
    max_order: int | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A fresh record that resembles `x` and obeys the null hypothesis of a test for nonlinearity.

    An increasing function and an autoregression are fitted together by maximum likelihood. The
    residuals get random phases, and pass through the autoregression and the function again. So the
    record has values of its own, which can lie beyond those of `x`, and is as smooth as `x` is. It
    starts and ends as `x` does, since the mismatch of the ends biases Fourier surrogates.

    Tied values count as rounded, or as cut off if they are the least or the greatest, and the
    record is tied in the same way.

    These are the reference records of `calibrate=True`, and a process for `rejection_rate`. To test
    data, use them in that way rather than as surrogates.

    Null hypothesis: a linear Gaussian process, seen through an increasing function.
    Keeps exactly: nothing.
    Keeps roughly: the distribution, the spectrum and the ends; with `joint`, the cross-spectra.
    Gradient: exact, through the fit as well. What ties hide is held fixed.
    Cost: N × `max_order`² for a record. The fit, which an ensemble does once, also grows as N.
    Paper: new here.

    Args:
        key: A JAX PRNG key.
        x: The data.
        max_order: The most lags of the autoregression, whose order the Bayesian information
            criterion picks. By default 16, and at most N / 8. The residuals keep whatever part of
            the spectrum it misses.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.

    >>> import jax, jsurr
    >>> counts = (jsurr.datasets.sunspots() / 20).round()
    >>> record = jsurr.gaussian_copula(jax.random.key(0), counts)
    >>> bool((record == record.round()).all()), float(record.min())
    (True, 0.0)
    """
    data = prepare(x, axis, joint=joint, min_length=model.MIN_LENGTH)
    order = model.checked_order(data, max_order)
    return data.draw(_record, key, fit=_model, pads=True, max_order=order)


def fit_gaussian_copula(
    x: ArrayLike, *, max_order: int | None = None, axis: TimeAxis = None, joint: bool = False
) -> GaussianCopulaFit:
    """The model that `gaussian_copula`, whose arguments it takes, draws from. Differentiable.

    Every channel has a function and an autoregression of its own, and their coupling is that of
    the residuals. So `joint` matters only for what ties hide.

    Returns:
        The fitted model, with the `order` and `coefficients` of its autoregression.

    >>> import jax, jsurr
    >>> x = jsurr.processes.ar(jax.random.key(0), 4096, coefficients=(0.8,)) ** 3
    >>> fit = jsurr.fit_gaussian_copula(x)
    >>> int(fit.order), round(float(fit.coefficients[0]), 1)
    (1, 0.8)
    """
    data = prepare(x, axis, joint=joint, min_length=model.MIN_LENGTH)
    return _fit(data.x, data.layout, model.checked_order(data, max_order))


def _model(x: jax.Array, *, max_order: int, dft: Dft | None = None) -> model.Model:
    return model.fit(x, max_order=max_order, length=length_of(dft))


def _record(
    key: jax.Array, x: jax.Array, *, max_order: int, fitted: model.Model, dft: Dft | None = None
) -> jax.Array:
    return model.record(key, fitted, length_of(dft))


@functools.partial(bounded.jit, static_argnames=("layout", "max_order"))
def _fit(x: jax.Array, layout: Layout, max_order: int) -> GaussianCopulaFit:
    def one(x: jax.Array) -> GaussianCopulaFit:
        valid = jnp.isfinite(x).all()
        found = model.fit(jnp.where(valid, x, jnp.zeros_like(x)), max_order=max_order)
        fit = GaussianCopulaFit(
            found.latent,
            found.curve.scores,
            found.curve.values,
            jax.vmap(lattice.coefficients)(found.partial),
            jax.vmap(linear.order_of)(found.partial),
            lattice.unexplained(found.partial).prod(1),
            model.innovations(found),
        )
        return jax.tree.map(lambda a: options.spoil(a, valid), fit)

    processes = layout.pack(x)
    fits = loops.blockwise(one, processes, blocks.width(processes[0].size))
    return jax.tree.map(lambda a: a.reshape((*layout.others, *a.shape[2:])), fits)
