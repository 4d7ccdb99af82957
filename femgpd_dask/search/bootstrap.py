"""Bias-corrected intervals, with the replicates as futures."""

import numpy as np
import xarray as xr

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.problem import LARGE
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, Parameters
from femgpd_dask.model.resampling.replicates import (
    ONE_IN,
    Estimates,
    World,
    estimates,
    storms_of,
)
from femgpd_dask.model.resampling.reweighting import Reweighting, YearWeights
from femgpd_dask.model.switching.chain import Chain, confused_regimes, posterior_of
from femgpd_dask.search.grid import Cell, Grid, GridPath
from femgpd_dask.search.rates import FittedRate
from femgpd_dask.search.runner import Runner, Work
from femgpd_dask.search.stored import parameter_variables

_PAPER_NOTE = (
    "Intervals come from a bootstrap that re-clusters, corrects the bias and allows for shared "
    "storms and for doubt about the number of switches. They take the number of regimes and the "
    "event rates as known, and the stations as alike within a regime."
)
_REWEIGHTED_NOTE = (
    "Intervals come from reweighting whole years across the network, which keeps shared storms "
    "together. They carry the doubt in the coefficients, the event rates, and any station effects, "
    "shrinkage and labels. They take the number of regimes and the form of the tail as known."
)


def replicate_seconds(grid: Grid, path: GridPath) -> float:
    """A refit, and two sets of station quantiles."""
    size = grid.problem(path).size
    return 0.5 * grid.seconds(path) + (1e-6 * size if size <= LARGE else 0.0)


def draw_truths(
    runner: Runner, cell: Cell, fit: Fit, chain: Chain, spans: np.ndarray, replicates: int
) -> Estimates:
    """Plausible true values, one for each replicate. `spans` are the runs of observed days."""
    seconds = replicate_seconds(runner.grid, cell.path)
    work = Work("truths", (cell, fit, chain, spans), replicates, seconds)
    return Estimates(**runner.run_one("bootstrap", _truths, work))


def _truths(grid: Grid, item: tuple[Cell, Fit, Chain, np.ndarray], numbers: range) -> Arrays:
    replicates = grid.once("bootstrap", lambda: _Replicates(grid, *item))
    truths = map(replicates.truth, numbers)
    return dict(zip(Estimates._fields, map(np.array, zip(*truths, strict=True)), strict=True))


class _Replicates:
    """The estimate less a replicate's error.

    For the paper's model the whole error is simulated. Otherwise reweighted years give the error
    that known labels would leave, and simulation adds what choosing them does.
    """

    def __init__(self, grid: Grid, cell: Cell, fit: Fit, chain: Chain, spans: np.ndarray) -> None:
        self._grid, self._path, self._fit = grid, cell.path, fit
        method, common = grid.quick_method(cell), grid.rng("bootstrap", cell.path)
        problem, posterior = method.problem, posterior_of(method.problem, chain)
        labels = posterior.sample(common)
        storms = storms_of(problem, chain, labels, common)
        confused = confused_regimes(problem, chain, fit.labels)
        self._world = World(method, fit, fit.parameters, chain, posterior, storms, confused)
        if problem.size > LARGE and cell.path.regimes > 1:
            self._world = self._world.warmed(common.spawn(1)[0])
        self._found = estimates(problem, fit.parameters, fit.labels)
        self._bias = self._found.less(estimates(problem, fit.parameters, fit.labels, exact=True))
        self._years = None
        if not problem.recipe.is_papers:
            settled = chain.parameters.copy()
            method.regress(settled, labels, common)
            self._years = Reweighting(method, settled, labels, spans)

    def truth(self, number: int) -> Estimates:
        grid, path, fit, years = self._grid, self._path, self._fit, self._years
        rng, truth = grid.rng("bootstrap", path, number), self._found
        if years is not None:
            change, log_rate = years.draw(years.years.draw(grid.rng("years", path, number)), rng)
            moved = fit.parameters.moved(change)
            truth = estimates(grid.problem(path), moved, fit.labels, log_rate, near=truth)
        if years is None or path.regimes > 1:
            truth = truth.less(self._world.error(rng, self._found, labels_only=years is not None))
        return truth.less(self._bias)


