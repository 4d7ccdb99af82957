"""What both regression steps share: the penalty, and a way back into the support."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.regression.predictor import SHAPE, Parameters, Sample, total_cost


class Penalty(NamedTuple):
    """The weights of sum(lasso |theta| + ridge theta^2) + sum(precision effects^2) / 2.

    `lasso` and `ridge` are by term, and 0 for the intercept; `precision` is by effect. `fusion`,
    unless empty, is by a regime's flattened coefficients. It is the precision of each one's
    departure from its mean over the regimes.
    """

    lasso: np.ndarray
    ridge: np.ndarray
    precision: np.ndarray
    fusion: np.ndarray = np.empty(0)


@kernel
def penalty_of(parameters: Parameters, penalty: Penalty) -> float:
    """The penalty on all regimes' coefficients and all stations' effects."""
    coefficients, effects = parameters
    total = 0.0
    for regime in range(len(coefficients)):
        for part in range(2):
            for term in range(1, coefficients.shape[2]):
                size = abs(coefficients[regime, part, term])
                total += size * (penalty.lasso[term] + size * penalty.ridge[term])
    for j in range(effects.shape[1]):
        for station in range(len(effects)):
            total += 0.5 * penalty.precision[j] * effects[station, j] ** 2
    for at in range(coefficients.size if len(penalty.fusion) else 0):
        total += 0.5 * penalty.fusion[at % len(penalty.fusion)] * departure(coefficients, at) ** 2
    return total


@kernel
def departure(coefficients: np.ndarray, at: int) -> float:
    """One of the flattened coefficients, less the mean of its kind over the regimes."""
    theta, width = coefficients.reshape(-1), coefficients[0].size
    return theta[at] - theta[at % width :: width].sum() / len(coefficients)


@kernel
def add_curvature(penalty: Penalty, regimes: int, free: np.ndarray, hessian: np.ndarray) -> None:
    """Add the penalty's second derivatives by the `free` coefficients."""
    terms, width = len(penalty.ridge), len(penalty.fusion)
    for a in range(len(free)):
        hessian[a, a] += 2 * penalty.ridge[free[a] % terms]
        for b in range(len(free) if width else 0):
            if free[a] % width == free[b] % width:
                hessian[a, b] += penalty.fusion[free[a] % width] * ((a == b) - 1 / regimes)


@kernel
def restore_support(parameters: Parameters, sample: Sample, with_effects: bool) -> None:
    """Shrink the shapes, and perhaps the effects, towards 0 until every event is in the support."""
    coefficients, effects = parameters
    for attempt in range(12):
        if total_cost(parameters, sample) < OUTSIDE / 2:
            return
        factor = 0.7 if attempt < 11 else 0.0
        for regime in range(len(coefficients)):
            for term in range(coefficients.shape[2]):
                coefficients[regime, SHAPE, term] *= factor
        for j in range(effects.shape[1] if with_effects else 0):
            for station in range(len(effects)):
                effects[station, j] *= factor
