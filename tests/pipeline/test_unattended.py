"""Whole jobs on real `dask scheduler` and `dask worker` processes, with things going wrong."""

import json
import multiprocessing
import shutil
import signal
from contextlib import ExitStack

import psutil
import pytest
import xarray as xr
import yaml
from distributed import Client

import femgpd_dask as fg
from femgpd_dask.engine.tasks import progress_hook
from femgpd_dask.errors import RunError
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.history import History
from femgpd_dask.store.stages import StoredCheckpoints
from tests.pipeline import dying
from tests.processes import (
    SEAWEEDFS,
    finished,
    free_port,
    s3_server,
    scheduler,
    started,
    wait_until,
    worker,
)
from tests.study import QUICK, WHOLE, assert_same_values, write_study

RESUMABLE = QUICK | {
    "model": QUICK["model"] | {"max_switches": [0, 2]},
    "uncertainty": {"bootstrap": 10, "permutations": 9},
}
ALONE = {"cluster.workers": 1}


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    """A scheduler, and a function that brings its workers up to two."""
    folder, workers = tmp_path_factory.mktemp("cluster"), []
    with ExitStack() as stack:
        address = stack.enter_context(scheduler(folder / "scheduler")).address

        def replenish():
            while sum(process.poll() is None for process in workers) < 2:
                workers.append(stack.enter_context(worker(address, folder / f"w{len(workers)}")))
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=180)
            return [process for process in workers if process.poll() is None]

        yield address, replenish


@pytest.fixture
def address(pool):
    pool[1]()
    return pool[0]


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        server.fs.mkdir("bucket")
        yield server


@pytest.fixture(scope="module")
def resumable(tmp_path_factory):
    """A job, its result from one thread, and an output that holds another job's result."""
    folder = tmp_path_factory.mktemp("resumable")
    job = write_study(folder, RESUMABLE)
    fg.run(job, output=folder / "earlier", overrides=ALONE | {"model.regimes": 1})
    return job, fg.run(job, output=folder / "undisturbed", overrides=ALONE), folder / "earlier"


@pytest.mark.s3
def test_from_an_s3_catalog_to_an_s3_result_on_two_workers(address, s3, tmp_path):
    job = write_study(tmp_path / "study", WHOLE | {"report": True})
    local = fg.run(job, output=tmp_path / "local", overrides=ALONE | {"report": False})
    s3.upload(tmp_path / "study", "bucket/study")
    shutil.rmtree(tmp_path / "study")

    options = [f"--storage-option={name}={value}" for name, value in s3.options.items()]
    command = ["femgpd", "run", "s3://bucket/study/job.yaml", "--set", "output=../out", *options]
    command += ["--set", f"storage_options={json.dumps(s3.options)}", "--json", "--verbose"]
    code, log = finished(command, tmp_path / "driver", DASK_SCHEDULER_ADDRESS=address)
    assert code == 0, log
    assert "Connected to 2 worker(s)" in log
    assert_same_values(fg.open_result("s3://bucket/out", storage_options=s3.options), local)

    lines, _, summary = log.partition("\n{\n")
    timed = {line["stage"] for line in map(json.loads, lines.splitlines()) if "seconds" in line}
    summary = json.loads("{" + summary)
    assert timed == set(summary["stages"]) >= {"events", "fit", "composites", "report"}
    assert s3.fs.exists(summary["report"])

    stored = s3.fs.cat(s3.fs.find("bucket/out/runs"))
    for secret in (s3.key, s3.secret):
        assert secret not in log
        assert [name for name, content in stored.items() if secret.encode() in content] == []

    plain = xr.open_datatree(next(tmp_path.glob("local/runs/*/result.zarr")), consolidated=False)
    assert set(plain.groups) == set(local.groups) >= {"/composites/slp", "/contrasts/wet"}
    for node in plain.subtree:
        for name, variable in node.to_dataset().data_vars.items():
            assert "long_name" in variable.attrs, (node.path, name)
            assert "units" in variable.attrs | variable.encoding, (node.path, name)


@pytest.mark.s3
def test_a_missing_bucket_is_a_clear_error(s3, resumable):
    settings = ALONE | {"storage_options": s3.options | {"key": "job"}}
    cause = "Forbidden" if SEAWEEDFS else "bucket does not exist"
    with pytest.raises(RunError, match=rf"Could not \w+ s3://absent/out/.*{cause}"):
        fg.run(resumable[0], output="s3://absent/out", overrides=settings)
    assert not s3.fs.exists("absent")


def test_a_worker_killed_mid_fit_changes_nothing(pool, resumable, tmp_path):
    job, expected, _ = resumable
    victim = pool[1]()[0]

    def kill(stage, done, total):
        if "restart" in stage and 0 < done < total:
            victim.kill()

    token = progress_hook.set(kill)
    try:
        result = fg.run(job, output=tmp_path, overrides={"cluster.address": pool[0]})
    finally:
        progress_hook.reset(token)
    assert victim.wait(timeout=5) == -signal.SIGKILL
    assert_same_values(result, expected)


