"""From an event table to a selected model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import Checkpoints, current_client, meanwhile
from femgpd_dask.events.blocks import StationBlocks
from femgpd_dask.events.scaling import raw_covariates
from femgpd_dask.events.table import cf_attrs, event_days, event_table, split_table
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.model.alternation import Fit
from femgpd_dask.model.switching.chain import Chain, closest_regimes
from femgpd_dask.model.switching.chances import fit_chances
from femgpd_dask.notes import collected, note, notes_of
from femgpd_dask.result import Result
from femgpd_dask.search import large
from femgpd_dask.search.certificates import certificate_notes, certify_cells, leading_cells
from femgpd_dask.search.confidence import most_accurate, selected_chain
from femgpd_dask.search.drivers import driver_values, drivers_group, with_driver_intervals
from femgpd_dask.search.grid import Cell, Grid
from femgpd_dask.search.groups import fit_group, grid_group, rising_excess, scores_of
from femgpd_dask.search.rates import rate_group
from femgpd_dask.search.recipes import recipe_notes, rounding_for_checks
from femgpd_dask.search.restarts import BestFits, search_grid
from femgpd_dask.search.runner import Runner
from femgpd_dask.search.selection import LEAST_CONTRAST, candidates, score_cells
from femgpd_dask.search.sharing import compared_weights, word_for
from femgpd_dask.search.uncertainty import assess
from femgpd_dask.search.validation import best_by_sharing, cross_validate
from femgpd_dask.search.verdict import replicate_notes, verdict


def fit(
    events: xr.Dataset | xr.DataTree,
    *,
    preset: str = "paper",
    regimes: int | Sequence[int] = (1, 2, 3),
    max_switches: int | Sequence[int] | None = None,
    bootstrap: int = 0,
    permutations: int = 0,
    level: float = 0.95,
    scale: str | Sequence[str] | None = None,
    shape: str | Sequence[str] | None = None,
    covariate_sets: Sequence[Mapping[str, Any]] | None = None,
    link: str | None = None,
    station_effects: str | Sequence[str] | None = None,
    harmonics: int | None = None,
    rounding: str | float | None = None,
    rate: str | Sequence[str] | None = None,
    sharing: str | float = "none",
    switching: str | Sequence[str] | None = None,
    lasso: float | Sequence[float] = (0.0,),
    ridge: float = 0.0,
    element: str | int = "event",
    criterion: str = "cv",
    folds: int = 5,
    restarts: int = 50,
    tolerance: float = 0.001,
    max_iterations: int = 1000,
    solver: str = "auto",
    optimizer: str = "newton",
    mcmc: Mapping[str, int] | None = None,
    seed: int = 0,
    **model: Any,
) -> xr.DataTree:
    """Fit a grid of regime-switching GPD models to events, and select one.

    The keywords are the keys of a job's `model` and `uncertainty` sections. None leaves a choice to
    the preset. The work runs on the current Dask client, or else on threads.

    Parameters
    ----------
    events
        What `extract_events` or `read_events` returned, or a result whose events to fit again.
    preset
        `"regional"` is the model for real rain: a log link, station effects, a season, rounding and
        a rate. `"paper"` is the published one, in which stations are alike within a regime.
    regimes
        The numbers of regimes to compare. With 1 alone the fit is quick.
    max_switches
        The bounds to compare on how often a station may enter or leave a regime.
    bootstrap
        Replicates for intervals; 200 is usual. Without any, levels at the stations have none.
    permutations
        For the tests of whether switching is real and stations differ; 99 is usual.
    level
        Of the intervals.
    scale
        The covariates of the GPD's scale; by default all.
    shape
        The covariates of its shape; by default none.
    covariate_sets
        Several `{"scale": ..., "shape": ...}` to compare, in place of those two.
    link
        Of the scale: `"identity"` or `"log"`.
    station_effects
        In which of `"scale"`, `"season"` and `"shape"` a station may depart from the network.
    harmonics
        Pairs of annual waves in the scale and the rate.
    rounding
        The step in mm to which rain was read, `"auto"` to find each station's, or `"off"`.
    rate
        The covariates of how often events come, `"all"` that vary in time, or `"none"`.
    sharing
        How strongly near stations are drawn to the same regime: `"none"`, a weight, `"auto"`, or
        `"all"` for one sequence.
    switching
        The covariates of the chance of each regime.
    lasso
        The weights to compare of a penalty on the size of the covariates' coefficients.
    ridge
        The weight of a penalty on their squares.
    element
        What keeps one regime: an `"event"`, a `"month"`, `"season"` or `"year"`, or a number of
        events.
    criterion
        Select by `"cv"`, cross-validation, or by `"aicc"`, `"aic"` or `"bic"`.
    folds
        Of the cross-validation.
    restarts
        Random starts for each model.
    tolerance, max_iterations
        A start ends when its objective falls by less than the first, or after the second.
    solver
        Of the switching step: `"dp"`, `"pulp"`, or `"auto"` for dynamic programs that PuLP checks.
    optimizer
        Of the coefficients: `"newton"`, or the paper's `"mcmc"`.
    mcmc
        Its `steps` and `chains`.
    seed
        The same seed gives the same fit on any number of workers.
    **model
        Any other keyword is refused, with the nearest of those above.

    Returns
    -------
    xarray.DataTree
        The groups `events`, `stations`, `grid` (every model tried), `fit` (the selected one) and
        any `bootstrap`. It prints as a short summary, with the verdict.

    Examples
    --------
    >>> fit = fg.fit(events, preset="regional", regimes=1, bootstrap=100)
    >>> levels = fg.return_levels(fit, 50)
    """
    given = {name: value for name, value in locals().items() if name in Model.model_fields}
    settings = Model.checked(given | model, "fit")
    uncertainty = Uncertainty.checked(
        {"bootstrap": bootstrap, "permutations": permutations, "level": level}, "fit"
    )
    with current_client():
        result = Result.from_dict(
            assess(fit_events(events, settings), settings, uncertainty).to_dict()
        )
    with collected(notes_of(result["fit"])) as notes:
        for sentence in replicate_notes(uncertainty.bootstrap, uncertainty.level):
            note(sentence)
    result["fit"].attrs["notes"] = notes
    return result


def fit_events(
    events: xr.Dataset | xr.DataTree, model: Model, checkpoints: Checkpoints | None = None
) -> xr.DataTree:
    """The selected model. A large network's is tried on a sample of its stations first."""
    table = event_table(events)
    if not large.is_large(table, model):
        return _fit_whole(table, model, checkpoints)
    blocks = StationBlocks(table)
    sample = blocks.table_of(large.sample_of(blocks, large.SAMPLE))
    with current_client():
        # A checkpoint's name does not say which stations it is for, and a sample is quick.
        tree = _fit_whole(sample, model, None)
        if tree["fit"].attrs["regimes"] > 1:
            return _fit_whole(table, model, checkpoints)
        fitted = large.fit_stations(blocks, sample, tree["fit"].to_dataset(), model)
    cells = tree["grid"].to_dataset()
    labels = cells["selected"].values.astype(np.int8)[:, None]
    label = np.broadcast_to(labels, (len(labels), table.sizes["event"]))
    cells = cells.drop_dims("event").assign(label=(("cell", "event"), label, cells["label"].attrs))
    fitted.attrs["verdict"] = verdict(scores_of(cells), fitted, table)
    fitted.attrs["notes"] = [
        f"The network's coefficients, the grid's scores, the tests and the following notes rest on "
        f"a sample of {large.SAMPLE:,} of the {len(blocks.names):,} stations. Every station has "
        "its own effects, levels and intervals.",
        *fitted.attrs["notes"],
    ]
    return xr.DataTree.from_dict({**split_table(table), "grid": cells, "fit": fitted})


