"""The chain behind label confidence and the bootstrap, fitted as a future."""

import numpy as np
import pandas as pd

from femgpd_dask.engine import Arrays
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.smoothing import Chain, fit_chain, posterior_of
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.runner import Runner, Work
from femgpd_dask.search.selection import most_plausible_switches


def selected_chain(
    runner: Runner, scores: pd.DataFrame, selected: int, fit: Fit
) -> tuple[Chain, np.ndarray]:
    """The chain near the selected fit, and the probability it gives to each of the fit's labels."""
    item = runner.grid.cells[selected], fit, most_plausible_switches(scores, selected)
    result = runner.run_one("label confidence", _chain, Work("chain", item, 1, 1.0))
    return Chain(np.array(result["coefficients"]), float(result["rate"][0])), result["confidence"]


def _chain(grid: Grid, item: tuple[Cell, Fit, int], _: range) -> Arrays:
    cell, fit, most_switches = item
    method = grid.quick_method(cell)
    chain = fit_chain(method, fit, most_switches, grid.rng("chain", cell.path))
    probabilities = posterior_of(method.problem, chain).probabilities()
    return {
        "coefficients": chain.coefficients,
        "rate": np.array([chain.rate]),
        "confidence": probabilities[fit.labels, np.arange(len(fit.labels))].clip(0, 1),
    }
