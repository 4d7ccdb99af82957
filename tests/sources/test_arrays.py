"""NetCDF and Zarr in every layout arrive in one form, lazily."""

import gzip
import json
import pickle
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.sources import limits
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.lazy import in_memory
from tests.sources.samples import (
    dataset,
    field,
    network,
    notes,
    rain,
    to_zarr,
    variable,
    write,
    zipped,
)

TRUTH = field()


def downloaded(data):
    """Latitude descending and longitude from 0, as ERA5 has them."""
    data = data.assign_coords(longitude=data["longitude"] % 360).sortby("longitude")
    return data.isel(latitude=slice(None, None, -1))


def packed(low, high):
    scale = (high - low) / 65000
    return {
        "dtype": "int16",
        "scale_factor": scale,
        "add_offset": (low + high) / 2,
        "_FillValue": -32767,
    }


def old_layout(folder):
    final = TRUTH["time"] < TRUTH["time"][5]
    versions = xr.concat([TRUTH.where(final), TRUTH.where(~final)], pd.Index([1, 5], name="expver"))
    downloaded(versions).transpose("time", ...).to_netcdf(
        folder / "a.nc", engine="scipy", encoding={"q": packed(0, 480)}
    )
    return folder / "a.nc"


def new_layout(folder):
    data = downloaded(TRUTH).rename(time="valid_time", level="pressure_level")
    data = data.assign_coords(number=0, expver=("valid_time", ["0001"] * 8))
    data.isel(pressure_level=slice(None, None, -1)).to_netcdf(folder / "a.nc")
    return folder / "a.nc"


def zip_named_nc(folder):
    return write(folder / "b.nc", zipped({"data_0.nc": new_layout(folder).read_bytes()}))


def gzipped(folder):
    return write(folder / "a.nc.gz", gzip.compress(old_layout(folder).read_bytes()))


def many_files(folder):
    for name, steps in (("b", slice(0, 5)), ("a", slice(4, 8))):
        for level in (0, 1, 2):
            part = downloaded(TRUTH).isel(time=steps, level=[level])
            part.to_netcdf(folder / f"{name}{level}.nc")
    return folder / "*.nc"


def weatherbench(folder):
    data = downloaded(TRUTH).rename(q="specific_humidity").drop_attrs().sortby("latitude")
    return to_zarr(data.transpose(..., "longitude", "latitude"), folder / "a.zarr", zarr_format=2)


def climate_model(folder):
    data = TRUTH.assign_coords(level=("level", TRUTH["level"].values * 100, {"units": "Pa"}))
    data = data.convert_calendar("noleap").rename(level="plev", latitude="lat", longitude="lon")
    data.expand_dims(member=[1]).isel(time=[3, 0, 1, 2, 4, 5, 6, 7, 3]).to_netcdf(folder / "a.nc")
    return folder / "a.nc"


@pytest.mark.parametrize(
    "layout",
    [old_layout, new_layout, zip_named_nc, gzipped, many_files, weatherbench, climate_model],
)
def test_one_field_in_every_layout(tmp_path, layout):
    result = variable(layout(tmp_path), variable="q")
    assert not in_memory(result) and result.attrs["units"].startswith("kg")
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(result)), TRUTH["q"], atol=0.004)
    again = canonical(result)
    xr.testing.assert_identical(again, result)
    assert_array_equal(again.encoding["chunk_ids"], result.encoding["chunk_ids"])


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    return variable(many_files(tmp_path_factory.mktemp("files")))


def indexers(size):
    positions = st.integers(-size, size - 1)
    return st.one_of(positions, st.slices(size), st.lists(positions, max_size=5))


@given(st.fixed_dictionaries({dim: indexers(size) for dim, size in TRUTH.sizes.items()}))
def test_any_lazy_selection_equals_numpy(lazy, selection):
    expected = TRUTH["q"].isel(selection)
    if expected.size:
        assert_array_equal(lazy.isel(selection), expected)


