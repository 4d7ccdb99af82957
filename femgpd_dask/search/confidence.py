"""The chain behind the choice of C, label confidence and the bootstrap, fitted as a future."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.switching.chain import Chain, fit_chain, likeliest_labels, posterior_of
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.restarts import pack, unpack
from femgpd_dask.search.runner import Runner, Work
from femgpd_dask.search.selection import most_plausible_switches

_PRICE_OF_A_SWITCH = 0.001
"""In the share of right labels. Without it, the likeliest labels would take the largest C."""


def selected_chain(
    runner: Runner, scores: pd.DataFrame, selected: int, fit: Fit
) -> tuple[Fit, Chain, np.ndarray]:
    """The fit to report, the chain near it, and the probability that it gives to each label.

    The objective counts every event of a storm, so shared labels spend their spare switches on
    stormy years. The chain allows for storms, and its likeliest labels then replace the search's.
    """
    item = runner.grid.cells[selected], fit, most_plausible_switches(scores, selected)
    result = runner.run_one("label confidence", _chain, Work(item[0].path.key, item, 1, 1.0))
    parameters = Parameters(*(np.array(result[f"chain_{name}"]) for name in Parameters._fields))
    return unpack(result)[0], Chain(parameters, float(result["rate"][0])), result["confidence"]


def most_accurate(
    runner: Runner, scores: pd.DataFrame, positions: list[int], fits: dict[Cell, Fit]
) -> int:
    """Of cells that predict equally well, the one with the largest expected share of right labels.

    Prediction hardly depends on C once switching is allowed, but the labels do: too small a C
    leaves real switches out, and too large a one invents some.
    """
    if len(positions) == 1:
        return positions[0]
    cells = [runner.grid.cells[position] for position in positions]
    item = cells[0], fits[cells[0]], most_plausible_switches(scores, positions[0])
    work = Work(cells[0].path.key, (item, {cell: fits[cell].labels for cell in cells}), 1, 1.0)
    return positions[int(runner.run_one("switch bound", _accuracy, work)["accuracy"].argmax())]


def _smoothed(grid: Grid, item: tuple[Cell, Fit, int]) -> tuple[Chain, np.ndarray]:
    cell, fit, most_switches = item
    method = grid.quick_method(cell)
    chain = fit_chain(method, fit, most_switches, grid.rng("chain", cell.path))
    return chain, posterior_of(method.problem, chain).probabilities()


def _chain(grid: Grid, item: tuple[Cell, Fit, int], _: range) -> Arrays:
    (cell, fit, _most), (chain, probabilities) = item, _smoothed(grid, item)
    method = grid.quick_method(cell)
    if method.problem.sharing and cell.path.regimes > 1:
        labels = likeliest_labels(method.problem, probabilities, method.budget)
        likeliest = method.with_labels(fit, labels, grid.rng("chain", cell.path))
        fit = likeliest if likeliest.sound else fit
    return {
        **pack([fit]),
        **{f"chain_{name}": values for name, values in chain.parameters._asdict().items()},
        "rate": np.array([chain.rate]),
        "confidence": probabilities[fit.labels, np.arange(len(fit.labels))].clip(0, 1),
    }


def _accuracy(
    grid: Grid, item: tuple[tuple[Cell, Fit, int], dict[Cell, np.ndarray]], _: range
) -> Arrays:
    probabilities, accuracy = _smoothed(grid, item[0])[1], []
    for cell, labels in item[1].items():
        price, problem, budget = 0.0, grid.problem(cell.path), cell.path.max_switches
        if problem.sharing:
            labels = likeliest_labels(problem, probabilities, budget)
            price = _PRICE_OF_A_SWITCH * budget
        overlap = np.array([np.bincount(labels, row, len(probabilities)) for row in probabilities])
        right = overlap[linear_sum_assignment(overlap, maximize=True)].sum() / len(labels)
        accuracy.append(right - price)
    return {"accuracy": np.array(accuracy)}
