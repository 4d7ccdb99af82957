"""A job with sites, scenarios, durations and alerts, and `femgpd levels` on what it stores."""

import csv
import io
import json
import logging
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import femgpd_dask as fg
from femgpd_dask.analysis.levels.durations import never_falling
from femgpd_dask.cli import exit_code
from femgpd_dask.report.words import number
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.history import History, prunable
from tests.study import QUESTIONS, write_questions

pytestmark = pytest.mark.usefixtures("client")
SECRET = "T000-hook-of-ours"


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    fg.run(write_questions(folder), output=folder / "out")
    return folder


@pytest.fixture
def levels(folder, capsys, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])

    def command(*arguments):
        return exit_code(["levels", str(folder / "out"), *arguments]), *capsys.readouterr()

    yield command
    logging.captureWarnings(False)
    logging.getLogger("femgpd_dask").setLevel(logging.NOTSET)


def test_the_stored_result_alone_gives_the_stored_answers(folder):
    result, periods = fg.open_result(folder / "out"), QUESTIONS["return_periods"]
    again = {
        "sites": fg.return_levels(result, periods, at=folder / "height.nc"),
        "scenarios/hot": fg.return_levels(
            result, periods, covariates={"warming": 2}, baseline={"warming": 0}
        ),
    }
    for group, found in again.items():
        xr.testing.assert_allclose(
            found.drop_vars("reason", errors="ignore"),
            result[group].to_dataset().drop_vars("reason", errors="ignore"),
        )
    stored = result["durations"].to_dataset()
    assert stored["return_level"].dims == ("station", "duration", "period")
    assert list(stored["duration"].values) == ["1D", "2D", "5D"]
    assert_allclose(stored["return_level"][:, 0], result["return_levels/return_level"])
    assert_allclose(
        stored["return_level"][:, 2],
        fg.return_levels(result, periods, duration="5d")["return_level"],
    )
    for name in ("return_level", "return_level_lower", "return_level_upper"):
        assert min(stored[name].diff("duration").min(), stored[name].diff("period").min()) >= 0
    assert any("fixed gauge days" in note for note in result.attrs["notes"])
    assert "change" not in result["scenarios/past"]


def test_crossing_tails_are_raised_with_a_note():
    def answer(values):
        return xr.Dataset({"return_level": ("period", values)}, attrs={"notes": []})

    found = never_falling([answer([50.0, 130]), answer([70.0, 120])])
    assert found["return_level"].values.tolist() == [70, 130]
    assert "raised" in found.attrs["notes"][0]


def test_the_report_tables_and_geotiff_show_them(folder):
    (run,) = (folder / "out" / "runs").iterdir()
    page, sites = (run / "report.html").read_text(), fg.open_result(run)["sites"]
    assert all(f'<section id="{name}">' in page for name in ("sites", "scenarios", "durations"))
    factor = np.exp(fg.open_result(run)["fit/rate_coef"].sel(rate_term="warming").item())
    assert f"Each unit of warming multiplies the event rate by {number(factor)} (" in page
    assert "In the scenario hot (warming = 2, against warming = 0)" in page
    assert {"scenarios.csv", "durations.csv", "rate.csv"} <= {
        p.name for p in (run / "tables").iterdir()
    }
    with rioxarray.open_rasterio(run / "maps" / "return_level.tif") as raster:
        assert (raster.rio.crs.to_epsg(), raster.attrs["long_name"]) == (
            4326,
            ("10 years", "50 years"),
        )
        cell = raster.sel(x=8.0, y=47.0, method="nearest")
        assert_allclose(cell, sites["return_level"].sel(latitude=47.0, longitude=8.0), rtol=1e-6)


def test_a_rerun_has_nothing_to_do_and_other_sites_cost_no_fit(folder, tmp_path):
    output = shutil.copytree(folder / "out", tmp_path / "out")
    fg.run(folder / "job.yaml", output=output)
    places = [
        {"name": "=mill", "latitude": 47, "longitude": 8, "height": 600},
        {"name": "far", "latitude": 0, "longitude": 0},
    ]
    result = fg.run(folder / "job.yaml", output=output, overrides={"sites": places})
    _, record = History(Folder.at(output)).runs
    assert {name for name, stage in record["stages"].items() if not stage["reused"]} == {
        "events",
        "sites",
        "result",
        "report",
    }
    assert result["sites/return_level"].isnull().values[:, 0].tolist() == [False, True]
    assert "'=mill" in (output / "runs" / record["run"] / "tables" / "sites.csv").read_text()
    assert len(prunable(Folder.at(output), 1)) == 2


