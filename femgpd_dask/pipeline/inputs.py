"""A job's sources: opening them, copying from them, and what they would cost to use."""

from collections.abc import Iterator

from femgpd_dask.analysis.synchronization.matrices import sync_cost_warnings
from femgpd_dask.engine.cluster import connect
from femgpd_dask.errors import InputError
from femgpd_dask.events.build import draft_events, finish_events
from femgpd_dask.job.loading import LoadedJob
from femgpd_dask.job.schema import Cluster, Job
from femgpd_dask.pipeline.ingest import ingest, with_ingested
from femgpd_dask.pipeline.planning import plan
from femgpd_dask.pipeline.questions import check_scenarios, job_places
from femgpd_dask.pipeline.understood import excess_lines, quality_lines, rain_lines, source_lines
from femgpd_dask.pipeline.volume import bytes_to_read, opened_sources
from femgpd_dask.sources.access import Sources

HEAVY_BYTES = 5 * 10**9
"""Above this, `check` warns of a source, and does not read covariates to count the events."""


def job_sources(loaded: LoadedJob) -> Sources:
    """The job's sources, served from what `ingest` stored where there is any."""
    return with_ingested(loaded.job, _originals(loaded), loaded.output, loaded.output_options)


def ingest_job(loaded: LoadedJob) -> list[str]:
    """Copy what the job needs into its output; return a line about each source."""
    with connect(loaded.job.cluster, processes=True):
        return ingest(loaded.job, _originals(loaded), loaded.output, loaded.output_options)


def check_job(loaded: LoadedJob) -> Iterator[str]:
    """Describe a job line by line without fitting. The bytes come before anything heavy is read."""
    job = loaded.job
    with connect(Cluster(), processes=False):
        sources = job_sources(loaded)
        opened = opened_sources(job, sources)
        volumes = [(source.label, source.size) for source in opened]
        total = sum(size for _, size in volumes)
        besides = ", besides the event table" if job.events else ""
        yield f"Bytes to read: {size_text(total)}{besides}"
        yield from (f"  {what}: {size_text(size)}" for what, size in volumes)
        warnings = [
            f"{what} reads {size_text(size)}. Shorten stations.period, choose a coarser source "
            "(for a composite, lower composites.climatology_days or set composites.anomalies: "
            "false), or run `femgpd ingest` so that it is read only once."
            for what, size in volumes
            if size > HEAVY_BYTES
        ]
        if total > HEAVY_BYTES and job.covariates:
            light = _without_covariates(job)
            if total - sum(size for _, size in bytes_to_read(light, sources)) > HEAVY_BYTES:
                job = light
                warnings.append("The covariates are too large to read here: the counts omit them.")
        draft, covariates = draft_events(job, sources)
        rain = (
            [*rain_lines(opened.pop(0).daily, draft), *quality_lines(draft)] if job.stations else []
        )
        try:
            events = finish_events(job, draft, covariates)
            check_scenarios(job, events)
            places = job_places(job, sources)
        except InputError:
            yield from rain  # Wrong units are a common reason why no station is left.
            raise
    used, count = int((events["n_events"] > 0).sum()), events.sizes["event"]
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
    warnings += work.warnings
    if job.synchronization is not None:
        warnings += sync_cost_warnings(used, count, job.synchronization)
    yield from (f"Warning: {warning}" for warning in warnings)


def size_text(size: float) -> str:
    """A number of bytes in decimal units, as providers state theirs."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _originals(loaded: LoadedJob) -> Sources:
    return Sources(loaded.base, loaded.job.catalog, loaded.base_options or None)


def _without_covariates(job: Job) -> Job:
    model = job.model.model_copy(
        update={"scale": None, "shape": [], "covariate_sets": [], "rate": "none"}
    )
    return job.model_copy(update={"covariates": {}, "scenarios": {}, "model": model})
