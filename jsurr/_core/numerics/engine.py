"""The two projections that every iterative method alternates, and the plain alternation.

Everything here works on one standardised process, shaped (channels, *samples), and is a search:
it finds an *order*, the positions of each row's values from least to greatest, under
`stop_gradient`. Applying that order to the data afterwards carries the gradient.

A series may be padded to its bucket (see `lengths`). The padding then holds zeros, and comes last
in every order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jsurr._core import loops
from jsurr._core.checks.layout import from_rows, to_rows
from jsurr._core.numerics import ranks, remapping, spectra
from jsurr._core.numerics.lengths import Dft, length_of, padding_last
from jsurr._core.numerics.remapping import Arrangement

Projection: TypeAlias = Callable[[jax.Array], jax.Array]

_STALL = 1e-3


@dataclass(frozen=True)
class Values:
    """The set of all rearrangements of the data."""

    data: jax.Array
    source: jax.Array  # The order of the data.
    ascending: jax.Array  # Its standardised values, sorted.
    layer: int | None
    dft: Dft | None = None  # The transform of a padded series.

    @classmethod
    def of(
        cls, x: jax.Array, z: jax.Array, layer: int | None = None, dft: Dft | None = None
    ) -> "Values":
        """The set for data `x` whose standardised form is `z`."""
        source = ranks.argsort(padding_last(to_rows(x, layer), length_of(dft)))
        ascending = ranks.take(to_rows(lax.stop_gradient(z), layer), source)
        return cls(x, source, ascending, layer, dft)

    def _ranked(self, y: jax.Array) -> jax.Array:
        """The rows of `y`, as they are to be sorted."""
        return padding_last(to_rows(y, self.layer), length_of(self.dft))

    def order(self, y: jax.Array) -> jax.Array:
        return ranks.argsort(self._ranked(y))

    def reorder(self, y: jax.Array, previous: jax.Array) -> jax.Array:
        """The order of `y`, given one close to it. Ties stay as they were."""
        return ranks.sort_by(ranks.pick(self._ranked(y), previous), previous)

    def follow(self, y: jax.Array, last: Arrangement, needed: Any = True) -> Arrangement:
        """The values in the rank order of `y` if `needed`, and else as they were in `last`."""
        return remapping.follow(self._ranked(y), self.ascending, last, needed)

    def process(self, arrangement: Arrangement) -> jax.Array:
        return from_rows(arrangement.rows, self.data.shape, self.layer)

    def shuffled(self, key: jax.Array) -> jax.Array:
        """The order of a shuffle of the data."""
        shuffles = ranks.layer_permutations(key, self.source, len(self.data), length_of(self.dft))
        return ranks.take(shuffles, self.source)

    def along(self, y: jax.Array, order: jax.Array) -> jax.Array:
        """The samples of `y`, listed in the given order."""
        return ranks.take(to_rows(y, self.layer), order)

    def arrange(self, order: jax.Array, listed: jax.Array | None = None) -> jax.Array:
        """The process that has the sorted values, or those `listed`, in the given order."""
        rows = ranks.place(self.ascending if listed is None else listed, order)
        return from_rows(rows, self.data.shape, self.layer)

    def roughly(self, y: jax.Array) -> jax.Array:
        """`arrange(order(y))` without a sort, at the price of some values that repeat."""
        found = ranks.approximate(to_rows(y, self.layer))
        rows = loops.apart(lambda: ranks.pick(self.ascending, found), y)
        return from_rows(rows, self.data.shape, self.layer)

    def rearranged(self, order: jax.Array, z: jax.Array | None = None) -> jax.Array:
        """The data itself, or its standardised form `z`, in the given order, with its gradient."""
        rows = self.along(self.data if z is None else z, ranks.place(self.source, order))
        return from_rows(rows, self.data.shape, self.layer)


def remap(
    x: jax.Array, y: jax.Array, layer: int | None = None, dft: Dft | None = None
) -> jax.Array:
    """The values of each channel and layer of `x` in the rank order of `y`."""
    rows = ranks.remap(to_rows(x, layer), to_rows(y, layer), length_of(dft))
    return from_rows(rows, x.shape, layer)


def spectrum_projection(
    target: jax.Array, pinned: jax.Array | None = None, dft: Dft | None = None
) -> Projection:
    """The map that gives a process the amplitudes of `target` and keeps its phases.

    Several channels also get the phase differences of `target`: at each bin all of them turn by
    the one angle that suits their current phases best (Schreiber and Schmitz 2000). Channels
    count by their amplitudes there, which makes the map a least-squares projection; with equal
    weights, a channel with no power at a bin spoils that bin for the others. Bins that are
    `pinned` get the phases of `target` as well.
    """
    amplitudes = spectra.amplitude(target)

    def project(s: jax.Array) -> jax.Array:
        current = spectra.forward(s, dft)
        if len(s) == 1:
            new = spectra.with_amplitude(current, amplitudes)
        else:
            new = target * spectra.with_amplitude((current * target.conj()).sum(0), 1.0)
        if pinned is not None:
            new = jnp.where(pinned, target, new)
        return spectra.inverse(new, s.shape, dft)

    return project


def distance(s: jax.Array, projected: jax.Array, dft: Dft | None = None) -> jax.Array:
    """Δ of `s` from its projection, by Parseval's theorem; for channels, the root mean square."""
    return jnp.sqrt(jnp.square(s - projected).sum() / len(s)) / spectra.sample_count(s, dft)


