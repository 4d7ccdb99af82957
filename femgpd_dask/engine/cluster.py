"""Connect to the cluster that a job names, or start one, and check it before work starts."""

import asyncio
import concurrent.futures
import inspect
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

import dask
from distributed import Client, KilledWorker, SpecCluster
from distributed.comm import CommClosedError

from femgpd_dask.engine.local import callers_client, close, local_client, usable_cores
from femgpd_dask.engine.watch import Watch
from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job.schema import Cluster
from femgpd_dask.redact import redact
from femgpd_dask.version import __version__
from femgpd_dask.waiting import awaiting

log = logging.getLogger(__name__)

# Resolved with the standard library alone, so it also answers where the package is missing.
_VERSION = "femgpd_dask:__version__"
_RESUME = "Finished work is saved, and the same command continues from it."
_LOST = (concurrent.futures.CancelledError, asyncio.CancelledError, CommClosedError)


@contextmanager
def connect(settings: Cluster, *, processes: bool) -> Iterator[Client]:
    """The current client for the block's length, with the cluster's failures as `RunError`.

    The first that applies: the cluster in `settings`, the caller's own client, the scheduler in
    Dask's configuration, or a local cluster of `processes` or else threads.
    """
    with ExitStack() as stack:
        with awaiting("the cluster and its workers"):
            client = _client(settings, processes, stack)
        watch = stack.enter_context(Watch(client, settings.timeout))
        try:
            yield client
        except KilledWorker as error:
            raise RunError(
                f"Workers died {error.allowed_failures + 1} times while running the task "
                f"{error.task}. They may be short of memory, or be preempted too often for Dask's "
                f"setting distributed.scheduler.allowed-failures. {_RESUME}"
            ) from None
        except (Exception, asyncio.CancelledError) as error:
            if watch.failure:
                raise RunError(f"{watch.failure} {_RESUME}") from None
            if isinstance(error, _LOST) or client.status != "running":
                raise RunError(f"The connection to the scheduler was lost. {_RESUME}") from None
            raise


def _client(settings: Cluster, processes: bool, stack: ExitStack) -> Client:
    if settings.address or settings.scheduler_file or settings.class_:
        return _remote_client(settings, stack)
    if (callers := callers_client()) is not None:
        check_cluster(callers, settings)
        return callers
    if configured := dask.config.get("scheduler-address", None):
        return _remote_client(settings.model_copy(update={"address": configured}), stack)
    if settings.dashboard and not (find_spec("bokeh") and find_spec("prometheus_client")):
        raise InputError("cluster.dashboard needs the extra femgpd-dask[dashboard]: install it.")
    workers = settings.workers or usable_cores()
    client = stack.enter_context(
        local_client(workers, processes=processes, dashboard=settings.dashboard)
    )
    log.info("Started %d local worker %s.", workers, "process(es)" if processes else "thread(s)")
    if settings.dashboard:
        log.info("Dask's dashboard is at %s.", client.dashboard_link)
    return client


