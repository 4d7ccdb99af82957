"""One launch of a job: from the cluster's start to the pointer that publishes the result."""

import json
import logging
from dataclasses import dataclass
from typing import Any

import xarray as xr

from femgpd_dask.engine.cluster import connect
from femgpd_dask.job.loading import LoadedJob
from femgpd_dask.pipeline.alerts import post_summary
from femgpd_dask.pipeline.inputs import job_sources, size_text
from femgpd_dask.pipeline.keys import key_of
from femgpd_dask.pipeline.pages import REPORT, write_pages
from femgpd_dask.pipeline.stages import Stages
from femgpd_dask.pipeline.summary import changes, findings
from femgpd_dask.pipeline.volume import bytes_to_read
from femgpd_dask.redact import redact, without_secrets
from femgpd_dask.report.words import rare_event_text
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.results import RESULT, format_attrs, read_result, write_result
from femgpd_dask.store.runs import Record, Run, latest_run, read_record

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """A complete run. `is_new` is false if the launch found nothing to do."""

    record: Record
    folder: Folder
    result: xr.DataTree
    is_new: bool


def launch(loaded: LoadedJob, *, processes: bool) -> Outcome:
    """Bring the job's output up to date. `processes` picks the kind of local cluster."""
    output = Folder.at(loaded.output, loaded.output_options)
    run = Run(output)
    previous = _latest(output)
    stages = Stages(run, previous.record["stages"] if previous else {})
    try:
        with connect(loaded.job.cluster, processes=processes):
            sources = job_sources(loaded)
            # This opens every source, so that a misspelt field fails before the fit and not after.
            if volume := sum(size for _, size in bytes_to_read(loaded.job, sources)):
                log.info("The job reads about %s.", size_text(volume))
            stages.run_all(loaded.job, sources)
        fingerprint = key_of(stages.keys, loaded.job.report)
        if previous and not run.begun and _is_current(previous, fingerprint, loaded.job.report):
            log.info("Nothing to do: run %s is up to date.", previous.record["run"])
            return previous
        return _publish(loaded, run, stages, fingerprint, previous)
    except BaseException as error:
        failed = isinstance(error, Exception)
        run.abandon("failed" if failed else "stopped", redact(error) or type(error).__name__)
        raise


def _latest(output: Folder) -> Outcome | None:
    try:
        if (run := latest_run(output)) is None:
            return None
        folder = output / "runs" / run
        return Outcome(read_record(output, run), folder, read_result(folder / RESULT), False)
    except DamagedError as error:
        log.warning("The previous result cannot be read, so a new one is made. %s", error)
        return None


def _is_current(previous: Outcome, fingerprint: str, report: bool) -> bool:
    has_pages = not report or REPORT in previous.folder.names()
    return previous.record.get("fingerprint") == fingerprint and has_pages


def _publish(
    loaded: LoadedJob, run: Run, stages: Stages, fingerprint: str, previous: Outcome | None
) -> Outcome:
    run.begin()
    previous_run = previous.record["run"] if previous else None
    attrs: dict[str, Any] = {"job": loaded.as_json(), "fingerprints": json.dumps(stages.keys)}
    attrs |= format_attrs(stages.groups["fit"])
    changed, alerts = None, loaded.job.alerts
    with stages.timed("result"):
        if previous is not None:
            with previous.folder.failing_clearly("read"):
                changed = changes(
                    previous.result, stages.tree("grid", "fit"), str(previous_run), alerts
                )
            for event in changed.get("rare_events", []):
                log.warning("%s", rare_event_text(event), extra={"rare_event": event})
            attrs["changes"] = json.dumps(changed)
        fresh = {name: group for name, group in stages.groups.items() if name not in stages.saved}
        write_result(run.folder / RESULT, fresh, stages.saved, {**attrs, "notes": stages.notes()})
        result = read_result(run.folder / RESULT)
    with stages.timed("report"):
        write_pages(result, run.folder, report=loaded.job.report)
    run.publish(previous_run, fingerprint=fingerprint, changes=changed, **findings(result))
    if alerts is not None and alerts.webhook:
        run.amend(webhook=post_summary(alerts.webhook, without_secrets(run.record)))
    return Outcome(run.record, run.folder, result, True)
