"""Add the tests, the intervals and the final verdict to a selected model."""

import xarray as xr

from femgpd_dask.engine.tasks import Checkpoints, current_client
from femgpd_dask.events.table import event_table, station_offsets
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.search.bootstrap import bootstrap_groups, draw_truths
from femgpd_dask.search.confidence import selected_chain
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.groups import fit_of, scores_of
from femgpd_dask.search.runner import Runner
from femgpd_dask.search.significance import nearest_switching, p_stations, p_switching
from femgpd_dask.search.verdict import LEVEL, verdict


def assess(
    tree: xr.DataTree,
    model: Model,
    uncertainty: Uncertainty,
    checkpoints: Checkpoints | None = None,
) -> xr.DataTree:
    """The tree of `fit_events`, with `fit` extended and, if asked, a `bootstrap` group."""
    if not (uncertainty.bootstrap or uncertainty.permutations):
        return tree
    table = event_table(tree)
    grid = Grid.build(table, model)
    scores = scores_of(tree["grid"].to_dataset())
    selected = int(scores["selected"].argmax())
    cell, fitted = grid.cells[selected], tree["fit"].to_dataset().compute().copy(deep=True)
    groups = {name: node.to_dataset() for name, node in tree.children.items()} | {"fit": fitted}

    with current_client() as client:
        runner = Runner(client, grid, checkpoints)
        if count := uncertainty.permutations:
            notes = fitted.attrs["notes"] = list(fitted.attrs["notes"])
            tested = nearest_switching(scores, selected)
            if tested is None:
                notes.append("Switching in time was not tested: no cell of the grid can switch.")
            else:
                fitted["p_switching"][...] = p_switching(runner, grid.cells[tested], count)
            if grid.problem(cell.path).stations > 1:
                fitted["p_stations"][...] = p_stations(runner, cell, count)
            fitted.attrs["verdict"] = verdict(scores, fitted)
            if (count + 1) * LEVEL < 1:
                fitted.attrs["verdict"] += f" With {count} permutations no test can reach 5 %."
        if uncertainty.bootstrap:
            fit = fit_of(grid, cell, fitted)
            chain, _ = selected_chain(runner, scores, selected, fit)
            truths = draw_truths(runner, cell, fit, chain, uncertainty.bootstrap)
            names = station_offsets(table)[0]
            groups |= bootstrap_groups(grid, cell, fit, truths, fitted, names, uncertainty.level)
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups})
