"""Servers that fail give a retry or a clear error."""

import pickle
import time
from email.utils import formatdate

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from femgpd_dask import remote, waiting
from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job.loading import load_job
from femgpd_dask.sources import failures
from femgpd_dask.sources.arrays import stores as arrays
from femgpd_dask.sources.files import Location, same_service
from femgpd_dask.store.folder import Folder
from tests.sources.samples import field, rain, to_zarr, variable, write

MAINTENANCE = b"<!DOCTYPE html><html><title>Maintenance</title>2020-01-01,1</html>"
TABLE = "date,pr\n2020-01-01,1\n2020-01-02,2\n"


@pytest.mark.parametrize("faults", [[503], [500, 429], ["cut"]])
def test_a_passing_fault_is_retried(web, faults):
    write(web.folder / "a.csv", TABLE)
    web.faults["/a.csv"] = list(faults)
    result = rain(f"{web.url}/a.csv")
    assert result.values.ravel().tolist() == [1, 2] and result.attrs["remote"]
    assert len(web.requests) == len(faults) + 1


@pytest.mark.parametrize(
    ("fault", "error", "message", "attempts"),
    [
        (404, InputError, "not found on the server", 1),
        (403, InputError, "may not be read", 1),
        (503, RunError, "4 attempts.*503", 4),
        ("cut", RunError, "4 attempts", 4),
    ],
)
def test_a_lasting_fault_is_named_without_the_secret(web, caplog, fault, error, message, attempts):
    write(web.folder / "a.csv", TABLE)
    web.faults["/a.csv"] = [fault] * 9
    with pytest.raises(error, match=rf"a\.csv.*{message}") as caught:
        rain(f"{web.url}/a.csv?token=hush-hush")
    assert len(web.requests) == attempts
    assert "hush-hush" not in str(caught.value) + caplog.text
    assert caught.value.__context__ is None


@pytest.mark.parametrize("name", ["a.csv", "a.nc", "a.zarr/zarr.json"])
def test_a_maintenance_page_may_pass(web, name):
    (web.folder / "a.zarr").mkdir()
    write(web.folder / name, MAINTENANCE.decode())
    with pytest.raises(RunError, match=r"4 attempts.*web page that says 'Maintenance'") as caught:
        rain(f"{web.url}/{name.partition('/')[0]}")
    assert not isinstance(caught.value, InputError)


def test_a_login_page_and_a_saved_page_will_not(web):
    write(web.folder / "a.csv", "<html><title>Sign in</title></html>")
    with pytest.raises(InputError, match="web page that says 'Sign in'"):
        rain(f"{web.url}/a.csv")
    with pytest.raises(InputError, match="web page that says 'Maintenance'"):
        rain(write(web.folder / "b.csv", MAINTENANCE.decode()))


def test_a_hanging_server_is_given_up_aloud(web, monkeypatch, caplog):
    monkeypatch.setattr(remote, "SILENCE", 0.4)
    monkeypatch.setattr(waiting, "HEARTBEAT", 0.1)
    web.faults["/a.csv"] = ["hang"] * 4
    with caplog.at_level("INFO"), pytest.raises(RunError, match="did not answer in time"):
        rain(f"{web.url}/a.csv")
    assert f"Waiting for {web.url}/a.csv" in caplog.text


def test_retry_after_is_honoured(web, monkeypatch):
    pauses = []
    monkeypatch.setattr(failures, "_pause", lambda _, seconds: pauses.append(seconds))
    write(web.folder / "a.csv", TABLE)
    soon = formatdate(time.time() + 200, usegmt=True)
    web.faults["/a.csv"] = [(429, {"Retry-After": wait}, b"") for wait in (7, soon, "never")]
    rain(f"{web.url}/a.csv")
    assert pauses == [7, pytest.approx(150, abs=50), 0]
    web.faults["/a.csv"] = [(503, {"Retry-After": 7200}, b"")]
    with pytest.raises(RunError, match="pause of 7,200 s"):
        rain(f"{web.url}/a.csv")


def test_a_failing_probe_is_no_missing_file(web):
    field().to_netcdf(web.folder / "a.nc", engine="h5netcdf")
    web.faults["/a.nc"] = [None, None, 503, 503]  # The size is asked for with HEAD, then GET.
    assert_array_equal(variable(f"{web.url}/a.nc"), field()["q"])

    to_zarr(field(), web.folder / "store", zarr_format=2, consolidated=True)
    web.faults |= {"/store/.zmetadata": [503], "/store/.zgroup": [503]}
    assert_array_equal(variable(f"{web.url}/store"), field()["q"])

    write(web.folder / "a.csv", TABLE)
    web.faults["/"] = [503, (200, {}, MAINTENANCE), (200, {}, MAINTENANCE)]
    assert rain(f"{web.url}/*.csv").size == 2

    write(web.folder / "job.yaml", "stations: {source: a.csv}")
    web.faults["/job.yaml"] = [503, (200, {}, MAINTENANCE)]
    assert load_job(f"{web.url}/job.yaml").job.stations.source == "a.csv"


