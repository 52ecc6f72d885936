"""The schedules by which IAAFT, SIAAFT and relaxed IAAFT apply the engine's two projections."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jsurr._core import loops
from jsurr._core.numerics import engine, noise, ranks, spectra
from jsurr._core.numerics.engine import Projection, Search, Values
from jsurr._core.numerics.gaussian import phase_randomized_gaussian
from jsurr._core.numerics.lengths import length_of
from jsurr._core.numerics.units import standardized

# In a schedule of fewer than `_SHORT` relaxed steps, the first `_ROUGH` do without an exact sort.
# A longer one would gain little time from that, and lose a little accuracy.
_ROUGH, _SHORT = 16, 30


def plain(
    key: jax.Array, values: Values, project: Projection, *, init: Any, max_iter: Any, tol: Any
) -> Search:
    """Alternate from a shuffle, from an AAFT surrogate, or from the array `init`."""
    if isinstance(init, str) and init == "aaft":
        order = values.order(phase_randomized_gaussian(key, values.data, values.layer, values.dft))
    else:
        order = values.shuffled(key)
    if isinstance(init, str):
        return engine.descend(values, project, order, max_iter, tol)
    start, _ = standardized(init, spectra.sample_axes(init), length_of(values.dft))
    projected = project(start.astype(values.ascending.dtype))
    return engine.alternate(values, project, order, projected, max_iter, tol)


class _Iterate(NamedTuple):
    order: jax.Array
    projected: jax.Array
    error: jax.Array


def stochastic(
    key: jax.Array,
    values: Values,
    project: Projection,
    *,
    fraction: jax.Array,
    selection: str,
    patience: jax.Array,
    max_iter: jax.Array,
) -> Search:
    """Venema's two stages: impose a fraction of the values, and then all of them."""
    start_key, pick_key = noise.split(key)
    n = values.ascending.shape[1]

    def some(i: jax.Array, y: jax.Array, order: jax.Array) -> jax.Array:
        picked = _pick_ranks(noise.fold_in(pick_key, i), i, n, fraction, selection)
        return values.arrange(order, jnp.where(picked, values.ascending, values.along(y, order)))

    def every(i: jax.Array, y: jax.Array, order: jax.Array) -> jax.Array:
        return values.arrange(order)

    def stage(adjust: Callable[..., jax.Array], start: _Iterate, cap: jax.Array) -> Any:
        def step(state: Any, i: jax.Array) -> Any:
            order, y, best, stale = state
            order = values.reorder(y, order)
            s = adjust(i, y, order)
            new = _Iterate(order, projected := project(s), engine.distance(s, projected))
            better = new.error < best.error
            best = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, best)
            stale = jnp.where(better, 0, stale + 1)
            stuck = (projected == y).all() if adjust is every else False
            return (order, projected, best, stale), (stale >= patience) | stuck

        unbeaten = start._replace(error=jnp.full_like(start.error, jnp.inf))
        state = (start.order, start.projected, unbeaten, jnp.int32(0))
        (_, _, best, _), iterations, converged = loops.converge(step, state, cap)
        return best, iterations, converged

    order = values.shuffled(start_key)
    start = _Iterate(order, project(values.arrange(order)), jnp.zeros_like(fraction))
    # The second stage gets at least one iteration, since only it makes the values exact.
    best, first, first_done = stage(some, start, jnp.maximum(max_iter, 1) - 1)
    best, second, second_done = stage(every, best, max_iter - first)
    return Search(best.order, first + second, first_done & second_done)


def _pick_ranks(
    key: jax.Array, i: jax.Array, n: int, fraction: jax.Array, selection: str
) -> jax.Array:
    """Which of the `n` ranks iteration `i` adjusts."""
    if selection == "full":
        return ranks.permutation(key, n) < jnp.maximum(jnp.round(fraction * n), 1).astype(jnp.int32)
    # 720720 is a multiple of every spacing up to 16, which makes their starts equally likely.
    start = (noise.bits(key, ()) % 720720).astype(jnp.int32) if selection == "partial" else i
    # Rank r is picked if (r − start) × fraction lies within half a fraction of a whole number,
    # so 0.2 picks every fifth. Fixed point keeps that exact on long records.
    one = 2**30
    stride = jnp.round(fraction * one).astype(jnp.int32)
    return ((jnp.arange(n, dtype=jnp.int32) - start) * stride + stride // 2) & (one - 1) < stride


def relaxed(
    key: jax.Array, values: Values, project: Projection, *, steps: jax.Array, max_iter: jax.Array
) -> Search:
    """Luke's relaxed averaged alternating reflections, closed by a few plain iterations."""
    closing = jnp.minimum(
        jnp.clip(jnp.minimum(steps, max_iter) // 5, 2, 10), jnp.maximum(max_iter, 1)
    )
    count = jnp.minimum(steps, max_iter - closing)
    rough = jnp.where(count < _SHORT, jnp.minimum(count, _ROUGH), 0)
    # A short search has not yet come close enough for its first closing step to need a sort.
    spare = ((count <= _ROUGH) & (closing > 1)).astype(jnp.int32)

    def relax(z: jax.Array, p: jax.Array, remapped: jax.Array, i: jax.Array) -> jax.Array:
        beta = _relaxation(i.astype(z.dtype), count.astype(z.dtype))
        return beta * (z + remapped - p) + (1 - beta) * p

    def explore(z: jax.Array, i: jax.Array) -> jax.Array:
        p = project(z)
        remapped = values.roughly(jnp.where(i < rough, 2 * p - z, p))
        return jnp.where(i < rough, relax(z, p, remapped, i), remapped)

    def step(state: tuple[jax.Array, jax.Array], i: jax.Array) -> tuple[jax.Array, jax.Array]:
        z, order = state
        p = project(z)
        new = values.follow(2 * p - z, engine.Arrangement(values.ascending, order))
        return relax(z, p, values.process(new), rough + i), new.hint

    def shuffled() -> tuple[jax.Array, jax.Array]:
        return values.arrange(order := values.shuffled(key)), order

    shape, dtype = values.data.shape, values.ascending.dtype
    white = noise.uniform(key, values.data[0].size, dtype).reshape(1, *shape[1:])
    z = loops.repeat(explore, values.roughly(jnp.broadcast_to(white, shape)), rough + spare)
    z, order = loops.repeat(
        step, loops.when(count >= _SHORT, shuffled, (z, values.source)), count - rough
    )
    search = engine.alternate(values, project, order, project(z), closing - spare)
    return Search(search.order, count + spare + search.iterations, count == steps)


def _relaxation(i: jax.Array, count: jax.Array) -> jax.Array:
    """β at step `i` of `count`: a ramp from 0.99 to 0.6, and 0.75 after it.

    At a high β the iterate overshoots and swings, and a ramp of 11 to 20 steps ends in the
    backswing. So the ramp stays at 10 steps until there is room for a much longer one. A long ramp
    starts nearer to 1 and stays there for longer, because that is where data with many equal
    values, such as rain, finds its way out of poor minima.
    """
    ramp = jnp.where(count < _SHORT, jnp.minimum(count, 10), jnp.minimum(count, 1.5 * count - 25))
    length = jnp.maximum(ramp / 10, 1)
    first, progress = 1 - 0.01 / length, i / jnp.maximum(ramp - 1, 1)
    return jnp.where(i < ramp, first - (first - 0.6) * progress ** (1 + jnp.log2(length) / 2), 0.75)