def units(names):
    """The restarts or replicates that checkpoints with these names cover."""
    spans = (name.rsplit("-", 2) for name in names)
    return {(work, unit) for work, start, stop in spans for unit in range(int(start), int(stop))}


@pytest.mark.parametrize(
    ("moment", "pattern"),
    [
        ("after", r"summary\.json$"),
        ("after", r"/fit-.*\.npz$"),
        ("after", r"/fit-.*/grid/nll/zarr\.json$"),
        ("after", r"/fit-.*\.zarr/zarr\.json$"),
        ("after", r"/uncertainty-.*\.npz$"),
        ("before", r"/diagnostics-.*\.zarr/zarr\.json$"),
        ("after", r"result\.zarr/fit/label/c/0$"),
        ("after", r"result\.zarr/zarr\.json$"),
        ("before", r"latest\.json$"),
        ("after", r"latest\.json$"),
    ],
)
def test_a_killed_driver_resumes(address, resumable, tmp_path, monkeypatch, moment, pattern):
    job, expected, earlier = resumable
    output = shutil.copytree(earlier, tmp_path / "out")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([dying.__name__])
    arguments = ["run", str(job), "--output", str(output), "--scheduler", address]
    driver = context.Process(target=dying.run_until, args=(pattern, moment, arguments))
    driver.start()
    driver.join()
    assert driver.exitcode == -signal.SIGKILL

    published = (moment, pattern) == ("after", r"latest\.json$")
    assert_same_values(fg.open_result(output), expected if published else fg.open_result(earlier))
    sealed = {path.parts[-3] for path in output.glob("stages/*/*.zarr/zarr.json")}
    saved_before = units(
        f"{stage}/pieces/{name}"
        for stage in output.glob("stages/*")
        for name in StoredCheckpoints(Folder.at(stage)).load("")
    )
    assert saved_before or "npz" not in pattern

    saved_now = []

    def save(checkpoints, name, _):
        saved_now.append(f"{checkpoints._folder}/{name}")

    monkeypatch.setattr(StoredCheckpoints, "save", save)
    result = fg.run(job, output=output, overrides={"cluster.address": address})
    assert_same_values(result, expected)
    assert not saved_before & units(saved_now)
    records = History(Folder.at(output)).runs
    assert len(records) == (2 if published else 3)
    for name, stage in records[-1]["stages"].items():
        assert published or stage["reused"] == (f"{name}-{stage.get('key')}" in sealed)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_stops_the_driver_and_its_local_workers(tmp_path, name):
    endless = QUICK | {
        "model": QUICK["model"] | {"restarts": 1000, "max_switches": list(range(1, 500))}
    }
    command = ["femgpd", "run", write_study(tmp_path, endless), "--workers", 1]
    with started(command, tmp_path) as driver:
        wait_until(lambda: any(tmp_path.glob("results/stages/*/pieces/*.npz")) or driver.poll())
        family = psutil.Process(driver.pid).children(recursive=True)
        # Ctrl-C reaches every process of the terminal's group.
        for process in [driver, *(family if name == "SIGINT" else [])]:
            process.send_signal(signal.Signals[name])
        assert driver.wait(timeout=60) == 1
        wait_until(lambda: all(map(has_ended, family)), 30)
    log = (tmp_path / "log").read_text()
    assert log.splitlines()[-1].startswith(f"Error: Stopped by {name}.")
    assert "Traceback" not in log
    assert [run["state"] for run in History(Folder.at(tmp_path / "results")).runs] == ["stopped"]
    assert StoredCheckpoints(Folder.at(next(tmp_path.glob("results/stages/fit-*")))).load("")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_secret_in_a_url_stays_out_of_the_result_and_the_log(s3, tmp_path, caplog):
    job = write_study(tmp_path)
    s3.fs.pipe_file("bucket/index.csv", (tmp_path / "index.csv").read_bytes(), ACL="public-read")
    url = s3.endpoint.replace("//", "//me:pa55-in-url@") + "/bucket/index.csv?token=t0ken-in-url"
    job.write_text(yaml.safe_dump(QUICK | {"covariates": {"index": {"source": url}}}))
    with caplog.at_level("INFO", "femgpd_dask"), pytest.raises((fg.InputError, RunError)) as caught:
        absent = url.replace("index.csv", "absent.csv")
        fg.run(job, output=tmp_path / "out", overrides=ALONE | {"covariates.index.source": absent})
    with caplog.at_level("INFO", "femgpd_dask"):
        fg.run(job, output=tmp_path / "out", overrides=ALONE)
    files = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    everything = b"".join(files) + f"{caplog.text} {caught.value}".encode()
    assert b"/bucket/index.csv" in everything
    assert b"-in-url" not in everything


def test_an_absent_scheduler_is_waited_for_a_bounded_time(resumable, tmp_path):
    for key, value, message in [
        ("address", f"tcp://127.0.0.1:{free_port()}", "Could not connect to the scheduler"),
        ("scheduler_file", tmp_path / "absent.json", "did not appear within 0.3 s"),
    ]:
        with pytest.raises(RunError, match=message):
            settings = {"cluster": {key: value, "timeout": 0.3}}
            fg.run(resumable[0], output=tmp_path, overrides=settings)
