import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.lazy import in_memory
from femgpd_dask.sources.rain.daily import daily_rain
from tests.sources.samples import network, notes, rain, to_zarr, write


@pytest.mark.parametrize(
    ("units", "per_mm"),
    [
        ("m", 1e-3),
        ("kg m-2 s-1", 1 / 86400),
        ("kg/m^2/s", 1 / 86400),
        ("mm d-1", 1),
        ("inch", 1 / 25.4),
        ("0.1 mm", 10),
    ],
)
def test_the_same_rain_in_other_units(tmp_path, units, per_mm):
    truth = network()
    (truth * per_mm).drop_attrs().to_netcdf(tmp_path / "a.nc")
    result = rain(tmp_path / "a.nc", units=units)
    assert_array_equal(result, truth["pr"])
    assert result.attrs["units"] == "mm"


def test_units_that_are_absent_or_not_rain():
    assert "mm are assumed" in notes(daily_rain(network()["pr"].drop_attrs()))
    with pytest.raises(InputError, match="'K', which are not those of precipitation"):
        daily_rain(network()["pr"].assign_attrs(units="K"))


@pytest.mark.parametrize("order", [("time", "station"), ("station", "time")])
def test_either_dimension_order(tmp_path, order):
    truth = network(20, 30)
    truth.transpose(*order).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(rain(tmp_path / "a.nc"), truth["pr"])
    assert_array_equal(daily_rain(truth["pr"].transpose(*order).chunk(5)), truth["pr"])


def test_impossible_values_go_and_implausible_ones_are_reported():
    series = network(6, 1)["pr"].copy(data=np.array([[-999, 1e20, 999.9, -1e-4, 640, 2]]).T)
    result = daily_rain(series)
    assert_array_equal(result.values.ravel(), [np.nan, np.nan, np.nan, 0, 640, 2])
    assert "3 values that cannot be rain" in notes(result)
    assert "640 mm at S0 on 2020-01-05" in notes(result)
    assert series[0, 0] == -999


def test_absent_days_are_missing_on_a_full_calendar(tmp_path):
    result = rain(write(tmp_path / "a.csv", "date,pr\n2020-08-31,50\n2021-06-01,60\n"))
    assert result.sizes["time"] == 275 and result.count() == 2


@given(
    st.integers(-23, 23),
    st.sampled_from([1, 3, 6]),
    st.sampled_from(["start", "end"]),
    st.integers(0, 39),
)
def test_sub_daily_sums_equal_pandas(day_start, hours, stamp, hole):
    times = pd.date_range("2020-03-01", periods=100, freq=f"{hours}h")
    series = pd.Series(np.random.default_rng(hole).random(100).round(2), times).drop(
        times[hole + 1]
    )
    series.iloc[-hole] = np.nan
    shifted = series.shift(-day_start - hours * (stamp == "end"), "h")
    expected = shifted.resample("D").sum(min_count=24 // hours)
    array = xr.DataArray(series.rename_axis("time"), attrs={"units": "mm", "stamp": stamp})
    result = daily_rain(array, day_start=day_start)
    assert_array_equal(result["time"], expected.index)
    assert_allclose(result.values.ravel(), expected)


def test_an_hourly_table_with_its_clock_in_a_column(tmp_path):
    rows = "".join(f"2020-03-0{d},{h:02}:00,0.5\n" for d in (1, 2) for h in range(1, 25))
    path = write(tmp_path / "a.csv", "date,time,rain (mm/h)\n" + rows)
    assert rain(path).values.ravel().tolist() == [12, 12]
    assert "2 incomplete station days" in notes(rain(path, options={"stamp": "start"}))


def test_cf_bounds_say_that_times_end_their_interval(tmp_path):
    ends = pd.date_range("2020-01-01 12:00", periods=4, freq="12h")
    data = xr.Dataset({"pr": ("time", [1.0, 2, 4, 8], {"units": "mm"})}, {"time": ends})
    data["edges"] = (("time", "two"), np.column_stack([ends - pd.Timedelta("12h"), ends]))
    data["time"].attrs["bounds"] = "edges"
    data.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "hours since 2020-01-01"}})
    assert rain(tmp_path / "a.nc").values.ravel().tolist() == [3, 12]


def test_irregular_steps_are_refused(tmp_path):
    rows = "".join(f"2020-01-01 {clock},1\n" for clock in ("00:00", "01:00", "02:00", "02:17"))
    with pytest.raises(InputError, match=r"regular steps.*02:17"):
        rain(write(tmp_path / "a.csv", "time,pr\n" + rows))


def test_a_continental_store_stays_lazy_through_conversion(tmp_path, caplog):
    import dask.array as da
    import zarr

    time = pd.date_range("1981", periods=14610)
    empty = da.zeros((14610, 10_000), chunks=(14610, 100), dtype="float32")
    coords = {"time": time, "station": np.arange(10_000)}
    store = tmp_path / "big.zarr"
    to_zarr(
        xr.Dataset({"pr": (("time", "station"), empty, {"units": "m"})}, coords),
        store,
        compute=False,
    )
    zarr.open_array(store / "pr")[:2, 9999] = [0.025, -999]
    write(store / "pr" / "c" / "0" / "0", b"a chunk that must not be read")
    result = rain(store)
    assert not in_memory(result) and result.chunks is None
    assert result.encoding["preferred_chunks"] == {"time": 14610, "station": 100}
    assert_array_equal(result.sel(station="9999")[:2], [25, np.nan])
    assert "-999" in caplog.text
    with pytest.raises(InputError, match=r"big\.zarr could not be read"):
        result[:, 0].load()
