"""Surrogates for tests of coupling, in which channels are randomised apart from one another."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import channels as roles
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Layout, TimeAxis
from jsurr._core.numerics import noise, ranks
from jsurr._core.runtime import blocks, nesting
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare
from jsurr.methods.shuffles import circular_shift

Channels = int | str | Sequence[int | str]


@declare(
    "the chosen channels are independent of the others",
    checks=("shared cycle",),
    inner="inner",
    gaps="inner",
)
def randomize_channels(
    key: jax.Array,
    x: ArrayLike,
    *,
    channels: Channels = -1,
    inner: Callable[..., Any] = circular_shift,
    axis: TimeAxis = None,
    channel_axis: int | str | None = None,
    joint: bool = False,
) -> jax.Array:
    """`x` with some channels replaced by surrogates and the others left as they are.

    Channels that only share a cycle or a trend count as coupled, unless `inner` keeps it, as
    `seasonal` and `tftd` do. So do channels that only share the response to a stimulus in every
    trial; `shuffle_trials` keeps that.

    Null hypothesis: the chosen channels are independent of the others, and fit that of `inner`.
    Keeps exactly: the other channels, and of the chosen ones whatever `inner` keeps.
    Gradient: that of `inner`.
    Cost: that of `inner`.
    Paper: Schreiber and Schmitz, Physica D 142, 346 (2000), on multivariate surrogates.

    Args:
        key: A JAX PRNG key.
        x: The data, with one axis for time and one for channels. Any other axes hold trials, each
            of which is randomised on its own. It may have NaN for gaps if `inner` takes them.
        channels: The positions or names of the channels to randomise. By default the last.
        inner: The method that randomises them. On a short record prefer `iaaft`, since there are
            too few circular shifts for a small p-value.
        axis: The time axis.
        channel_axis: The axis of channels. Needed if `x` has more than two axes.
        joint: Keep the coupling among the chosen channels, by calling `inner` on all of them
            with `axis=-1, joint=True`. By default each is randomised on its own.

    >>> import jax, jsurr
    >>> x = [[1, 2, 3, 4], [5, 6, 7, 8]]
    >>> s = jsurr.randomize_channels(jax.random.key(0), x, channels=1, axis=1)
    >>> s[0].tolist() == x[0], s[1].tolist() == x[1]
    (True, False)
    """
    data = nesting.prepare_for(inner, x, axis, joint=True, min_length=2)
    shape, (time,) = data.x.shape, data.layout.axes
    across = roles.channel_axis(channel_axis, time, shape, data.labels)
    chosen = roles.chosen(channels, across, shape, data.labels)
    # Packed, every series of x is a row. These are the rows that `inner` gets in each of its calls.
    rows = np.arange(math.prod(data.layout.others), dtype=np.int32).reshape(data.layout.others)
    rows = np.moveaxis(rows, across - (across > time), -1)[..., chosen].reshape(-1, len(chosen))
    rows = rows if options.flag("joint", joint) else rows.ravel()
    staged = nesting.stage(inner, nesting.first_process(data)[rows[0]], data)
    return data.draw(_randomize, key, fit=_fit, inner=staged, rows=rows)


@declare(
    "the chosen channels are coupled to others only through what all trials share",
    calibrated_level=0.05,
)
def shuffle_trials(
    key: jax.Array,
    x: ArrayLike,
    *,
    trial_axis: int | str,
    channel_axis: int | str,
    channels: Channels | None = None,
    joint: bool = False,
) -> jax.Array:
    """`x` with the whole trials of each chosen channel in a random order of its own.

    A trial may stay where it is, which makes the test exact. What every trial shares, such as the
    response to a stimulus, is kept, so it does not count as coupling. A drift over the session
    that several channels share does count.

    Null hypothesis: the trials are exchangeable, and the chosen channels are independent of the
        others, apart from what all trials share.
    Keeps exactly: every trial of every channel, and so each channel's average over trials.
    Gradient: rearrangement.
    Cost: linear.
    Paper: none; it is a permutation test over trials.

    Args:
        key: A JAX PRNG key.
        x: The data, such as (trial, channel, time). All other axes move with their trial.
        trial_axis: The axis of trials, by position or name.
        channel_axis: The axis of channels.
        channels: The positions or names of the channels to shuffle. By default all.
        joint: Give the chosen channels one order, which keeps the coupling among them.

    >>> import jax, jsurr, numpy as np
    >>> x = np.arange(60).reshape(10, 2, 3)
    >>> s = jsurr.shuffle_trials(jax.random.key(0), x, trial_axis=0, channel_axis=1, channels=1)
    >>> bool((s[:, 0] == x[:, 0]).all()), bool((s[:, 1].sort(0) == x[:, 1]).all())
    (True, True)
    """
    remedy = "Drop the trials that have gaps, or fill them."
    data = prepare(x, None, joint=True, guess=True, min_length=1, remedy=remedy)
    x, found = data.x, data.labels
    if x.ndim < 2:
        raise ValueError(
            f"x has shape {x.shape}, which holds one channel, but needs an axis of trials and one "
            "of channels. Stack the trials, as (trial, channel, time)."
        )
    trials = roles.named_axis("trial_axis", trial_axis, x.shape, found)
    across = roles.named_axis("channel_axis", channel_axis, x.shape, found)
    if trials == across:
        raise ValueError(f"trial_axis and channel_axis are both {trials}. Name two different axes.")
    every = range(x.shape[across])
    chosen = roles.chosen(every if channels is None else channels, across, x.shape, found)
    if options.flag("joint", joint) and len(chosen) == len(every):
        raise ValueError(
            "joint=True would give all channels one order, which uncouples nothing. Choose some "
            "of them with channels=."
        )
    _require_trials(x.shape[trials])
    within = tuple(a for a in range(x.ndim) if a not in (trials, across))
    layout = Layout(x.shape, (trials, *within), joint=True)
    data = dataclasses.replace(data, layout=layout)
    return data.draw(_shuffle_trials, key, chosen=np.array(chosen, np.int32), together=bool(joint))


def _require_trials(count: int) -> None:
    if count < 2:
        raise ValueError("x is too short: it has one trial. Check trial_axis, or pass more trials.")
    if count < 5:
        orders = math.factorial(count)
        inputs.warn(
            f"{count} trials have only {orders} orders, so a test of two channels cannot be "
            f"expected to give a p-value below {1 / orders:.2g}, or twice that if two-sided. Use "
            "5 trials or more to reject at 5 %, or jsurr.randomize_channels within the trials."
        )


def _fit(x: jax.Array, *, inner: Any, rows: jax.Array) -> Any:
    return loops.blockwise(lambda part: nesting.fit(inner, part), x[rows], blocks.width(x.shape[1]))


def _randomize(key: jax.Array, x: jax.Array, *, inner: Any, rows: jax.Array, fitted: Any) -> Any:
    keys = key[None] if rows.shape[:-1] == (1,) else noise.split(key, len(rows))
    members, width = (fitted, keys, x[rows]), blocks.width(x.shape[1])
    new = loops.blockwise(lambda member: nesting.surrogate(inner, *member), members, width)
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(x, new)
    return x.astype(dtype).at[rows].set(new.astype(dtype))


def _shuffle_trials(key: jax.Array, x: jax.Array, *, chosen: jax.Array, together: bool) -> Any:
    keys = noise.split(key, 1 if together else len(chosen))
    orders = loops.vectorize(lambda key: ranks.permutation(key, x.shape[1]), keys)
    unmoved = jnp.broadcast_to(jnp.arange(x.shape[1], dtype=np.int32), x.shape[:2])
    orders = unmoved.at[chosen].set(jnp.broadcast_to(orders, (len(chosen), x.shape[1])))
    return jax.vmap(lambda channel, order: channel[order])(x, orders)
