"""Copy what a job needs of remote sources under its output, and serve the job from the copy."""

import datetime as dt
import hashlib
import logging
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.cluster import connect
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.events.archive import Needed, WrappedSources, identity_key
from femgpd_dask.events.build import build_events
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import day_numbers
from femgpd_dask.events.period import STILL_REPORTING
from femgpd_dask.job.inputs import Source
from femgpd_dask.job.loading import LoadedJob
from femgpd_dask.job.schema import Job
from femgpd_dask.pipeline.volume import open_analyses
from femgpd_dask.redact import without_secrets
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.arrays.lazy import in_memory
from femgpd_dask.store.folder import DamagedError, Folder, Options, Place
from femgpd_dask.store.ingested import StoredDays, as_runs, axes, from_runs
from femgpd_dask.store.zarr_io import read_tree, root_attrs
from femgpd_dask.store.zarr_stores import METADATA
from femgpd_dask.store.zarr_writing import write_store

log = logging.getLogger(__name__)

FOLDER = "ingested"
_MEANING = ("variable", "source_units", "day_start")


def ingest(job: Job, sources: Sources, output: Place, storage_options: Options = None) -> list[str]:
    """Store the days that the job needs and that are not stored yet; say so, a line a source."""
    copier = _Copier(sources, Folder.at(output, storage_options) / FOLDER)
    with current_client():
        open_analyses(job, copier, build_events(job, copier))
    return list(copier.lines.values())


def with_ingested(
    job: Job, sources: Sources, output: Place, storage_options: Options = None
) -> Sources:
    """Sources that serve what `ingest` stored, without opening the remote source at all."""
    folder = Folder.at(output, storage_options) / FOLDER
    return _Served(sources, folder) if folder.names() else sources


def job_sources(loaded: LoadedJob) -> Sources:
    """The job's sources, served from what `ingest` stored where there is any."""
    return with_ingested(loaded.job, _originals(loaded), loaded.output, loaded.output_options)


def ingest_job(loaded: LoadedJob) -> list[str]:
    """Copy what the job needs into its output; return a line about each source."""
    with connect(loaded.job.cluster, processes=True):
        return ingest(loaded.job, _originals(loaded), loaded.output, loaded.output_options)


def _originals(loaded: LoadedJob) -> Sources:
    return Sources(loaded.base, loaded.job.catalog, loaded.base_options or None)


class _Served(WrappedSources):
    """Reads a source's copy if that holds all that is needed, and otherwise the source."""

    def __init__(self, inner: Sources, folder: Folder) -> None:
        super().__init__(inner)
        self.folder = folder

    def daily(self, what: str, key: str, open_source: Callable[[], Daily], needed: Needed) -> Daily:
        stored = StoredDays(self.folder / key)
        if not stored.record:
            return open_source()
        outline = stored.outline()
        if lacking := len(np.setdiff1d(outline.covered(needed(outline)), stored.days)):
            log.warning(
                "The copy of %s lacks %s days that this job needs, so the source itself is read. "
                "`femgpd ingest` completes the copy.",
                what,
                f"{lacking:,}",
            )
            return open_source()
        if not stored.is_whole():
            raise DamagedError(
                f"The copy of {what} in {stored.folder} has lost chunks. `femgpd ingest` renews it."
            )
        if what == "stations" and "source_units" not in stored.record["attrs"]:
            log.warning(
                "The copy of the stations was made by an earlier version, which misread some "
                "units, times and flags. `femgpd ingest` renews it."
            )
        log.info("Reading %s from the copy ingested at %s.", what, stored.record["ingested"])
        return stored.open()

    def station_list(self, spec: Source) -> pd.DataFrame:
        return self._table("station list", spec, self.inner.station_list)

    def event_rows(self, spec: Source) -> pd.DataFrame:
        return self._table("events", spec, self.inner.event_rows)

    def _table(
        self, what: str, spec: Source, read: Callable[[Source], pd.DataFrame]
    ) -> pd.DataFrame:
        folder = self.folder / identity_key([what, spec])
        if not root_attrs(folder):
            return read(spec)
        stored = read_tree(folder).to_dataset()
        index = stored.attrs.pop("index")
        frame = stored.to_dataframe()[stored.attrs.pop("columns")].reset_index(drop=True)
        frame = frame.set_index(index) if index else frame
        frame.attrs = stored.attrs
        return frame


