"""A launch's record, and the pointer to an output's latest run."""

import datetime as dt
import hashlib
import json
import os
import re
import socket
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from femgpd_dask.errors import InputError, RunError, failure_facts
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.version import __version__

FORMAT_VERSION = 2
"""The newest that this release reads. A result has the oldest that reads it rightly."""

RECORD = "summary.json"
LATEST = "latest.json"
RESULT = "result.zarr"
LAUNCHES = "launches"
"""The folder for the records of launches that have made no run."""

HEARTBEAT = 30.0
SILENCE = 600.0
"""A running launch rewrites its record every HEARTBEAT seconds, and is dead after SILENCE."""

RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}")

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
    if not RUN_ID.fullmatch(str(pointer.get("run"))):
        raise DamagedError(f"{output / LATEST} is damaged: it does not name a run.")
    return pointer["run"]


def point_to(output: Folder, record: Record, names: Iterable[str]) -> None:
    """Make a complete run the latest. `names` are the jobs that share the output."""
    pointer = {key: record.get(key) for key in ("run", "format_version", "femgpd_version", "name")}
    jobs = sorted({*names, record.get("name")} - {None})  # type: ignore[type-var]
    output.write_json(LATEST, pointer | {"jobs": jobs})


def as_record(run: str, content: bytes | None) -> Record:
    """A stored record. A launch that died without saying so has the state `interrupted`."""
    blank: Record = {"run": run, "state": "interrupted", "stages": {}}
    try:
        record = blank | json.loads(content or b"{}") | {"run": run}
        if record["state"] == "running" and not _is_alive(record):
            record["state"] = "interrupted"
    except (ValueError, TypeError, KeyError):
        return blank | {"error": "Its record is damaged."}
    return record


def started(record: Record) -> dt.datetime:
    """When a launch started, which its id tells."""
    return dt.datetime.strptime(record["run"][:15], "%Y%m%dT%H%M%S").replace(tzinfo=dt.UTC)


def model_name(model: dict[str, Any]) -> str:
    """A record's `model` in words."""
    parts = ["1 regime"]
    if model["regimes"] > 1:
        parts = [f"{model['regimes']} regimes", f"max_switches {model['max_switches']}"]
    parts += [f"{name} {model[name]:g}" for name in ("lasso", "covariate_set") if model[name]]
    return ", ".join(parts)


class Run:
    """One launch's record. It lies under launches/ until `begin` gives it a folder under runs/."""

    def __init__(self, output: Folder, name: str) -> None:
        self._started = _now()
        self.id = f"{self._started:%Y%m%dT%H%M%S%f}"[:-3] + f"Z-{uuid.uuid4().hex[:6]}"
        self.output = output
        self.folder = output / "runs" / self.id
        self.record: Record = {
            "run": self.id,
            "name": name,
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

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Record why the block fails, if it does."""
        try:
            yield
        except BaseException as error:
            self.abandon(error)
            raise

    def announce(self) -> None:
        """Write the record, and keep it fresh from here on."""
        self._save()
        threading.Thread(target=self._beat, daemon=True).start()

    def begin(self) -> None:
        """Write the record as it now stands, in the run's folder."""
        first, self.begun = not self.begun, True
        self._save()
        if first:
            (self.output / LAUNCHES).remove_files([f"{self.id}.json"])

    def note_stage(self, name: str, **facts: Any) -> None:
        stages = self.record["stages"]
        self.record["stages"] = stages | {name: stages.get(name, {}) | facts}

    def abandon(self, error: BaseException) -> None:
        """Say why the launch ended: in `error.record`, and in the store if it answers in time."""
        self._ended.set()
        self.record |= failure_facts(error)
        error.record = self.record  # type: ignore[attr-defined]
        last_word = threading.Thread(target=self._try_to_save, daemon=True)
        last_word.start()
        last_word.join(timeout=5)

    def leave_unchanged(self, run: str) -> None:
        """End a launch that found `run` up to date."""
        self._ended.set()
        self.record |= {"state": "unchanged", "up_to_date": run, "exit_code": 0}
        self._save()

    def publish(self, latest_at_start: str | None, names: Iterable[str] = (), **facts: Any) -> None:
        """Mark the run complete and make it the latest, unless a later launch got there first."""
        self.folder.flush()
        self._ended.set()
        self.record |= {"state": "complete", "exit_code": 0, **facts}
        self._save()
        latest = None
        with suppress(DamagedError):
            latest = latest_run(self.output)
        if latest is None or latest == latest_at_start or latest < self.id:
            point_to(self.output, self.record, names)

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
            file = f"runs/{self.id}/{RECORD}" if self.begun else f"{LAUNCHES}/{self.id}.json"
            self.output.write_json(file, dict(self.record))

    def _try_to_save(self) -> None:
        with suppress(RunError):
            self._save()

    def _beat(self) -> None:
        while not self._ended.wait(HEARTBEAT):
            self._try_to_save()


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
