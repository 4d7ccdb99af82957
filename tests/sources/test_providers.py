"""The providers' layouts, on made-up files and on real ones."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.errors import InputError
from tests.sources import samples
from tests.sources.samples import dataset, dly_line, notes, rain, station_list, variable, write

DAYS = pd.date_range("2020-03-01", periods=10)
VALUES = samples.amounts(DAYS)
GHCN_ID = "USC00000001"
FILES = {
    "meteoswiss": ("ABC", samples.meteoswiss_file, 6),
    "nbcn": ("ABC", samples.nbcn_file, 6),
    "ghcn csv": (GHCN_ID, samples.ghcn_csv, 0),
    "ghcn dly": (GHCN_ID, samples.ghcn_dly, 0),
    "ecad": ("5", samples.ecad_file, 0),
    "dwd": ("00077", samples.dwd_file, 6),
}


@pytest.mark.parametrize("provider", FILES)
def test_recognised_by_content_and_refused_when_cut_short(tmp_path, provider):
    station, make, day_start = FILES[provider]
    path = write(tmp_path / "download", make(station, DAYS, VALUES))
    result = rain(path)
    assert_array_equal(result.sel(station=station, time=DAYS), VALUES)
    assert (result.attrs["units"], result.attrs["day_start"]) == ("mm", day_start)
    with pytest.raises(InputError, match="cut short"):
        rain(write(path, path.read_bytes().rstrip()[:-9]))


def test_ghcn_flags(tmp_path):
    cells = [
        (254, "  7"),
        (0, "T 7"),
        (-9999, "   "),
        (900, " O7"),
        (0, "P 7"),
        (0, "  7"),
        (0, "  7"),
        (5, "  7"),
    ]
    before = [(-9999, "   ")] * 6
    text = (
        dly_line(GHCN_ID, "202002", "PRCP", cells)
        + dly_line(GHCN_ID, "202002", "MDPR", [*before, (800, "  7")])
        + dly_line(GHCN_ID, "202002", "DAPR", [*before, (2, "  7")])
        + dly_line(GHCN_ID, "202002", "TMAX", [(-15, "  7")])
    )
    path = write(tmp_path / "a.dly", text)
    result = rain(path)
    assert_array_equal(result.values.ravel(), [25.4, 0, np.nan, np.nan, 0, np.nan, np.nan, 0.5])
    for count in ("1 value that failed", "kept 1 presumed zero", "2 values within a multi-day"):
        assert count in notes(result)
    assert variable(path, variable="tmax")[0, 0] == -1.5


def test_a_dly_value_that_is_out_of_place(tmp_path):
    text = dly_line(GHCN_ID, "202002", "PRCP", [(1, "  7"), ("75  7", "  7")])
    with pytest.raises(InputError, match="line 1: this is not a month of 31 values"):
        rain(write(tmp_path / "a.dly", text))


def test_a_providers_column_twice_in_different_case(tmp_path):
    text = "STATIONS_ID;MESS_DATUM;RSK;rsk\n1;20200101;1;2\n"
    with pytest.raises(InputError, match="more than one column that stands for rsk"):
        rain(write(tmp_path / "a.txt", text))


def test_ecad_quality_codes_are_counted_across_files(tmp_path):
    for station in (1, 2):
        rows = ["20200101,13130,1", "20200102,-9999,9", "20200103,12,0"]
        text = "STAID,DATE,RR,Q_RR\n" + "".join(f"{station},{row}\n" for row in rows)
        write(tmp_path / f"RR_{station}.txt", text)
    result = rain(tmp_path)
    assert_array_equal(result, [[np.nan] * 2, [np.nan] * 2, [1.2] * 2])
    assert "2 values marked as suspect" in notes(result)


def test_meteoswiss_dates_and_the_day_from_six_to_six(tmp_path):
    daily = "station_abbr;reference_timestamp;rre150d0\nABC;02.03.2020 00:00;7\n"
    assert rain(write(tmp_path / "d.csv", daily)).sel(time="2020-03-02").item() == 7
    hours = pd.date_range("2020-03-02 07:00", "2020-03-04 06:00", freq="h")
    rows = [f"ABC;{h:%d.%m.%Y %H:%M};{7 * (str(h) == '2020-03-03 03:00:00')}\n" for h in hours]
    text = "station_abbr;reference_timestamp;rre150h0\n" + "".join(rows)
    summed = rain(write(tmp_path / "h.csv", text)).sel(station="ABC").to_series()
    assert summed.to_dict() == {pd.Timestamp("2020-03-02"): 7, pd.Timestamp("2020-03-03"): 0}


def test_overlaps_take_meteoswiss_revisions_and_checked_dwd_values(tmp_path):
    for name, make, station, expected in (
        ("swiss", samples.meteoswiss_file, "ABC", [1, 1, 2, 2, np.nan, 3]),
        ("dwd", samples.dwd_file, "77", [1, 1, 1, 2, np.nan, 3]),
    ):
        for value, days in ((1, DAYS[:3]), (2, DAYS[2:4]), (3, DAYS[5:6])):
            write(tmp_path / name / f"{value}.csv", make(station, days, [value] * len(days)))
        result = rain(tmp_path / name)
        assert_array_equal(result.values.ravel(), expected)
        assert "overlap" in notes(result)


def test_a_download_as_it_comes_with_its_list_and_companions(tmp_path):
    files = {"RR_STAID000005.txt": samples.ecad_file(5, DAYS, VALUES), "elements.txt": "Prose"}
    archive = samples.zipped(files | {"stations.txt": samples.ECAD_LIST})
    result = rain(write(tmp_path / "ECA_blend_rr.zip", archive)).sel(station="5")
    assert_array_equal(result, VALUES)
    assert (result["name"], result["latitude"], result["longitude"]) == ("TOWN, UPPER", 59.5, -0.25)


def test_many_files_are_read_on_the_cluster(tmp_path, client):
    ids = [f"USC0000000{i}" for i in range(6)]
    for i, station in enumerate(ids):
        write(tmp_path / f"{station}.csv", samples.ghcn_csv(station, DAYS[i:], VALUES[i:]))
    write(tmp_path / "ghcnd-stations.txt", samples.ghcn_list(ids))
    result = rain(tmp_path / "US*.csv")
    assert result.count("time").values.tolist() == [10, 9, 8, 7, 6, 5]
    assert result["latitude"].values.tolist() == [39 + i / 4 for i in range(6)]
    prefixes = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert "read_files" in prefixes
    write(tmp_path / f"{ids[3]}.csv", "")
    with pytest.raises(InputError, match=rf"{ids[3]}\.csv is empty"):
        rain(tmp_path / "US*.csv")


def rows_of(path, delimiter, skip):
    lines = path.read_text("latin-1").splitlines()[skip:]
    return list(csv.reader(lines, delimiter=delimiter))


def observed(array):
    series = array.squeeze("station").to_series().dropna()
    return dict(zip(series.index.strftime("%Y%m%d"), series, strict=True))


def test_real_meteoswiss_gives_the_papers_event_days(reference):
    folder = reference / "providers" / "meteoswiss"
    geneva = rain(folder, variable="rka150d0").sel(station="GVE")
    assert geneva["name"] == "Genève / Cointrin" and geneva.attrs["day_start"] == 0
    series = geneva.to_series()["1981-01-01":"2013-01-01"]
    days = series.index[series > series.quantile(0.98) + 1e-5]
    published = pd.read_csv(reference / "swiss" / "events.csv").query("station == 'GVE'")
    assert len(days) == 234 and len(published) == 221
    assert list(days[days.year >= 1983].strftime("%Y-%m-%d")) == list(published["time"])


def test_real_dwd(reference):
    path = next((reference / "providers" / "dwd").glob("produkt*"))
    expected = {row[1]: float(row[6]) for row in rows_of(path, ";", 1) if float(row[6]) != -999}
    result = rain(path)
    assert observed(result) == expected
    assert result.sel(station="00400")["name"] == "Berlin-Buch"


def test_real_ecad(reference):
    folder = reference / "providers" / "ecad"
    data = dataset(folder / "*_STAID*")
    for element, station in (("RR", 32), ("RR", 2207), ("TX", 2207)):
        rows = rows_of(folder / f"{element}_STAID{station:06}.txt", ",", 21)
        expected = {row[2]: int(row[3]) / 10 for row in rows if int(row[4]) == 0}
        assert observed(data[element].sel(station=[str(station)])) == expected
    bourges = rain(reference / "stations" / "france.nc").sel(station="32")
    assert_allclose(data["latitude"].sel(station="32"), bourges["latitude"], atol=1e-4)


def test_real_ghcn(reference):
    path = reference / "providers" / "ghcn" / "USC00368449.dly"
    expected = {
        f"{line[11:17]}{day + 1:02}": int(cell[:5]) / 10
        for line in path.read_text().splitlines()
        for day in range(31)
        if line[17:21] == "PRCP"
        and (cell := line[21 + 8 * day : 29 + 8 * day])[:5] != "-9999"
        and cell[6] == " "
    }
    assert observed(rain(path)) == expected
    stations = station_list(path.with_name("ghcnd-stations_gm.txt"))
    assert len(stations) == 1124 and stations["latitude"].between(47, 77).all()
