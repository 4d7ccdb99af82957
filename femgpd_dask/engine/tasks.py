"""The one execution path: named futures on a `distributed` client."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from distributed import Client, Future, Reschedule, as_completed, get_worker

from femgpd_dask.engine.local import callers_client, local_client, usable_cores
from femgpd_dask.engine.progress import progress_hook, report_progress
from femgpd_dask.engine.sharing import Parcel, Shared, share, submit, task_key
from femgpd_dask.engine.watch import was_broken_off
from femgpd_dask.stopping import AbandonedError, is_abandoned
from femgpd_dask.waiting import awaiting

__all__ = [
    "Arrays",
    "Checkpoints",
    "Shared",
    "current_client",
    "gather_tasks",
    "in_order",
    "meanwhile",
    "progress_hook",
    "report_progress",
    "run_tasks",
    "share",
    "thread_count",
    "usable_cores",
]

T = TypeVar("T")
Arrays = Mapping[str, np.ndarray]

_GATHERED_AT_ONCE = 8
"""Of the results in a window, which may be large."""


class Checkpoints(Protocol):
    """Where one stage keeps pieces of finished work, so that a rerun can skip them."""

    def load(self, prefix: str) -> dict[str, Arrays]:
        """Every saved piece whose name starts with `prefix`, by name."""

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep one piece, whole or not at all. Names hold letters, digits, `-` and `_`."""


@contextmanager
def current_client() -> Iterator[Client]:
    """The caller's client if there is one, else threads in this process for the block's length."""
    if (existing := callers_client()) is not None:
        yield existing
        return
    with local_client(usable_cores(), processes=False) as client:
        yield client


def thread_count(client: Client) -> int:
    """How many tasks the cluster runs at once; at least 1."""
    return max(1, sum(client.nthreads().values()))


def run_tasks(
    client: Client,
    function: Callable[..., Any],
    items: Iterable[Any],
    *shared: Any,
    name: str,
    total: int | None = None,
    window: int | Callable[[], int] | None = None,
) -> Iterator[tuple[int, Any]]:
    """Run `function(*shared, item)` for each item; yield (position, result) as tasks finish.

    `name` labels the tasks on the dashboard and the stage in the progress display. With `window`,
    at most that many items are drawn and unfinished at a time, which bounds memory; `total` then
    gives their number. A function is asked again as tasks finish, so that the window can follow a
    cluster that grows. Tasks still pending when the caller stops are cancelled.
    """
    if window is None or total is None:
        items = list(items)
        total = len(items)
    waiting = enumerate(items)
    values = [value for value in shared if isinstance(value, Shared)]
    submitted: dict[Future, _Submitted] = {}
    finished = as_completed(loop=client.loop)

    def start(position: int, item: Any) -> None:
        call = _Call(function, item, key := task_key(name))
        arguments = (value.future if isinstance(value, Shared) else value for value in shared)
        future = submit(client, call, *arguments, key=key, priority=-position)
        submitted[future] = _Submitted(position, item, any(value.is_direct for value in values))
        finished.add(future)

    def fill(size: int) -> None:
        for position, item in islice(waiting, max(0, size - len(submitted))):
            start(position, item)

    def size() -> int:
        return max(1, window() if callable(window) else window or total)

    done = 0
    try:
        with awaiting(f"{name}, with 0 of {total:,} tasks done") as wait:
            report_progress(name, 0, total)
            fill(size())
            for batch in finished.batches():
                room = size()
                for future, result in _results(client, batch, windowed=window is not None):
                    position, item, may_lose_data = submitted.pop(future)
                    if isinstance(result, _Cancelled):
                        if not may_lose_data or was_broken_off(result.error):
                            raise result.error
                        for value in values:
                            value.restore()
                        start(position, item)
                        continue
                    future.release()
                    fill(room)
                    done += 1
                    wait.what = f"{name}, with {done:,} of {total:,} tasks done"
                    report_progress(name, done, total)
                    yield position, result
    finally:
        for future in submitted:  # Unlike cancelling, this does not wait for the scheduler.
            future.release()


def _results(client: Client, batch: list[Future], windowed: bool) -> Iterator[tuple[Future, Any]]:
    step = _GATHERED_AT_ONCE if windowed else len(batch)
    for start in range(0, len(batch), step):
        futures = batch[start : start + step]
        results = None
        with suppress(CancelledError):
            results = client.gather(futures)
        yield from zip(futures, results or map(_result, futures), strict=True)


def _result(future: Future) -> Any:
    try:
        return future.result()
    except CancelledError as error:
        return _Cancelled(error)


def gather_tasks(
    client: Client, function: Callable[..., Any], items: Iterable[Any], *shared: Any, name: str
) -> list[Any]:
    """The results of `run_tasks`, in the items' order."""
    results = dict(run_tasks(client, function, items, *shared, name=name))
    return [results[position] for position in range(len(results))]


def in_order(results: Iterable[tuple[int, T]]) -> Iterator[T]:
    """Results by position, whichever finished first, so that sums never depend on the cluster."""
    early: dict[int, T] = {}
    due = 0
    for position, result in results:
        early[position] = result
        while due in early:
            yield early.pop(due)
            due += 1


def meanwhile(function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """Start some of the driver's own work, for the time in which it would wait for tasks.

    What is returned gives the result. Only for short work without effects: a stop abandons it.
    """
    pool = ThreadPoolExecutor(1, function.__name__)
    future = pool.submit(function, *arguments)
    pool.shutdown(wait=False)
    return future.result


class _Submitted(NamedTuple):
    position: int
    item: Any
    may_lose_data: bool


class _Cancelled(NamedTuple):
    error: CancelledError


class _Call:
    """Carries an item past Dask, which would search its containers and compute any lazy array."""

    def __init__(self, function: Callable[..., Any], item: Any, key: str) -> None:
        self.function, self.item, self.key = function, item, key

    def __call__(self, *shared: Any) -> Any:
        task = get_worker().state.tasks.get(self.key)
        token = is_abandoned.set(lambda: task is not None and task.state == "cancelled")
        try:
            values = (value.value if isinstance(value, Parcel) else value for value in shared)
            return self.function(*values, self.item)
        except AbandonedError:
            raise Reschedule from None  # Dask may want it again, and must not count it as failed.
        finally:
            is_abandoned.reset(token)
