"""Standard errors from the observed information, conditional on the labels."""

import numpy as np

from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.gpd import SHAPE, derivatives
from femgpd_dask.model.quadratic import worst_bound
from femgpd_dask.model.regression import own_events


def standard_errors(method: Alternation, fit: Fit) -> tuple[np.ndarray, list[str]]:
    """Errors (regimes, 2, terms) for the covariates as given, and a caveat for each regime.

    Terms that are unused, or that the lasso set to zero, have none: NaN.
    """
    problem = method.problem
    terms = len(problem.design)
    ridge = np.tile(2 * method.penalty.ridge, 2)
    unscaling = np.kron(np.eye(2), problem.unscaling())
    errors, notes = np.full((len(fit.coefficients), 2 * terms), np.nan), []
    for regime, theta in enumerate(fit.coefficients):
        gradient, hessian = np.empty(2 * terms), np.empty((2 * terms, 2 * terms))
        own = own_events(problem.design, problem.excess, fit.labels, regime)
        derivatives(theta, *own, gradient, hessian)
        used = np.flatnonzero(theta.ravel())
        information = (hessian + np.diag(ridge))[np.ix_(used, used)]
        caveats = []
        violation, part, _, _ = worst_bound(theta, problem.constraints)
        if violation > -1e-7:
            bound = "shape is at its bound of ±0.5" if part == SHAPE else "scale is at its floor"
            caveats.append(f"The {bound} for some covariate values, so errors are only a guide.")
        if np.linalg.eigvalsh(information).min() > 0:
            mapping = unscaling[np.ix_(used, used)]
            errors[regime, used] = np.sqrt(
                np.diag(mapping @ np.linalg.inv(information) @ mapping.T)
            )
        else:
            caveats.append("The information matrix is not positive definite: there are no errors.")
        notes.append(" ".join(caveats))
    return errors.reshape(fit.coefficients.shape), notes
