"""Add the tests, the intervals and the final verdict to a selected model."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import Checkpoints, current_client, meanwhile
from femgpd_dask.events.blocks import StationBlocks
from femgpd_dask.events.observed import known_spans
from femgpd_dask.events.table import event_table
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.search.bootstrap import bootstrap_groups, draw_truths
from femgpd_dask.search.drivers import with_driver_intervals
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.groups import fit_of, scores_of
from femgpd_dask.search.large import bootstrap_stations, sample_of
from femgpd_dask.search.rates import fitted_rate
from femgpd_dask.search.recipes import rounding_for_checks
from femgpd_dask.search.runner import Runner
from femgpd_dask.search.sharing import weight_of
from femgpd_dask.search.significance import nearest_switching, p_values
from femgpd_dask.search.stored import fitted_model
from femgpd_dask.search.verdict import LEVEL, verdict


def assess(
    tree: xr.DataTree,
    model: Model,
    uncertainty: Uncertainty,
    checkpoints: Checkpoints | None = None,
) -> xr.DataTree:
    """The tree of `fit_events`, with `fit` extended and, if asked, a `bootstrap` group."""
    if not (uncertainty.bootstrap or uncertainty.permutations or model.switching):
        return tree
    table, fitted = event_table(tree), tree["fit"].to_dataset().compute()
    scores = scores_of(tree["grid"].to_dataset())
    with current_client():
        if "sampled_stations" in fitted.attrs:
            blocks = StationBlocks(table)
            numbers = sample_of(blocks, fitted.attrs["sampled_stations"])
            sample, own = blocks.table_of(numbers), blocks.group_of(fitted, numbers)
            assessed = _assessed(sample, own, scores, model, uncertainty, checkpoints)
            new = bootstrap_stations(blocks, fitted, sample, assessed, model.seed)
        else:
            new = _assessed(table, fitted, scores, model, uncertainty, checkpoints)
    if count := uncertainty.permutations:
        few = f" With {count} permutations no test can reach 5 %." * ((count + 1) * LEVEL < 1)
        new["fit"].attrs["verdict"] = verdict(scores, new["fit"], table) + few
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups, **new})


def _assessed(
    table: xr.Dataset,
    fitted: xr.Dataset,
    scores: pd.DataFrame,
    model: Model,
    uncertainty: Uncertainty,
    checkpoints: Checkpoints | None,
) -> dict[str, xr.Dataset]:
    grid = Grid.build(table, model).shrunk().sharing(weight_of(fitted.attrs.get("sharing", 0)))
    selected = int(scores["selected"].argmax())
    cell, fitted = grid.cells[selected], with_driver_intervals(fitted.copy(), uncertainty.level)

    with current_client() as client:
        runner, problem = Runner(client, grid, checkpoints), grid.problem(cell.path)
        if count := uncertainty.permutations:
            rounding = meanwhile(rounding_for_checks, table, problem)
        if replicates := uncertainty.bootstrap:
            fit, chain = fit_of(grid, cell, fitted_model(table, fitted), fitted.attrs["nll"])
            truths = draw_truths(runner, cell, fit, chain, known_spans(table), replicates)
            drawn = grid, cell, fit, truths, fitted, fitted_rate(table, fitted), uncertainty.level
            intervals = meanwhile(bootstrap_groups, *drawn)
        tested, found = nearest_switching(scores, selected), {}
        if count:
            switching = None if tested is None else grid.cells[tested]
            found = p_values(runner, cell, switching, count, rounding())

    groups = intervals() if replicates else {"fit": fitted}
    fitted = groups["fit"].assign({n: fitted[n].copy(data=np.array(p)) for n, p in found.items()})
    if count and tested is None:
        untested = "Switching in time was not tested: no cell of the grid can switch."
        fitted = fitted.assign_attrs(notes=[*fitted.attrs["notes"], untested])
    return groups | {"fit": fitted}
