import inspect
import io
import logging
import operator
import signal
import sys
import threading
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from unittest import mock

import dask.array
import numpy as np
import pytest
import xarray as xr
from dask_jobqueue import SLURMCluster
from distributed import Client, Event, LocalCluster, default_client

from femgpd_dask import waiting
from femgpd_dask.engine import progress, sharing
from femgpd_dask.engine.cluster import _started, connect
from femgpd_dask.engine.tasks import current_client, gather_tasks, run_tasks, share, thread_count
from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job.schema import Cluster
from femgpd_dask.sources.arrays.blocks import map_blocks
from femgpd_dask.sources.arrays.lazy import Stored
from femgpd_dask.sources.files import Location
from femgpd_dask.stopping import stop_if_abandoned
from tests.processes import free_port, scheduler, wait_until, worker

LOOPBACK = {
    "processes": False,
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
    "n_workers": 1,
}


@pytest.fixture
def client():
    with current_client() as running:
        yield running


def cluster(**settings):
    return connect(Cluster.checked(settings, "cluster"), processes=False)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with scheduler(tmp_path_factory.mktemp("scheduler")) as process:
        yield process.address


def test_the_callers_client_is_used_and_left_open():
    with Client(**LOOPBACK) as own:
        with cluster() as client:
            assert client is own
        assert own.submit(abs, -1).result() == 1


def test_a_cluster_class_is_started_scaled_and_closed():
    with cluster(**{"class": "distributed.LocalCluster"}, options=LOOPBACK, workers=3) as client:
        assert (len(client.nthreads()), default_client()) == (3, client)
        started = client.cluster
    assert started.status.name == "closed"


@pytest.mark.parametrize(
    ("name", "message"),
    [("dask_jobqueue.SlurmCluster", "cannot be imported"), ("pathlib.Path", "not a Dask cluster")],
)
def test_a_wrong_cluster_class(name, message):
    with pytest.raises(InputError, match=message), cluster(**{"class": name}):
        pass


def test_no_worker_joins(address):
    with pytest.raises(RunError, match="No worker joined"), cluster(address=address, timeout=1):
        pass


@pytest.mark.parametrize(
    ("module", "message"),
    [("__version__ = '0.0.1'", "has 0.0.1"), ("raise ModuleNotFoundError", "cannot import it")],
)
def test_a_worker_with_another_release_or_none_is_refused(address, tmp_path, module, message):
    (tmp_path / "femgpd_dask.py").write_text(module)
    with (
        worker(address, tmp_path, PYTHONPATH=str(tmp_path)),
        pytest.raises(RunError, match=rf"The worker tcp://127\.0\.0\.1:\d+ {message}"),
        cluster(address=address),
    ):
        pass


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def test_a_frozen_or_lost_worker_or_scheduler_ends_the_wait(tmp_path):
    with scheduler(tmp_path / "s") as head, worker(head.address, tmp_path / "w") as hand:
        with Client(head.address) as client:
            client.wait_for_workers(1, timeout=180)

        def fails(message, harm, wait=lambda client: gather_tasks(client, abs, [1], name="abs")):
            with (
                pytest.raises(RunError, match=message),
                ExitStack() as harms,
                cluster(address=head.address, timeout=2) as client,
            ):
                harms.enter_context(harm)
                wait(client)

        fails(r"worker tcp://127\.0\.0\.1:\d+ did not answer for 2 s", frozen(hand))
        fails("scheduler did not answer for 2 s", frozen(head), thread_count)
        for process, message in [(hand, "worker did not answer within"), (head, "Could not conn")]:
            with (
                frozen(process),
                pytest.raises(RunError, match=message),
                cluster(address=head.address, timeout=1),
            ):
                pass
        with (
            pytest.raises(RunError, match="no worker for 2 s"),
            cluster(address=head.address, timeout=2) as client,
        ):
            hand.kill()
            gather_tasks(client, time.sleep, [600], name="sleep")


def test_losing_the_scheduler_is_a_clear_error(tmp_path):
    with scheduler(tmp_path / "s") as process, worker(process.address, tmp_path / "w"):
        file = str(tmp_path / "s" / "scheduler.json")
        with (
            pytest.raises(RunError, match="connection to the scheduler was lost"),
            cluster(scheduler_file=file) as client,
        ):
            client.loop.add_callback(client.loop.call_later, 0.3, process.kill)
            gather_tasks(client, time.sleep, [600], name="sleep")


