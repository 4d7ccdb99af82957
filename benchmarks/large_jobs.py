"""Whole jobs on thousands of synthetic stations or grid cells, with every default."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import psutil
import xarray as xr
import yaml

import femgpd_dask as fg
from benchmarks.common import Row, released_package
from benchmarks.scale import DAYS, write_network

_IDLE = 0.25
"""The driver works alone while all other processes together use less than this of one core."""


class Run(NamedTuple):
    """The wall time, the largest memory of any process, and the driver's share of the time."""

    seconds: float
    peak: int
    alone: float
    output: Path

    def __str__(self) -> str:
        stages = json.loads(next(self.output.glob("runs/*/summary.json")).read_text())["stages"]
        parts = ", ".join(f"{name} {stage['seconds']:.0f}" for name, stage in stages.items())
        alone = f"the driver alone {self.alone:.0%}"
        return f"{self.seconds:.0f} s ({parts}; {alone}) and {self.peak / 1e9:.2f} GB"


def against_release(stations: int = 2000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        package, job = _warmed_release(folder), write_network(folder, stations)
        yield from _compared(stations, run_job(folder, job), run_job(folder, job, package=package))


def on_one_worker_and_two(stations: int = 10_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        package, job = _warmed_release(folder), write_network(folder, stations)
        two = run_job(folder, job)
        yield f"the driver's share of {stations:,} stations", f"{two.alone:.0%}", "under 5 %"
        one = run_job(folder, job, workers=1)
        yield "two workers against one", f"{one.seconds / two.seconds:.2f} times", "1.8 times"
        yield from _compared(stations, two, run_job(folder, job, package=package))


def _warmed_release(folder: Path) -> Path:
    """The release's package. Kernels compile at first use, so both run a small job first."""
    package = released_package(folder / "release")
    job = write_network(folder, 400) | {"uncertainty": {"bootstrap": 2, "permutations": 2}}
    run_job(folder, job, package=package)
    for synchronization in ({"surrogates": 0}, {"surrogates": 0, "neighbours": 12}):
        run_job(folder, job | {"synchronization": synchronization})
    return package


def _compared(stations: int, new: Run, old: Run) -> Iterator[Row]:
    yield (
        f"a job of {stations:,} stations",
        f"{new}, against the release's {old}: {old.seconds / new.seconds:.1f} times faster",
        "5 times; at least 3.5",
    )
    yield "its answer", _agreement(new, old), "the same within Monte Carlo error"


def grids() -> Iterator[Row]:
    runs: list[Run] = []
    with tempfile.TemporaryDirectory() as name:  # Kernels compile at first use.
        run_job(Path(name), write_grid(Path(name), 60, 90) | {"uncertainty": {"bootstrap": 2}})
    for rows, columns in ((100, 100), (250, 400)):
        with tempfile.TemporaryDirectory() as name:
            runs.append(run_job(Path(name), write_grid(Path(name), rows, columns)))
            yield f"a grid of {rows * columns:,} cells", str(runs[-1]), "under 4 GB"
    yield "the larger over the smaller", f"{runs[1].seconds / runs[0].seconds:.1f} times", "≤ 12"


def write_grid(folder: Path, rows: int, columns: int) -> dict:
    """Rain with a season, smoothly varying scales and storms shared in patches; gives its job."""
    latitude, longitude = 40 + np.arange(rows) / 20, np.arange(columns) / 20
    season = np.exp(0.25 * np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365), dtype="f4")

    def patch(block_id: tuple[int, ...]) -> np.ndarray:
        rng, shape = np.random.default_rng(block_id), (len(DAYS), 10, 10)
        north, east = (np.arange(10) + 10 * at for at in block_id[1:])
        scale = 5 * np.exp(0.3 * np.add.outer(np.sin(north / 30), np.cos(east / 40)), dtype="f4")
        weather = np.random.default_rng([at // 5 for at in block_id]).exponential(size=len(DAYS))
        wetness = (season * np.maximum(weather - 0.6, 0) ** 0.7).astype("f4")[:, None, None]
        return (wetness * scale * (0.5 + rng.random(shape, dtype="f4"))).round(1)

    chunks = (len(DAYS),), (10,) * (rows // 10), (10,) * (columns // 10)
    rain = da.map_blocks(patch, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    coords = {"time": DAYS, "latitude": latitude, "longitude": longitude}
    grid = xr.Dataset({"pr": (tuple(coords), rain, {"units": "mm"})}, coords)
    grid.to_zarr(folder / "grid.zarr", consolidated=False)
    return {
        "stations": {"source": str(folder / "grid.zarr"), "variable": "pr"},
        "model": {"preset": "regional", "regimes": 1},
    }


def run_job(folder: Path, job: dict, workers: int = 2, package: Path | None = None) -> Run:
    """In a process of its own, whose memory and whose children's work are sampled."""
    own = Path(tempfile.mkdtemp(dir=folder))
    (own / "job.yaml").write_text(yaml.safe_dump(job | {"cluster": {"workers": workers}}))
    command = [sys.executable, "-m", "femgpd_dask", "run", "job.yaml", "--output", "results"]
    env = os.environ | {"PYTHONPATH": str(package or Path(__file__).parents[1])}
    with (own / "log").open("w") as log:
        driver = psutil.Popen(command, cwd=own, env=env, stdout=log, stderr=subprocess.STDOUT)
    start = last = time.perf_counter()
    peak, alone, used = 0, 0.0, {}
    while driver.poll() is None:
        time.sleep(0.2)
        before, now = sum(used.values()), time.perf_counter()
        with suppress(psutil.Error):
            peak = max(peak, driver.memory_info().rss)
            for child in driver.children(recursive=True):
                peak, used[child.pid] = (
                    max(peak, child.memory_info().rss),
                    sum(child.cpu_times()[:2]),
                )
        alone += (now - last) * (sum(used.values()) - before < _IDLE * (now - last))
        last = now
    if driver.returncode:
        raise SystemExit((own / "log").read_text())
    return Run(last - start, peak, alone / (last - start), own / "results")


def _agreement(*runs: Run) -> str:
    new, old = (fg.open_result(run.output) for run in runs)
    labels = float(np.mean(new["fit"]["label"].values == old["fit"]["label"].values))
    ratios = [
        float((new["return_levels"][name] / old["return_levels"][name]).sel(period=50).mean())
        for name in ("return_level", "return_level_lower", "return_level_upper")
    ]
    p = " and ".join(f"{float(each['fit']['p_switching']):.2f}" for each in (new, old))
    return (
        f"{100 * labels:.2f} % of labels agree; the 50-year level and its bounds are on average "
        f"{', '.join(f'{ratio:.4f}' for ratio in ratios)} times the release's; p is {p}"
    )
