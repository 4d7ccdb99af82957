"""The switching step: the cheapest labels under the bound on each regime's jumps."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from femgpd_dask.model.switching.many_regimes import QUICK, THOROUGH, label_many
from femgpd_dask.model.switching.two_regimes import label_two
from femgpd_dask.stopping import stop_if_abandoned

_WORK_AT_ONCE = 2**25
"""Elements times regimes squared times states, between chances to stop: under a second."""


class Labeller(Protocol):
    """Improves `labels` (elements,) in place under `costs` (regimes, elements); gives their cost.

    Labels that come within the budget never get worse. Others are replaced.
    """

    def __call__(
        self, costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray
    ) -> float: ...


class FastLabeller:
    """The compiled step. It keeps its prices between calls, so use one for each alternation.

    After a call, `proven` says for each station whether its labels are known to be optimal.
    """

    def __init__(self, thorough: bool = False) -> None:
        self._effort = THOROUGH if thorough else QUICK
        self._prices: np.ndarray | None = None
        self.proven = np.ones(0, dtype=bool)

    def __call__(
        self, costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray
    ) -> float:
        stop_if_abandoned()
        stations = len(offsets) - 1
        self.proven = np.ones(stations, dtype=bool)
        if len(costs) == 1:
            return float(costs.sum())
        if len(costs) == 2:
            return label_two(costs, offsets, budget, labels)
        effort = self._effort
        if self._prices is None:
            self._prices = np.full((stations, len(costs)), 0.5)
            effort = effort._replace(rounds=effort.rounds + 8)
        total = 0.0
        # A quick pass first leaves the thorough one a tight ceiling, and so few states.
        for each in [QUICK._replace(rounds=30), effort] if self._effort is THOROUGH else [effort]:
            total, part = 0.0, offsets // (_WORK_AT_ONCE // (len(costs) ** 2 * each.width) + 1)
            for first, last in pairwise([0, *np.flatnonzero(np.diff(part[:-1])) + 1, stations]):
                stop_if_abandoned()
                edges, own = offsets[first : last + 1], slice(first, last)
                total += label_many(
                    costs, edges, budget, each, self._prices[own], labels, self.proven[own]
                )
        return total


def count_jumps(labels: np.ndarray, offsets: np.ndarray, regimes: int) -> np.ndarray:
    """How often each regime's indicator jumps at each station: (stations, regimes)."""
    changed = labels[1:] != labels[:-1]
    changed[offsets[1:-1] - 1] = False
    before = np.flatnonzero(changed)
    station = np.searchsorted(offsets, before, side="right") - 1
    jumps = np.zeros((len(offsets) - 1, regimes), dtype=np.int64)
    np.add.at(jumps, (station, labels[before]), 1)
    np.add.at(jumps, (station, labels[before + 1]), 1)
    return jumps


def count_switches(labels: np.ndarray, offsets: np.ndarray) -> int:
    """The changes of regime within stations, summed over the network."""
    return int(count_jumps(labels, offsets, int(labels.max()) + 1).sum()) // 2


def random_labels(
    offsets: np.ndarray, regimes: int, budget: int, rng: np.random.Generator
) -> np.ndarray:
    """Labels with up to `budget` switches a station, at random places, to random regimes."""
    sizes = np.diff(offsets)
    station = np.repeat(np.arange(len(sizes)), np.minimum(budget, sizes - 1))
    step = np.zeros(offsets[-1], dtype=np.int8)
    places = offsets[station] + rng.integers(1, sizes[station])
    step[places] = rng.integers(1, max(regimes, 2), len(places))
    step[offsets[:-1]] = rng.integers(0, regimes, len(sizes))
    starts = np.union1d(places, offsets[:-1])
    labels = (np.cumsum(step[starts]) % regimes).astype(np.int8)
    return np.repeat(labels, np.diff(starts, append=offsets[-1]))
