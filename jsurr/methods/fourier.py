"""Surrogates that randomise the Fourier coefficients of the data once."""

from typing import Any, Literal

import jax
import jax.numpy as jnp

from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Axis, TimeAxis
from jsurr._core.checks.options import Real
from jsurr._core.numerics import engine, spectra
from jsurr._core.numerics.gaussian import phase_randomized_gaussian
from jsurr._core.numerics.lengths import Dft, length_of
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import LINEAR, declare
from jsurr._core.runtime.frame import prepare

Mode = Literal["relative", "absolute", "spectral"]


@declare("a linear Gaussian process", checks=LINEAR)
def ft(key: jax.Array, x: ArrayLike, *, axis: Axis = None, joint: bool = False) -> jax.Array:
    """`x` with uniformly random Fourier phases.

    The transform treats `x` as one period of a periodic signal; see `match_ends`.

    Null hypothesis: a stationary, linear Gaussian process.
    Keeps exactly: the mean and the Fourier amplitudes; with `joint`, the cross-spectra.
    Gradient: exact. The result is linear in `x`.
    Cost: two FFTs.
    Paper: Theiler et al., Physica D 58, 77 (1992); Maiwald et al. (2008), section 2.3.1.

    Args:
        key: A JAX PRNG key.
        x: The data.
        axis: The time axis, or the axes of a field. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool(jsurr.spectral_error(x, jsurr.ft(jax.random.key(0), x)) < 1e-6)
    True
    """
    return prepare(x, axis, joint=joint, fields=True).draw(_ft, key, pads=True)


@declare("a linear Gaussian process behind a monotonic function", checks=LINEAR)
def aaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    axis: Axis = None,
    joint: bool = False,
    layer_axis: int | str | None = None,
) -> jax.Array:
    """The amplitude-adjusted Fourier transform surrogate.

    Gaussian noise is put in the rank order of `x`, its phases are randomised, and the values of
    `x` are put in the rank order of the result. The autocorrelation comes out biased unless `x`
    is a monotonic function of a Gaussian process (Kugiumtzis 1999); `audit` shows by how much.

    Null hypothesis: a linear Gaussian process, seen through a monotonic function.
    Keeps exactly: the values.
    Keeps roughly: the autocorrelation.
    Gradient: rearrangement.
    Cost: two FFTs and two sorts.
    Paper: Theiler et al., Physica D 58, 77 (1992); Maiwald et al. (2008), section 2.6.1.

    Args:
        layer_axis: An axis of the field along which every layer keeps its own values.

    The other arguments are those of `ft`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool((jsurr.aaft(jax.random.key(0), x).sort() == x.sort()).all())
    True
    """
    data = prepare(x, axis, joint=joint, fields=True, layer_axis=layer_axis)
    return data.draw(_aaft, key, pads=True, layer=data.layout.layer)


@declare(None)
def random_amplitudes(
    key: jax.Array, x: ArrayLike, *, axis: TimeAxis = None, joint: bool = False
) -> jax.Array:
    """`x` with each Fourier amplitude multiplied by a Rayleigh factor of mean square one.

    Null hypothesis: none. It shows how much of a statistic rests on the phases alone.
    Keeps exactly: the mean and the Fourier phases.
    Keeps roughly: the power spectrum, which is the mean over surrogates.
    Gradient: exact. The result is linear in `x`.
    Cost: two FFTs.
    Paper: none; it follows TimeseriesSurrogates.jl.

    The arguments are those of `ft`.

    >>> import jax, jsurr
    >>> s = jsurr.random_amplitudes(jax.random.key(0), [1.0, 4.0, 2.0, 5.0])
    >>> round(float(s.mean()), 4)
    3.0
    """
    return prepare(x, axis, joint=joint).draw(_random_amplitudes, key)


