import csv
import io
import json
import logging
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg
from femgpd_dask.cli import exit_code
from femgpd_dask.job.loading import load_job
from femgpd_dask.pipeline import costs, planning
from tests.processes import BIN, environment, finished
from tests.study import WHOLE, assert_same_values, gauges, save_zarr, write_study


@pytest.fixture
def femgpd(client, capsys, tmp_path, monkeypatch):
    """Run a command in this process, in a tiny study's folder; give its code, stdout and stderr."""
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])

    def command(*arguments):
        return exit_code(list(arguments)), *capsys.readouterr()

    yield command
    logging.captureWarnings(False)
    logging.getLogger("femgpd_dask").setLevel(logging.NOTSET)


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "femgpd_dask", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in shown.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "dask", "pydantic", "fsspec", "xarray", "numba"}
    for name in ("demo", "init", "check", "run", "ingest", "report", "predict", "status", "prune"):
        assert f"\n  {name} " in shown.stdout


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("model.restart=3", "Did you mean 'restarts'"),
        ("stations.source=absent.nc", "absent.nc"),
        ("stations.variable=rr", "'rr'"),
        ("stations.period=[1950, 1951]", "1950"),
        ("covariates.flat.source=flat.csv", "flat.*constant|constant.*flat"),
        ("model={regimes: 20, shape: index}", "regimes"),
    ],
)
def test_bad_input_gets_one_paragraph_and_exit_2(femgpd, command, setting, cause):
    flat = gauges()["time"].to_index().to_frame().assign(flat=1.0)
    flat.to_csv("flat.csv", index=False)
    few = ["--set", "stations.include=[A]"] if "regimes" in cause else []
    code, _, errors = femgpd(command, "job.yaml", "--set", setting, *few)
    assert code == 2
    assert "Traceback" not in errors
    assert re.match(f"Error: .*({cause})", errors.splitlines()[-1])


@pytest.mark.parametrize(
    "arguments",
    ["run absent.yaml", "run .", "status absent", "report .", "prune . --keep 0", "init", "demo ."],
)
def test_other_mistakes_exit_2_and_change_nothing(femgpd, arguments):
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    code, _, errors = femgpd(*arguments.split())
    assert (code, errors.splitlines()[-1][:7]) == (2, "Error: ")
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before


def test_init_writes_a_job_that_works_and_offers_the_ready_ones(femgpd):
    code, shown, _ = femgpd("init", "new/job.yaml")
    assert code == 0
    gauges()["pr"].to_pandas().to_csv("new/rain.csv")
    assert femgpd("check", "new/job.yaml")[0] == 0
    offered = re.findall(r"^  (\w+) ", shown, re.MULTILINE)
    assert offered == ["ghcn", "paper", "swiss"]
    for name in offered:
        assert femgpd("init", f"new/{name}.yaml", "--template", name)[0] == 0
        assert Path("new", load_job(f"new/{name}.yaml").job.catalog).exists()
    assert "exists already" in femgpd("init", "mine.yaml", "--template", "swiss")[2]
    assert "Did you mean 'swiss'" in femgpd("init", "--template", "swis")[2]


def test_check_states_bytes_first_and_writes_nothing(femgpd):
    code, shown, _ = femgpd("check", "job.yaml", "--set", "synchronization.surrogates=1000000")
    heads = [line.partition(":")[0] for line in shown.splitlines() if line[0] != " "]
    assert (code, heads[:5]) == (0, ["Bytes to read", "Stations", "Events", "Covariates", "Tasks"])
    assert f"Events: {int((gauges()['pr'] > 10).sum())}," in shown
    assert not Path("results").exists()
    costly = femgpd("check", "job.yaml", "--set", "uncertainty.bootstrap=1000000")[1]
    assert re.search(r"Warning: .*uncertainty\.bootstrap", costly)


def test_check_does_not_read_a_huge_covariate(femgpd, monkeypatch):
    monkeypatch.setattr(costs, "HEAVY_BYTES", 20_000)
    shown = femgpd("check", "job.yaml", "--set", "covariates.slp.source=grid")[1]
    assert "Covariates: none" in shown
    assert re.search(r"Warning: .*slp.* reads .*femgpd ingest", shown)


@pytest.mark.parametrize("preset", ["paper", "regional"])
def test_predict_prints_a_table_for_a_file_or_a_job(femgpd, preset):
    assert femgpd("run", "job.yaml", "--set", f"model.preset={preset}")[0] == 0
    result = fg.open_result("results")
    formats = result.attrs["format_version"], json.loads(Path("results/latest.json").read_text())
    assert formats[0] == formats[1]["format_version"] == {"paper": 1, "regional": 2}[preset]
    table = pd.read_csv(io.StringIO(femgpd("predict", "results", "job.yaml")[1]))
    np.testing.assert_allclose(table["return_period"], fg.predict(result, result)["return_period"])

    Path("new.csv").write_text(
        "station,time,excess,index\nNO,2020-05-01,90,0\n010,2019-01-01,2,1\n"
    )
    code, shown, _ = femgpd("predict", "results", "new.csv")
    rows = list(csv.DictReader(io.StringIO(shown)))
    assert (code, [row["station"] for row in rows]) == (0, ["NO", "010"])
    assert float(rows[0]["return_period"]) > 1 > float(rows[1]["return_period"])
    Path("new.csv").write_text("station,time,excess\nNO,2020-05-01,90\n")
    code, _, errors = femgpd("predict", "results", "new.csv")
    assert (code, "new.csv lacks the covariate 'index'" in errors) == (2, True)