def test_a_server_may_refuse_a_range_beyond_the_end(web):
    write(web.folder / "job.yaml", "stations: {source: a.csv}")
    web.faults["/job.yaml"] = [416]
    assert load_job(f"{web.url}/job.yaml").job.stations.source == "a.csv"


@pytest.fixture
def dry_store(web):
    """Four chunks with a fill value of 0: the first is dry and written, and the last absent."""
    time = pd.date_range("2020-01-01", periods=8)
    series = xr.Dataset(
        {"pr": ("time", [0.0, 0, 1, 2, 3, 4, 5, 6], {"units": "mm"})}, {"time": time}
    )
    encoding = {"pr": {"chunks": 2, "_FillValue": 0}}
    store = web.folder / "a.zarr"
    to_zarr(series, store, zarr_format=2, consolidated=True, encoding=encoding)
    (store / "pr/0").write_bytes(zarr.open(store)["pr"].compressors[0].encode(np.zeros(2)))
    (store / "pr/3").unlink()
    return f"{web.url}/a.zarr", [0, 0, 1, 2, 3, 4, np.nan, np.nan]


def test_a_dry_chunk_is_not_lost_to_a_failing_probe(web, dry_store):
    url, values = dry_store
    lazy = variable(url)
    web.faults["/a.zarr/pr/0"] = [None, 503]
    assert_array_equal(lazy, values)


def test_a_store_that_forbids_absent_keys_is_read(web, dry_store):
    (url, values), web.absent = dry_store, 403
    lazy = pickle.loads(pickle.dumps(variable(url)))
    assert_array_equal(lazy.copy(), values)
    assert "answers 403" in str(lazy.attrs["notes"])
    (web.folder / "a.zarr").rename(web.folder / "withdrawn")
    for read in (lazy.load, lambda: variable(url)):
        with pytest.raises(InputError, match="may not be read"):
            read()


def test_a_forbidden_chunk_elsewhere_is_an_error(web, dry_store):
    web.faults["/a.zarr/pr/1"] = [403]
    with pytest.raises(InputError, match="may not be read"):
        variable(dry_store[0]).load()


def test_googles_forbidden_will_not_pass(web):
    options = {"token": "anon", "endpoint_url": web.url, "project": "none"}
    web.absent = 403
    with pytest.raises(InputError, match=r"may not be read.*Forbidden"):
        Location("gs://bucket/a.csv", options).read()
    with pytest.raises(InputError, match="Forbidden"):
        Folder.at("gs://bucket/out", options).read("latest.json")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_from_a_server_without_ranges(web, engine, monkeypatch):
    monkeypatch.setattr(arrays, "_WHOLE_FILE_BYTES", 0)
    web.ranges = False
    field().to_netcdf(web.folder / "a.nc", engine=engine)
    assert_array_equal(pickle.loads(pickle.dumps(variable(f"{web.url}/a.nc"))), field()["q"])


def test_a_large_netcdf_file_is_read_by_ranges(web, monkeypatch):
    monkeypatch.setattr(arrays, "_WHOLE_FILE_BYTES", 0)
    truth = field(60_000)
    truth.to_netcdf(web.folder / "a.nc")
    assert_array_equal(variable(f"{web.url}/a.nc")[-1], truth["q"][-1])
    assert web.sent < truth["q"].nbytes / 2


def test_zarr_reads_only_the_chunk_asked_for_and_retries_it(web):
    encoding = {"q": {"chunks": (1, 3, 4, 5)}}
    to_zarr(field(), web.folder / "a.zarr", zarr_format=2, consolidated=True, encoding=encoding)
    lazy = variable(f"{web.url}/a.zarr")
    web.requests.clear()
    web.faults["/a.zarr/q/6.0.0.0"] = [503]
    assert_array_equal(lazy[6], field()["q"][6])
    assert web.requests == ["/a.zarr/q/6.0.0.0"] * 2
    with pytest.raises(InputError, match=r"b\.zarr was not found"):
        variable(f"{web.url}/b.zarr")


def test_credentials_are_not_lent_to_another_host():
    assert same_service("s3://one/a.csv", "s3://other/jobs")
    assert not same_service("https://one.example/a.csv", "https://other.example/jobs")
