"""The same job on an input that has lost data publishes nothing."""

import shutil

import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg
from tests.study import QUICK, gauges, save_zarr, write_study

JOB = QUICK | {
    "stations": {"source": "rain-*.zarr", "period": ["2001-01-01", "latest"]},
    "model": {"regimes": 1, "criterion": "aic"},
    "output": "out",
}


def save(folder, rain):
    for station in rain["station"].values:
        own = rain.sel(station=[station])
        own["pr"].encoding = {"chunks": (500, 1)}
        save_zarr(own, folder / f"rain-{station}.zarr")


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    job = write_study(folder, JOB)
    save(folder, gauges())
    fg.run(job)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


def lose_a_chunk(study):
    (study / "rain-A.zarr/pr/c/1/0").unlink()


def lose_files(study):
    for station in ("NO", "010"):
        shutil.rmtree(study / f"rain-{station}.zarr")


def cut_the_covariate(study):
    lines = (study / "index.csv").read_text().splitlines(keepends=True)
    (study / "index.csv").write_text("".join(lines[:1300]))


def zero_a_year(study):
    rain = gauges()
    rain["pr"].loc["2002"] = 0
    save(study, rain)


@pytest.mark.parametrize(
    ("harm", "named"),
    [
        (lose_a_chunk, r"1 of 4 stations \(25.0%: A in part\); 500 of 5,844 days \(8.6%: at A\)"),
        (lose_files, r"2 of 4 stations \(50.0%: (NO, 010|010, NO)\)"),
        (cut_the_covariate, r"days .*ends on 2004-07-22, the last complete day of covariate index"),
        (zero_a_year, r"lost \d+ of \d+ events \(.*2002-\d\d-\d\d to 2002-"),
    ],
)
def test_a_loss_is_named_and_the_previous_result_stays(study, harm, named):
    pointer = (study / "out/latest.json").read_text()
    harm(study)
    with pytest.raises(fg.InputError, match=named):
        fg.run(study / "job.yaml", overrides={"model.seed": 1})
    assert (study / "out/latest.json").read_text() == pointer
    assert fg.open_result(study / "out").load()["stations"].sizes["station"] == 4


@pytest.mark.parametrize("damaged", ["latest.json", "runs/*/result.zarr/stations/span_end/c/0"])
def test_damage_to_the_output_does_not_open_the_guard(study, damaged):
    next(study.glob(f"out/{damaged}")).write_text("{")
    lose_files(study)
    with pytest.raises(fg.InputError, match="2 of 4 stations"):
        fg.run(study / "job.yaml")


def test_a_small_loss_is_said_and_one_that_the_job_asks_for_is_none(study, caplog):
    caplog.set_level("WARNING")
    rain = gauges(years=5)
    rain["pr"][100:110, 0] = np.nan
    rain["pr"].loc["2005"] *= 3  # The thresholds rise past many earlier events.
    save(study, rain)
    assert fg.run(study / "job.yaml")["events"]["time"].dt.year.max() == 2005
    assert "its input has lost 10 of 5,844 days (0.2%: at NO)" in caplog.text
    caplog.clear()
    fg.run(study / "job.yaml", overrides={"stations.include": ["A"]})
    assert "has lost" not in caplog.text


def test_old_data_are_refused_even_with_nothing_to_do(study):
    days = (pd.Timestamp.now() - pd.Timestamp("2004-12-31")).days
    with pytest.raises(fg.InputError, match=r"end on 2004-12-31, .* guard\.max_age"):
        fg.run(study / "job.yaml", overrides={"guard.max_age": f"{days - 3}D"})
    fg.run(study / "job.yaml", overrides={"guard.max_age": f"{days + 3}D"})


@pytest.mark.parametrize(
    ("ends", "latest"),
    [
        ({"2004-10-31": 11}, "2004-10-31"),
        ({"2002-06-30": 11}, "2002-06-30"),
        ({"2004-10-31": 8}, "2004-10-31"),
        ({"2004-10-31": 5}, "2004-12-31"),
        ({"2002-06-30": 8, "2004-12-20": 1}, "2004-12-20"),
    ],
)
def test_latest_is_a_day_that_the_network_has(client, ends, latest):
    rain = gauges()["pr"].isel(station=[0] * 12).assign_coords(station=list("abcdefghijkl"))
    for station, end in enumerate(np.repeat(list(ends), list(ends.values()))):
        rain[rain["time"] > np.datetime64(end), station] = np.nan
    events = fg.extract_events(rain, period=("2001-01-01", "latest"), quality="off")
    assert events.attrs["period"][1] == latest
    assert ("too few for `latest`" in str(events.attrs["notes"])) == (latest < "2004-12")
