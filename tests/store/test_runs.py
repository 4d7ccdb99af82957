import json
import os
import subprocess
import time
from pathlib import Path

import pytest

from femgpd_dask import InputError
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.history import History, prunable
from femgpd_dask.store.runs import Run, latest_run


@pytest.fixture
def output(tmp_path):
    return Folder.at(tmp_path)


def begun(output, key="0"):
    time.sleep(0.002)  # Ids order launches to the millisecond.
    run = Run(output, "job")
    run.note_stage("fit", key=key * 24)
    run.begin()
    (output / "stages" / f"fit-{key * 24}").write("piece", "x")
    return run


def published(output, key="0"):
    run = begun(output, key)
    run.publish(latest_run(output))
    return run


def edit_record(run, **changes):
    run.folder.write_json("summary.json", run.record | changes)


def test_a_slow_launch_does_not_displace_a_later_one(output):
    slow = begun(output)
    quick = published(output)
    slow.publish(None)
    assert latest_run(output) == quick.id


def test_a_latest_run_from_a_clock_that_was_ahead_is_replaced(output):
    output.write_json("latest.json", {"run": "29990101T000000000Z-aaaaaa", "format_version": 1})
    assert published(output).id == latest_run(output)


def test_dead_launches_are_told_from_live_ones(output):
    _, silent, gone, failed = (begun(output) for _ in range(4))
    edit_record(silent, process=["another machine", 1], updated="2001-01-01T00:00:00+00:00")
    with subprocess.Popen(["true"]) as process:
        edit_record(gone, process=[gone.record["process"][0], process.pid])
    failed.abandon(OSError("why"))
    states = [record["state"] for record in History(output).runs]
    assert states == ["running", "interrupted", "interrupted", "failed"]


def test_pruning_spares_what_is_new_alive_resumable_or_not_ours(output):
    old, _alive, dead = published(output, "1"), begun(output, "2"), begun(output, "3")
    dead.abandon(OSError())
    sharing = published(output, "4")
    published(output, "4")
    published(output, "5")
    begun(output, "6").abandon(KeyboardInterrupt())
    for folder in ("runs/mine", "stages/mine", "ingested/era5"):
        (output / folder).write("file", "x")
    doomed = {folder.path.rpartition("/")[2] for folder in prunable(output, keep=2)}
    assert doomed == {old.id, dead.id, sharing.id, "fit-" + "1" * 24, "fit-" + "3" * 24}


def test_launches_without_a_run_are_pruned_too(output):
    run, idle = published(output), []
    for _ in range(3):
        time.sleep(0.002)
        idle.append(Run(output, "job"))
        idle[-1].leave_unchanged(run.id)
    assert [folder.name for folder in prunable(output, keep=2)] == [f"{idle[0].id}.json"]


@pytest.mark.parametrize("content", ['{"state": "run', "[]", '{"state": "running"}'])
def test_a_damaged_record_is_an_interrupted_launch(output, content):
    run = begun(output)
    run.folder.write("summary.json", content)
    assert [record["state"] for record in History(output).records] == ["interrupted"]


def test_a_run_is_on_the_disk_before_the_pointer_moves(output, monkeypatch):
    run, steps, replace = begun(output), [], os.replace
    run.folder.write_files({"result.zarr/x/c/0": b"values"})
    monkeypatch.setattr(os, "fsync", lambda file: steps.append(os.fstat(file).st_ino))
    monkeypatch.setattr(os, "replace", lambda *paths: (steps.append(paths[1]), replace(*paths)))
    run.publish(None)
    moved = steps.index(f"{output.path}/latest.json")
    paths = [
        *Path(output.path, "runs").rglob("*"),
        *(Path(output.path, n) for n in ("runs", "latest.json")),
    ]
    assert {path.stat().st_ino for path in paths} <= set(steps[:moved])
    assert os.stat(output.path).st_ino in steps[moved:]


def test_an_output_of_a_later_format_is_refused(output):
    output.write("latest.json", json.dumps({"run": "x", "format_version": 3}))
    with pytest.raises(InputError, match=r"format version 3.*upgrade"):
        latest_run(output)
