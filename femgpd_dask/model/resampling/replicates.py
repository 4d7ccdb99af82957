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
from femgpd_dask.model.regression.gpd import from_exponential, to_exponential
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


def replicate_error(
    method: Alternation,
    fit: Fit,
    chain: Chain,
    posterior: Posterior,
    storms: StormCopula,
    confused: list[int],
    rng: np.random.Generator,
    *,
    labels_only: bool = False,
) -> Estimates:
    """Estimate less truth, in one simulated data set with the real days and covariates.

    With `labels_only`, the estimate less what it would be if the true labels were known.
    Nothing says which of two `confused` regimes a found one stands for, so a coin decides.
    """
    real = method.problem
    labels = posterior.sample(rng)
    residuals = draw_exponentials(storms, real.day, real.offsets, rng)
    excess = from_exponential(residuals, *real.distribution(chain.parameters, labels))
    world = replace(method, problem=real.with_excess(read_to(excess, real.step)))
    if real.sharing:
        soft = posterior_of(world.problem, chain).probabilities()
        refit = world.with_labels(fit, likeliest_labels(real, soft, method.budget), rng)
    else:
        refit = world.run(fit.parameters, labels, rng, relabel_first=True)
    order = _match(fit.parameters.coefficients, refit.parameters.coefficients, real.scale_unit)
    refit = refit.reordered(order)
    found = estimates(real, refit.parameters, refit.labels)
    reference = chain.parameters.copy()
    if labels_only:
        world.regress(reference, labels, rng)
    order = np.arange(len(order), dtype=np.int8)
    order[confused] = rng.permutation(confused)
    return found.less(estimates(real, reference.reordered(order), order.take(labels)))


def _match(reference: np.ndarray, found: np.ndarray, unit: float) -> np.ndarray:
    """For each reference regime, the found one; the pairing with the least squared distance."""
    apart = reference[:, None] - found[None]
    apart[:, :, SCALE] /= unit
    return linear_sum_assignment((apart**2).sum(axis=(2, 3)))[1]