def test_a_store_the_size_of_arco_opens_from_its_metadata(tmp_path):
    store = zarr.open_group(tmp_path / "arco.zarr", mode="w", zarr_format=2)
    store.attrs.update(valid_time_start="1940-01-01", valid_time_stop="2023-12-31")
    axes = {
        "time": np.arange(1_323_648),
        "level": np.linspace(1, 1000, 37),
        "latitude": np.linspace(90, -90, 721),
        "longitude": np.arange(1440) / 4,
    }
    for dim, labels in axes.items():
        store.create_array(
            dim, data=labels, fill_value=None, attributes={"_ARRAY_DIMENSIONS": [dim]}
        )
    store["time"].attrs["units"] = "hours since 1900-01-01"
    pv = store.create_array(
        "potential_vorticity",
        shape=(1_323_648, 37, 721, 1440),
        chunks=(1, 1, 721, 1440),
        dtype="float32",
        fill_value=np.nan,
        attributes={"_ARRAY_DIMENSIONS": list(axes)},
    )
    pv[24 * 36524, 0, 176, 1406] = 7  # 2000-01-01, 46 N, 351.5 E
    result = variable(tmp_path / "arco.zarr", variable="pv")
    assert list(result.indexes["time"][[0, -1]]) == list(
        pd.to_datetime(["1940-01-01 00:00", "2023-12-31 23:00"])
    )
    assert result.sel(time="2000-01-01T00:00", level=1, latitude=46, longitude=-8.5) == 7
    assert result.encoding["step_bytes"] == 37 * 721 * 1440 * 4


def test_chunk_ids_follow_trimming_and_flipping(tmp_path):
    data = downloaded(TRUTH).assign_attrs(valid_time_start="2020-01-02")
    path = to_zarr(data, tmp_path / "a.zarr", encoding={"q": {"chunks": (3, 3, 3, 5)}})
    encoding = variable(path).encoding
    assert encoding["chunk_ids"].tolist() == [1, 1, 2, 2]
    assert encoding["latitude_chunk_ids"].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zeros_stay_zeros_and_integers_stay_integers(tmp_path, zarr_format):
    data = network(4, 1).copy(data={"pr": [[0], [np.nan], [0], [2]]})
    data["label"] = ("time", [0, 1, 2, 1])
    path = to_zarr(data, tmp_path / "a.zarr", zarr_format=zarr_format)
    if zarr_format == 2:  # as zarr itself writes it
        for name in data:
            meta = path / name / ".zarray"
            write(meta, json.dumps(json.loads(meta.read_text()) | {"fill_value": 0}))
    assert_array_equal(rain(path), data["pr"])
    labels = variable(path, variable="label")
    assert labels.dtype.kind == "i" and labels.values.tolist() == [0, 1, 2, 1]


def test_a_stores_own_notes_are_kept(tmp_path):
    path = to_zarr(network().assign_attrs(notes=["These data are made up."]), tmp_path / "a.zarr")
    assert notes(rain(path)) == "These data are made up."


@pytest.mark.filterwarnings("ignore:variable None has data in the form of a dask array")
def test_a_subset_can_be_written_in_other_chunks(tmp_path):
    truth = network(20, 2)
    to_zarr(truth, tmp_path / "a.zarr", encoding={"pr": {"chunks": (5, 2)}})
    to_zarr(dataset(tmp_path / "a.zarr").isel(time=slice(2, 13)).chunk(time=3), tmp_path / "b.zarr")
    assert_array_equal(rain(tmp_path / "b.zarr"), truth["pr"][2:13])


def test_files_packed_for_different_ranges(tmp_path):
    data = network(4, 1).copy(data={"pr": [[0.0], [1], [0], [100]]})
    data.isel(time=[0, 1]).to_netcdf(tmp_path / "a.nc", encoding={"pr": packed(0, 1)})
    data.isel(time=[1, 2, 3]).to_netcdf(tmp_path / "b.nc", encoding={"pr": packed(0, 100)})
    to_zarr(dataset(tmp_path / "*.nc"), tmp_path / "merged.zarr")
    assert_allclose(rain(tmp_path / "merged.zarr"), data["pr"], atol=1e-3)


