"""The default regression step: damped, constrained, proximal Newton."""

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.problem import Constraints
from femgpd_dask.model.regression.gpd import OUTSIDE, derivatives, total_cost
from femgpd_dask.model.regression.penalty import Penalty, penalty_of, restore_support
from femgpd_dask.model.regression.quadratic import cholesky, minimise_model, solve_factored

_MOST_STEPS = 200


@kernel
def _factor_damped(hessian: np.ndarray, lower: np.ndarray, damping: float) -> bool:
    """Factor the Hessian, raising its diagonal by at least `damping`, until it is definite."""
    size = len(hessian)
    damped = hessian.copy()
    for _ in range(30):
        for j in range(size):
            damped[j, j] = hessian[j, j] + damping * (abs(hessian[j, j]) + 1e-12)
        if cholesky(damped, size, lower):
            return True
        damping = max(4 * damping, 0.01)
    return False


@kernel
def _direction(
    theta: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    constraints: Constraints,
    penalty: Penalty,
    damping: float,
    step: np.ndarray,
) -> float:
    """Fill `step` (2, terms) and return the decrease to first order; NaN if there is no step."""
    free, terms = constraints.free, theta.shape[1]
    size = len(free)
    here, slope, lasso, target = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    curvature, lower = np.empty((size, size)), np.empty((size, size))
    for a in range(size):
        term = free[a] % terms
        here[a] = theta[free[a] // terms, term]
        lasso[a] = penalty.lasso[term]
        target[a] = slope[a] = gradient[free[a]] + 2 * penalty.ridge[term] * here[a]
        for b in range(size):
            curvature[a, b] = hessian[free[a], free[b]]
        curvature[a, a] += 2 * penalty.ridge[term]
    if not _factor_damped(curvature, lower, damping):
        return np.nan
    solve_factored(lower, size, target)
    for a in range(size):
        target[a] = here[a] - target[a]
    if not minimise_model(lower, target, lasso, constraints):
        return np.nan
    decrease = 0.0
    for a in range(size):
        step[free[a] // terms, free[a] % terms] = target[a] - here[a]
        decrease -= slope[a] * (target[a] - here[a]) + lasso[a] * (abs(target[a]) - abs(here[a]))
    return decrease


@kernel
def _line_search(
    theta: np.ndarray,
    step: np.ndarray,
    value: float,
    decrease: float,
    design: np.ndarray,
    y: np.ndarray,
    penalty: Penalty,
) -> float:
    """Halve the step until the objective falls enough; move `theta` and return the length, or 0."""
    trial = np.empty_like(theta)
    length = 1.0
    for _ in range(12):
        for part in range(2):
            for term in range(theta.shape[1]):
                trial[part, term] = theta[part, term] + length * step[part, term]
        reached = total_cost(trial, design, y) + penalty_of(trial, penalty)
        if reached <= value - 1e-4 * length * decrease:
            for part in range(2):
                for term in range(theta.shape[1]):
                    theta[part, term] = trial[part, term]
            return length
        length *= 0.5
    return 0.0


@kernel
def newton(
    theta: np.ndarray,
    design: np.ndarray,
    y: np.ndarray,
    constraints: Constraints,
    penalty: Penalty,
    enough: float,
) -> None:
    """Improve one regime's `theta` in place, until a step promises less than `enough`.

    `theta` must respect the bounds on shape and scale; they then hold at every step.
    """
    gradient, hessian = np.empty(theta.size), np.empty((theta.size, theta.size))
    step = np.zeros_like(theta)
    damping = 0.0
    for _ in range(_MOST_STEPS):
        value = derivatives(theta, design, y, gradient, hessian)
        if value >= OUTSIDE / 2:
            restore_support(theta, design, y)
            continue
        value += penalty_of(theta, penalty)
        decrease = _direction(theta, gradient, hessian, constraints, penalty, damping, step)
        if decrease <= 1e-11:
            return
        length = 0.0
        if decrease > 0.0:
            length = _line_search(theta, step, value, decrease, design, y, penalty)
        if decrease < enough or damping > 1e6:
            return
        damping = max(10 * damping, 0.01) if length == 0.0 else 0.0
