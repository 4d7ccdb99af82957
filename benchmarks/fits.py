"""Single fits against the paper's recipe and SciPy, and how the search uses two workers."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from distributed import get_task_stream
from scipy.optimize import LinearConstraint, minimize

import femgpd_dask as fg
from benchmarks.common import Row, reference_data, seconds, workers
from femgpd_dask.job.model import Model
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.predictor import SHAPE_BOUND
from femgpd_dask.search.grid import Grid
from femgpd_dask.search.station_solves import PulpLabeller

COVARIATES = ["humidity", "tsi", "per", "nao", "enso_3"]
STARTS = 20


def measure() -> Iterator[Row]:
    events = fg.read_events(str(reference_data() / "swiss" / "events.csv"))
    problem = Grid.build(events, Model(shape=COVARIATES)).problems[0]
    yield from _restart(problem)
    yield _one_regime(problem)
    yield from _two_workers(events)


def _restart(problem: Problem) -> Iterator[Row]:
    """Both run from the same start. The baseline has two workers for its station solves."""

    def start(method: Alternation, seed: int) -> float:
        return method.from_random(2, np.random.default_rng(seed), spread=True).nll

    fast = Alternation(problem, 20)
    nll = start(fast, 0)
    same, mean = (
        seconds(lambda: start(fast, 0), 20),
        seconds(lambda: [start(fast, s) for s in range(100)], 3) / 100,
    )
    with workers(2) as client:
        recipe = replace(fast, mcmc=(10_000, 1), labeller=PulpLabeller(client))
        began = time.perf_counter()
        slow_nll = start(recipe, 0)
        slow = time.perf_counter() - began
    yield (
        "one restart, Swiss, K = 2, C = 20",
        f"{same * 1e3:.1f} ms against {slow:.0f} s for PuLP and MCMC: {slow / same:,.0f} times; "
        f"{mean * 1e3:.1f} ms over 100 starts",
        "2,000 times; about 8 ms",
    )
    # The fast step gives PuLP's labels, which makes more starts of MCMC affordable.
    annealed = np.mean([start(replace(recipe, labeller=None), seed) for seed in range(STARTS)])
    newton = np.mean([start(fast, seed) for seed in range(STARTS)])
    affordable = max(int(slow / 2000 / mean), 1)
    best = min(start(fast, seed) for seed in range(affordable))
    yield (
        "its NLL",
        f"{nll:.1f} against {slow_nll:.1f}; {newton:.1f} against {annealed:.1f} over {STARTS} "
        f"starts; {best:.1f} from the {affordable} starts that take a 2,000th of the time",
        "no worse",
    )


def _one_regime(problem: Problem) -> Row:
    """SLSQP gets the same standardised design, and the bounds only at the hull's corners."""
    terms, corners = len(problem.design), problem.constraints.scale_corners.T

    def nll(theta: np.ndarray) -> float:
        xi, sigma = theta.reshape(2, terms) @ problem.design
        with np.errstate(all="ignore"):
            costs = np.log(sigma) + (1 + 1 / xi) * np.log1p(xi * problem.excess / sigma)
        return float(np.nan_to_num(costs, nan=50.0).mean())

    bounds = [
        LinearConstraint(np.c_[corners, 0 * corners], -SHAPE_BOUND, SHAPE_BOUND),
        LinearConstraint(np.c_[0 * corners, corners], problem.constraints.least_scale),
    ]
    first = np.zeros(2 * terms)
    first[0], first[terms] = 0.01, problem.excess.mean()

    def scipy() -> float:
        found = minimize(nll, first, method="SLSQP", constraints=bounds, options={"ftol": 1e-10})
        return found.fun * problem.size

    def newton() -> float:
        return Alternation(problem, 0, thorough=True).from_random(1, np.random.default_rng(0)).nll

    ours, theirs = seconds(newton, 20), seconds(scipy, 3)
    return (
        "K = 1 fit",
        f"{ours * 1e3:.2f} ms (NLL {newton():.3f}) against {theirs * 1e3:.0f} ms "
        f"(NLL {scipy():.3f}) for SLSQP: {theirs / ours:,.0f} times",
        "50 times",
    )


def _two_workers(events: xr.Dataset) -> Iterator[Row]:
    model = {"shape": COVARIATES, "max_switches": [10, 20, 50], "criterion": "aicc", "solver": "dp"}
    walls: dict[int, list[float]] = {1: [], 2: []}
    for count in (1, 2) * 3:
        with workers(count) as client:
            fg.fit(events, restarts=10, **model)
            with get_task_stream(client) as stream:
                walls[count].append(seconds(lambda: fg.fit(events, restarts=300, **model)))
    ratios = [one / two for one, two in zip(walls[1], walls[2], strict=True)]
    steps = [step for task in stream.data for step in task["startstops"]]
    busy = sum(step["stop"] - step["start"] for step in steps if step["action"] == "compute")
    yield (
        "two workers against one",
        f"{np.mean(walls[2]):.1f} s against {np.mean(walls[1]):.1f} s: "
        f"{sum(walls[1]) / sum(walls[2]):.2f} times ({min(ratios):.2f} to {max(ratios):.2f} "
        f"in {len(ratios)} rounds)",
        "1.8 times",
    )
    yield (
        "scheduling, transfer and waiting",
        f"{1 - busy / (2 * walls[2][-1]):.1%} of two workers' time, over {len(stream.data)} tasks",
        "under 10 %",
    )
