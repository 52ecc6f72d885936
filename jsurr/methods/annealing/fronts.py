"""Constrained randomisation by simulated annealing: swap two values at a time, and cool slowly."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count, Real
from jsurr._core.loops import Info
from jsurr._core.numerics import noise, ranks
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime import staging
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, PerSeries, prepare
from jsurr.methods.annealing import landscapes, metropolis

_STEPS_PER_SAMPLE = 200
_MAX_STEPS = 2**30
_MAX_LAG = 50


class _AnnealOptions(TypedDict, total=False):
    cost: Callable[[jax.Array, jax.Array], Any] | None
    fixed: ArrayLike | None
    steps: Count | None
    temperature: Real | None
    cooling: Real
    axis: TimeAxis


@overload
def anneal(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_AnnealOptions],
) -> jax.Array: ...
@overload
def anneal(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_AnnealOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def anneal(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_AnnealOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("nothing beyond the values and what the cost compares", checks=("copies",))
def anneal(
    key: jax.Array,
    x: ArrayLike,
    *,
    cost: Callable[[jax.Array, jax.Array], Any] | None = None,
    fixed: ArrayLike | None = None,
    steps: Count | None = None,
    temperature: Real | None = None,
    cooling: Real = 1e-3,
    return_info: bool = False,
    axis: TimeAxis = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The values of `x`, rearranged by simulated annealing to make any `cost` small.

    From a shuffle, each step proposes to swap two values, and accepts a rise of the cost with
    probability exp(−rise / temperature). The temperature falls geometrically. Values close in
    rank are proposed most often. If the constraint has a gradient, `constrained` is much faster.

    Null hypothesis: `x` has no structure beyond its values and what `cost` compares. By default,
    that of `iaaft`, without taking `x` to be periodic. On skewed data the steps between samples
    then come out too large, so do not test with a statistic that feels their size.
    Keeps exactly: the values, and the `fixed` samples in their places.
    Keeps roughly: what `cost` compares; by default the first autocorrelations.
    Gradient: rearrangement. None reaches the parameters of `cost`.
    Cost: one call of `cost` per step; the default one is updated in a few operations per lag.
    Paper: Schreiber, Phys. Rev. Lett. 80, 2105 (1998).

    Args:
        key: A JAX PRNG key.
        x: The data.
        cost: A function `cost(s, x)` of a candidate and the data, each one series as floats in
            the units of `x`, that returns a number. A distance cools better than its square.
            Infinity forbids a candidate. A NaN, or infinity at the end, is an error (NaN if
            traced). The default is the root mean square misfit of the autocorrelations
            Σ z[t] z[t + k] / N of the standardised series, at lags 1 to min(50, N // 4).
            They depend on the end samples, so fix those if `x` is smooth and its ends are extreme.
        fixed: Samples that stay where they are: their indices along `axis`, or a boolean mask
            shaped like `x` or like one series.
        steps: The number of swaps proposed. By default 200 per sample.
        temperature: The first temperature, in the units of the cost. By default the mean change
            that a proposal makes to the cost of the shuffle.
        cooling: The ratio of the last temperature to the first.
        return_info: Return the pair of the surrogate and its `Info`. The error is the cost of the
            surrogate. Check it, since `converged` says only that the steps ran to their end.
        axis: The time axis. Needed if `x` has several.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> s, info = jsurr.anneal(jax.random.key(0), x, fixed=[0, -1], return_info=True)
    >>> bool(s[0] == x[0]), bool(s[-1] == x[-1]), bool(info.error < 0.01)
    (True, True, True)
    """
    data = prepare(x, axis)
    if cost is not None:
        options.function("cost", cost, "lambda s, x: abs(statistic(s) - statistic(x))")
        series = jax.ShapeDtypeStruct((data.length,), data.dtype)
        cost = staging.stage(cost, series, series)
    return data.draw(
        _anneal,
        key,
        cost=cost,
        fixed=None if fixed is None else _mask(data, fixed),
        **_shared_options(data, steps, temperature, cooling, return_info),
    )


class _LombScargleOptions(TypedDict, total=False):
    t: ArrayLike | None
    frequencies: ArrayLike | None
    roughness_weight: Real
    steps: Count | None
    temperature: Real | None
    cooling: Real
    axis: TimeAxis