def _fit_whole(table: xr.Dataset, model: Model, checkpoints: Checkpoints | None) -> xr.DataTree:
    """Search the grid, check the leading cells with PuLP, and select."""
    grid = Grid.build(table, model).shrunk()
    (rate, rate_notes), drivers = rate_group(table, model), grid.drivers
    with current_client() as client:
        runner = Runner(client, grid, checkpoints)
        rounding = meanwhile(rounding_for_checks, table, grid.problems[0])
        runner, held_out, compared = _validated(runner)
        grid = runner.grid
        found = search_grid(runner)
        if model.solver == "auto":
            ranked = score_cells(grid, found, held_out)[lambda scores: scores["valid"]]
            by_cell = {grid.cells[i]: score for i, score in ranked[model.criterion].items()}
            certify_cells(runner, found, leading_cells(by_cell))
        excess = table["excess"].values
        fits = {cell: f.reordered(rising_excess(f, excess)) for cell, f in found.fits.items()}
        scores, best, chain, confidence = _select(runner, found, held_out, fits)

    cell = grid.cells[int(scores["selected"].argmax())]
    order = rising_excess(best, excess)
    chain = chain._replace(parameters=chain.parameters.reordered(order))
    fitted = fit_group(table, grid, cell, best.reordered(order), chain, confidence).merge(rate)
    notes = recipe_notes(table, model, grid.problem(cell.path), rounding()) + rate_notes
    notes += compared_weights(table, model)[1] + certificate_notes(grid, found)
    if drivers and cell.path.regimes > 1:
        values = driver_values(drivers, raw_covariates(table), event_days(table))
        chances = fit_chances(grid.problem(cell.path), chain, values)
        fitted = with_driver_intervals(fitted.merge(drivers_group(chances, drivers)))
    elif drivers:
        notes.append("There is one regime, so model.switching has nothing to explain.")
    fitted.attrs["verdict"] = verdict(scores, fitted, table)
    fitted.attrs["notes"] = _notes(int((~scores["valid"]).sum()), found.failed.total()) + notes
    units = table["excess"].attrs.get("units", "mm")
    cells = grid_group(grid, fits, scores, units).merge(compared)
    return xr.DataTree.from_dict({**split_table(table), "grid": cells, "fit": fitted})


