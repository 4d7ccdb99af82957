"""What a fit will cost, for `femgpd check`."""

from typing import NamedTuple

import xarray as xr

from femgpd_dask.engine.tasks import usable_cores
from femgpd_dask.events.blocks import StationBlocks
from femgpd_dask.events.table import event_table
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.search import large
from femgpd_dask.search.bootstrap import replicate_seconds
from femgpd_dask.search.certificates import certificate_work, leading_cells
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.rates import rate_covariates
from femgpd_dask.search.restarts import restart_works
from femgpd_dask.search.runner import Work, batch_seconds, batches
from femgpd_dask.search.significance import switching_work
from femgpd_dask.search.validation import fold_works

COSTLY_SECONDS = 300.0
_PULP_SECONDS = 5e-3
_MCMC_SECONDS = 5e-8
"""For each event of a restart, and for MCMC for each step too."""

_REMEDIES = {
    "restarts": "Lower model.restarts, shorten the grid, or keep the default solver and optimizer.",
    "cross-validation": "Lower model.folds, or shorten model.regimes and model.max_switches.",
    "station certificates": "model.solver: dp skips them.",
    "permutations": "uncertainty.permutations: 0 turns the tests off.",
    "bootstrap": "uncertainty.bootstrap: 0 turns the intervals off.",
}


class Plan(NamedTuple):
    """The grid's size, each stage's units of work, the tasks on this machine, and what is slow."""

    cells: int
    fits: dict[str, int]
    tasks: int
    warnings: list[str]


def plan(events: xr.Dataset, model: Model, uncertainty: Uncertainty) -> Plan:
    """Check the model against the events as the fit would, and size its stages."""
    if large.is_large(table := event_table(events), model):
        table = (blocks := StationBlocks(table)).table_of(large.sample_of(blocks, large.SAMPLE))
    grid = Grid.build(table, model)
    rate_covariates(table, model)
    stages = {name: works for name, works in _stages(grid, uncertainty).items() if works}
    tasks, warnings = 0, []
    for name, works in stages.items():
        total = sum(work.size * work.seconds for work in works)
        seconds = batch_seconds(total, usable_cores())
        tasks += sum(len(batches(work, range(work.size), seconds)) for work in works)
        if total > COSTLY_SECONDS:
            warnings.append(
                f"The {name} will take roughly {total / 60:,.0f} core-minutes. {_REMEDIES[name]}"
            )
    fits = {name: sum(work.size for work in works) for name, works in stages.items()}
    return Plan(len(grid.cells), fits, tasks, warnings)


def _stages(grid: Grid, uncertainty: Uncertainty) -> dict[str, list[Work]]:
    """The selected cell is not known yet, so the simplest that can switch stands in for it."""
    model, events = grid.model, grid.problems[0].size
    leaders = leading_cells({cell: cell.path.max_switches for cell in grid.cells})
    typical = (leaders or grid.cells)[0]
    extra = events * (
        _PULP_SECONDS * (model.solver == "pulp")
        + _MCMC_SECONDS * (model.optimizer == "mcmc") * model.mcmc.steps * model.mcmc.chains
    )
    stages = {"restarts": [w._replace(seconds=w.seconds + extra) for w in restart_works(grid)]}
    if model.criterion == "cv":
        stages["cross-validation"] = fold_works(grid)
    if model.solver == "auto":
        stages["station certificates"] = [certificate_work(grid, c, None) for c in leaders]
    if uncertainty.permutations and leaders:
        stages["permutations"] = [switching_work(grid, typical, uncertainty.permutations)]
    if uncertainty.bootstrap:
        seconds = replicate_seconds(grid, typical.path)
        stages["bootstrap"] = [Work("errors", None, uncertainty.bootstrap, seconds)]
    return stages
