"""Preparing a series for a test, and measuring how well a surrogate matches it."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Axis, Layout
from jsurr._core.checks.options import Real
from jsurr._core.checks.record import Record
from jsurr._core.numerics import spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.frame import prepare


def standardize(x: ArrayLike, *, axis: Axis = None) -> jax.Array:
    """`x` with mean 0 and population standard deviation 1 along `axis`.

    A constant series becomes zeros. No method needs this step, since units never matter to them.

    Returns:
        An array shaped like `x`.

    >>> import jsurr
    >>> jsurr.standardize([10, 30, 10, 30]).tolist()
    [-1.0, 1.0, -1.0, 1.0]
    """
    record = Record.of(x, axis, fields=True, min_length=1, width="given", ordered=False)
    x = record.exact
    axes = record.layout.axes
    if not options.is_traced(x) and inputs.kept_dtype(x.dtype) != x.dtype:
        # 64-bit data loses nothing to float32 if its offset and scale go first.
        x = np.asarray(x) - np.asarray(x).min(axes, keepdims=True)
        x = x.astype(np.float64) if x.dtype.kind == "f" else x.astype(np.uint64).astype(np.float64)
        x -= x.mean(axes, keepdims=True)
        x = x / np.maximum(np.abs(x).max(axes, keepdims=True), np.finfo(x.dtype).tiny)
    return _standardize(inputs.narrow(x, axes=axes), axes)


def spectral_error(x: ArrayLike, s: ArrayLike, *, axis: Axis = None) -> jax.Array:
    """The accuracy Δ of Venema et al. (2006): how far the Fourier amplitudes of `s` are from `x`'s.

    Δ is the root mean square, over all N two-sided bins, of the difference between the amplitudes
    of the two DFTs divided by N, in population standard deviations of `x`. For a constant `x` it
    is 0 if `s` matches, and else infinite.

    Args:
        x: The data.
        s: A surrogate shaped like `x`, or several along leading axes.
        axis: The time axis of `x`, or the axes of a field. Needed if `x` has several.

    Returns:
        One Δ for each surrogate and series.

    >>> import jsurr
    >>> round(float(jsurr.spectral_error([1, -1, 1, -1], [2, -2, 2, -2])), 4)
    0.5
    """
    data, s = prepare(x, axis, fields=True, min_length=2), inputs.as_array(s, "s")
    if s.shape[max(0, s.ndim - data.x.ndim) :] != data.x.shape:
        raise ValueError(
            f"s has shape {s.shape}, which does not end in the shape {data.x.shape} of x. "
            "Pass one surrogate, or several stacked along the first axis."
        )
    return _spectral_error(data.x, s, data.layout)


def match_ends(
    x: ArrayLike,
    *,
    max_trim: int | None = None,
    weight: Real = 0.5,
    fast_length: bool = False,
    return_slice: bool = False,
    axis: int | None = None,
) -> Any:
    """The stretch of `x` whose two ends differ least in value and in slope.

    Fourier methods join the ends of a series. A jump there adds power at high frequencies, which
    the surrogates spread over the whole record (Maiwald et al. 2008, section 2.6.2). The length of
    the result depends on the data, so this function cannot be traced.

    Args:
        x: The data. Several channels are cut at the same times.
        max_trim: The most samples to drop at each end. By default a tenth, up to 1000.
        weight: The cost is `weight` × jump² + (1 − `weight`) × (change of slope)². Among equally
            good stretches the longest wins.
        fast_length: Allow only lengths with no prime factor above 5, where the FFT is fastest.
        return_slice: Return the pair of the stretch and its `slice`.
        axis: The time axis. Needed if `x` has several.

    Returns:
        The stretch; with `return_slice`, that and its `slice`.

    >>> import jsurr
    >>> jsurr.match_ends([9, 1, 2, 3, 0, 1, 7], max_trim=1).tolist()
    [1, 2, 3, 0, 1]
    """
    if options.is_traced((x, weight)):
        raise TypeError(
            "match_ends cannot be traced, since the data decides the length of its result. "
            "Call it before jax.jit, jax.vmap or jax.grad."
        )
    data = prepare(x, axis, joint=True, min_length=4)
    n, x = data.length, np.asarray(data.x)
    trim = min(n // 10, 1000) if max_trim is None else max_trim
    trim = options.size("max_trim", trim, 0, (n - 4) // 2)
    lengths = list(range(n, n - 2 * trim - 1, -1))
    if options.flag("fast_length", fast_length):
        lengths = [m for m in lengths if scipy.fft.next_fast_len(m, real=True) == m]
        if not lengths:
            raise ValueError(
                f"No length from {n - 2 * trim} to {n} is fast for the FFT. Raise max_trim to "
                f"{math.ceil((n - scipy.fft.prev_fast_len(n, real=True)) / 2)} or more."
            )
    channels = data.layout.pack(x)[0].astype(np.float64)
    best = _least_mismatch(channels, lengths, trim, options.real("weight", weight, 0, 1))
    stretch = jax.device_put(x[(slice(None),) * data.layout.axes[0] + (best,)])
    return (stretch, best) if options.flag("return_slice", return_slice) else stretch


def _least_mismatch(channels: np.ndarray, lengths: list[int], trim: int, weight: float) -> slice:
    n, spread = channels.shape[1], channels.std(1, keepdims=True)
    z = channels / np.where(spread > 0, spread, 1)
    slope = np.diff(z)
    best, least = slice(0, n), np.inf
    for length in lengths:
        first = np.arange(max(0, n - trim - length), min(trim, n - length) + 1)
        last = first + length - 1
        jump, slip = z[:, first] - z[:, last], slope[:, first] - slope[:, last - 1]
        cost = (weight * jump**2 + (1 - weight) * slip**2).sum(0)
        if cost.min() < least:
            start = int(first[cost.argmin()])
            best, least = slice(start, start + length), cost.min()
    return best


@functools.partial(bounded.jit, static_argnums=1)
def _standardize(x: jax.Array, axes: tuple[int, ...]) -> jax.Array:
    return options.spoil(standardized(x, axes)[0], jnp.isfinite(x).all(axes, keepdims=True))


@functools.partial(bounded.jit, static_argnums=2)
def _spectral_error(x: jax.Array, s: jax.Array, layout: Layout) -> jax.Array:
    def one(surrogate: jax.Array) -> jax.Array:
        a, b = layout.pack(x)[:, 0], layout.pack(surrogate)[:, 0]
        axes, first = spectra.sample_axes(a), a.reshape(len(a), -1)[:, :1]
        constant = (a.reshape(len(a), -1) == first).all(1)
        trivial = jnp.where((a == b).all(axes), 0, jnp.inf)
        error = jnp.where(constant, trivial, spectra.spectral_error(a, b))
        return options.spoil(error, (jnp.isfinite(a) & jnp.isfinite(b)).all(axes))

    errors = jax.vmap(one)(s.reshape(-1, *x.shape))
    return errors.reshape((*s.shape[: s.ndim - x.ndim], *layout.others))
