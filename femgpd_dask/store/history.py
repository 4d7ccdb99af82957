"""The launches under an output, job by job, and which of them may be deleted."""

import logging
import re
from collections import defaultdict
from contextlib import suppress
from typing import Any

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.job.stored import settings_text
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.runs import LAUNCHES, RECORD, RESULT, RUN_ID, Record, as_record, latest_run
from femgpd_dask.store.zarr_io import root_attrs

log = logging.getLogger(__name__)

_STAGE = re.compile(r"[a-z_][a-z_0-9]*-[0-9a-f]{24}")


class History:
    """Every launch's record, oldest first, with `latest` added.

    `runs` are the launches that have a folder. `fault` says what is wrong with latest.json.
    """

    def __init__(self, output: Folder) -> None:
        self.output, self.latest, self.fault = output, None, None
        try:
            self.latest = latest_run(output)
        except DamagedError as error:
            self.fault = str(error)
        # In this order, since a launch that begins a run moves its record from here to there.
        files = (name.removesuffix(".json") for name in (output / LAUNCHES).names())
        launches = self._read({run: f"{LAUNCHES}/{run}.json" for run in files})
        runs = self._read({run: f"runs/{run}/{RECORD}" for run in (output / "runs").names()})
        self.runs = list(runs.values())
        self.records = [record for _, record in sorted((launches | runs).items())]
        self._settings: dict[str, str | None] = {}

    @classmethod
    def existing(cls, output: Folder) -> "History":
        """The history of a place where some job has written."""
        history = cls(output)
        if not history.records and not output.names():
            raise InputError(f"{output} does not exist or is empty: no job has written there.")
        if history.fault:
            log.warning("%s The next launch writes it anew.", history.fault)
        return history

    @property
    def names(self) -> list[str]:
        """The jobs that have a complete run."""
        return sorted({run["name"] for run in _complete(self.runs) if run.get("name")})

    def by_job(self) -> dict[str | None, list[Record]]:
        """The records of each job.

        A complete run of release 0.1.0 has no name. It belongs to the job that has since run with
        its settings; otherwise those with equal settings are a job, called after the first.
        """
        known: dict[str | None, str] = {}
        if unnamed := [run for run in _complete(self.runs) if not run.get("name")]:
            for run in [*(run for run in _complete(self.runs) if run.get("name")), *unnamed]:
                known.setdefault(self._settings_of(run), run.get("name") or run["run"])
        jobs = defaultdict(list)
        for record in self.records:
            name = known[self._settings_of(record)] if record in unnamed else record.get("name")
            jobs[name].append(record)
        return dict(jobs)

    def of_job(self, name: str) -> list[Record]:
        """One job's records, or an error that lists the jobs."""
        if name not in (jobs := self.by_job()):
            known = suggestion(name, filter(None, jobs))
            raise InputError(f"{self.output} has no launch of a job named {name!r}. {known}")
        return jobs[name]

    def results(self, records: list[Record]) -> list[Record]:
        """The complete ones of a job's records, its latest first."""
        return sorted(_complete(records), key=lambda run: (run["latest"], run["run"]), reverse=True)

    def predecessors(self, name: str, job: str) -> list[Record]:
        """The runs that a launch of `job`, given as JSON, follows on from; the latest first."""
        if own := self.results(self.by_job().get(name, [])):
            return own
        unnamed = self.results([run for run in self.runs if not run.get("name")])
        for keys in (None, ("stations", "events")):
            wanted = settings_text(job, keys)
            if alike := [run for run in unnamed if settings_text(self.job(run), keys) == wanted]:
                return alike
        return []

    def store(self, record: Record) -> Folder:
        """A run's result.zarr."""
        return self.output / "runs" / record["run"] / RESULT

    def job(self, record: Record) -> Any:
        """The job that a complete run stored, if that can be read."""
        with suppress(DamagedError):
            return root_attrs(self.store(record)).get("job")
        return None

    def _settings_of(self, record: Record) -> str | None:
        if record["run"] not in self._settings:
            self._settings[record["run"]] = settings_text(self.job(record))
        return self._settings[record["run"]]

    def _read(self, files: dict[str, str]) -> dict[str, Record]:
        files = {run: file for run, file in files.items() if RUN_ID.fullmatch(run)}
        contents = self.output.read_files(list(files.values()))
        return {
            run: as_record(run, contents.get(file)) | {"latest": run == self.latest}
            for run, file in files.items()
            # Some stores list a folder for a while after its last file is deleted.
            if file in contents or (self.output / "runs" / run).files()
        }


def _complete(records: list[Record]) -> list[Record]:
    """What latest.json names is complete, whatever has become of its record."""
    return [record for record in records if record["state"] == "complete" or record["latest"]]


def prunable(output: Folder, keep: int, name: str | None = None) -> list[Folder]:
    """What may go if the `keep` newest complete runs of each job, or of the one named, stay.

    A job's latest run stays, as does any launch that is alive, any run that is unfinished and newer
    than the latest, and the `keep` newest launches that made no run.
    """
    # Stages are listed first: a launch names a stage in its record before it makes the folder.
    stages = list(filter(_STAGE.fullmatch, (output / "stages").names()))
    history = History.existing(output)
    have_folders = {run["run"] for run in history.runs}
    doomed: list[Record] = []
    for records in history.by_job().values() if name is None else [history.of_job(name)]:
        results = [run["run"] for run in history.results(records)]
        latest = results[0] if results else "" if records[0].get("name") else history.latest or ""
        idle = [record["run"] for record in records if record["run"] not in have_folders]
        kept = {*sorted(results)[-keep:], *idle[-keep:]}
        kept |= {run for run in have_folders if run >= latest}
        doomed += [r for r in records if r["run"] not in kept and r["state"] != "running"]
    gone = {record["run"] for record in doomed}
    needed = {
        f"{stage}-{facts.get('key')}"
        for record in history.runs
        if record["run"] not in gone
        for stage, facts in record["stages"].items()
    }
    return [
        output / (f"runs/{run}" if run in have_folders else f"{LAUNCHES}/{run}.json")
        for run in sorted(gone)
    ] + [output / "stages" / stage for stage in stages if stage not in needed]
