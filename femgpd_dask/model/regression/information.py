"""The parameters' covariance from the observed information, conditional on the labels."""

import numpy as np

from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.regression.linear_algebra import Reduced, eliminate
from femgpd_dask.model.regression.penalty import add_curvature
from femgpd_dask.model.regression.predictor import SHAPE, Parameters, derivatives
from femgpd_dask.model.regression.quadratic import worst_bound


def error_factors(method: Alternation, fit: Fit) -> tuple[Parameters, list[str]]:
    """The covariance as a factor, with a leading axis of directions, and each regime's caveat.

    The variance of any linear function of one station's parameters is the sum of its squares over
    the directions. Without station effects the regimes are independent and share the directions,
    so that holds regime by regime. Terms that are unused, or that the lasso set to zero, are 0 in
    every direction. What has no covariance is NaN.
    """
    problem, (coefficients, effects) = method.problem, fit.parameters
    found = derivatives(fit.parameters, problem.sample(fit.labels))[1]
    regime_of = np.arange(coefficients.size) // coefficients[0].size
    groups = [regime_of >= 0] if effects.size else [regime_of == k for k in np.unique(regime_of)]
    shared, q = len(problem.constraints.free) * len(coefficients) // len(groups), effects.shape[1]
    by_coefficient = np.zeros((shared + q, coefficients.size))
    by_effect = np.zeros((shared + q, *effects.shape))
    for group in groups:
        used = np.flatnonzero(group & (coefficients.ravel() != 0))
        model = eliminate(found, used, effects, problem.precision, 0.0)
        try:
            factor = np.linalg.inv(
                np.linalg.cholesky(penalised(method, len(coefficients), model, used))
            )
            by_effect = effect_factors(model, np.pad(factor, ((0, shared - len(used)), (0, 0))))
        except np.linalg.LinAlgError:
            by_coefficient[:, group] = by_effect[:] = np.nan
            continue
        by_coefficient[: len(used), used] = factor
    factors = by_coefficient.reshape(-1, *coefficients.shape)

    notes = []
    for regime, theta in enumerate(coefficients):
        caveats = []
        violation, part, _, _ = worst_bound(theta, problem.constraints)
        if violation > -1e-7:
            bound = "shape is at its bound of ±0.5" if part == SHAPE else "scale is at its floor"
            caveats.append(f"The {bound} for some covariate values, so errors are only a guide.")
        if np.isnan(factors[:, regime]).any():
            caveats.append("The information matrix is not positive definite: there are no errors.")
        notes.append(" ".join(caveats))
    return Parameters(factors, by_effect), notes


def effect_factors(model: Reduced, shared: np.ndarray) -> np.ndarray:
    """How the effects follow the coefficients' directions `shared`, and then their own."""
    followed = -np.einsum("sja,da->dsj", model.response, shared)
    return np.concatenate([followed, np.linalg.inv(model.lower).swapaxes(0, 1)])


def penalised(method: Alternation, regimes: int, model: Reduced, free: np.ndarray) -> np.ndarray:
    """The Hessian by the `free` coefficients, with the penalty's share."""
    hessian = model.hessian.copy()
    add_curvature(method.penalty, regimes, free, hessian)
    return hessian
