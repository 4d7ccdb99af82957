"""Whole commands, as a user runs them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from distributed import get_task_stream

import femgpd_dask as fg
from benchmarks.common import Row, femgpd, reference_data, seconds, workers
from benchmarks.many_cores import estimate


def measure() -> Iterator[Row]:
    yield "`femgpd --help`", f"{seconds(lambda: femgpd('--help'), 5):.2f} s", "under 0.5 s"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cache = {"NUMBA_CACHE_DIR": str(folder / "compiled")}
        cold, _ = _run("swiss-authors", folder / "cold", cache)
        warm, above = _run("swiss-authors", folder / "warm", cache)
        yield "the authors' 11 cells, whole command", f"{warm:.0f} s; {above}", "about 20 s"
        yield "the same with compilation", f"{cold:.0f} s: {cold - warm:.0f} s more", "40 s more"
        cold = seconds(lambda: femgpd("demo", folder / "first", env={"NUMBA_CACHE_DIR": name}))
        warm = seconds(lambda: femgpd("demo", folder / "second", env={"NUMBA_CACHE_DIR": name}))
        yield "`femgpd demo`", f"{warm:.0f} s", "about a minute"
        yield "the same with compilation", f"{cold:.0f} s: {cold - warm:.0f} s more", "40 s more"
        for job, text in [("swiss-defaults", "Swiss events"), ("france", "32 French stations")]:
            yield f"{text}, to the report", f"{_run(job, folder / job)[0]:.0f} s", "a few minutes"


def measure_paper_grid() -> Iterator[Row]:
    """The cluster is started beforehand, so that its tasks can be timed."""
    with (
        tempfile.TemporaryDirectory() as folder,
        workers(2) as client,
        get_task_stream(client) as stream,
    ):
        cluster = {"DASK_SCHEDULER_ADDRESS": client.scheduler.address}
        took, above = _run("swiss-paper-grid", Path(folder), cluster)
    yield (
        "the paper's 126 cells, 12,000 starts",
        f"{took / 60:.1f} min; {above}",
        "about 10 min; at most 1 above",
    )
    yield from estimate(stream.data, took, 2)


def _run(job: str, output: Path, env: dict[str, str] | None = None) -> tuple[float, str]:
    """The command's time, and how its K = 2 cells compare with the best NLL known."""
    data = reference_data()
    path = data.parent / "jobs" / f"{job}.yaml"
    took = seconds(lambda: femgpd("run", path, "--output", output, env=env))
    keys = ["regimes", "max_switches"]
    cells = fg.open_result(output)["grid"].to_dataset()[[*keys, "lasso", "nll"]].to_dataframe()
    known = pd.read_csv(data / "swiss" / "grid.csv").query("shape == 'covariates'")
    both = cells.query("regimes == 2 and lasso == 0").merge(known, on=keys)
    above = both["nll"] - both["best_known_nll"]
    return took, f"K = 2 cells are {above.min():+.2f} to {above.max():+.2f} from the best known"
