"""Soft labels: each element's probability of each regime, if switches come at a steady rate.

The fit's labels are the single best sequence. Weighing every sequence instead, as a hidden
Markov chain does, says how sure each label is, and does not push the regimes apart as taking the
best one does. Where regimes are shared, a station's chain also weighs its neighbours' events.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel, vector_kernel
from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.elementary import exp
from femgpd_dask.model.regression.gpd import from_exponential
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.switching.labels import FastLabeller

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


def _likelihood(problem: Problem, costs: np.ndarray) -> np.ndarray:
    """From the events' costs, what each element says of each regime; the most is 1."""
    return _relative_chances(np.ascontiguousarray(problem.evidence(costs)))


@vector_kernel
def _relative_chances(costs: np.ndarray) -> np.ndarray:
    least, out = costs[0].copy(), np.empty_like(costs)
    for k in range(1, len(costs)):
        for i in range(len(least)):
            least[i] = min(least[i], costs[k, i])
    for k in range(len(costs)):
        own, row = costs[k], out[k]
        for i in range(len(least)):
            row[i] = exp(max(least[i] - own[i], -400.0))
    return out


class Posterior:
    """The distribution of the labels, given events' `costs` (regimes, events) and a switch rate."""

    def __init__(self, problem: Problem, costs: np.ndarray, rate: float) -> None:
        self._problem = problem
        self._rate = min(max(rate, _NEVER), 1 - 1 / len(costs))
        self._filtered = _filter(_likelihood(problem, costs), problem.elements.offsets, self._rate)

    def probabilities(self) -> np.ndarray:
        """(regimes, events), summing to 1 over regimes."""
        smoothed = _smooth(self._filtered, self._problem.elements.offsets, self._rate)
        return self._problem.elements.spread(smoothed)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """One labelling of all events."""
        uniforms = rng.random(len(self._problem.elements.starts))
        labels = _sample(self._filtered, self._problem.elements.offsets, self._rate, uniforms)
        return self._problem.elements.spread(labels)


def posterior_of(problem: Problem, chain: Chain) -> Posterior:
    """The labels' distribution under a chain."""
    return Posterior(problem, problem.costs(chain.parameters), chain.rate)


@kernel
def _follow(
    likelihood: np.ndarray, usual: np.ndarray, offsets: np.ndarray, memory: float
) -> np.ndarray:
    """The factor by which the elements so far raise each regime's chance above the `usual` one."""
    out = likelihood.copy()
    for s in range(len(offsets) - 1):
        for i in range(offsets[s], offsets[s + 1]):
            total = 0.0
            for k in range(len(out)):
                out[k, i] *= memory * out[k, i - 1] + 1 - memory if i > offsets[s] else 1.0
                total += usual[k, i] * out[k, i]
            for k in range(len(out)):
                out[k, i] /= total
    return out


def weights_on_days(
    problem: Problem,
    chain: Chain,
    station: np.ndarray,
    day: np.ndarray,
    chances: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """The chance of each regime at any stations and days: (regimes, len(day)).

    It rests on the elements before and after the day, never on one that is that very day. Their
    word fades with the number of elements that would usually fit in between. Far from the record
    the weights are the regimes' shares over the network or, if given, their `chances`: those at
    the problem's events, and those on these days.
    """
    costs, elements = problem.costs(chain.parameters), problem.elements
    regimes, offsets, own_day = len(costs), elements.offsets, problem.day[elements.starts]
    if regimes == 1:
        return np.ones((1, len(day)))
    if chances is None:
        shares = Posterior(problem, costs, chain.rate).probabilities().mean(axis=1, keepdims=True)
        chances = np.repeat(shares, problem.size, axis=1), shares
    usual, weights = np.maximum(chances[0].take(elements.starts, axis=1), 1e-12), chances[1]
    kept = 1 - min(max(chain.rate * regimes / (regimes - 1), 1e-12), 1.0)
    likelihood = _likelihood(problem, costs)
    forward = _follow(likelihood, usual, offsets, kept)
    reverse = likelihood[:, ::-1].copy(), usual[:, ::-1].copy(), offsets[-1] - offsets[::-1]
    backward = _follow(*reverse, kept)[:, ::-1]

    sequence = np.minimum(station, elements.sequences - 1)
    keys = (np.repeat(np.arange(elements.sequences), np.diff(offsets)) << 32) + own_day
    usual_gap = (own_day[offsets[1:] - 1] - own_day[offsets[:-1]] + 1) / np.diff(offsets)
    for seen, nearest in (
        (forward, np.searchsorted(keys, (sequence << 32) + day, "left") - 1),
        (backward, np.searchsorted(keys, (sequence << 32) + day, "right")),
    ):
        exists = (nearest >= offsets[sequence]) & (nearest < offsets[sequence + 1])
        nearest = np.where(exists, nearest, 0)
        steps = np.maximum(np.abs(day - own_day[nearest]) / usual_gap[sequence], 1)
        memory = exists * kept**steps
        weights = weights * (memory * seen[:, nearest] + 1 - memory) + 1e-150
    return weights / weights.sum(axis=0)


def fit_chain(
    method: Alternation, fit: Fit, most_switches: int, rng: np.random.Generator, sweeps: int = 40
) -> Chain:
    """The chain that best explains the data, near `fit`, by stochastic EM.

    Each sweep draws labels, then refits the coefficients and the rate to them; the last half of
    the sweeps are averaged. The rate is capped at `most_switches` jumps a regime and station.
    Where stations have nothing of their own, a large problem's pilot does most of the sweeps.
    """
    problem, regimes = method.problem, len(fit.parameters.coefficients)
    if regimes == 1:
        return Chain(fit.parameters, 0.0)
    cap = most_switches * problem.elements.sequences * regimes / 2
    switches = min(cap, max(problem.elements.switches(fit.labels), problem.elements.sequences / 2))
    chain = Chain(fit.parameters, switches / problem.elements.steps)
    if problem.pilot is not None and not (problem.sharing or fit.parameters.effects.size):
        chain = _swept(method.on_pilot(), chain, cap * problem.pilot.size / problem.size, rng, 40)
        sweeps = max(sweeps // 4, 3)
    return _swept(method, chain, cap, rng, sweeps)


def _swept(
    method: Alternation, chain: Chain, cap: float, rng: np.random.Generator, sweeps: int
) -> Chain:
    problem, regimes, visited = method.problem, len(chain.parameters.coefficients), []
    for _ in range(sweeps):
        labels = posterior_of(problem, chain).sample(rng)
        parameters = chain.parameters.copy()
        if problem.can_carry(labels, regimes):
            method.regress(parameters, labels, rng)
        switches = min(cap, problem.elements.switches(labels) + 0.5)
        # A few shared sequences cannot tell their rate: one draw without a switch would end all.
        chain = Chain(
            parameters, chain.rate if problem.sharing else switches / problem.elements.steps
        )
        visited.append(chain)
    settled = visited[sweeps // 2 :]
    parts = zip(*(each.parameters for each in settled), strict=True)
    mean = Parameters(*(np.mean(part, axis=0) for part in parts))
    return Chain(mean, float(np.mean([each.rate for each in settled])))


def likeliest_labels(problem: Problem, probabilities: np.ndarray, budget: int) -> np.ndarray:
    """The labels within the bound of which most are expected to be right."""
    elements = problem.elements
    labels = np.zeros(len(elements.starts), dtype=np.int8)
    FastLabeller(thorough=True)(
        elements.summed(1 - probabilities), elements.offsets, budget, labels
    )
    return elements.spread(labels)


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
