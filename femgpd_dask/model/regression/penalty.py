"""What both regression steps share: the penalty, a regime's events and a feasible start."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.gpd import OUTSIDE, SCALE, SHAPE, total_cost


class Penalty(NamedTuple):
    """Weights (terms,) for sum(lasso |theta| + ridge theta^2); they are 0 for the intercept."""

    lasso: np.ndarray
    ridge: np.ndarray


def penalty_for(problem: Problem, lasso: float, ridge: float) -> Penalty:
    """The weights that penalise the slopes of the covariates as given, not as standardised."""
    per_unit = 1 / problem.spread
    per_unit[0] = 0.0
    return Penalty(lasso * per_unit, ridge * per_unit**2)


@kernel
def penalty_of(theta: np.ndarray, penalty: Penalty) -> float:
    """The penalty on one regime's coefficients."""
    total = 0.0
    for part in range(2):
        for term in range(1, theta.shape[1]):
            size = abs(theta[part, term])
            total += size * (penalty.lasso[term] + size * penalty.ridge[term])
    return total


@kernel
def own_events(
    design: np.ndarray, y: np.ndarray, labels: np.ndarray, regime: int
) -> tuple[np.ndarray, np.ndarray]:
    """Contiguous copies of the design and the excesses of one regime."""
    index = np.empty(len(y) + 1, np.uint32)
    count = 0
    for i in range(len(y)):
        index[count] = i
        count += labels[i] == regime
    own_design, own_y = np.empty((design.shape[0], count)), np.empty(count)
    for i in range(count):
        own_design[0, i] = 1.0
        own_y[i] = y[index[i]]
    for term in range(1, design.shape[0]):
        source, target = design[term], own_design[term]
        for i in range(count):
            target[i] = source[index[i]]
    return own_design, own_y


def exponential_coefficients(terms: int, means: np.ndarray) -> np.ndarray:
    """Regimes (len(means), 2, terms) with xi = 0 and a constant scale: always feasible."""
    coefficients = np.zeros((len(means), 2, terms))
    coefficients[:, SCALE, 0] = means
    return coefficients


@kernel
def restore_support(theta: np.ndarray, design: np.ndarray, y: np.ndarray) -> None:
    """Shrink the shape towards 0 until every one of these events lies inside the support."""
    for attempt in range(12):
        if total_cost(theta, design, y) < OUTSIDE / 2:
            return
        for term in range(theta.shape[1]):
            theta[SHAPE, term] *= 0.7 if attempt < 11 else 0.0
