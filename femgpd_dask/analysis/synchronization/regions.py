"""Groups of stations: regions from synchronization, and the correlation of label sequences."""

import numpy as np
from scipy.cluster.hierarchy import linkage

from femgpd_dask.analysis.synchronization.coincidences import Trains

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
        """Average-linkage regions, numbered from 1 by falling size; 0 for an unusable station.

        With no `count`, the tree is cut where the modularity of the strength matrix is highest.
        """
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
    """The groups after a linkage's first merges, largest first, then in the stations' order."""
    size = len(tree) + 1
    root = np.arange(size + merges)
    for merge in reversed(range(merges)):
        root[tree[merge, :2].astype(int)] = root[size + merge]
    _, first, group, members = np.unique(
        root[:size], return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -members)))[group] + 1


def label_calendar(trains: Trains, labels: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(station, day): the label of each station's nearest event, and 0 outside its events' span."""
    calendar = np.zeros((len(trains.counts), len(days)), np.min_scalar_type(labels.max()))
    for row, first, stop in zip(calendar, trains.offsets, trains.offsets[1:], strict=False):
        own = trains.days[first:stop]
        inside = (days >= own[0]) & (days <= own[-1])
        row[inside] = labels[first:stop][np.searchsorted((own[1:] + own[:-1]) / 2, days[inside])]
    return calendar


def label_correlation(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The correlation between two blocks of a `label_calendar`, over the days that a pair shares.

    Covariances are summed over the regimes' indicators, so the numbering does not matter; for two
    regimes this is Pearson's. NaN where either station keeps one regime on those days.
    """
    seen_rows, seen_columns = (rows > 0).astype("f4"), (columns > 0).astype("f4").T
    shared = seen_rows @ seen_columns
    covariance = np.zeros_like(shared)
    row_variance, column_variance = shared**2, shared**2
    for regime in range(1, int(max(rows.max(), columns.max())) + 1):
        in_rows, in_columns = (rows == regime).astype("f4"), (columns == regime).astype("f4").T
        row_days, column_days = in_rows @ seen_columns, seen_rows @ in_columns
        covariance += shared * (in_rows @ in_columns) - row_days * column_days
        row_variance -= row_days**2
        column_variance -= column_days**2
    spread = np.sqrt(row_variance.astype(float) * column_variance)
    return covariance / np.where(spread > 0, spread, np.nan)