def test_a_scheduled_jobs_life(femgpd):
    code, shown, log = femgpd("run", "job.yaml")
    result = fg.open_result("results")
    assert code == 0
    assert " ".join(shown.split()).startswith(result["fit"].attrs["verdict"])
    scales = result["fit"]["scale_coef"].sel(term="intercept").values
    assert re.search(rf"scale: intercept +{scales[0]:.4g} +{scales[1]:.4g}\n", shown)
    assert re.search(r"\d Stage fit finished in", log)
    assert femgpd("run", "job.yaml")[1].startswith("Nothing to do")

    second = json.loads(femgpd("run", "job.yaml", "--set", "model.seed=1", "--json")[1])
    assert second["new"] and second["changes"]["new_events"] == 0
    assert femgpd("run", "job.yaml", "--set", "stations.include=A", "--set", "model.regimes=20")[0]
    records = json.loads(femgpd("status", "results", "--json")[1])
    assert [(r["state"], r["latest"]) for r in records] == [
        ("complete", False),
        ("unchanged", False),
        ("complete", True),
        ("failed", False),
    ]
    assert re.search(rf"{second['run']} +complete, latest", femgpd("status", "results")[1])

    assert femgpd("report", "results")[0] == 0
    assert "<html" in Path("results/runs", second["run"], "report.html").read_text()

    first = Path("results/runs", records[0]["run"])
    assert records[0]["run"] in femgpd("prune", "results", "--keep", "1", "--dry-run")[1]
    assert first.exists()
    femgpd("prune", "results", "--keep", "1")
    assert not first.exists()
    assert femgpd("run", "job.yaml", "--set", "model.seed=1")[1].startswith("Nothing to do")


@pytest.mark.parametrize(
    ("arguments", "code", "recorded"),
    [
        ("job.yaml --set stations.source=absent.nc", 2, True),
        ("job.yaml --set model.restart=1", 2, True),
        ("absent.yaml --output results", 2, True),
        ("job.yaml --scheduler-file absent.json --set cluster.timeout=0.1", 1, True),
        ("job.yaml --output job.yaml/results", 2, False),
        ("absent.yaml", 2, False),
        ("job.yaml --wrokers 2", 2, False),
    ],
)
def test_a_launch_that_fails_early_has_a_summary_and_a_record(femgpd, arguments, code, recorded):
    found, shown, _ = femgpd("run", *arguments.split(), "--json")
    summary = json.loads(shown)
    assert (found, summary["exit_code"], summary["state"]) == (code, code, "failed")
    assert Path("results").exists() == recorded
    if recorded:
        (record,) = json.loads(femgpd("status", "results", "--json")[1])
        assert (record["run"], record["error"]) == (summary["run"], summary["error"])
        assert not Path("results/runs").exists()


def test_status_says_whether_the_schedule_is_healthy(femgpd):
    def health(*options):
        code, shown, _ = femgpd("status", "results", "--check", "--json", *options)
        assert json.loads(shown)["healthy"] == (code == 0)
        return code, " ".join(json.loads(shown)["problems"])

    femgpd("run", "job.yaml")
    assert health("--max-age", "8D") == (0, "")
    assert "no launch has succeeded since" in health("--max-age", "0h")[1]
    femgpd("run", "job.yaml", "--set", "stations.variable=rr")
    assert re.match(r"job: its last launch, \S+ failed\. .*'rr'", health()[1])

    Path("results/latest.json").write_text('{"run": "20')
    code, shown, log = femgpd("status", "results")
    assert (code, "complete" in shown, "latest.json is damaged" in log) == (0, True, True)
    assert "latest.json is damaged" in health()[1]
    assert "fit" in fg.open_result("results").children
    summary = json.loads(femgpd("run", "job.yaml", "--json")[1])
    assert (summary["new"], summary["launch"] > summary["run"], health()) == (False, True, (0, ""))

    next(Path("results").glob("runs/*/result.zarr/fit/xi/c/0")).write_bytes(b"cut")
    assert "damaged in fit/xi/c/0" in health()[1]


