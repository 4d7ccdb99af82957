import intake
import pytest
from intake.source.base import DataSource
from numpy.testing import assert_array_equal

import femgpd_dask as fg
from femgpd_dask.errors import InputError
from femgpd_dask.job import inputs as job
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.arrays.lazy import in_memory
from tests.sources.samples import network, to_zarr, write

CATALOG = """
sources:
  gauges:
    driver: femgpd_dask.sources.drivers.Zarr
    parameters:
      version: {description: Which store, type: str, default: a}
      idle: {description: Never used, type: str, default: a}
    args: {urlpath: "{{ CATALOG_DIR }}/{{ version }}.zarr"}
  by_station:
    driver: femgpd_dask.sources.drivers.Table
    parameters:
      stations: {description: Ids, type: list, default: []}
    args: {urlpath: "{station}.csv", stations: "{{ stations }}", decimal: ","}
  frame: {driver: tests.sources.test_catalog.Foreign, args: {kind: frame}}
  array: {driver: tests.sources.test_catalog.Foreign, args: {kind: array}}
  text: {driver: tests.sources.test_catalog.Foreign, args: {kind: text}}
  absent: {driver: no_such_package.Driver}
"""
TRUTH = network(5, 3)["pr"]


class Foreign(DataSource):
    """Another package's driver."""

    container = "python"

    def __init__(self, kind, metadata=None):
        super().__init__(metadata=metadata)
        self.kind = kind

    def read(self):
        return {"frame": TRUTH.to_pandas(), "array": TRUTH.T, "text": "rain"}[self.kind]


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "first" / "catalog.yaml", b"\xef\xbb\xbf" + CATALOG.encode())
    for version, factor in (("a", 1), ("b", 2)):
        to_zarr(TRUTH.copy(data=TRUTH * factor), tmp_path / "first" / f"{version}.zarr")
    write(tmp_path / "first" / "010.csv", "station;date;pr\n010;2020-01-01;1,500\n")
    return (tmp_path / "first").rename(tmp_path / "moved")


def rain(folder, source, **keys):
    return Sources(str(folder.parent), "moved/catalog.yaml").rain(
        job.Stations(source=source, **keys)
    )


def test_a_moved_catalog_gives_the_same_data_lazily(folder, monkeypatch):
    monkeypatch.chdir(folder / "a.zarr")
    result = rain(folder, "gauges")
    assert not in_memory(result)
    assert_array_equal(result, TRUTH)


def test_parameters_choose_the_data(folder):
    assert_array_equal(rain(folder, "gauges", parameters={"version": "b"}), 2 * TRUTH)
    assert rain(folder, "by_station", parameters={"stations": "010"}).item() == 1.5


@pytest.mark.filterwarnings("ignore:Shell command not executed")
def test_the_drivers_work_in_plain_intake(folder):
    entry = intake.open_catalog(folder / "catalog.yaml").gauges
    assert not in_memory(entry.to_dask()["pr"])
    assert_array_equal(entry(version="b").read()["pr"], 2 * TRUTH)


@pytest.mark.parametrize("entry", ["frame", "array"])
def test_other_drivers_that_yield_pandas_or_xarray(folder, entry):
    assert_array_equal(rain(folder, entry), TRUTH)


def test_a_version_2_catalog(tmp_path):
    table = write(tmp_path / "a.csv", TRUTH.to_pandas().to_csv())
    catalog = intake.entry.Catalog()
    catalog["table"] = intake.readers.PandasCSV(intake.datatypes.CSV(str(table)))
    catalog.to_yaml_file(str(tmp_path / "v2.yaml"))
    result = Sources(str(tmp_path), "v2.yaml").rain(job.Stations(source="table"))
    assert_array_equal(result, TRUTH)


@pytest.mark.parametrize(
    ("source", "parameters", "message"),
    [
        ("guages", {}, "neither a file nor an entry.*Did you mean 'gauges'"),
        ("gauges", {"verison": "b"}, "Did you mean 'version'"),
        ("gauges", {"idle": "b"}, "never uses its parameter 'idle'"),
        ("gauges", {"version": "c"}, r"c\.zarr does not exist"),
        ("by_station", {}, "a file for each station"),
        ("by_station", {"stations": [False, 8]}, "in quotes"),
        ("text", {}, "yields a str"),
        ("absent", {}, "no_such_package"),
    ],
)
def test_bad_entries_and_parameters(folder, source, parameters, message):
    with pytest.raises(InputError, match=message):
        rain(folder, source, parameters=parameters)


def test_a_broken_catalog_does_not_quote_its_secrets(tmp_path):
    write(tmp_path / "c.yaml", "sources:\n  a: {secret: hush-hush]\n")
    with pytest.raises(InputError, match=r"not a valid Intake catalog.*line 2") as caught:
        Sources(str(tmp_path), "c.yaml")
    assert "hush" not in str(caught.value)


def test_the_french_network_as_a_zarr_entry(reference, folder):
    direct = rain(folder, str(reference / "stations" / "france.nc"))
    to_zarr(direct.compute().drop_encoding(), folder / "france.zarr")
    stored = rain(folder, "gauges", parameters={"version": "france"})
    assert stored.equals(direct)
    events = fg.extract_events(stored, period=["1981-01-01", "2012-12-31"])
    assert events.sizes["event"] == 7418
