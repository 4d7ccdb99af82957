import csv
from io import StringIO

import numpy as np
import pytest

from femgpd_dask.report.tables import csv_tables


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