def test_two_jobs_in_one_output_are_kept_apart(femgpd, caplog):
    shutil.copy("job.yaml", "other.yaml")
    other = ["other.yaml", "--set", "stations.include=[A, B]", "--set", "model.regimes=1"]
    assert json.loads(femgpd("run", *other, "--json")[1])["name"] == "other"
    first = json.loads(femgpd("run", "job.yaml", "--json")[1])
    assert first["changes"] is None
    assert femgpd("run", *other)[1].startswith("Nothing to do")
    second = json.loads(femgpd("run", "job.yaml", "--set", "return_periods=5", "--json")[1])
    assert second["changes"]["previous_run"] == first["run"]

    assert femgpd("prune", "results", "--keep", "1")[1].count("/runs/") == 1
    assert femgpd("run", *other)[1].startswith("Nothing to do")
    assert fg.open_result("results", name="other")["stations"].sizes["station"] == 2
    assert "The jobs job, other share" in femgpd("levels", "results")[2]
    assert "NO" not in femgpd("levels", "results", "--name", "other", "--period", "5")[1]
    assert "Did you mean 'other'" in femgpd("status", "results", "--name", "otter")[2]


def test_a_loss_exits_2_until_it_is_accepted(femgpd):
    femgpd("run", "job.yaml")
    save_zarr(gauges(years=3), "gauges.zarr")
    code, _, errors = femgpd("run", "job.yaml")
    assert (code, "--accept-loss" in errors) == (2, True)
    summary = json.loads(femgpd("run", "job.yaml", "--accept-loss", "--json")[1])
    assert (summary["new"], summary["lost"]["days"]) == (True, 4 * 366)
    assert femgpd("run", "job.yaml")[1].startswith("Nothing to do")


def test_run_warns_of_costs_before_it_fits_and_refuses_what_cannot_fit(femgpd, monkeypatch):
    monkeypatch.setattr(costs, "HEAVY_BYTES", 20_000)
    monkeypatch.setattr(planning, "COSTLY_SECONDS", 0)
    log = femgpd("run", "job.yaml")[2]
    assert re.search(
        r"(?s)Warning: stations reads .*Warning: The restarts .*Stage fit started", log
    )

    monkeypatch.setattr(costs, "MEMORY_LIMIT", 100_000)
    regional = ["--set", "model.preset=regional", "--set", "uncertainty.bootstrap=9999"]
    for command in ("run", "check"):
        code, _, log = femgpd(command, "job.yaml", *regional)
        assert (code, "Lower uncertainty.bootstrap" in log, "Stage fit" in log) == (2, True, False)
    monkeypatch.setattr(costs, "MEMORY_LIMIT", 5_000)
    code, _, log = femgpd("run", "job.yaml")
    assert (code, "Raise stations.threshold" in log, "Stage events" in log) == (2, True, False)


def test_all_pairs_of_a_million_stations_are_refused(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_LIMIT", 10**10)
    job = {"stations": {"source": "rain.zarr"}}
    costs.check_memory(load_job(job).job, 10**6, 10**7)
    with pytest.raises(fg.InputError, match=r"8\.0 TB .*synchronization\.neighbours"):
        dense = load_job(job | {"synchronization": {"neighbours": "all"}})
        costs.check_memory(dense.job, 10**6, 10**7)


def test_run_uses_what_ingest_stored(femgpd):
    remote = Path("grid.zarr")
    memory = fsspec.filesystem("memory")
    memory.put(str(remote.absolute()), "/cli/grid.zarr", recursive=True)
    field = ["--set", "composites.fields.slp.source=memory://cli/grid.zarr"]
    code, shown, _ = femgpd("ingest", "job.yaml", *field)
    assert (code, "slp" in shown) == (0, True)
    memory.rm("/cli", recursive=True)
    assert femgpd("run", "job.yaml", *field)[0] == 0
    assert fg.open_result("results")["composites/slp"]["composite"].notnull().all()


def test_the_demo_says_that_it_is_synthetic_and_recovers_its_labels(femgpd):
    quick = ["model.regimes=2", "model.restarts=5", "uncertainty={bootstrap: 0, permutations: 0}"]
    quick += ["model.criterion=bic", "synchronization=false", "composites=null", "report=false"]
    code, shown, _ = femgpd("demo", "demo", *(f"--set={setting}" for setting in quick))
    assert (code, "synthetic" in shown.splitlines()[0]) == (0, True)
    assert float(re.search(r"Recovered ([\d.]+)%", shown)[1]) >= 90


def test_one_worker_process_and_two_agree_and_only_a_terminal_gets_a_bar(tmp_path):
    job = write_study(tmp_path, WHOLE | {"model": WHOLE["model"] | {"restarts": 60}})
    code, log = finished(["femgpd", "run", job, "--workers", 1], tmp_path / "one")
    assert code == 0, log
    assert not re.search(r"\x1b|distributed|Traceback|\wWarning", log)
    assert log.splitlines()[-1].startswith("Tables: ")

    screen, terminal = pty.openpty()
    command = [BIN / "femgpd", "run", job, "--workers", "2", "--output", tmp_path / "two"]
    env = environment(TERM="xterm")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=env) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # The terminal closes with the last process that has it.
            while text := os.read(screen, 4096):
                drawn += text
    os.close(screen)
    assert process.returncode == 0
    assert "━" in drawn.decode()
    assert_same_values(fg.open_result(tmp_path / "one/results"), fg.open_result(tmp_path / "two"))
