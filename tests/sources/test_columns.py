"""Which values of a table are the rain, and in what units."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.sources.rain.units import as_rain_units
from tests.sources.samples import assert_rain, gauge, notes, rain, variable, weather, write

RAIN, OTHER = gauge(), gauge(1)
DAYS = RAIN.index
WARMTH, DAMP, SUN = weather()
PARTS = {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}


def csv(tmp_path, columns, above="", name="a.csv", **how):
    text = pd.DataFrame(columns).to_csv(**{"index": False} | how)
    return write(tmp_path / name, above + text)


@pytest.mark.parametrize(
    "name",
    [
        *("Niederschlagshöhe", "precipitación", "Chuva diaria", "Nedbør (døgn)", "Осадки"),
        *("降水量", "PRECTOTCORR", "Total Precip", "rainSum", "x7"),
    ],
)
def test_the_rain_among_other_weather(tmp_path, name):
    values = RAIN.to_numpy()
    path = csv(tmp_path, {"date": DAYS, "a": WARMTH, name: values, "b": DAMP, "c": SUN})
    result = rain(path, units="mm")
    assert result.sizes["station"] == 1
    assert_rain(result, RAIN)
    assert ("only it behaves like rain" in notes(result)) == (name == "x7")


def test_precipitation_goes_before_its_parts_and_its_remarks(tmp_path):
    columns = {"rain_sum": RAIN // 2, "precipitation_hours": SUN, "precipitation_sum": RAIN}
    assert_rain(rain(csv(tmp_path, columns, index=True)), RAIN)


@pytest.mark.parametrize("names", [("rain_1", "rain_2"), ("Regensburg", "Rain Hill"), ("A", "B")])
def test_stations_that_sound_like_rain_stay_stations(tmp_path, names):
    result = rain(csv(tmp_path, dict(zip(names, (RAIN, OTHER), strict=True)), index=True))
    assert_rain(result, RAIN, names[0])
    assert_rain(result, OTHER, names[1])


def test_two_rains_beside_a_temperature_need_the_variable(tmp_path):
    path = csv(tmp_path, {"A": RAIN, "B": OTHER, "C": WARMTH}, index=True)
    with pytest.raises(InputError, match=r"a\.csv.*C is unlike rain.*`variable`.*`layout: wide`"):
        rain(path)
    assert_rain(rain(path, variable="B"), OTHER)


@pytest.mark.parametrize("values", [WARMTH, WARMTH + 20, DAMP, RAIN.ewm(3).mean().values + 1])
@pytest.mark.parametrize("keys", [{}, {"units": "mm"}, {"variable": "x"}])
def test_other_weather_is_never_fitted_as_rain(tmp_path, values, keys):
    with pytest.raises(InputError, match=r"a\.csv.*unlike rain.*`variable`"):
        rain(csv(tmp_path, {"date": DAYS, "x": values}), **keys)


@pytest.mark.parametrize(("name", "values"), [("snowfall", RAIN), ("x", SUN)])
def test_a_lone_column_of_something_else(tmp_path, name, values):
    with pytest.raises(InputError, match=r"unlike rain.*`variable`"):
        rain(csv(tmp_path, {"date": DAYS, name: values}))


def test_dead_stations_do_not_make_a_network_weather(tmp_path):
    result = rain(
        csv(
            tmp_path,
            {"A": RAIN, "B": 0, "C": np.nan, "D": 5, "E": RAIN.mask(DAYS.month < 5, 30)},
            index=True,
        )
    )
    assert list(result["station"].values) == list("ABCDE")


@pytest.mark.parametrize("order", [("day", "month", "year"), ("month", "day", "year")])
def test_parts_of_dates_with_the_year_last(tmp_path, order):
    columns = {part: PARTS[part] for part in order} | {"p": RAIN}
    assert_rain(rain(csv(tmp_path, columns, header=False)), RAIN)


def test_a_small_table_of_dates_above_the_data(tmp_path):
    above = "Station,Start,End,Lat,Lon\nLund,1961-01-01,2020-01-01,55,13\n\n"
    assert_rain(rain(csv(tmp_path, {"dygn": DAYS, "Nederbörd": RAIN}, above)), RAIN)


def test_a_job_can_insist_on_odd_rain(tmp_path):
    result = rain(csv(tmp_path, {"date": DAYS, "x": DAMP}), variable="x", units="mm")
    assert_array_equal(result.values.ravel(), DAMP)
    assert "unlike rain" in notes(result)


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("header", [False, ["vuosi", "kk", "pv", "p", "hi", "lo"]])
def test_parts_of_dates_without_known_names(tmp_path, sep, header):
    values = RAIN.mask(DAYS.day == 9)
    columns = PARTS | {"p": values.fillna(-99.9), "hi": WARMTH + 9, "lo": WARMTH}
    assert_rain(rain(csv(tmp_path, columns, sep=sep, header=header)), values)


@pytest.mark.parametrize("kind", ["parameter", "Größe"])
def test_a_row_for_each_parameter(tmp_path, kind):
    rows = [
        pd.DataFrame({"site": site, "date": DAYS, kind: name, "value": values, "unit": units})
        for site, own in (("A", RAIN), ("B", OTHER))
        for name, values, units in (("air", WARMTH, "°C"), ("fall", own.to_numpy() / 10, "cm"))
    ]
    rows[3].loc[5, kind] = "Fall." if kind == "parameter" else "fall"
    path = csv(tmp_path, pd.concat(rows))
    assert_rain(rain(path), OTHER, "B")
    assert_array_equal(variable(path, variable="air").sel(station="A"), WARMTH)


def spread(index, across, label=str):
    table = pd.DataFrame(PARTS | {"value": RAIN.to_numpy()})
    return table.pivot(index=index, columns=across, values="value").rename(columns=label)


MONTHS = ["Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sep", "Oct", "Nov", "Dic"]
BY_MONTH = spread(["year", "month"], "day")
SPREAD = {
    "days": BY_MONTH.to_csv(),
    "named days": BY_MONTH.add_prefix("Dia_").assign(Total=1).to_csv(na_rep="-99.9"),
    "zeros for no day": BY_MONTH.to_csv(na_rep="0"),
    "a filler": BY_MONTH.to_csv(na_rep="888"),
    "short rows": BY_MONTH.to_csv(sep=" ").replace(" \n", "\n"),
    "points": BY_MONTH.reset_index().astype(float).to_csv(index=False),
    "no header": BY_MONTH.to_csv(header=False, na_rep="NA"),
    "dated months": BY_MONTH.set_axis(DAYS[DAYS.day == 1]).add_prefix("Chuva").to_csv(),
    "months": spread(["year", "day"], "month", lambda m: MONTHS[m - 1]).to_csv(sep=";"),
    "unknown days": spread(["year", "day"], "month", lambda m: MONTHS[m - 1])
    .rename_axis(["Año", "q"])
    .to_csv(),
    "numbered months": spread(["year", "day"], "month").to_csv(),
    "years": spread(["month", "day"], "year").to_csv(),
    "months of years": BY_MONTH.set_axis(DAYS[DAYS.day == 1].strftime("%Y-%m")).T.to_csv(),
    "dates": pd.DataFrame({"A": RAIN}).T.rename_axis("station").to_csv(),
}


@pytest.mark.parametrize("layout", SPREAD)
def test_time_spread_over_the_columns(tmp_path, layout):
    result = rain(write(tmp_path / "a.csv", SPREAD[layout]))
    assert result.sizes["station"] == 1
    assert_rain(result, RAIN)


def test_rain_on_30_february_is_refused(tmp_path):
    table = BY_MONTH.copy()
    table.loc[(2002, 2), "30"] = 4.5
    with pytest.raises(InputError, match=r"line 15: 2002-02 has no day 30.*4\.5"):
        rain(write(tmp_path / "a.csv", table.to_csv()))


def test_31_numbered_stations_are_not_days(tmp_path):
    assert rain(csv(tmp_path, {f"S{i + 1}": RAIN for i in range(31)}, index=True)).shape[1] == 31


DATES = list(DAYS.strftime("%Y-%m-%d"))
FRAME = pd.DataFrame({"date": DATES, "rain_mm": RAIN.to_numpy(), "t": WARMTH})
DOCUMENTS = {
    **{how: FRAME.to_json(orient=how) for how in ("records", "split", "columns", "index", "table")},
    "lines": FRAME.to_json(orient="records", lines=True),
    "lists": {"lat": 1, "day_units": {"rr": "cm"}, "day": {"time": DATES, "rr": list(RAIN / 10)}},
    "by date": {"data": {"rain": dict(zip(DATES, RAIN, strict=True))}, "messages": ["a", "b"]},
    "features": {"features": [{"id": 1, "properties": row} for row in FRAME.to_dict("records")]},
    "stations": [{"station": "A", "values": FRAME.to_dict("records")}],
    "epoch": [{"time": day.value // 10**6, "rain": value} for day, value in RAIN.items()],
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_json(tmp_path, shape):
    text = DOCUMENTS[shape] if isinstance(DOCUMENTS[shape], str) else json.dumps(DOCUMENTS[shape])
    assert_rain(rain(write(tmp_path / "a.json", text)), RAIN)
    with pytest.raises(InputError, match=r"a\.json is not valid JSON"):
        rain(write(tmp_path / "a.json", text[:-9]))


def test_json_with_two_tables_needs_the_group(tmp_path):
    both = {"raw": {"time": DATES, "pr": list(OTHER)}, "final": {"time": DATES, "pr": list(RAIN)}}
    path = write(tmp_path / "a.json", json.dumps(both))
    with pytest.raises(InputError, match=r"raw, final.*`group`"):
        rain(path)
    assert_rain(rain(path, options={"group": "final"}), RAIN)


def test_parquet_files_and_partitioned_folders(tmp_path):
    wide = pd.DataFrame({"010": RAIN, "NA": OTHER}).astype("float32")
    wide.tz_localize("Australia/Brisbane").to_parquet(tmp_path / "a.parquet")
    assert_array_equal(rain(tmp_path / "a.parquet").sel(station="010", time=DATES), RAIN)
    long = wide.reset_index().melt("date", var_name="station", value_name="rain")
    long.to_parquet(tmp_path / "parts", partition_cols=["station"])
    assert_rain(rain(tmp_path / "parts"), OTHER, "NA")


def halves(tmp_path, names, column="amount"):
    for name, part in zip(names, (RAIN[:365], RAIN[365:]), strict=True):
        csv(tmp_path, {column: part}, name=f"{name}.csv", index=True)
    return tmp_path / "**" / "*.csv"


@pytest.mark.parametrize("names", [("hill", "vale"), ("g_101", "g_102"), ("x/rain", "y/rain")])
@pytest.mark.parametrize("column", ["amount", "rain"])
def test_files_that_follow_each_other_may_be_different_gauges(tmp_path, names, column):
    paths = halves(tmp_path, names, column)
    with pytest.raises(InputError, match="`files` to `stations`"):
        rain(paths)
    assert_rain(rain(paths, options={"files": "stations"}), RAIN[365:], 1)
    assert_rain(rain(paths, options={"files": "parts"}), RAIN)


@pytest.mark.parametrize(
    "names", [("a_2001", "a_2002"), ("a_part1", "a_part2"), ("2001/a", "2002/a"), ("old", "recent")]
)
def test_files_named_for_their_periods_are_one_record(tmp_path, names):
    assert_rain(rain(halves(tmp_path, names)), RAIN)


def test_yearly_files_of_several_gauges(tmp_path):
    for name, series in (("hill", RAIN), ("vale", OTHER)):
        for year in ("2001", "2002"):
            csv(tmp_path, {"amount": series[year]}, name=f"{name}_{year}.csv", index=True)
    assert_rain(rain(tmp_path), OTHER, "vale")


@pytest.mark.parametrize(
    ("above", "name", "per_mm"),
    [
        ("", "RR (0.1 mm)", 10),
        ("", "prcp_tenths_mm", 10),
        ("", "Niederschlag in 1/10 mm", 10),
        ("", "Rainfall (Inches)", 1 / 25.4),
        ("", "precip_hundredths_inch", 100 / 25.4),
        ("", "Rain in mm", 1),
        ("# X = daily rain (in 0.1 mm) (-1 for <0.05 mm)\n", "X", 10),
        ("Units: inches\n\n", "amount", 1 / 25.4),
    ],
)
def test_units_that_a_table_declares(tmp_path, above, name, per_mm):
    assert_rain(rain(csv(tmp_path, {name: (RAIN * per_mm).round(6)}, above, index=True)), RAIN)


@pytest.mark.parametrize(("units", "per_mm"), [("0.1 mm", 10), ("inch", 1 / 25.4), ("m", 1e-3)])
def test_undeclared_units_are_asked_for(tmp_path, units, per_mm):
    path = csv(tmp_path, {"rain": (RAIN * per_mm).round(6)}, index=True)
    with pytest.raises(InputError, match=rf"a\.csv.*`units`, perhaps to '{units}'"):
        rain(path)
    assert_rain(rain(path, units=units), RAIN)
    assert "Check the units" in notes(rain(path, units="mm"))


def test_whole_millimetres_need_no_units(tmp_path):
    assert_rain(rain(csv(tmp_path, {"rain": RAIN.round()}, index=True)), RAIN.round())


def test_millimetres_that_are_labelled_metres(tmp_path):
    with pytest.raises(InputError, match=r"world record.*`units`"):
        rain(csv(tmp_path, {"rain (m)": RAIN}, index=True))


@pytest.mark.parametrize(
    ("units", "millimetres"),
    [("kg.m-2", 1), ("L/m²", 1), ("1e-3 m", 1), ("1/10 mm", 0.1), ("mm/3h", 1 / 10800)],
)
def test_spellings_of_units(units, millimetres):
    assert as_rain_units(units).millimetres == pytest.approx(millimetres)


@pytest.mark.parametrize("units", ["mmol", "kg m-3", "9**9**9**9", "mm mm", "-mm", "m/0"])
def test_what_is_no_unit_of_rain(units):
    assert as_rain_units(units) is None


INCHES = (RAIN / 25.4).round(2)


@pytest.mark.parametrize(
    ("values", "expected"), [(INCHES, INCHES * 25.4), (RAIN, RAIN), ((RAIN * 10).round(), RAIN)]
)
def test_noaas_exports_with_their_flags(tmp_path, values, expected):
    failed = DAYS.day == 5
    flags = np.where(failed, ",O,7,0700", "T,,7,0700")
    columns = {"STATION": "USC00000001", "PRCP": values, "PRCP_ATTRIBUTES": flags, "SNOW": OTHER}
    result = rain(csv(tmp_path, columns, index=True))
    assert_rain(result, expected.mask(failed))
    assert "24 values that failed" in notes(result)


def test_noaas_older_export_with_a_flag_after_each_element(tmp_path):
    rows = [
        f"GHCND:USC00000001,{day:%Y%m%d},{value * 10:.0f},{'X' * (day.day == 5)},9,I\n"
        for day, value in RAIN.items()
    ]
    text = "STATION,DATE,PRCP,Quality Flag,TMAX,Quality Flag\n" + "".join(rows)
    assert_rain(rain(write(tmp_path / "a.csv", text)), RAIN.mask(DAYS.day == 5))


def test_gsod(tmp_path):
    flags = np.where(DAYS.day == 6, "H", "G")
    values = INCHES.mask(DAYS.day == 5, 99.99)
    columns = {"STATION": "01001099999", "TEMP": DAMP, "PRCP": values, "PRCP_ATTRIBUTES": flags}
    expected = (INCHES * 25.4).mask(DAYS.day.isin([5, 6]))
    assert_rain(rain(csv(tmp_path, columns, index=True)), expected)


def test_knmis_tenths_and_traces(tmp_path):
    tenths = (RAIN * 10).round().astype(int).mask((RAIN == 0) & (DAYS.day < 9), -1)
    columns = {"# STN": 260, "YYYYMMDD": DAYS.strftime("%Y%m%d"), "RHX": 3, "RH": tenths}
    assert_rain(rain(csv(tmp_path, columns)), RAIN, "260")


def test_a_fault_in_one_column_stops_only_its_users(tmp_path):
    gusts = np.where(DAYS.day == 3, "<31", DAMP.astype(str))
    path = csv(tmp_path, {"rain": RAIN, "gust": gusts}, index=True)
    assert_rain(rain(path), RAIN)
    with pytest.raises(InputError, match="line 4, column gust: '<31' is not a number"):
        variable(path, variable="gust")
    with pytest.raises(InputError, match="column gust"):
        rain(path, options={"layout": "wide"})


def test_rows_of_places_without_stations(tmp_path):
    rows = [pd.DataFrame({"lat": 4, "lon": x, "pr": own}) for x, own in ((1, RAIN), (2, OTHER))]
    result = rain(csv(tmp_path, pd.concat(rows), index=True), box=(1.5, 0, 3, 5))
    assert result.sizes["station"] == 1
    assert_rain(result, OTHER)
