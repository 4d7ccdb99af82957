"""Composites of a synthetic Zarr field ten times larger than a worker's memory limit.

Each size runs in a fresh process with a fresh cluster, so that peaks can be compared.
"""

import logging
import multiprocessing
import shutil
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
import zarr
from distributed import Client

import femgpd_dask as fg

STEPS_A_DAY = 8
STEPS_A_CHUNK = 20


def write_field(path: Path, days: int, side: int) -> None:
    """Three-hourly noise, uncompressed. A few distinct chunks are repeated, to save time."""
    times = pd.date_range("1981-01-01", periods=days * STEPS_A_DAY, freq="3h")
    axis = np.linspace(30, 60, side)
    axes = xr.Dataset(coords={"time": times, "latitude": axis, "longitude": axis})
    axes.to_zarr(path, consolidated=False)
    array = zarr.open_group(path).create_array(
        "slp",
        shape=(len(times), side, side),
        chunks=(STEPS_A_CHUNK, side, side),
        dtype="float32",
        compressors=None,
        dimension_names=["time", "latitude", "longitude"],
    )
    noise = np.random.default_rng(0).standard_normal((37 * STEPS_A_CHUNK, side, side), "float32")
    for first in range(0, len(times), len(noise)):
        array[first : first + len(noise)] = noise[: len(times) - first]


def peaks(path: Path, limit: int) -> tuple[float, int, int]:
    """Seconds, and the peak resident bytes of the driver and of a worker, for one composite."""
    field = xr.open_zarr(path, chunks=None, consolidated=False)["slp"]
    days = field["time"].values[::STEPS_A_DAY]
    rng = np.random.default_rng(1)
    days = days[rng.random(len(days)) < 0.25]
    events = fg.read_events(pd.DataFrame({"station": "A", "time": days, "excess": 1.0}))
    with Client(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    ) as client:
        pids = sorted(client.run(_pid).values())
        processes = [psutil.Process(), *map(psutil.Process, pids)]
        highest = np.zeros(len(processes), np.int64)
        finished = threading.Event()

        def watch() -> None:
            while not finished.wait(0.02):
                np.maximum(highest, [each.memory_info().rss for each in processes], out=highest)

        watcher = threading.Thread(target=watch)
        watcher.start()
        started = time.perf_counter()
        try:
            result = fg.composite(field, events, rng.integers(1, 3, len(days)))
        finally:
            finished.set()
            watcher.join()
        seconds = time.perf_counter() - started
        if sorted(client.run(_pid).values()) != pids:
            raise RuntimeError("A worker passed its memory limit and was restarted.")
    if result["n_days"].sum() != len(days) or result["q_value"].isnull().any():
        raise RuntimeError("The composite is incomplete.")
    return seconds, int(highest[0]), int(highest[1:].max())


def _pid() -> int:
    return psutil.Process().pid


def measure(
    limit: int = 450 * 10**6, side: int = 128, times: float = 10
) -> list[tuple[str, str, str]]:
    """Rows of (work, measured, target), with anomalies and the test at their defaults."""
    day_bytes = STEPS_A_DAY * side**2 * 4
    most = int(np.ceil(times * limit / day_bytes))
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.zarr"
        for days in (most // 4, most):
            write_field(path, days, side)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found[days] = pool.submit(peaks, path, limit).result()
            shutil.rmtree(path)
    (few, short), (many, long) = found.items()
    rows = [
        (
            f"composites of a {most * day_bytes / 1e9:.1f} GB field, "
            f"{limit / 1e6:.0f} MB for each of two workers",
            f"finished in {long[0]:.0f} s",
            "finishes",
        )
    ]
    for place, who in ((1, "driver"), (2, "worker")):
        rows.append(
            (
                f"peak memory of the {who}, {few:,} and {many:,} days",
                f"{short[place] / 1e6:.0f} and {long[place] / 1e6:.0f} MB",
                "does not grow",
            )
        )
    return rows


if __name__ == "__main__":
    for row in measure():
        print(" | ".join(row))
