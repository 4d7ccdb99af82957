"""Servers that fail give a retry or a clear error."""

import pickle

import pytest
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError, RunError
from femgpd_dask.sources.arrays import stores as arrays
from femgpd_dask.sources.files import same_service
from tests.sources.samples import field, rain, to_zarr, variable, write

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


@pytest.mark.parametrize("name", ["a.csv", "a.nc"])
def test_an_error_page_is_not_data(web, name):
    write(web.folder / name, "<!DOCTYPE html><html><title>Maintenance</title>2020-01-01,1</html>")
    with pytest.raises(InputError, match="web page that says 'Maintenance'"):
        rain(f"{web.url}/{name}")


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
