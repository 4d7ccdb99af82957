"""The switching step in PuLP, one future for each station."""

from typing import NamedTuple

import numpy as np
from distributed import Client

from femgpd_dask.engine.tasks import gather_tasks, progress_hook
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.switching.integer_program import Solution, solve_station
from femgpd_dask.model.switching.labels import FastLabeller, count_jumps

NODE_LIMIT = 2000
"""For a certificate's integer program. A time limit would make results depend on the machine."""

GAP = 1e-6


class Station(NamedTuple):
    """One station's costs (regimes, elements), budget and current labels."""

    costs: np.ndarray
    budget: int
    labels: np.ndarray

    def cost(self, labels: np.ndarray | None) -> float:
        """What `labels` cost; infinite if there are none or they break the budget."""
        if labels is None:
            return np.inf
        if count_jumps(labels, np.array([0, len(labels)]), len(self.costs)).max() > self.budget:
            return np.inf
        return float(self.costs[labels, np.arange(len(labels))].sum())

    def better(self, solution: Solution) -> "Station":
        """This station with the solution's labels, if they are cheaper."""
        if (
            solution.labels is not None
            and self.cost(solution.labels) < self.cost(self.labels) - GAP
        ):
            return self._replace(labels=solution.labels)
        return self


def split_stations(
    costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray
) -> list[Station]:
    """Cut a network's costs and labels at the `offsets`."""
    parts = zip(np.split(costs, offsets[1:-1], 1), np.split(labels, offsets[1:-1]), strict=True)
    return [Station(np.ascontiguousarray(own), budget, path.copy()) for own, path in parts]


def solve_exactly(station: Station) -> Station:
    """The integer program's labels. If none lie inside the supports, the fewest lie outside."""
    solution = solve_station(station.costs, station.budget)
    if solution.labels is None:
        solution = solve_station(np.minimum(station.costs, OUTSIDE / 1e4), station.budget)
    return station.better(solution)


def solve_fast(station: Station) -> tuple[Station, bool]:
    """The station with the dynamic program's labels if better, and whether they are proven."""
    fast, labels = FastLabeller(thorough=True), station.labels.copy()
    fast(station.costs, np.array([0, len(labels)]), station.budget, labels)
    proven = bool(fast.proven[0])
    if not np.array_equal(labels, station.labels):
        station = station.better(Solution(labels, -np.inf, proven))
    return station, proven


def certify(station: Station) -> tuple[Station, float, int]:
    """Bound the station's cost by the relaxation: (station, gap to the bound, solves made).

    Where a gap remains and the fast step cannot prove the labels optimal, the integer program
    follows, and its labels are taken if they are better.
    """
    solution = solve_station(station.costs, station.budget, relaxed=True)
    station, bound, solves = station.better(solution), solution.bound, 1
    if station.cost(station.labels) - bound > GAP:
        station, proven = solve_fast(station)
        if not proven:
            solution = solve_station(station.costs, station.budget, mip_max_nodes=NODE_LIMIT)
            station, bound, solves = station.better(solution), max(bound, solution.bound), 2
    return station, max(station.cost(station.labels) - bound, 0.0), solves


class PulpLabeller:
    """A `Labeller` that solves every station as an integer program on the cluster."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.solves = 0

    def __call__(
        self, costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray
    ) -> float:
        if len(costs) == 1:
            return float(costs.sum())
        stations = split_stations(costs, offsets, budget, labels)
        quiet = progress_hook.set(None)  # one line for every alternation would drown the log
        try:
            solved = gather_tasks(self._client, solve_exactly, stations, name="station solves")
        finally:
            progress_hook.reset(quiet)
        self.solves += len(solved)
        labels[:] = np.concatenate([station.labels for station in solved])
        return sum(station.cost(station.labels) for station in solved)
