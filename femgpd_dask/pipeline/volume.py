"""How much a job reads, known before it reads any covariate or field."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from femgpd_dask.analysis.composites.contrasts import job_series
from femgpd_dask.analysis.composites.weather import job_fields
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.events.archive import Archive, Needed, WrappedSources
from femgpd_dask.events.assemble import assemble
from femgpd_dask.events.build import draft_events, open_rain, station_covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.extract import find_events
from femgpd_dask.events.period import period_days
from femgpd_dask.job.schema import Job
from femgpd_dask.sources.access import Sources


def bytes_to_read(job: Job, sources: Sources) -> list[tuple[str, int]]:
    """The uncompressed bytes of the chunks that each of the job's sources must deliver.

    This also finds what is wrong with a source's variables, levels or area. The stations' rain is
    read only if composites or contrasts need to know the event days.
    """
    meter = _Meter(sources)
    with current_client():
        if job.stations is None:
            draft, covariates = draft_events(job, meter)
            covariates.opened(draft.days)
        else:
            rain = open_rain(job.stations, meter)
            covariates = station_covariates(job, meter, rain)
            covariates.opened(period_days(rain, job.stations))
        if job.composites.fields or job.contrasts:
            none = replace(covariates, specs={}, given={})
            if job.stations is not None:
                draft = find_events(rain, job.stations, none)
            open_analyses(job, meter, assemble(draft, none, job.preparation))
    return list(meter.sizes.values())


def open_analyses(job: Job, sources: Sources, table: xr.Dataset) -> None:
    """Open all that the job reads after its fit."""
    job_fields(job, sources, table)
    job_series(job, sources, table)


class _Meter(WrappedSources):
    """Sources that add up what is asked of them."""

    def __init__(self, inner: Sources) -> None:
        super().__init__(inner)
        self.sizes: dict[str, tuple[str, int]] = {}

    def daily(self, what: str, key: str, open_source: Callable[[], Daily], needed: Needed) -> Daily:
        if isinstance(self.inner, Archive):
            daily = self.inner.daily(what, key, open_source, needed)
        else:
            daily = open_source()
        label = f"{what}, as ingested" if daily.attrs.get("ingested") else what
        self.sizes[key] = (label, daily.bytes_for(needed(daily)))
        return daily
