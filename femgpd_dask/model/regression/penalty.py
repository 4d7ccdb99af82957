"""What both regression steps share: the penalty, and a way back into the support."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.regression.predictor import SHAPE, Parameters, Sample, total_cost


class Penalty(NamedTuple):
    """The weights of sum(lasso |theta| + ridge theta^2) + sum(precision effects^2) / 2.

    `lasso` and `ridge` are by term, and 0 for the intercept; `precision` is by effect.
    """

    lasso: np.ndarray
    ridge: np.ndarray
    precision: np.ndarray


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
    return total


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
