"""Surrogates that rearrange samples or stretches of samples."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded, loops
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Axis, Layout, TimeAxis, from_rows, to_rows
from jsurr._core.checks.options import Count, Real
from jsurr._core.numerics import noise, ranks
from jsurr._core.numerics.lengths import Dft, length_of
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.shuffles import peaks


@declare("independent noise", checks=("trials",), calibrated_level=0.05)
def shuffle(
    key: jax.Array,
    x: ArrayLike,
    *,
    axis: Axis = None,
    joint: bool = False,
    layer_axis: int | str | None = None,
) -> jax.Array:
    """The samples of `x` in a uniformly random order.

    Each series along `axis` gets an order of its own. So along the trials of (trial, channel, time)
    data, every time point is shuffled apart from its neighbours; use `shuffle_trials` there.

    Null hypothesis: independent, identically distributed noise.
    Keeps exactly: the values; with `joint`, the correlations between channels at lag zero.
    Gradient: rearrangement.
    Cost: one sort.
    Paper: Theiler et al., Physica D 58, 77 (1992).

    Args:
        key: A JAX PRNG key.
        x: The data.
        axis: The time axis, or the axes of a field. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.
        layer_axis: An axis of the field along which every layer keeps its own values.

    >>> import jax, jsurr
    >>> jsurr.shuffle(jax.random.key(0), [3, 1, 2]).sort().tolist()
    [1, 2, 3]
    """
    data = prepare(x, axis, joint=joint, fields=True, layer_axis=layer_axis, min_length=2)
    return data.draw(_shuffle, key, pads=True, layer=data.layout.layer)


@declare(
    "independence from a series that is not shifted", checks=("periodic",), calibrated_level=0.09
)
def circular_shift(
    key: jax.Array,
    x: ArrayLike,
    *,
    shift: Count | Collection[int] | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`x` rotated in time, as by `numpy.roll`.

    A shift turns the phase of a strictly periodic signal by a constant, so it cannot uncouple two
    such signals: phase locking and phase–amplitude coupling stay as they are.

    Null hypothesis: the series is independent of another one, which is not shifted.
    Keeps exactly: the values and the Fourier amplitudes; with `joint`, the cross-spectra.
    Gradient: rearrangement.
    Cost: linear.
    Paper: Quian Quiroga et al., Phys. Rev. E 65, 041903 (2002).

    Args:
        shift: An amount, or a collection of amounts to draw one from. By default any but zero.
            With K different amounts, a p-value below 1/(K + 1) per tail means nothing, however
            many surrogates are drawn; so give a test hundreds of them.

    The other arguments are those of `shuffle`.

    >>> import jax, jsurr
    >>> jsurr.circular_shift(jax.random.key(0), [1, 2, 3, 4], shift=1).tolist()
    [4, 1, 2, 3]
    """
    data = prepare(x, axis, joint=joint, min_length=2)
    shifts = None
    if shift is not None:
        shifts = inputs.as_array(
            sorted(shift) if isinstance(shift, set | frozenset) else shift, "shift"
        )
        if shifts.dtype.kind not in "iu" or shifts.ndim > 1:
            raise TypeError(
                f"shift must be an integer or a flat collection of them, not {shift!r}."
            )
    return data.draw(_circular_shift, key, shifts=shifts)


