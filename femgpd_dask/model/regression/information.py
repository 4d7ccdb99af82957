"""The coefficients' covariance from the observed information, conditional on the labels."""

import numpy as np

from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.regression.gpd import SHAPE, derivatives
from femgpd_dask.model.regression.penalty import own_events
from femgpd_dask.model.regression.quadratic import worst_bound


def error_factors(method: Alternation, fit: Fit) -> tuple[np.ndarray, list[str]]:
    """Each regime's covariance as a factor (regimes, directions, 2, terms), and a caveat on it.

    The variance of any linear function of the coefficients is the sum of its squares over the
    directions. Terms that are unused, or that the lasso set to zero, are 0 in every direction.
    A regime with no covariance is NaN.
    """
    problem = method.problem
    size = 2 * len(problem.design)
    ridge = np.diag(np.tile(2 * method.penalty.ridge, 2))
    factors, notes = np.zeros((len(fit.coefficients), len(problem.constraints.free), size)), []
    for regime, theta in enumerate(fit.coefficients):
        gradient, hessian = np.empty(size), np.empty((size, size))
        own = own_events(problem.design, problem.excess, fit.labels, regime)
        derivatives(theta, *own, gradient, hessian)
        used = np.flatnonzero(theta.ravel())
        caveats = []
        violation, part, _, _ = worst_bound(theta, problem.constraints)
        if violation > -1e-7:
            bound = "shape is at its bound of ±0.5" if part == SHAPE else "scale is at its floor"
            caveats.append(f"The {bound} for some covariate values, so errors are only a guide.")
        try:
            lower = np.linalg.cholesky((hessian + ridge)[np.ix_(used, used)])
            factors[regime][: len(used), used] = np.linalg.inv(lower)
        except np.linalg.LinAlgError:
            factors[regime] = np.nan
            caveats.append("The information matrix is not positive definite: there are no errors.")
        notes.append(" ".join(caveats))
    return factors.reshape(*factors.shape[:2], 2, -1), notes