def test_a_paused_worker_ends_the_wait_aloud_and_the_callers_client_lives_on(caplog, monkeypatch):
    monkeypatch.setattr(waiting, "HEARTBEAT", 0.2)
    with Client(**LOOPBACK, memory_limit="1MB") as own, caplog.at_level("INFO", "femgpd_dask"):
        (paused,) = own.cluster.scheduler.workers.values()
        wait_until(lambda: paused.status.name == "paused")
        theirs = own.submit(abs, -2)
        with (
            pytest.raises(RunError, match=r"paused for lack of memory for 2 s.*--memory-limit"),
            cluster(timeout=2) as client,
        ):
            gather_tasks(client, abs, [1, 2], name="restarts")
        with pytest.raises(RunError, match="paused"), cluster(timeout=1):
            dask.array.ones(4, chunks=2).sum().compute()
        assert (own.status, theirs.status) == ("running", "pending")
    assert "Waiting for restarts, with 0 of 2 tasks done" in caplog.text
    assert "The job gives up at 2 s." in caplog.text


def test_long_tasks_and_a_cluster_at_zero_are_healthy_but_a_busy_one_is_not():
    with LocalCluster(**LOOPBACK) as shared:
        with cluster(address=shared.scheduler_address, timeout=1.5) as client:
            gather_tasks(client, time.sleep, [2], name="sleep")
            shared.scale(0)
            time.sleep(2)
            shared.scale(1)
            assert gather_tasks(client, abs, [-1], name="abs") == [1]
        with Client(shared, set_as_default=False) as other:
            hog = other.submit(Event.wait, Event("end", other))
            wait_until(lambda: any(w.executing for w in shared.scheduler.workers.values()))
            with (
                pytest.raises(RunError, match="only other clients' tasks"),
                cluster(address=shared.scheduler_address, timeout=1) as client,
            ):
                gather_tasks(client, abs, [-1], name="abs")
            Event("end", other).set()
            assert hog.result()


def test_a_cancelled_task_gives_its_worker_back(client):
    def endless(seconds):
        while seconds:
            stop_if_abandoned()
            time.sleep(seconds)

    (hand,) = client.cluster.workers.values()
    tasks = run_tasks(client, endless, [0, 0.01], name="endless")
    next(tasks)
    wait_until(lambda: hand.state.executing)
    tasks.close()
    wait_until(lambda: not hand.state.executing and not hand.state.tasks, 60)


def is_sound(data, row):
    return data["x"].flags.aligned and data["x"].flags.writeable and float(data["x"][row].sum())


@pytest.fixture
def large():
    return {"odd": np.ones(3, "i1"), "x": np.arange(2.0**20).reshape(4, -1)}


def test_large_data_pass_the_scheduler_by_and_outlast_their_holders(large):
    with Client(**LOOPBACK) as client:
        shared = share(client, large, "events")
        assert client.cluster.scheduler.tasks[shared.future.key].run_spec is None
        shared = shared.derived(operator.or_, {"more": 1})
        tasks = run_tasks(client, is_sound, range(4), shared, name="sum", total=4, window=2)
        results = dict([next(tasks)])
        (holder,) = client.cluster.workers.values()
        client.sync(holder.close)
        client.cluster.scale(2)
        results |= dict(tasks)
        assert not shared.is_direct
    assert results == dict(enumerate(large["x"].sum(axis=1)))


def test_large_data_reach_workers_that_the_driver_cannot(large, monkeypatch, caplog):
    monkeypatch.setattr(sharing, "_CONNECT_SECONDS", 0.1)
    with Client(**LOOPBACK) as client, caplog.at_level("WARNING", "femgpd_dask"):
        connect, head = client.rpc.connect, client.scheduler.address
        closed = f"tcp://127.0.0.1:{free_port()}"
        monkeypatch.setattr(client.rpc, "connect", lambda to: connect(to if to == head else closed))
        for _ in range(2):
            sums = gather_tasks(client, is_sound, [3], share(client, large, "events"), name="sum")
            assert sums == [large["x"][3].sum()]
    assert caplog.text.count("could not be reached directly") == 1


def test_a_window_follows_the_cluster(client):
    drawn, size = [], [1]
    items = (drawn.append(item) for item in range(9))
    tasks = run_tasks(client, str, items, name="str", total=9, window=lambda: size[0])
    next(tasks)
    assert len(drawn) == 2
    size[0] = 5
    next(tasks)
    assert len(drawn) == 7
    assert len(list(tasks)) == 7


