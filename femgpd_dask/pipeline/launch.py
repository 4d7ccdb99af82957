"""One launch of a job: from its record's first word to the pointer that publishes the result."""

import json
import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr
from distributed import Client
from rich.filesize import decimal

from femgpd_dask.engine.cluster import connect
from femgpd_dask.events.build import open_rain
from femgpd_dask.job.loading import LoadedJob
from femgpd_dask.job.schema import Job
from femgpd_dask.pipeline import costs
from femgpd_dask.pipeline.alerts import post_summary
from femgpd_dask.pipeline.guard import check_age, check_losses
from femgpd_dask.pipeline.ingest import job_sources
from femgpd_dask.pipeline.keys import key_of
from femgpd_dask.pipeline.pages import write_pages
from femgpd_dask.pipeline.planning import plan
from femgpd_dask.pipeline.stages import Stages
from femgpd_dask.pipeline.summary import changes, findings
from femgpd_dask.pipeline.volume import opened_sources
from femgpd_dask.redact import without_secrets
from femgpd_dask.report.words import rare_event_text
from femgpd_dask.sources.access import Sources
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.history import History
from femgpd_dask.store.results import (
    format_attrs,
    read_result,
    seal_pages,
    verify_run,
    write_result,
)
from femgpd_dask.store.runs import RESULT, Record, Run, point_to
from femgpd_dask.store.zarr_writing import amend_attrs
from femgpd_dask.waiting import awaiting

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """A complete run, and the id of the launch that made it or found nothing to do."""

    record: Record
    folder: Folder
    result: xr.DataTree
    launch: str

    @property
    def is_new(self) -> bool:
        return self.launch == self.record["run"]


def launch(loaded: LoadedJob, *, processes: bool) -> Outcome:
    """Bring the job's output up to date. `processes` picks the kind of local cluster."""
    run = Run(Folder.at(loaded.output, loaded.output_options), loaded.name)
    with run.recording(), awaiting("the launch's own work on this machine"):
        history = History(run.output)
        run.announce()
        earlier = history.predecessors(loaded.name, loaded.as_json())
        stages = Stages(run, earlier[0]["stages"] if earlier else {})
        with connect(loaded.job.cluster, processes=processes) as client:
            sources = job_sources(loaded)
            _survey(loaded.job, sources)
            stages.run_all(
                loaded.job, sources, partial(_admit, loaded, run, history, earlier, client)
            )
            fingerprint = key_of(stages.keys, loaded.job.report)
            if earlier and not run.begun and _is_current(history, earlier[0], fingerprint):
                return _unchanged(run, history, earlier[0])
            with stages.timed("result"):
                result = _write(loaded, run, stages)
                if changed := _changes(loaded.job, result, history, earlier):
                    result.attrs["changes"] = json.dumps(changed)
                    amend_attrs(run.folder / RESULT, changes=result.attrs["changes"])
            with stages.timed("report"):
                write_pages(result, run.folder, report=loaded.job.report)
                seal_pages(run.folder)
        facts = {"fingerprint": fingerprint, "changes": changed, **findings(result)}
        run.publish(history.latest, history.names, **facts)
    if (alerts := loaded.job.alerts) is not None and alerts.webhook:
        run.amend(webhook=post_summary(alerts.webhook, without_secrets(run.record)))
    return Outcome(run.record, run.folder, result, run.id)


def _survey(job: Job, sources: Sources) -> None:
    """Open every source, so that a misspelt field fails before the fit, and say what is heavy."""
    reads_rain = job.composites.fields or job.contrasts  # Opening those needs the events' days.
    if job.stations is not None and reads_rain:
        costs.check_memory_unread(job, open_rain(job.stations, sources))
    opened = opened_sources(job, sources)
    if volume := sum(source.size for source in opened):
        log.info("The job reads about %s.", decimal(volume))
    for warning in costs.volume_warnings(opened):
        log.warning("%s", warning)
    if job.stations is not None and not reads_rain:
        costs.check_memory_unread(job, opened[0].daily)


def _admit(
    loaded: LoadedJob,
    run: Run,
    history: History,
    earlier: list[Record],
    client: Client,
    table: xr.Dataset,
) -> None:
    """Refuse events that must not or cannot be fitted, and say what will be slow."""
    job = loaded.job
    if lost := check_losses(table, loaded.as_json(), job.guard, history, earlier):
        run.record["lost"] = lost
    check_age(table, job.guard)
    costs.check_memory(job, *costs.table_size(table), client)
    for warning in costs.work_warnings(job, table, plan(table, job.model, job.uncertainty)):
        log.warning("%s", warning)


def _is_current(history: History, previous: Record, fingerprint: str) -> bool:
    if previous.get("fingerprint") != fingerprint:
        return False
    try:
        verify_run(history.store(previous).parent)
    except DamagedError as error:
        log.warning("The previous run is made again from the saved stages. %s", error)
        return False
    return True


def _unchanged(run: Run, history: History, previous: Record) -> Outcome:
    log.info("Nothing to do: run %s is up to date.", previous["run"])
    record = {key: value for key, value in previous.items() if key != "latest"}
    if history.latest not in {each["run"] for each in history.runs}:
        log.warning("latest.json was missing or damaged, and is written anew.")
        point_to(run.output, record, history.names)
    run.leave_unchanged(record["run"])
    store = history.store(record)
    return Outcome(record, store.parent, read_result(store), run.id)


def _changes(
    job: Job, result: xr.DataTree, history: History, earlier: list[Record]
) -> dict[str, Any] | None:
    """How the new result differs from the job's latest that can still be read."""
    for previous in earlier:
        store = history.store(previous)
        try:
            with store.failing_clearly("read"):
                changed = changes(read_result(store), result, previous["run"], job.alerts)
        except DamagedError as error:
            log.warning("Run %s cannot be compared with. %s", previous["run"], error)
            continue
        for event in changed.get("rare_events", []):
            log.warning("%s", rare_event_text(event), extra={"rare_event": event})
        return changed
    return None


def _write(loaded: LoadedJob, run: Run, stages: Stages) -> xr.DataTree:
    run.begin()
    attrs: dict[str, Any] = {"job": loaded.as_json(), "fingerprints": json.dumps(stages.keys)}
    attrs |= format_attrs(stages.groups["fit"]) | {"notes": stages.notes()}
    fresh = {name: group for name, group in stages.groups.items() if name not in stages.saved}
    write_result(run.folder / RESULT, fresh, stages.saved, attrs)
    stages.groups.clear()  # All that follows reads the stored result, so both are never held.
    return read_result(run.folder / RESULT)
