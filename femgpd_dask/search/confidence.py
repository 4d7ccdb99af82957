"""The chain behind the choice of C, label confidence and the bootstrap, fitted as a future."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.switching.chain import Chain, fit_chain, posterior_of
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.runner import Runner, Work
from femgpd_dask.search.selection import most_plausible_switches


def selected_chain(
    runner: Runner, scores: pd.DataFrame, selected: int, fit: Fit
) -> tuple[Chain, np.ndarray]:
    """The chain near the selected fit, and the probability it gives to each of the fit's labels."""
    item = runner.grid.cells[selected], fit, most_plausible_switches(scores, selected)
    result = runner.run_one("label confidence", _chain, Work(item[0].path.key, item, 1, 1.0))
    parameters = Parameters(*(np.array(result[name]) for name in Parameters._fields))
    return Chain(parameters, float(result["rate"][0])), result["confidence"]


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
    work = Work(cells[0].path.key, (item, [fits[cell].labels for cell in cells]), 1, 1.0)
    return positions[int(runner.run_one("switch bound", _accuracy, work)["accuracy"].argmax())]


def _smoothed(grid: Grid, item: tuple[Cell, Fit, int]) -> tuple[Chain, np.ndarray]:
    cell, fit, most_switches = item
    method = grid.quick_method(cell)
    chain = fit_chain(method, fit, most_switches, grid.rng("chain", cell.path))
    return chain, posterior_of(method.problem, chain).probabilities()


def _chain(grid: Grid, item: tuple[Cell, Fit, int], _: range) -> Arrays:
    chain, probabilities = _smoothed(grid, item)
    labels = item[1].labels
    return {
        **chain.parameters._asdict(),
        "rate": np.array([chain.rate]),
        "confidence": probabilities[labels, np.arange(len(labels))].clip(0, 1),
    }


def _accuracy(grid: Grid, item: tuple[tuple[Cell, Fit, int], list[np.ndarray]], _: range) -> Arrays:
    probabilities = _smoothed(grid, item[0])[1]
    accuracy = []
    for labels in item[1]:
        overlap = np.array([np.bincount(labels, row, len(probabilities)) for row in probabilities])
        accuracy.append(overlap[linear_sum_assignment(overlap, maximize=True)].sum() / len(labels))
    return {"accuracy": np.array(accuracy)}
