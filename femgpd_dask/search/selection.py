"""Score every cell of the grid, and choose one."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.model.criteria import count_parameters, information_criteria
from femgpd_dask.model.shrinkage import effective_parameters
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.restarts import BestFits

TOO_ALIKE = "two of its regimes are too alike to matter"
LEAST_CONTRAST = 1.2
"""Regimes whose excesses typically differ by a smaller ratio are too alike to matter."""


def score_cells(
    grid: Grid, found: BestFits, held_out: np.ndarray | None, too_alike: Collection[int] = ()
) -> pd.DataFrame:
    """One row for each cell. `held_out` is the cross-validation's NLL as (cells, years).

    `cv_se` is the standard error of a cell's difference from the best valid cell. `too_alike` are
    numbers of regimes that were found not to matter.
    """
    effects = [round(effective_parameters(problem)) for problem in grid.problems]
    scores = pd.DataFrame([_row(grid, found, c, effects[c.path.covariate_set]) for c in grid.cells])
    scores.loc[scores["regimes"].isin(too_alike) & (scores["reason"] == ""), "reason"] = TOO_ALIKE
    scores["valid"] = scores["reason"] == ""
    if not scores["valid"].any():
        raise InputError(
            "model.regimes asks for more regimes than the data can carry: in every cell of the "
            f"grid {scores['reason'].iloc[0]}. Use fewer regimes or covariates, or more events."
        )
    scores["cv"] = scores["cv_se"] = np.nan
    if held_out is not None:
        scores["cv"] = held_out.sum(axis=1)
        behind = held_out - held_out[int(scores["cv"][scores["valid"]].idxmin())]
        blocks = held_out.shape[1]
        scores["cv_se"] = behind.std(axis=1) * blocks / np.sqrt(max(blocks - 1, 1))
    return scores


def _row(grid: Grid, found: BestFits, cell: Cell, effects: int) -> dict[str, object]:
    problem, fit = grid.problem(cell.path), found.fits.get(cell)
    count, reason = 0, "every restart failed"
    if fit is not None:
        labels = fit.labels.take(problem.elements.starts), problem.elements.offsets
        count = effects + count_parameters(fit.parameters.coefficients, *labels)
        reason = "" if problem.size > count + 1 else "there are as many parameters as events"
        if not fit.sound:
            reason = "a regime has too few events for its coefficients"
    nll = fit.nll if fit else np.nan
    return {
        **cell.path._asdict(),
        "lasso": cell.lasso,
        "nll": nll,
        "objective": fit.objective if fit else np.nan,
        "n_params": count,
        **information_criteria(nll, count, problem.size),
        "reason": reason,
        "failed": found.failed[cell.path],
        "lp_solves": found.solves[cell],
        "lp_gap": found.gaps.get(cell, np.nan),
    }


def candidates(scores: pd.DataFrame, criterion: str) -> list[int]:
    """The positions of the cells that the criterion cannot tell apart, best first.

    An information criterion leaves one. Under cross-validation, among the cells within one
    standard error of the best, the fewest regimes win, then no switching over switching, then the
    largest lambda and fewest parameters. If switching is needed, that leaves one cell for each C.
    """
    valid = scores[scores["valid"]]
    if criterion != "cv":
        return [int(valid[criterion].idxmin())]
    near = valid[valid["cv"] - valid["cv"].min() <= valid["cv_se"]]
    near = near[near["regimes"] == near["regimes"].min()]
    if near["max_switches"].min() == 0:
        near = near[near["max_switches"] == 0]
    simplest = near.sort_values(["lasso", "n_params", "cv"], ascending=[False, True, True])
    return simplest.drop_duplicates("max_switches").sort_values("cv").index.tolist()


def most_plausible_switches(scores: pd.DataFrame, selected: int) -> int:
    """The largest C, at the selected K, that cross-validation cannot rule out; else its own."""
    chosen = scores.iloc[selected]
    alike = scores[scores["valid"] & (scores["regimes"] == chosen["regimes"])]
    near = alike[alike["cv"] <= chosen["cv"] + 2 * alike["cv_se"]]
    return int(max([chosen["max_switches"], *near["max_switches"]]))