@overload
def lomb_scargle(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_LombScargleOptions],
) -> jax.Array: ...
@overload
def lomb_scargle(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_LombScargleOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def lomb_scargle(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_LombScargleOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("an unevenly sampled linear Gaussian process behind a static function", checks=("copies",))
def lomb_scargle(
    key: jax.Array,
    x: ArrayLike,
    *,
    t: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    roughness_weight: Real = 1.0,
    steps: Count | None = None,
    temperature: Real | None = None,
    cooling: Real = 1e-3,
    return_info: bool = False,
    axis: TimeAxis = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """A surrogate for unevenly spaced samples: `anneal` towards the Lomb–Scargle periodogram.

    With P(y) = `scipy.signal.lombscargle(t, y - y.mean(), 2 * pi * frequencies)`, the misfit is

        sqrt(mean((sqrt(P(s)) - sqrt(P(x))) ** 2) / N) / std(x),

    whose roots give the weak frequencies a say. On an even grid it is close to the accuracy Δ of
    `spectral_error`. A periodogram cannot see a sign, and skewed values may fit only one of the
    two, so a quarter of the steps goes to trying the series upside down. Very uneven times let the
    periodogram pin down slow features of `x`, which the surrogates then share.

    The periodogram alone leaves samples that lie close in time free to differ, and surrogates come
    out up to twice as rough as the data. So the cost also holds the misfit of the root mean square
    difference between successive samples, taken apart for each octave of their spacing. Its goal
    varies between surrogates by half its sampling error, which is 1 / √(8 N) of it.

    Null hypothesis: a linear Gaussian process, seen through any static function at the times `t`.
    Keeps exactly: the values.
    Keeps roughly: the Lomb–Scargle periodogram, and the size of the steps between samples.
    Gradient: rearrangement.
    Cost: a few operations per frequency and step, so N² by default; memory grows as N. For long
    records, pass fewer `frequencies`.
    Paper: Schmitz and Schreiber, Phys. Rev. E 59, 4044 (1999), which has no term for the steps.

    Args:
        t: The time of each sample, shared by all series: numbers, or dates or durations, which
            count in seconds. They may be in any order and may repeat. The offset is removed
            before they are rounded, so pass large ones as NumPy data and not through `jax.jit`.
            By default the index of a pandas or xarray `x`, and else 0, 1, 2, …
        frequencies: Positive frequencies, in cycles per unit of `t`. By default k / (N d) for
            k = 1 to (N − 1) // 2, with d = (max(t) − min(t)) / (N − 1) the mean spacing.
        roughness_weight: The weight of the steps' misfit, which is in units of std(x) √N like the
            periodogram's. 0 gives the published method, which fits the periodogram more closely.
        return_info: Return the pair of the surrogate and its `Info`, whose error is the misfit of
            the periodogram.

    The other arguments are those of `anneal`.

    >>> import jax, jsurr, numpy as np
    >>> years = np.flatnonzero(np.random.default_rng(0).random(309) < 0.7)
    >>> x = jsurr.datasets.sunspots()[years]
    >>> s, info = jsurr.lomb_scargle(jax.random.key(0), x, t=1700 + years, return_info=True)
    >>> bool((s.sort() == x.sort()).all()), bool(info.error < 0.01)
    (True, True)
    """
    data = prepare(x, axis, timed=True)
    times, span = _times(data, t)
    return data.draw(
        _lomb_scargle,
        key,
        t=times,
        frequencies=_cycles(data, frequencies, span),
        roughness_weight=options.real("roughness_weight", roughness_weight, 0),
        **_shared_options(data, steps, temperature, cooling, return_info),
    )


def _shared_options(
    data: Data, steps: Any, temperature: Any, cooling: Any, return_info: bool
) -> dict[str, Any]:
    steps = min(_STEPS_PER_SAMPLE * data.length, _MAX_STEPS) if steps is None else steps
    return {
        "steps": options.count("steps", steps, 1, _MAX_STEPS),
        "temperature": None if temperature is None else options.real("temperature", temperature, 0),
        "cooling": options.real("cooling", cooling, 0, 1, ends="(]"),
        "return_info": options.flag("return_info", return_info),
    }


def _mask(data: Data, fixed: Any) -> PerSeries:
    n = data.length
    empty = not options.is_traced(fixed) and np.size(fixed) == 0
    given = np.zeros(n, bool) if empty else inputs.load(fixed, "fixed")
    if given.dtype != bool:
        if options.is_traced(given) or given.dtype.kind not in "iu" or given.ndim > 1:
            raise TypeError(
                "fixed must be a boolean mask or a list of indices, and only a mask can be traced."
            )
        indices = np.asarray(given, np.int64).reshape(-1)
        if (outside := (indices < -n) | (indices >= n)).any():
            raise ValueError(
                f"fixed has the index {indices[outside][0]}, which is out of range for {n} samples."
            )
        given = np.isin(np.arange(n), indices % n)
        if given.sum() < len(indices):
            raise ValueError("fixed names a sample twice. If it is a mask, convert it to bool.")
    return data.per_series("fixed", given, (n,))


def _times(data: Data, t: Any) -> tuple[Any, Any]:
    """The times scaled to [−1/2, 1/2], and their span. Concrete ones are not rounded till then."""
    if options.is_traced(t := data.times(t)):
        t = t - t.min()
        t = t.astype(inputs.float_dtype(t.dtype) if t.dtype.kind == "f" else data.dtype)
    else:
        t = np.asarray(t)
        # Integers can be too long for a float, and their differences too long for their own type.
        t = (t.astype(np.float64 if t.dtype.kind == "f" else object) - t.min().item()).astype(float)
        if not t.any():
            raise ValueError("t holds one time only. Pass the time at which each sample was taken.")
    return (t / t.max() - 0.5).astype(data.dtype), t.max()


def _cycles(data: Data, frequencies: Any, span: Any) -> Any:
    """The frequencies in cycles per span of the record."""
    n = data.length
    if frequencies is None:
        return (np.arange(1, (n + 1) // 2) * (n - 1) / n).astype(data.dtype)
    given = inputs.load(frequencies, "frequencies")
    if given.ndim != 1:
        raise ValueError(f"frequencies has shape {given.shape}, but must be a list of numbers.")
    limit = 0.01 / float(np.finfo(data.dtype).eps)
    if options.is_traced((given, span)):
        cycles = jnp.asarray(given * span, data.dtype)
        return options.spoil(cycles, (cycles > 0) & (cycles <= limit))
    cycles = np.asarray(given, np.float64) * span
    if (bad := (cycles <= 0) | (cycles > limit)).any():
        raise ValueError(
            f"frequencies is out of range at index {inputs.first_index(bad)}. Each must be "
            f"positive, and at most {limit / span:.3g} for {data.dtype} to hold its phase over "
            "this record. Give them in cycles per unit of t."
        )
    return cycles.astype(data.dtype)


def _anneal(key: jax.Array, x: jax.Array, *, cost: Any, return_info: bool, **settings: Any) -> Any:
    def search() -> Any:
        if cost is None:
            y, _ = standardized(x)
            landscape = landscapes.autocorrelation(y, max(1, min(_MAX_LAG, len(x) // 4)))
        else:
            y = x.astype(inputs.float_dtype(x.dtype))
            landscape = landscapes.general(lambda s: _number(cost(s, y), y.dtype))
        return metropolis.anneal(key, x, y, landscape, **settings)

    return _rearranged(x, search, return_info)


def _lomb_scargle(
    key: jax.Array,
    x: jax.Array,
    *,
    t: jax.Array,
    frequencies: jax.Array,
    roughness_weight: jax.Array,
    return_info: bool,
    **settings: Any,
) -> Any:
    def search() -> Any:
        z, _ = standardized(x)
        # Steps that were all but the same in every surrogate would make the least bias reject.
        factor = jnp.exp(
            jax.random.normal(noise.fold_in(key, 3), (), z.dtype) / (8 * len(z)) ** 0.5
        )
        spectrum, steps = (
            landscapes.periodogram(z, t, frequencies),
            landscapes.step_sizes(z, t, factor),
        )
        landscape = landscapes.penalized(spectrum, steps, roughness_weight)
        return metropolis.anneal(key, x, z, landscape, mirror=True, **settings)

    return _rearranged(x, search, return_info)


def _rearranged(x: jax.Array, search: Callable[[], Any], return_info: bool) -> Any:
    indices, info = loops.frozen(search)
    s = options.spoil(ranks.take(x, indices), info.converged)
    return (s, info) if return_info else s


def _number(value: Any, dtype: np.dtype) -> jax.Array:
    single = len(jax.tree.leaves(value)) == 1 and jax.tree.leaves(value)[0] is value
    if not single or jnp.shape(value) != () or jnp.iscomplexobj(value):
        found = jax.typeof(value) if single else f"a {type(value).__name__}"
        raise TypeError(
            f"cost must return one real number, but returned {found}. Reduce the differences to "
            "their norm, or pass the function as the summary of jsurr.constrained."
        )
    return jnp.asarray(value, dtype)
