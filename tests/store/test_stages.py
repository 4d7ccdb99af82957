import threading

import numpy as np
import pytest
import xarray as xr

from femgpd_dask.errors import RunError
from femgpd_dask.store import stages
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.stages import StoredCheckpoints, find_outcome, save_outcome
from femgpd_dask.store.zarr_writing import write_groups
from tests.processes import wait_until


def test_pieces_reach_the_next_launch_and_damaged_ones_are_skipped(tmp_path, caplog):
    stage = Folder.at(tmp_path)
    with StoredCheckpoints(stage) as first:
        first.save("a-1", {"label": np.array([1, 2], "int8")})
        assert list(first.load("a-")) == ["a-1"]
        first.save("b-1", {"nll": np.array(0.1)})
    (tmp_path / "pieces" / "cut.npz").write_bytes(b"PK\x03\x04")
    with StoredCheckpoints(stage) as second:
        assert second.load("a-")["a-1"]["label"].dtype == "int8"
        assert second.load("b-") == {"b-1": {"nll": 0.1}}
    assert "cut.npz is damaged" in caplog.text
    second.discard()
    assert stage.files() == {}


def test_saving_does_not_wait_for_the_store_and_reports_its_failure(tmp_path, monkeypatch):
    entered, released = threading.Event(), threading.Event()

    def stuck(*_):
        entered.set()
        released.wait()
        raise RunError("the store is full")

    monkeypatch.setattr(stages, "SAVE_INTERVAL", 0.01)
    monkeypatch.setattr(Folder, "write", stuck)
    with StoredCheckpoints(Folder.at(tmp_path)) as checkpoints:
        checkpoints.save("a-1", {"x": np.zeros(1)})
        assert entered.wait(60)
        checkpoints.save("a-2", {"x": np.zeros(1)})
        released.set()
        with pytest.raises(RunError, match="full"):
            wait_until(lambda: checkpoints.save("a-3", {}))


def test_only_a_sealed_outcome_is_found(tmp_path):
    stage, groups = Folder.at(tmp_path), {"fit": xr.Dataset({"x": ("i", [1])})}
    write_groups(groups, stage / "0.zarr")
    assert find_outcome(stage) is None
    saved = save_outcome(stage, groups)
    assert find_outcome(stage) == saved
