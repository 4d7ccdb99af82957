"""The paper's regression step: adaptive Metropolis with annealing."""

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.regression.linear_algebra import cholesky
from femgpd_dask.model.regression.penalty import Penalty, penalty_of, restore_support
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, Parameters, Sample, total_cost
from femgpd_dask.model.regression.quadratic import Constraints, worst_bound
from femgpd_dask.stopping import stop_if_abandoned

_STAGES = 10
_FINAL_INVERSE_TEMPERATURE = 300.0


def anneal(
    parameters: Parameters,
    sample: Sample,
    constraints: Constraints,
    penalty: Penalty,
    steps: int,
    chains: int,
    rng: np.random.Generator,
) -> None:
    """Set one regime's coefficients to the best point visited; the effects stay as they are.

    One chain starts at the coefficients, the others at random.
    """
    mean = sample.excess.mean()
    starts = [parameters.coefficients.copy()]
    for _ in range(chains - 1):
        start, scale = np.zeros_like(starts[0]), mean * rng.lognormal(0, 0.3)
        start[0, SCALE, 0] = np.log(scale) if sample.log_link else scale
        start[0, SHAPE, 0] = rng.uniform(0, 0.4)
        starts.append(start)
    unit = np.ones_like(starts[0])
    unit[0, SCALE] = 1.0 if sample.log_link else mean
    jump = unit.ravel()[constraints.free] / np.sqrt(len(sample.excess) * len(constraints.free))
    values = []
    for start in starts:
        stop_if_abandoned()
        point = Parameters(start, parameters.effects)
        restore_support(point, sample, False)
        normals = rng.standard_normal((steps, len(jump)))
        uniforms = rng.random((steps, 2))
        values.append(_chain(point, sample, constraints, penalty, jump, normals, uniforms))
    parameters.coefficients[:] = starts[int(np.argmin(values))]


@kernel
def _chain(
    best: Parameters,
    sample: Sample,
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
    trial = Parameters(best.coefficients.copy(), best.effects)
    to, kept = trial.coefficients.reshape(-1), best.coefficients.reshape(-1)
    at = kept.copy()
    value = lowest = total_cost(best, sample) + penalty_of(best, penalty)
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
        if worst_bound(trial.coefficients[0], constraints)[0] <= 0.0:
            proposed = total_cost(trial, sample) + penalty_of(trial, penalty)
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
