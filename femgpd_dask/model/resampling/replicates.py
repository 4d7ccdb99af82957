"""What choosing the labels does: simulate a world whose truth is known, and re-cluster it.

The world comes from the chain, not from the fit. The fit's regimes are pushed apart by the choice
of the best labels, and hold exactly the switches that C allows; the chain's are not, and each
replicate draws its own labels, and so its own number of switches, from the chain's posterior.
"""

from dataclasses import replace
from itertools import product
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
_NUDGE = 0.02
_SLOWEST = 0.4
"""An alternation that keeps more than this share of any error is repeated, not extrapolated."""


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


def regime_means(
    values: tuple[np.ndarray, ...],
    labels: np.ndarray,
    regimes: int,
    weight: np.ndarray | None = None,
) -> np.ndarray:
    """Each regime's means of some values by event: (regimes, len(values)). NaN if it has none."""
    counts = _sum_by_regime(np.ones(len(labels)) if weight is None else weight, labels, regimes)
    values = values if weight is None else tuple(each * weight for each in values)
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
    exact: bool | None = None,
    near: Estimates | None = None,
) -> Estimates:
    """The quantities of interest. More events a year make each level that of a rarer one.

    Unless `exact`, as a small problem is by default, they are those of stand-ins and good for
    differences. They are then sought from any estimates that are `near`.
    """
    log_rate = np.zeros(problem.stations) if log_rate is None else log_rate
    (xi, sigma), regimes = problem.distribution(parameters, labels), len(parameters.coefficients)
    one_in = np.maximum(np.outer(np.exp(log_rate), ONE_IN), 1.01)
    if problem.size <= LARGE if exact is None else exact:
        quantiles = mixture_quantiles(xi, sigma, problem.offsets, one_in)
        means = regime_means((xi, sigma), labels, regimes)
    else:
        *few, weight = stand_ins(xi, sigma, labels, problem.offsets, regimes)
        offsets = np.arange(problem.stations + 1) * 4 * regimes
        guess = None if near is None else np.exp(near.log_quantiles)
        quantiles = mixture_quantiles(few[0], few[1], offsets, one_in, weight, guess, 1e-2)
        regime = np.tile(np.arange(regimes, dtype=np.int8).repeat(4), problem.stations)
        means = regime_means((few[0], few[1]), regime, regimes, weight)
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

    Refits start at `start`. With a `stretch`, they are one alternation's step times that matrix.
    Nothing says which of two `confused` regimes a found one stands for.
    """

    method: Alternation
    fit: Fit
    start: Parameters
    chain: Chain
    posterior: Posterior
    storms: StormCopula
    confused: list[int]
    stretch: np.ndarray | None = None

    def warmed(self, rng: np.random.Generator) -> "World":
        """With very many events, all refits end far nearer to one another than to the fit.

        They then start where one has ended. So near, an alternation is linear in the coefficients,
        and its derivative J says where all of them lead: (I - J)^-1 times the first step.
        """
        method, labels = self._simulated(rng)
        problem, end = method.problem, self._refit(method, labels, rng)[0]
        if problem.sharing or end.effects.size:
            return self._replace(start=end)
        settled, size = self._replace(start=end), end.coefficients.size
        centre, slopes = settled._alternated(method, end, rng)[0], np.zeros((size, size))
        for regime, free in product(range(len(end.coefficients)), problem.constraints.free):
            at, nudged = regime * end.coefficients[0].size + free, end.copy()
            nudge = _NUDGE * (problem.scale_unit if free >= len(problem.design) else 1.0)
            nudged.coefficients.flat[at] += nudge
            found = settled._alternated(method, nudged, rng)[0]
            slopes[:, at] = (found.coefficients - centre.coefficients).ravel() / nudge
        if not np.abs(np.linalg.eigvals(slopes)).max() < _SLOWEST:
            return settled
        return settled._replace(stretch=np.linalg.inv(np.eye(size) - slopes))

    def _alternated(
        self, method: Alternation, parameters: Parameters, rng: np.random.Generator
    ) -> tuple[Parameters, np.ndarray]:
        """The coefficients for the labels that suit `parameters`, and those labels."""
        found, none = self.start.copy(), np.zeros_like(self.fit.labels)
        labelling = replace(method, max_iterations=0)
        labels = labelling.run(parameters, none, rng, relabel_first=True).labels
        method.regress(found, labels, rng)
        return found, labels

    def _simulated(self, rng: np.random.Generator) -> tuple[Alternation, np.ndarray]:
        """The method on one simulated data set, and the true labels."""
        real, labels = self.method.problem, self.posterior.sample(rng)
        residuals = draw_exponentials(self.storms, real.day, real.offsets, rng)
        excess = from_exponentials(residuals, *real.distribution(self.chain.parameters, labels))
        return replace(self.method, problem=real.with_excess(read_to(excess, real.step))), labels

    def _refit(
        self, method: Alternation, labels: np.ndarray, rng: np.random.Generator
    ) -> tuple[Parameters, np.ndarray]:
        if method.problem.sharing:
            soft = posterior_of(method.problem, self.chain).probabilities()
            likeliest = likeliest_labels(self.method.problem, soft, method.budget)
            refit = method.with_labels(self.fit, likeliest, rng)
            return refit.parameters, refit.labels
        if self.stretch is None:
            refit = method.run(self.start, labels, rng, relabel_first=True)
            return refit.parameters, refit.labels
        (found, labels), start = self._alternated(method, self.start, rng), self.start.coefficients
        found.coefficients.flat[:] = start.ravel() + self.stretch @ (found[0] - start).ravel()
        return found, labels

    def error(
        self, rng: np.random.Generator, near: Estimates, *, labels_only: bool = False
    ) -> Estimates:
        """Estimate less truth, in one simulated data set. A coin pairs confused regimes.

        With `labels_only`, the estimate less what it would be if the true labels were known.
        """
        real, (method, labels) = self.method.problem, self._simulated(rng)
        found, chosen = self._refit(method, labels, rng)
        paired = _match(self.fit.parameters.coefficients, found.coefficients, real.scale_unit)
        found, chosen = found.reordered(paired), _renumbered(chosen, np.argsort(paired))
        reference = self.chain.parameters.copy()
        if labels_only:
            method.regress(reference, labels, rng)
        order = np.arange(len(reference.coefficients), dtype=np.int8)
        order[self.confused] = rng.permutation(self.confused)
        truth = estimates(real, reference.reordered(order), _renumbered(labels, order), near=near)
        return estimates(real, found, chosen, near=truth).less(truth)


def _renumbered(labels: np.ndarray, new: np.ndarray) -> np.ndarray:
    return labels if (new == np.arange(len(new))).all() else new.astype(np.int8).take(labels)


def _match(reference: np.ndarray, found: np.ndarray, unit: float) -> np.ndarray:
    """For each reference regime, the found one; the pairing with the least squared distance."""
    apart = reference[:, None] - found[None]
    apart[:, :, SCALE] /= unit
    return linear_sum_assignment((apart**2).sum(axis=(2, 3)))[1]
