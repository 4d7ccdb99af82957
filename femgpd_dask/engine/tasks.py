"""The one execution path: named futures on a `distributed` client."""

import logging
import os
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np
from distributed import Client, Future, as_completed, default_client

Arrays = Mapping[str, np.ndarray]

progress_hook: ContextVar[Callable[[str, int, int], None] | None] = ContextVar(
    "progress_hook", default=None
)
"""Called with (stage, tasks done, tasks in all) as tasks finish."""


def report_progress(stage: str, done: int, total: int) -> None:
    """Tell whoever shows progress."""
    if hook := progress_hook.get():
        hook(stage, done, total)


class Checkpoints(Protocol):
    """Where one stage keeps pieces of finished work, so that a rerun can skip them."""

    def load(self, prefix: str) -> dict[str, Arrays]:
        """Every saved piece whose name starts with `prefix`, by name."""

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep one piece, whole or not at all. Names hold letters, digits, `-` and `_`."""


@contextmanager
def current_client() -> Iterator[Client]:
    """The caller's client if there is one, else threads in this process for the block's length."""
    try:
        existing = default_client()
    except ValueError:
        existing = None
    if existing is not None:
        yield existing
        return
    with (
        _quiet_cluster_logs(),
        Client(
            processes=False,
            n_workers=1,
            threads_per_worker=usable_cores(),
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.ERROR,
        ) as client,
    ):
        yield client


@contextmanager
def _quiet_cluster_logs() -> Iterator[None]:
    """Keep a private cluster's start and stop out of the caller's log."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)


def usable_cores() -> int:
    """The cores that this process may use, within any container or batch limit."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT or os.cpu_count() or 1)


def thread_count(client: Client) -> int:
    """How many tasks the cluster runs at once; at least 1."""
    return max(1, sum(client.nthreads().values()))


def share(client: Client, value: object, name: str) -> Future:
    """Put a value on the cluster once, for many tasks to take as an argument.

    It is a task and not scattered data, so the scheduler can make it again when the workers that
    held it are lost.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, pickle.dumps(value, 5), key=_key(name, uuid.uuid4().hex))


def run_tasks(
    client: Client,
    function: Callable[..., Any],
    items: Iterable[Any],
    *shared: Any,
    name: str,
    total: int | None = None,
    window: int | None = None,
) -> Iterator[tuple[int, Any]]:
    """Run `function(*shared, item)` for each item; yield (position, result) as tasks finish.

    `name` labels the tasks on the dashboard and the stage in the progress display. With `window`,
    at most that many items are drawn and unfinished at a time, which bounds memory; `total` then
    gives their number. Tasks still pending when the caller stops are cancelled.
    """
    if window is None or total is None:
        items = list(items)
        total = len(items)
    waiting = enumerate(items)
    token = uuid.uuid4().hex
    positions: dict[Future, int] = {}
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for _, (position, item) in zip(range(count), waiting, strict=False):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(
                    _Call(function, item),
                    *shared,
                    key=_key(name, f"{token}{position:x}"),
                    priority=-position,
                )
            positions[future] = position
            finished.add(future)

    try:
        report_progress(name, 0, total)
        submit(window or total)
        done = 0
        for batch in finished.batches():
            for future, result in zip(batch, client.gather(batch), strict=True):
                position = positions.pop(future)
                future.release()
                submit(1)
                done += 1
                report_progress(name, done, total)
                yield position, result
    finally:
        if positions and client.status == "running":
            client.cancel(list(positions))


def gather_tasks(
    client: Client, function: Callable[..., Any], items: Iterable[Any], *shared: Any, name: str
) -> list[Any]:
    """The results of `run_tasks`, in the items' order."""
    results = dict(run_tasks(client, function, items, *shared, name=name))
    return [results[position] for position in range(len(results))]


class _Call:
    """Carries an item past Dask, which would search its containers and compute any lazy array."""

    def __init__(self, function: Callable[..., Any], item: Any) -> None:
        self.function, self.item = function, item

    def __call__(self, *shared: Any) -> Any:
        return self.function(*shared, self.item)


def _key(name: str, token: str) -> str:
    return f"{name.replace(' ', '_')}-{token}"
