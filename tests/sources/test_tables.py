"""Tables as people save them give the clean file's result, or a message that settles it."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.delimited import text_table
from femgpd_dask.sources.tables.dates import table_times
from femgpd_dask.sources.tables.numbers import numbers
from tests.sources.samples import event_rows, notes, rain, station_list, variable, write, zipped

DAYS = pd.date_range("2020-03-11", periods=4)
WIDE = pd.DataFrame({"Zürich": [1.5, 0, np.nan, 30.2], "010": [0, 2.5, 7, 0.1]}, DAYS)
WIDE.index.name = "date"
LONG = WIDE.reset_index().melt("date", var_name="station", value_name="pr")

SAVED = {
    "clean": lambda csv: csv(),
    "byte-order mark": lambda csv: csv().encode("utf-8-sig"),
    "utf-16": lambda csv: csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda csv: csv().encode("utf-16-le"),
    "windows": lambda csv: csv(lineterminator="\r\n").encode("cp1252"),
    "old mac lines": lambda csv: csv(lineterminator="\r"),
    "decimal commas": lambda csv: csv(sep=";", decimal=","),
    "quoted decimal commas": lambda csv: csv(decimal=","),
    "sep hint": lambda csv: "sep=;\n" + csv(sep=";"),
    "spaces": lambda csv: csv(sep=" ", na_rep="NA").replace(" ", "   "),
    "padded": lambda csv: csv().replace(",", " , "),
    "titles": lambda csv: "Rain, in 2020\nExported,2024-05-06\nStation,all\n\n" + csv(),
    "comments": lambda csv: "# a remark\n#" + csv() + "# the end\n",
    "empty rows": lambda csv: csv().replace("\n", "\n,,\n\n"),
    "trailing delimiter": lambda csv: csv(lineterminator=",\n"),
    "footer": lambda csv: csv() + "Total,1,2\nSource: a service\n",
    "twice over": lambda csv: csv() + csv(),
    "units row": lambda csv: csv().replace("\n", "\n,-,mm\n", 1),
    "letter case": lambda csv: csv().replace("date", "DATE").replace("station,pr", "Station,PR"),
    "row numbers": lambda csv: csv(index=True),
    "missing code": lambda csv: csv(na_rep="-999"),
    "longer code": lambda csv: csv(na_rep="-9999.0"),
    "missing word": lambda csv: csv(na_rep="#N/A"),
    "gzip": lambda csv: gzip.compress(csv().encode()),
    "zip": lambda csv: zipped({"a.csv": csv(), "README.txt": "About"}),
} | {
    form: lambda csv, form=form: csv(date_format=form)
    for form in (
        *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%Y"),
        *("%B %d, %Y", "%a %d %b %Y", "%Y-%m-%dT00:00:00+01:00", "%m/%d/%Y 12:00:00 AM"),
    )
}


def same_as_clean(result):
    assert list(result["station"].values) == list(WIDE)
    assert_array_equal(result["time"], DAYS)
    assert_array_equal(result, WIDE)


@pytest.mark.parametrize("way", SAVED)
def test_ordinary_variants_equal_the_clean_file(tmp_path, way):
    for frame in (LONG, WIDE.reset_index()):
        content = SAVED[way](lambda frame=frame, **how: frame.to_csv(**{"index": False} | how))
        same_as_clean(rain(write(tmp_path / "rain.dat", content)))


def test_workbook_with_a_title_and_a_sheet_of_remarks(tmp_path):
    with pd.ExcelWriter(tmp_path / "rain.xlsx") as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="About", index=False)
        LONG.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Daily rain"
    same_as_clean(rain(tmp_path / "rain.xlsx"))


def test_two_sheets_need_the_option(tmp_path):
    with pd.ExcelWriter(tmp_path / "rain.xlsx") as book:
        (WIDE * 2).to_excel(book, sheet_name="Old")
        WIDE.to_excel(book, sheet_name="New")
    with pytest.raises(InputError, match=r"Old, New.*`sheet`"):
        rain(tmp_path / "rain.xlsx")
    same_as_clean(rain(tmp_path / "rain.xlsx", options={"sheet": "New"}))


def test_year_month_day_columns(tmp_path):
    parts = WIDE.assign(Year=DAYS.year, Month="März", Day=DAYS.day)
    same_as_clean(rain(write(tmp_path / "a.csv", parts.to_csv(index=False))))


def test_one_file_for_each_station(tmp_path):
    for station in WIDE:
        write(tmp_path / f"{station}.csv", WIDE[station].rename("rain").to_csv())
    same_as_clean(rain(tmp_path / "*.csv").sel(station=list(WIDE)))


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        (
            "date,pr\n01/02/2020,1\n",
            r"line 2.*day or the month first.*`date_format`",
            {"date_format": "%d/%m/%Y"},
            1,
        ),
        ('date,pr\n2020-02-01,"1,234"\n', r"line 2.*'1,234'.*`decimal`", {"decimal": ","}, 1.234),
        (
            "date,pr\n2020-02-01,2\n2020-02-02,gap\n",
            r"line 3.*'gap'.*`missing`",
            {"missing": "gap"},
            2,
        ),
        ("date,pr\n20-02-01,3\n", r"not a date.*`date_format`", {"date_format": "%y-%m-%d"}, 3),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    tmp_path, text, message, options, first
):
    path = write(tmp_path / "a.csv", text)
    with pytest.raises(InputError, match=message):
        rain(path)
    assert rain(path, options=options).sel(time="2020-02-01").item() == first


def test_options_name_columns_and_the_encoding(tmp_path):
    path = write(tmp_path / "a.csv", "пост:когда:мм\nПлюжи:2020-02-01:4\n".encode("cp1251"))
    options = {"encoding": "cp1251", "delimiter": ":", "station_column": "пост"}
    result = rain(path, options=options | {"time_column": "когда"})
    assert result.sel(station="Плюжи", time="2020-02-01").item() == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,pr\n", "no rows"),
        ("Dear colleague\nsee below\n", "not a table"),
        ("date,pr\n2020-01-01,1\n2020-02-30,1\n", r"line 3.*'2020-02-30' is not a date"),
        ("date,pr\n2020-01-01,1\n0202-01-02,1\n", r"line 3.*between 1678"),
        ("year,month,day,pr\n2021,2,29,1\n", "line 2: 2021-02 has no day 29"),
        ("date,pr\n13/01/2020,1\n01/14/2020,1\n", "month first, unlike"),
        ("date,pr\n2020-01-01,1\n2020-01-02,1,5\n", "line 3: cell 3 has no name"),
        ("date,A,B\n2020-01-01,1,2\n2020-01-02,1", r"line 3.*cut short"),
        ("date,A,A\n2020-01-01,1,2\n", "more than one column named A"),
        ("date,pr\n2020-01-01,inf\n", "not a number"),
        ("date,pr\n2020-01-01,1\n#REF!,2\n2020-01-03,1\n", "'#REF!' is not a date"),
        ("station,date,pr\n,2020-01-01,1\n", "must name a station"),
        ("station,date,pr\nÄöü,2020-01-01,1\n".encode() + b"\xe9,2020-01-01,1\n", "line 3 is not"),
        ("date,pr\n2020-01-01,1\n2020-02-01,1\n2020-03-01,1\n", "one value a month"),
        (pickle.dumps(WIDE), "is a pickle"),
    ],
)
def test_bad_tables_name_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        rain(write(tmp_path / "bad.csv", content))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"options": {"decimals": ","}}, "Did you mean 'decimal'"),
        ({"options": {"group": "a"}}, "no use for the option 'group'"),
        ({"format": "netcfd"}, "Did you mean 'netcdf'"),
        ({"format": "netcdf"}, "not a NetCDF file"),
        ({"format": "dwd"}, "lacks the column STATIONS_ID"),
        ({"variable": "prr"}, "Did you mean 'pr'"),
        ({"parameters": {"a": 1}}, "belong to catalog entries"),
    ],
)
def test_keys_that_cannot_apply_are_errors(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        rain(write(tmp_path / "a.csv", LONG.to_csv(index=False)), **keys)


@pytest.mark.parametrize("column", ["rain_in", "Precip (inches)", "PRCP [in]"])
def test_units_in_the_header(tmp_path, column):
    assert rain(write(tmp_path / "a.csv", f"date,{column},temp\n2020-01-01,2,9\n")).item() == 50.8


def test_columns_that_only_sound_like_parts_of_a_date_are_kept(tmp_path):
    text = "date,year,MON,ORA,ALT\n2020-01-01,2020,3,4,5\n2020-01-02,2020,0,1,2\n"
    result = rain(write(tmp_path / "a.csv", text))
    assert list(result["station"].values) == ["MON", "ORA", "ALT"]
    assert result[0].values.tolist() == [3, 4, 5]
    events = write(tmp_path / "b.csv", "station,time,excess,year\nA,2020-01-01,1,2020\n")
    assert event_rows(events)["year"].item() == 2020


def test_ids_stay_text(tmp_path):
    ids = ["NO", "NA", "010", "<b>=1+1</b>", "=1+1"]
    rows = "".join(f"{station},2020-01-01,1\n" for station in ids)
    path = write(tmp_path / "a.csv", "station,time,excess\n" + rows)
    assert list(rain(path)["station"].values) == ids
    assert list(event_rows(path)["station"]) == ids


def test_a_respelled_id_is_one_station_unless_both_report_on_a_day(tmp_path):
    text = "station,date,pr\nLUG,2020-01-01,1\nLUG,2020-01-02,2\nlug,2020-01-0{},3\n"
    merged = rain(write(tmp_path / "a.csv", text.format(3)))
    assert merged.sel(station="LUG").values.tolist() == [1, 2, 3]
    assert "lug to be LUG" in notes(merged)
    assert rain(write(tmp_path / "a.csv", text.format(2))).sizes["station"] == 2


def test_the_same_station_and_day_twice(tmp_path):
    text = "station,date,pr\nA,2020-01-01,1\nA,2020-01-01,{}\n"
    merged = rain(write(tmp_path / "a.csv", text.format("1.0")))
    assert merged.item() == 1 and "merged 1 row" in notes(merged)
    with pytest.raises(InputError, match=r"station A on 2020-01-01 twice.*lines 2 and 3"):
        rain(write(tmp_path / "b.csv", text.format(2)))
    write(tmp_path / "b.csv", "station,date,pr\nA,2020-01-01,2\n")
    with pytest.raises(InputError, match="twice for time 2020-01-01, station A, as 1 and as 2"):
        rain(tmp_path / "*.csv")


@pytest.mark.parametrize("code", [-999, -9999, 9999, -1])
def test_a_code_in_an_unlabelled_column_is_missing_with_a_note(tmp_path, caplog, code):
    result = rain(write(tmp_path / "a.csv", f"2020-01-01,{code}\n2020-01-02,3\n"))
    assert_array_equal(result.values.ravel(), [np.nan, 3])
    assert str(code) in notes(result) and str(code) in caplog.text


def test_a_value_that_only_looks_like_a_code_is_kept(tmp_path):
    path = write(tmp_path / "a.csv", "date,flux\n2020-01-01,-99.9\n2020-01-02,-80\n")
    assert variable(path).values.tolist() == [-99.9, -80]


def test_columns_as_variables_or_as_stations(tmp_path):
    path = write(tmp_path / "a.csv", "date,nao,ao\n2020-01,1,2\n2020-02,3,4\n")
    assert variable(path, variable="AO").values.tolist() == [2, 4]
    with pytest.raises(InputError, match="several variables: nao, ao"):
        variable(path)
    assert variable(path, options={"layout": "wide"}).dims == ("time", "station")
    assert_array_equal(variable(write(path, WIDE.to_csv())), WIDE)


def test_years_by_months(tmp_path):
    months = ",".join(pd.date_range("2020", periods=12, freq="MS").strftime("%b"))
    index = variable(write(tmp_path / "a.csv", f"Year,{months}\n1999" + ",1" * 11 + ",5\n"))
    assert index.sel(time="1999-12-01") == 5 and index.size == 12


def test_coordinates_from_the_table_or_from_a_list(tmp_path):
    path = write(tmp_path / "a.csv", LONG.assign(lat=47.5, lon=350).to_csv(index=False))
    assert rain(path)["longitude"].values.tolist() == [-10, -10]
    listing = write(tmp_path / "list.csv", "ID;Name;Lat;Lon\n10;Hill;46°30'N;8°15'W\n")
    joined = rain(path, metadata=str(listing))
    assert joined["latitude"].values.tolist() == [47.5, 46.5]
    assert joined["longitude"].values.tolist() == [-10, -8.25]
    assert "does not list Zürich" in notes(joined)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,lat,lon\nA,2600000,7\n", "not between -90 and 90"),
        ("station,lat,lon\nA,46,7\nA,47,7\n", "lists A twice, with another latitude"),
        ("station,lat\nA,46\n", "latitude and longitude"),
    ],
)
def test_bad_station_lists(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        station_list(write(tmp_path / "a.csv", text))


def test_event_table_and_its_station_list(tmp_path):
    text = "Station;Date;Excess (mm);nao;remark\nA;13.01.2020;1,5;-0,25;storm\n"
    rows = event_rows(write(tmp_path / "a.csv", text))
    expected = {"station": "A", "time": pd.Timestamp("2020-01-13"), "excess": 1.5, "nao": -0.25}
    assert rows.to_dict("records") == [expected]
    assert "remark" in notes(rows)
    stations = station_list(write(tmp_path / "b.csv", "station,threshold\nA,30\n"))
    assert stations.loc["A", "threshold"] == 30 and stations["latitude"].isna().all()
    with pytest.raises(InputError, match="lacks excess"):
        event_rows(write(tmp_path / "c.csv", LONG.to_csv()))


@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=5),
    st.sampled_from([".,", ",.", ".'", ", "]),
)
def test_any_number_in_any_style(hundredths, style):
    cells = [f"{n / 100:,.2f}".translate(str.maketrans(".,", style)) for n in hundredths]
    text = "date;x\n" + "".join(f"2020-01-01;{cell}\n" for cell in cells)
    values = numbers(text_table(text, "a", ReaderOptions()), "x")
    assert values.tolist() == [n / 100 for n in hundredths]


@given(
    st.lists(st.datetimes(pd.Timestamp("1700"), pd.Timestamp("2200")), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y%m%d%H%M", "%b %d %Y %I:%M %p"]),
)
def test_any_time_in_any_spelling(moments, form):
    text = "time;x\n" + "".join(f"{moment.strftime(form)};1\n" for moment in moments)
    times, _ = table_times(text_table(text, "a", ReaderOptions()))
    assert_array_equal(times, np.array(moments, "datetime64[m]"))
