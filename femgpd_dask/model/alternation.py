"""The paper's Algorithm 1: alternate the switching and regression steps from a start."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.gpd import OUTSIDE, SCALE, regime_costs
from femgpd_dask.model.regression.mcmc import anneal
from femgpd_dask.model.regression.newton import newton
from femgpd_dask.model.regression.penalty import (
    Penalty,
    exponential_coefficients,
    own_events,
    penalty_for,
    penalty_of,
)
from femgpd_dask.model.regression.quadratic import worst_bound
from femgpd_dask.model.switching.labels import FastLabeller, Labeller, random_labels


@dataclass(frozen=True)
class Fit:
    """Coefficients (regimes, 2, terms) of the standardised design, and event labels from 0.

    `sound` is False if a regime has no more events than coefficients.
    """

    coefficients: np.ndarray
    labels: np.ndarray
    nll: float
    objective: float
    sound: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better; any sound fit beats any other."""
        return not self.sound, self.objective


def best_of(fits: Iterable[Fit]) -> Fit:
    """The best fit; of equals, the first."""
    return min(fits, key=lambda fit: fit.rank)


@dataclass(frozen=True)
class Alternation:
    """How to fit one problem at one switch budget and penalty.

    `mcmc` is (steps, chains), or None for Newton. `labeller` replaces the compiled switching
    step. `thorough` solves both steps to the end, which is wasted effort while restarts compete.
    """

    problem: Problem
    budget: int
    lasso: float = 0.0
    ridge: float = 0.0
    tolerance: float = 1e-3
    max_iterations: int = 1000
    mcmc: tuple[int, int] | None = None
    labeller: Labeller | None = None
    thorough: bool = False

    @cached_property
    def penalty(self) -> Penalty:
        return penalty_for(self.problem, self.lasso, self.ridge)

    def from_random(self, regimes: int, rng: np.random.Generator, spread: bool = False) -> Fit:
        """One restart: from random labels, or with `spread` from regimes of random scale."""
        problem = self.problem
        means = np.full(regimes, problem.excess.mean())
        if spread:
            means *= np.exp(
                np.linspace(-1, 1, regimes) * rng.uniform(0.1, 0.8) + rng.normal(0, 0.2)
            )
        coefficients = exponential_coefficients(len(problem.design), means)
        labels = random_labels(problem.element_offsets, regimes, self.budget, rng)
        return self.run(coefficients, problem.spread_to_events(labels), rng, relabel_first=spread)

    def from_fit(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """A warm start from a fit of another cell, whose labels may break this budget."""
        return self.run(fit.coefficients, fit.labels, rng, relabel_first=True)

    def from_jitter(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Shake a fit's coefficients by a few standard errors, and descend again."""
        constraints = self.problem.constraints
        sizes = np.bincount(fit.labels, minlength=len(fit.coefficients))
        strength = np.exp(rng.uniform(np.log(0.5), np.log(8.0)))
        shaken = fit.coefficients.copy()
        for theta, size in zip(shaken, sizes, strict=True):
            noise = np.zeros_like(theta)
            noise.flat[constraints.free] = rng.standard_normal(len(constraints.free))
            noise[SCALE] *= theta[SCALE, 0]
            theta += noise * strength / np.sqrt(size + 10)
            centre = exponential_coefficients(theta.shape[1], np.abs(theta[SCALE, :1]))[0]
            centre[SCALE, 0] += 2 * constraints.least_scale
            while worst_bound(theta, constraints)[0] > 0:
                theta += 0.1 * (centre - theta)
        return self.run(shaken, fit.labels, rng, relabel_first=True)

    def polish(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Converge a fit fully."""
        return replace(self, thorough=True).from_fit(fit, rng)

    def run(
        self,
        coefficients: np.ndarray,
        labels: np.ndarray,
        rng: np.random.Generator,
        *,
        relabel_first: bool = False,
        watch: Callable[[float], None] | None = None,
    ) -> Fit:
        """Alternate until the objective falls by less than the tolerance.

        It ends on a switching step, so the labels match the coefficients. `watch` sees the
        objective after each one. If no labelling is inside the supports, the next regression step
        widens them; only a run that is stopped there has an infinite objective.
        """
        problem = self.problem
        coefficients = coefficients.copy()
        by_element = labels.take(problem.element_starts)
        labels = problem.spread_to_events(by_element)
        labeller = self.labeller or FastLabeller(self.thorough)
        by_event = np.empty((len(coefficients), problem.size))
        nll = objective = np.inf
        for iteration in range(self.max_iterations + relabel_first):
            if iteration or not relabel_first:
                self.regress(coefficients, labels, rng)
            regime_costs(coefficients, problem.design, problem.excess, by_event)
            costs = problem.sum_by_element(by_event)
            nll = labeller(costs, problem.element_offsets, self.budget, by_element)
            nll = nll if nll < OUTSIDE / 2 else np.inf
            labels = problem.spread_to_events(by_element)
            previous = objective
            objective = nll + sum(penalty_of(theta, self.penalty) for theta in coefficients)
            if watch:
                watch(objective)
            if previous - self.tolerance < objective < np.inf:
                break
        smallest = min(np.count_nonzero(labels == k) for k in range(len(coefficients)))
        sound = bool(smallest > len(problem.constraints.free) and nll < np.inf)
        return Fit(coefficients, labels, float(nll), float(objective), sound)

    def regress(
        self, coefficients: np.ndarray, labels: np.ndarray, rng: np.random.Generator
    ) -> None:
        """The regression step, in place, for each regime that has events."""
        problem = self.problem
        enough = 1e-9 if self.thorough else 1.0
        for regime, theta in enumerate(coefficients):
            design, y = own_events(problem.design, problem.excess, labels, regime)
            if len(y) == 0:
                continue
            if self.mcmc:
                anneal(theta, design, y, problem.constraints, self.penalty, *self.mcmc, rng)
            else:
                newton(theta, design, y, problem.constraints, self.penalty, enough)
