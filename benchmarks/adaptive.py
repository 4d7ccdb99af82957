"""Slow reads on a cluster that starts with one worker and may grow, against the first release."""

import tempfile
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import Row, printed_by, released_package

READS, DELAY, MOST_WORKERS = 40, 1.0, 8

_ROOT = Path(__file__).parents[1]
# The workers share one process, so that the time to start them does not depend on the cores here.
# Adapting is left at Dask's defaults.
_READ = """
import sys, time
from distributed import Client, LocalCluster
from femgpd_dask.sources.access import Sources
try:
    from femgpd_dask.job.inputs import Source
    from femgpd_dask.sources.arrays.blocks import map_blocks
except ImportError:
    from femgpd_dask.job import Source
    from femgpd_dask.sources.blocks import map_blocks
field = Sources(".").variable(Source(source=sys.argv[1]))
days = [{"time": [day]} for day in range(field.sizes["time"])]
with LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, host="127.0.0.1", protocol="tcp://",
    dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
) as cluster, Client(cluster) as client:
    cluster.adapt(minimum=1, maximum=int(sys.argv[2]))
    start, total, most = time.perf_counter(), 0, 0
    for _, part in map_blocks(client, lambda day, _: day.values.sum(), field, days, name="read"):
        total, most = total + part, max(most, len(cluster.workers))
    print(time.perf_counter() - start, most, total)
"""


class _SlowChunks(SimpleHTTPRequestHandler):
    def do_GET(self) -> None:
        if "/slp/" in self.path and self.path[-1].isdigit():
            time.sleep(DELAY)
        super().do_GET()

    def log_message(self, *_: object) -> None:
        pass


def measure() -> list[Row]:
    """Each version reads one Zarr store, a chunk a task, from a server on loopback."""
    values = 1e5 + np.arange(READS * 4.0).reshape(READS, 2, 2)
    axes = {"time": pd.date_range("2001", periods=READS), "lat": [46.0, 47.0], "lon": [7.0, 8.0]}
    field = xr.DataArray(values, axes, name="slp", attrs={"units": "Pa"})
    with tempfile.TemporaryDirectory() as folder:
        field.to_zarr(f"{folder}/a.zarr", zarr_format=2, encoding={"slp": {"chunks": (1, 2, 2)}})
        release = released_package(Path(folder) / "release")
        handler = partial(_SlowChunks, directory=folder)
        with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            url = f"http://127.0.0.1:{server.server_port}/a.zarr"
            (ours, grown), (theirs, was) = (_read(t, url, values.sum()) for t in (_ROOT, release))
            server.shutdown()
    work = f"{READS} reads of {DELAY:g} s on a cluster adapting from 1 to {MOST_WORKERS} workers"
    measured = (
        f"{ours:.1f} s on up to {grown} workers; the release {theirs:.1f} s on up to {was}: "
        f"{theirs / ours:.1f} times faster"
    )
    return [(work, measured, "at least 4 times faster")]


def _read(tree: Path, url: str, expected: float) -> tuple[float, int]:
    """The seconds that the package in `tree` takes, and the most workers that it had."""
    took, workers, total = printed_by(tree, _READ, url, MOST_WORKERS)
    if total != expected:
        raise SystemExit(f"The package in {tree} read other values than were stored.")
    return took, int(workers)