def check_cluster(client: Client, settings: Cluster) -> None:
    """Wait a bounded time for workers, and refuse any that cannot run this release's tasks."""

    def ask(who: str, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return client.sync(call, *arguments, callback_timeout=settings.timeout, **options)
        except (TimeoutError, CommClosedError):
            raise RunError(
                f"{who} did not answer within {settings.timeout:g} s (cluster.timeout). It may be "
                "frozen, overloaded or cut off: restart it."
            ) from None

    def count() -> int:
        return len(ask("The scheduler", client.scheduler.ncores))

    try:
        version = ask("The scheduler", client._run_on_scheduler, resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        version = error
    _check_version("The scheduler", version)
    deadline, wanted = time.monotonic() + settings.timeout, settings.workers or 1
    if count() < wanted:
        log.info("Waiting up to %g s for %d worker(s).", settings.timeout, wanted)
    demand = client.submit(int, key="await_workers")  # An adaptive cluster grows only for tasks.
    while (present := count()) < wanted and time.monotonic() < deadline:
        time.sleep(0.1)
    demand.release()
    if not present:
        raise RunError(
            f"No worker joined the scheduler within {settings.timeout:g} s. Start one with "
            "`dask worker ADDRESS`, or raise cluster.timeout if they wait in a queue."
        )
    if present < wanted:
        log.warning("Only %d of %d workers joined in time; going on with them.", present, wanted)
    versions = ask("A worker", client._run, resolve_name, _VERSION, on_error="return")
    for address, version in versions.items():
        if not isinstance(version, OSError):  # A worker that has just left does no harm.
            _check_version(f"The worker {address}", version)


def _check_version(who: str, version: object) -> None:
    if version != __version__:
        has = (
            f"cannot import it ({version})" if isinstance(version, Exception) else f"has {version}"
        )
        raise RunError(
            f"The scheduler and every worker need femgpd-dask {__version__}, as here. {who} {has}. "
            "Install the same release there, or use one image for all."
        )


def _remote_client(settings: Cluster, stack: ExitStack) -> Client:
    client = (_from_class if settings.class_ else _from_scheduler)(settings, stack)
    check_cluster(client, settings)
    threads = client.nthreads()
    log.info("Connected to %d worker(s) with %d thread(s).", len(threads), sum(threads.values()))
    return client


def _from_scheduler(settings: Cluster, stack: ExitStack) -> Client:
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
    # Dask's timeout leaves out the greeting, for which a frozen scheduler keeps it waiting. The
    # client is made in two steps, so that one that never connected can still be closed.
    client = Client.__new__(Client)
    stack.callback(close, client)
    options = {"scheduler_file": settings.scheduler_file, "timeout": settings.timeout}
    try:
        with dask.config.set({"scheduler-address": None}):
            _within(
                settings.timeout + 1, partial(Client.__init__, client, settings.address, **options)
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
        client = _within(settings.timeout, _started(factory, settings, stack).get_client)
    except (TypeError, ValueError) as error:
        raise InputError(f"cluster.options do not suit {name}: {redact(error)}") from None
    except TimeoutError:
        raise RunError(
            f"The {name} was not ready within {settings.timeout:g} s (cluster.timeout)."
        ) from None
    except Exception as error:  # Each kind of cluster has its own types.
        raise RunError(f"Could not start a {name}: {redact(error)}") from None
    stack.callback(close, client)
    return client


def _started(factory: type, settings: Cluster, stack: ExitStack) -> Any:
    """A cluster that keeps whatever size it was given, by its options or by its own autoscaler."""
    options = dict(settings.options)
    # A KubeCluster may be one that exists already, and `scale` would delete its autoscaler.
    sizes_itself = (
        not issubclass(factory, SpecCluster)
        and "n_workers" in inspect.signature(factory).parameters
    )
    if sizes_itself and settings.workers:
        options["n_workers"] = settings.workers
    cluster = _within(settings.timeout, lambda: factory(**options))
    stack.callback(close, cluster)
    if settings.max_workers:
        cluster.adapt(minimum=settings.workers or 0, maximum=settings.max_workers)
    elif not sizes_itself and (settings.workers or not _has_a_plan(cluster)):
        cluster.scale(settings.workers or 1)
    return cluster


def _has_a_plan(cluster: Any) -> bool:
    """Workers that are planned count, since a batch system submits them a moment later."""
    return any(getattr(cluster, name, None) for name in ("plan", "requested", "_adaptive"))


def _within(seconds: float, start: Callable[[], Any]) -> Any:
    """The result of `start`. If that comes too late, it is closed."""
    outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def run() -> None:
        try:
            outcome.set_result(start())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    if not concurrent.futures.wait([outcome], seconds).done:
        outcome.add_done_callback(lambda late: None if late.exception() else close(late.result()))
        raise TimeoutError("it did not answer")
    return outcome.result()
