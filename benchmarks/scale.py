"""Networks of 100, 1,000 and 10,000 synthetic stations with 40 years of daily rain, from Zarr."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import Row, seconds, workers
from femgpd_dask.events.build import build_events
from femgpd_dask.job.schema import Job
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.search.grid import Grid
from femgpd_dask.sources.access import Sources

SIZES = (100, 1_000, 10_000)
DAYS = pd.date_range("1981-01-01", "2020-12-31")
_BLOCK = 100


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, extraction, restart = Path(name), [], []
        jobs = [write_network(folder, size) for size in SIZES]
        with workers(2):
            for job in map(Job.model_validate, jobs):
                events = build_events(job, Sources(name))
                extraction.append(seconds(lambda job=job: build_events(job, Sources(name)), 2))
                restart.append(_restart_seconds(events, job))
        sizes = ", ".join(f"{size:,}" for size in SIZES)
        yield f"extraction at {sizes} stations", _growth(extraction), "12-fold a step"
        yield f"one restart at {sizes} stations", _growth(restart), "12-fold a step"


def write_network(folder: Path, stations: int) -> dict:
    """Rain whose scale switches four times between two levels at each station; returns its job."""
    rng, store = np.random.default_rng(0), folder / f"{stations}.zarr"
    wetness = rng.standard_normal((len(DAYS), 1), dtype=np.float32)
    for start in range(0, stations, 10 * _BLOCK):
        size = min(10 * _BLOCK, stations - start)
        flips = np.zeros((len(DAYS), size), dtype=np.int8)
        flips[rng.integers(0, len(DAYS), (4, size)), np.arange(size)] = 1
        heavy = np.cumsum(flips, axis=0, dtype=np.int8) % 2
        storm = wetness + rng.standard_normal(flips.shape, dtype=np.float32) > 2.9
        amount = rng.standard_exponential(flips.shape, dtype=np.float32)
        rain = np.where(storm, 30 + amount * (8 + 16 * heavy), np.minimum(amount * 4, 30)).round(1)
        block = xr.Dataset(
            {"pr": (("time", "station"), rain.astype(np.float32), {"units": "mm"})},
            coords={
                "time": DAYS,
                "station": np.array([f"S{start + i:05d}" for i in range(size)], dtype=object),
                "latitude": ("station", rng.uniform(36, 60, size)),
                "longitude": ("station", rng.uniform(-10, 30, size)),
            },
        )
        first = {"encoding": {"pr": {"chunks": (len(DAYS), _BLOCK)}}}
        block.to_zarr(store, consolidated=False, **({"append_dim": "station"} if start else first))
    return {
        "stations": {"source": str(store), "variable": "pr"},
        "covariates": {"per": {"harmonic": "sin"}},
        "model": {"regimes": [1, 2], "max_switches": [4], "restarts": 10},
        "synchronization": {"surrogates": 0},
    }


def _restart_seconds(events: xr.Dataset, job: Job) -> float:
    method = Alternation(Grid.build(events, job.model).problems[0], 4)

    def five() -> None:
        for seed in range(5):
            method.from_random(2, np.random.default_rng(seed), spread=True)

    return seconds(five, 2) / 5


def _growth(times: list[float]) -> str:
    factors = " and ".join(f"{later / earlier:.1f}" for earlier, later in pairwise(times))
    return f"{', '.join(f'{each:.3g}' for each in times)} s: {factors}-fold"
