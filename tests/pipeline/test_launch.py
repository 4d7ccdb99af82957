"""What a launch reuses, what it makes anew, and what it leaves when the store fails."""

import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

import femgpd_dask as fg
from femgpd_dask.errors import RunError
from femgpd_dask.pipeline import keys
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.history import History
from tests.study import QUICK, WHOLE, assert_same_values, gauges, save_zarr, write_study


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    fg.run(write_study(folder, QUICK | {"output": "out"}))
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A study that has run once, and has since been moved and had its files' dates changed."""
    return shutil.copytree(finished, tmp_path / "moved", copy_function=shutil.copy)


def runs(study):
    return History(Folder.at(study / "out")).runs


def computed(study):
    """The stored stages that the newest run did not reuse."""
    stages = runs(study)[-1]["stages"]
    return [name for name, stage in stages.items() if "resumed_pieces" in stage]


def test_after_success_only_the_launchs_record_is_written(study, caplog):
    def stamps():
        return {p: p.stat().st_mtime_ns for p in study.rglob("*") if "launches" not in p.parts}

    before = stamps()
    with caplog.at_level("INFO", "femgpd_dask"):
        result = fg.run(study / "job.yaml")
    assert "Nothing to do" in caplog.text
    assert stamps() == before
    run, launch = History(Folder.at(study / "out")).records
    assert (launch["state"], launch["up_to_date"]) == ("unchanged", run["run"])
    assert set(result["stations"]["station"].values) == {"NO", "010", "A", "B"}


def test_the_same_values_in_another_format_are_the_same_input(study, monkeypatch):
    gauges().transpose("station", "time").to_netcdf(study / "other.nc")
    monkeypatch.chdir(study)
    fg.run(QUICK | {"stations": QUICK["stations"] | {"source": "other.nc"}}, output="out")
    assert len(runs(study)) == 1


def test_new_and_revised_data_make_a_new_run_that_says_what_changed(study):
    old = fg.open_result(study / "out").load()
    longer = gauges(years=5)
    first_storm = np.argmax(longer["pr"].values[:, 0] > 10)
    longer["pr"][first_storm, 0] += 1
    save_zarr(longer, study / "gauges.zarr")
    new = fg.run(study / "job.yaml", overrides={"stations.period": ["2001-01-01", "latest"]})

    changes = json.loads(new.attrs["changes"])
    added = int((longer["pr"].sel(time="2005") > 10).sum())
    assert [changes[f"{k}_events"] for k in ("new", "removed", "revised")] == [added, 0, 1]
    kept = new["events"]["time"].dt.year.values < 2005
    moved = new["fit"]["label"].values[kept] != old["fit"]["label"].values
    assert changes["relabelled_share"] == pytest.approx(moved.mean())
    assert "changes" not in old.attrs
    assert_same_values(fg.open_result(study / "out/runs" / changes["previous_run"]), old)


def test_another_selected_model_is_reported(study):
    result = fg.run(study / "job.yaml", overrides={"model.regimes": 1})
    assert "changed from (2 regimes, max_switches 2) to (1 regime)" in result.attrs["changes"]


def test_composites_and_the_report_do_not_refit(study):
    more = {"composites": WHOLE["composites"], "report": True}
    first = fg.run(study / "job.yaml", overrides=more)["composites/slp"]["composite"].values
    assert computed(study) == []
    assert (study / "out/runs" / runs(study)[-1]["run"] / "report.html").exists()

    grid = xr.load_dataset(study / "grid.zarr", engine="zarr", consolidated=False)
    grid["slp"].values += 64
    save_zarr(grid, study / "grid.zarr")
    second = fg.run(study / "job.yaml", overrides=more | {"report": False})
    np.testing.assert_allclose(second["composites/slp"]["composite"], first + 64)
    assert computed(study) == []
    fingerprints = [record["stages"]["composites"]["key"] for record in runs(study)[1:]]
    assert len(set(fingerprints)) == 2