def _rate_draws(grid: Grid, path: GridPath, rate: FittedRate, replicates: int) -> np.ndarray:
    """The rate's coefficients under the same weights on the years as each replicate's excesses."""
    years = YearWeights(grid.problem(path).day)
    weights = np.array([years.draw(grid.rng("years", path, n)) for n in range(replicates)])
    return rate.model.coefficients + weights @ rate.influence(years.cuts)


def with_intervals(data: xr.Dataset, draws: dict[str, np.ndarray], level: float) -> xr.Dataset:
    """Add `x_corrected`, `x_lower` and `x_upper` beside each estimate x that has draws."""
    points = {
        "corrected": (0.5, "corrected for bias"),
        "lower": ((1 - level) / 2, f"lower end of the {level:.0%} interval"),
        "upper": ((1 + level) / 2, f"upper end of the {level:.0%} interval"),
    }
    data = data.copy()
    for name, values in draws.items():
        estimate = data[name]
        shares = [share for share, _ in points.values()]
        found = np.quantile(np.sort(values, axis=0), shares, axis=0, method="weibull")
        for (suffix, (_, text)), ends in zip(points.items(), found, strict=True):
            attrs = cf_attrs(f"{estimate.attrs['long_name']}, {text}", estimate.attrs["units"])
            data[f"{name}_{suffix}"] = (estimate.dims, ends, attrs)
    return data


def bootstrap_groups(
    grid: Grid,
    cell: Cell,
    fit: Fit,
    truths: Estimates,
    fitted: xr.Dataset,
    rate: FittedRate | None,
    level: float,
) -> dict[str, xr.Dataset]:
    """The `fit` group with its intervals, and the `bootstrap` group."""
    problem, units = grid.problem(cell.path), fitted["sigma"].attrs["units"]
    given = grid.to_given(cell.path, Parameters(truths.coefficients, truths.effects.astype("f4")))
    drawn = parameter_variables(given, problem.recipe, units, leading=("replicate",))
    if rate is not None:
        draws = _rate_draws(grid, cell.path, rate, len(truths.means))
        drawn["rate_coef"] = (("replicate", "rate_term"), draws, fitted["rate_coef"].attrs)
    means = {
        "mean_shape": truths.means[:, :, SHAPE].clip(-0.5, 0.5),
        "mean_scale": truths.means[:, :, SCALE].clip(0.0),
    }
    coords = {
        name: fitted[name]
        for name in ("regime", "term", "effect", "rate_term")
        if name in fitted.coords
    }
    exact = estimates(problem, fit.parameters, fit.labels, exact=True)
    group = station_draws(exact, truths, fitted, level).assign_coords(coords).assign(drawn)
    note = _PAPER_NOTE if problem.recipe.is_papers else _REWEIGHTED_NOTE
    fitted = with_intervals(fitted, {name: v[1] for name, v in drawn.items()} | means, level)
    return {
        "fit": fitted.assign_attrs(level=level, interval_note=note),
        "bootstrap": group.drop_vars("log_rate") if problem.recipe.is_papers else group,
    }


def station_draws(
    exact: Estimates, truths: Estimates, fitted: xr.Dataset, level: float
) -> xr.Dataset:
    """The stations' quantiles with their intervals, and the replicates of their event rates."""
    quantile = "excess that one in so many of the station's events passes"
    rate, units = "log of the event rate over the observed one", fitted["sigma"].attrs["units"]
    variables = {
        "quantile": (("station", "one_in"), np.exp(exact.log_quantiles), cf_attrs(quantile, units)),
        "log_rate": (("replicate", "station"), truths.log_rate.astype("f4"), cf_attrs(rate)),
    }
    one_in = ("one_in", ONE_IN, cf_attrs("events for each one that passes"))
    group = xr.Dataset(variables, {"one_in": one_in, "station": fitted["station"]})
    return with_intervals(group, {"quantile": np.exp(truths.log_quantiles)}, level)
