import time

import pytest
from distributed import Client, default_client

from femgpd_dask.engine.cluster import connect
from femgpd_dask.engine.tasks import gather_tasks
from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job.schema import Cluster
from tests.processes import scheduler, worker

LOOPBACK = {
    "processes": False,
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
    "n_workers": 1,
}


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


def test_losing_every_worker_ends_the_wait(address, tmp_path):
    with worker(address, tmp_path) as process:
        with Client(address) as client:
            client.wait_for_workers(1, timeout=180)
        with (
            pytest.raises(RunError, match="no worker for 3 s"),
            cluster(address=address, timeout=3) as client,
        ):
            process.kill()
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
