"""How often the answers are right, on real networks and on planted truths.

Run `python -m benchmarks.calibration`. Each study prints one table of the manual.
"""

import argparse
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pandas as pd

from benchmarks import (
    breaks,
    overlap,
    paper_calibration,
    questions,
    regimes,
    regional_calibration,
    skill,
)
from benchmarks.common import hardware, print_table, workers
from femgpd_dask.engine.tasks import usable_cores

STUDIES = {
    # Cross-validation alone selects the number of regimes, so few restarts lose nothing.
    "skill": (skill.HEADER, lambda _: skill.rows(restarts=1, solver="dp")),
    "regional": (regional_calibration.HEADER, regional_calibration.rows),
    "sharing": (regimes.SHARING_HEADER, regimes.sharing_rows),
    "switching": (regimes.HEADER, regimes.switching_rows),
    "networks": (regimes.NETWORK_HEADER, lambda _: regimes.network_rows()),
    "questions": (("on", "measured", "target"), questions.rows),
    "breaks": (breaks.HEADER, breaks.rows),
    "overlap": (overlap.HEADER, overlap.rows),
    "paper": (paper_calibration.HEADER, paper_calibration.rows),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="the first trial's")
    parser.add_argument("--only", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    options = parser.parse_args()
    logging.getLogger("femgpd_dask").setLevel(logging.ERROR)

    def trials(trial: Callable[[int], Any]) -> pd.DataFrame:
        return pd.DataFrame(pool.map(trial, range(options.seed, options.seed + options.trials)))

    print(f"{options.trials} trials for each rate, on {hardware()}.")
    # Several fits at once keep the workers busy while each waits for the end of a stage.
    with workers(usable_cores()), ThreadPoolExecutor(usable_cores() + 1) as pool:
        for name in options.only:
            start, (header, rows) = time.perf_counter(), STUDIES[name]
            print(f"\n{name}\n")
            print_table(header, rows(trials))
            print(f"\n{(time.perf_counter() - start) / 60:.0f} minutes.", flush=True)


if __name__ == "__main__":
    main()
