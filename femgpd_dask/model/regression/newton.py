"""The default regression step: damped, constrained, proximal Newton."""

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.regression.linear_algebra import eliminate, factor_damped, solve_factored
from femgpd_dask.model.regression.penalty import (
    Penalty,
    add_curvature,
    departure,
    penalty_of,
    restore_support,
)
from femgpd_dask.model.regression.predictor import (
    Derivatives,
    Parameters,
    Sample,
    derivatives,
    total_cost,
)
from femgpd_dask.model.regression.quadratic import Constraints, minimise_model

_MOST_STEPS = 200


@kernel
def _direction(
    parameters: Parameters,
    found: Derivatives,
    constraints: Constraints,
    penalty: Penalty,
    damping: float,
    step: Parameters,
) -> float:
    """Fill `step` and return the decrease to first order; NaN if there is no step."""
    free, (regimes, _, terms) = constraints.free, parameters.coefficients.shape
    theta, move = parameters.coefficients.reshape(-1), step.coefficients.reshape(-1)
    model = eliminate(found, free, parameters.effects, penalty.precision, damping)
    size = len(free)
    here, slope, lasso, target = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    lower = np.empty((size, size))
    for a in range(size):
        term = free[a] % terms
        here[a], lasso[a] = theta[free[a]], penalty.lasso[term]
        slope[a] = model.gradient[a] + 2 * penalty.ridge[term] * here[a]
        if len(penalty.fusion):
            apart = departure(parameters.coefficients, free[a])
            slope[a] += penalty.fusion[free[a] % (2 * terms)] * apart
        target[a] = slope[a]
    add_curvature(penalty, regimes, free, model.hessian)
    if not factor_damped(model.hessian, lower, damping):
        return np.nan
    solve_factored(lower, size, target)
    for a in range(size):
        target[a] = here[a] - target[a]
    if not minimise_model(lower, target, lasso, constraints, regimes):
        return np.nan
    decrease = 0.0
    for a in range(size):
        move[free[a]] = target[a] - here[a]
        decrease -= slope[a] * (target[a] - here[a]) + lasso[a] * (abs(target[a]) - abs(here[a]))
    for j in range(parameters.effects.shape[1]):
        for s in range(len(parameters.effects)):
            own_slope = found.own_gradient[s, j] + penalty.precision[j] * parameters.effects[s, j]
            decrease += own_slope * model.shift[s, j]
            step.effects[s, j] = -model.shift[s, j]
            for a in range(size):
                step.effects[s, j] -= model.response[s, j, a] * move[free[a]]
    return decrease


@kernel
def _along(start: np.ndarray, step: np.ndarray, length: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = start[i] + length * step[i]


@kernel
def _move(start: Parameters, step: Parameters, length: float, out: Parameters) -> None:
    _along(start[0].reshape(-1), step[0].reshape(-1), length, out[0].reshape(-1))
    _along(start[1].reshape(-1), step[1].reshape(-1), length, out[1].reshape(-1))


@kernel
def _line_search(
    parameters: Parameters,
    step: Parameters,
    value: float,
    decrease: float,
    sample: Sample,
    penalty: Penalty,
) -> float:
    """Halve the step until the objective falls enough; move there and return the length, or 0."""
    trial = Parameters(np.empty_like(step.coefficients), np.empty_like(step.effects))
    length = 1.0
    for _ in range(12):
        _move(parameters, step, length, trial)
        reached = total_cost(trial, sample) + penalty_of(trial, penalty)
        if reached <= value - 1e-4 * length * decrease:
            _move(trial, step, 0.0, parameters)
            return length
        length *= 0.5
    return 0.0


@kernel
def newton(
    parameters: Parameters,
    sample: Sample,
    constraints: Constraints,
    penalty: Penalty,
    enough: float,
) -> None:
    """Improve the free coefficients and all effects in place, until a step promises under `enough`.

    The coefficients must respect the bounds on shape and scale; they then hold at every step.
    """
    step = Parameters(np.zeros_like(parameters.coefficients), np.zeros_like(parameters.effects))
    damping = 0.0
    for _ in range(_MOST_STEPS):
        value, found = derivatives(parameters, sample)
        if value >= OUTSIDE / 2:
            restore_support(parameters, sample, True)
            continue
        value += penalty_of(parameters, penalty)
        decrease = _direction(parameters, found, constraints, penalty, damping, step)
        if decrease <= 1e-11:
            return
        length = 0.0
        if decrease > 0.0:
            length = _line_search(parameters, step, value, decrease, sample, penalty)
        if decrease < enough or damping > 1e6:
            return
        damping = max(10 * damping, 0.01) if length == 0.0 else 0.0
