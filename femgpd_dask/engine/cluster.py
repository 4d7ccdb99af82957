"""Connect to the cluster that a job names, or start one, and check it before work starts."""

import asyncio
import concurrent.futures
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster, default_client
from distributed.comm import CommClosedError

from femgpd_dask.engine.tasks import usable_cores
from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job.schema import Cluster
from femgpd_dask.redact import redact
from femgpd_dask.version import __version__

log = logging.getLogger(__name__)

# Resolved with the standard library alone, so it also answers where the package is missing.
_VERSION = "femgpd_dask:__version__"
_RESUME = "Finished work is saved, and the same command continues from it."
_LOST = (concurrent.futures.CancelledError, asyncio.CancelledError, CommClosedError)
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def connect(settings: Cluster, *, processes: bool) -> Iterator[Client]:
    """The current client for the block's length, with the cluster's failures as `RunError`.

    The first that applies: the cluster in `settings`, the caller's own client, the scheduler in
    Dask's configuration, or a local cluster of `processes` or else threads.
    """
    starved = threading.Event()
    with ExitStack() as stack:
        callers = _callers_client()
        configured = dask.config.get("scheduler-address", None)
        if settings.address or settings.scheduler_file or settings.class_:
            client = _remote_client(settings, stack, starved)
        elif callers is not None:
            client = callers
            check_cluster(client, settings)
        elif configured:
            named = settings.model_copy(update={"address": configured})
            client = _remote_client(named, stack, starved)
        else:
            client = _local_client(settings.workers or usable_cores(), processes, stack)
        try:
            yield client
        except KilledWorker as error:
            raise RunError(
                f"Workers died {error.allowed_failures + 1} times while running the task "
                f"{error.task}. They may be short of memory, or be preempted too often for Dask's "
                f"setting distributed.scheduler.allowed-failures. {_RESUME}"
            ) from None
        except (Exception, asyncio.CancelledError) as error:
            if starved.is_set():
                raise RunError(
                    f"The cluster had no worker for {settings.timeout:g} s (cluster.timeout). "
                    f"{_RESUME}"
                ) from None
            if isinstance(error, _LOST) or client.status != "running":
                raise RunError(f"The connection to the scheduler was lost. {_RESUME}") from None
            raise


def check_cluster(client: Client, settings: Cluster) -> None:
    """Wait a bounded time for workers, and refuse any that cannot run this release's tasks."""
    _check_version("The scheduler", _on_scheduler(client))
    deadline = time.monotonic() + settings.timeout
    wanted = settings.workers or 1
    if len(client.nthreads()) < wanted:
        log.info("Waiting up to %g s for %d worker(s).", settings.timeout, wanted)
    demand = client.submit(int, key="await_workers")  # An adaptive cluster grows only for tasks.
    while (present := len(client.nthreads())) < wanted and time.monotonic() < deadline:
        time.sleep(0.1)
    demand.release()
    if not present:
        raise RunError(
            f"No worker joined the scheduler within {settings.timeout:g} s. Start one with "
            "`dask worker ADDRESS`, or raise cluster.timeout if they wait in a queue."
        )
    if present < wanted:
        log.warning("Only %d of %d workers joined in time; going on with them.", present, wanted)
    for address, version in client.run(resolve_name, _VERSION, on_error="return").items():
        if not isinstance(version, OSError):  # A worker that has just left does no harm.
            _check_version(f"The worker {address}", version)


