"""One bootstrap replicate: simulate a world whose truth is known, re-cluster it, see the error.

The world comes from the chain, not from the fit. The fit's regimes are pushed apart by the choice
of the best labels, and hold exactly the switches that C allows; the chain's are not, and each
replicate draws its own labels, and so its own number of switches, from the chain's posterior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.dependence import Storms, draw_exponentials, estimate_storms
from femgpd_dask.model.levels import mixture_quantiles
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.gpd import (
    SCALE,
    event_parameters,
    from_exponential,
    to_exponential,
)
from femgpd_dask.model.switching.chain import Chain, Posterior

ONE_IN = np.array([1.5, 4.0, 12.0, 40.0, 120.0, 400.0, 1500.0, 1e4, 1e5])


class Estimates(NamedTuple):
    """What gets an interval: coefficients, regimes' mean xi and sigma, and station quantiles."""

    coefficients: np.ndarray
    means: np.ndarray
    log_quantiles: np.ndarray


def regime_means(problem: Problem, coefficients: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each regime's mean xi and sigma over its own events, or over all if it has none: (K, 2)."""
    counts = np.maximum(np.bincount(labels, minlength=len(coefficients)), 1)
    typical = np.array([np.bincount(labels, row, len(counts)) / counts for row in problem.design])
    typical[0] = 1.0
    return np.einsum("kpt,tk->kp", coefficients, typical)


def estimates(problem: Problem, coefficients: np.ndarray, labels: np.ndarray) -> Estimates:
    """The quantities of interest under these coefficients and labels."""
    xi, sigma = event_parameters(coefficients, problem.design, labels)
    quantiles = mixture_quantiles(xi, sigma, problem.offsets, ONE_IN)
    return Estimates(coefficients, regime_means(problem, coefficients, labels), np.log(quantiles))


def storms_of(problem: Problem, chain: Chain, labels: np.ndarray) -> Storms:
    """The dependence that is left in the residuals."""
    parameters = event_parameters(chain.coefficients, problem.design, labels)
    return estimate_storms(
        to_exponential(problem.excess, *parameters), problem.day, problem.offsets
    )


def replicate_error(
    method: Alternation,
    fit: Fit,
    chain: Chain,
    posterior: Posterior,
    storms: Storms,
    rng: np.random.Generator,
) -> Estimates:
    """Estimate less truth, in one simulated data set with the real days and covariates."""
    real = method.problem
    labels = posterior.sample(rng)
    residuals = draw_exponentials(storms, real.day, real.offsets, rng)
    parameters = event_parameters(chain.coefficients, real.design, labels)
    world = real.with_excess(from_exponential(residuals, *parameters))
    refit = replace(method, problem=world).run(fit.coefficients, labels, rng, relabel_first=True)
    order = _match(fit.coefficients, refit.coefficients, real.excess.mean())
    found = estimates(real, refit.coefficients[order], np.argsort(order)[refit.labels])
    truth = estimates(real, chain.coefficients, labels)
    return Estimates(*(a - b for a, b in zip(found, truth, strict=True)))


def _match(reference: np.ndarray, found: np.ndarray, unit: float) -> np.ndarray:
    """For each reference regime, the found one; the pairing with the least squared distance."""
    apart = reference[:, None] - found[None]
    apart[:, :, SCALE] /= unit
    return linear_sum_assignment((apart**2).sum(axis=(2, 3)))[1]
