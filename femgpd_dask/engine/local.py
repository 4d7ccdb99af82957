"""The cluster on this machine that serves when no other is given."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, default_client

from femgpd_dask.redact import redact

log = logging.getLogger(__name__)

_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing-interval": "100ms",
}


def usable_cores() -> int:
    """The cores that this process may use, within any container or batch limit."""
    return int(CPU_COUNT or 1)


def callers_client() -> Client | None:
    """The current client, if there is one."""
    try:
        return default_client()
    except ValueError:
        return None


@contextmanager
def local_client(
    workers: int, *, processes: bool, dashboard: int | None = None
) -> Iterator[Client]:
    """Single-threaded worker processes, or else threads in this process; all on loopback.

    `dashboard` is the port of Dask's dashboard and metrics.
    """
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_dask_silenced())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = LocalCluster(
                n_workers=workers if processes else 1,
                threads_per_worker=1 if processes else workers,
                processes=processes,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address=f"127.0.0.1:{dashboard or 0}",
                scheduler_kwargs={"dashboard": dashboard is not None},
                memory_limit="auto" if processes else None,
                silence_logs=logging.CRITICAL,
            )
        stack.callback(close, cluster)
        if processes:
            stack.callback(cluster.sync, _stop_workers, list(cluster.workers.values()))
        client = Client(cluster)
        stack.callback(close, client)
        yield client


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs tracebacks as its parts close. Keep them from the handlers of a caller's log.

    A log at the level DEBUG still gets them.
    """
    logger = logging.getLogger("distributed")
    level = logger.level
    if not log.isEnabledFor(logging.DEBUG):
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


async def _stop_workers(nannies: list[Any]) -> None:
    """Workers hold nothing that matters, so a task still in its hot loop is not waited for."""
    await asyncio.gather(*(nanny.close(timeout=0.3) for nanny in nannies), return_exceptions=True)


def close(resource: Any) -> None:
    """Close a client or a cluster. A failure to do so must not hide the run's own outcome."""
    try:
        resource.close(timeout=5) if isinstance(resource, Client) else resource.close()
    except Exception as error:
        log.warning("Could not close the %s: %s", type(resource).__name__, redact(error))
