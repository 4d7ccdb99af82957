"""Vapour transport and the mean of potential vorticity: closed forms, and real ERA5 samples."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask import InputError, composite
from femgpd_dask.analysis.composites.weather import job_composites
from femgpd_dask.sources.access import Sources
from tests.events.networks import grid, job, labelled

pytestmark = pytest.mark.usefixtures("client")

G = 9.80665
ONES = xr.ones_like(grid(pd.date_range("2020-01-01", periods=2, freq="12h"), 2, 2)).drop_attrs()
LEVEL = xr.DataArray([100.0, 200, 300, 450, 700, 850, 1000], dims="level")
LEVEL = LEVEL.assign_coords(level=LEVEL)
DAY = labelled(["2020-01-01"])


def derived(source, derive, **keywords):
    return composite(source, *DAY, derive=derive, anomalies=False, **keywords).isel(regime=0)


def column(q, u, v, **others):
    full = ONES * xr.ones_like(LEVEL)
    return xr.Dataset({"q": q * full, "u": u * full, "v": v * full, **others})


def test_transport_of_a_linear_profile_has_its_closed_form():
    source = column(1e-5 * LEVEL, 3, -4)
    whole, layer = derived(source, "ivt"), derived(source, "ivt", layer=(900, 250))
    water = 100 / G * 1e-5 / 2
    np.testing.assert_allclose(whole["composite"], 5 * water * (1000**2 - 100**2))
    np.testing.assert_allclose(layer["northward"], -4 * water * (900**2 - 250**2))
    assert "no surface pressure" in whole.attrs["notes"][0]


@pytest.mark.parametrize(("units", "factor"), [("Pa", 100), ("hPa", 1)])
def test_transport_stops_at_the_ground_and_ignores_what_lies_below(units, factor):
    ground = ONES * np.array([[1030, 1000], [780, 450]])
    source = column(0.004, 10, 0, sp=(ground * factor).assign_attrs(units=units))
    source["u"] = source["u"].where(ground >= LEVEL, 1e6)
    source["q"] = source["q"].where((ground >= LEVEL) | (LEVEL < 1000))
    expected = 0.004 * 10 * (ground[0] - 100) * 100 / G
    np.testing.assert_allclose(derived(source, "ivt")["eastward"], expected)


def test_the_magnitude_is_derived_before_the_mean_in_time():
    reversing = ONES * np.array([300, -300])[:, None, None]
    result = derived(xr.Dataset({"viwve": reversing, "viwvn": 400 * ONES}), "ivt")
    np.testing.assert_allclose(result["composite"], 500)
    np.testing.assert_allclose(result["eastward"], 0)


def test_the_pv_mean_weights_by_pressure_and_interpolates_to_the_layers_edges():
    result = derived(((8 - LEVEL / 100) * 1e-6 * ONES).to_dataset(name="pv"), "upper_pv")
    np.testing.assert_allclose(result["composite"], 8 - 3.25)
    assert result["composite"].attrs["units"] == "PVU"


@pytest.mark.parametrize("wind", [("knots", 3600 / 1852), ("km h-1", 3.6), ("m s**-1", 1)])
@pytest.mark.parametrize("humidity", [("g.kg-1", 1000), ("g/kg", 1000), ("1", 1)])
def test_transport_in_any_units(humidity, wind):
    source = column(0.004 * humidity[1], 10 * wind[1], 0, sp=(90 * ONES).assign_attrs(units="kPa"))
    source["q"].attrs["units"], source["u"].attrs["units"] = humidity[0], wind[0]
    np.testing.assert_allclose(derived(source, "ivt")["eastward"], 0.004 * 10 * 800 * 100 / G)
    source["u"].attrs["units"] = "Pa s-1"
    with pytest.raises(InputError, match=r"u in .*'Pa s-1'.*m s-1"):
        derived(source, "ivt")


@pytest.mark.parametrize(
    ("units", "value"), [("1e-6 K m2 kg-1 s-1", 2), ("PVU", 2), ("K m**2 kg**-1 s**-1", 2e-6)]
)
def test_pv_in_any_units(units, value):
    pv = (value * xr.ones_like(LEVEL) * ONES).assign_attrs(units=units)
    np.testing.assert_allclose(derived(pv, "upper_pv")["composite"], 2)


def test_levels_must_span_the_layer():
    with pytest.raises(InputError, match="1000 to 200 hPa, which do not span the layer from 500"):
        derived((LEVEL * ONES)[1:], "upper_pv")
    with pytest.raises(InputError, match="700 to 100 hPa, which do not span"):
        derived(column(0.01, 1, 1).sel(level=slice(0, 700)), "ivt")


def from_files(folder, day, **field):
    settings = job(
        events={"source": "unused"}, composites={"anomalies": False, "fields": {"f": field}}
    )
    return job_composites(settings, Sources(str(folder)), *labelled([day]))["f"].isel(regime=0)


def test_era5s_old_new_and_zipped_layouts_give_the_same_composite(tmp_path):
    cape = np.round(100 * grid(pd.date_range("2020-01-01", periods=8, freq="6h")) ** 2)
    cape = cape.to_dataset(name="cape").isel(latitude=slice(None, None, -1))
    packed = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 500, "_FillValue": -32767}
    cape.to_netcdf(tmp_path / "old.nc", format="NETCDF3_64BIT", encoding={"cape": packed})
    cape.rename(time="valid_time").assign_coords(number=0).to_netcdf(tmp_path / "new.nc")
    with zipfile.ZipFile(tmp_path / "zipped.nc", "w") as archive:
        archive.write(tmp_path / "new.nc", "data_stream-oper.nc")
    expected = cape["cape"][4:].mean("time").sortby("latitude")
    for name in ("old.nc", "new.nc", "zipped.nc"):
        result = from_files(tmp_path, "2020-01-02", source=name, variable="cape")
        np.testing.assert_allclose(result["composite"], expected)


def test_real_transport_over_the_alps_is_the_columns_water_times_a_wind(reference):
    folder = reference / "reanalysis" / "era5_alps_day"
    result = from_files(folder, "2020-01-01", source="*.nc", derive="ivt")
    data = xr.merge(map(xr.load_dataset, folder.glob("*.nc")), compat="no_conflicts").sortby(
        "latitude"
    )
    speed = result["composite"].values / data["tcw"].mean("time").values
    assert 0 < speed.min() < speed.max() < 20
    assert (np.hypot(result["eastward"], result["northward"]) <= result["composite"]).all()
    # In a wind of 1 m/s the transport is the column's water, which ERA5 integrates itself.
    water = derived(data.assign(u=xr.ones_like(data["u"]), v=0 * data["v"]), "ivt")["composite"]
    ratio = water.values / data["tcw"].mean("time").values
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
    assert np.quantile(np.abs(ratio - 1), 0.99) < 0.1  # Levels are 50 hPa apart over the peaks.


def test_real_pv_near_the_tropopause_is_a_few_pvu(reference):
    folder = reference / "reanalysis" / "era5_odd"
    with pytest.raises(InputError, match="do not span the layer from 500 to 150"):
        from_files(folder, "2022-11-11", source="pv_levels.nc", derive="upper_pv")
    pv = xr.load_dataset(folder / "pv_levels.nc")["pv"].sortby("latitude")
    result = from_files(
        folder, "2022-11-11", source="pv_levels.nc", derive="upper_pv", layer=[350, 150]
    )
    expected = pv.sel(level=slice(150, 350)).integrate("level").mean("time") / 200 * 1e6
    np.testing.assert_allclose(result["composite"], expected, atol=1e-5)
    assert 0.5 < result["composite"].mean() < 8
    assert "do not fill a day" in result.attrs["notes"][-1]
