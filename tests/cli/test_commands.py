import csv
import io
import json
import logging
import os
import pty
import re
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
from femgpd_dask.pipeline import inputs
from tests.processes import BIN, environment, finished
from tests.study import WHOLE, assert_same_values, gauges, write_study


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
    monkeypatch.setattr(inputs, "HEAVY_BYTES", 20_000)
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
