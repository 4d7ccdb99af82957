"""The switching step when near stations are drawn to the same regime at the same time.

The objective gains a price for each tie whose two ends have different labels. With its neighbours'
labels held, that only adds to a station's own costs, so any exact labeller still solves it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from femgpd_dask.model.switching.labels import FastLabeller, Labeller
from femgpd_dask.model.switching.neighbours import Ties

_HALF_TRUST = 0.1
"""The weight at which a neighbour's events count half as much as they can."""

_MOST_SWEEPS = 50


def pooled(ties: Ties, weight: float, costs: np.ndarray) -> np.ndarray:
    """Each element's costs with a part of its neighbours', the larger the more they share."""
    relative = np.minimum(costs - costs.min(axis=0), 30.0)
    return costs + weight / (weight + _HALF_TRUST) * (ties.closeness @ relative.T).T


def broken_ties(strength: sparse.csr_array, labels: np.ndarray, regimes: int) -> np.ndarray:
    """The strength that each label would break, for each row of ties: (regimes, rows)."""
    kept = (strength @ np.eye(regimes)[labels]).T
    return kept.sum(axis=0) - kept


class SharedLabeller:
    """A `Labeller` for one alternation. After a call, `price_paid` is that of the broken ties.

    No station can move a switch that all its neighbours hold. So labels from the pooled costs of
    each neighbourhood, and of the whole network, are tried too while they lower the objective.
    """

    def __init__(
        self, ties: Ties, weight: float, solver: Callable[[], Labeller], thorough: bool
    ) -> None:
        self._ties, self._weight = ties, weight
        self._solvers = [solver() for _ in ties.batches]
        self._sweeps = _MOST_SWEEPS if thorough else 1
        self._proposals = [self._of_neighbourhoods, self._of_network]
        self.price_paid = 0.0

    def __call__(
        self, costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray
    ) -> float:
        best = self._descend(costs, budget, labels)
        for propose in list(self._proposals):
            trial = propose(costs, offsets, budget)
            if sum(found := self._descend(costs, budget, trial)) < sum(best):
                labels[:], best = trial, found
            else:
                self._proposals.remove(propose)
        cost, self.price_paid = best
        return cost

    def _of_neighbourhoods(self, costs: np.ndarray, offsets: np.ndarray, budget: int) -> np.ndarray:
        labels = np.zeros(offsets[-1], dtype=np.int8)
        FastLabeller()(pooled(self._ties, self._weight, costs), offsets, budget, labels)
        return labels

    def _of_network(self, costs: np.ndarray, _: np.ndarray, budget: int) -> np.ndarray:
        by_period = np.array([np.bincount(self._ties.period, row) for row in costs])
        labels = np.zeros(by_period.shape[1], dtype=np.int8)
        FastLabeller()(by_period, np.array([0, len(labels)]), budget, labels)
        return labels[self._ties.period]

    def _descend(self, costs: np.ndarray, budget: int, labels: np.ndarray) -> tuple[float, float]:
        """Solve each station in turn; return the labels' cost and the price of their ties."""
        for _ in range(self._sweeps):
            before = labels.copy()
            for batch, solve in zip(self._ties.batches, self._solvers, strict=True):
                own, price = labels[batch.elements], broken_ties(batch.strength, labels, len(costs))
                changed = costs.take(batch.elements, axis=1) + self._weight * price
                solve(np.ascontiguousarray(changed), batch.offsets, budget, own)
                labels[batch.elements] = own
            if np.array_equal(before, labels):
                break
        chosen = labels, np.arange(len(labels))
        broken = broken_ties(self._ties.strength, labels, len(costs))[chosen].sum()
        return float(costs[chosen].sum()), self._weight * float(broken) / 2
