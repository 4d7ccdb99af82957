"""Regions: groups of stations whose events come together."""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

_PARTNERS = 5
_LEAST_MODULARITY = 0.01
"""Below this, a split is no better than splits of independent stations."""


class Similarities:
    """The upper triangle of a strength matrix, filled block by block, and its clustering."""

    def __init__(self, usable: np.ndarray) -> None:
        self.usable = usable
        self.size = int(usable.sum())
        self.rank = np.r_[0, np.cumsum(usable)]
        self.distances = np.empty(self.size * (self.size - 1) // 2)

    def add(self, rows: slice, columns: slice, strength: np.ndarray) -> None:
        """Take a block on or above the diagonal."""
        block = 1 - strength[self.usable[rows]][:, self.usable[columns]]
        first, stop = self.rank[columns.start], self.rank[columns.stop]
        for station, values in enumerate(block, self.rank[rows.start]):
            start = max(first, station + 1)
            row = self._row(station)
            row[start - station - 1 : stop - station - 1] = values[start - first :]

    def regions(self, count: int | None) -> np.ndarray:
        """Average-linkage regions, numbered from 1 by falling size; 0 without any strength.

        With no `count`, the tree is cut where the modularity of the strength matrix is highest.
        """
        if np.isnan(self.distances).any():
            strength = squareform((1 - self.distances).astype("f4"), checks=False)
            np.fill_diagonal(strength, np.nan)
            if not (linked := np.isfinite(strength).any(axis=1)).all():
                self.usable[self.usable], self.size = linked, int(linked.sum())
                strength = strength[linked][:, linked]
            if self.size:
                self.distances = 1 - squareform(_filled(strength), checks=False).astype(float)
        regions = self.usable.astype(np.int32)
        if self.size > 1:
            tree = linkage(self.distances, "average")
            merges = self._best_merges(tree) if count is None else max(self.size - count, 0)
            regions[self.usable] = _cut(tree, merges)
        return regions

    def _row(self, station: int) -> np.ndarray:
        """The distances from a station to the later ones."""
        start = station * (2 * self.size - station - 1) // 2
        return self.distances[start : start + self.size - station - 1]

    def _best_merges(self, tree: np.ndarray) -> int:
        """After how many merges the modularity peaks. A merge's height gives its links' weight."""
        degree = np.zeros(2 * self.size - 1)
        for station in range(self.size):
            weights = 1 - self._row(station)
            degree[station] += weights.sum()
            degree[station + 1 : self.size] += weights
        total = degree.sum()
        if total <= 0:
            return len(tree)
        sizes = np.r_[np.ones(self.size), tree[:, 3]]
        modularity = [-np.sum((degree / total) ** 2)]
        for node, (a, b) in enumerate(tree[:, :2].astype(int), self.size):
            between = (1 - tree[node - self.size, 2]) * sizes[a] * sizes[b]
            modularity.append(
                modularity[-1] + 2 * (between - degree[a] * degree[b] / total) / total
            )
            degree[node] = degree[a] + degree[b]
        best = int(np.argmax(modularity))
        return best if modularity[best] >= _LEAST_MODULARITY else len(tree)


def _cut(tree: np.ndarray, merges: int) -> np.ndarray:
    """The groups after a linkage's first merges."""
    size = len(tree) + 1
    root = np.arange(size + merges)
    for merge in reversed(range(merges)):
        root[tree[merge, :2].astype(int)] = root[size + merge]
    return by_falling_size(root[:size])


def by_falling_size(groups: np.ndarray) -> np.ndarray:
    """The same groups numbered from 1: the largest first, then in the stations' order."""
    _, first, group, members = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -members)))[group] + 1


def _filled(strength: np.ndarray) -> np.ndarray:
    """With an estimate for each pair that has no strength, so that regions do not follow the years.

    It is the mean strength of either station with the other's few closest partners.
    """
    count = min(_PARTNERS, len(strength) - 1)
    partners = np.argpartition(-np.nan_to_num(strength, nan=-1), count - 1, axis=1)[:, :count]
    real = np.isfinite(np.take_along_axis(strength, partners, axis=1))
    rows = np.nonzero(real)[0]
    closest = csr_array(
        (np.ones(len(rows), strength.dtype), (rows, partners[real])), strength.shape
    )
    known = np.isfinite(strength)
    values = np.where(known, strength, 0)
    sums, counts = closest @ values, closest @ known
    sums, counts = sums + sums.T, counts + counts.T
    usual = np.full_like(sums, values.sum() / max(known.sum(), 1))
    return np.where(known, strength, np.divide(sums, counts, out=usual, where=counts > 0))


def districts(size: int, ends: np.ndarray, strength: np.ndarray, most: int) -> np.ndarray:
    """Number a graph's stations by district, from 0, merging until at most `most` are left.

    `ends` (2, link) are the links' stations. In each round a district joins the neighbour to which
    its links are strongest on average. Those of the last round that are weakest do not.
    """
    district, count = np.arange(size), size
    while count > most:
        first, second = np.hstack([district[ends], district[ends[::-1]]])
        if not (apart := first != second).any():
            break
        places = (first[apart], second[apart])
        sums, links = (
            csr_array((weights[apart], places), (count, count))
            for weights in (np.r_[strength, strength] + 1, np.ones(len(apart)))
        )
        means = csr_array((sums.data / links.data, sums.indices, sums.indptr), (count, count))
        owner = np.repeat(np.arange(count), np.diff(means.indptr))
        ranked = np.lexsort((-means.data, owner))[means.indptr[:-1][np.diff(means.indptr) > 0]]
        best = ranked[np.argsort(-means.data[ranked], kind="stable")]
        wishes = np.sort([owner[best], means.indices[best]], axis=0)
        distinct = np.sort(np.unique(wishes[0] * count + wishes[1], return_index=True)[1])
        joined = wishes[:, distinct[: count - most]]
        graph = csr_array((np.ones(joined.shape[1]), tuple(joined)), (count, count))
        count, merged = connected_components(graph, directed=False)
        district = merged[district].astype(np.int64)
    return district
