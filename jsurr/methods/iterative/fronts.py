"""Surrogates with the values of the data and, as nearly as a search can find, its spectrum.

All three methods move between the same two sets and differ in their schedule.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
from jax import lax

from jsurr._core.checks import copies, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Axis
from jsurr._core.checks.options import Count, Real
from jsurr._core.loops import Info
from jsurr._core.numerics import engine, spectra, target
from jsurr._core.numerics.engine import Search, Values
from jsurr._core.numerics.lengths import Dft, length_of
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import LINEAR, declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.iterative import schedules

Match = Literal["values", "spectrum"]


class _IaaftOptions(TypedDict, total=False):
    match: Match
    init: Literal["shuffle", "aaft"] | ArrayLike
    amplitudes: ArrayLike | None
    max_iter: Count
    tol: Real | None
    axis: Axis
    joint: bool
    layer_axis: int | str | None


@overload
def iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_IaaftOptions],
) -> jax.Array: ...
@overload
def iaaft(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_IaaftOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def iaaft(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_IaaftOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("a linear Gaussian process behind a static function", checks=LINEAR)
def iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    match: Match = "values",
    init: Literal["shuffle", "aaft"] | ArrayLike = "shuffle",
    amplitudes: ArrayLike | None = None,
    max_iter: Count = 1000,
    tol: Real | None = None,
    return_info: bool = False,
    axis: Axis = None,
    joint: bool = False,
    layer_axis: int | str | None = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The iterated amplitude-adjusted Fourier transform surrogate.

    It imposes the Fourier amplitudes and then the values of `x`, until the values stop changing.
    On skewed data a small bias of the autocorrelation remains, with very little scatter, and a
    statistic that feels linear correlations then rejects far too often; `audit` detects it.

    Null hypothesis: a linear Gaussian process, seen through any static function.
    Keeps exactly: the values, or with `match="spectrum"` the Fourier amplitudes.
    Keeps roughly: the other of the two; with `joint`, the cross-spectra.
    Gradient: rearrangement. With `match="spectrum"`, exact in `x` and in `amplitudes`.
    Cost: two FFTs and at most one sort per iteration; tens to hundreds of iterations.
    Paper: Schreiber and Schmitz, Phys. Rev. Lett. 77, 635 (1996); Kugiumtzis (1999), section II B.

    Args:
        key: A JAX PRNG key.
        x: The data.
        match: What the last step makes exact: the "values" (IAAFT-1) or the "spectrum" (IAAFT-2).
        init: Start from a "shuffle", from an "aaft" surrogate, or from an array shaped like `x`.
        amplitudes: A target `abs(rfft(...))`, or `rfftn` for a field, in place of that of `x`,
            which then supplies only the values and, if `joint`, the phase differences. The values
            fix the mean, so the DC entry is ignored. They also fix the variance, so with
            `match="values"` the target is scaled to it, and so is that of `info.error`.
        max_iter: The cap on iterations. Reaching it is reported in `info.converged`.
        tol: Stop as soon as the rearranged values have an accuracy Δ of at most this. Without
            it, joint channels also stop once an iteration lowers Δ by less than 0.1 %; `tol=0`
            lets them go on.
        return_info: Return the pair of the surrogate and its `Info`.
        axis: The time axis, or the axes of a field. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.
        layer_axis: An axis of the field along which every layer keeps its own values.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> s, info = jsurr.iaaft(jax.random.key(0), x, return_info=True)
    >>> bool((s.sort() == x.sort()).all()), bool(info.converged), bool(info.error < 0.02)
    (True, True, True)
    """
    data = prepare(x, axis, joint=joint, fields=True, layer_axis=layer_axis)
    start: Any
    if isinstance(init, str):
        start = options.choice("init", init, ("shuffle", "aaft"))
    else:
        start = data.per_series("init", init, data.layout.samples)
    return data.draw(
        _IAAFT,
        key,
        pads=True,
        init=start,
        max_iter=options.count("max_iter", max_iter),
        tol=None if tol is None else options.real("tol", tol, 0),
        **_shared_options(data, match, amplitudes, return_info),
    )


