"""Print every speed and memory figure beside its baseline and target: `python -m benchmarks`."""

import argparse

from benchmarks import (
    adaptive,
    commands,
    composite_memory,
    fits,
    large_jobs,
    reading,
    regional_speed,
    scale,
    synchronization,
)
from benchmarks.common import hardware, print_table

PARTS = {
    "fits": fits.measure,
    "regional": regional_speed.measure,
    "sites": regional_speed.measure_grid,
    "reading": reading.measure,
    "adaptive": adaptive.measure,
    "commands": commands.measure,
    "paper-grid": commands.measure_paper_grid,
    "synchronization": synchronization.measure,
    "composites": composite_memory.measure,
    "scale": scale.measure,
    "large-job": large_jobs.against_release,
    "larger-job": large_jobs.on_one_worker_and_two,
    "grid": large_jobs.grids,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parts = parser.parse_args().only
    print(f"{hardware()}\n")
    print_table(("work", "measured", "target"), (row for part in parts for row in PARTS[part]()))
