"""Add the tests, the intervals and the final verdict to a selected model."""

import xarray as xr

from femgpd_dask.engine.tasks import Checkpoints, current_client
from femgpd_dask.events.observed import known_spans
from femgpd_dask.events.table import event_table
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.search.bootstrap import bootstrap_groups, draw_truths
from femgpd_dask.search.drivers import with_driver_intervals
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.groups import fit_of, scores_of
from femgpd_dask.search.rates import fitted_rate
from femgpd_dask.search.recipes import rounding_for_checks
from femgpd_dask.search.runner import Runner
from femgpd_dask.search.sharing import weight_of
from femgpd_dask.search.significance import nearest_switching, p_stations, p_switching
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
    table = event_table(tree)
    grid = Grid.build(table, model).shrunk().sharing(weight_of(tree["fit"].attrs.get("sharing", 0)))
    scores = scores_of(tree["grid"].to_dataset())
    selected = int(scores["selected"].argmax())
    cell, fitted = grid.cells[selected], tree["fit"].to_dataset().compute().copy(deep=True)
    fitted = with_driver_intervals(fitted, uncertainty.level)
    groups = {name: node.to_dataset() for name, node in tree.children.items()} | {"fit": fitted}

    with current_client() as client:
        runner, problem = Runner(client, grid, checkpoints), grid.problem(cell.path)
        if count := uncertainty.permutations:
            notes = fitted.attrs["notes"] = list(fitted.attrs["notes"])
            tested = nearest_switching(scores, selected)
            if tested is None:
                notes.append("Switching in time was not tested: no cell of the grid can switch.")
            else:
                fitted["p_switching"][...] = p_switching(runner, grid.cells[tested], count)
            if problem.stations > 1:
                rounding = rounding_for_checks(table, problem)
                fitted["p_stations"][...] = p_stations(runner, cell, count, rounding)
            fitted.attrs["verdict"] = verdict(scores, fitted, table)
            if (count + 1) * LEVEL < 1:
                fitted.attrs["verdict"] += f" With {count} permutations no test can reach 5 %."
        if uncertainty.bootstrap:
            fit, chain = fit_of(grid, cell, fitted_model(table, fitted), fitted.attrs["nll"])
            truths = draw_truths(
                runner, cell, fit, chain, known_spans(table), uncertainty.bootstrap
            )
            rate = fitted_rate(table, fitted)
            groups |= bootstrap_groups(grid, cell, fit, truths, fitted, rate, uncertainty.level)
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups})
