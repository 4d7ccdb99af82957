"""Reading a CSV file of a million rows, against the first release."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Row, printed_by, released_package

_ROOT = Path(__file__).parents[1]
# Each version is timed in a process of its own, from the call to the rain in memory.
_READ = """
import sys, time
from femgpd_dask.sources.access import Sources
try:
    from femgpd_dask.job.inputs import Stations
except ImportError:
    from femgpd_dask.job import Stations
start = time.perf_counter()
total = float(Sources(".").rain(Stations(source=sys.argv[1])).sum())
print(time.perf_counter() - start, total)
"""


def measure(rows: int = 1_000_000, repeats: int = 5) -> list[Row]:
    """Rows of (work, measured, target). The two versions take turns, and the best times count."""
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder) / "release")
        results = []
        for name, table in _tables(rows).items():
            table.to_csv(path := Path(folder) / "rain.csv", index=False)
            runs = np.array(
                [
                    [printed_by(tree, _READ, path) for tree in (_ROOT, release)]
                    for _ in range(repeats)
                ]
            )
            if not np.allclose(runs[..., 1], runs[0, 0, 1]):
                raise SystemExit(f"The two versions read different rain from {name}.")
            ours, theirs = runs[..., 0].min(axis=0)
            measured = f"{ours:.2f} s; the release {theirs:.2f} s"
            results.append((f"CSV of {len(table):,} rows, {name}", measured, "no slower"))
        return results


def _tables(rows: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    rain = (rng.gamma(0.8, 8, rows) * (rng.random(rows) < 0.4)).round(1)
    days = pd.date_range("1981-01-01", periods=rows // 100).strftime("%Y-%m-%d")
    stations = np.repeat([f"S{number:03}" for number in range(100)], len(days))
    steps = pd.date_range("2001-01-01", periods=rows, freq="10min")
    return {
        "100 stations by day": pd.DataFrame(
            {"station": stations, "date": np.tile(days, 100), "rain_mm": rain}
        ),
        "one station by ten minutes": pd.DataFrame(
            {"time": steps, "rain_mm": (rain / 10 * (rng.random(rows) < 0.1)).round(1)}
        ),
    }
