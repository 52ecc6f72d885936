"""A wavelet map thinned in time in proportion to its periods, and what is kept of a simulated one.

Each level holds two octaves, at every 1st, 4th, 16th, … sample. Its rows lie end to end in one flat
array of *cells*, whose number is linear in the length of the record.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.numerics import morlet
from jsurr.inference.questions.spectral.timeline import Timeline

_LEAST_WIDTH = 32  # A level with fewer times would save less than it costs to compile.


class Level(NamedTuple):
    rows: np.ndarray
    stride: int


class Pyramid(NamedTuple):
    """The layout for a bucket of `size` samples."""

    size: int
    voices: int

    @property
    def rows(self) -> np.ndarray:
        return np.arange(morlet.row_count(self.size, self.voices))

    @property
    def periods(self) -> np.ndarray:
        return morlet.periods(self.rows, self.voices)

    @property
    def strides(self) -> np.ndarray:
        """For each row."""
        coarsest = (max(self.size // _LEAST_WIDTH, 1).bit_length() - 1) // 2
        return 4 ** np.minimum(self.rows // (2 * self.voices), coarsest)

    @property
    def levels(self) -> list[Level]:
        return [Level(self.rows[self.strides == s], int(s)) for s in np.unique(self.strides)]

    @property
    def edges(self) -> np.ndarray:
        """The first cell of each row, and last the number of cells."""
        return np.append(0, np.cumsum(self.size // self.strides))

    def flat(self, maps: list[jax.Array]) -> jax.Array:
        """The cells, from a map for each level whose times may run on past the bucket."""
        pairs = zip(maps, self.levels, strict=True)
        return jnp.concatenate([m[:, : self.size // level.stride].ravel() for m, level in pairs])

    def thinned(self, whole: jax.Array) -> jax.Array:
        """The cells of a map that has every time."""
        return self.flat([whole[rows[0] : rows[-1] + 1, ::stride] for rows, stride in self.levels])


@functools.lru_cache(maxsize=2)
def geometry(pyramid: Pyramid) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the nearest in the next row, and its area in scales of time × octaves.

    Where there is no such cell, cell 0 stands in, which lies in the cone of influence.
    """
    strides = pyramid.strides
    edges = pyramid.edges
    widths = np.diff(edges)
    above = np.zeros(edges[-1], np.int32)
    for row in range(len(strides) - 1):
        nearest = (np.arange(widths[row]) * strides[row] + strides[row + 1] // 2) // strides[
            row + 1
        ]
        above[edges[row] : edges[row + 1]] = edges[row + 1] + nearest % widths[row + 1]
    scales = pyramid.periods / morlet.PERIOD_PER_SCALE
    return above, np.repeat(strides / (scales * pyramid.voices), widths)


def testable(pyramid: Pyramid, timeline: Timeline) -> jax.Array:
    """Which (period, time) lie outside the cone of influence, with half of their samples seen."""
    size = pyramid.size
    times = jnp.arange(size, dtype=jnp.int32)[None]
    reach = np.ceil(pyramid.periods / morlet.CONE - 0.5).astype(np.int32)[:, None]
    first = timeline.after[0]
    last = timeline.before[-1]
    inside = (times - reach >= first) & (times + reach <= last)
    seen_by = jnp.pad(jnp.cumsum(timeline.seen, dtype=jnp.int32), (1, 0))
    seen = seen_by[jnp.minimum(times + reach + 1, size)] - seen_by[jnp.maximum(times - reach, 0)]
    return inside & (seen > reach)


class Summary(NamedTuple):
    """All that is kept of a map: a bit for each cell, and a few numbers."""

    marked: jax.Array  # The cells beyond the threshold, eight to a byte.
    highest: jax.Array
    sample: jax.Array  # For each row, the value at one random tested time.


class Sieve(NamedTuple):
    """The tested cells, and the value beyond which each joins a patch."""

    tested: jax.Array
    tested_by: jax.Array  # How many cells before each one are tested.
    edges: jax.Array
    thresholds: jax.Array

    @classmethod
    def of(cls, pyramid: Pyramid, testable: jax.Array, thresholds: np.ndarray) -> "Sieve":
        tested = pyramid.thinned(testable)
        tested_by = jnp.pad(jnp.cumsum(tested, dtype=jnp.int32), (1, 0))
        by_cell = pyramid.thinned(jnp.broadcast_to(thresholds[:, None], testable.shape))
        return cls(tested, tested_by, tested_by[pyramid.edges], by_cell)

    def summary(self, cells: jax.Array, turn: jax.Array) -> Summary:
        """`turn`, from 0 to 1, says how far along each row the sample is taken."""
        counts = jnp.diff(self.edges)
        rank = self.edges[:-1] + (turn * counts.astype(cells.dtype)).astype(jnp.int32)
        chosen = jnp.searchsorted(self.tested_by, rank, side="right") - 1
        sample = jnp.where(counts > 0, cells[chosen], jnp.nan)
        cells = jnp.where(self.tested, cells, 0)
        return Summary(jnp.packbits(cells > self.thresholds), cells.max(), sample)
