"""The `grid` and `fit` groups of a result."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.observed import event_rates
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.fitted import FittedModel, recorded_scale
from femgpd_dask.model.level_check import CHECKS, check_levels
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.information import error_factors
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, Parameters
from femgpd_dask.model.resampling.replicates import regime_means
from femgpd_dask.model.switching.chain import Chain, closest_regimes
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.sharing import word_for
from femgpd_dask.search.stored import fitted_model, parameter_variables, recipe_group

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


def rising_excess(fit: Fit, excess: np.ndarray) -> np.ndarray:
    """The fit's regimes in order of mean excess; empty ones come last."""
    regimes = len(fit.parameters.coefficients)
    counts = np.bincount(fit.labels, minlength=regimes)
    means = np.bincount(fit.labels, excess, regimes) / np.maximum(counts, 1)
    return np.lexsort((means, counts == 0))


def _coords(grid: Grid, regimes: int) -> dict[str, tuple]:
    return {
        "regime": ("regime", np.arange(1, regimes + 1), cf_attrs("regime, by rising mean excess")),
        "term": ("term", np.array(grid.term_names, dtype=object), cf_attrs("regression term")),
    }


def grid_group(grid: Grid, fits: dict[Cell, Fit], scores: pd.DataFrame, units: str) -> xr.Dataset:
    """Every cell's scores, coefficients (NaN beyond its regimes) and labels (0 without a fit)."""
    most = max(grid.model.regimes)
    given = np.full((len(scores), most, 2, len(grid.term_names)), np.nan)
    labels = np.zeros((len(scores), grid.problems[0].size), dtype=np.int8)
    for position, cell in enumerate(grid.cells):
        if cell in fits:
            given[position, : cell.path.regimes] = grid.to_given(cell.path, fits[cell].parameters)[
                0
            ]
            labels[position] = fits[cell].labels + 1
    variables = {
        **{
            name: ("cell", scores[name].to_numpy(), cf_attrs(text))
            for name, text in COLUMNS.items()
        },
        **parameter_variables(
            Parameters(given, np.empty(0)), grid.problems[0].recipe, units, leading=("cell",)
        ),
        "label": (("cell", "event"), labels, cf_attrs("regime of the event")),
    }
    return xr.Dataset(variables, _coords(grid, most), {"criterion": grid.model.criterion})


def scores_of(group: xr.Dataset) -> pd.DataFrame:
    """The table that `grid_group` was made from."""
    return pd.DataFrame({name: group[name].values for name in COLUMNS})


def fit_group(
    table: xr.Dataset, grid: Grid, cell: Cell, fit: Fit, chain: Chain, confidence: np.ndarray
) -> xr.Dataset:
    """The selected model, whole: its recipe, parameters, labels and chain, and what they imply."""
    problem, units = grid.problem(cell.path), table["excess"].attrs.get("units", "mm")
    recipe, regimes = problem.recipe, cell.path.regimes
    xi, sigma = problem.distribution(fit.parameters, fit.labels)
    means = regime_means((xi, sigma), fit.labels, regimes)
    sigma = recorded_scale(xi, sigma, recipe.rounding.origin[problem.station])
    by_event = chain.rate * problem.elements.steps / max(problem.size - problem.stations, 1)
    by_event = chain.rate if problem.sharing else by_event
    contrast = "typical ratio of the excesses of the two most alike regimes"
    variables = {
        "label": ("event", fit.labels + np.int8(1), cf_attrs("regime of the event")),
        "label_confidence": ("event", confidence, cf_attrs("probability that the label is right")),
        "xi": ("event", xi, cf_attrs("shape under the event's regime")),
        "sigma": ("event", sigma, cf_attrs("scale under the event's regime", units)),
        **parameter_variables(grid.to_given(cell.path, fit.parameters), recipe, units),
        **parameter_variables(
            grid.to_given(cell.path, chain.parameters), recipe, units, "chain_{}", "the chain's {}"
        ),
        "switch_rate": ((), by_event, cf_attrs("the chain's chance of a switch in a step")),
        "contrast": ((), closest_regimes(problem, chain)[0], cf_attrs(contrast)),
        "n_events": ("regime", np.bincount(fit.labels), cf_attrs("events in the regime")),
        "mean_shape": ("regime", means[:, SHAPE], cf_attrs("mean shape over its events")),
        "mean_scale": ("regime", means[:, SCALE], cf_attrs("mean scale over its events", units)),
        **_errors(grid, cell, fit, means, units),
        "p_switching": ((), np.nan, cf_attrs("p-value against no switching in time")),
        "p_stations": ((), np.nan, cf_attrs("p-value against stations being alike")),
    }
    if recipe.effects:
        text = "standard deviation of the prior that the data chose for the effect"
        variables["effect_spread"] = ("effect", problem.precision**-0.5, cf_attrs(text))
    attrs = {
        "criterion": grid.model.criterion,
        **cell.path._asdict(),
        "lasso": cell.lasso,
        "nll": fit.nll,
        "sharing": word_for(problem.sharing),
    }
    if problem.sharing:
        attrs["element"] = problem.element
    station = {"station": ("station", station_offsets(table)[0], cf_attrs("station"))}
    group = recipe_group(recipe, units).assign_coords(_coords(grid, regimes) | station)
    group = group.assign(variables).assign_attrs(attrs)
    return group.assign(level_variables(table, fitted_model(table, group)))


