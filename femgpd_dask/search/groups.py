"""The `grid` and `fit` groups of a result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.table import described
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.regression.gpd import SCALE, SHAPE, event_parameters
from femgpd_dask.model.regression.information import error_factors
from femgpd_dask.model.replicates import regime_means
from femgpd_dask.search.grid import Cell, Grid

COLUMNS = {
    "regimes": "number of regimes, K",
    "max_switches": "bound on each regime's jumps at a station, C",
    "lasso": "lasso weight, lambda",
    "covariate_set": "position of the covariate set, from 0",
    "nll": "negative log-likelihood",
    "objective": "negative log-likelihood plus penalties",
    "n_params": "number of parameters, labels included",
    "aic": "Akaike information criterion",
    "aicc": "Akaike information criterion for small samples",
    "bic": "Bayesian information criterion",
    "cv": "negative log-likelihood of held-out events",
    "cv_se": "standard error of the difference in cv from the best cell",
    "valid": "whether the cell can be selected",
    "reason": "why the cell is not valid",
    "selected": "whether this is the selected cell",
    "failed": "restarts that failed",
    "lp_solves": "linear and integer programs solved with PuLP",
    "lp_gap": "cost of the labels above the bound that PuLP proved",
}


def by_rising_excess(fit: Fit, excess: np.ndarray) -> Fit:
    """The same fit with its regimes in order of mean excess; empty ones come last."""
    regimes = len(fit.coefficients)
    counts = np.bincount(fit.labels, minlength=regimes)
    means = np.bincount(fit.labels, excess, regimes) / np.maximum(counts, 1)
    order = np.lexsort((means, counts == 0))
    labels = np.argsort(order).astype(np.int8)[fit.labels]
    return replace(fit, coefficients=fit.coefficients[order], labels=labels)


def _coefficients(dims: tuple[str, ...], given: np.ndarray, units: str) -> dict[str, tuple]:
    return {
        "shape_coef": (dims, given[..., SHAPE, :], described("coefficient of the shape")),
        "scale_coef": (dims, given[..., SCALE, :], described("coefficient of the scale", units)),
    }


def _coords(grid: Grid, regimes: int) -> dict[str, tuple]:
    return {
        "regime": ("regime", np.arange(1, regimes + 1), described("regime, by rising mean excess")),
        "term": ("term", np.array(grid.term_names, dtype=object), described("regression term")),
    }


def grid_group(grid: Grid, fits: dict[Cell, Fit], scores: pd.DataFrame, units: str) -> xr.Dataset:
    """Every cell's scores, coefficients (NaN beyond its regimes) and labels (0 without a fit)."""
    most = max(grid.model.regimes)
    given = np.full((len(scores), most, 2, len(grid.term_names)), np.nan)
    labels = np.zeros((len(scores), grid.problems[0].size), dtype=np.int8)
    for position, cell in enumerate(grid.cells):
        if cell in fits:
            given[position, : cell.path.regimes] = grid.to_given(cell.path, fits[cell].coefficients)
            labels[position] = fits[cell].labels + 1
    variables = {
        **{
            name: ("cell", scores[name].to_numpy(), described(text))
            for name, text in COLUMNS.items()
        },
        **_coefficients(("cell", "regime", "term"), given, units),
        "label": (("cell", "event"), labels, described("regime of the event")),
    }
    return xr.Dataset(variables, _coords(grid, most), {"criterion": grid.model.criterion})


def scores_of(group: xr.Dataset) -> pd.DataFrame:
    """The table that `grid_group` was made from."""
    return pd.DataFrame({name: group[name].values for name in COLUMNS})


def fit_group(grid: Grid, cell: Cell, fit: Fit, confidence: np.ndarray, units: str) -> xr.Dataset:
    """The selected model."""
    problem, by_term = grid.problem(cell.path), ("regime", "term")
    xi, sigma = event_parameters(fit.coefficients, problem.design, fit.labels)
    means = regime_means(problem, fit.coefficients, fit.labels)
    factors, caveats = error_factors(grid.method(cell), fit)
    mean_errors = np.linalg.norm(
        [regime_means(problem, step, fit.labels) for step in factors.swapaxes(0, 1)], axis=0
    )
    factors = grid.to_given(cell.path, factors)
    errors = np.linalg.norm(factors, axis=1)
    errors[errors == 0] = np.nan
    by_direction, factor = ("regime", "direction", "term"), "factor of the conditional covariance"
    conditional = "standard error, conditional on the labels"
    variables = {
        "label": ("event", fit.labels + np.int8(1), described("regime of the event")),
        "label_confidence": ("event", confidence, described("probability that the label is right")),
        "xi": ("event", xi, described("shape under the event's regime")),
        "sigma": ("event", sigma, described("scale under the event's regime", units)),
        **_coefficients(by_term, grid.to_given(cell.path, fit.coefficients), units),
        "shape_coef_se": (by_term, errors[:, SHAPE], described(conditional)),
        "scale_coef_se": (by_term, errors[:, SCALE], described(conditional, units)),
        "shape_coef_factor": (by_direction, factors[:, :, SHAPE], described(factor)),
        "scale_coef_factor": (by_direction, factors[:, :, SCALE], described(factor, units)),
        "se_note": ("regime", np.array(caveats, dtype=object), described("caveat on the errors")),
        "n_events": ("regime", np.bincount(fit.labels), described("events in the regime")),
        "mean_shape": ("regime", means[:, SHAPE], described("mean shape over its events")),
        "mean_scale": ("regime", means[:, SCALE], described("mean scale over its events", units)),
        "mean_shape_se": ("regime", mean_errors[:, SHAPE], described(conditional)),
        "mean_scale_se": ("regime", mean_errors[:, SCALE], described(conditional, units)),
        "p_switching": ((), np.nan, described("p-value against no switching in time")),
        "p_stations": ((), np.nan, described("p-value against stations being alike")),
    }
    attrs = {
        "criterion": grid.model.criterion,
        **cell.path._asdict(),
        "lasso": cell.lasso,
        "nll": fit.nll,
    }
    return xr.Dataset(variables, _coords(grid, cell.path.regimes), attrs)


def fit_of(grid: Grid, cell: Cell, group: xr.Dataset) -> Fit:
    """The fit that `fit_group` was made from."""
    given = np.stack([group["shape_coef"].values, group["scale_coef"].values], axis=1)
    labels = (group["label"].values - 1).astype(np.int8)
    nll = float(group.attrs["nll"])
    return Fit(grid.from_given(cell.path, given), labels, nll, nll, sound=True)
