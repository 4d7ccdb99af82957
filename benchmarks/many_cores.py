"""An estimate of a search's time on many cores, from its tasks' measured times on few."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from benchmarks.common import Row

CORES = (100, 1_000)


def estimate(tasks: Sequence[dict[str, Any]], wall: float, cores: int) -> Iterator[Row]:
    """Stages follow one another, and none is shorter than its longest task.

    `tasks` is Dask's task stream of a run that took `wall` seconds on `cores`. The time in which
    no task ran is the driver's, and stays. Transfer and scheduling are not counted.
    """
    steps = pd.DataFrame(
        {"stage": task["key"].partition("-")[0], "start": step["start"], "stop": step["stop"]}
        for task in tasks
        for step in task["startstops"]
        if step["action"] == "compute"
    ).sort_values("start")
    stages = (steps["stop"] - steps["start"]).groupby(steps["stage"]).agg(["sum", "max"])
    running = steps["stop"].cummax().diff().fillna(float("inf"))
    driver = wall - running.clip(upper=steps["stop"] - steps["start"]).sum()
    restarts, later = stages.loc["restarts"], stages.drop("restarts").sum()
    yield (
        f"its tasks on {cores} cores",
        f"restarts {restarts['sum']:.0f} core-s, in tasks of up to {restarts['max']:.1f} s; "
        f"later stages {later['sum']:.0f} core-s, their longest tasks {later['max']:.0f} s "
        f"in a row; the driver alone {driver:.0f} s",
        "",
    )
    times = [driver + stages["max"].clip(lower=stages["sum"] / count).sum() for count in CORES]
    yield (
        f"estimate for {' and '.join(f'{count:,}' for count in CORES)} cores, not measured",
        f"{' and '.join(f'{each:.0f}' for each in times)} s",
        "",
    )