def _validated(runner: Runner) -> tuple[Runner, np.ndarray | None, xr.Dataset]:
    """The runner with the sharing that predicts best, its cells' scores, and the comparison."""
    grid, by_cv = runner.grid, runner.grid.model.criterion == "cv"
    if len(grid.sharings) == 1:
        return runner, cross_validate(runner)[0] if by_cv else None, xr.Dataset()
    held_out = cross_validate(runner)
    best = int((scores := best_by_sharing(grid, held_out)).argmin())
    words = np.array([str(word_for(weight)) for weight in grid.sharings], dtype=object)
    compared = xr.Dataset(
        {"sharing_cv": ("sharing", scores, cf_attrs("least cv of any cell with several regimes"))},
        {"sharing": ("sharing", words, cf_attrs("sharing of regimes between stations"))},
    )
    runner = runner.changed(Grid.sharing, grid.sharings[best])
    return runner, held_out[best] if by_cv else None, compared


def _select(
    runner: Runner, found: BestFits, held_out: np.ndarray | None, fits: dict[Cell, Fit]
) -> tuple[pd.DataFrame, Fit, Chain, np.ndarray]:
    """The scores with one cell selected, and that cell's fit, chain and label confidence.

    Beyond the paper's model, cross-validation takes more regimes only if they are far enough apart
    to matter.
    """
    grid, criterion = runner.grid, runner.grid.model.criterion
    strict = criterion == "cv" and not grid.problems[0].is_papers
    too_alike: list[int] = []
    while True:
        scores = score_cells(grid, found, held_out, too_alike)
        tied = candidates(scores, criterion)
        selected = most_accurate(runner, scores, tied, found.fits)
        scores["selected"], cell = scores.index == selected, grid.cells[selected]
        best, chain, confidence = selected_chain(runner, scores, selected, fits[cell])
        can_drop = strict and cell.path.regimes > scores["regimes"][scores["valid"]].min()
        if not can_drop or closest_regimes(grid.problem(cell.path), chain)[0] >= LEAST_CONTRAST:
            return scores, best, chain, confidence
        too_alike.append(cell.path.regimes)


def _notes(invalid: int, failed: int) -> list[str]:
    notes = []
    if invalid:
        notes.append(
            f"{invalid} of the grid's cells cannot be selected; the grid gives the reasons."
        )
    if failed:
        notes.append(f"{failed} of the restarts failed and were left out.")
    return notes
