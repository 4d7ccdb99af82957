"""Batches numbered units of work into futures, and skips those that a checkpoint holds."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from distributed import Client

from femgpd_dask.engine.tasks import (
    Arrays,
    Checkpoints,
    report_progress,
    run_tasks,
    share,
    thread_count,
)
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.station_solves import PulpLabeller

_SHORTEST, _LONGEST = 0.3, 3.0
"""Seconds a task: each costs several milliseconds to run, and a lost worker loses its task."""

Task = Callable[[Grid, Any, range], Arrays]
Batch = tuple[int, range]
"""A work's position, and some of its units."""


class Work(NamedTuple):
    """`size` units, such as restarts, of about `seconds` each. `key` names their checkpoints."""

    key: str
    item: Any
    size: int
    seconds: float


def batch_seconds(total: float, threads: int) -> float:
    """How long a task should be, for each thread to get several."""
    return min(max(total / (12 * threads), _SHORTEST), _LONGEST)


def batches(work: Work, units: range, seconds: float) -> list[range]:
    """Split `units` evenly into batches of about `seconds`."""
    count = min(len(units), math.ceil(len(units) * work.seconds / seconds))
    return [units[len(units) * i // count : len(units) * (i + 1) // count] for i in range(count)]


class Runner:
    """Runs the tasks of one grid on one client."""

    def __init__(self, client: Client, grid: Grid, checkpoints: Checkpoints | None = None) -> None:
        self.client, self.grid, self._checkpoints = client, grid, checkpoints
        self._shared = share(client, grid, "events")

    def changed(self, change: Callable[..., Grid], *arguments: Any) -> Self:
        """A runner for `change(grid, *arguments)`, which the workers make from their own copy."""
        other = copy(self)
        other.grid = change(self.grid, *arguments)
        other._shared = self._shared.derived(change, *arguments)
        return other

    def run(
        self, stage: str, task: Task, works: list[Work], *, job_solver: bool = False
    ) -> list[list[Arrays]]:
        """For each work, the results of `task(grid, item, units)` that cover it, in order.

        With `job_solver` and `solver: pulp`, the tasks run here and their station solves become
        the futures; each result then also holds their number, as `solves`.
        """
        prefix = stage.replace(" ", "_")
        saved = self._checkpoints.load(f"{prefix}-") if self._checkpoints is not None else {}
        on_driver = job_solver and self.grid.model.solver == "pulp"
        total = sum(work.size * work.seconds for work in works)
        seconds = 1e-9 if on_driver else batch_seconds(total, thread_count(self.client))
        pieces: list[dict[int, Arrays]] = []
        todo: list[Batch] = []
        for index, work in enumerate(works):
            found, gaps = _resume(saved, f"{prefix}-{work.key}-", work.size)
            pieces.append(found)
            todo += [(index, units) for gap in gaps for units in batches(work, gap, seconds)]
        todo.sort(key=lambda job: -len(job[1]) * works[job[0]].seconds)

        items = [work.item for work in works]
        execute = self._on_driver if on_driver else self._on_workers
        for position, arrays in execute(stage, task, items, todo) if todo else ():
            index, units = todo[position]
            pieces[index][units.start] = arrays
            if self._checkpoints is not None:
                name = f"{prefix}-{works[index].key}-{units.start}-{units.stop}"
                self._checkpoints.save(name, arrays)
        return [[found[start] for start in sorted(found)] for found in pieces]

    def run_one(self, stage: str, task: Task, work: Work) -> dict[str, np.ndarray]:
        """The results of one work, joined along their first axis."""
        return joined(self.run(stage, task, [work])[0])

    def _on_workers(
        self, stage: str, task: Task, items: list[Any], todo: list[Batch]
    ) -> Iterator[tuple[int, Arrays]]:
        """Items can hold every event's label, so they too travel once and not with each batch."""
        shared = self._shared, share(self.client, (task, items), "inputs")
        return run_tasks(self.client, _call, todo, *shared, name=stage)

    def _on_driver(
        self, stage: str, task: Task, items: list[Any], todo: list[Batch]
    ) -> Iterator[tuple[int, Arrays]]:
        for position, (index, units) in enumerate(todo):
            report_progress(stage, position, len(todo))
            labeller = PulpLabeller(self.client)
            arrays = task(replace(self.grid, labeller=labeller), items[index], units)
            yield position, {**arrays, "solves": np.array(labeller.solves)}
        report_progress(stage, len(todo), len(todo))


def joined(pieces: list[Arrays]) -> dict[str, np.ndarray]:
    """Results that have one row for each unit, as if one task had made them all."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _call(grid: Grid, stage: tuple[Task, list[Any]], batch: Batch) -> Arrays:
    (task, items), (index, units) = stage, batch
    return task(grid, items[index], units)


def _resume(
    saved: dict[str, Arrays], prefix: str, count: int
) -> tuple[dict[int, Arrays], list[range]]:
    """Saved pieces that do not overlap, by first unit, and the units that they leave."""
    spans = {
        tuple(map(int, name.removeprefix(prefix).split("-"))): arrays
        for name, arrays in saved.items()
        if name.startswith(prefix)
    }
    found, gaps, reached = {}, [], 0
    for start, stop in sorted(spans, key=lambda span: (span[0], -span[1])):
        if reached <= start and stop <= count:
            gaps.append(range(reached, start))
            found[start], reached = spans[start, stop], stop
    return found, [*gaps, range(reached, count)]
