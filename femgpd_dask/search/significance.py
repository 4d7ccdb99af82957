"""The p-values for switching in time and for differences between stations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.model.problem import LARGE
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.model.resampling.permutation import shuffle_calendar, station_contrasts
from femgpd_dask.model.rounding import Rounding, spread_readings
from femgpd_dask.search.grid import Cell, Grid, GridPath
from femgpd_dask.search.runner import Runner, Work, joined
from femgpd_dask.search.validation import FRESH_STARTS, quick_fit


def nearest_switching(scores: pd.DataFrame, selected: int) -> int | None:
    """The selected cell if it can switch, else the nearest that can; None if none can."""
    keys = ["covariate_set", "regimes", "max_switches", "lasso"]
    distance = (scores[keys] - scores[keys].iloc[selected]).abs()
    able = distance[(scores["regimes"] > 1) & (scores["max_switches"] > 0)]
    return int(able.sort_values(keys).index[0]) if len(able) else None


def switching_work(grid: Grid, cell: Cell, permutations: int) -> Work:
    """Unit 0 is the real calendar, fitted with the same small effort as the shuffled ones."""
    # Shuffled events have no regimes to find, so they converge slowly.
    effort = 2 * FRESH_STARTS if grid.problem(cell.path).size <= LARGE else 0.5
    seconds = effort * grid.seconds(cell.path)
    return Work("switching", cell, permutations + 1, seconds * len(grid.sharings))


def p_values(
    runner: Runner, selected: Cell, switching: Cell | None, permutations: int, rounding: Rounding
) -> dict[str, float]:
    """`p_switching`, if there is a cell to test it on, and `p_stations`, if there are several.

    The latter is how often flipped residuals of one model for all stations set them as far apart.
    Whatever the job's own rounding, `rounding` is used there: ties would look like differences.
    """
    works = {}
    if runner.grid.problem(selected.path).stations > 1:
        single = Cell(GridPath(selected.path.covariate_set, 1, 0), selected.lasso)
        seconds = 4 * runner.grid.seconds(single.path)
        works["p_stations"] = Work("stations", (single, permutations, rounding), 1, seconds)
    if switching is not None:
        works["p_switching"] = switching_work(runner.grid, switching, permutations)
    pieces = runner.run("tests", _statistics, list(works.values()))
    found = {name: joined(own)["statistic"] for name, own in zip(works, pieces, strict=True)}
    return {name: _share_as_low(statistic) for name, statistic in found.items()}


def _statistics(grid: Grid, item: Cell | tuple[Cell, int, Rounding], numbers: range) -> Arrays:
    if isinstance(item, Cell):
        return {"statistic": _shuffled_fits(grid, item, numbers)}
    return {"statistic": -_contrasts(grid, *item)[:, None]}


def _share_as_low(objective: np.ndarray) -> float:
    """Of the rows, of which the first is the real data's.

    If the data chose the sharing, each calendar gets the sharing under which it stands out most.
    """
    if objective.shape[1] > 1:
        objective = np.nan_to_num(objective, posinf=objective[np.isfinite(objective)].max())
        objective = (objective - objective.mean(axis=0)) / np.maximum(objective.std(axis=0), 1e-9)
    best = objective.min(axis=1)
    return float(np.mean(best <= best[0] + 1e-9))


def _shuffled_fits(grid: Grid, cell: Cell, numbers: range) -> np.ndarray:
    methods = [grid.sharing(weight).quick_method(cell) for weight in grid.sharings]
    objectives = np.empty((len(numbers), len(methods)))
    for row, number in zip(objectives, numbers, strict=True):
        rng, real = grid.rng("switching", cell.path, number), methods[0].problem
        events = shuffle_calendar(real, rng) if number else real
        for n, method in enumerate(methods):
            own = replace(events, sharing=method.problem.sharing, element=method.problem.element)
            # The test is exact at any effort that is the same for all calendars.
            most = method.max_iterations if own.pilot is None else 1
            effort = replace(method, problem=own, max_iterations=most)
            row[n] = quick_fit(effort, cell.path.regimes, rng).objective
    return objectives


def _contrasts(grid: Grid, cell: Cell, flips: int, rounding: Rounding) -> np.ndarray:
    problem, rng = grid.problem(cell.path).stations_alike(rounding), grid.rng("stations", cell.path)
    fit = quick_fit(replace(grid.quick_method(cell), problem=problem), 1, rng)
    distribution = problem.distribution(fit.parameters, fit.labels)
    # The draws have a stream of their own, so that the flips do not depend on the rounding.
    excess = spread_readings(problem.excess, problem.step, *distribution, rng.spawn(1)[0])
    residuals = to_exponential(excess, *distribution)
    return station_contrasts(problem, residuals, flips, rng)
