"""One station's switching step as the paper's integer program, in PuLP on HiGHS.

Indicators x[k, i] sum to 1 over the regimes. Slack variables s[k, i] >= |x[k, i+1] - x[k, i]|
sum to at most the budget for each regime.
"""

from typing import Any, NamedTuple

import numpy as np

from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.switching.labels import count_jumps


class Solution(NamedTuple):
    """`labels` are checked to keep the budget, or None. `bound` is proven; `optimal` too."""

    labels: np.ndarray | None
    bound: float
    optimal: bool


def solve_station(
    costs: np.ndarray, budget: int, *, relaxed: bool = False, **limits: float
) -> Solution:
    """Solve for `costs` (regimes, elements). `limits` are HiGHS options, such as mip_max_nodes."""
    import highspy
    import pulp

    floor = costs.min(axis=0)
    program, indicators = _build(costs - floor, costs >= OUTSIDE / 2, budget, relaxed)
    try:
        program.solve(pulp.HiGHS(msg=False, gapRel=0, gapAbs=0, threads=1, **limits))
    except KeyError as error:  # PuLP 3.3 has no name for a stop at the node limit
        if error.args != (highspy.HighsModelStatus.kSolutionLimit,):
            raise

    # PuLP calls a run that hit a limit optimal, so ask the solver itself.
    status, info = program.solverModel.getModelStatus(), program.solverModel.getInfo()
    finished = status == highspy.HighsModelStatus.kOptimal
    if status == highspy.HighsModelStatus.kInfeasible:
        return Solution(None, np.inf, False)
    if finished:
        bound = info.objective_function_value
    else:
        bound = 0.0 if relaxed else max(0.0, info.mip_dual_bound)
    values = np.array([[x.varValue or 0.0 for x in row] for row in indicators])
    labels = values.argmax(axis=0).astype(np.int8)
    jumps = count_jumps(labels, np.array([0, len(labels)]), len(costs))
    usable = values.max(axis=0).min() > 1 - 1e-6 and jumps.max() <= budget
    return Solution(labels if usable else None, bound + floor.sum(), bool(finished and usable))


def _build(
    costs: np.ndarray, forbidden: np.ndarray, budget: int, relaxed: bool
) -> tuple[Any, list[list[Any]]]:
    import pulp

    def total(pairs: Any) -> Any:
        return pulp.lpSum(weight * variable for variable, weight in pairs)

    regimes, size = costs.shape
    program = pulp.LpProblem("switching", pulp.LpMinimize)
    kind = "Continuous" if relaxed else "Integer"
    x = [
        [program.add_variable(f"x_{k}_{i}", 0, int(not out), kind) for i, out in enumerate(row)]
        for k, row in enumerate(forbidden)
    ]
    weights = np.where(forbidden, 0.0, costs).tolist()
    program += total((x[k][i], weights[k][i]) for k in range(regimes) for i in range(size))
    for i in range(size):
        program += pulp.lpSum(row[i] for row in x) == 1
    # With two regimes both indicators jump together, so one bound is enough.
    for k in range(regimes if regimes > 2 else 1):
        slack = [program.add_variable(f"s_{k}_{i}", 0, 1) for i in range(size - 1)]
        for i, s in enumerate(slack):
            jump = x[k][i + 1] - x[k][i]
            program += s - jump >= 0
            program += s + jump >= 0
        if slack:
            program += pulp.lpSum(slack) <= budget
    return program, x
