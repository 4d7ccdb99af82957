"""Cross-validation of every cell, with the folds as futures."""

from dataclasses import replace

import numpy as np

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.errors import InputError
from femgpd_dask.model.alternation import Alternation, Fit, best_of
from femgpd_dask.model.resampling.holdout import deal_storms, error_blocks, held_out_costs
from femgpd_dask.model.shrinkage import with_shrinkage
from femgpd_dask.search.grid import Cell, Grid, Path
from femgpd_dask.search.runner import Runner, Work, joined

FRESH_STARTS = 2


def quick_fit(method: Alternation, regimes: int, rng: np.random.Generator) -> Fit:
    """The best of a few fresh starts: the small budget of a fold or a permutation."""
    starts = FRESH_STARTS if regimes > 1 else 1
    return best_of(method.from_random(regimes, rng, spread=True) for _ in range(starts))


def fold_works(grid: Grid) -> list[Work]:
    """One unit for each fold of each path, after checking that there are storms enough."""
    folds = grid.model.folds
    if np.bincount(deal_storms(grid.problems[0], folds), minlength=folds).min() == 0:
        raise InputError(
            f"model.folds is {folds}, but the events form fewer storms than that. "
            "Use fewer folds, or criterion: bic."
        )
    along = FRESH_STARTS + len(grid.lassos)
    return [Work(path.key, path, folds, 0.7 * along * grid.seconds(path)) for path in grid.paths]


def cross_validate(runner: Runner) -> np.ndarray:
    """The held-out NLL of each cell, summed by year: (cells, years)."""
    results = runner.run("cross validation", _folds, fold_works(runner.grid))
    return np.concatenate([joined(pieces)["scores"].sum(axis=0) for pieces in results])


def _folds(grid: Grid, path: Path, folds: range) -> Arrays:
    whole = grid.problem(path)
    fold_of, block = deal_storms(whole, grid.model.folds), error_blocks(whole)
    scores = np.zeros((len(folds), len(grid.lassos), block.max() + 1))
    for by_lasso, fold in zip(scores, folds, strict=True):
        held, rng = fold_of == fold, grid.rng("fold", path, fold)
        kept, fit = with_shrinkage(whole.take(np.flatnonzero(~held)), grid.model.ridge), None
        for by_block, lasso in zip(by_lasso, grid.lassos, strict=True):
            method = replace(grid.quick_method(Cell(path, lasso)), problem=kept)
            if fit is None:
                fit = quick_fit(method, path.regimes, rng)
            else:
                fit = method.run(fit.parameters, fit.labels, rng)
            # Every cell draws the same numbers here, so that chance cancels in their differences.
            common = grid.rng("chain", Path(0, 0, 0), fold)
            np.add.at(by_block, block[held], held_out_costs(whole, held, method, fit, common))
    return {"scores": scores}
