"""Surrogates that keep a seasonal cycle."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import inputs, options, seasons
from jsurr._core.checks.inputs import ArrayLike, float_dtype
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Real
from jsurr._core.numerics import noise, ranks
from jsurr._core.runtime import declarations, nesting
from jsurr._core.runtime.declarations import declare
from jsurr.methods.copula import gaussian_copula
from jsurr.methods.fourier import ft

_GAPS = np.iinfo(np.int32).max  # The gaps form a season of their own, and so stay where they are.
_NULL = "a seasonal cycle around stationary anomalies"


@declare(_NULL, inner="inner", gaps="inner")
def seasonal_reference(
    key: jax.Array,
    x: ArrayLike,
    *,
    period: Real | None = None,
    labels: Any = None,
    inner: Callable[..., Any] = ft,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """The records on which `seasonal` is calibrated, which have values of their own.

    Fresh scores pass through each season's quantile function. Remapping them to the data's values
    would roughen them as it does the surrogates, and so hide that bias.
    """
    declared = declarations.of(inner)
    if declared is not None and declared.reference is not None:
        inner = functools.partial(declared.reference, **declarations.keywords(inner))
    elif declared is None or set(declarations.LINEAR) <= set(declared.checks):
        inner = gaussian_copula
    return _draw(_quantiles, key, x, period, labels, inner, axis, joint)


@declare(_NULL, inner="inner", gaps="inner", reference=seasonal_reference)
def seasonal(
    key: jax.Array,
    x: ArrayLike,
    *,
    period: Real | None = None,
    labels: Any = None,
    inner: Callable[..., Any] = ft,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A surrogate in which every season, such as each calendar month, keeps its own values.

    Each value is replaced by the normal score of its rank within its season. `inner` randomises
    that whole series of scores, and each season's values are put in the rank order of the result.
    The record need not hold a whole number of cycles. Ties are broken at random, so runs of
    equal values, such as dry spells, come out shorter than they are. With few values in a season
    the surrogates are a little rough, so test a single series with `calibrate=True`.
    Seasons of many samples, such as the months of a daily record, turn a smooth cycle into stairs,
    which draws a warning.

    Null hypothesis: each season shows, through a monotonic function of its own, one process that
        fits the null hypothesis of `inner`.
    Keeps exactly: the values, each within its season, and any gaps.
    Keeps roughly: what `inner` keeps of the anomalies, averaged over the seasons.
    Gradient: rearrangement.
    Cost: that of `inner`, and five sorts.
    Paper: none; it is `aaft` (Theiler et al. 1992) with a distribution for each season.

    Args:
        key: A JAX PRNG key.
        x: The data. It may have NaN for gaps if `inner` takes them, as `with_gaps` does.
        period: The length of the cycle in samples, such as 12 or 365.25. Each phase is a season.
        labels: In place of `period`: one label for each time, or the name of one to read from the
            dates of `x`, in their own time zone. The names are "month", "season" (December to
            February, and so on), "quarter", "dayofyear", "weekday" and "hour". Several combine,
            as in `("month", "hour")`.
        inner: The method for the scores.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, by calling `inner` on all of them
            with `axis=-1, joint=True`.

    >>> import jax, jsurr
    >>> s = jsurr.seasonal(jax.random.key(0), [1, 30, 2, 10, 4, 20, 3], period=2)
    >>> s[::2].sort().tolist(), s[1::2].sort().tolist()
    ([1, 2, 3, 4], [10, 20, 30])
    """
    return _draw(_remapped, key, x, period, labels, inner, axis, joint)


def _draw(
    body: Any, key: Any, x: Any, period: Any, labels: Any, inner: Any, axis: Any, joint: bool
) -> Any:
    data = nesting.prepare_for(inner, x, axis, joint=joint, min_length=3)
    season = seasons.codes(period, labels, data.length, data.labels.index(data.layout.axes[0]))
    if inputs.is_visible(data.x) and inputs.is_visible(season):
        data.noting(seasons.steps(data.layout.pack(np.asarray(data.x)), season))
    example = nesting.first_process(data).astype(data.dtype)
    staged = nesting.stage(inner, example if joint else example[0], data)
    fit = _fit if nesting.has_fit(staged) else None
    return data.draw(body, key, fit=fit, season=season, inner=staged, together=bool(joint))