class _Copier(_Served):
    """Brings a remote source's copy up to date whenever the source is opened."""

    def __init__(self, inner: Sources, folder: Folder) -> None:
        super().__init__(inner, folder)
        self.lines: dict[str, str] = {}

    def daily(self, what: str, key: str, open_source: Callable[[], Daily], needed: Needed) -> Daily:
        stored = StoredDays(self.folder / key)
        if key in self.lines and stored.record:
            return super().daily(what, key, open_source, needed)
        source = open_source()
        if not source.info.remote:
            stored.folder.remove()
            self.lines[key] = f"{what}: local, so read in place"
            return source
        new, again = _update(stored, source, source.covered(needed(source)), what)
        renewed = f", {again:,} read again" if again else ""
        self.lines[key] = f"{what}: {new:,} new days{renewed}, {len(stored.days):,} stored"
        return stored.open()

    def _table(
        self, what: str, spec: Source, read: Callable[[Source], pd.DataFrame]
    ) -> pd.DataFrame:
        frame, key = read(spec), identity_key([what, spec])
        folder = self.folder / key
        (folder / METADATA).remove()
        folder.remove()
        if not frame.attrs.get("remote"):
            self.lines[key] = f"{what}: local, so read in place"
            return frame
        flat = frame.reset_index(drop=frame.index.name is None)
        columns = xr.Dataset({name: ("row", flat[name].to_numpy()) for name in flat})
        attrs = frame.attrs | {"index": frame.index.name, "columns": list(flat)}
        write_store({"": columns}, folder, attrs)
        self.lines[key] = f"{what}: {len(frame):,} rows stored"
        return frame


def _update(stored: StoredDays, source: Daily, needed: np.ndarray, what: str) -> tuple[int, int]:
    """Copy the needed days that are new, and those that may have changed. Returns both counts."""
    info = replace(source.info, extent=source.extent(), step=source.step)
    attrs = without_secrets(
        {key: value for key, value in asdict(info).items() if value is not None}
    )
    places = {str(name): value.values.tolist() for name, value in axes(source).coords.items()}
    # Only rain has these. If it is understood anew, the stored days no longer match the new ones.
    meaning = [attrs[key] for key in _MEANING if "source_units" in attrs]
    known = map(attrs.get, ("source", "units", "columns"))
    layout = identity_key([places, source.parts, *known, *meaning])
    available = _available(source)
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%d %H:%M UTC")
    if stored.record.get("layout") != layout or not stored.is_readable():
        if stored.record:
            log.warning(
                "The copy of %s is damaged or no longer fits its source: starting anew.", what
            )
        stored.start(source, what=what, layout=layout, attrs=attrs, ingested=now)

    content = _content(source)
    again = np.intersect1d(_unsettled(stored, source, available, content), available)
    new = np.setdiff1d(needed, stored.days)
    # Days to read again stay on record until they have been, in case this is interrupted.
    stored.update(attrs=attrs, available=as_runs(available), unsettled=as_runs(again))
    stored.copy(source, np.union1d(new, again), f"ingest {what}")
    stored.update(content=content, unsettled=[], ingested=now)
    return len(new), len(again)


def _available(source: Daily) -> np.ndarray:
    """Every day that the source covers, with its lag."""
    ends = day_numbers(source.data["time"].values[[0, -1]])
    margin = 367 + 31 * abs(source.lag.months) + abs(source.lag.hours) // 24
    return source.covered(np.arange(ends[0] - margin, ends[1] + margin + 1))


def _content(source: Daily) -> str | None:
    """A hash of a source that was read whole on opening, as text files are."""
    variables = [array.variable for array in source.data.data_vars.values()]
    if not all(map(in_memory, variables)):
        return None
    digest = hashlib.sha256()
    for variable in variables:
        digest.update(np.ascontiguousarray(variable.values).data)
    return digest.hexdigest()


def _unsettled(
    stored: StoredDays, source: Daily, available: np.ndarray, content: str | None
) -> np.ndarray:
    """The stored days that the provider may have filled in or revised since."""
    days = stored.days
    if content is not None and stored.record.get("content", content) != content:
        return days
    pending = from_runs(stored.record.get("unsettled", []))
    if content is not None or len(days) == 0:
        return pending
    last_value, old_end = stored.record["last_value"], stored.available.max(initial=days.max())
    awaited = last_value < days.max()  # A time axis may be laid out ahead of its values.
    if not awaited and available.max(initial=old_end) <= old_end:
        return pending
    revised = 0 if "latitude" in source.space else STILL_REPORTING
    return np.union1d(pending, days[days > (last_value if awaited else old_end) - revised])
