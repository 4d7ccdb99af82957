"""A run's stages as they finish: each is timed, stored under its key, and reused if it is there."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from femgpd_dask.allocator import return_freed_pages
from femgpd_dask.analysis.levels.durations import FITS
from femgpd_dask.engine.tasks import Checkpoints
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.runs import Run
from femgpd_dask.store.stages import StoredCheckpoints, find_outcome, save_outcome, stage_folder
from femgpd_dask.store.zarr_io import Groups, read_tree

log = logging.getLogger(__name__)


class StageLedger:
    """Gathers a result's groups, computing only the stages that the output does not have."""

    def __init__(self, run: Run, published: Mapping[str, Any]) -> None:
        self._run = run
        self._published = {name: stage.get("key") for name, stage in published.items()}
        self.keys: dict[str, str] = {}
        self.groups: dict[str, xr.Dataset] = {}
        self.saved: dict[str, Folder] = {}
        """Where those groups are that a saved stage holds."""

    def tree(self, *names: str) -> xr.DataTree:
        """The named groups, as far as there are any, with the events and the stations."""
        wanted = ("events", "stations", "observed_days", "breaks", *names)
        own = {name: group for name, group in self.groups.items() if name.split("/")[0] in wanted}
        return xr.DataTree.from_dict(own)

    def notes(self) -> list[str]:
        groups = (group for name, group in self.groups.items() if not name.startswith(FITS))
        return list(dict.fromkeys(note for g in groups for note in g.attrs.get("notes", [])))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Log a stage's start and end, and record how long it took."""
        log.info("Stage %s started.", name, extra={"stage": name})
        start = time.perf_counter()
        return_freed_pages()
        self._run.note_stage(name, reused=False)
        yield
        seconds = round(time.perf_counter() - start, 3)
        self._run.note_stage(name, seconds=seconds)
        facts = {"stage": name, "seconds": seconds}
        log.info("Stage %s finished in %.1f s.", name, seconds, extra=facts)

    def _enter(self, name: str, key: str, groups: Groups) -> None:
        self.keys[name] = key
        self.groups |= groups
        self._run.note_stage(name, key=key)

    def _reuse_or_compute(
        self, name: str, key: str, compute: Callable[[Checkpoints], Groups]
    ) -> None:
        """Take a stage from the output, or compute it from any saved pieces and store it."""
        self._enter(name, key, {})
        folder = stage_folder(self._run.output, name, key)
        if key != self._published.get(name):
            self._run.begin()  # From here on, pruning spares the stage.
        if (outcome := find_outcome(folder)) is not None:
            log.info("Stage %s is already stored.", name, extra={"stage": name, "reused": True})
            self._run.note_stage(name, reused=True, seconds=0.0)
        else:
            self._run.begin()
            with self.timed(name):
                with StoredCheckpoints(folder) as checkpoints:
                    groups = compute(checkpoints)
                outcome = save_outcome(folder, groups)
                checkpoints.discard()
                self._run.note_stage(name, resumed_pieces=checkpoints.found)
        # Later stages always read the stored copy, so a resumed run cannot differ from a fresh one.
        for node in read_tree(outcome).leaves:
            self.groups[node.path[1:]] = node.to_dataset()
            self.saved[node.path[1:]] = outcome
