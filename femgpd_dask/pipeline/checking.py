"""`femgpd check`: what a job would read and fit, and what was understood of its sources."""

from collections.abc import Iterator

from rich.filesize import decimal

from femgpd_dask.engine.cluster import connect
from femgpd_dask.errors import InputError
from femgpd_dask.events.build import draft_events, finish_events
from femgpd_dask.job.loading import LoadedJob
from femgpd_dask.job.schema import Cluster, Job
from femgpd_dask.pipeline import costs
from femgpd_dask.pipeline.guard import check_age
from femgpd_dask.pipeline.ingest import job_sources
from femgpd_dask.pipeline.planning import plan
from femgpd_dask.pipeline.questions import check_scenarios, job_places
from femgpd_dask.pipeline.understood import excess_lines, quality_lines, rain_lines, source_lines
from femgpd_dask.pipeline.volume import bytes_to_read, opened_sources


def check_job(loaded: LoadedJob) -> Iterator[str]:
    """Describe a job line by line without fitting. The bytes come before anything heavy is read."""
    job = loaded.job
    with connect(Cluster(), processes=False):
        sources = job_sources(loaded)
        opened = opened_sources(job, sources)
        volumes = [(source.label, source.size) for source in opened]
        total = sum(size for _, size in volumes)
        besides = ", besides the event table" if job.events else ""
        yield f"Bytes to read: {decimal(total)}{besides}"
        yield from (f"  {what}: {decimal(size)}" for what, size in volumes)
        warnings = costs.volume_warnings(opened)
        if job.stations is not None:
            costs.check_memory_unread(job, opened[0].daily)
        if total > costs.HEAVY_BYTES and job.covariates:
            light = _without_covariates(job)
            if total - sum(size for _, size in bytes_to_read(light, sources)) > costs.HEAVY_BYTES:
                job = light
                warnings.append("The covariates are too large to read here: the counts omit them.")
        draft, covariates = draft_events(job, sources)
        rain = (
            [*rain_lines(opened.pop(0).daily, draft), *quality_lines(draft)] if job.stations else []
        )
        try:
            events = finish_events(job, draft, covariates)
            check_scenarios(job, events)
            check_age(events, job.guard)
            costs.check_memory(job, *costs.table_size(events))
            places = job_places(job, sources)
        except InputError:
            yield from rain  # Wrong units are a common reason why no station is left.
            raise
    used, count = costs.table_size(events)
    first, last = (
        str(day)[:10] for day in (events["time"].values.min(), events["time"].values.max())
    )
    yield f"Stations: {used:,} used, {events.sizes['station'] - used:,} left out"
    yield f"Events: {count:,}, from {first} to {last}"
    yield f"Covariates: {', '.join(events['covariate'].values) or 'none'}"
    if places is not None:
        yield f"Sites: {len(places.rows):,}"
    work = plan(events, job.model, job.uncertainty)
    yield f"Tasks: about {work.tasks:,}, for a grid of {work.cells:,} cells"
    yield from (f"  {stage}: {fits:,} fits" for stage, fits in work.fits.items() if fits)
    yield from rain or excess_lines(events)
    for source in opened:
        yield from source_lines(source.what, source.daily, covariates, events)
    warnings += costs.work_warnings(job, events, work)
    yield from (f"Warning: {warning}" for warning in warnings)


def _without_covariates(job: Job) -> Job:
    model = job.model.model_copy(
        update={"scale": None, "shape": [], "covariate_sets": [], "rate": "none"}
    )
    return job.model_copy(update={"covariates": {}, "scenarios": {}, "model": model})
