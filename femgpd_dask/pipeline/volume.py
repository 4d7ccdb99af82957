"""How much a job reads, known before it reads any covariate or field."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from femgpd_dask.analysis.composites.contrasts import job_series
from femgpd_dask.analysis.composites.weather import job_fields
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.events.archive import Archive, Needed, WrappedSources
from femgpd_dask.events.assemble import assemble
from femgpd_dask.events.build import draft_events, duration_rain, open_rain, station_covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.extract import find_events
from femgpd_dask.events.period import period_days
from femgpd_dask.job.schema import Job
from femgpd_dask.job.section import Duration
from femgpd_dask.sources.access import Sources


class Opened(NamedTuple):
    """A source, still unread, and the uncompressed bytes of the chunks that it must deliver."""

    what: str
    daily: Daily
    size: int

    @property
    def label(self) -> str:
        return f"{self.what}, as ingested" if self.daily.info.ingested else self.what


def bytes_to_read(job: Job, sources: Sources) -> list[tuple[str, int]]:
    """The label and the size of each of `opened_sources`."""
    return [(source.label, source.size) for source in opened_sources(job, sources)]


def opened_sources(job: Job, sources: Sources) -> list[Opened]:
    """Each of the job's sources of daily values, the stations' first.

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
            for duration in map(Duration.parse, job.durations):
                duration_rain(job.stations, meter, duration)
            covariates = station_covariates(job, meter, rain)
            covariates.opened(period_days(rain, job.stations))
        if job.composites.fields or job.contrasts:
            none = replace(covariates, specs={}, given={})
            if job.stations is not None:
                settings = job.stations
                if settings.quality == "note":  # Noting changes no event.
                    settings = settings.model_copy(update={"quality": "off"})
                draft = find_events(rain, settings, none)
            open_analyses(job, meter, assemble(draft, none, job.preparation))
    return list(meter.opened.values())


def open_analyses(job: Job, sources: Sources, table: xr.Dataset) -> None:
    """Open all that the job reads after its fit."""
    job_fields(job, sources, table)
    job_series(job, sources, table)


class _Meter(WrappedSources):
    """Sources that add up what is asked of them."""

    def __init__(self, inner: Sources) -> None:
        super().__init__(inner)
        self.opened: dict[str, Opened] = {}

    def daily(self, what: str, key: str, open_source: Callable[[], Daily], needed: Needed) -> Daily:
        if isinstance(self.inner, Archive):
            daily = self.inner.daily(what, key, open_source, needed)
        else:
            daily = open_source()
        self.opened[key] = Opened(what, daily, daily.bytes_for(needed(daily)))
        return daily
