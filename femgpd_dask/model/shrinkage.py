"""How far stations depart from the network: the spreads of the priors on their effects.

Each kind of effect is Gaussian with mean 0 and a spread tau. The spreads maximise the restricted
likelihood of a one-regime model, in Laplace's approximation, times a weak prior that keeps them
off 0: a few stations can never show that all are alike.
"""

from dataclasses import replace

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.linear_algebra import eliminate, factor_damped, solve_factored
from femgpd_dask.model.regression.newton import newton
from femgpd_dask.model.regression.predictor import Derivatives, Parameters, derivatives

_WIDEST = {"scale": 0.5, "season": 0.25, "shape": 0.05}
"""The scales of the half-normal priors on the spreads, those of the scale being relative."""

_POINTS = 25
_SETTLED = 1e-3
_OFF_ZERO = 0.25
"""The power of tau in the prior of the best spreads."""


def effect_groups(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each effect's kind, numbered from 0, and the scale of the prior on each kind's spread."""
    kinds = list(problem.recipe.effect_kinds.values())
    distinct = list(dict.fromkeys(kinds))
    widest = [_WIDEST[kind] * (1 if kind == "shape" else problem.scale_unit) for kind in distinct]
    return np.array([distinct.index(kind) for kind in kinds]), np.array(widest)


def with_shrinkage(problem: Problem, ridge: float = 0.0) -> Problem:
    """The problem with the precisions that its events choose, and its one-regime fit as `start`."""
    if len(problem.slots) == 0:
        return problem
    kind, widest = effect_groups(problem)
    sample = problem.sample(np.zeros(problem.size, dtype=np.int8))
    if problem.start is None:
        parameters, spreads = problem.exponential(problem.excess.mean(keepdims=True)), widest / 4
    else:
        parameters, spreads = problem.start.copy(), spreads_of(problem)
    penalty, free = problem.penalty(0.0, ridge), problem.constraints.free
    squares = 2 * np.tile(penalty.ridge, 2)[free]
    for _ in range(50):
        penalty = penalty._replace(precision=spreads[kind] ** -2)
        newton(parameters, sample, problem.constraints, penalty, 0.1)
        found, before = derivatives(parameters, sample)[1], spreads
        spreads = best_spreads(parameters, found, free, squares, kind, widest, spreads)
        if np.abs(np.log(spreads / before)).max() < _SETTLED:
            break
    penalty = penalty._replace(precision=spreads[kind] ** -2)
    newton(parameters, sample, problem.constraints, penalty, 1e-6)
    return replace(problem, precision=penalty.precision, start=parameters)


def spreads_of(problem: Problem) -> np.ndarray:
    """The spread of each kind of effect."""
    return problem.precision[np.unique(effect_groups(problem)[0], return_index=True)[1]] ** -0.5


def effective_parameters(problem: Problem) -> float:
    """How many free parameters the shrunk effects are worth, in the one-regime fit."""
    if problem.start is None:
        return 0.0
    found = derivatives(problem.start, problem.sample(np.zeros(problem.size, dtype=np.int8)))[1]
    free = problem.constraints.free
    squares = 2 * np.tile(problem.penalty(0.0, 0.0).ridge, 2)[free]
    return float(laplace(problem.start, found, free, squares, problem.precision)[2].sum())


def best_spreads(
    parameters: Parameters,
    found: Derivatives,
    free: np.ndarray,
    squares: np.ndarray,
    kind: np.ndarray,
    widest: np.ndarray,
    spreads: np.ndarray,
) -> np.ndarray:
    """Fellner and Schall's fixed point on the quadratic model, with Aitken's acceleration.

    At the best spread, sum(effects^2) / tau^2 + 1/4 = degrees of freedom + (tau / widest)^2.
    """

    def update(logs: np.ndarray) -> np.ndarray:
        tau = np.exp(logs)
        _, sums, freedom = laplace(parameters, found, free, squares, tau[kind] ** -2)
        wanted = np.bincount(kind, sums) / tau**2 + _OFF_ZERO
        return logs + 0.5 * np.log(wanted / (np.bincount(kind, freedom) + (tau / widest) ** 2))

    logs = np.log(spreads)
    for round_ in range(10):
        once = update(logs)
        twice = update(once)
        ratio = np.clip((twice - once) * (once - logs) / ((once - logs) ** 2 + 1e-30), 0, 0.9)
        before, logs = logs, twice + np.clip((twice - once) * ratio / (1 - ratio), -1, 1)
        if round_ and np.abs(logs - before).max() < 0.01:
            break
    return np.exp(logs)


@kernel
def laplace(
    parameters: Parameters,
    found: Derivatives,
    free: np.ndarray,
    squares: np.ndarray,
    precision: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """What the quadratic model `found` says under another `precision` of the effects.

    `squares` is the curvature of the penalty on the `free` coefficients. Returns -ln of the
    restricted likelihood up to a constant and, for each effect, the sum of its squares over the
    stations and its degrees of freedom.
    """
    theta, effects = parameters.coefficients.reshape(-1), parameters.effects
    model = eliminate(found, free, effects, precision, 0.0)
    size, (stations, q) = len(free), effects.shape
    lower, move, row, column = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(q)
    for a in range(size):
        model.hessian[a, a] += squares[a]
        model.gradient[a] += squares[a] * theta[free[a]]
        move[a] = -model.gradient[a]
    factor_damped(model.hessian, lower, 0.0)
    solve_factored(lower, size, move)
    score, sums, freedom = 0.0, np.zeros(q), np.zeros(q)
    for a in range(size):
        score += np.log(lower[a, a]) + 0.5 * model.gradient[a] * move[a]
    for s in range(stations):
        for j in range(q):
            effect = effects[s, j]
            slope = found.own_gradient[s, j] + precision[j] * effect
            score += 0.5 * (precision[j] * effect**2 - slope * model.shift[s, j])
            score += np.log(model.lower[s, j, j]) - 0.5 * np.log(precision[j])
            column.fill(0.0)
            column[j] = 1.0
            solve_factored(model.lower[s], q, column)
            effect, variance = effect - model.shift[s, j], column[j]
            for a in range(size):
                row[a] = model.response[s, j, a]
                effect -= row[a] * move[a]
            solve_factored(lower, size, row)
            for a in range(size):
                variance += row[a] * model.response[s, j, a]
            sums[j] += effect**2
            freedom[j] += max(1.0 - precision[j] * variance, 0.0)
    return score, sums, freedom


def plausible_spreads(
    problem: Problem, parameters: Parameters, found: Derivatives, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each kind's posterior as values and cumulative probabilities, both (kinds, points).

    `found` are the derivatives at `parameters`, and the other kinds stay at their best.
    """
    (kind, widest), best = effect_groups(problem), spreads_of(problem)
    squares = 2 * problem.penalty(0.0, 0.0).ridge[free % len(problem.design)]
    values, cumulative = np.empty((2, len(best), _POINTS))
    for k in range(len(best)):
        low, high = 1e-3 * widest[k], max(3 * widest[k], 2 * best[k])
        for _ in range(2):  # The second grid closes in on a narrow peak.
            values[k] = np.linspace(low, high, _POINTS)
            score = 0.5 * (values[k] / widest[k]) ** 2
            for j, tau in enumerate(values[k]):
                precision = np.where(kind == k, tau**-2, problem.precision)
                score[j] += laplace(parameters, found, free, squares, precision)[0]
            near = np.flatnonzero(score < score.min() + 8)
            low, high = values[k, np.clip([near[0] - 1, near[-1] + 1], 0, _POINTS - 1)]
        density = np.exp(score.min() - score)
        cumulative[k] = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return values, cumulative / cumulative[:, -1:]