@declare("a linear Gaussian process, if alpha is 1")
def partial_ft(
    key: jax.Array,
    x: ArrayLike,
    *,
    alpha: Real = 0.5,
    mode: Mode = "relative",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`x` with partly randomised Fourier phases.

    Null hypothesis: that of `ft` at `alpha=1`. Less shows how soon a structure is lost.
    Keeps exactly: the mean and the Fourier amplitudes; with `joint`, the cross-spectra.
    Gradient: exact, also in `alpha` (which moves only a cut-off if `mode="spectral"`).
    Cost: two FFTs.
    Paper: Maiwald et al. (2008), section 2.3.1; Ortega and Louis, Phys. Rev. Lett. 81, 4345
    (1998) for the absolute mode.

    Args:
        alpha: The strength of the randomisation, from 0 to 1.
        mode: "relative" adds to each phase an angle uniform on ±απ, which leaves a correlation
            of sin(πα)/(πα) with `x`. "spectral" fully randomises the highest frequencies that
            together hold a share α of the power. "absolute" replaces each phase by one uniform
            on [0, 2πα]; such similar phases pile up a spike at the ends of the series, and α = 0
            does not give `x` back. Joint channels then keep their phases relative to the first.

    The other arguments are those of `ft`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool(abs(jsurr.partial_ft(jax.random.key(0), x, alpha=0) - x).max() < 1e-3)
    True
    """
    return prepare(x, axis, joint=joint).draw(_partial_ft, key, **_partial_options(alpha, mode))


@declare(None)
def partial_aaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    alpha: Real = 0.5,
    mode: Mode = "relative",
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The values of `x` in the rank order of `partial_ft`, whose arguments it takes.

    It does not make the data Gaussian first, so `alpha=1` whitens skewed data more than `aaft`.

    Null hypothesis: none of its own; it shows how soon a structure is lost.
    Keeps exactly: the values.
    Keeps roughly: the autocorrelation.
    Gradient: rearrangement.
    Cost: two FFTs and two sorts.
    Paper: none; it follows TimeseriesSurrogates.jl.

    >>> import jax, jsurr
    >>> jsurr.partial_aaft(jax.random.key(0), [3, 1, 4, 5, 9, 2], alpha=0).tolist()
    [3, 1, 4, 5, 9, 2]
    """
    return prepare(x, axis, joint=joint).draw(_partial_aaft, key, **_partial_options(alpha, mode))


def _partial_options(alpha: Real, mode: str) -> dict[str, Any]:
    return {
        "alpha": options.real("alpha", alpha, 0, 1),
        "mode": options.choice("mode", mode, ("relative", "absolute", "spectral")),
    }


def _ft(key: jax.Array, x: jax.Array, *, dft: Dft | None = None) -> jax.Array:
    z, units = standardized(x, spectra.sample_axes(x), length_of(dft))
    return units.restore(spectra.randomize_phases(key, z, dft))


def _aaft(key: jax.Array, x: jax.Array, *, layer: int | None, dft: Dft | None = None) -> jax.Array:
    return engine.remap(x, phase_randomized_gaussian(key, x, layer, dft), layer, dft)


def _random_amplitudes(key: jax.Array, x: jax.Array) -> jax.Array:
    z, units = standardized(x)
    spectrum = spectra.centred(z)
    factors = jnp.sqrt(jax.random.exponential(key, (x.shape[1] // 2 + 1,), z.dtype))
    return units.restore(spectra.inverse(spectrum * factors[None].astype(spectrum.dtype), z.shape))


def _partial_ft(key: jax.Array, x: jax.Array, **settings: Any) -> jax.Array:
    z, units = standardized(x)
    return units.restore(_randomize_partly(key, z, **settings))


def _partial_aaft(key: jax.Array, x: jax.Array, **settings: Any) -> jax.Array:
    return engine.remap(x, _randomize_partly(key, standardized(x)[0], **settings))


def _randomize_partly(key: jax.Array, z: jax.Array, *, alpha: jax.Array, mode: str) -> jax.Array:
    n, spectrum = z.shape[1], spectra.centred(z)
    turns = spectra.random_turns(key, n, z.dtype)
    if mode == "relative":
        turns *= alpha
    elif mode == "absolute":
        spectrum *= spectra.with_amplitude(spectrum[:1], 1.0).conj()
        turns = alpha * (turns + 0.5)
    else:
        power = spectra.two_sided(n, z.dtype) * spectra.power(spectrum).sum(0)
        from_top = jnp.cumsum(power[::-1])[::-1]
        turns = jnp.where(from_top <= alpha * from_top.max(), turns, 0)
    return spectra.inverse(spectrum * spectra.real_rotation(turns, n)[None], z.shape)
