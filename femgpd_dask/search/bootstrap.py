"""Bias-corrected intervals, with the replicates as futures."""

import numpy as np
import xarray as xr

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.events.table import described
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.regression.gpd import SCALE, SHAPE
from femgpd_dask.model.replicates import ONE_IN, Estimates, estimates, replicate_error, storms_of
from femgpd_dask.model.switching.chain import Chain, posterior_of
from femgpd_dask.search.grid import Cell, Grid, Path
from femgpd_dask.search.runner import Runner, Work

INTERVAL_NOTE = (
    "Intervals come from a bootstrap that re-clusters, corrects the bias and allows for shared "
    "storms and for doubt about the number of switches. They assume the selected number of "
    "regimes. On synthetic data of the model's own kind, the 95 % intervals covered the truth in "
    "85 to 98 % of trials; the shape's covered least."
)


def replicate_seconds(grid: Grid, path: Path) -> float:
    """A refit, and two sets of station quantiles."""
    return 0.5 * grid.seconds(path) + 1e-6 * grid.problem(path).size


def draw_truths(runner: Runner, cell: Cell, fit: Fit, chain: Chain, replicates: int) -> Estimates:
    """Plausible true values, one for each replicate: the estimate less that replicate's error."""
    grid = runner.grid
    work = Work("errors", (cell, fit, chain), replicates, replicate_seconds(grid, cell.path))
    errors = runner.run_one("bootstrap", _errors, work)
    found = estimates(grid.problem(cell.path), fit.coefficients, fit.labels)
    return Estimates(*(value - errors[name] for name, value in found._asdict().items()))


def _errors(grid: Grid, item: tuple[Cell, Fit, Chain], numbers: range) -> Arrays:
    cell, fit, chain = item
    method = grid.quick_method(cell)
    posterior = posterior_of(method.problem, chain)
    storms = storms_of(method.problem, chain, posterior.sample(grid.rng("bootstrap", cell.path)))
    errors = [
        replicate_error(method, fit, chain, posterior, storms, grid.rng("bootstrap", cell.path, n))
        for n in numbers
    ]
    return dict(zip(Estimates._fields, map(np.array, zip(*errors, strict=True)), strict=True))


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
        for suffix, (share, text) in points.items():
            attrs = described(f"{estimate.attrs['long_name']}, {text}", estimate.attrs["units"])
            ends = np.quantile(values, share, axis=0, method="weibull")
            data[f"{name}_{suffix}"] = (estimate.dims, ends, attrs)
    return data


def bootstrap_groups(
    grid: Grid,
    cell: Cell,
    fit: Fit,
    truths: Estimates,
    fitted: xr.Dataset,
    names: np.ndarray,
    level: float,
) -> dict[str, xr.Dataset]:
    """The `fit` group with its intervals, and the `bootstrap` group."""
    given = grid.to_given(cell.path, truths.coefficients)
    coefficients = {"shape_coef": given[:, :, SHAPE], "scale_coef": given[:, :, SCALE]}
    means = {
        "mean_shape": truths.means[:, :, SHAPE].clip(-0.5, 0.5),
        "mean_scale": truths.means[:, :, SCALE].clip(0.0),
    }
    quantile = estimates(grid.problem(cell.path), fit.coefficients, fit.labels).log_quantiles
    text = "excess that one in so many of the station's events passes"
    group = xr.Dataset(
        {
            name: (("replicate", "regime", "term"), values, fitted[name].attrs)
            for name, values in coefficients.items()
        },
        coords={
            "regime": fitted["regime"],
            "term": fitted["term"],
            "station": ("station", names, described("station")),
            "one_in": ("one_in", ONE_IN, described("events for each one that passes")),
        },
    )
    units = fitted["sigma"].attrs["units"]
    group["quantile"] = (("station", "one_in"), np.exp(quantile), described(text, units))
    fitted = with_intervals(fitted, coefficients | means, level)
    return {
        "fit": fitted.assign_attrs(level=level, interval_note=INTERVAL_NOTE),
        "bootstrap": with_intervals(group, {"quantile": np.exp(truths.log_quantiles)}, level),
    }
