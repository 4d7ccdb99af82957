"""Cross-validation of every cell, with the folds as futures."""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.errors import InputError
from femgpd_dask.model.alternation import Alternation, Fit, best_of
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.resampling.holdout import deal_storms, error_blocks, held_out_costs
from femgpd_dask.model.shrinkage import with_shrinkage
from femgpd_dask.search.grid import Cell, Grid, GridPath
from femgpd_dask.search.runner import Runner, Work, joined

FRESH_STARTS = 2
_PILOT_ITERATIONS = 30


def quick_fit(method: Alternation, regimes: int, rng: np.random.Generator) -> Fit:
    """The best of a few fresh starts: the small budget of a fold or a permutation."""
    starts = FRESH_STARTS if regimes > 1 else 1
    if regimes > 1 and method.problem.pilot is not None:
        pilot = replace(method.on_pilot(), max_iterations=_PILOT_ITERATIONS)
        return method.from_pilot(quick_fit(pilot, regimes, rng), rng)
    return best_of(method.from_random(regimes, rng, spread=True) for _ in range(starts))


def fold_works(grid: Grid) -> list[Work]:
    """One unit for each fold of each path and sharing, if there are storms enough."""
    folds = grid.model.folds
    if np.bincount(deal_storms(grid.problems[0], folds), minlength=folds).min() == 0:
        raise InputError(
            f"model.folds is {folds}, but the events form fewer storms than that. "
            "Use fewer folds, or criterion: bic."
        )
    along = FRESH_STARTS + len(grid.lassos)
    return [
        Work(f"{path.key}_w{n}", (path, weight), folds, 0.7 * along * grid.seconds(path))
        for n, weight in enumerate(grid.sharings)
        for path in grid.paths
        if path.regimes > 1 or n == 0
    ]


def cross_validate(runner: Runner) -> np.ndarray:
    """The held-out NLL under each sharing and cell, summed by year: (sharings, cells, years)."""
    grid, works = runner.grid, fold_works(runner.grid)
    results = zip(works, runner.run("cross validation", _folds, works), strict=True)
    found = {work.item: joined(pieces)["scores"].sum(axis=0) for work, pieces in results}
    # One regime has nothing to share, and was scored once.
    return np.array(
        [
            np.concatenate([found.get((p, weight), found[p, grid.sharings[0]]) for p in grid.paths])
            for weight in grid.sharings
        ]
    )


def best_by_sharing(grid: Grid, held_out: np.ndarray) -> np.ndarray:
    """For each sharing, the least held-out NLL of any cell with several regimes."""
    several = [cell.path.regimes > 1 for cell in grid.cells]
    return held_out[:, several].sum(axis=2).min(axis=1, initial=np.inf)


def _kept(grid: Grid, path: GridPath, fold: int, kept: np.ndarray) -> Problem:
    """The fold's events with their own shrinkage, which each worker finds once for all cells."""
    problem = grid.problem(path).take(np.flatnonzero(kept))
    precision, start = grid.once(
        ("shrinkage", path.covariate_set, fold),
        lambda: attrgetter("precision", "start")(with_shrinkage(problem, grid.model.ridge)),
    )
    return replace(problem, precision=precision, start=start)


def _folds(grid: Grid, item: tuple[GridPath, float], folds: range) -> Arrays:
    path, grid = item[0], grid.sharing(item[1])
    whole = grid.problem(path)
    fold_of, block = deal_storms(whole, grid.model.folds), error_blocks(whole)
    scores = np.zeros((len(folds), len(grid.lassos), block.max() + 1))
    for by_lasso, fold in zip(scores, folds, strict=True):
        held, rng = fold_of == fold, grid.rng("fold", path, fold)
        kept, fit = _kept(grid, path, fold, ~held), None
        for by_block, lasso in zip(by_lasso, grid.lassos, strict=True):
            method = replace(grid.quick_method(Cell(path, lasso)), problem=kept)
            if fit is None:
                fit = quick_fit(method, path.regimes, rng)
            else:
                fit = method.run(fit.parameters, fit.labels, rng)
            # Every cell draws the same numbers here, so that chance cancels in their differences.
            common = grid.rng("chain", GridPath(0, 0, 0), fold)
            np.add.at(by_block, block[held], held_out_costs(whole, held, method, fit, common))
    return {"scores": scores}
