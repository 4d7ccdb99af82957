"""The paper's Algorithm 1: alternate the switching and regression steps from a start."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femgpd_dask.model.problem import LARGE, Problem
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.regression.mcmc import anneal
from femgpd_dask.model.regression.newton import newton
from femgpd_dask.model.regression.penalty import Penalty, penalty_of
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, Parameters
from femgpd_dask.model.regression.quadratic import worst_bound
from femgpd_dask.model.switching.labels import FastLabeller, Labeller, random_labels
from femgpd_dask.model.switching.sharing import SharedLabeller

_RESEATINGS = 2
_WARM_UP = 3


@dataclass(frozen=True)
class Fit:
    """Parameters of the standardised design, and event labels from 0.

    `sound` is False if a regime has too few events for its coefficients.
    """

    parameters: Parameters
    labels: np.ndarray
    nll: float
    objective: float
    sound: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better; any sound fit beats any other."""
        return not self.sound, self.objective

    def reordered(self, order: np.ndarray) -> "Fit":
        """The same fit, with regime `order[k]` as regime k."""
        labels = np.argsort(order).astype(np.int8)[self.labels]
        return replace(self, parameters=self.parameters.reordered(order), labels=labels)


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
        return self.problem.penalty(self.lasso, self.ridge)

    def from_random(self, regimes: int, rng: np.random.Generator, spread: bool = False) -> Fit:
        """One restart: from random labels, or with `spread` from regimes of random scale."""
        problem = self.problem
        if regimes > 1 and problem.pilot is not None:
            return self.from_pilot(self.on_pilot().from_random(regimes, rng, spread), rng)
        factors = np.ones(regimes)
        if spread:
            factors = np.exp(
                np.linspace(-1, 1, regimes) * rng.uniform(0.1, 0.8) + rng.normal(0, 0.2)
            )
        start = problem.exponential(problem.excess.mean() * factors)
        if problem.start is not None:
            # Without the stations' sizes, the first labels would only sort the stations.
            (one,), effects = problem.start
            log_link = problem.recipe.link == "log"
            start.coefficients[:, SCALE] = np.outer(factors ** (not log_link), one[SCALE])
            start.coefficients[:, SCALE, 0] += np.log(factors) * log_link
            start.effects[:] = effects * (problem.slots != SHAPE)
        labels = random_labels(problem.elements.offsets, regimes, self.budget, rng)
        if spread and problem.sharing and regimes > 1:
            # Left to the likelihood, the first labels would give one regime to the largest storms.
            labeller = FastLabeller()
            for _ in range(_WARM_UP):
                evidence = problem.evidence(problem.costs(start))
                labeller(evidence, problem.elements.offsets, self.budget, labels)
                self.regress(start, problem.elements.spread(labels), rng)
        fit = self.run(start, problem.elements.spread(labels), rng, relabel_first=spread)
        return self.reseated(fit, rng)

    def on_pilot(self) -> "Alternation":
        """This method on the problem's pilot, with the penalties scaled down to it."""
        pilot = self.problem.pilot
        assert pilot is not None
        share = pilot.size / self.problem.size
        weights = {name: getattr(self, name) * share for name in ("lasso", "ridge", "tolerance")}
        return replace(self, problem=pilot, labeller=None, **weights)

    def from_pilot(self, pilot: Fit, rng: np.random.Generator) -> Fit:
        """Go on from a fit of the pilot. The other stations' effects are those of one regime."""
        labels = np.zeros(self.problem.size, dtype=np.int8)
        return self.reseated(self.run(pilot.parameters, labels, rng, relabel_first=True), rng)

    def reseated(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Move stations' scale effects and labels at once, which the two steps cannot.

        A station whose effect has absorbed one regime is stuck: neither its labels nor its effect
        gain by moving alone. Each tries a few shifts, towards the other regimes, with the labels
        that suit each. Where regimes are shared, the neighbours' labels free it instead.
        """
        problem, scales = self.problem, fit.parameters.coefficients[:, SCALE, 0]
        if "scale" not in problem.recipe.effects or len(scales) == 1 or problem.sharing:
            return fit
        gap = np.ptp(scales) / (len(scales) - 1)
        for _ in range(_RESEATINGS):
            trials = [self._shifted(fit, share * gap) for share in (0, -0.5, -0.25, 0.25, 0.5)]
            totals, effects, labels = map(np.array, zip(*trials, strict=True))
            best = totals.argmin(axis=0)
            if (totals[0] - totals.min(axis=0)).sum() <= max(self.tolerance, 0.1):
                break
            moved = fit.parameters.copy()
            moved.effects[problem.numbers, 0] = effects[best, np.arange(problem.stations)]
            labels = labels[np.repeat(best, np.diff(problem.offsets)), np.arange(problem.size)]
            fit = best_of([fit, self.run(moved, labels, rng)])
        return fit

    def _shifted(self, fit: Fit, shift: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each station's objective and scale effect, and the labels, after shifting all effects."""
        problem, moved = self.problem, fit.parameters.copy()
        moved.effects[:, 0] += shift
        costs, labels = problem.costs(moved), fit.labels.take(problem.elements.starts)
        FastLabeller()(
            problem.elements.summed(costs), problem.elements.offsets, self.budget, labels
        )
        labels, effects = problem.elements.spread(labels), moved.effects[problem.numbers, 0]
        totals = np.add.reduceat(costs[labels, np.arange(problem.size)], problem.offsets[:-1])
        return totals + problem.precision[0] * effects**2 / 2, effects, labels

    def from_fit(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """A warm start from a fit of another cell, whose labels may break this budget."""
        return self.run(fit.parameters, fit.labels, rng, relabel_first=True)

    def from_jitter(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Shake a fit's coefficients by a few standard errors, and descend again."""
        constraints, log_link = self.problem.constraints, self.problem.recipe.link == "log"
        shaken = fit.parameters.copy()
        sizes = np.bincount(fit.labels, minlength=len(shaken.coefficients))
        strength = np.exp(rng.uniform(np.log(0.5), np.log(8.0)))
        for theta, size in zip(shaken.coefficients, sizes, strict=True):
            noise = np.zeros_like(theta)
            noise.flat[constraints.free] = rng.standard_normal(len(constraints.free))
            noise[SCALE] *= 1.0 if log_link else theta[SCALE, 0]
            theta += noise * strength / np.sqrt(size + 10)
            centre = np.zeros_like(theta)
            centre[SCALE, 0] = abs(theta[SCALE, 0]) + 2 * constraints.least_scale
            if log_link:
                centre[SCALE] = theta[SCALE]
            while worst_bound(theta, constraints)[0] > 0:
                theta += 0.1 * (centre - theta)
        return self.run(shaken, fit.labels, rng, relabel_first=True)

    def polish(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Converge a fit fully."""
        thorough = replace(self, thorough=True)
        return thorough.reseated(thorough.from_fit(fit, rng), rng)

    def with_labels(self, fit: Fit, labels: np.ndarray, rng: np.random.Generator) -> Fit:
        """The best coefficients for these labels. The objective leaves out the price of ties."""
        problem, parameters = self.problem, fit.parameters.copy()
        replace(self, thorough=True).regress(parameters, labels, rng)
        nll = float(problem.costs(parameters)[labels, np.arange(problem.size)].sum())
        sound = problem.can_carry(labels, len(parameters.coefficients)) and nll < OUTSIDE / 2
        return Fit(parameters, labels, nll, nll + penalty_of(parameters, self.penalty), sound)

    def run(
        self,
        parameters: Parameters,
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
        parameters, regimes = parameters.copy(), len(parameters.coefficients)
        by_element = labels.take(problem.elements.starts)
        labels = problem.elements.spread(by_element)
        labeller = self._switching_step(regimes)
        by_event = np.empty((regimes, problem.size))
        nll = objective = np.inf
        for iteration in range(self.max_iterations + relabel_first):
            if iteration or not relabel_first:
                self.regress(parameters, labels, rng)
            costs = problem.elements.summed(problem.costs(parameters, by_event))
            nll = labeller(costs, problem.elements.offsets, self.budget, by_element)
            nll = nll if nll < OUTSIDE / 2 else np.inf
            labels = problem.elements.spread(by_element)
            previous = objective
            objective = nll + penalty_of(parameters, self.penalty)
            if isinstance(labeller, SharedLabeller):
                objective += labeller.price_paid
            if watch:
                watch(objective)
            if previous - self.tolerance < objective < np.inf:
                break
        sound = problem.can_carry(labels, regimes) and bool(nll < np.inf)
        return Fit(parameters, labels, float(nll), float(objective), sound)

    def _switching_step(self, regimes: int) -> Labeller:
        def solver() -> Labeller:
            return self.labeller or FastLabeller(self.thorough)

        problem = self.problem
        if regimes == 1 or problem.ties is None:
            return solver()
        return SharedLabeller(problem.ties, problem.sharing, solver, self.thorough)

    def regress(self, parameters: Parameters, labels: np.ndarray, rng: np.random.Generator) -> None:
        """The regression step, in place, for each regime that has events.

        Station effects tie the regimes together, so Newton then moves everything at once. MCMC
        moves one regime at a time, and leaves the effects to Newton.
        """
        problem, penalty, constraints = self.problem, self.penalty, self.problem.constraints
        enough = 1e-9 if self.thorough else 1.0
        if not self.thorough and problem.size > LARGE:
            enough = 1e-3 * problem.size  # From there, one step leaves next to nothing.
        coefficients, effects = parameters
        if effects.size:
            moving = np.flatnonzero(np.bincount(labels))[: 0 if self.mcmc else None]
            free = np.add.outer(moving * coefficients[0].size, constraints.free).ravel()
            joint = constraints._replace(free=free)
            newton(parameters, problem.sample(labels), joint, penalty, enough)
            if not self.mcmc:
                return
        for regime in range(len(coefficients)):
            own = Parameters(coefficients[regime : regime + 1], effects)
            sample = problem.sample(labels, regime)
            if len(sample.excess) == 0:
                continue
            if self.mcmc:
                anneal(own, sample, constraints, penalty, *self.mcmc, rng)
            else:
                newton(own, sample, constraints, penalty, enough)