def test_levels_prints_a_station_or_a_place_in_a_scenario(folder, levels):
    result = fg.open_result(folder / "out")
    code, shown, _ = levels("--station", "S02", "--scenario", "hot", "--period", "50", "--csv")
    (row,) = csv.DictReader(io.StringIO(shown))
    assert (code, row["station"]) == (0, "S02")
    assert float(row["upper"]) == pytest.approx(
        result["scenarios/hot/return_level_upper"][1, 1].item()
    )
    values = "--covariate", "elevation=700", "--covariate", "warming=1"
    code, shown, _ = levels("--at", "47,8", *values, "--duration", "2D")
    place = {"latitude": 47, "longitude": 8, "height": 700}
    found = fg.return_levels(result, 50, at=place, covariates={"warming": 1}, duration="2D")
    assert shown.splitlines()[0].split() == ["site", "period", "level", "lower", "upper", "units"]
    assert float(shown.splitlines()[2].split()[2]) == pytest.approx(
        found["return_level"].item(), abs=0.5
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--station s02x", "Did you mean 'S02'"),
        ("--scenario warm", "no scenario 'warm'"),
        ("--duration 9D", "only for 1D, 2D, 5D"),
        ("--at 47", "LATITUDE,LONGITUDE"),
        ("--at 47,8", "it has no height"),
        ("--at 47,8 --covariate hieght=3", "Did you mean 'height'"),
        ("--at 7,8 --covariate height=500", "km from the nearest station"),
        ("--covariate warming", "NAME=NUMBER"),
    ],
)
def test_a_bad_question_exits_2(levels, arguments, cause):
    code, shown, errors = levels(*arguments.split())
    assert (code, shown) == (2, "")
    assert cause in errors


@pytest.fixture
def hook():
    """A server on loopback that keeps what it is sent, and answers with its `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.status = [], 200
        server.url = f"http://127.0.0.1:{server.server_port}/hooks/{SECRET}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_planted_day_is_listed_and_posted_and_a_failed_post_loses_nothing(tmp_path, hook, caplog):
    caplog.set_level("DEBUG", "femgpd_dask")
    write_questions(tmp_path)
    rain = xr.load_dataarray(tmp_path / "rain.nc")
    rain.loc["2009-01-01":] = rain.loc["2009-01-01":].clip(max=35)
    rain.loc["2009-06-15", "S03"] = 420.0
    rain.to_netcdf(tmp_path / "rain.nc")

    def run(last, **more):
        job = {
            "stations": {"source": str(tmp_path / "rain.nc"), "period": [1990, last]},
            "model": {"preset": "regional", "regimes": 1, "criterion": "aicc"},
            "uncertainty": {"bootstrap": 0, "permutations": 0},
            "synchronization": False,
            "report": last == 2009,
            "alerts": {"webhook": hook.url},
        }
        return fg.run(job, output=tmp_path / "out", overrides=more)

    run(2008)
    (event,) = json.loads(run(2009).attrs["changes"])["rare_events"]
    assert (event["station"], event["time"], event["amount"]) == ("S03", "2009-06-15", 420)
    assert event["return_period"] > 100
    assert [body["changes"] and body["changes"]["rare_events"] for body in hook.bodies] == [
        None,
        [event],
    ]
    assert "Rare event: 420 at station S03 on 2009-06-15" in caplog.text
    assert (
        "2009-06-15"
        in max((tmp_path / "out").rglob("report.html")).read_text().partition("<nav")[0]
    )

    hook.status = 500
    assert json.loads(run(2009, **{"model.seed": 1}).attrs["changes"])["rare_events"] == []
    hook.shutdown()
    hook.server_close()
    run(2009, **{"model.seed": 2})
    outcomes = [(r["state"], r["webhook"]) for r in History(Folder.at(tmp_path / "out")).runs]
    assert outcomes[1:] == [
        ("complete", "sent"),
        ("complete", "failed: the server answered 500"),
        ("complete", "failed: ConnectionError"),
    ]
    files = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in content for content in [*files, caplog.text.encode()])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios.hot": {"heat": 1}}, "scenarios.hot: there is no covariate 'heat'"),
        ({"durations": ["1 fortnight"]}, "durations.0: .* not a duration"),
        ({"durations": ["6h"]}, "one value a day"),
        ({"sites": [{"name": "a", "latitude": 3}]}, "sites: The places need"),
        ({"return_periods": []}, "return_periods cannot be empty"),
        ({"covariates.height.station": "slope"}, "no column 'slope'"),
        ({"alerts.webhook": f"hooks/{SECRET}"}, "alerts.webhook: it should be a URL"),
    ],
)
def test_a_bad_job_is_refused_before_any_fit(folder, tmp_path, keys, message):
    with pytest.raises(fg.InputError, match=message) as refusal:
        fg.run(folder / "job.yaml", output=tmp_path, overrides=keys)
    assert SECRET not in str(refusal.value)
    assert not (tmp_path / "stages").exists()


def test_any_column_of_the_station_list_and_any_field_can_be_a_covariate(folder, tmp_path):
    stations = xr.load_dataarray(folder / "rain.nc")[0].to_dataframe()[["latitude", "longitude"]]
    stations.assign(coast=np.arange(12) % 5, owner="state").to_csv(tmp_path / "list.csv")
    (tmp_path / "sites.csv").write_text("name;lat;lon;coast\nmill;47,0;8,0;2\nweir;46,5;7,5;\n")
    keys = {
        "stations.metadata": str(tmp_path / "list.csv"),
        "covariates.sea": {"station": "coast"},
        "covariates.height": {"source": "height.nc"},
        "sites": str(tmp_path / "sites.csv"),
        "durations": [],
        "report": False,
    }
    sites = fg.run(folder / "job.yaml", output=tmp_path / "out", overrides=keys)["sites"]
    assert sites["reason"].values.tolist() == ["", "it has no sea"]
    assert sites["return_level"][0].notnull().all()
