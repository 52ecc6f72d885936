"""Surrogates that each draw a new periodogram around an estimate of the spectrum."""

import functools
import math
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count
from jsurr._core.loops import Info
from jsurr._core.numerics import engine, noise, ranks, spectra, target
from jsurr._core.numerics.units import Units, standardized
from jsurr._core.runtime.declarations import LINEAR, declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.estimated import estimation

Estimate = Literal["smoothed", "welch"] | ArrayLike


@declare("a linear Gaussian process", checks=LINEAR)
def nps(
    key: jax.Array,
    x: ArrayLike,
    *,
    spectrum: Estimate = "smoothed",
    averages: int | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A new periodogram, χ²-distributed around the estimated spectrum, with random phases.

    Null hypothesis: a linear Gaussian process that has the estimated spectrum.
    Keeps exactly: the mean.
    Keeps roughly: the spectrum, as blurred by its estimate; with `joint`, the cross-spectra.
    Gradient: exact, also in an array `spectrum`.
    Cost: two FFTs.
    Paper: Maiwald et al. (2008), section 2.4.4.

    Args:
        key: A JAX PRNG key.
        x: The data.
        spectrum: "smoothed" averages the periodogram over neighbouring frequencies, and "welch"
            over half-overlapping Hann windows; both are scaled to the variance of `x`. An array
            gives the expected `abs(rfft(s)) ** 2` itself, and its DC entry is ignored.
        averages: How many frequencies (rounded up to an odd number) or windows are averaged.
            By default half the square root of the length.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> many = jsurr.ensemble(jax.random.key(0), x, jsurr.nps, 500)
    >>> round(float(many.var(axis=1).mean() / x.var()), 1)
    1.0
    """
    data = prepare(x, axis, joint=joint)
    return data.draw(_nps, key, **_estimate_options(data, spectrum, averages))


@declare(None)
def fph(
    key: jax.Array,
    x: ArrayLike,
    *,
    spectrum: Estimate = "smoothed",
    averages: int | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A new periodogram as in `nps`, whose arguments it takes, with the phases of `x`.

    Null hypothesis: none. It shows how much of a statistic rests on the phases alone.
    Keeps exactly: the mean and the Fourier phases.
    Keeps roughly: the spectrum, as blurred by its estimate.
    Gradient: exact, also in an array `spectrum`.
    Cost: three FFTs.
    Paper: Maiwald et al. (2008), section 2.4.5.

    >>> import jax, jax.numpy as jnp, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> ratio = jnp.fft.rfft(jsurr.fph(jax.random.key(0), x)) / jnp.fft.rfft(x)
    >>> bool(abs(jnp.angle(ratio)).max() < 0.01)
    True
    """
    data = prepare(x, axis, joint=joint)
    return data.draw(_fph, key, **_estimate_options(data, spectrum, averages))


@declare("a linear Gaussian process behind a monotonic function", checks=LINEAR)
def dfs(
    key: jax.Array,
    x: ArrayLike,
    *,
    spectrum: Estimate = "welch",
    averages: int | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The digitally filtered shuffled surrogate. It takes the arguments of `nps`.

    A shuffle of `x` is filtered by the square root of the estimated spectrum, and the values of
    `x` are put in the rank order of the result.

    Null hypothesis: a linear Gaussian process, seen through a monotonic function.
    Keeps exactly: the values.
    Keeps roughly: the estimated spectrum, whitened: weak octaves can gain severalfold. With
    `joint`, the cross-spectra.
    Gradient: rearrangement.
    Cost: three FFTs and three sorts.
    Paper: Dolan and Spano, Phys. Rev. E 64, 046128 (2001); Maiwald et al. (2008), section 2.4.3.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool((jsurr.dfs(jax.random.key(0), x).sort() == x.sort()).all())
    True
    """
    data = prepare(x, axis, joint=joint)
    return data.draw(_dfs, key, **_estimate_options(data, spectrum, averages))


class _IdfsOptions(TypedDict, total=False):
    spectrum: Estimate
    averages: int | None
    max_iter: Count
    axis: TimeAxis
    joint: bool


@overload
def idfs(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_IdfsOptions],
) -> jax.Array: ...
@overload
def idfs(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_IdfsOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def idfs(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_IdfsOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("a linear Gaussian process behind a static function", checks=LINEAR)
def idfs(
    key: jax.Array,
    x: ArrayLike,
    *,
    spectrum: Estimate = "welch",
    averages: int | None = None,
    max_iter: Count = 1000,
    return_info: bool = False,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array | tuple[jax.Array, Info]:
    """`dfs`, iterated as in `iaaft` towards the periodogram of its own filtered shuffle.

    Null hypothesis: a linear Gaussian process, seen through any static function.
    Keeps exactly: the values.
    Keeps roughly: the estimated spectrum, with about half the error of `dfs`; with `joint`, the
    cross-spectra.
    Gradient: rearrangement.
    Cost: that of `iaaft`.
    Paper: Dolan and Spano, Phys. Rev. E 64, 046128 (2001); Maiwald et al. (2008), section 2.4.3.

    Args:
        max_iter: The cap on iterations.
        return_info: Return the pair of the surrogate and its `Info`. The error is Δ from the
            periodogram that this surrogate drew, not from that of `x`.

    The other arguments are those of `nps`.

    >>> import jax, jsurr
    >>> _, info = jsurr.idfs(jax.random.key(0), jsurr.datasets.sunspots(), return_info=True)
    >>> bool(info.converged)
    True
    """
    data = prepare(x, axis, joint=joint)
    return data.draw(
        _idfs,
        key,
        max_iter=options.count("max_iter", max_iter),
        return_info=options.flag("return_info", return_info),
        **_estimate_options(data, spectrum, averages),
    )


def _estimate_options(data: Data, spectrum: Any, averages: int | None) -> dict[str, Any]:
    n, channels = data.length, data.x.size // data.length if data.layout.joint else 1
    if isinstance(spectrum, str):
        options.affordable(
            f"The cross-spectra of {channels} channels",
            16 * channels**2 * n * data.dtype.itemsize,
            "Pass fewer channels, or use jsurr.ft with joint=True.",
        )
        count = math.ceil(n**0.5 / 2) if averages is None else averages
        return {
            "spectrum": options.choice("spectrum", spectrum, ("smoothed", "welch")),
            "averages": options.size("averages", count, 1, n - 1),
        }
    if averages is not None:
        raise ValueError("averages has no effect on a given spectrum. Pass only one of the two.")
    if channels > 1:
        raise ValueError(
            "joint=True needs the cross-spectra, which an array spectrum does not hold. "
            'Pass spectrum="smoothed" or "welch".'
        )
    return {"spectrum": data.amplitudes(spectrum, "spectrum"), "averages": None}


def _estimate(x: jax.Array, spectrum: Any, averages: int) -> tuple[jax.Array, jax.Array, Units]:
    """The standardised data, a cross-spectrum of order one, and the units that it is in."""
    z, units = standardized(x)
    if isinstance(spectrum, str):
        estimator = estimation.smoothed if spectrum == "smoothed" else estimation.welch
        return z, estimator(z, averages), units
    given = spectra.without_dc(options.spoil(spectrum.astype(z.dtype), spectrum >= 0))
    unit = lax.stop_gradient(given.max(1, keepdims=True))
    return z, (given / unit)[None], units._replace(scale=jnp.sqrt(unit))


def _white_spectrum(key: jax.Array, channels: int, n: int, dtype: Any) -> jax.Array:
    """The spectrum of white Gaussian noise, of unit power in every bin."""
    real, imaginary = jax.random.normal(key, (2, channels, n // 2 + 1), dtype)
    white = lax.complex(real, imaginary) / math.sqrt(2)
    return jnp.where(spectra.interior(n)[None], white, real.astype(white.dtype))


def _nps(key: jax.Array, x: jax.Array, **estimate: Any) -> jax.Array:
    z, cross, units = _estimate(x, **estimate)
    drawn = estimation.filtered(cross, _white_spectrum(key, len(z), z.shape[1], z.dtype))
    return units.restore(spectra.inverse(drawn, z.shape))


def _fph(key: jax.Array, x: jax.Array, **estimate: Any) -> jax.Array:
    z, cross, units = _estimate(x, **estimate)
    factors = jnp.abs(_white_spectrum(key, 1, z.shape[1], z.dtype))
    amplitudes = factors * spectra.safe_sqrt(estimation.diagonal(cross))
    drawn = spectra.with_amplitude(spectra.forward(z), amplitudes)
    return units.restore(spectra.inverse(drawn, z.shape))


def _filtered_shuffle(key: jax.Array, x: jax.Array, estimate: Any) -> tuple[jax.Array, jax.Array]:
    """The standardised data, and the spectrum of its filtered shuffle."""
    z, cross, _ = _estimate(x, **estimate)
    channels, n = z.shape
    permute = functools.partial(ranks.permutation, n=n)
    shuffled = ranks.take(z, loops.vectorize(permute, noise.split(key, channels)))
    drawn = estimation.filtered(cross, spectra.forward(shuffled) / math.sqrt(n))
    return lax.stop_gradient((z, drawn))


def _dfs(key: jax.Array, x: jax.Array, **estimate: Any) -> jax.Array:
    _, drawn = _filtered_shuffle(key, x, estimate)
    return options.spoil(engine.remap(x, spectra.inverse(drawn, x.shape)), options.unspoiled(drawn))


def _idfs(
    key: jax.Array, x: jax.Array, *, max_iter: jax.Array, return_info: bool, **estimate: Any
) -> Any:
    z, drawn = _filtered_shuffle(key, x, estimate)
    deviation = target.standard_deviation(spectra.amplitude(drawn), z)
    goal, values = (
        drawn / jnp.where(deviation > 0, deviation, 1).astype(drawn.dtype),
        engine.Values.of(x, z),
    )
    start = spectra.inverse(goal, x.shape)
    project = engine.spectrum_projection(goal)
    search = engine.alternate(values, project, values.source, start, max_iter)
    s = options.spoil(values.rearranged(search.order), options.unspoiled(drawn))
    return (s, search.info(goal, values.arrange(search.order))) if return_info else s
