"""Finished stages and pieces of unfinished ones, under OUTPUT/stages/NAME-KEY/.

Nothing here takes a lock. Each launch writes under names of its own, and a key determines what is
stored under it, so any whole copy will do.
"""

import io
import logging
import threading
import uuid
import zipfile
from types import TracebackType
from typing import Self

import numpy as np

from femgpd_dask.engine.tasks import Arrays
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.zarr_io import root_attrs, verify
from femgpd_dask.store.zarr_writing import Groups, write_store

log = logging.getLogger(__name__)

SAVE_INTERVAL = 1.0
"""Seconds between writes of checkpoints: the most finished work that a crash loses."""


def stage_folder(output: Folder, name: str, key: str) -> Folder:
    return output / "stages" / f"{name}-{key}"


def find_outcome(stage: Folder) -> Folder | None:
    """A copy of the stage's outcome that is as it was written, if any launch has stored one."""
    for copy in (stage / name for name in stage.names() if name.endswith(".zarr")):
        try:
            if root_attrs(copy):  # Otherwise another launch may still be writing it.
                verify(copy)
                return copy
        except DamagedError:
            log.warning("%s is damaged, so it is deleted and its work is done again.", copy)
            copy.remove()
    return None


def save_outcome(stage: Folder, groups: Groups) -> Folder:
    """Store the stage's outcome, and say where."""
    copy = stage / f"{uuid.uuid4().hex[:12]}.zarr"
    write_store(groups, copy)
    return copy


class StoredCheckpoints:
    """A stage's `engine.Checkpoints`. A thread bundles and writes them, so saving never waits."""

    def __init__(self, stage: Folder) -> None:
        self._folder = stage / "pieces"
        self._pieces: dict[str, Arrays] = {}
        self._files_read: set[str] | None = None
        self._files: set[str] = set()
        self._unread: set[str] = set()
        self._waiting: list[tuple[str, Arrays]] = []
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._failure: Exception | None = None
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self.found = 0
        """How many pieces earlier launches had left."""

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._closing.set()
        self._writer.join(timeout=5)  # A store that hangs must not hold up a stop.

    def load(self, prefix: str) -> dict[str, Arrays]:
        """Every saved piece whose name starts with `prefix`, by name."""
        if self._files_read is None:
            self._read_new_files()
            if self._pieces:
                self.found = len(self._pieces)
                log.info("Continuing from %d saved pieces of work.", self.found)
        if any(name.startswith(prefix) for name in self._unread):
            self._write()
            self._read_new_files()
            self._unread.clear()
        return {name: piece for name, piece in self._pieces.items() if name.startswith(prefix)}

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep one piece. If the store has failed since the last call, this one says so."""
        if self._failure is not None:
            raise self._failure
        self._waiting.append((name, {key: np.array(value) for key, value in arrays.items()}))
        self._unread.add(name)

    def discard(self) -> None:
        """Delete the pieces that this launch read or wrote, once the whole stage is stored."""
        self._folder.remove_files(sorted(self._files))

    def _keep_writing(self) -> None:
        try:
            while not self._closing.wait(SAVE_INTERVAL):
                self._write()
            self._write()
        except Exception as error:
            self._failure = error

    def _write(self) -> None:
        with self._writing:
            if not (pieces := self._waiting[:]):
                return
            members = {
                f"{name}/{key}": value.astype(str) if value.dtype == object else value
                for name, arrays in pieces
                for key, value in arrays.items()
            }
            bundle = io.BytesIO()
            np.savez(bundle, **members)  # type: ignore[arg-type]
            file = f"{uuid.uuid4().hex}.npz"
            self._folder.write(file, bundle.getvalue())
            self._files.add(file)
            del self._waiting[: len(pieces)]

    def _read_new_files(self) -> None:
        files = {name for name in self._folder.names() if name.endswith(".npz")}
        for file in sorted(files - (self._files_read or set())):
            if (content := self._folder.read(file)) is None:
                continue  # Another launch has finished the stage and tidied up.
            try:
                self._pieces |= _unbundled(content)
            except (zipfile.BadZipFile, ValueError, EOFError, OSError, NotImplementedError):
                log.warning("%s is damaged, so its work is done again.", self._folder / file)
        self._files_read = files
        self._files |= files


def _unbundled(content: bytes) -> dict[str, dict[str, np.ndarray]]:
    pieces: dict[str, dict[str, np.ndarray]] = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as bundle:
        for member in bundle.files:
            name, _, key = member.partition("/")
            pieces.setdefault(name, {})[key] = bundle[member]
    return pieces
