"""Levels, CF's layouts of time series, and grids whose cells are stations."""

import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.events.period import included, station_frame
from femgpd_dask.events.sampling import at_level
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.lazy import in_memory
from femgpd_dask.sources.rain.daily import daily_rain
from tests.sources.samples import field, network, notes, rain, to_zarr, write


def on_levels(values, **attrs):
    return field()["q"].assign_coords(level=("level", values, attrs))


@pytest.mark.parametrize(
    ("values", "attrs"),
    [([30, 50, 85], {"units": "kPa"}), ([300, 500, 850], {"units": "mb"}), ([3e4, 5e4, 85e3], {})],
)
def test_pressures_in_any_units(values, attrs):
    assert canonical(on_levels(values, **attrs))["level"].values.tolist() == [300, 500, 850]


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([100, 500, 1000], {"units": "m"}),
        ([300, 325, 350], {"units": "K"}),
        ([100, 500, 1000], {"standard_name": "height"}),
        ([135, 136, 137], {}),
    ],
)
def test_other_levels_are_no_pressures(values, attrs):
    array = on_levels(values, **attrs)
    with pytest.raises(InputError, match=r"dimension level \(.*not time, station, pressure level"):
        canonical(array)
    with pytest.raises(InputError, match="has no pressure levels"):
        at_level(canonical(array.isel(level=[1])), values[1], "the field")


def cf_file(path, layout):
    """Stations A (days 0 and 1), B (day 1) and C (none), with room for more than is written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("n", 3)
        file.createDimension("obs", 5)
        file.createVariable("code", str, "n").cf_role = "timeseries_id"
        file["code"][:] = np.array(["A", "B", "C"], object)
        dims = layout if isinstance(layout, tuple) else ("obs",)
        time, values = (file.createVariable(name, "f8", dims) for name in ("time", "pr"))
        time.units, values.units = "days since 2020-01-01", "mm"
        for row, (station, step, day, value) in enumerate(
            [(0, 0, 0, 1), (0, 1, 1, 2), (1, 0, 1, 4)]
        ):
            at = {("obs",): row, ("n", "obs"): (station, step), ("obs", "n"): (step, station)}[dims]
            time[at], values[at] = day, value
        if layout == "contiguous":
            file.createVariable("size", "i4", "n").sample_dimension = "obs"
            file["size"][:2] = [2, 1]
        if layout == "indexed":
            file.createVariable("of", "i4", "obs").instance_dimension = "n"
            file["of"][:3] = [0, 0, 1]
    return path


@pytest.mark.parametrize("layout", [("n", "obs"), ("obs", "n"), "contiguous", "indexed"], ids=str)
def test_cf_layouts_with_unwritten_rows(tmp_path, layout):
    result = rain(cf_file(tmp_path / "a.nc", layout))
    assert_array_equal(result.sel(station=["A", "B"]), [[1, np.nan], [2, 4]])
    assert str(result["time"].values[0]).startswith("2020-01-01")


VALUES = network(20, 12)["pr"].values.reshape(20, 3, 4).copy()
VALUES[:, 0, 0] = VALUES[:-1, 2, 3] = np.nan
GRID = xr.Dataset(
    {"pr": (("time", "lat", "lon"), VALUES, {"units": "mm"})},
    {"time": network(20, 1)["time"], "lat": [42.0, 41, 40], "lon": [358.5, 359.5, 0.5, 1.5]},
)


def test_each_cell_with_data_is_a_station(tmp_path):
    result = rain(to_zarr(GRID, tmp_path / "a.zarr"))
    assert result.sizes["station"] == 11 and "left out 1 cell without" in notes(result)
    assert_array_equal(result.sel(station="41N_0.5W"), VALUES[:, 1, 1])
    frame = station_frame(included(result, None).data)
    assert frame.loc["40N_1.5E"].to_dict() == {
        "latitude": 40,
        "longitude": 1.5,
        "row": 0,
        "column": 3,
    }
    assert frame["row"].dtype.kind == "i"
    xr.testing.assert_equal(daily_rain(result).drop_vars("name"), result)


def test_a_curvilinear_grid_in_several_files(tmp_path):
    north, east = np.indices((3, 4))
    grid = GRID.drop_vars(["lat", "lon"]).rename(lat="rlat", lon="rlon")
    grid = grid.assign_coords(
        rlat=[-1.0, 0, 1],
        lat=(("rlat", "rlon"), 50 + north + east / 4),
        lon=(("rlat", "rlon"), 359 + east - north / 4),
    )
    grid.isel(time=slice(9)).to_netcdf(tmp_path / "a.nc")
    grid.isel(time=slice(9, None)).to_netcdf(tmp_path / "b.nc")
    result = rain(tmp_path, box=(-0.5, 51, 1, 52))
    assert list(result["station"].values) == ["51.25N_0.25W", "51.5N_0.75E"]
    assert_array_equal(result, VALUES[:, 1, 1:3])
    assert (result["row"].values.tolist(), result["column"].values.tolist()) == ([0, 0], [0, 1])
    grid.assign_coords(lat=grid["lat"] + 1).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(InputError, match="different grids"):
        rain(tmp_path)


def test_only_the_box_of_a_large_grid_is_read(tmp_path):
    store = zarr.open_group(tmp_path / "a.zarr", mode="w")
    axes = {"time": np.arange(15_000), "lat": np.arange(600) / 10, "lon": np.arange(900) / 10}
    for dim, labels in axes.items():
        store.create_array(dim, data=labels, dimension_names=[dim])
    store["time"].attrs["units"] = "days since 1980-01-01"
    shape = {"shape": (15_000, 600, 900), "chunks": (5000, 10, 10), "dimension_names": list(axes)}
    stored = store.create_array("pr", dtype="f4", fill_value=np.nan, **shape)
    stored[9000:9002, 455, 75] = [3, 0]
    write(tmp_path / "a.zarr/pr/c/0/0/0", b"a chunk that must not be read")
    result = rain(tmp_path / "a.zarr", box=(7, 45, 8, 46), units="mm")
    assert not in_memory(result) and list(result["station"].values) == ["45.5N_7.5E"]
    assert_array_equal(pickle.loads(pickle.dumps(result))[9000:9003, 0], [3, 0, np.nan])


def test_a_box_of_gauges_by_a_station_list(tmp_path):
    path = to_zarr(network(20, 4), tmp_path / "a.zarr")
    listing = write(tmp_path / "list.csv", "id,lat,lon\nS0,10,179\nS1,10,170\nS2,11,-179\n")
    result = rain(path, metadata=str(listing), box=(175, 0, -175, 20))
    assert_array_equal(result, network(20, 4)["pr"].sel(station=["S0", "S2"]))
    assert "leaves out S3" in notes(result)
    with pytest.raises(InputError, match="`box` needs the stations' coordinates"):
        rain(path, box=(0, 0, 1, 1))
    with pytest.raises(InputError, match=r"holds no station.*latitudes 10 to 11"):
        rain(path, metadata=str(listing), box=(0, 0, 1, 1))


def test_real_gridded_rain(reference):
    path = reference / "stations" / "eobs_iberia_winters.nc"
    result = rain(path)
    with xr.open_dataarray(path) as grid:
        expected = grid.sel(lat=result["latitude"], lon=result["longitude"])
        assert result.sizes["station"] == 328
        assert_array_equal(result, expected.clip(0))
