"""What the benchmarks share: the reference data, a cluster, timing and tables."""

import io
import os
import platform
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import psutil
from distributed import Client

from femgpd_dask.engine.cluster import connect
from femgpd_dask.job.schema import Cluster

RELEASE = "8c3abd2"

Row = tuple[str, str, str]
"""Work, what was measured beside its baseline, and the target."""


def reference_data() -> Path:
    """The folder with the paper's events, as for the tests."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FEMGPD_REFERENCE_DATA", default)).resolve()
    if not (folder / "swiss" / "events.csv").exists():
        raise SystemExit(f"There is no reference data in {folder}: set FEMGPD_REFERENCE_DATA.")
    return folder


def workers(count: int) -> AbstractContextManager[Client]:
    """The local cluster that `femgpd run` starts: single-threaded processes on loopback."""
    return connect(Cluster(workers=count), processes=True)


def femgpd(*arguments: object, env: dict[str, str] | None = None) -> None:
    """Run the command in a process of its own; stop with its output if it fails."""
    command = [sys.executable, "-m", "femgpd_dask", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}))
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)


def released_package(folder: Path) -> Path:
    """Put the first release's package into a folder, to be timed in the same run."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE, "femgpd_dask"]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def printed_by(tree: Path, script: str, *arguments: object) -> list[float]:
    """The numbers that a script prints when it runs on the package in `tree`."""
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return [float(word) for word in done.stdout.split()]


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def hardware() -> str:
    """The processor, cores, memory and Python."""
    name, info = platform.processor(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    memory = psutil.virtual_memory().total / 2**30
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table, row by row as they come."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