def _fit(x: jax.Array, *, season: jax.Array, inner: Any, together: bool) -> Any:
    """One way of breaking ties serves a whole ensemble, so that `inner` is fitted only once."""
    order, scores = _scored(jax.random.key(0), x, season)
    return order, scores, nesting.fit(inner, scores if together else scores[0])


def _randomized(
    key: jax.Array, x: jax.Array, *, season: Any, inner: Any, together: bool, fitted: Any = None
) -> tuple[jax.Array, jax.Array]:
    """The order of the data by season and value, and new scores, with zeros in the gaps."""
    tie_key, key = noise.split(key)
    order, scores, inner_fit = fitted or (*_scored(tie_key, x, season), None)
    new = nesting.surrogate(inner, inner_fit, key, scores if together else scores[0])
    return order, jnp.where(jnp.isnan(x), 0, lax.stop_gradient(new).reshape(x.shape))


def _remapped(key: jax.Array, x: jax.Array, **settings: Any) -> jax.Array:
    order, new = _randomized(key, x, **settings)
    source = ranks.place(order, _refined(ranks.argsort(new), _groups(x, settings["season"])))
    return options.spoil(ranks.take(x, source), jnp.isfinite(new).all())


def _quantiles(key: jax.Array, x: jax.Array, **settings: Any) -> jax.Array:
    order, new = _randomized(key, x, **settings)
    groups = ranks.take(_groups(x, settings["season"]), order)
    bounds = jax.vmap(ranks.run_bounds)(groups[:, 1:] != groups[:, :-1])
    first, last = (ranks.place(bound, order) for bound in bounds)
    rank = (last - first + 1) * (1 + lax.erf(new / math.sqrt(2))) / 2 - 0.5
    rank = jnp.clip(jnp.nan_to_num(rank), 0, last - first)
    below, values = first + rank.astype(np.int32), ranks.take(x, order).astype(new.dtype)
    low, high = ranks.take(values, below), ranks.take(values, jnp.minimum(below + 1, last))
    return options.spoil(low + rank % 1 * (high - low), jnp.isfinite(new).all())


def _scored(key: jax.Array, x: jax.Array, season: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The order of each channel by season and value, and its normal scores."""

    def one(row: jax.Array) -> tuple[jax.Array, jax.Array]:
        groups, row = _groups(row[None], season)[0], jnp.nan_to_num(lax.stop_gradient(row))
        # Breaking ties alike in different channels would correlate them, yet equal channels must
        # stay equal. So the randomness of a channel follows from its order.
        mixed = ranks.argsort(row).astype(np.uint32) * noise.bits(jax.random.key(0), row.shape)
        shuffled = ranks.permutation(noise.fold_in(key, mixed.sum(dtype=np.uint32)), len(row))
        order = _refined(_refined(shuffled, row), groups)
        return order, ranks.place(_scores(ranks.take(groups, order), float_dtype(x.dtype)), order)

    return loops.vectorize(one, x)


def _groups(x: jax.Array, season: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(x), _GAPS, season[None])


def _refined(order: jax.Array, values: jax.Array) -> jax.Array:
    """The ascending order of `values`, in which equal ones follow `order`."""
    return ranks.take(order, ranks.argsort(ranks.take(values, order)))


def _scores(groups: jax.Array, dtype: np.dtype) -> jax.Array:
    """The normal quantile of (rank + ½) / count within each run of the sorted `groups`."""
    first, last = ranks.run_bounds(groups[1:] != groups[:-1])
    centred = (2 * ranks.positions(groups) - first - last).astype(dtype)
    scores = math.sqrt(2) * lax.erf_inv(centred / (last - first + 1).astype(dtype))
    return jnp.where(groups == _GAPS, jnp.nan, scores)