def _errors(grid: Grid, cell: Cell, fit: Fit, means: np.ndarray, units: str) -> dict[str, tuple]:
    """Standard errors and the factor of the covariance, conditional on the labels."""
    problem, conditional = grid.problem(cell.path), "standard error, conditional on the labels"
    factors, caveats = error_factors(grid.method(cell), fit)
    steps = (Parameters(*step) for step in zip(*factors, strict=True))
    mean_errors = np.linalg.norm([_mean_change(problem, fit, means, s) for s in steps], axis=0)
    factors = grid.to_given(cell.path, factors)
    errors = Parameters(*(np.linalg.norm(part, axis=0) for part in factors))
    errors.coefficients[errors.coefficients == 0] = np.nan
    text = "factor of the conditional covariance"
    stored = parameter_variables(factors, problem.recipe, units, "{}_factor", text, ("direction",))
    return {
        **parameter_variables(errors, problem.recipe, units, "{}_se", conditional),
        **{
            name: ((dims[1], dims[0], dims[2]), values.swapaxes(0, 1), attrs)
            for name, (dims, values, attrs) in stored.items()
        },
        "se_note": ("regime", np.array(caveats, dtype=object), cf_attrs("caveat on the errors")),
        "mean_shape_se": ("regime", mean_errors[:, SHAPE], cf_attrs(conditional)),
        "mean_scale_se": ("regime", mean_errors[:, SCALE], cf_attrs(conditional, units)),
    }


def _mean_change(problem: Problem, fit: Fit, means: np.ndarray, step: Parameters) -> np.ndarray:
    """The derivative of the regimes' means along a step of the parameters."""
    nudged = problem.distribution(fit.parameters.moved(step, 1e-4), fit.labels)
    return (regime_means(nudged, fit.labels, len(means)) - means) / 1e-4


def level_variables(table: xr.Dataset, model: FittedModel) -> dict[str, tuple]:
    """How often each station's levels were passed, and how often that was due."""
    check, dims = check_levels(model, event_rates(table)[0]), ("station", "check")
    return {
        "check": ("check", np.array(CHECKS, dtype=object), cf_attrs("level that is checked")),
        "level_passed": (dims, check.passed, cf_attrs("events above the level")),
        "level_due": (dims, check.due, cf_attrs("events that the model expects above it")),
        "level_p_value": (dims, check.p, cf_attrs("two-sided p-value of that count")),
        "level_q_value": (dims, check.q, cf_attrs("its false-discovery rate among the stations")),
    }


def fit_of(grid: Grid, cell: Cell, model: FittedModel, nll: float) -> tuple[Fit, Chain]:
    """The fit and the chain that `fit_group` was made from."""
    fit = Fit(grid.from_given(cell.path, model.parameters), model.labels, nll, nll, sound=True)
    rate = model.chain.rate * model.record.elements.steps / grid.problem(cell.path).elements.steps
    return fit, Chain(grid.from_given(cell.path, model.chain.parameters), rate)
