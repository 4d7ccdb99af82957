"""format-1.zip is an output of release 0.1.0 for the synthetic study `WHOLE` in tests/study.py.

format-2.zip is one of release 0.2.0 for `QUESTIONS`, with two regimes. Every later release must
open them, so they are never regenerated.
"""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.pipeline.pages import write_pages
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.history import History, prunable
from femgpd_dask.store.results import save_result
from femgpd_dask.store.zarr_io import is_whole
from tests.study import assert_same_values, gauges, write_study

GROUPS = """events stations grid fit bootstrap synchronization composites composites/slp contrasts
contrasts/wet diagnostics return_levels"""


@pytest.fixture
def output(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.fixture
def store(output):
    return next(output.glob("runs/*/result.zarr"))


def test_format_1_opens_with_every_group_and_its_values(output):
    result = fg.open_result(output)
    assert not result["synchronization"]["strength"].variable._in_memory
    assert set(result.groups) == {"/", *(f"/{name}" for name in GROUPS.split())}
    assert result.attrs["format_version"] == 1
    assert json.loads(result.attrs["changes"])["model_changed"]
    events, fit = result.load()["events"], result["fit"]
    rain = gauges()["pr"].sel(station=events["station_id"], time=events["time"])
    np.testing.assert_allclose(events["excess"], rain - 10)
    nll = -genpareto.logpdf(events["excess"], fit["xi"], scale=fit["sigma"]).sum()
    assert nll == pytest.approx(fit.attrs["nll"])
    assert [(run["state"], run["latest"]) for run in History(Folder.at(output)).runs] == [
        ("complete", True)
    ]


def test_format_1_gives_a_report_and_new_return_levels(store):
    result = fg.open_result(store.parent)
    write_pages(result, Folder.at(store.parent), report=True)
    assert "<html" in store.with_name("report.html").read_text()
    levels = fg.return_levels(result, periods=[10, 50])["return_level"]
    np.testing.assert_allclose(levels, result["return_levels"]["return_level"], rtol=1e-6)


def test_format_1_predicts(output):
    result = fg.open_result(output)
    found = fg.predict(result, result)
    np.testing.assert_allclose(found["sigma"].sel(regime=result["fit/label"]), result["fit/sigma"])
    assert found["weight"].sel(regime=result["fit/label"]).mean() > 0.8


def test_format_2_opens_and_gives_its_own_answers_again(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-2.zip")) as archive:
        archive.extractall(tmp_path)
    result, periods = fg.open_result(tmp_path).load(), [10, 50]
    assert (result.attrs["format_version"], result.attrs["link"]) == (2, "log")
    own = fg.predict(result, result).sel(regime=result["fit/label"])
    for name in ("xi", "sigma"):
        np.testing.assert_allclose(own[name], result["fit"][name])
    stored = {
        name: result[name].to_dataset() for name in ("return_levels", "scenarios/hot", "sites")
    }
    grid = stored["sites"]["rate"]
    again = {
        "return_levels": {},
        "scenarios/hot": {"covariates": {"warming": 2}},
        "sites": {"at": (0 * grid + 300 * (grid["longitude"] - 5)).astype(float).rename("height")},
        "5D": {"duration": "5D"},
    }
    stored["5D"] = result["durations"].to_dataset().sel(duration="5D")
    for group, keys in again.items():
        found = fg.return_levels(result, periods, **keys)
        for name in ("return_level", "return_level_upper"):
            np.testing.assert_allclose(found[name], stored[group][name], rtol=1e-4)
    write_pages(result, Folder.at(tmp_path), report=True)
    assert "Depth by duration" in (tmp_path / "report.html").read_text()


def test_plain_xarray_reads_the_same_values(store):
    plain = xr.open_datatree(store, engine="zarr", consolidated=False)
    for node in fg.open_result(store).subtree:
        for name, variable in node.variables.items():
            np.testing.assert_array_equal(
                plain[node.path][name].values.tolist(), variable.values.tolist()
            )


def test_a_newer_format_is_refused(output, store):
    root = store / "zarr.json"
    root.write_text(re.sub(r'"format_version": 1', '"format_version": 3', root.read_text()))
    with pytest.raises(fg.InputError, match=r"format version 3.*reads up to version 2: upgrade"):
        fg.open_result(output)


def test_a_missing_chunk_is_refused(output, store):
    (store / "composites/slp/composite/c/0/0/0").unlink()
    with pytest.raises(fg.InputError, match="missing from composites/slp/composite"):
        fg.open_result(output)


def test_a_cut_chunk_is_found_without_checksums(store):
    assert is_whole(Folder.at(store))
    chunk = store / "fit/sigma/c/0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    assert not is_whole(Folder.at(store))


def test_a_run_of_the_first_release_is_continued_by_its_own_job_alone(client, output, tmp_path):
    old = History(Folder.at(output)).latest
    job = json.loads(fg.open_result(output).attrs["job"])
    path = write_study(tmp_path / "study", job)
    other = {
        "name": "other",
        "stations.variable": "pr",
        "stations.include": "A",
        "model.regimes": 1,
    }
    quick = {
        "composites": None,
        "contrasts": None,
        "synchronization": False,
        "uncertainty.bootstrap": 0,
    }
    assert "changes" not in fg.run(path, output=output, overrides=other | quick).attrs
    assert old not in str(prunable(Folder.at(output), keep=1))
    assert json.loads(fg.run(path, output=output).attrs["changes"])["previous_run"] == old
    assert old in str(prunable(Folder.at(output), keep=1))


@pytest.mark.parametrize("place", ["{}/fit.zarr", "memory://{}/fit.zarr"])
def test_a_fit_is_saved_and_opened_again(client, tmp_path, place):
    url = place.format(tmp_path)
    events = fg.extract_events(gauges()["pr"])
    fit = fg.fit(events, preset="regional", regimes=1, criterion="aic", bootstrap=40)
    save_result(fit, url)
    saved = fg.open_result(url)
    assert_same_values(saved, fit)
    assert saved.attrs["format_version"] == 2
    xr.testing.assert_equal(fg.return_levels(saved, [5]), fg.return_levels(fit, [5]))

    with pytest.raises(fg.InputError, match="overwrite=True"):
        save_result(fit, url)
    save_result(fg.open_result(url), url, overwrite=True)
    assert_same_values(fg.open_result(url), fit)
    assert Folder.at(url).parent.names() == ["fit.zarr"]
    with pytest.raises(fg.InputError, match="not a result"):
        save_result(fit, url.removesuffix("/fit.zarr"), overwrite=True)
    with pytest.raises(fg.InputError, match="what fit, run or open_result returned"):
        save_result(events, url)


def test_an_output_without_a_complete_run_says_so(output):
    (output / "latest.json").unlink()
    with pytest.raises(fg.InputError, match=r"No run under .* is complete"):
        fg.open_result(output)
