"""The runs under an output: their records, the pointer to the latest, and pruning."""

import datetime as dt
import hashlib
import os
import re
import socket
import threading
import uuid
from contextlib import suppress
from typing import Any

import psutil

from femgpd_dask.errors import InputError, RunError
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.version import __version__

FORMAT_VERSION = 2
"""The newest that this release reads. A result has the oldest that reads it rightly."""

RECORD = "summary.json"
LATEST = "latest.json"

HEARTBEAT = 30.0
SILENCE = 600.0
"""A running launch rewrites its record every HEARTBEAT seconds, and is dead after SILENCE."""

_RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}")
_STAGE = re.compile(r"[a-z_][a-z_0-9]*-[0-9a-f]{24}")

Record = dict[str, Any]


def check_format(attrs: dict[str, Any], place: Folder) -> None:
    """Refuse what a later release wrote in a format that this one does not know."""
    version = attrs.get("format_version")
    if not isinstance(version, int):
        raise DamagedError(f"{place} has no format_version, so it is not a finished femgpd result.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, written by femgpd-dask "
            f"{attrs.get('femgpd_version', 'of a later release')}. This is femgpd-dask "
            f"{__version__}, which reads up to version {FORMAT_VERSION}: upgrade it."
        )


def latest_run(output: Folder) -> str | None:
    """The id of the latest complete run, or None if there has been none."""
    if (pointer := output.read_json(LATEST)) is None:
        return None
    check_format(pointer, output / LATEST)
    if not _RUN_ID.fullmatch(str(pointer.get("run"))):
        raise DamagedError(f"{output / LATEST} is damaged: it does not name a run.")
    return pointer["run"]


def read_record(output: Folder, run: str) -> Record:
    """A run's record. A run that died without saying so has the state `interrupted`."""
    record: Record = {"run": run, "state": "interrupted", "stages": {}}
    with suppress(DamagedError):
        record |= (output / "runs" / run).read_json(RECORD) or {}
    if record["state"] == "running" and not _is_alive(record):
        record["state"] = "interrupted"
    return record


def list_runs(output: Folder) -> list[Record]:
    """Every run's record, oldest first, with `latest` added."""
    latest = latest_run(output)
    runs = filter(_RUN_ID.fullmatch, (output / "runs").names())
    records = [read_record(output, run) | {"latest": run == latest} for run in runs]
    if not records and not output.names():
        raise InputError(f"{output} does not exist or is empty: no job has written there.")
    return records


def model_name(model: dict[str, Any]) -> str:
    """A record's `model` in words."""
    parts = ["1 regime"]
    if model["regimes"] > 1:
        parts = [f"{model['regimes']} regimes", f"max_switches {model['max_switches']}"]
    parts += [f"{name} {model[name]:g}" for name in ("lasso", "covariate_set") if model[name]]
    return ", ".join(parts)


class Run:
    """One launch's folder and record. Nothing is written before `begin`."""

    def __init__(self, output: Folder) -> None:
        self._started = _now()
        self.id = f"{self._started:%Y%m%dT%H%M%S%f}"[:-3] + f"Z-{uuid.uuid4().hex[:6]}"
        self.output = output
        self.folder = output / "runs" / self.id
        self.record: Record = {
            "run": self.id,
            "state": "running",
            "format_version": 1,
            "femgpd_version": __version__,
            "started": self._started.isoformat(timespec="seconds"),
            "process": [_machine(), os.getpid()],
            "stages": {},
        }
        self.begun = False
        self._ended = threading.Event()
        self._writing = threading.Lock()

    def begin(self) -> None:
        """Write the record as it now stands, and keep it fresh from here on."""
        self._save()
        if not self.begun:
            self.begun = True
            threading.Thread(target=self._beat, daemon=True).start()

    def note_stage(self, name: str, **facts: Any) -> None:
        stages = self.record["stages"]
        self.record["stages"] = stages | {name: stages.get(name, {}) | facts}

    def abandon(self, state: str, error: str) -> None:
        """Say why the run ended, if the store takes it within a few seconds."""
        self._ended.set()
        if self.begun:
            self.record |= {"state": state, "error": error}
            last_word = threading.Thread(target=self._try_to_save, daemon=True)
            last_word.start()
            last_word.join(timeout=5)

    def publish(self, latest_at_start: str | None, **facts: Any) -> None:
        """Mark the run complete and make it the latest, unless a later launch got there first."""
        self._ended.set()
        self.record |= {"state": "complete", **facts}
        self._save()
        latest = None
        with suppress(DamagedError):
            latest = latest_run(self.output)
        if latest is None or latest == latest_at_start or latest < self.id:
            names = ("run", "format_version", "femgpd_version")
            self.output.write_json(LATEST, {name: self.record[name] for name in names})

    def amend(self, **facts: Any) -> None:
        """Add to the record of a published run, if the store takes it."""
        self.record |= facts
        self._try_to_save()

    def seconds(self) -> float:
        return round((_now() - self._started).total_seconds(), 3)

    def _save(self) -> None:
        with self._writing:
            times = {"updated": _now().isoformat(timespec="seconds"), "seconds": self.seconds()}
            self.record |= times
            self.folder.write_json(RECORD, dict(self.record))

    def _try_to_save(self) -> None:
        with suppress(RunError):
            self._save()

    def _beat(self) -> None:
        while not self._ended.wait(HEARTBEAT):
            self._try_to_save()


def prunable(output: Folder, keep: int) -> list[Folder]:
    """The runs and saved stages that may go if the `keep` newest complete runs stay.

    The latest run stays, as does any run that is alive, or unfinished and newer than the latest.
    """
    # Stages are listed first: a launch names a stage in its record before it makes the folder.
    stages = list(filter(_STAGE.fullmatch, (output / "stages").names()))
    records = list_runs(output)
    latest = next((record["run"] for record in records if record["latest"]), "")
    newest = [record["run"] for record in records if record["state"] == "complete"][-keep:]
    kept = {
        record["run"]: record
        for record in records
        if record["run"] in newest or record["run"] >= latest or record["state"] == "running"
    }
    needed = {
        f"{name}-{stage.get('key')}"
        for record in kept.values()
        for name, stage in record["stages"].items()
    }
    return [output / "runs" / r["run"] for r in records if r["run"] not in kept] + [
        output / "stages" / stage for stage in stages if stage not in needed
    ]


def _is_alive(record: Record) -> bool:
    machine, pid = record["process"]
    if machine == _machine() and not psutil.pid_exists(pid):
        return False
    return (_now() - dt.datetime.fromisoformat(record["updated"])).total_seconds() < SILENCE


def _machine() -> str:
    """The same for processes that can see each other's ids; containers on one host differ."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)
