"""The paper's regression step: adaptive Metropolis with annealing."""

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.problem import Constraints
from femgpd_dask.model.regression.gpd import SCALE, SHAPE, total_cost
from femgpd_dask.model.regression.penalty import (
    Penalty,
    exponential_coefficients,
    penalty_of,
    restore_support,
)
from femgpd_dask.model.regression.quadratic import cholesky, worst_bound

_STAGES = 10
_FINAL_INVERSE_TEMPERATURE = 300.0


def anneal(
    theta: np.ndarray,
    design: np.ndarray,
    y: np.ndarray,
    constraints: Constraints,
    penalty: Penalty,
    steps: int,
    chains: int,
    rng: np.random.Generator,
) -> None:
    """Set `theta` to the best point visited. One chain starts there, the others at random."""
    starts = [theta.copy()]
    for _ in range(chains - 1):
        start = exponential_coefficients(theta.shape[1], y.mean() * rng.lognormal(0, 0.3, 1))[0]
        start[SHAPE, 0] = rng.uniform(0, 0.4)
        starts.append(start)
    unit = np.ones_like(theta)
    unit[SCALE] = y.mean()
    jump = unit.ravel()[constraints.free] / np.sqrt(len(y) * len(constraints.free))
    values = []
    for start in starts:
        restore_support(start, design, y)
        normals = rng.standard_normal((steps, len(jump)))
        uniforms = rng.random((steps, 2))
        values.append(_chain(start, design, y, constraints, penalty, jump, normals, uniforms))
    theta[:] = starts[int(np.argmin(values))]


@kernel
def _chain(
    best: np.ndarray,
    design: np.ndarray,
    y: np.ndarray,
    constraints: Constraints,
    penalty: Penalty,
    jump: np.ndarray,
    normals: np.ndarray,
    uniforms: np.ndarray,
) -> float:
    """Run one chain from `best`, leave the best point there, and return its objective.

    Proposals are isotropic (`jump`) at first and one time in twenty; otherwise their covariance
    is 2.38^2 / d times the chain's. A common factor is tuned towards a quarter accepted.
    """
    free, size, steps = constraints.free, len(jump), len(normals)
    here, trial = best.copy(), best.copy()
    at, to, kept = here.reshape(-1), trial.reshape(-1), best.reshape(-1)
    value = lowest = total_cost(here, design, y) + penalty_of(here, penalty)
    mean, apart = np.zeros(size), np.empty(size)
    scatter, lower = np.zeros((size, size)), np.zeros((size, size))
    adapted, factor = False, 1.0
    for step in range(steps):
        stage = step * _STAGES // steps
        inverse_temperature = _FINAL_INVERSE_TEMPERATURE ** (stage / (_STAGES - 1))
        if step >= 20 * size and step % 50 == 0:
            adapted = cholesky(scatter, size, lower)
        shaped = adapted and uniforms[step, 0] > 0.05
        for a in range(size):
            move = jump[a] * normals[step, a]
            if shaped:
                move = 0.0
                for b in range(a + 1):
                    move += lower[a, b] * normals[step, b] * 2.38 / np.sqrt(size)
            to[free[a]] = at[free[a]] + factor * move
        accepted = False
        if worst_bound(trial, constraints)[0] <= 0.0:
            proposed = total_cost(trial, design, y) + penalty_of(trial, penalty)
            accepted = np.log(uniforms[step, 1]) < inverse_temperature * (value - proposed)
            if accepted:
                value = proposed
                for j in free:
                    at[j] = to[j]
                    if value < lowest:
                        kept[j] = to[j]
                lowest = min(lowest, value)
        factor *= np.exp(0.03 * (accepted - 0.25))

        # The running covariance forgets, so that it follows the chain as it cools.
        weight = max(1.0 / (step + 1), 1.0 / (100 * size))
        for a in range(size):
            apart[a] = at[free[a]] - mean[a]
            mean[a] += weight * apart[a]
            for b in range(a + 1):
                scatter[a, b] = (1 - weight) * (scatter[a, b] + weight * apart[a] * apart[b])
    return lowest
