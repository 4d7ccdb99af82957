"""Which stations are near one another, and which of their elements fall at the same time."""

from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femgpd_dask.model.kriging import on_globe

NEAREST = 6


def near_stations(latitude: np.ndarray, longitude: np.ndarray) -> sparse.csr_array:
    """How close each pair is, from 0 to 1; symmetric, and linear in size.

    Each station is joined to its six nearest. Distance is measured against the pair's own
    spacing, so a dense and a sparse part of a network are treated alike, and a remote station is
    hardly tied to any. A station without a position has no neighbours.
    """
    placed, shape = np.flatnonzero(np.isfinite(latitude + longitude)), (len(latitude),) * 2
    if len(placed) < 2:
        return sparse.csr_array(shape)
    points = on_globe(latitude[placed], longitude[placed])
    apart, other = KDTree(points).query(points, min(NEAREST + 1, len(placed)))
    own, spacing = np.indices(other.shape)[0], np.maximum(apart[:, -1], 1e-3)
    close = np.exp(-(apart**2) / (spacing[own] * spacing[other]))
    pairs = (own != other) & (close > 0.001)
    graph = sparse.csr_array((close[pairs], (placed[own[pairs]], placed[other[pairs]])), shape)
    return graph.maximum(graph.T).tocsr()


class Batch(NamedTuple):
    """The `elements` of stations of which no two are neighbours, and their rows of the ties."""

    elements: np.ndarray
    offsets: np.ndarray
    strength: sparse.csr_array


@dataclass(frozen=True)
class Ties:
    """Between the elements of neighbouring stations that cover the same calendar period.

    `closeness` is that of the two stations. `strength` also grows with the elements' events, and is
    scaled so that those of an element's ties add up to about its number of events. A period in
    which a station has no event has no element, and so pulls on nobody.
    """

    closeness: sparse.csr_array
    strength: sparse.csr_array
    period: np.ndarray
    batches: list[Batch]

    @classmethod
    def between(
        cls, graph: sparse.csr_array, period: np.ndarray, events: np.ndarray, offsets: np.ndarray
    ) -> Self:
        """For elements of these periods and numbers of events; `offsets` are their stations'."""
        sizes, period, edges = np.diff(offsets), period - period.min(), graph.tocoo()
        element = np.full((len(sizes), period.max() + 1), -1, dtype=np.int32)
        element[np.repeat(np.arange(len(sizes)), sizes), period] = np.arange(len(period))
        edge, when = np.nonzero((element >= 0)[edges.row] & (element >= 0)[edges.col])
        pairs = element[edges.row[edge], when], element[edges.col[edge], when]
        closeness = sparse.csr_array((edges.data[edge], pairs), (len(period),) * 2)
        usual = (graph.sum() + 1e-9) / np.maximum(np.count_nonzero(np.diff(graph.indptr)), 1)
        root = sparse.diags_array(np.sqrt(events / usual))
        strength, colour, batches = (root @ closeness @ root).tocsr(), _colours(graph), []
        for members in colour == np.unique(colour)[:, None]:
            own = np.flatnonzero(np.repeat(members, sizes))
            batches.append(Batch(own, np.r_[0, np.cumsum(sizes[members])], strength[own]))
        return cls(closeness, strength, period, batches)


def _colours(graph: sparse.csr_array) -> np.ndarray:
    """A colour for each station that none of its neighbours has."""
    colour, others = [-1] * graph.shape[0], graph.indices.tolist()
    for station, (start, stop) in enumerate(pairwise(graph.indptr)):
        taken = {colour[other] for other in others[start:stop]}
        colour[station] = next(free for free in count() if free not in taken)
    return np.array(colour)