def test_a_cluster_that_may_adapt_grows_for_slow_reads(tmp_path):
    values = xr.DataArray(np.arange(40.0), dims="time", name="x")
    values.to_zarr(tmp_path / "x.zarr", consolidated=False, encoding={"x": {"chunks": 1}})
    location = Location(str(tmp_path / "x.zarr"))
    stored = xr.open_zarr(location.url, chunks=None, consolidated=False)["x"].variable
    lazy = xr.DataArray(Stored(location, stored).variable({}, {}))
    adaptive = {"class": "distributed.LocalCluster", "workers": 1, "max_workers": 4}
    quickly = {"interval": "100ms", "target-duration": "500ms"}
    with (
        dask.config.set({f"distributed.adaptive.{key}": value for key, value in quickly.items()}),
        cluster(**adaptive, options=LOOPBACK) as client,
    ):
        picks = [{"time": [step]} for step in range(40)]
        for _ in map_blocks(client, lambda *_: time.sleep(0.2), lazy, picks, name="read"):
            if thread_count(client) == 4:
                return
    pytest.fail("the cluster did not grow")


@pytest.mark.parametrize(("n_workers", "workers", "jobs"), [(4, None, 4), (0, None, 1), (0, 3, 3)])
def test_slurm_gets_the_jobs_that_are_asked_for(tmp_path, monkeypatch, n_workers, workers, jobs):
    for name, script in {"sbatch": "echo $$", "scancel": ""}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    head = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {"cores": 1, "memory": "1GB", "n_workers": n_workers, "scheduler_options": head}
    settings = Cluster.checked({"class": "x", "options": options, "workers": workers}, "")
    with ExitStack() as stack:
        slurm = _started(SLURMCluster, settings, stack)
        slurm.sync(slurm._correct_state)
        assert len(slurm.workers) == jobs


@pytest.mark.parametrize("workers", [None, 5])
def test_a_kube_cluster_is_never_scaled(workers):
    from dask_kubernetes.operator import KubeCluster

    factory = mock.create_autospec(KubeCluster)
    kind = type("Kube", (), {"__new__": lambda _, **keys: factory(**keys)})
    kind.__signature__ = inspect.signature(KubeCluster)
    with ExitStack() as stack:
        _started(kind, Cluster.checked({"class": "x", "workers": workers}, ""), stack)
    assert factory.call_args.kwargs.get("n_workers") == workers
    factory.return_value.scale.assert_not_called()


def test_a_cluster_that_does_not_start_is_given_up_and_closed_later(monkeypatch):
    released, closed = threading.Event(), threading.Event()
    slow = {"__init__": lambda _: released.wait() and None, "close": lambda _: closed.set()}
    monkeypatch.setattr(time, "Slow", type("Slow", (), slow | {"get_client": None}), raising=False)
    with (
        pytest.raises(RunError, match=r"not ready within 0\.1 s"),
        cluster(**{"class": "time.Slow"}, timeout=0.1),
    ):
        pass
    released.set()
    assert closed.wait(60)


def test_the_local_cluster_serves_its_dashboard_and_metrics(monkeypatch):
    monkeypatch.setattr("femgpd_dask.engine.cluster.callers_client", lambda: None)
    with cluster(dashboard=(port := free_port())):
        for path, content in [("metrics", b"dask_scheduler_workers"), ("status", b"Bokeh")]:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}", timeout=60) as page:
                assert content in page.read()


def test_a_long_call_shows_progress_on_a_terminal_only(client, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    for is_terminal in (True, False):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", screen)
        gather_tasks(client, abs, [1, 2], name="restarts")
        drawn = screen.getvalue()
        assert ("restarts [##########          ] 1 of 2" in drawn) == is_terminal
        assert drawn.endswith(" \r") == is_terminal


def test_a_private_cluster_leaves_nothing_in_the_callers_log(monkeypatch, caplog):
    monkeypatch.setattr("femgpd_dask.engine.tasks.callers_client", lambda: None)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with caplog.at_level("INFO"), current_client():
        try:
            raise OSError("closed")
        except OSError:
            logging.getLogger("distributed.worker").exception("Failed to communicate")
    assert caplog.text == ""
