import csv
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg
from femgpd_dask.report import frames, tables
from femgpd_dask.report.tables import csv_files, csv_text


def csv_tables(result):
    return {name: b"".join(parts).decode() for name, parts in csv_files(result)}


def rows(text):
    return list(csv.DictReader(StringIO(text, newline="")))


def test_tables_hold_the_results_numbers(full):
    tables = {name: rows(text) for name, text in csv_tables(full).items()}
    assert [int(row["label"]) for row in tables["events.csv"]] == list(full["fit/label"].values)
    assert np.datetime64(tables["events.csv"][0]["time"]) == full["events/time"][0]
    for row in tables["coefficients.csv"]:
        own = full["fit"].sel(regime=int(row["regime"]), term=row["term"].removeprefix("'"))
        assert float(row["estimate"]) == own[row["parameter"] + "_coef"]
        assert float(row["upper"]) == own[row["parameter"] + "_coef_upper"]
    last = tables["return_levels.csv"][-1]
    assert (last["station"], float(last["period"])) == ("NA", 100)
    assert float(last["return_level"]) == full["return_levels/return_level"][-1, -1]
    assert len(tables["synchronization.csv"]) == 3 * 6
    for row in tables["stations.csv"]:
        assert int(row["n_regime_1"]) + int(row["n_regime_2"]) == int(row["n_events"])


def test_names_stand_beside_ids(full):
    for name, text in csv_tables(full).items():
        header = list(rows(text)[0])
        for ids in {"station", "station_id"} & set(header):
            assert header[header.index(ids) + 1] == "name", name
            assert {row["name"] for row in rows(text) if row[ids] == "NA"} <= {"Säntis </script>"}
    assert rows(csv_tables(full)["events.csv"])[-1]["name"] == "Säntis </script>"


def test_a_table_in_parts_is_the_same(full, monkeypatch):
    whole = csv_tables(full)
    monkeypatch.setattr(frames, "_EVENTS_AT_ONCE", 100)
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 33)
    assert csv_tables(full) == whole


def test_cells_are_written_as_pandas_writes_them():
    frame = pd.DataFrame(
        {
            "text": ["a,b", 'say "so"', None, "two\nlines"],
            "float": [1.0, np.nan, -0.125, 1 / 3],
            "single": np.float32([0.1, 20, np.inf, 0]),
            "count": pd.array([1, None, -3, 4], "Int64"),
            "day": pd.to_datetime(["1901-02-03", None, "2020-12-31", "2000-01-01"]),
            "true": [True, False, True, True],
        }
    )
    for each in (frame, pd.concat([frame] * 9), frame.iloc[[1] * 9]):
        assert csv_text(each) == each.to_csv(index=False, lineterminator="\r\n")


def test_near_stations_have_a_row_for_each_neighbour(full, client):
    result = full.copy()
    result["synchronization"] = fg.event_synchronization(full, neighbours=1)
    dense = full["synchronization/strength"].sel(subset=0)
    found = rows(csv_tables(result)["synchronization.csv"])
    assert len(found) == 3
    for row in found:
        station, other = (row[key].removeprefix("'") for key in ("station", "other"))
        assert float(row["strength"]) == pytest.approx(
            dense.sel(station=station, other=other).item()
        )


def test_no_cell_is_a_formula(full):
    tables = csv_tables(full)
    assert [row["station"] for row in rows(tables["stations.csv"])][:2] == ["<b>=1+1</b>", "'=1+1"]
    assert rows(tables["contrasts.csv"])[0]["contrast"] == "'-strokes"
    cells = [cell for text in tables.values() for row in rows(text) for cell in row.values()]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    assert all(float(cell) <= 0 for cell in cells if cell.startswith("-"))


@pytest.mark.parametrize("text", ["+1", "-x", "@a", "\tx", "\rx", "  =1", '=a,"b"\n'])
def test_every_way_to_start_a_formula_is_guarded(bare, text):
    result = bare.copy(deep=True)
    result["stations/excluded"] = result["stations/excluded"].copy(data=np.array([text], object))
    assert rows(csv_tables(result)["stations.csv"])[0]["excluded"] == "'" + text


def test_stages_that_did_not_run_have_no_table(bare):
    names = {"coefficients", "regimes", "grid", "stations", "events", "level_checks"}
    assert set(csv_tables(bare)) == {f"{name}.csv" for name in names}
