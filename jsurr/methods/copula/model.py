"""Fitting the map and the autoregression together, and drawing from the result.

Each round draws the hidden latent values, takes a Newton step in the heights of the spline, in
which the likelihood is concave, and refits the autoregression. With hidden values that is the
stochastic EM algorithm. Its random numbers follow from the ranks, so a fit takes no key.

A `length` says that the record has only so many samples. The rest is padding, which unlike a gap
has no latent values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import float_dtype
from jsurr._core.numerics import lengths, noise, ranks, spectra
from jsurr._core.numerics.lengths import Length
from jsurr._core.runtime import blocks
from jsurr._core.runtime.frame import Data
from jsurr.methods.copula import hidden, linear, marginal
from jsurr.methods.copula.linear import dot
from jsurr.methods.copula.marginal import Cells, Curve
from jsurr.methods.models import lattice

MIN_LENGTH = 8
_ROUNDS, _ROUNDS_IF_HIDDEN = 12, 32
# White noise of this size is added for the fit. It bounds the gain of the whitening filter, so
# that float32 suffices for a record of any smoothness.
_FLOOR = 1e-3
# The spline is fitted through a blunter filter: that of the series with noise of this share of a
# typical step, up to a limit. Any filter gives a consistent fit (by Stein's lemma), but a sharp one
# magnifies what the spline cannot resolve, such as the vertical tangent of a cube root, and then
# prefers a map that is smooth and wrong.
_BLUR, _MOST_BLUR = 0.3, 0.06
# The weight, in samples, of the prior belief that each step has its usual height.
_PRIOR = 0.5


class Model(NamedTuple):
    """The fit to one process. Every array has channels on its first axis."""

    latent: jax.Array
    partial: jax.Array
    curve: Curve
    rows: jax.Array  # The whitening filters, scaled to leave innovations of variance 1.
    velocity: jax.Array  # The state in which the sampler of hidden values stopped.


class _State(NamedTuple):
    latent: jax.Array
    heights: jax.Array
    base: jax.Array  # The value of the spline before its first step.
    partial: jax.Array
    rows: jax.Array
    blunt: jax.Array  # The filters through which the spline is fitted.
    velocity: jax.Array


def checked_order(data: Data, max_order: int | None) -> int:
    """The option `max_order`, for data whose fit is affordable."""
    n = data.length
    usual = min(16, n // 8)
    order = options.size("max_order", usual if max_order is None else max_order, 1, n // 2)
    series = data.x.size // n
    at_once = series if data.layout.joint else min(series, blocks.width(n))
    coupled = 8 * at_once**2 if data.layout.joint and series <= hidden.MOST_COUPLED else 0
    options.affordable(
        f"Fitting {at_once:,} series of {n:,} samples at once",
        (n * (512 * at_once + coupled) + 8 * order**2 * at_once) * data.dtype.itemsize,
        "Pass fewer channels or a shorter stretch, or lower max_order.",
    )
    return order


def fit(
    x: jax.Array, *, max_order: int, length: Length | None = None, hides: bool = True, **_: object
) -> Model:
    """The model of a process shaped (channels, time), in which NaN is a gap.

    `hides=False` promises that `marginal.hides` is false of every channel, and compiles less.
    """
    x = x.astype(float_dtype(x.dtype))
    exists = lengths.present(x.shape[1], x.shape[1] if length is None else length)[None]
    cells, listed = loops.vectorize(
        lambda y: marginal.describe(y, hides), jnp.where(exists, x, jnp.nan)
    )
    cells = cells._replace(hidden=cells.hidden & exists)
    # Were the random numbers the same for all data, their accidents would be a bias.
    key = jax.random.key(0, impl="threefry2x32")
    dither = 12**0.5 * (noise.uniform(key, x.shape[1], x.dtype) - 0.5)
    mixed = listed.order.astype(jnp.uint32) * ranks.positions(x).astype(jnp.uint32) ** 2
    key = noise.fold_in(key, mixed.sum(dtype=jnp.uint32))
    needed = cells.hidden.any()

    def draw_hidden(state: _State, i: jax.Array) -> tuple[jax.Array, jax.Array]:
        state, given = lax.stop_gradient((state, cells))
        lower, upper = (jnp.where(exists, edge, 0) for edge in _box(given, state))
        progress = (i - 1).astype(x.dtype) / _ROUNDS_IF_HIDDEN
        chain = state.latent, state.velocity, state.rows
        moved = hidden.advance(noise.fold_in(key, i), *chain, lower, upper, progress, length)
        return moved[0] - state.latent, moved[1]

    def improve(state: _State, i: jax.Array) -> _State:
        if hides:
            still = (jnp.zeros_like(x), state.velocity)
            change, velocity = loops.when(needed, lambda: draw_hidden(state, i), still)
            state = state._replace(latent=state.latent + change, velocity=velocity)
        return loops.vectorize(lambda a: _refit(a[0], a[1], dither, length), (cells, state))

    def one_round(state: _State, i: jax.Array) -> tuple[_State, None]:
        return loops.when(needed | (i < 2 + _ROUNDS), lambda: improve(state, i), state), None

    uniform = noise.uniform(noise.fold_in(key, 1), x.size, x.dtype).reshape(x.shape)
    state = loops.vectorize(lambda a: _first_guess(a[0], a[1], max_order), (cells, uniform))
    state = state._replace(latent=jnp.where(exists, state.latent, 0))
    rounds = jnp.arange(_ROUNDS_IF_HIDDEN if hides else _ROUNDS, dtype=jnp.int32)
    state = loops.scan(one_round, state, 2 + rounds)[0]
    curve = loops.vectorize(lambda a: marginal.curve(a[0], *_edges(*a[1:])), (listed, cells, state))
    return Model(state.latent, state.partial, curve, state.rows, state.velocity)


def innovations(model: Model, length: Length | None = None) -> jax.Array:
    """What the autoregression of each channel leaves unexplained, at a variance near 1."""
    return _innovations(model.partial, model.latent, length)


def record(key: jax.Array, model: Model, length: Length | None = None) -> jax.Array:
    """A fresh record. The channels share their random phases, which keeps the cross-spectra."""
    latent = latent_record(key, model.partial, model.latent, length)
    return loops.vectorize(lambda a: a[0](a[1]), (model.curve, latent))


def latent_record(
    key: jax.Array, partial: jax.Array, latent: jax.Array, length: Length | None = None
) -> jax.Array:
    """The Gaussian series behind `record`, from these two fields of its model."""
    shocks = _with_random_phases(key, _innovations(partial, latent, length), length)
    return loops.vectorize(
        lambda a: linear.redraw(a[0], a[1], a[2], length), (partial, latent, shocks)
    )


def _innovations(partial: jax.Array, latent: jax.Array, length: Length | None) -> jax.Array:
    return loops.vectorize(
        lambda a: linear.whiten(lattice.predictors(a[0]), a[1], length), (partial, latent)
    )


def _with_random_phases(key: jax.Array, e: jax.Array, length: Length | None) -> jax.Array:
    if length is None:
        return spectra.randomize_phases(key, e)
    dft = lengths.Dft.of(e.shape[1], length, e.dtype)
    turns = spectra.random_turns(key, dft.size, e.dtype)
    turns = jnp.where(dft.two_sided() == 2, turns, jnp.round(2 * turns) / 2).at[0].set(0)
    return dft.inverse(dft.forward(e) * lax.complex(*spectra.waves(turns))[None])


def filled(key: jax.Array, x: jax.Array, model: Model, length: Length | None = None) -> jax.Array:
    """`x` with a draw from the model in its gaps."""
    g = model.latent
    gap = jnp.isnan(x) & lengths.present(x.shape[1], x.shape[1] if length is None else length)[None]
    box = jnp.where(gap, -hidden.FAR, g), jnp.where(gap, hidden.FAR, g)
    g, _ = hidden.advance(key, g, model.velocity, model.rows, *box, length=length)
    return jnp.where(gap, loops.vectorize(lambda a: a[0](a[1]), (model.curve, g)), x)


def _edges(cells: Cells, state: _State) -> tuple[jax.Array, jax.Array]:
    """The latent values at the edges of each cell of one channel."""
    return state.base + dot(cells.lower, state.heights), state.base + dot(
        cells.upper, state.heights
    )


def _box(cells: Cells, state: _State) -> tuple[jax.Array, jax.Array]:
    lower, upper = loops.vectorize(lambda a: _edges(*a), (cells, state))
    upper = jnp.where(cells.open_above, hidden.FAR, jnp.where(cells.hidden, upper, lower))
    return jnp.where(cells.open_below, -hidden.FAR, lower), upper


def _first_guess(cells: Cells, uniform: jax.Array, max_order: int) -> _State:
    """Nearly normal scores, ties broken at random, noise in the gaps, and no correlation.

    While the model is still rough the sampler moves far in a step, so long gaps get their slow
    swings in the first rounds and lose their roughness in the later ones.
    """
    heights = jnp.asarray(marginal.usual_heights(len(uniform)), uniform.dtype)
    partial = jnp.zeros(max_order, uniform.dtype)
    rows = jnp.zeros((max_order + 1,) * 2, uniform.dtype).at[:, 0].set(1)
    state = _State(
        uniform, heights, -heights.sum() / 2, partial, rows, rows, jnp.zeros_like(uniform)
    )
    lower, upper = _edges(cells, state)
    latent = lower + uniform * (upper - lower)
    latent += jnp.where(cells.open_above, uniform, 0) - jnp.where(cells.open_below, uniform, 0)
    gap = cells.open_above & cells.open_below
    return state._replace(latent=jnp.where(gap, 12**0.5 * (uniform - 0.5), latent))


def _refit(cells: Cells, state: _State, dither: jax.Array, length: Length | None) -> _State:
    """Update the spline of one channel, and then its autoregression."""
    g, heights = state.latent, state.heights

    # A tied sample keeps its relative place in its cell, or its distance from an only edge, and a
    # gap keeps its value. So the latent series is linear in the heights.
    lower, upper = _edges(cells, state)
    place = lax.stop_gradient(jnp.clip((g - lower) / jnp.maximum(upper - lower, 1e-6), 0, 1))
    steps = cells.lower + place[:, None] * (cells.upper - cells.lower)
    seen = ~(cells.open_below & cells.open_above)[:, None]
    centre = jnp.where(seen, steps, 0).sum(0) / jnp.maximum(seen.sum().astype(g.dtype), 1)
    steps = jnp.where(seen, steps - centre[None], 0) * heights[None]

    # Minimise half the sum of squared innovations, less the logarithms of the slopes at the data
    # and of a gamma prior, in the relative changes of the heights.
    white = linear.whiten(state.blunt, jnp.concatenate([steps, g[:, None]], 1), length)
    shares = cells.slopes * heights[None]
    shares /= jnp.maximum(shares.sum(1, keepdims=True), 1e-12)
    products = dot(white.T, white)
    products /= products[-1, -1] / linear.count(g, length) + 1e-6
    usual = marginal.usual_heights(len(g)).astype(g.dtype)
    descent = shares.sum(0) - products[:-1, -1] + _PRIOR * (1 - heights / usual)
    hessian = products[:-1, :-1] + dot(shares.T, shares)
    hessian += jnp.diag(_PRIOR + 4e-6 * jnp.diag(hessian))
    change = linear.solve(hessian, descent)
    change /= jnp.maximum(1, -change.min() / 0.8)

    g += dot(steps, change)
    base = state.base - (centre * heights * change).sum()
    heights *= 1 + change
    mean = linear.mean(g, length)
    deviation = jnp.sqrt(linear.mean(jnp.square(g - mean), length) + _FLOOR**2)
    g = linear.cut((g - mean) / deviation, length)
    base = (base - mean) / deviation
    roughness = linear.mean(jnp.square(jnp.diff(g)), None if length is None else length - 1)
    blur = jnp.sqrt(roughness + _FLOOR**2) * _BLUR
    sharp = g + jnp.where(cells.hidden, 0, _FLOOR * dither)
    both = jnp.stack([sharp, g + jnp.clip(blur, _FLOOR, _MOST_BLUR) * dither])
    partial = jax.vmap(lambda y: linear.select(y, len(state.partial), length))(both)
    rows, blunt = jax.vmap(lattice.predictors)(partial)
    rows /= jnp.sqrt(linear.mean(jnp.square(linear.whiten(rows, sharp)), length) + 1e-6)
    return _State(g, heights / deviation, base, partial[0], rows, blunt, state.velocity)
