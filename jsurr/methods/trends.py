"""Surrogates for data with a trend: the phases of some frequencies stay as they are."""

from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count, Real
from jsurr._core.loops import Info
from jsurr._core.numerics import engine, spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare

Side = Literal["low", "high"]


@declare(
    "linear Gaussian noise outside a kept band",
    checks=("autocorrelation", "distribution"),
    calibrated_level=0.185,
)
def tfts(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.05,
    side: Side = "low",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The truncated Fourier transform surrogate: `ft`, except in a band that is kept.

    Null hypothesis: the fluctuations outside the kept band are linear, Gaussian and stationary.
    Keeps exactly: the mean, the Fourier amplitudes and the kept band; with `joint`, the
    cross-spectra.
    Gradient: exact. The result is linear in `x`.
    Cost: two FFTs.
    Paper: Nakamura, Small and Hirata, Phys. Rev. E 74, 026205 (2006).

    Args:
        key: A JAX PRNG key.
        x: The data.
        keep: The share of the frequencies whose phases stay: 0 is `ft`, and 1 gives `x`.
        side: Keep the "low" frequencies, which hold a trend, or the "high" ones.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool(abs(jsurr.tfts(jax.random.key(0), x, keep=1) - x).max() < 1e-3)
    True
    """
    band = _band(keep, side)
    return prepare(x, axis, joint=joint).draw(_once, key, detrend=False, remap=False, **band)


@declare(
    "nearly Gaussian linear noise outside a kept band",
    checks=("autocorrelation", "distribution"),
    calibrated_level=0.09,
)
def taaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.05,
    side: Side = "low",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The values of `x` in the rank order of `tfts`, whose arguments it takes.

    Unlike `aaft` it does not make the data Gaussian first, so it whitens skewed data.

    Null hypothesis: that of `tfts`, with values that are not far from Gaussian.
    Keeps exactly: the values.
    Keeps roughly: the autocorrelation and the kept band.
    Gradient: rearrangement.
    Cost: two FFTs and two sorts.
    Paper: Nakamura, Small and Hirata, Phys. Rev. E 74, 026205 (2006).

    >>> import jax, jsurr
    >>> jsurr.taaft(jax.random.key(0), [3, 1, 4, 5, 9, 2], keep=1).tolist()
    [3, 1, 4, 5, 9, 2]
    """
    band = _band(keep, side)
    return prepare(x, axis, joint=joint).draw(_once, key, detrend=False, remap=True, **band)


@declare("linear Gaussian noise on a trend", checks=("distribution",), calibrated_level=0.135)
def tftd(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.05,
    side: Side = "low",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`tfts`, whose arguments it takes, of what is left of `x` around its least-squares line.

    Null hypothesis: that of `tfts`, on top of a linear trend.
    Keeps exactly: the mean, and the amplitudes and kept band of the residual around the line.
    Gradient: exact. The result is linear in `x`.
    Cost: two FFTs.
    Paper: Lucio, Valdés and Rodríguez, Phys. Rev. E 85, 056202 (2012).

    >>> import jax, jax.numpy as jnp, jsurr
    >>> line = jnp.arange(50.0)
    >>> bool(abs(jsurr.tftd(jax.random.key(0), line) - line).max() < 1e-3)
    True
    """
    band = _band(keep, side)
    return prepare(x, axis, joint=joint).draw(_once, key, detrend=True, remap=False, **band)


@declare(
    "nearly Gaussian linear noise on a trend", checks=("autocorrelation",), calibrated_level=0.08
)
def tftd_aaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.05,
    side: Side = "low",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The values of `x` in the rank order of `tftd`. It takes the arguments of `tfts`.

    Unlike `aaft` it does not make the data Gaussian first, so it whitens skewed data. For such
    data use `tftd_iaaft`.

    Null hypothesis: that of `tftd`, with values that are not far from Gaussian.
    Keeps exactly: the values.
    Keeps roughly: the trend, the autocorrelation and the kept band.
    Gradient: rearrangement.
    Cost: two FFTs and two sorts.
    Paper: Lucio, Valdés and Rodríguez, Phys. Rev. E 85, 056202 (2012).

    >>> import jax, jsurr
    >>> jsurr.tftd_aaft(jax.random.key(0), range(6)).tolist()
    [0, 1, 2, 3, 4, 5]
    """
    band = _band(keep, side)
    return prepare(x, axis, joint=joint).draw(_once, key, detrend=True, remap=True, **band)


class _TftdIaaftOptions(TypedDict, total=False):
    keep: Real
    side: Side
    max_iter: Count
    axis: TimeAxis
    joint: bool


@overload
def tftd_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_TftdIaaftOptions],
) -> jax.Array: ...
@overload
def tftd_iaaft(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_TftdIaaftOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def tftd_iaaft(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_TftdIaaftOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare(
    "linear noise on a trend, behind a static function",
    checks=("autocorrelation",),
    calibrated_level=0.085,
)
def tftd_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.05,
    side: Side = "low",
    max_iter: Count = 1000,
    return_info: bool = False,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array | tuple[jax.Array, Info]:
    """`tftd`, iterated as in `iaaft` until the values stop changing.

    Each iteration gives the residual around the line of `x` the amplitudes and the kept phases
    of the data's residual, adds the line, and imposes the values.

    Null hypothesis: that of `tftd`, seen through any static function.
    Keeps exactly: the values.
    Keeps roughly: the trend, the autocorrelation and the kept band, more closely than `tftd_aaft`.
    Gradient: rearrangement.
    Cost: that of `iaaft`.
    Paper: Lucio, Valdés and Rodríguez, Phys. Rev. E 85, 056202 (2012).

    Args:
        max_iter: The cap on iterations.
        return_info: Return the pair of the surrogate and its `Info`. The error is Δ between the
            two residuals around the line, in standard deviations of `x`.

    The other arguments are those of `tfts`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool((jsurr.tftd_iaaft(jax.random.key(0), x).sort() == x.sort()).all())
    True
    """
    return prepare(x, axis, joint=joint).draw(
        _iterated,
        key,
        max_iter=options.count("max_iter", max_iter),
        return_info=options.flag("return_info", return_info),
        **_band(keep, side),
    )


def _band(keep: Real, side: str) -> dict[str, Any]:
    return {
        "keep": options.real("keep", keep, 0, 1),
        "side": options.choice("side", side, ("low", "high")),
    }


def _kept_bins(n: int, keep: jax.Array, side: str) -> jax.Array:
    """DC, and the given share of the other bins of a real DFT."""
    k, count = jnp.arange(n // 2 + 1), jnp.round(keep * (n // 2)).astype(jnp.int32)
    return k <= count if side == "low" else (k == 0) | (k > n // 2 - count)


def _line(z: jax.Array) -> jax.Array:
    """The least-squares line in time through each centred channel."""
    t, _ = standardized(jnp.arange(z.shape[1], dtype=z.dtype)[None])
    return (z * t).mean(1, keepdims=True) * t


def _truncated(key: jax.Array, z: jax.Array, kept: jax.Array) -> jax.Array:
    factors = jnp.where(kept, 1, spectra.random_rotation(key, z.shape[1:], z.dtype))
    return spectra.inverse(spectra.forward(z) * factors[None], z.shape)


def _once(
    key: jax.Array, x: jax.Array, *, keep: jax.Array, side: str, detrend: bool, remap: bool
) -> jax.Array:
    z, units = standardized(x)
    line = _line(z) if detrend else 0
    s = line + _truncated(key, z - line, _kept_bins(x.shape[1], keep, side))
    return engine.remap(x, s) if remap else units.restore(s)


def _iterated(
    key: jax.Array, x: jax.Array, *, keep: jax.Array, side: str, max_iter: Any, return_info: bool
) -> Any:
    z, _ = standardized(lax.stop_gradient(x))
    line, kept = _line(z), _kept_bins(x.shape[1], keep, side)
    goal, values = spectra.centred(z - line), engine.Values.of(x, z)
    project = engine.spectrum_projection(goal, kept[None])
    start = line + _truncated(key, z - line, kept)
    search = engine.alternate(
        values, lambda s: line + project(s - line), values.source, start, max_iter
    )
    s = values.rearranged(search.order)
    return (s, search.info(goal, values.arrange(search.order) - line)) if return_info else s
