"""Connected patches of marked cells, and the test of their areas (Maraun and others 2007)."""

from typing import NamedTuple

import numpy as np

from jsurr.inference.questions.spectral.pyramid import Pyramid, geometry
from jsurr.inference.stages.corrections import Clusters
from jsurr.inference.stages.pvalues import TIE

_CHUNK = 2**22  # The cells that are unpacked at once.


class _Found(NamedTuple):
    """The marked cells of some stacked maps."""

    map: np.ndarray
    cell: np.ndarray
    patch: np.ndarray
    areas: np.ndarray  # Of each patch.


class Ranking(NamedTuple):
    """The patches of the data from the largest to the smallest, among those of the simulations."""

    area: np.ndarray
    pvalue: np.ndarray
    labels: np.ndarray  # For each cell its patch, or −1.

    @classmethod
    def of(cls, pyramid: Pyramid, marked: np.ndarray, null_marked: np.ndarray) -> "Ranking":
        own = _find(pyramid, marked[None])
        order = np.argsort(-own.areas, kind="stable")
        area = own.areas[order]
        rivals = np.sort(np.append(largest_areas(pyramid, null_marked), area.max(initial=0)))
        as_large = len(rivals) - np.searchsorted(rivals, area - TIE)
        labels = np.full(pyramid.edges[-1], -1, np.int32)
        labels[own.cell] = np.argsort(order)[own.patch]
        return cls(area, as_large / len(rivals), labels)

    def clusters(self, pyramid: Pyramid, beyond: np.ndarray) -> Clusters:
        """The patches on a map with every time, of which those `beyond` the threshold may join."""
        labels = np.empty(beyond.shape, np.int32)
        times = np.arange(beyond.shape[1])
        rows = np.split(self.labels, pyramid.edges[1:-1])
        for out, allowed, cells, stride in zip(labels, beyond, rows, pyramid.strides, strict=False):
            earlier = cells[times // stride]
            later = cells[-(-times // stride) % len(cells)]
            joins = allowed | (times % stride == 0)
            out[:] = np.where(joins, np.where(earlier < 0, later, earlier), -1)
        return Clusters(self.area, self.pvalue, labels)


def largest_areas(pyramid: Pyramid, marked: np.ndarray) -> np.ndarray:
    """The area of the largest patch in each of the stacked maps."""
    largest = np.zeros(len(marked))
    step = max(1, _CHUNK // pyramid.edges[-1])
    for start in range(0, len(marked), step):
        found = _find(pyramid, marked[start : start + step])
        np.maximum.at(largest, start + found.map, found.areas[found.patch])
    return largest


def _find(pyramid: Pyramid, marked: np.ndarray) -> _Found:
    from scipy.sparse import coo_array, csgraph  # They are slow to import.

    above, area = geometry(pyramid)
    bits = np.unpackbits(marked, axis=1, count=len(area)).view(bool).ravel()
    places = np.flatnonzero(bits)
    maps, cells = np.divmod(places, len(area))
    # The first cell of a row is never marked, so no run carries over from one row to the next.
    starts_run = np.diff(places, prepend=-2) > 1
    run = np.cumsum(starts_run) - 1
    neighbour = places - cells + above[cells]
    linked = bits[neighbour]
    links = (run[linked], run[np.searchsorted(places, neighbour[linked])])
    count = int(starts_run.sum())
    graph = coo_array((np.ones(linked.sum(), bool), links), shape=(count, count))
    patch = csgraph.connected_components(graph, directed=False)[1][run]
    return _Found(maps, cells, patch, np.bincount(patch, area[cells]))