def test_corrected_coordinates_and_more_replicates_do_not_refit(study):
    save_zarr(gauges().assign_coords(latitude=("station", [45.0] * 4)), study / "gauges.zarr")
    result = fg.run(study / "job.yaml", overrides={"uncertainty.permutations": 3})
    assert set(result["stations"]["latitude"].values) == {45}
    assert computed(study) == ["uncertainty", "diagnostics"]


def test_another_release_refits(study, monkeypatch):
    monkeypatch.setattr(keys, "__version__", "99")
    fg.run(study / "job.yaml")
    assert "fit" in computed(study)


def test_a_result_that_lost_a_chunk_is_refused_and_then_made_again(study, finished):
    next(study.glob("out/runs/*/result.zarr/fit/sigma/c/0")).unlink()
    with pytest.raises(fg.InputError, match="missing from fit/sigma"):
        fg.open_result(study / "out")
    assert_same_values(fg.run(study / "job.yaml"), fg.open_result(finished / "out"))
    assert computed(study) == []


@pytest.mark.parametrize(
    "pattern",
    [
        "runs/*/result.zarr/fit/sigma/c/0",
        "runs/*/result.zarr/events/excess/c/0",
        "runs/*/result.zarr/zarr.json",
        "runs/*/tables/events.csv",
        "runs/*/summary.json",
    ],
)
def test_a_damaged_latest_run_is_made_again(study, finished, pattern):
    file = next(study.glob(f"out/{pattern}"))
    content = file.read_bytes()
    file.write_bytes(content[:-4] + bytes(4) if "excess" in pattern else content[:-20])
    assert_same_values(fg.run(study / "job.yaml"), fg.open_result(finished / "out"))
    assert (len(runs(study)), computed(study)) == (2, [])
    fg.run(study / "job.yaml")
    assert len(runs(study)) == 2


def test_a_damaged_stage_is_done_again_and_not_copied(study, finished):
    chunk = next(study.glob("out/stages/fit-*/*.zarr/grid/nll/c/0"))
    chunk.write_bytes(chunk.read_bytes()[:-4] + bytes(4))
    result = fg.run(study / "job.yaml", overrides={"return_periods": [10]})
    xr.testing.assert_equal(result["grid"], fg.open_result(finished / "out")["grid"])
    assert computed(study) == ["fit", "return_levels"]


def test_overlapping_launches_both_finish_whole(study, finished):
    shutil.rmtree(study / "out")
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(fg.run, [study / "job.yaml"] * 2))
    for result in (*results, fg.open_result(study / "out")):
        assert_same_values(result, fg.open_result(finished / "out"))
    assert [record["state"] for record in runs(study)] == ["complete"] * 2


@pytest.mark.parametrize("full_at", ["/stages/fit-", "/result.zarr/", "latest.json"])
def test_a_full_store_is_a_clear_error_and_keeps_the_previous_result(study, monkeypatch, full_at):
    pipe_file, full = LocalFileSystem.pipe_file, []

    def filling(self, path, value, **options):
        if full or full_at in path:
            full.append(pipe_file(self, path, value[: len(value) // 2], **options))
            raise OSError(errno.ENOSPC, "No space left on device")
        pipe_file(self, path, value, **options)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFileSystem, "pipe_file", filling)
        with pytest.raises(RunError, match=r"Could not write .*/out/.*No space left on device"):
            fg.run(study / "job.yaml", overrides={"model.regimes": 1})
    assert fg.open_result(study / "out")["fit"].attrs["regimes"] == 2
    assert fg.run(study / "job.yaml", overrides={"model.regimes": 1})["fit"].attrs["regimes"] == 1


def test_a_misspelt_field_fails_before_the_fit(study):
    field = {"composites.fields.slp": {"source": "grid", "variable": "spl"}, "model.seed": 1}
    with pytest.raises(fg.InputError, match="spl"):
        fg.run(study / "job.yaml", overrides=field)
    assert len(runs(study)) == 1
