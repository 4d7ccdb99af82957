"""An output and its sources on S3, under credentials that hold only some rights."""

import json

import numpy as np
import pytest

import femgpd_dask as fg
from femgpd_dask.job.inputs import Stations
from femgpd_dask.sources.access import Sources
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.health import problems
from femgpd_dask.store.history import History, prunable
from tests.processes import SEAWEEDFS, s3_server
from tests.study import QUICK, assert_same_values, gauges, write_study

pytestmark = [
    pytest.mark.s3,
    pytest.mark.skipif(not SEAWEEDFS, reason="permissions need a real server: make test-s3"),
]

OUTPUT = "s3://bucket/out"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        server.fs.mkdir("bucket")
        yield server


@pytest.fixture(scope="module")
def launch(client, s3, tmp_path_factory):
    """Runs a job that has run once before, with the given credentials and keys."""
    model = {"regimes": 1, "criterion": "aic"}
    job = write_study(tmp_path_factory.mktemp("study"), QUICK | {"model": model})

    def run(keys=None, output=OUTPUT, **credentials):
        options = s3.options | {"key": "job"} | credentials
        return fg.run(job, output=output, overrides={"storage_options": options} | (keys or {}))

    run()
    return run


@pytest.mark.parametrize(
    "credentials", [{"key": "viewer"}, {"key": "unknown"}, {"secret": "a-wr0ng-secret"}]
)
def test_a_denied_output_is_not_worth_a_retry(s3, launch, credentials):
    before = s3.fs.find("bucket/out")
    with pytest.raises(fg.InputError, match="Check the address and the credentials") as caught:
        launch({"model.seed": 5}, **credentials)
    assert s3.secret not in str(caught.value) and "wr0ng" not in str(caught.value)
    assert s3.fs.find("bucket/out") == before


def test_a_result_opens_without_the_right_to_list(s3, launch):
    options = s3.options | {"key": "reader"}
    with pytest.raises(fg.InputError, match="Could not list"):
        Folder.at(OUTPUT, options).names()
    assert_same_values(fg.open_result(OUTPUT, storage_options=options), launch())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_source_is_read_without_the_right_to_list(s3, tmp_path, zarr_format):
    rain = gauges()
    rain["pr"][500:1000] = np.nan  # Zarr writes no such chunk.
    chunks = {"pr": {"chunks": (500, 4)}}
    rain.to_zarr(tmp_path / "z", zarr_format=zarr_format, consolidated=True, encoding=chunks)
    s3.upload(tmp_path / "z", store := f"bucket/rain{zarr_format}.zarr")
    source = Stations(source=f"s3://{store}", storage_options=s3.options | {"key": "reader"})
    read = Sources(".").rain(source).sel(station=rain["station"].values)
    np.testing.assert_array_equal(read, rain["pr"])


def test_a_cut_chunk_is_found_mended_and_pruned(s3, launch):
    whole = launch(output=(url := "s3://bucket/mended")).load()
    output = Folder.at(url, s3.options | {"key": "job"})
    first = json.loads(output.read("latest.json"))["run"]
    output.write(f"runs/{first}/result.zarr/fit/sigma/c/0", b"cut")
    assert "damaged in fit/sigma/c/0" in problems(History(output), None, None)[0]
    assert_same_values(launch(output=url), whole)
    for folder in prunable(output, keep=1):
        folder.remove()
    assert [run["run"] > first for run in History(output).runs] == [True]
    assert problems(History(output), None, None) == []