def test_files_that_do_not_fit_together(tmp_path):
    for other, message in (
        (TRUTH.assign_coords(latitude=TRUTH["latitude"] + 0.5), "different grids"),
        (TRUTH.assign(q=TRUTH["q"].assign_attrs(units="g/kg")), "different units"),
        (TRUTH.copy(data={"q": TRUTH["q"].values + 1}), "given twice for time 2020-01-01"),
    ):
        paths = [to_zarr(part, tmp_path / f"{message}{i}") for i, part in enumerate((TRUTH, other))]
        with pytest.raises(InputError, match=message):
            dataset(paths).load()


def test_a_360_day_calendar_loses_only_days_that_do_not_exist(tmp_path):
    time = xr.date_range("2021-02-27", periods=5, calendar="360_day", use_cftime=True)
    xr.Dataset({"x": ("time", np.arange(5.0))}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    result = variable(tmp_path / "a.nc")
    assert result.values.tolist() == [0, 1, 4] and "2 time steps" in notes(result)


def test_months_since_in_a_group(tmp_path):
    time = ("T", [0.5, 13.5], {"units": "months since 1960-01-01"})
    xr.Dataset({"x": ("T", [1.0, 2.0])}, {"T": time}).to_netcdf(tmp_path / "a.nc", group="g")
    with pytest.raises(InputError, match="`group`"):
        variable(tmp_path / "a.nc")
    assert variable(tmp_path / "a.nc", options={"group": "g"}).sel(time="1961-02-01") == 2


CF_STATIONS = {
    "code": ("n", np.array([b"010", b"NO"]), {"cf_role": "timeseries_id"}),
    "y": ("n", [46.0, 47.0], {"standard_name": "latitude"}),
    "x": ("n", [359.0, 8.0], {"units": "degrees_east"}),
}
TWO_DAYS = pd.date_range("2020-01-01", periods=2).to_numpy()
RAIN = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}


@pytest.mark.parametrize(
    "variables",
    [
        {"t": ("t", TWO_DAYS), "h": (("n", "t"), [[1, 2], [np.nan, 4]], RAIN)},
        {
            "t": ("obs", TWO_DAYS[[0, 1, 1]]),
            "h": ("obs", [1, 2, 4], RAIN),
            "size": ("n", [2, 1], {"sample_dimension": "obs"}),
        },
        {
            "t": ("obs", TWO_DAYS[[1, 0, 1]]),
            "h": ("obs", [4, 1, 2], RAIN),
            "of": ("obs", [1, 0, 0], {"instance_dimension": "n"}),
        },
    ],
    ids=["orthogonal", "contiguous ragged", "indexed ragged"],
)
def test_cf_time_series(tmp_path, variables):
    xr.Dataset(CF_STATIONS | variables).to_netcdf(tmp_path / "a.nc", engine="scipy")
    result = rain(tmp_path / "a.nc").sel(station=["010", "NO"])
    assert_array_equal(result, [[1, np.nan], [2, 4]])
    assert result["longitude"].values.tolist() == [-1, 8]


def test_cf_files_of_one_station_each(tmp_path):
    data = xr.Dataset(
        CF_STATIONS | {"t": ("t", TWO_DAYS), "h": (("n", "t"), [[1, 2], [3, 4]], RAIN)}
    )
    for i in (0, 1):
        data.isel(n=i).to_netcdf(tmp_path / f"{i}.nc")
    result = rain(tmp_path)
    assert_array_equal(result.sel(station=["010", "NO"]), [[1, 3], [2, 4]])
    assert result["latitude"].values.tolist() == [46, 47]


