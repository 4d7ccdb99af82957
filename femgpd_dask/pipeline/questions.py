"""What a job asks of its fit beyond the stations' levels: durations, scenarios and other places."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.analysis.levels.durations import by_duration
from femgpd_dask.analysis.levels.places import Places, places_of
from femgpd_dask.analysis.levels.return_levels import return_levels
from femgpd_dask.engine.tasks import Checkpoints
from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.constants import cell_values
from femgpd_dask.events.scaling import raw_covariates
from femgpd_dask.job.inputs import Source
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.job.schema import Job
from femgpd_dask.job.section import Duration
from femgpd_dask.search.fitting import fit_events
from femgpd_dask.search.uncertainty import assess
from femgpd_dask.sources.access import Sources


def check_scenarios(job: Job, table: xr.Dataset) -> None:
    """Refuse, before any fit, a scenario with a covariate that the events do not have."""
    known = raw_covariates(table).columns
    for scenario, held in job.scenarios.items():
        for name in (name for name in held if name not in known):
            raise InputError(
                f"scenarios.{scenario}: the events have no covariate {name!r}; screening may have "
                f"removed it. {suggestion(name, known)}"
            )


def scenario_groups(job: Job, fitted: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each scenario's levels, and their change from the first one; a lone one's from the record."""
    groups, (first, *others) = {}, job.scenarios
    for position, (name, held) in enumerate(job.scenarios.items()):
        baseline = job.scenarios[first] if position else None if others else {}
        found = return_levels(fitted, job.return_periods, covariates=held, baseline=baseline)
        groups[f"scenarios/{name}"] = found.assign_attrs(position=position)
    return groups


def job_places(job: Job, sources: Sources) -> Places | None:
    """The job's sites, checked."""
    if job.sites is None:
        return None
    given: Any = sources.places(job.sites) if isinstance(job.sites, Source) else job.sites
    try:
        return places_of(given)
    except InputError as error:
        raise InputError(f"sites: {error}") from None


def with_fields(places: Places, job: Job, sources: Sources, table: xr.Dataset) -> Places:
    """The places with the values there of the covariates that are grids without time."""
    rows = places.rows.copy()
    for name in json.loads(table.attrs.get("station_columns", "{}")):
        if job.covariates[name].source and name not in rows:
            field = sources.variable(job.covariates[name])
            if "latitude" in field.dims:
                rows[name] = cell_values(field, rows["latitude"], rows["longitude"])
    return places._replace(rows=rows)


def places_key(places: Places) -> list[Any]:
    """All that the levels at these places depend on, and their labels."""
    labels = [np.asarray(coord[1]) for coord in places.coords.values()]
    return [list(map(str, places.rows.columns)), places.rows.to_numpy(), labels]


def duration_fit(
    events: xr.Dataset, job: Job, selected: Mapping[str, Any], checkpoints: Checkpoints
) -> xr.DataTree:
    """The model that was `selected` for the days, fitted anew to another duration's events."""
    cell = {name: [selected[name]] for name in ("regimes", "max_switches", "lasso")}
    if job.model.covariate_sets:
        cell["covariate_sets"] = [job.model.covariate_sets[selected["covariate_set"]]]
    model: Model = job.model.model_copy(update=cell | {"criterion": "aic"})
    uncertainty: Uncertainty = job.uncertainty.model_copy(update={"permutations": 0})
    try:
        return assess(fit_events(events, model, checkpoints), model, uncertainty, checkpoints)
    except InputError as error:
        raise InputError(f"durations, {events.attrs['duration']}: {error}") from None


def duration_group(job: Job, result: xr.DataTree) -> xr.Dataset:
    """The depth-duration-frequency table of a result that holds each duration's fit."""
    return by_duration(
        {
            Duration.parse(name): return_levels(result, job.return_periods, duration=name)
            for name in job.durations
        }
    )
