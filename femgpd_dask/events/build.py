"""The event table of a job."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import current_client
from femgpd_dask.errors import InputError
from femgpd_dask.events.archive import open_daily
from femgpd_dask.events.assemble import Draft, assemble
from femgpd_dask.events.covariates import Covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.extract import find_events
from femgpd_dask.events.period import included, period_days, station_frame
from femgpd_dask.events.read import event_rows, table_draft
from femgpd_dask.events.storm_totals import storm_draft
from femgpd_dask.job.inputs import Source, Stations
from femgpd_dask.job.schema import Job
from femgpd_dask.job.section import Duration
from femgpd_dask.notes import collected, listed, note
from femgpd_dask.sources.access import Sources


def build_events(job: Job, sources: Sources) -> xr.Dataset:
    """Extract or read the job's events, with its covariates as they will be fitted."""
    with current_client():
        return finish_events(job, *draft_events(job, sources))


def finish_events(job: Job, draft: Draft, covariates: Covariates) -> xr.Dataset:
    """Read the covariates at the drafted events, and check that the model's are among them."""
    table = assemble(draft, covariates, job.preparation, for_rate=job.model.rate != "none")
    defined = {*covariates.specs, *covariates.given}
    if gone := sorted(_named(job) & defined - set(table["covariate"].values)):
        step = "decorrelate replaced" if job.preparation.decorrelate else "max_correlation left out"
        raise InputError(
            f"The model names {listed(gone)}, which preparation.{step}. "
            f"The covariates are now {listed(table['covariate'].values, 12)}."
        )
    return table


def duration_events(
    job: Job, sources: Sources, draft: Draft, covariates: Covariates
) -> Iterator[xr.Dataset]:
    """The event table of each of the job's durations other than one day, from the days' draft."""
    for duration in sorted(map(Duration.parse, set(job.durations) - {"1D"})):
        assert job.stations is not None
        rain = duration_rain(job.stations, sources, duration)
        yield finish_events(job, storm_draft(draft, rain, duration), covariates)


def duration_rain(spec: Stations, sources: Sources, duration: Duration) -> xr.Dataset:
    """The included stations' days or, for a sliding duration, hours; still unread."""
    if duration.sliding:
        return included(sources.rain(spec, hourly=True), spec.include).labelled()
    return open_rain(spec, sources).labelled()


def draft_events(job: Job, sources: Sources) -> tuple[Draft, Covariates]:
    """The job's events, and its covariates, which have not been read yet."""
    if job.stations is not None:
        rain = open_rain(job.stations, sources)
        inputs = station_covariates(job, sources, rain)
        return find_events(rain, job.stations, inputs), inputs
    assert job.events is not None
    station_list = sources.station_list(job.events.stations) if job.events.stations else None
    draft, given = table_draft(event_rows(sources, job.events), station_list)
    with collected(draft.notes) as notes:
        for name in _unused(job, given):
            if not np.isfinite(given[name]).all():
                del given[name]
                note(f"The column {name} has gaps and is not in the model: it was ignored.")
    return replace(draft, notes=notes), _covariates(job, sources, draft.stations, 0, given)


def open_rain(spec: Stations, sources: Sources) -> Daily:
    """The included stations' series, still unread."""
    keys = spec.model_dump(include={*Source.model_fields, "metadata", "include", "day_start"})
    # Only where they are given, so that a copy made before these keys existed stays valid.
    keys |= spec.model_dump(include={"absent", "box"}, exclude_none=True)
    return open_daily(
        sources,
        "stations",
        [keys],
        lambda: included(sources.rain(spec), spec.include),
        lambda rain: period_days(rain, spec),
    )


def station_covariates(job: Job, sources: Sources, rain: Daily) -> Covariates:
    """The job's covariates at the stations of `rain`."""
    return _covariates(job, sources, station_frame(rain.data), rain.info.day_start, {})


def _covariates(
    job: Job, sources: Sources, stations: pd.DataFrame, day_start: int, given: dict[str, Any]
) -> Covariates:
    def load(name: str) -> xr.DataArray:
        return sources.variable(job.covariates[name])

    listing = job.stations.metadata if job.stations else job.events and job.events.stations
    columns = partial(sources.station_list, listing) if listing else None
    return Covariates(job.covariates, load, stations, day_start, sources, given, columns)


def _named(job: Job) -> set[str]:
    """The covariates that the model asks for by name."""
    sets = job.model.covariate_sets or [job.model]
    return {name for each in sets for name in [*(each.scale or []), *each.shape]}


def _unused(job: Job, columns: dict[str, Any]) -> list[str]:
    """The table's columns that neither the model nor a product needs."""
    takes_all = any(each.scale is None for each in job.model.covariate_sets or [job.model])
    if takes_all or job.preparation.decorrelate:
        return []
    factors = {name for spec in job.covariates.values() for name in spec.product or []}
    return [name for name in columns if name not in _named(job) | factors]
