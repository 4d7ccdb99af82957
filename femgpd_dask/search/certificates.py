"""`solver: auto`: PuLP checks the labels of the leading cells, station by station."""

from dataclasses import replace

import numpy as np

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.switching.sharing import broken_ties
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.restarts import BestFits, pack, settle
from femgpd_dask.search.runner import Runner, Work, joined
from femgpd_dask.search.station_solves import Station, certify, solve_fast

SECONDS_PER_ELEMENT = 1.5e-4
_ROUNDS = 3
_ALL_UP_TO, SAMPLE = 500, 30
"""Stations. Of more than the first, PuLP checks the second and all whose labels are unproven."""


def leading_cells(scores: dict[Cell, float]) -> list[Cell]:
    """For each K above 1, the cell with C above 0 and the lowest score."""
    leaders: dict[int, Cell] = {}
    for cell in sorted(scores, key=lambda cell: scores[cell]):
        if cell.path.regimes > 1 and cell.path.max_switches > 0:
            leaders.setdefault(cell.path.regimes, cell)
    return [leaders[regimes] for regimes in sorted(leaders)]


def certify_cells(runner: Runner, found: BestFits, cells: list[Cell]) -> None:
    """Record each cell's solves and gap. Better labels are refitted and offered to larger C."""
    grid = runner.grid
    for round_ in range(_ROUNDS):
        stage = "station solves" + (f" {round_ + 1}" if round_ else "")
        works = [certificate_work(grid, cell, found.fits[cell]) for cell in cells]
        improved = []
        for cell, pieces in zip(cells, runner.run(stage, _certify, works), strict=True):
            result, fit = joined(pieces), found.fits[cell]
            found.solves[cell] += int(result["solves"].sum())
            found.gaps[cell] = float(result["gap"].sum())
            labels = grid.problem(cell.path).elements.spread(result["labels"])
            if (labels != fit.labels).any():
                improved.append(cell)
                work = Work(cell.path.key, (cell, replace(fit, labels=labels)), 1, 1.0)
                found.offer([cell], runner.run_one(f"refit {round_ + 1}", _refit, work))
        larger = [
            other
            for cell in improved
            for other in grid.cells
            if other.lasso == cell.lasso and other.path[:2] == cell.path[:2] and other >= cell
        ]
        if not larger:
            return
        settle(runner, found, larger, f"offers {round_ + 1}")
        cells = improved


def certificate_work(grid: Grid, cell: Cell, fit: Fit | None) -> Work:
    """One unit for each station, or one for the network's sequence."""
    elements = grid.problem(cell.path).elements
    seconds = SECONDS_PER_ELEMENT * cell.path.regimes * len(elements.starts) / elements.sequences
    share = len(_sampled(elements.sequences)) / elements.sequences
    return Work(cell.path.key, (cell, fit), elements.sequences, seconds * share + 1e-4)


def certificate_notes(grid: Grid, found: BestFits) -> list[str]:
    """Say so if PuLP saw only a sample."""
    stations = grid.problems[0].elements.sequences
    if stations <= _ALL_UP_TO or not found.gaps:
        return []
    return [
        f"PuLP checked the labels of {SAMPLE} of the {stations:,} stations, and of any other where "
        "the dynamic program could not prove its own optimum. solver: pulp solves all."
    ]


def _sampled(stations: int) -> np.ndarray:
    size = stations if stations <= _ALL_UP_TO else SAMPLE
    return np.arange(size) * stations // size


def _certify(grid: Grid, item: tuple[Cell, Fit], numbers: range) -> Arrays:
    """Each station is checked with its neighbours' labels held."""
    cell, fit = item
    problem = grid.problem(cell.path)
    costs = problem.elements.summed(problem.costs(fit.parameters))
    labels, offsets = fit.labels.take(problem.elements.starts), problem.elements.offsets
    if problem.ties:
        costs = costs + problem.sharing * broken_ties(problem.ties.strength, labels, len(costs))
    sampled, results = set(_sampled(len(offsets) - 1)), []
    for number in numbers:
        own = slice(offsets[number], offsets[number + 1])
        station = Station(costs[:, own].copy(), cell.path.max_switches, labels[own])
        fast, proven = (station, False) if number in sampled else solve_fast(station)
        results.append((fast, 0.0, 0) if proven else certify(station))
    checked, gaps, solves = zip(*results, strict=True)
    return {
        "labels": np.concatenate([station.labels for station in checked]),
        "gap": np.array(gaps),
        "solves": np.array(solves),
    }


def _refit(grid: Grid, item: tuple[Cell, Fit], _: range) -> Arrays:
    cell, fit = item
    method = replace(grid.method(cell), thorough=True)
    return pack([method.run(fit.parameters, fit.labels, grid.rng("settle", cell.path))])
