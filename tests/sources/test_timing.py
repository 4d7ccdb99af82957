"""Which time a value covers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.events.user_series import user_array
from femgpd_dask.sources.rain.daily import daily_rain
from tests.sources import samples
from tests.sources.samples import assert_rain, by_steps, gauge, notes, rain, variable, write

RAIN = gauge()
DAYS = RAIN.index
HOURS = by_steps(RAIN)
DAY, HOUR = pd.Timedelta("1D"), pd.Timedelta("1h")
RUNNING = HOURS.groupby(HOURS.index.date).cumsum().round(1)


def table(tmp_path, series, name="rain_mm", **how):
    return write(tmp_path / "a.csv", series.rename(name).to_csv(**how))


def netcdf(path, series, name="pr", bounds=None, **attrs):
    data = xr.Dataset({name: ("time", series.to_numpy(), {"units": "mm"} | attrs)})
    data = data.assign_coords(time=series.index.to_numpy())
    if bounds is not None:
        data["edges"] = (("time", "two"), np.column_stack(bounds))
        data["time"].attrs["bounds"] = "edges"
    data.to_netcdf(path, encoding={"time": {"units": "minutes since 2000-01-01"}})
    return path


def era5(tmp_path, series):
    return netcdf(tmp_path / "a.nc", series.shift(freq=HOUR) / 1000, "tp", units="m")


def test_era5s_hours_end_at_their_stamps(tmp_path):
    assert_rain(rain(era5(tmp_path, HOURS)), RAIN)


@pytest.mark.parametrize("every", [1, 3, 6])
def test_era5_lands_running_totals_at_any_step(tmp_path, every):
    result = rain(era5(tmp_path, RUNNING[every - 1 :: every]))
    assert_rain(result, RAIN)
    assert "running totals that start anew each day" in notes(result)


def test_era5_lands_totals_at_midnight_alone(tmp_path):
    path = era5(tmp_path, RUNNING[23::24])
    assert "`stamp: end`" in notes(rain(path))
    assert_rain(rain(path, options={"stamp": "end"}), RAIN)
    assert_rain(rain(path, options={"accumulation": "running"}), RAIN)


@pytest.mark.parametrize("every", [3, 24])
def test_sampled_hours_are_refused(tmp_path, every):
    with pytest.raises(InputError, match=r"a\.nc.*every hour.*`accumulation: interval`"):
        rain(era5(tmp_path, HOURS[::every]))


def test_sums_of_era5s_hours_need_the_option(tmp_path):
    sums = HOURS.resample("3h").sum().shift(freq=2 * HOUR)
    assert_rain(rain(era5(tmp_path, sums), options={"accumulation": "interval"}), RAIN)


@pytest.mark.parametrize(
    ("series", "first"),
    [
        (RUNNING, 0),
        (HOURS.cumsum().round(1).shift(freq=HOUR), 1),
        (RAIN.groupby(DAYS.to_period("M")).cumsum().round(1), 0),
        (RAIN.cumsum().round(1), 1),
    ],
    ids=["today", "a counter", "this month", "daily counter"],
)
def test_a_loggers_running_totals(tmp_path, series, first):
    assert_rain(rain(table(tmp_path, series)), RAIN[first:])


def test_a_network_of_counters(tmp_path):
    counters = pd.DataFrame({"A": RAIN, "B": gauge(1)}).cumsum().round(1)
    path = write(tmp_path / "a.csv", counters.to_csv())
    assert_rain(rain(path, options={"accumulation": "running"}), RAIN[1:], "A")


def test_a_counter_that_is_emptied_and_one_that_sinks(tmp_path):
    totals = pd.Series([5, 7, 7, 1, 30, 20, 24], DAYS[:7])
    result = rain(table(tmp_path, totals), options={"accumulation": "running"})
    assert_array_equal(result.values.ravel(), [np.nan, 2, 0, 1, 29, np.nan, 4])
    with pytest.raises(InputError, match=r"running totals.*`absent: dry`"):
        rain(table(tmp_path, totals), options={"accumulation": "running"}, absent="dry")


@pytest.mark.parametrize(
    "series",
    [
        RAIN.reindex(HOURS.index, method="ffill") / 24,
        RAIN.shift(freq=5 * HOUR).reindex(HOURS.index, fill_value=0),
        by_steps(RAIN, "6h").reindex(HOURS.index, method="ffill") / 6,
    ],
    ids=["spread evenly", "all at one hour", "repeated"],
)
def test_what_only_resembles_running_totals(tmp_path, series):
    assert_rain(rain(table(tmp_path, series.rename_axis("time"))), RAIN)


@pytest.mark.parametrize("series", [RUNNING, RAIN.groupby(DAYS.to_period("M")).cumsum()])
def test_running_totals_that_are_read_in_blocks_are_refused_not_summed(series):
    array = xr.DataArray(series.rename_axis("time"), attrs={"units": "mm"}).chunk(time=5000)
    with pytest.raises(InputError, match=r"running totals.*`accumulation`"):
        daily_rain(array).load()
    assert_rain(daily_rain(array.assign_attrs(accumulation="running")), RAIN)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("steps", [("1h", "10min"), ("15min", "3h"), ("24h", "1h")])
@pytest.mark.parametrize("rate", [False, True])
def test_a_step_that_changes(tmp_path, steps, stamp, rate):
    parts = []
    for step, own in zip(map(pd.Timedelta, steps), (RAIN[:40], RAIN[40:80]), strict=True):
        values = by_steps(own, step) * (HOUR / step if rate else 1)
        parts.append(values.shift(freq=step * int(stamp == "end")))
    series = pd.concat(parts)
    series = series.drop(series.index[-30])
    path = table(tmp_path, series, "rain (mm/h)" if rate else "rain_mm")
    result = rain(path, options={"stamp": stamp})
    hole = series.index[-30].normalize()
    assert_rain(result, RAIN[:80].drop(hole))


def test_a_day_of_dropouts_is_no_change_of_step(tmp_path):
    thinned = HOURS.drop(HOURS["2001-03-05"].index[1::2])
    assert_rain(rain(table(tmp_path, thinned)), RAIN.drop(pd.Timestamp("2001-03-05")))


def test_stations_with_different_steps(tmp_path):
    steps = {"A": HOURS[: 24 * 60], "B": by_steps(RAIN[:60], "30min")}
    rows = pd.concat(steps, names=["station"])
    for station in steps:
        assert_rain(rain(table(tmp_path, rows)), RAIN[:60], station)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Denver"])
@pytest.mark.parametrize("hour", [0, 9, 19])
def test_a_daily_reading_keeps_its_date_in_any_zone(tmp_path, zone, hour):
    local = RAIN.shift(freq=hour * HOUR).tz_localize(zone)
    assert_rain(rain(table(tmp_path, local)), RAIN)
    assert_rain(daily_rain(user_array(xr.DataArray(local), "series")), RAIN)
    assert_rain(daily_rain(user_array(local.to_frame("A"), "series")), RAIN, "A")


def test_a_daily_axis_with_a_zone_keeps_its_dates(tmp_path):
    time = ("time", np.arange(len(DAYS)), {"units": "days since 2001-01-01 09:00:00 +10:00"})
    xr.Dataset({"pr": ("time", RAIN.to_numpy())}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    assert_rain(rain(tmp_path / "a.nc"), RAIN)


@pytest.mark.parametrize("columns", [["hour_ending"], ["time", "period_start"], ["end", "start"]])
def test_columns_that_say_that_times_end_their_hours(tmp_path, columns):
    times = dict(zip(columns, (HOURS.index + HOUR, HOURS.index), strict=False))
    text = pd.DataFrame(times | {"rain": HOURS.to_numpy()}).to_csv(index=False)
    assert_rain(rain(write(tmp_path / "a.csv", text)), RAIN)


def test_a_mean_of_hourly_amounts_is_no_total(tmp_path):
    with pytest.raises(InputError, match=r"mean of the hours.*`accumulation: interval`"):
        rain(netcdf(tmp_path / "a.nc", RAIN / 24, cell_methods="time: mean"))


def test_hours_with_a_zone_are_summed_in_utc(tmp_path):
    assert_rain(rain(table(tmp_path, HOURS.tz_localize("UTC").tz_convert("Europe/Paris"))), RAIN)


@pytest.mark.parametrize("hour", [0, 9])
def test_daily_stamps_at_the_end(tmp_path, hour):
    late = RAIN.shift(freq=DAY + hour * HOUR)
    wide = write(tmp_path / "a.csv", pd.DataFrame({"A": late, "B": late}).to_csv())
    result = rain(wide, options={"stamp": "end"})
    assert_rain(result, RAIN)
    assert result.attrs["day_start"] == hour


@pytest.mark.parametrize("at", [0, 12, 24])
@pytest.mark.parametrize("hour", [0, 6])
def test_daily_time_bounds(tmp_path, at, hour):
    start = DAYS + hour * HOUR
    series = RAIN.set_axis(start + at * HOUR)
    for name, part in (("a.nc", slice(400)), ("b.nc", slice(400, None))):
        netcdf(tmp_path / name, series[part], bounds=(start[part], start[part] + DAY))
    result = rain(tmp_path)
    assert_rain(result, RAIN)
    assert result.attrs["day_start"] == hour


def test_bounds_of_several_days_or_of_part_of_a_day(tmp_path):
    kept = DAYS.delete([10, 11])
    ends = np.r_[kept[1:], [kept[-1] + DAY]].astype("M8[ns]")
    path = netcdf(tmp_path / "a.nc", RAIN[kept], bounds=(kept, ends))
    assert_rain(rain(path), RAIN.drop(DAYS[9:12]))
    with pytest.raises(InputError, match="covers only 3 h of each day"):
        rain(netcdf(tmp_path / "b.nc", RAIN, bounds=(DAYS, DAYS + 3 * HOUR)))


def test_stamps_in_the_middle_of_their_bounds(tmp_path):
    start = HOURS.index
    path = netcdf(tmp_path / "a.nc", HOURS.shift(freq="30min"), bounds=(start, start + HOUR))
    assert_rain(rain(path), RAIN)


def test_a_maximum_is_no_total(tmp_path):
    with pytest.raises(InputError, match=r"a\.nc.*'time: maximum'.*no total.*`variable`"):
        rain(netcdf(tmp_path / "a.nc", RAIN, cell_methods="time: maximum"))
    assert_rain(rain(netcdf(tmp_path / "b.nc", RAIN, cell_methods="area: maximum time: sum")), RAIN)


def test_a_files_own_attribute_is_not_our_option(tmp_path):
    assert_rain(rain(netcdf(tmp_path / "a.nc", RAIN, accumulation="24 hours")), RAIN)


def test_weekly_totals_are_refused(tmp_path):
    with pytest.raises(InputError, match="one value every 7 days"):
        rain(table(tmp_path, RAIN.resample("7D").sum()))


@pytest.mark.parametrize("column", ["Accumulation period (days)", "dias acumulados", "DAPR"])
@pytest.mark.parametrize("listed", [True, False])
def test_totals_over_several_days(tmp_path, column, listed):
    rows = pd.DataFrame({"rain": RAIN, column: 1})
    rows.iloc[[20, 21]], rows.iloc[22] = [0, 1], [150, 3]
    rows = rows if listed else rows.drop(DAYS[20:22])
    result = rain(write(tmp_path / "a.csv", rows.to_csv()), absent="dry")
    assert_rain(result, RAIN.drop(DAYS[20:23]))
    assert "within a total of several days" in notes(result)


def test_first_and_last_dates(tmp_path):
    rows = pd.DataFrame({"from": DAYS, "to": DAYS, "rain": RAIN}).drop(DAYS[21:23])
    rows.loc[DAYS[20], "to"] = DAYS[22]
    result = rain(write(tmp_path / "a.csv", rows.to_csv(index=False)))
    assert_rain(result, RAIN.drop(DAYS[20:23]))


def test_ghcns_hours_of_observation(tmp_path):
    clocks = {"USC00000001": "0700", "USC00000002": "0700", "USC00000003": "1800"}
    for station, clock in clocks.items():
        text = samples.ghcn_csv(station, DAYS, RAIN).replace(",7,\n", f",7,{clock}\n")
        write(tmp_path / f"{station}.csv", text)
    write(tmp_path / "ghcnd-stations.txt", samples.ghcn_list(clocks))
    result = rain(tmp_path / "US*")
    assert_rain(result, RAIN)
    # 07:00 at 105 degrees west is 14 UTC, so the day began ten hours before its date.
    assert result.attrs["day_start"] == -10
    assert "USC00000003 (18:00) are read at other hours" in notes(result)


@pytest.mark.parametrize("layout", ["along time", "a dimension"])
def test_final_era5_wins_over_era5t(tmp_path, layout):
    truth = samples.field()
    for name, steps, final in (("a.nc", slice(0, 6), 2), ("b.nc", slice(1, 8), 8)):
        early = xr.DataArray(np.arange(8) >= final, dims="time")
        data = (truth + 50 * early).assign_coords(expver=("time", np.where(early, "0005", "0001")))
        if layout == "a dimension":
            versions = [data.where(early), data.where(~early)]
            data = xr.concat(
                [v.drop_vars("expver") for v in versions], pd.Index([5, 1], name="expver")
            )
        data.isel(time=steps).to_netcdf(tmp_path / name)
    assert_array_equal(variable(tmp_path, variable="q"), truth["q"])
