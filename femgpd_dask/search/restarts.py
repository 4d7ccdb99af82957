"""The search over the grid: random restarts, warm starts between neighbours, and a last polish."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.errors import RunError
from femgpd_dask.model.alternation import Fit, best_of
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.search.grid import Cell, Grid, GridPath
from femgpd_dask.search.runner import Runner, Work

log = logging.getLogger(__name__)

REFINEMENT_ROUNDS = 2
_PACKED = ("coefficients", "effects", "labels", "nll", "objective", "sound")


@dataclass
class BestFits:
    """The best fit of each cell so far, and the tallies that the result reports."""

    fits: dict[Cell, Fit] = field(default_factory=dict)
    failed: Counter[GridPath] = field(default_factory=Counter)
    solves: Counter[Cell] = field(default_factory=Counter)
    gaps: dict[Cell, float] = field(default_factory=dict)

    def offer(self, cells: list[Cell], piece: Arrays) -> None:
        """Keep each fit of a task's result that is at least as good as its cell's."""
        self.solves[cells[0]] += int(piece.get("solves", 0))
        for cell, fit in zip(cells, unpack(piece), strict=False):
            if cell not in self.fits or fit.rank < self.fits[cell].rank:
                self.fits[cell] = fit


def pack(fits: Iterable[Fit]) -> dict[str, np.ndarray]:
    """Fits as arrays, which a checkpoint can hold."""
    rows = [(*fit.parameters, fit.labels, fit.nll, fit.objective, fit.sound) for fit in fits]
    return {name: np.array([row[n] for row in rows]) for n, name in enumerate(_PACKED)}


def unpack(arrays: Arrays) -> list[Fit]:
    """The inverse of `pack`."""
    return [
        Fit(Parameters(np.array(c), np.array(e)), np.array(g), float(n), float(o), bool(s))
        for c, e, g, n, o, s in zip(*(arrays[name] for name in _PACKED), strict=True)
    ]


def restart_works(grid: Grid) -> list[Work]:
    """One regime has no labels to start from at random, so it gets one start."""
    along = 1 + 0.15 * (len(grid.lassos) - 1)
    return [
        Work(p.key, p, grid.model.restarts if p.regimes > 1 else 1, grid.seconds(p) * along)
        for p in grid.paths
    ]


def jitters(grid: Grid) -> int:
    """How many shaken starts each path gets in each round of refinement."""
    return min(grid.model.restarts // 5, 40)


def search_grid(runner: Runner) -> BestFits:
    """The best fit that the search finds for each cell."""
    grid, found = runner.grid, BestFits()
    works = restart_works(grid)
    failure = ""
    for work, pieces in zip(
        works, runner.run("restarts", _restarts, works, job_solver=True), strict=True
    ):
        for piece in pieces:
            found.offer(_along(grid, work.item), piece)
            found.failed[work.item] += len(piece["failures"])
            for failure in piece["failures"][:1]:
                log.warning("A restart failed and was counted: %s", failure)
    if not found.fits:
        raise RunError(f"Every restart failed. The last was {failure}")
    for round_ in range(REFINEMENT_ROUNDS):
        _refine_all(runner, found, round_)
    settle(runner, found, grid.cells, "polish")
    return found


def _along(grid: Grid, path: GridPath) -> list[Cell]:
    return [Cell(path, lasso) for lasso in grid.lassos]


def _carry(grid: Grid, path: GridPath, first: Fit, rng: np.random.Generator) -> list[Fit]:
    """A fit at the least lambda, and warm starts from it through the others."""
    fits = [first]
    for cell in _along(grid, path)[1:]:
        fits.append(grid.method(cell).run(fits[-1].parameters, fits[-1].labels, rng))
    return fits


def _restarts(grid: Grid, path: GridPath, numbers: range) -> Arrays:
    """The best fit for each lambda among these restarts, and what went wrong in any."""
    method = grid.method(Cell(path, grid.lassos[0]))
    best: list[Fit] = []
    failures = []
    for number in numbers:
        rng = grid.rng("restart", path, number)
        try:
            # Regimes that start apart in scale end far better; random labels keep the variety.
            first = method.from_random(path.regimes, rng, spread=number % 8 != 7)
            fits = _carry(grid, path, first, rng)
            if not all(np.isfinite(fit.objective) for fit in fits):
                raise FloatingPointError("no labelling lies inside the regimes' supports")
        except (ArithmeticError, ValueError) as error:
            failures.append(
                f"K = {path.regimes}, C = {path.max_switches}, restart {number}: {error}"
            )
        else:
            best = [best_of(pair) for pair in zip(best or fits, fits, strict=True)]
    return {**pack(best), "failures": np.array(failures, dtype=str)}


def _refine_all(runner: Runner, found: BestFits, round_: int) -> None:
    """Offer each path the best fits of the neighbouring C and of its own other lambdas."""
    grid, works = runner.grid, []
    for path in grid.paths:
        family = [other for other in grid.paths if other[:2] == path[:2]]
        place = family.index(path)
        near = [Cell(p, grid.lassos[0]) for p in family[max(place - 2, 0) : place + 3] if p != path]
        own, *others = _along(grid, path)
        starts = [found.fits[cell] for cell in near + others if cell in found.fits]
        if path.regimes > 1 and (starts or (own in found.fits and jitters(grid))):
            seconds = grid.seconds(path) * (len(starts) + jitters(grid))
            works.append(Work(path.key, (path, found.fits.get(own), starts, round_), 1, seconds))
    results = runner.run(f"refinement {round_ + 1}", _refine, works, job_solver=True)
    for work, (piece,) in zip(works, results, strict=True):
        found.offer(_along(grid, work.item[0]), piece)


def _refine(grid: Grid, item: tuple[GridPath, Fit | None, list[Fit], int], _: range) -> Arrays:
    path, own, starts, round_ = item
    method, rng = grid.method(Cell(path, grid.lassos[0])), grid.rng("refine", path, round_)
    best = best_of([*([own] if own else []), *(method.from_fit(fit, rng) for fit in starts)])
    for _trial in range(jitters(grid)):
        best = best_of([best, method.from_jitter(best, rng)])
    return pack(_carry(grid, path, best, rng))


def settle(runner: Runner, found: BestFits, cells: list[Cell], stage: str) -> None:
    """Converge these cells fully, in rising C, so that a larger C never scores worse."""
    families: dict[str, list[Cell]] = {}
    for cell in cells:
        if cell in found.fits:
            key = f"s{cell.path[0]}_k{cell.path[1]}_l{runner.grid.lassos.index(cell.lasso)}"
            families.setdefault(key, []).append(cell)
    works = [
        Work(key, [(c, found.fits[c]) for c in family], 1, runner.grid.seconds(family[-1].path))
        for key, family in families.items()
    ]
    results = runner.run(stage, _settle, works, job_solver=True)
    for family, (piece,) in zip(families.values(), results, strict=True):
        found.offer(family, piece)


def _settle(grid: Grid, family: list[tuple[Cell, Fit]], _: range) -> Arrays:
    settled: list[Fit] = []
    for cell, fit in family:
        method, rng = grid.method(cell), grid.rng("settle", cell.path)
        best = best_of([method.polish(fit, rng), fit])
        if settled and settled[-1].rank < best.rank:
            best = best_of([method.polish(settled[-1], rng), settled[-1]])
        settled.append(best)
    return pack(settled)
