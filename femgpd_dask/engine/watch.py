"""End a wait on a cluster that has stopped working, where Dask would wait for ever.

A cluster works while one of the job's tasks runs on a worker that answers, however long the task
takes, and while the job asks nothing of it.
"""

import asyncio
import concurrent.futures
import logging
import threading
import time
from types import TracebackType
from typing import Any, NamedTuple, Self

from distributed import Client
from distributed.scheduler import heartbeat_interval

from femgpd_dask import waiting

log = logging.getLogger(__name__)

_POLL = 2.0
_MISSED_HEARTBEATS = 4
_BROKEN_OFF = "the cluster stalled"


class Stall(NamedTuple):
    """`cause` reads well before "for 300 s"."""

    cause: str
    remedy: str


_NO_ANSWER = Stall(
    "The scheduler did not answer",
    "It may be frozen, overloaded or cut off from this machine: restart it.",
)


class Watch:
    """Looks at the cluster from a thread, and breaks off all waits after `patience` seconds.

    They then raise Dask's own errors, and `failure` says why.
    """

    def __init__(self, client: Client, patience: float) -> None:
        self.failure: str | None = None
        self._client: Any = client
        self._patience = patience
        self._callers_keys = set(client.futures)
        self._ended = threading.Event()
        self._question: concurrent.futures.Future[Any] | None = None

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, name="cluster watch", daemon=True).start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._ended.set()
        if self._question is not None:
            self._question.cancel()

    def _watch(self) -> None:
        # Time is counted in polls, so that a driver that was itself suspended blames nobody.
        poll = min(_POLL, self._patience / 8)
        stalled, warned, before = 0.0, 0.0, self._unfinished()
        while not self._ended.wait(poll) and self._client.status == "running":
            stall, now = self._look(), self._unfinished()
            if stall is None or before - now:
                stalled = warned = 0.0
            else:
                stalled += poll
            before = now
            if stall is None or self._ended.is_set():
                continue
            if stalled >= self._patience:
                timeout = f"{self._patience:g} s (cluster.timeout)"
                self.failure = self.failure or f"{stall.cause} for {timeout}. {stall.remedy}"
                self._client.loop.add_callback(self._break_off)
            elif stalled - warned >= waiting.HEARTBEAT:
                warned = stalled
                log.warning(
                    "%s for %d s. The job gives up at %g s.", stall.cause, stalled, self._patience
                )

    def _unfinished(self) -> set[Any]:
        states = self._client.futures.copy().items()
        return {key for key, state in states if state.status in ("pending", "lost")}

    def _look(self) -> Stall | None:
        """The answer to the last poll's question, which is then asked again."""
        asked, stall = self._question, None
        if asked is not None:
            if not asked.done():
                return _NO_ANSWER
            stall = _NO_ANSWER if asked.cancelled() or asked.exception() else asked.result()
        loop = self._client.loop.asyncio_loop
        if not loop.is_closed() and not self._ended.is_set():
            self._question = asyncio.run_coroutine_threadsafe(self._ask(), loop)
        return stall

    async def _ask(self) -> Stall | None:
        client = self._client
        found = await client._run_on_scheduler(_stall, client.id, self._callers_keys)
        return None if found is None else Stall(*found)

    def _break_off(self) -> None:
        """Fail the job's futures and calls on this side, which needs no answer from anyone."""
        for key in self._unfinished() - self._callers_keys:
            if state := self._client.futures.get(key):
                state.cancel(_BROKEN_OFF)
        self._client.rpc.remove(self._client.scheduler.address)


def was_broken_off(error: BaseException) -> bool:
    """Whether a `Watch` cancelled the future that raised this."""
    return getattr(error, "reason", None) == _BROKEN_OFF


def _stall(client: str, callers_keys: set[Any], dask_scheduler: Any) -> tuple[str, str] | None:
    """On the scheduler: why the client's tasks make no headway, if they do not."""
    state = dask_scheduler.clients.get(client)
    wanted = [task for task in state.wants_what if task.key not in callers_keys] if state else []
    workers = list(dask_scheduler.workers.values())
    longest_silence = _MISSED_HEARTBEATS * heartbeat_interval(len(workers))
    silent = {worker for worker in workers if time.time() - worker.last_seen > longest_silence}
    running = [task for worker in workers if worker not in silent for task in worker.executing]
    if any(not task.who_wants or state in task.who_wants for task in running):
        return None
    stranded = (task.who_has and task.who_has <= silent for task in wanted)
    if all(task.state in ("memory", "erred") for task in wanted) and not any(stranded):
        return None
    if not workers:
        return (
            "The cluster had no worker",
            "Start workers, or raise cluster.timeout if they wait in a queue.",
        )
    if silent:
        return (
            f"{_named(silent)} did not answer",
            "A worker that is frozen, swapping or cut off must be restarted.",
        )
    if paused := {worker for worker in workers if worker.status.name == "paused"}:
        return (
            f"{_named(paused)} stayed paused for lack of memory",
            "Restart the workers with a higher --memory-limit, or run fewer of them on a machine.",
        )
    if running:
        return (
            "The workers ran only other clients' tasks",
            "Add workers, or raise cluster.timeout to wait for them.",
        )
    return (
        "No task ran on the workers",
        "They may be unable to reach each other: see their logs.",
    )


def _named(workers: set[Any]) -> str:
    first, *others = sorted(worker.address for worker in workers)
    return f"The worker {first}" + (f" and {len(others)} more" if others else "")