class _SiaaftOptions(TypedDict, total=False):
    fraction: Real
    selection: Literal["partial", "deterministic", "full"]
    patience: Count
    match: Match
    amplitudes: ArrayLike | None
    max_iter: Count
    axis: Axis
    joint: bool
    layer_axis: int | str | None


@overload
def siaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_SiaaftOptions],
) -> jax.Array: ...
@overload
def siaaft(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_SiaaftOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def siaaft(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_SiaaftOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("a linear Gaussian process behind a static function", checks=LINEAR)
def siaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    fraction: Real = 0.2,
    selection: Literal["partial", "deterministic", "full"] = "partial",
    patience: Count = 100,
    match: Match = "values",
    amplitudes: ArrayLike | None = None,
    max_iter: Count = 1_000_000,
    return_info: bool = False,
    axis: Axis = None,
    joint: bool = False,
    layer_axis: int | str | None = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The stochastic IAAFT surrogate, which is more accurate than `iaaft` and slower.

    A first stage imposes only a fraction of the values in each iteration, which escapes poor
    local minima. A second stage imposes them all. Each stage hands on its best iterate.

    Null hypothesis: that of `iaaft`.
    Keeps exactly: the values, or with `match="spectrum"` the Fourier amplitudes.
    Keeps roughly: the other of the two; with `joint`, the cross-spectra.
    Gradient: rearrangement. With `match="spectrum"`, exact in `x` and in `amplitudes`.
    Cost: that of `iaaft` per iteration, and a sort more if `selection="full"`; several times
    `patience` iterations.
    Paper: Venema, Ament and Simmer (2006), section 3.

    Args:
        fraction: The share of the ranks whose values the first stage imposes.
        selection: Which ranks. They are evenly spaced, from a random start ("partial") or from
            one that advances in turn ("deterministic"), or drawn without replacement ("full").
        patience: A stage ends after this many iterations without a better iterate (the paper's
            iteration threshold). The second also ends once nothing changes.
        max_iter: The cap on the iterations of both stages together.

    The other arguments are those of `iaaft`.

    >>> import jax, jsurr
    >>> step = [1.0] * 32 + [0.0] * 32
    >>> _, info = jsurr.siaaft(jax.random.key(0), step, return_info=True)
    >>> bool(info.error < 1e-6)
    True
    """
    data = prepare(x, axis, joint=joint, fields=True, layer_axis=layer_axis)
    return data.draw(
        _SIAAFT,
        key,
        fraction=options.real("fraction", fraction, 0, 1, ends="(]"),
        selection=options.choice("selection", selection, ("partial", "deterministic", "full")),
        patience=options.count("patience", patience),
        max_iter=options.count("max_iter", max_iter),
        **_shared_options(data, match, amplitudes, return_info),
    )


class _RelaxedIaaftOptions(TypedDict, total=False):
    steps: Count
    match: Match
    amplitudes: ArrayLike | None
    max_iter: Count | None
    axis: Axis
    joint: bool
    layer_axis: int | str | None


@overload
def relaxed_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_RelaxedIaaftOptions],
) -> jax.Array: ...
@overload
def relaxed_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[True],
    **rest: Unpack[_RelaxedIaaftOptions],
) -> tuple[jax.Array, Info]: ...
@overload
def relaxed_iaaft(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_RelaxedIaaftOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("a linear Gaussian process behind a static function", checks=LINEAR)
def relaxed_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    steps: Count = 200,
    match: Match = "values",
    amplitudes: ArrayLike | None = None,
    max_iter: Count | None = None,
    return_info: bool = False,
    axis: Axis = None,
    joint: bool = False,
    layer_axis: int | str | None = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The most accurate surrogate for its cost, by relaxed reflections between IAAFT's two sets.

    With P the projection onto the spectrum, R that onto the values and p = P(z), each step is
    z ← β(z + R(2p − z) − p) + (1 − β)p. A β that falls to 0.6 first explores and then settles,
    and a few IAAFT iterations close the search.

    It is meant for synthesis, and is unsafe for tests on smooth records: there it rejects true
    null hypotheses several times as often as `iaaft`. Near Δ = 0 a surrogate is also just a shifted
    or mirrored copy of `x`, against which a test has no power. Sparse fields such as clouds get
    there within the default `steps`, so give them about 10.

    Null hypothesis: that of `iaaft`.
    Keeps exactly: the values, or with `match="spectrum"` the Fourier amplitudes.
    Keeps roughly: the other of the two; with `joint`, the cross-spectra.
    Gradient: rearrangement. With `match="spectrum"`, exact in `x` and in `amplitudes`.
    Cost: two FFTs and at most one sort per step. Below 30 steps, the first 16 need no sort.
    Paper: new here; the step is that of Luke, Inverse Problems 21, 37 (2005).

    Args:
        steps: The number of relaxed steps. About 10 reach the accuracy of `iaaft`, and more keep
            improving on it. Below 10 the search still swings, so a further step can be worse.
        max_iter: A cap on relaxed and closing steps together. If it binds, the schedule is
            shortened to fit and `info.converged` is False.

    The other arguments are those of `iaaft`.

    >>> import jax, jsurr
    >>> key, x = jax.random.key(0), jsurr.datasets.sunspots()
    >>> plain, relaxed = jsurr.iaaft(key, x), jsurr.relaxed_iaaft(key, x)
    >>> bool(jsurr.spectral_error(x, relaxed) < jsurr.spectral_error(x, plain))
    True
    """
    data = prepare(x, axis, joint=joint, fields=True, layer_axis=layer_axis)
    result = data.draw(
        _RELAXED,
        key,
        steps=options.count("steps", steps, 1, 2**30),
        max_iter=options.count("max_iter", 2**31 - 1 if max_iter is None else max_iter),
        **_shared_options(data, match, amplitudes, return_info),
    )
    copies.warn_of_copies(data.x, result, data.layout)
    return result


def _shared_options(data: Data, match: str, amplitudes: Any, return_info: bool) -> dict[str, Any]:
    return {
        "match": options.choice("match", match, ("values", "spectrum")),
        "amplitudes": data.amplitudes(amplitudes),
        "return_info": options.flag("return_info", return_info),
        "layer": data.layout.layer,
    }


def _body(
    schedule: Callable[..., Search],
    key: jax.Array,
    x: jax.Array,
    *,
    match: str,
    amplitudes: jax.Array | None,
    return_info: bool,
    layer: int | None,
    dft: Dft | None = None,
    **settings: Any,
) -> Any:
    """Find an order with `schedule`, then apply it to the data so that gradients pass."""
    z, units = standardized(x, spectra.sample_axes(x), length_of(dft))
    goal, gain = target.spectrum(z, amplitudes, dft)
    values = Values.of(x, z, layer, dft)
    arrays = {name: v for name, v in settings.items() if isinstance(v, jax.Array)}
    frozen_goal, frozen = lax.stop_gradient((goal, arrays))
    project = engine.spectrum_projection(frozen_goal, dft=dft)
    search = schedule(key, values, project, **settings | frozen)
    s = values.rearranged(search.order, z)
    if match == "values":
        surrogate = values.rearranged(search.order)
    else:
        s = engine.spectrum_projection(goal, dft=dft)(s)
        surrogate = units.mean + s * (units.scale if gain is None else gain)
    surrogate = options.spoil(surrogate, options.unspoiled(goal))
    return (surrogate, search.info(goal, s, dft)) if return_info else surrogate


_IAAFT = functools.partial(_body, schedules.plain)
_SIAAFT = functools.partial(_body, schedules.stochastic)
_RELAXED = functools.partial(_body, schedules.relaxed)
