"""Soft labels: each element's probability of each regime, if switches come at a steady rate.

The fit's labels are the single best sequence. Weighing every sequence instead, as a hidden
Markov chain does, says how sure each label is, and does not push the regimes apart as taking the
best one does.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.gpd import from_exponential
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.switching.labels import count_switches

DOUBTFUL = 0.7
"""A regime whose labels have less than this mean probability may be noise."""

_CONFUSABLE = 1.5
_NEVER = 1e-100


class Chain(NamedTuple):
    """The parameters, and the chance of a switch from one element to the next."""

    parameters: Parameters
    rate: float


@kernel
def _filter(likelihood: np.ndarray, offsets: np.ndarray, rate: float) -> np.ndarray:
    """P(regime | the station's elements so far), as (regimes, elements)."""
    regimes = len(likelihood)
    other = rate / max(regimes - 1, 1)
    out = np.empty_like(likelihood)
    for s in range(len(offsets) - 1):
        for i in range(offsets[s], offsets[s + 1]):
            total = 0.0
            for k in range(regimes):
                prior = other + (1 - rate - other) * out[k, i - 1] if i > offsets[s] else 1.0
                out[k, i] = prior * likelihood[k, i]
                total += out[k, i]
            for k in range(regimes):
                out[k, i] /= total
    return out


@kernel
def _smooth(filtered: np.ndarray, offsets: np.ndarray, rate: float) -> np.ndarray:
    regimes = len(filtered)
    other = rate / max(regimes - 1, 1)
    out, gain = filtered.copy(), np.empty(regimes)
    for s in range(len(offsets) - 1):
        for i in range(offsets[s + 1] - 2, offsets[s] - 1, -1):
            total = 0.0
            for k in range(regimes):
                gain[k] = out[k, i + 1] / (other + (1 - rate - other) * filtered[k, i])
                total += gain[k]
            for k in range(regimes):
                out[k, i] = filtered[k, i] * (other * total + (1 - rate - other) * gain[k])
    return out


@kernel
def _sample(
    filtered: np.ndarray, offsets: np.ndarray, rate: float, uniforms: np.ndarray
) -> np.ndarray:
    regimes = len(filtered)
    other = rate / max(regimes - 1, 1)
    labels, running = np.empty(len(uniforms), np.int8), np.empty(regimes)
    for s in range(len(offsets) - 1):
        following = -1
        for i in range(offsets[s + 1] - 1, offsets[s] - 1, -1):
            total = 0.0
            for k in range(regimes):
                total += filtered[k, i] * (1 - rate if k == following else max(other, _NEVER))
                running[k] = total
            following = 0
            while running[following] <= uniforms[i] * total and following < regimes - 1:
                following += 1
            labels[i] = following
    return labels


class Posterior:
    """The distribution of the labels, given events' `costs` (regimes, events) and a switch rate."""

    def __init__(self, problem: Problem, costs: np.ndarray, rate: float) -> None:
        costs = problem.sum_by_element(costs)
        regimes = len(costs)
        self._problem = problem
        self._rate = min(max(rate, _NEVER), 1 - 1 / regimes)
        likelihood = np.exp(np.maximum(costs.min(axis=0) - costs, -400.0))
        self._filtered = _filter(likelihood, problem.element_offsets, self._rate)

    def probabilities(self) -> np.ndarray:
        """(regimes, events), summing to 1 over regimes."""
        smoothed = _smooth(self._filtered, self._problem.element_offsets, self._rate)
        return self._problem.spread_to_events(smoothed)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """One labelling of all events."""
        uniforms = rng.random(len(self._problem.element_starts))
        labels = _sample(self._filtered, self._problem.element_offsets, self._rate, uniforms)
        return self._problem.spread_to_events(labels)


def posterior_of(problem: Problem, chain: Chain) -> Posterior:
    """The labels' distribution under a chain."""
    return Posterior(problem, problem.costs(chain.parameters), chain.rate)


def weights_on_days(
    problem: Problem, chain: Chain, station: np.ndarray, day: np.ndarray
) -> np.ndarray:
    """The chance of each regime at any stations and days: (regimes, len(day)).

    It rests on the station's events before and after the day, never on one of that very day. Their
    word fades with the number of events that would usually fit in between, so that far from the
    record the weights are the regimes' shares over the network.
    """
    costs = problem.costs(chain.parameters)
    regimes, offsets = len(costs), problem.offsets
    if regimes == 1:
        return np.ones((1, len(day)))
    rate = min(max(chain.rate, _NEVER), 1 - 1 / regimes)
    likelihood = np.exp(np.maximum(costs.min(axis=0) - costs, -400.0))
    forward = _filter(likelihood, offsets, rate)
    backward = _filter(likelihood[:, ::-1].copy(), offsets[-1] - offsets[::-1], rate)[:, ::-1]
    shares = np.maximum(_smooth(forward, offsets, rate).mean(axis=1, keepdims=True), 1e-12)

    keys, wanted = (problem.station << 32) + problem.day, (station << 32) + day
    usual_gap = (problem.day[offsets[1:] - 1] - problem.day[offsets[:-1]] + 1) / np.diff(offsets)
    weights = 1 / shares
    for seen, nearest in (
        (forward, np.searchsorted(keys, wanted, "left") - 1),
        (backward, np.searchsorted(keys, wanted, "right")),
    ):
        exists = (nearest >= offsets[station]) & (nearest < offsets[station + 1])
        nearest = np.where(exists, nearest, 0)
        steps = np.maximum(np.abs(day - problem.day[nearest]) / usual_gap[station], 1)
        memory = exists * max(1 - rate * regimes / (regimes - 1), 0.0) ** steps
        weights = weights * (memory * seen[:, nearest] + (1 - memory) * shares + 1e-150)
    return weights / weights.sum(axis=0)


def fit_chain(
    method: Alternation, fit: Fit, most_switches: int, rng: np.random.Generator, sweeps: int = 40
) -> Chain:
    """The chain that best explains the data, near `fit`, by stochastic EM.

    Each sweep draws labels, then refits the coefficients and the rate to them; the last half of
    the sweeps are averaged. The rate is capped at `most_switches` jumps a regime and station.
    """
    problem, regimes = method.problem, len(fit.parameters.coefficients)
    if regimes == 1:
        return Chain(fit.parameters, 0.0)
    cap = most_switches * problem.stations * regimes / 2
    switches = min(cap, max(count_switches(fit.labels, problem.offsets), problem.stations / 2))
    chain = Chain(fit.parameters, switches / problem.steps)
    visited = []
    for _ in range(sweeps):
        labels = posterior_of(problem, chain).sample(rng)
        parameters = chain.parameters.copy()
        if np.bincount(labels, minlength=regimes).min() > len(problem.constraints.free):
            method.regress(parameters, labels, rng)
        switches = min(cap, count_switches(labels, problem.offsets) + 0.5)
        chain = Chain(parameters, switches / problem.steps)
        visited.append(chain)
    settled = visited[sweeps // 2 :]
    parts = zip(*(each.parameters for each in settled), strict=True)
    mean = Parameters(*(np.mean(part, axis=0) for part in parts))
    return Chain(mean, float(np.mean([each.rate for each in settled])))


def closest_regimes(problem: Problem, chain: Chain) -> tuple[float, list[int]]:
    """The typical ratio of the two most alike regimes' 1-in-20 excesses, and which they are."""
    regimes = range(len(chain.parameters.coefficients))
    each = (problem.distribution(chain.parameters, np.full(problem.size, k)) for k in regimes)
    logs = [np.log(from_exponential(np.log(20), xi, sigma)) for xi, sigma in each]
    pairs = ((np.abs(logs[a] - logs[b]).mean(), [a, b]) for a, b in combinations(regimes, 2))
    apart, pair = min(pairs, default=(np.nan, []))
    return float(np.exp(apart)), pair


def confused_regimes(problem: Problem, chain: Chain, labels: np.ndarray) -> list[int]:
    """Two regimes that are so alike, with labels so unsure, that either may be the other."""
    ratio, pair = closest_regimes(problem, chain)
    if not ratio < _CONFUSABLE:
        return []
    probabilities = posterior_of(problem, chain).probabilities()
    return pair if any(probabilities[k, labels == k].mean() < DOUBTFUL for k in pair) else []