def _on_scheduler(client: Client) -> object:
    try:
        return client.run_on_scheduler(resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        return error


def _check_version(who: str, version: object) -> None:
    if version != __version__:
        has = (
            f"cannot import it ({version})" if isinstance(version, Exception) else f"has {version}"
        )
        raise RunError(
            f"The scheduler and every worker need femgpd-dask {__version__}, as here. {who} {has}. "
            "Install the same release there, or use one image for all."
        )


def _callers_client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def _remote_client(settings: Cluster, stack: ExitStack, starved: threading.Event) -> Client:
    client = _from_class(settings, stack) if settings.class_ else _from_scheduler(settings)
    stack.callback(_close, client)
    check_cluster(client, settings)
    threads = client.nthreads()
    log.info("Connected to %d worker(s) with %d thread(s).", len(threads), sum(threads.values()))
    finished = threading.Event()
    stack.callback(finished.set)
    watched = (client, settings.timeout, finished, starved)
    threading.Thread(target=_watch_workers, args=watched, daemon=True).start()
    return client


def _from_scheduler(settings: Cluster) -> Client:
    name = redact(settings.address or f"in {settings.scheduler_file}")
    log.info("Connecting to the scheduler %s.", name)
    deadline = time.monotonic() + settings.timeout
    while settings.scheduler_file and not os.path.isfile(settings.scheduler_file):
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler file {settings.scheduler_file} did not appear within "
                f"{settings.timeout:g} s (cluster.timeout)."
            )
        time.sleep(0.1)
    try:
        with dask.config.set({"scheduler-address": None}):
            client = Client(
                settings.address,
                scheduler_file=settings.scheduler_file,
                timeout=settings.timeout,
                set_as_default=True,
            )
    except OSError as error:
        raise RunError(
            f"Could not connect to the scheduler {name} within {settings.timeout:g} s "
            f"(cluster.timeout): {redact(error.__cause__ or error)}."
        ) from None
    except (ValueError, TypeError, RuntimeError, KeyError) as error:
        raise InputError(f"The scheduler {name} cannot be used: {redact(error)}") from None
    return client


def _from_class(settings: Cluster, stack: ExitStack) -> Client:
    name = settings.class_ or ""
    try:
        factory = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"cluster.class: {name} cannot be imported ({error}). Give a full name, such as "
            "dask_jobqueue.SLURMCluster, and install its package."
        ) from None
    if not (isinstance(factory, type) and hasattr(factory, "get_client")):
        raise InputError(f"cluster.class: {name} is not a Dask cluster class.")
    log.info("Starting a %s.", name)
    try:
        cluster = factory(**settings.options)
        stack.callback(_close, cluster)
        if settings.workers or not getattr(cluster, "requested", None):
            cluster.scale(settings.workers or 1)
        return cluster.get_client()
    except (TypeError, ValueError) as error:
        raise InputError(f"cluster.options do not suit {name}: {redact(error)}") from None
    except Exception as error:  # Each kind of cluster has its own types.
        raise RunError(f"Could not start a {name}: {redact(error)}") from None


def _local_client(workers: int, processes: bool, stack: ExitStack) -> Client:
    """Single-threaded worker processes, or else threads in this process; all on loopback."""
    stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
    cluster = LocalCluster(
        n_workers=workers if processes else 1,
        threads_per_worker=1 if processes else workers,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit="auto" if processes else None,
        silence_logs=logging.CRITICAL,
    )
    stack.callback(_close, cluster)
    if processes:
        stack.callback(cluster.sync, _stop_workers, list(cluster.workers.values()))
    client = Client(cluster)
    stack.callback(_close, client)
    log.info("Started %d local worker %s.", workers, "process(es)" if processes else "thread(s)")
    return client


async def _stop_workers(nannies: list[Any]) -> None:
    """Workers hold nothing that matters, so a task still in its hot loop is not waited for."""
    await asyncio.gather(*(nanny.close(timeout=0.3) for nanny in nannies), return_exceptions=True)


def _watch_workers(
    client: Client, patience: float, finished: threading.Event, starved: threading.Event
) -> None:
    """End the run if the cluster stays without workers, where Dask would wait for ever."""
    last_seen = time.monotonic()
    with suppress(Exception, asyncio.CancelledError):  # The main thread meets the same failure.
        while not finished.wait(min(5.0, patience / 4)):
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > patience:
                starved.set()
                client.close()


def _close(resource: Any) -> None:
    """A failure to close must not hide the run's own outcome."""
    try:
        resource.close(timeout=5) if isinstance(resource, Client) else resource.close()
    except Exception as error:
        log.warning("Could not close the %s: %s", type(resource).__name__, redact(error))
