"""The regional fit against a dense twin, the paper's against the release, and a large grid."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import femgpd_dask as fg
from benchmarks.common import Row, reference_data, released_package, seconds, workers
from benchmarks.skill import network
from femgpd_dask.events.table import event_table
from femgpd_dask.job.model import Model
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.predictor import Parameters, event_slopes
from femgpd_dask.model.shrinkage import effect_groups, spreads_of, with_shrinkage
from femgpd_dask.search.grid import Cell, Grid, GridPath
from femgpd_dask.synthetic.climate import Climate

_PAPER = """
import sys, time, femgpd_dask as fg
events = fg.read_events(sys.argv[1])
for restarts in (2, 50):
    start = time.process_time()
    counts = {"restarts": restarts, "bootstrap": 4 * restarts, "permutations": 2 * restarts}
    result = fg.fit(events, solver="dp", **counts)
    level = fg.return_levels(result)["return_level_upper"].sum().item()
print(time.process_time() - start, result["grid/nll"].sum().item(), level)
"""


def measure() -> Iterator[Row]:
    events = network("germany")
    problem = Grid.build(events, Model(preset="regional")).problems[0]
    fitted = with_shrinkage(problem)
    ours, found = seconds(lambda: with_shrinkage(problem), 10), []
    theirs = seconds(lambda: found.append(dense_twin(problem)))
    parameters, spreads = found[0]
    nll = [problem.costs(each).sum() for each in (fitted.start, parameters)]
    yield (
        "one regional regime for Germany, shrinkage included",
        f"{1e3 * ours:.0f} ms against {theirs:.1f} s for a dense NumPy twin: {theirs / ours:.0f} "
        f"times; NLL {nll[0]:.1f} and {nll[1]:.1f}, spreads within "
        f"{np.abs(spreads / spreads_of(fitted) - 1).max():.1%}",
        "20 times, at the same optimum",
    )
    larger = _repeated(events, 10)
    tenfold = seconds(lambda: with_shrinkage(larger), 5)
    yield "ten times the stations", f"{tenfold:.2f} s: {tenfold / ours:.1f} times", "12 times"
    yield _sharing()
    yield _paper_preset()


def _sharing() -> Row:
    events = fg.extract_events(Climate(stations=30, ratio=1.5, timing="together").rain())
    grid, times = Grid.build(events, Model(preset="regional", sharing="auto")).shrunk(), []
    for weight in grid.sharings:
        method = grid.sharing(weight).method(Cell(GridPath(0, 2, 5), 0.0))

        def ten(method: Alternation = method) -> None:
            for seed in range(10):
                method.from_random(2, np.random.default_rng(seed), spread=True)

        times.append(seconds(ten, 2))
    ratios = f"{times[1] / times[0]:.1f} times with a weight, {times[2] / times[0]:.1f} with `all`"
    return "a restart with sharing, against one without", ratios, "at most 5 times"


def dense_twin(problem: Problem) -> tuple[Parameters, np.ndarray]:
    """Fisher scoring and Fellner-Schall with a column for every station effect, in plain NumPy.

    The likelihood's slopes by the two predictors are the package's, which favours the twin.
    """
    terms, free, q = len(problem.design), problem.constraints.free, len(problem.slots)
    kind, widest = effect_groups(problem)
    slots = np.r_[free, np.tile(problem.slots, problem.stations)]
    columns = problem.design[slots % terms].T.copy()
    columns[:, len(free) :] *= problem.station[:, None] == np.repeat(problem.numbers, q)
    in_scale, kinds = slots >= terms, np.tile(kind, problem.stations)
    point, labels = (
        problem.exponential(problem.excess.mean(keepdims=True)),
        np.zeros(problem.size, "i1"),
    )
    theta = np.r_[point.coefficients.ravel()[free], point.effects.ravel()]
    squares, spreads = 2 * problem.penalty(0, 0).ridge[free % terms], widest / 4
    for _ in range(200):
        point.coefficients.flat[free], point.effects.flat = np.split(theta, [len(free)])
        by_xi, by_scale = event_slopes(point, problem.sample(labels))
        xi, x, s = (
            problem.distribution(point, labels)[0],
            columns[:, ~in_scale],
            columns[:, in_scale],
        )
        prior, hessian = np.r_[squares, spreads[kinds] ** -2], np.empty((len(theta),) * 2)
        w = 1 / (1 + 2 * xi)
        hessian[np.ix_(in_scale, in_scale)] = s.T * w @ s
        hessian[np.ix_(~in_scale, ~in_scale)] = x.T * (2 * w / (1 + xi)) @ x
        hessian[np.ix_(~in_scale, in_scale)] = cross = x.T * (w / (1 + xi)) @ s
        hessian[np.ix_(in_scale, ~in_scale)] = cross.T
        covariance = np.linalg.inv(hessian + np.diag(prior))
        step = covariance @ (
            np.where(in_scale, by_scale @ columns, by_xi @ columns) + prior * theta
        )
        theta = theta - step
        freedom = np.bincount(kinds, (1 - prior * np.diag(covariance))[len(free) :])
        wanted = np.bincount(kinds, theta[len(free) :] ** 2) / spreads**2 + 0.25
        ratio = np.sqrt(wanted / (freedom + (spreads / widest) ** 2))
        spreads = spreads * ratio
        if np.abs(np.log(ratio)).max() < 1e-3 and np.abs(step).max() < 1e-3:
            break
    return point, spreads


def _repeated(events: xr.Dataset, times: int) -> Problem:
    own = events[["station_id", "time", "excess", "threshold"]]
    copies = [
        own.assign(station_id=own["station_id"] + f"-{n}").assign_coords(
            station=own["station"] + f"-{n}"
        )
        for n in range(times)
    ]
    parts = (
        xr.concat([c.drop_dims(b) for c in copies], a)
        for a, b in (("event", "station"), ("station", "event"))
    )
    return Grid.build(event_table(xr.merge(parts)), Model(preset="regional")).problems[0]


def _paper_preset() -> Row:
    """Processor time of a whole fit with its tests and intervals, in turns with the release."""
    runs: dict[str, list[list[float]]] = {"now": [], "release": []}
    with tempfile.TemporaryDirectory() as folder:
        roots = {"now": Path(fg.__file__).parents[1], "release": released_package(Path(folder))}
        command = [sys.executable, "-c", _PAPER, str(reference_data() / "swiss" / "events.csv")]
        for name in [*roots] * 2:
            env = os.environ | {"PYTHONPATH": str(roots[name])}
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
            runs[name].append([float(word) for word in done.stdout.split()])
    now, release = (min(each) for each in runs.values())
    same = "the same" if np.allclose(now[1:], release[1:], rtol=1e-8) else "OTHER"
    return (
        "the paper preset on the Swiss events, against the release",
        f"{now[0]:.1f} against {release[0]:.1f} core-seconds: {now[0] / release[0]:.2f} times, "
        f"with {same} numbers",
        "1.1 times",
    )


def measure_grid() -> Iterator[Row]:
    climate = Climate(stations=1000, years=10, smooth=0.25, spread=0.08, storms="none")
    events = fg.extract_events(climate.rain(), quality="off")
    times, peaks = [], []
    with workers(2):
        result = fg.fit(events, preset="regional", regimes=1, criterion="aicc", bootstrap=100)
        for side in (10, 316, 1000):
            axes = {"latitude": np.linspace(45.5, 48, side), "longitude": np.linspace(6, 10, side)}
            with _LargestProcess(peaks):
                times.append(seconds(lambda: fg.return_levels(result, at=xr.Dataset(coords=axes))))  # noqa: B023
    yield (
        "levels on a million cells from 1,000 stations",
        f"{times[2]:.1f} s, {times[2] / times[1]:.1f} times that of a tenth; the largest process "
        f"has {max(peaks) / 1e9:.2f} GB",
        "12 times; under 2 GB",
    )


class _LargestProcess:
    """Samples the resident memory of this process and its children into `peaks`."""

    def __init__(self, peaks: list[int]) -> None:
        self._peaks, self._done = peaks, threading.Event()

    def __enter__(self) -> None:
        threading.Thread(target=self._watch, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def _watch(self) -> None:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        while not self._done.wait(0.05):
            self._peaks.append(max(process.memory_info().rss for process in family))
