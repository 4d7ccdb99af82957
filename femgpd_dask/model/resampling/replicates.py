"""What choosing the labels does: simulate a world whose truth is known, and re-cluster it.

The world comes from the chain, not from the fit. The fit's regimes are pushed apart by the choice
of the best labels, and hold exactly the switches that C allows; the chain's are not, and each
replicate draws its own labels, and so its own number of switches, from the chain's posterior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from femgpd_dask.compiled import vector_kernel
from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.levels import mixture_quantiles, stand_ins
from femgpd_dask.model.problem import LARGE, Problem
from femgpd_dask.model.regression.gpd import from_exponentials, to_exponential
from femgpd_dask.model.regression.predictor import SCALE, Parameters
from femgpd_dask.model.resampling.dependence import StormCopula, draw_exponentials, estimate_storms
from femgpd_dask.model.rounding import read_to, spread_readings
from femgpd_dask.model.switching.chain import Chain, Posterior, likeliest_labels, posterior_of

ONE_IN = np.array([1.5, 4.0, 12.0, 40.0, 120.0, 400.0, 1500.0, 1e4, 1e5])


class Estimates(NamedTuple):
    """What gets an interval: parameters, regimes' mean xi and sigma, and station quantiles.

    `log_rate` is the logarithm of each station's event rate over the observed one.
    """

    coefficients: np.ndarray
    effects: np.ndarray
    means: np.ndarray
    log_quantiles: np.ndarray
    log_rate: np.ndarray

    def less(self, other: "Estimates") -> "Estimates":
        return Estimates(*(a - b for a, b in zip(self, other, strict=True)))


def regime_means(values: tuple[np.ndarray, ...], labels: np.ndarray, regimes: int) -> np.ndarray:
    """Each regime's means of some values by event: (regimes, len(values)). NaN if it has none."""
    counts = _sum_by_regime(np.ones(len(labels)), labels, regimes)
    sums = np.array([_sum_by_regime(each, labels, regimes) for each in values]).T
    return sums / np.where(counts > 0, counts, np.nan)[:, None]


@vector_kernel
def _sum_by_regime(values: np.ndarray, labels: np.ndarray, regimes: int) -> np.ndarray:
    sums = np.empty(regimes)
    for k in range(regimes):
        total = 0.0
        for i in range(len(values)):
            total += values[i] if labels[i] == k else 0.0
        sums[k] = total
    return sums


def estimates(
    problem: Problem,
    parameters: Parameters,
    labels: np.ndarray,
    log_rate: np.ndarray | None = None,
    *,
    exact: bool = False,
) -> Estimates:
    """The quantities of interest. More events a year make each level that of a rarer one.

    Unless `exact`, a large problem's quantiles are those of stand-ins, and good for differences.
    """
    log_rate = np.zeros(problem.stations) if log_rate is None else log_rate
    (xi, sigma), regimes = problem.distribution(parameters, labels), len(parameters.coefficients)
    one_in = np.maximum(np.outer(np.exp(log_rate), ONE_IN), 1.01)
    if exact or problem.size <= LARGE:
        quantiles = mixture_quantiles(xi, sigma, problem.offsets, one_in)
    else:
        *few, weight = stand_ins(xi, sigma, labels, problem.offsets, regimes)
        offsets = np.arange(problem.stations + 1) * 4 * regimes
        quantiles = mixture_quantiles(few[0], few[1], offsets, one_in, weight)
    means = regime_means((xi, sigma), labels, regimes)
    for empty in np.flatnonzero(np.isnan(means[:, 0])):
        means[empty] = np.mean(problem.distribution(parameters, np.full_like(labels, empty)), 1)
    return Estimates(*parameters, means, np.log(quantiles), log_rate)


def storms_of(
    problem: Problem, chain: Chain, labels: np.ndarray, rng: np.random.Generator
) -> StormCopula:
    """The dependence that is left in the residuals."""
    distribution = problem.distribution(chain.parameters, labels)
    excess = spread_readings(problem.excess, problem.step, *distribution, rng)
    return estimate_storms(to_exponential(excess, *distribution), problem.day, problem.offsets)


class World(NamedTuple):
    """What data are simulated from, on the real days and covariates, and how they are refitted.

    Refits start at `start`. Nothing says which of two `confused` regimes a found one stands for.
    """

    method: Alternation
    fit: Fit
    start: Parameters
    chain: Chain
    posterior: Posterior
    storms: StormCopula
    confused: list[int]

    def refitted(self, rng: np.random.Generator) -> tuple[Alternation, np.ndarray, Fit]:
        """One simulated data set, its true labels, and its fit."""
        real, labels = self.method.problem, self.posterior.sample(rng)
        residuals = draw_exponentials(self.storms, real.day, real.offsets, rng)
        excess = from_exponentials(residuals, *real.distribution(self.chain.parameters, labels))
        method = replace(self.method, problem=real.with_excess(read_to(excess, real.step)))
        if real.sharing:
            soft = posterior_of(method.problem, self.chain).probabilities()
            refit = method.with_labels(self.fit, likeliest_labels(real, soft, method.budget), rng)
        else:
            refit = method.run(self.start, labels, rng, relabel_first=True)
        return method, labels, refit

    def error(self, rng: np.random.Generator, *, labels_only: bool = False) -> Estimates:
        """Estimate less truth, in one simulated data set. A coin pairs confused regimes.

        With `labels_only`, the estimate less what it would be if the true labels were known.
        """
        real, (method, labels, refit) = self.method.problem, self.refitted(rng)
        pair = self.fit.parameters.coefficients, refit.parameters.coefficients
        refit = refit.reordered(_match(*pair, real.scale_unit))
        reference = self.chain.parameters.copy()
        if labels_only:
            method.regress(reference, labels, rng)
        order = np.arange(len(reference.coefficients), dtype=np.int8)
        order[self.confused] = rng.permutation(self.confused)
        truth = estimates(real, reference.reordered(order), order.take(labels))
        return estimates(real, refit.parameters, refit.labels).less(truth)


def _match(reference: np.ndarray, found: np.ndarray, unit: float) -> np.ndarray:
    """For each reference regime, the found one; the pairing with the least squared distance."""
    apart = reference[:, None] - found[None]
    apart[:, :, SCALE] /= unit
    return linear_sum_assignment((apart**2).sum(axis=(2, 3)))[1]
