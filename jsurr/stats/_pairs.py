"""Dependence between two channels of one array."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import entr

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike, float_dtype, require_length
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import spoil, unspoiled
from jsurr._core.numerics.sorting import sortable
from jsurr.stats._recording import Pair, Recording, two
from jsurr.stats._shared import (
    Gapped,
    Lags,
    Mask,
    NanPolicy,
    ahead,
    at_each,
    finite,
    gap_options,
    in_full,
    lags,
    masked,
    scores,
    varies,
)

_MAX_BINS = 256


def cross_correlation(
    x: ArrayLike,
    *,
    axis: TimeAxis = None,
    channels: Pair = (0, 1),
    lag: Lags = 0,
    channel_axis: int | str | None = None,
    nan_policy: NanPolicy = "raise",
) -> jax.Array:
    """(1/N) Σ a[t] b[t + lag], where a and b are two `channels` of `x`, each standardised.

    A peak at a positive lag means that a leads b. The sum has N − |lag| terms and does not wrap
    around. Differentiable; NaN if either channel is constant.

    Args:
        x: The data, with an axis of time and an axis of channels. Any other axes hold trials,
            which are pooled; no lag reaches from one trial into the next.
        axis: The time axis, by position or name. It is required.
        channels: The two channels, by position or name.
        lag: A lag in samples, or a sequence of lags to get one value for each.
        channel_axis: The axis of channels. Needed if `x` has more than two axes.
        nan_policy: With "omit", NaN marks gaps. Each channel is standardised by its observed
            values, and the terms that touch a gap count as the mean of the others.

    >>> x = [[1, -1, 0, 0, 0], [0, 0, 1, -1, 0]]
    >>> round(float(cross_correlation(x, axis=1, lag=2)), 4)
    1.0
    """
    how = gap_options(nan_policy)
    data = Recording.of(x, axis, channel_axis, two(channels), **how)
    return _cross_correlation(data, lags(lag, 1 - len(data), len(data) - 1), how["gaps"])


@functools.partial(bounded.jit, static_argnums=2)
def _cross_correlation(data: Recording, lag: jax.Array, omit: bool) -> jax.Array:
    (a, in_a), (b, in_b) = (Gapped(channel, omit).filled() for channel in data.chosen())
    valid = varies(a) & varies(b) & unspoiled(data.pair)
    a, b = scores(a, in_a)[0], scores(b, in_b)[0]

    def at(k: jax.Array) -> jax.Array:
        complete = (
            None if in_a is None or in_b is None else jnp.logical_and(*_aligned(in_a, in_b, k))
        )
        n_terms = len(a) * (len(data) - jnp.abs(k))
        return in_full(jnp.mean(jnp.multiply(*_aligned(a, b, k))), complete, n_terms)

    return spoil(at_each(at, lag), valid)


def mutual_information(
    x: ArrayLike,
    *,
    axis: TimeAxis = None,
    channels: Pair = (0, 1),
    lag: Lags = 0,
    bins: int = 8,
    channel_axis: int | str | None = None,
    nan_policy: NanPolicy = "raise",
) -> jax.Array:
    """The mutual information in nats between a[t] and b[t + lag], two `channels` of `x`.

    Each channel is cut into `bins` classes of equal count, so no increasing transform changes the
    result; equal values share the class of their mean rank. The estimate is that of the table of
    counts, which is too high by about (`bins` − 1)² / 2N for independent noise. `channels=(0, 0)`
    compares a channel with its own future. A constant channel gives 0. With `nan_policy="omit"`
    the classes are those of the observed values, and the table holds the complete pairs.

    The other arguments are those of `cross_correlation`.

    >>> x = [[1, 2, 3, 4], [1, 4, 9, 16]]
    >>> round(float(mutual_information(x, axis=1, bins=2)), 4)  # log 2
    0.6931
    """
    how = gap_options(nan_policy)
    data = Recording.of(x, axis, channel_axis, two(channels), **how)
    bins = options.size("bins", bins, 2, _MAX_BINS)
    require_length(data.values.size // data.values.shape[data.across], bins)
    return _mutual_information(data, lags(lag, 1 - len(data), len(data) - 1), bins, how["gaps"])


@functools.partial(bounded.jit, static_argnums=(2, 3))
def _mutual_information(data: Recording, lag: jax.Array, bins: int, omit: bool) -> jax.Array:
    x = lax.stop_gradient(data.chosen())
    (a, in_a), (b, in_b) = (Gapped(channel, omit).filled() for channel in x)
    valid = finite(a) & finite(b) & unspoiled(data.pair)
    # Class 0 is left for the gaps and for the padding past the end.
    a, b = masked(_classes(a, in_a, bins) + 1, in_a), masked(_classes(b, in_b, bins) + 1, in_b)

    def information(k: jax.Array) -> jax.Array:
        first, second = _aligned(a, b, k)
        cells = jnp.bincount((first * (bins + 1) + second).ravel(), length=(bins + 1) ** 2)
        counts = cells.reshape(bins + 1, bins + 1)[1:, 1:].astype(float_dtype(x.dtype))
        joint = counts / counts.sum()
        return jnp.maximum(
            entr(joint.sum(0)).sum() + entr(joint.sum(1)).sum() - entr(joint).sum(), 0
        )

    return spoil(at_each(information, lag), valid)


def _classes(x: jax.Array, seen: Mask, bins: int) -> jax.Array:
    """floor(bins × (mean rank + ½) / N) among the N observed values, with ranks counted from 0."""
    keys, n = sortable(x), jnp.int32(x.size)
    if seen is not None:
        keys, n = jnp.where(seen, keys, ~jnp.zeros_like(keys)), _count(seen)
    # Twice (mean rank + ½) is a whole number: the values below plus the values not above.
    (whole, rest), steps = jnp.divmod(2 * n, bins), np.arange(1, bins, dtype=np.int32)
    bounds = whole * steps - (-rest * steps // bins)
    edges = lax.sort(keys.ravel(), is_stable=False)[jnp.minimum(bounds // 2, n - 1)]

    def climb(classes: jax.Array, item: tuple[Any, Any]) -> tuple[jax.Array, None]:
        edge, bound = item
        doubled = _count(keys < edge) + _count(keys <= edge)
        above = jnp.where(doubled >= bound, keys >= edge, keys > edge)
        return classes + above.astype(np.int32), None

    return lax.scan(climb, jnp.zeros_like(keys, np.int32), (edges, bounds))[0]


def _count(flags: jax.Array) -> jax.Array:
    return flags.astype(np.int32).sum(dtype=np.int32)


def _aligned(a: jax.Array, b: jax.Array, lag: jax.Array) -> tuple[jax.Array, jax.Array]:
    """a[t] and b[t + lag] side by side; where they do not overlap, one of the two is 0."""
    return ahead(a, jnp.maximum(-lag, 0)), ahead(b, jnp.maximum(lag, 0))
