"""Surrogates that keep the size of the fluctuations at every scale and time."""

from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count, Real
from jsurr._core.loops import Info
from jsurr._core.numerics import engine, octaves, ranks, spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare


class _IaawtOptions(TypedDict, total=False):
    keep: Real
    levels: int | None
    max_iter: Count
    axis: TimeAxis


@overload
def iaawt(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_IaawtOptions],
) -> jax.Array: ...
@overload
def iaawt(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_IaawtOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def iaawt(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_IaawtOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare(
    "random phases under the local variance of every scale",
    checks=("copies",),
    calibrated_level=0.11,
)
def iaawt(
    key: jax.Array,
    x: ArrayLike,
    *,
    keep: Real = 0.0,
    levels: int | None = None,
    max_iter: Count = 20,
    return_info: bool = False,
    axis: TimeAxis = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The iterated amplitude-adjusted wavelet transform surrogate, which keeps intermittency.

    From a shuffle, each iteration keeps the phases of a complex wavelet transform, imposes the
    moduli and the low-pass part of `x`, inverts, and imposes the values. So bursts and calm spells
    stay where they are, and the wiggles within them change. The paper has a dual-tree transform;
    this is an undecimated one, whose analytic bands are cosine-shaped and an octave apart.

    Null hypothesis: `x` has no structure beyond its values and the size of its fluctuations at
    each scale and time, which includes any multifractality.
    Keeps exactly: the values.
    Keeps roughly: the local variance at every scale, and so the power in the strong octaves. Much
    weaker ones gain some, which makes a smooth record rougher.
    Gradient: rearrangement.
    Cost: two FFTs per level and a sort in each iteration.
    Paper: after Keylock, Phys. Rev. E 95, 032123 (2017).

    Args:
        key: A JAX PRNG key.
        x: The data, of any length. The transform takes it to be circular.
        keep: The largest coefficients that together hold up to this share of the energy keep their
            phases too. From 0 to 1, this rebuilds `x` by degrees: the share at which a test stops
            rejecting says how much of the record its statistic rests on.
        levels: How many scales are randomised, from the finest up. Periods beyond about
            2 ** `levels` samples stay. By default all ⌊log₂ N⌋.
        max_iter: The cap on iterations. The moduli all but determine the series, so a long search
            creeps towards `x` itself. The default cap is meant to be reached.
        return_info: Return the pair of the surrogate and its `Info`. The error is the root mean
            square misfit of the moduli, over that of the moduli themselves.
        axis: The time axis. Needed if `x` has several.

    >>> import jax, jsurr
    >>> key, x = jax.random.key(0), jsurr.datasets.sunspots()
    >>> bool((jsurr.iaawt(key, x).sort() == x.sort()).all())
    True
    >>> bool((jsurr.iaawt(key, x, keep=1) == x).all())
    True
    """
    data = prepare(x, axis, min_length=4)
    most = octaves.most_levels(data.length)
    levels = options.size("levels", most if levels is None else levels, 1, most)
    options.affordable(
        f"A transform of {data.length:,} samples into {levels} levels",
        12 * levels * data.length * data.dtype.itemsize,
        "Lower levels, or pass a shorter series.",
    )
    return data.draw(
        _iaawt,
        key,
        fit=_least_pinned,
        keep=options.real("keep", keep, 0, 1),
        levels=levels,
        max_iter=options.count("max_iter", max_iter),
        return_info=options.flag("return_info", return_info),
    )


def _analysed(x: jax.Array, levels: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The standardised data, the gains of the bank, and the data's bands."""
    z, _ = standardized(lax.stop_gradient(x))
    gain = octaves.gains(len(z), levels, z.dtype)
    return z, gain, octaves.transform(jnp.fft.rfft(z), gain, len(z))


def _least_pinned(x: jax.Array, *, keep: jax.Array, levels: int, **_: Any) -> jax.Array:
    """The energy from which on a coefficient keeps its phase."""
    energy, keep = spectra.power(_analysed(x, levels)[2]).reshape(-1), lax.stop_gradient(keep)

    def search() -> jax.Array:
        descending = ranks.take(energy, ranks.argsort(-energy))
        total = jnp.cumsum(descending)
        return jnp.where(total <= keep * total.max(), descending, jnp.inf).min()

    none = jnp.full_like(keep, jnp.inf)
    return jnp.where(keep == 1, 0, loops.when(keep > 0, search, none))


def _iaawt(
    key: jax.Array,
    x: jax.Array,
    *,
    fitted: jax.Array,
    levels: int,
    max_iter: jax.Array,
    return_info: bool,
    **_: Any,
) -> Any:
    n, (z, gain, goal) = len(x), _analysed(x, levels)
    moduli, pinned = spectra.amplitude(goal), spectra.power(goal) >= fitted
    low_pass = jnp.fft.rfft(z) - octaves.inverse(goal, gain)

    def bands(s: jax.Array) -> jax.Array:
        return octaves.transform(jnp.fft.rfft(s[0]), gain, n)

    def project(s: jax.Array) -> jax.Array:
        new = jnp.where(pinned, goal, spectra.with_amplitude(bands(s), moduli))
        return jnp.fft.irfft(low_pass + octaves.inverse(new, gain), n)[None]

    values = engine.Values.of(x[None], z[None])
    search = engine.descend(values, project, values.shuffled(key), max_iter)
    s = values.rearranged(search.order)
    if not return_info:
        return s
    gap = spectra.amplitude(bands(values.arrange(search.order))) - moduli
    total = jnp.square(moduli).sum()
    error = jnp.sqrt(jnp.square(gap).sum() / jnp.where(total > 0, total, 1))
    return s, loops.Info(error[None], search.iterations, search.converged)
