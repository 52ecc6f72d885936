"""Moments of the values, at one time and across several."""

import functools

import jax
import jax.numpy as jnp

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import spoil
from jsurr._core.numerics import spectra
from jsurr._core.runtime.declarations import takes_padding
from jsurr.stats._shared import (
    Gapped,
    Lags,
    NanPolicy,
    ahead,
    at_each,
    finite,
    in_full,
    lags,
    pairs,
    runs,
    scores,
    varies,
)

# Beyond this many lags, one FFT is cheaper than a sum for each.
_FEW_LAGS = 8


@takes_padding
def autocorrelation(x: ArrayLike, *, lag: Lags = 1, nan_policy: NanPolicy = "raise") -> jax.Array:
    """The sample autocorrelation Σ y[t] y[t + lag] / Σ y[t]², where y = x − mean.

    The upper sum has N − lag terms and does not wrap around. A sequence of lags, such as
    `range(20)`, gives one value for each. Differentiable; NaN for a constant series.

    With `nan_policy="omit"`, NaN marks gaps. In both sums the terms that touch a gap count as the
    mean of the others, so gaps do not shrink the value. It is NaN at a lag with no complete pair.

    >>> autocorrelation([1, -1, 1, -1], lag=range(3)).tolist()
    [1.0, -0.75, 0.5]

    Kugiumtzis (1999), Phys. Rev. E 60, 2808, where it is R(τ).
    """
    data = Gapped.series(x, nan_policy)
    return _autocorrelation(data, lags(lag, 0, len(data) - 1))


@bounded.jit
def _autocorrelation(data: Gapped, lag: jax.Array) -> jax.Array:
    x, seen = data.filled()
    z, _ = scores(x, seen)
    n = data.count(z.dtype)

    def at(k: jax.Array) -> jax.Array:
        return in_full(jnp.sum(z * ahead(z, k)) / n, pairs(seen, k), n - k.astype(z.dtype))

    # The rounding of an FFT would swamp a lag at which gaps leave few pairs.
    if lag.size <= _FEW_LAGS or data.omit:
        return spoil(at_each(at, lag), varies(x))
    return spoil(spectra.lagged_sums(z, len(z) - 1)[lag] / n, varies(x) & (lag >= 0))


@takes_padding
def skewness(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """The mean of ((x − mean) / σ)³, with σ the population standard deviation.

    Differentiable; NaN for a constant series. With `nan_policy="omit"`, NaN entries are left out.

    >>> round(float(skewness([0, 0, 0, 0, 5])), 4)
    1.5

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    return _moment(Gapped.series(x, nan_policy), 3, 0)


@takes_padding
def kurtosis(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """The mean of ((x − mean) / σ)⁴, less 3, so that Gaussian data gives about 0.

    Differentiable; NaN for a constant series. With `nan_policy="omit"`, NaN entries are left out.

    >>> float(kurtosis([1, -1, 1, -1]))
    -2.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    return _moment(Gapped.series(x, nan_policy), 4, 3)


@functools.partial(bounded.jit, static_argnums=(1, 2))
def _moment(data: Gapped, power: int, gaussian: int) -> jax.Array:
    x, seen = data.filled()
    return spoil(jnp.mean(scores(x, seen)[0] ** power, where=seen) - gaussian, varies(x))


@takes_padding
def product_moment(x: ArrayLike, *, order: int = 3, nan_policy: NanPolicy = "raise") -> jax.Array:
    """(1/N) Σ y[t] y[t + 1] ⋯ y[t + order − 1], where y = x − mean.

    Maiwald's T₅ has `order=3` and his T₆ `order=5`. The value is in the units of x to the power
    `order`, so standardise data for which that would overflow. Differentiable. With
    `nan_policy="omit"` the terms that touch a gap count as the mean of the others.

    >>> round(float(product_moment([1, 2, -3, 0])), 4)  # (-6 + 0) / 4
    -1.5

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    order = options.size("order", order, 2, 32)
    return _product_moment(Gapped.series(x, nan_policy, order), order)


@functools.partial(bounded.jit, static_argnums=1)
def _product_moment(data: Gapped, order: int) -> jax.Array:
    x, seen = data.filled()
    z, scale = scores(x, seen)
    y, n_terms = z * scale, len(x) - order + 1
    product = functools.reduce(jnp.multiply, (y[k : k + n_terms] for k in range(order)))
    n = data.count(y.dtype)
    return spoil(in_full(product.sum(), runs(seen, order), n - order + 1) / n, finite(x))