@declare("no dependence beyond the length of a block", calibrated_level=0.1)
def block_shuffle(
    key: jax.Array,
    x: ArrayLike,
    *,
    n_blocks: Count | None = None,
    block_length: Count | None = None,
    shift: bool = False,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`x` cut into blocks whose lengths differ by at most one, put in random order.

    Null hypothesis: no dependence that reaches beyond the length of a block.
    Keeps exactly: the values.
    Keeps roughly: all structure at lags well below the length of a block.
    Gradient: rearrangement.
    Cost: one sort.
    Paper: after the block resampling of Carlstein, Ann. Statist. 14, 1171 (1986).

    Args:
        n_blocks: The number of blocks. By default the square root of the length.
        block_length: In place of `n_blocks`: use the number of blocks that comes closest.
        shift: Rotate `x` by a random amount first, so that the cuts vary too.

    The other arguments are those of `shuffle`.

    >>> import jax, jsurr
    >>> s = jsurr.block_shuffle(jax.random.key(0), range(6), n_blocks=3)
    >>> sorted(s.reshape(3, 2).tolist())
    [[0, 1], [2, 3], [4, 5]]
    """
    data = prepare(x, axis, joint=joint, min_length=2)
    n = data.length
    if block_length is not None:
        if n_blocks is not None:
            raise ValueError("n_blocks and block_length say the same thing. Pass only one.")
        length = options.count("block_length", block_length, 1, n // 2)
        n_blocks = (length > 0) * ((n + length // 2) // length)
    count = options.count("n_blocks", max(2, round(n**0.5)) if n_blocks is None else n_blocks, 1, n)
    return data.draw(_block_shuffle, key, count=count, shift=options.flag("shift", shift))


@declare("independent cycles", calibrated_level=0.11)
def cycle_shuffle(
    key: jax.Array,
    x: ArrayLike,
    *,
    sigma: Real = 2.0,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`x` cut at its peaks, with the whole cycles between them put in random order.

    What lies before the first peak and from the last one on stays in place. Fewer than two whole
    cycles are an error.

    Null hypothesis: a periodic oscillator whose cycles do not depend on one another.
    Keeps exactly: the values and the set of cycles.
    Gradient: rearrangement.
    Cost: one sort, and smoothing in N × `sigma`.
    Paper: Theiler, Phys. Lett. A 196, 335 (1995).

    Args:
        sigma: The standard deviation, in samples, of the Gaussian that smooths `x` before its
            peaks are found. Raise it until noise makes no peaks; 0 does not smooth.
        joint: Cut every channel at the peaks of the first.

    The other arguments are those of `shuffle`.

    >>> import jax, jsurr
    >>> s = jsurr.cycle_shuffle(jax.random.key(0), [0, 5, 1, 6, 2, 7, 3], sigma=0)
    >>> s.tolist() in ([0, 5, 1, 6, 2, 7, 3], [0, 6, 2, 5, 1, 7, 3])
    True
    """
    data = prepare(x, axis, joint=joint)
    sigma = options.real("sigma", sigma, 0, data.length / 4 + 2)
    if not options.is_traced((data.x, sigma)):
        _require_cycles(data, sigma)
    return data.draw(_cycle_shuffle, key, sigma=sigma)


@declare("interchangeable channels", calibrated_level=0.05)
def shuffle_dimensions(key: jax.Array, x: ArrayLike, *, axis: TimeAxis = None) -> jax.Array:
    """The channels of `x` permuted anew at every time step.

    Null hypothesis: the channels are interchangeable noise, with no state-space structure.
    Keeps exactly: the values of each time step.
    Gradient: rearrangement.
    Cost: one sort of the channels per time step.
    Paper: none; it follows TimeseriesSurrogates.jl.

    Args:
        axis: The time axis. All other axes hold the channels.

    >>> import jax, jsurr
    >>> s = jsurr.shuffle_dimensions(jax.random.key(0), [[1, 2], [3, 4], [5, 6]], axis=0)
    >>> s.sort(axis=1).tolist()
    [[1, 2], [3, 4], [5, 6]]
    """
    data = prepare(x, axis, joint=True, min_length=1)
    if data.x.size == data.length:
        raise ValueError(
            f"x has shape {data.x.shape}, which holds one channel, so there is nothing to "
            "permute. Pass two or more channels, and the time axis as axis=."
        )
    # Each time step is a layer of one field.
    whole = Layout(data.x.shape, tuple(range(data.x.ndim)))
    field = dataclasses.replace(data, layout=whole, channels=True)
    return field.draw(_shuffle, key, layer=1 + data.layout.axes[0])


@declare("independent noise on a slow trend", calibrated_level=0.07)
def small_shuffle(
    key: jax.Array,
    x: ArrayLike,
    *,
    amplitude: Real = 1.0,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """`x` reordered by its times plus Gaussian noise, so that samples move only a little.

    Null hypothesis: the fluctuations around a slow trend are independent noise.
    Keeps exactly: the values.
    Keeps roughly: the trend, and whatever else is slow beside `amplitude`.
    Gradient: rearrangement.
    Cost: linear for small amplitudes, and else one sort.
    Paper: Nakamura and Small, Phys. Rev. E 72, 056216 (2005).

    Args:
        amplitude: The standard deviation of the noise, in samples.

    The other arguments are those of `shuffle`.

    >>> import jax, jax.numpy as jnp, jsurr
    >>> t = jnp.arange(100)
    >>> bool(abs(jsurr.small_shuffle(jax.random.key(0), t) - t).max() < 12)
    True
    """
    data = prepare(x, axis, joint=joint, min_length=2)
    return data.draw(_small_shuffle, key, amplitude=options.real("amplitude", amplitude, 0, 1e8))


def _shuffle(
    key: jax.Array, x: jax.Array, *, layer: int | None, dft: Dft | None = None
) -> jax.Array:
    rows = to_rows(x, layer)
    orders = ranks.layer_permutations(key, rows, len(x), length_of(dft))
    return from_rows(ranks.take(rows, orders), x.shape, layer)


def _circular_shift(key: jax.Array, x: jax.Array, *, shifts: jax.Array | None) -> jax.Array:
    if shifts is None:
        return _rotate(x, jax.random.randint(key, (), 1, x.shape[1], jnp.int32))
    return _rotate(x, jax.random.choice(key, shifts.reshape(-1)).astype(int))


def _block_shuffle(key: jax.Array, x: jax.Array, *, count: jax.Array, shift: bool) -> jax.Array:
    n = x.shape[1]
    shift_key, order_key = noise.split(key)
    if shift:
        x = _rotate(x, jax.random.randint(shift_key, (), 0, n, jnp.int32))
    t, (length, longer) = jnp.arange(n, dtype=jnp.int32), jnp.divmod(n, count)
    block = jnp.where(t < longer * (length + 1), t // (length + 1), (t - longer) // length)
    return _in_order(x, ranks.argsort(ranks.random_labels(order_key, n)[block]))


def _cycle_shuffle(key: jax.Array, x: jax.Array, *, sigma: jax.Array) -> jax.Array:
    cycle = jnp.cumsum(peaks.find(x[0], sigma))
    label = ranks.random_labels(key, x.shape[1])[cycle]
    # The sort is stable, so the least and the greatest label hold the head and the tail in place.
    label = jnp.where(cycle == 0, 0, jnp.where(cycle == cycle[-1], np.uint32(2**32 - 1), label))
    return options.spoil(_in_order(x, ranks.argsort(label)), cycle[-1] >= 3)


def _small_shuffle(key: jax.Array, x: jax.Array, *, amplitude: jax.Array) -> jax.Array:
    n = x.shape[1]
    amplitude = jax.lax.stop_gradient(amplitude)
    # Times are in fixed point, because float32 could not resolve the noise late in a long record.
    tick = jnp.maximum(jnp.floor(2.0**30 / (n + 10 * amplitude)), 1)
    jitter = jnp.round(tick * amplitude * jax.random.normal(key, (n,), amplitude.dtype))
    times = jnp.arange(n, dtype=jnp.int32) * tick.astype(jnp.int32) + jitter.astype(jnp.int32)
    return _in_order(x, ranks.reorder(times))


def _rotate(x: jax.Array, shift: jax.Array) -> jax.Array:
    n = x.shape[1]
    return jax.lax.dynamic_slice_in_dim(jnp.concatenate([x, x], 1), n - shift % n, n, axis=1)


def _in_order(x: jax.Array, order: jax.Array) -> jax.Array:
    return ranks.take(x, jnp.broadcast_to(order, x.shape))


@bounded.jit
def _count_peaks(series: jax.Array, sigma: Any) -> jax.Array:
    return loops.vectorize(lambda x: peaks.find(x, sigma).sum(), series)


def _require_cycles(data: Data, sigma: float) -> None:
    processes = data.layout.pack(np.asarray(data.x))
    with jax.core.eval_context():
        found = np.asarray(_count_peaks(processes[:, 0], data.dtype.type(sigma)))
    lacking = (found < 3) & (processes != processes[..., :1]).any((1, 2))
    if lacking.any():
        i = int(np.argmax(lacking))
        raise ValueError(
            f"{'x' if len(found) == 1 else f'Series {i} of x'} has fewer than two whole cycles: "
            f"smoothed with sigma={sigma:g} it has {found[i]} peaks, and 3 are needed. "
            "Lower sigma, pass a longer record, or use jsurr.block_shuffle."
        )
