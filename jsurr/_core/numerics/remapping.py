"""Putting sorted values in the rank order of a row, again and again as that row changes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import bounded, loops
from jsurr._core.numerics import ranks, sorting
from jsurr._core.numerics.sorting import pick

# Rows of these lengths may be remapped `_by_histogram`. On shorter ones that would not repay its
# compilation, and on longer ones float32 could not count.
_LONG = range(2**13, 2**24)
# It sorts at most one element in this many.
_UNSURE = 16


class Arrangement(NamedTuple):
    rows: jax.Array  # The values, each in its position.
    hint: jax.Array  # An order of the positions from which to start the next sort.

    def order(self) -> jax.Array:
        """The positions of each row's values from least to greatest."""
        if self.rows.shape[-1] not in _LONG:
            return self.hint
        x = pick(self.rows, self.hint)
        stale = (x[:, :-1] > x[:, 1:]).any()
        return loops.when(stale, lambda: sorting.sort_anywhere(x, self.hint), self.hint)


@bounded.jit
def follow(y: jax.Array, ascending: jax.Array, last: Arrangement, needed: Any) -> Arrangement:
    """`ascending` in the rank order of each row of `y` if `needed`, and else `last`."""
    y, ascending, last = lax.stop_gradient((y, ascending, last))

    def together() -> Arrangement:
        order = sorting.sort_anywhere(pick(y, last.hint), last.hint)
        new = Arrangement(sorting.place(ascending, order), order)
        return jax.tree.map(lambda a, b: jnp.where(needed, a, b), new, last)

    if not sorting.worth_looking(y.shape[-1]):
        return together()
    return lax.platform_dependent(
        cpu=lambda: loops.singly(_follow_alone, needed, last, y, ascending), default=together
    )


def _follow_alone(last: Arrangement, y: jax.Array, ascending: jax.Array) -> Arrangement:
    def by_sorting() -> Arrangement:
        order = sorting.sort_nearby(pick(y, last.hint), last.hint)
        return Arrangement(sorting.place(ascending, order), order)

    if y.shape[-1] not in _LONG:
        return by_sorting()
    marks = ascending[:, :: 2 * _UNSURE]
    mostly_ties = (marks[:, 1:] == marks[:, :-1]).mean() > 0.75
    rows, done = lax.cond(
        mostly_ties, lambda: _by_histogram(y, ascending), lambda: (y, mostly_ties)
    )
    return lax.cond(done, lambda: Arrangement(rows, last.hint), by_sorting)


def _by_histogram(y: jax.Array, ascending: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`ascending` in the rank order of `y`, and whether few enough were unsure for it to be so.

    Within a long run of equal values, such as dry days, ranks never settle, but they do not
    matter either. A histogram tells which ranks each bin holds. If they all have one value, so do
    its elements. Only those of the other bins are sorted.
    """
    n = y.shape[1]
    bins, room = ranks.RUN * (n // (8 * ranks.RUN)), n // _UNSURE
    # The extremes share the outer bins, so that the others are narrow. Any scale is correct.
    low, high = ascending[:, n // 256, None], ascending[:, -n // 256, None]
    scale = 0.9 * bins / jnp.where(high > low, high - low, 1)
    index = loops.apart(
        lambda: jnp.clip((y - low) * scale + 0.05 * bins, 0, bins - 1).astype(jnp.int32), y
    )
    counts = sorting.count(index, bins)
    ends = ranks.running_count(counts)
    first = pick(ascending, jnp.minimum(ends - counts, n - 1))
    sure = first == pick(ascending, jnp.maximum(ends - 1, 0))
    value = loops.apart(lambda: jnp.where(sure, first, jnp.nan), y)
    rows = loops.apart(lambda: pick(value, index), y)

    # The unsure are listed from slot 1 on. All the others are written to slot 0, and dropped.
    unsure = jnp.isnan(rows)
    before = ranks.running_count(jnp.pad(unsure, ((0, 0), (0, -n % ranks.RUN))))[:, :n]
    slots = jnp.where(unsure, jnp.minimum(before, room), 0)
    places = sorting.place(sorting.positions(y), slots, room + 1)[:, 1:]
    turn, total = sorting.positions(places), before[:, -1:]
    places = sorting.sort_anywhere(jnp.where(turn < total, pick(y, places), jnp.inf), places)
    skipped = ranks.running_count(jnp.where(jnp.isnan(value), 0, counts))
    rank = jnp.minimum(turn + pick(skipped, pick(index, places)), n - 1)
    at = (jnp.arange(len(y))[:, None], jnp.where(turn < total, places, n))
    return rows.at[at].set(pick(ascending, rank), mode="drop"), (total <= room).all()
