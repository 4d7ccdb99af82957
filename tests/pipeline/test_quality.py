"""What `check` shows of a job's rain, and how findings reach a stored result and its pages."""

import csv

import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg
from femgpd_dask.job.loading import load_job
from femgpd_dask.pipeline.checking import check_job
from tests.events.networks import gauges

pytestmark = pytest.mark.usefixtures("client")

QUICK = {
    "model": {"regimes": [1], "criterion": "aicc"},
    "uncertainty": {"bootstrap": 0, "permutations": 0},
    "synchronization": False,
    "return_periods": [],
}


@pytest.fixture
def rain(tmp_path, monkeypatch):
    """Three stations, of which the second has zeros for 2003."""
    monkeypatch.chdir(tmp_path)
    frame = gauges().to_pandas().set_axis(["A", "=<b>B", "C"], axis=1)
    frame.loc["2003", "=<b>B"] = 0
    frame.loc["2002-05-06", "C"] = 61.5
    frame.to_csv("rain.csv")
    return frame


def checked(**job):
    return "\n".join(check_job(load_job(job)))


def test_check_shows_what_was_understood(rain):
    (rain / 25.4).to_csv("inches.csv")
    pd.Series(np.arange(48.0), pd.date_range("2001", periods=48, freq="MS"), name="oni").to_csv(
        "index.csv", index_label="date"
    )
    shown = checked(
        stations={"source": "inches.csv", "units": "in", "day_start": 6},
        covariates={"enso": {"source": "index.csv"}},
    )
    totals, wet = 365.25 * rain.mean(), 100 * (rain >= 1).mean()
    for expected in (
        "units: in",
        "day: 24 hours from 06 UTC",
        "span: 2001-01-01 to 2004-12-31",
        f"wet days (1 mm or more): {wet.median():.0f} %",
        f"annual total: {totals.median():,.0f} mm (median; {totals.min():,.0f} at =<b>B,",
        "largest: 61.5 mm on 2002-05-06 at C",
        "Quality: 1 finding at 1 station",
        "Station =<b>B, dry_spell from 200",
        "variable: oni; units: none; monthly",
    ):
        assert expected in shown
    assert "at the rate of" not in shown


def test_check_says_that_a_season_is_no_year_and_that_quality_is_off(rain):
    shown = checked(
        stations={"source": "rain.csv", "months": [12, 1], "min_events": 2, "quality": False}
    )
    assert "at the rate of the 2 months observed" in shown
    assert "Quality: not checked" in shown


def test_check_shows_the_rain_even_if_no_station_is_left(rain):
    lines = []
    with pytest.raises(fg.InputError, match="No station is left"):
        for line in check_job(
            load_job({"stations": {"source": "rain.csv", "threshold": {"value": 99}}})
        ):
            lines.append(line)
    assert any("largest: 61.5 mm" in line for line in lines)


def test_findings_are_stored_and_reported_and_only_dropping_costs_a_refit(rain, tmp_path):
    def run(quality, report=False):
        job = {"stations": {"source": "rain.csv", "quality": quality}, "report": report, **QUICK}
        return fg.run(job, output="out")

    assert "quality" not in run("off").children
    noted = run("note", report=True)
    assert noted["quality/station_id"].values.tolist() == ["=<b>B"]
    assert any("dry_spell" in note for note in noted.attrs["notes"])
    (page,) = tmp_path.glob("out/runs/*/report.html")
    section = page.read_text().partition('<section id="quality">')[2].partition("</section>")[0]
    assert "=&lt;b&gt;B" in section and "days of 0 mm" in section
    (row,) = csv.DictReader((page.parent / "tables/quality.csv").read_text().splitlines())
    assert (row["station_id"], row["kind"], row["dropped"]) == ("'=<b>B", "dry_spell", "False")
    assert "2002-12-20" < row["start"] <= "2003-01-01" and len(row["start"]) == 10

    def fits():
        return len(list(tmp_path.glob("out/stages/fit-*")))

    assert fits() == 1
    assert run("drop")["stations/n_observed"].sel(station="=<b>B") <= len(rain) - 365
    assert fits() == 2


def test_a_clean_network_has_an_empty_group_and_table(rain, tmp_path):
    job = {"stations": {"source": "rain.csv", "include": ["A", "C"]}, **QUICK}
    result = fg.run(job, output="out")
    assert result["quality"].sizes["finding"] == 0
    (table,) = tmp_path.glob("out/runs/*/tables/quality.csv")
    assert table.read_text().split() == ["station_id,start,end,kind,dropped,detail"]
    assert fg.fit(result, regimes=1, criterion="aicc")["quality"].sizes["finding"] == 0