class Search(NamedTuple):
    order: jax.Array
    iterations: jax.Array
    converged: jax.Array

    def info(self, target: jax.Array, s: jax.Array, dft: Dft | None = None) -> loops.Info:
        """The report on a search for the spectrum `target` that gave the standardised `s`."""
        error = spectra.misfit(spectra.amplitude(target), s, dft)
        return loops.Info(error, self.iterations, self.converged)


def alternate(
    values: Values,
    project: Projection,
    order: jax.Array,
    projected: jax.Array,
    max_iter: Any,
    tol: jax.Array | None = None,
) -> Search:
    """Remap and project in turn until nothing changes, or until Δ is at most `tol`.

    Without `tol`, several channels also stop once a step lowers Δ by less than a thousandth.
    The first step remaps `projected`; `order` only breaks its ties.
    """

    def running(state: Any) -> jax.Array:
        return ~state[3] & (state[2] < max_iter)

    def step(state: Any) -> Any:
        arrangement, before, steps, done, last = state
        # A search that has ended keeps its arrangement, so under vmap its state stands still.
        arrangement = values.follow(before, arrangement, active := running(state))
        s = values.process(arrangement)
        after = project(s)
        # Equal values have equal projections, and an equal projection gives the same order again.
        ended = (after == before).all()
        if tol is not None:
            ended |= distance(s, after, values.dft) <= tol
        elif len(s) > 1:
            # Channels go on trading samples long after their fit has ceased to gain from it.
            error = distance(s, after, values.dft)
            ended |= error > (1 - _STALL) * last
            last = error
        return arrangement, after, steps + active.astype(jnp.int32), done | (active & ended), last

    start = Arrangement(ranks.place(values.ascending, order), order)
    arrangement, _, iterations, converged, _ = loops.while_loop(
        lambda state: loops.anywhere(running(state)),
        step,
        (start, projected, jnp.int32(0), jnp.asarray(False), jnp.array(jnp.inf, projected.dtype)),
    )
    return Search(arrangement.order(), iterations, converged)


def descend(
    values: Values, project: Projection, order: jax.Array, max_iter: Any, tol: Any = None
) -> Search:
    """`alternate`, starting from the data in the given order."""
    return alternate(values, project, order, project(values.arrange(order)), max_iter, tol)