def test_shapes_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match="lies on time, level, latitude, longitude"):
        rain(to_zarr(TRUTH, tmp_path / "a.zarr"))
    with pytest.raises(InputError, match="dimension member, of length 2"):
        canonical(TRUTH["q"].expand_dims(member=2))
    with pytest.raises(InputError, match="does not hold dates"):
        canonical(TRUTH.assign_coords(time=np.arange(8)))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_file_cut_short(tmp_path, engine):
    data = bytes(TRUTH.to_netcdf(engine=engine))
    with pytest.raises(InputError, match=r"a\.nc.*cut short"):
        variable(write(tmp_path / "a.nc", data[:-500])).load()


@pytest.mark.parametrize(
    "codec", [{"filters": [{"id": "pickle"}]}, {"compressor": {"id": "pickle"}}]
)
def test_a_pickle_codec_is_never_run(tmp_path, codec):
    path = to_zarr(network(), tmp_path / "a.zarr", zarr_format=2)
    meta = path / "time" / ".zarray"
    write(meta, json.dumps(json.loads(meta.read_text()) | codec))
    with pytest.raises(InputError, match="stored with pickle"):
        dataset(path)


def test_limits_on_grids_and_archives(tmp_path, monkeypatch):
    store = zarr.open_group(tmp_path / "a.zarr", mode="w")
    dims = ["time", "lat", "lon"]
    store.create_array(
        "x", shape=(1, 10**5, 10**5), chunks=(1, 9, 9), dtype="f4", dimension_names=dims
    )
    with pytest.raises(InputError, match="10,000,000,000 values of x in one time step"):
        dataset(tmp_path / "a.zarr")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "date,pr\n")
        archive.filelist[0].file_size = 5 * limits.GIB
    with pytest.raises(InputError, match="bytes when unpacked in one file, above the limit"):
        dataset(tmp_path / "a.zip")
    monkeypatch.setattr(limits, "PACKING_RATIO_APPLIES_FROM", 10**5)
    with pytest.raises(InputError, match="for each packed"):
        dataset(write(tmp_path / "a.gz", gzip.compress(bytes(10**6))))


def assert_equals_netcdf4(result, raw):
    """Compare random cells, found by their labels, with what the netCDF4 library reads."""
    rng = np.random.default_rng(0)
    names = {"valid_time": "time", "pressure_level": "level", "lat": "latitude", "lon": "longitude"}
    for key, stored in raw.variables.items():
        for _ in range(3 * (stored.ndim > 2)):
            at = {dim: rng.integers(len(raw.dimensions[dim])) for dim in stored.dimensions}
            labels = {names.get(dim, dim): raw[dim][i] for dim, i in at.items() if dim != "expver"}
            units = raw[stored.dimensions[0]].units
            labels["time"] = netCDF4.num2date(labels["time"], units).isoformat()
            value = stored[tuple(slice(None) if dim == "expver" else i for dim, i in at.items())]
            ours = result.get(f"{key}_surface" if stored.ndim == 3 else key, result[key])
            found = ours.sel(time=labels.pop("time")).sel(labels, method="nearest", tolerance=1e-4)
            assert_allclose(found, np.ma.filled(np.ma.mean(value), np.nan), rtol=1e-6)


@pytest.mark.parametrize(
    "pattern",
    [
        *("ncep*", "era5_alps_day/*", "era5_davos_month/*"),
        *(f"era5_odd/{start}*" for start in ("cape", "expver", "new", "pv", "zip")),
    ],
)
def test_real_reanalysis_files(reference, pattern):
    result = dataset(reference / "reanalysis" / pattern)
    assert all(index.is_monotonic_increasing for index in result.indexes.values())
    for path in (reference / "reanalysis").glob(pattern):
        contents = [path.read_bytes()]
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                contents = [archive.read(name) for name in archive.namelist()]
        for content in contents:
            with netCDF4.Dataset("memory", memory=content) as raw:
                assert_equals_netcdf4(result, raw)
