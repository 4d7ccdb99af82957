"""Plausible parameters and event rates, from random weights on the years of the record.

A year gets one weight for the whole network, so whatever stations and days share within it is
kept, without any model of storms. The prior of each station effect gets a random centre, and its
spread a draw from the posterior; a station with few events so stays as doubtful as the network's
variety makes it. One Newton step then gives the refit, at a cost linear in stations.
"""

import numpy as np

from femgpd_dask.compiled import vector_kernel
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.regression.information import penalised
from femgpd_dask.model.regression.linear_algebra import eliminate, factor_damped, solve_factored
from femgpd_dask.model.regression.predictor import (
    Derivatives,
    Parameters,
    derivatives,
    event_slopes,
)
from femgpd_dask.model.resampling.dependence import storm_cuts
from femgpd_dask.model.shrinkage import effect_groups, plausible_spreads

_FEWEST_YEARS = 8
"""A shorter record is cut into months."""


class YearWeights:
    """The blocks of a record's event days, and random weights on them with mean 0."""

    def __init__(self, day: np.ndarray) -> None:
        for length in (365, 30):
            self.cuts = storm_cuts(day, length)
            block = np.searchsorted(self.cuts, day, "right")
            if (used := int(np.count_nonzero(np.bincount(block)))) >= _FEWEST_YEARS:
                break
        self._freedom = max(used - 1, 3)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Few blocks tell the variance badly, which Student's t allows for."""
        doubt = np.sqrt(self._freedom / rng.chisquare(self._freedom))
        return doubt * rng.standard_normal(len(self.cuts) - 1)


class Reweighting:
    """Draws around the `parameters` that are best for these `labels`.

    `spans` is (3, runs of observed days): the station's number, the first day and the last.
    For a part of a network, `cuts` are the network's blocks. Each draw is then given the change of
    the network's coefficients, and the spreads are taken as known.
    """

    def __init__(
        self,
        method: Alternation,
        parameters: Parameters,
        labels: np.ndarray,
        spans: np.ndarray,
        cuts: np.ndarray | None = None,
    ) -> None:
        self._method, self._parameters, problem = method, parameters, method.problem
        sample = problem.sample(labels)
        self._found = derivatives(parameters, sample)[1]
        self._free = np.flatnonzero(parameters.coefficients)
        self._labels, self._slopes = labels, np.empty((2, problem.size))
        keys = (labels, problem.station) if parameters.effects.size else (labels,)
        self._slopes[:, np.lexsort(keys)] = event_slopes(parameters, sample)

        self._spreads = None
        if cuts is None:
            self.years = YearWeights(problem.day)
            cuts = self.years.cuts
            if parameters.effects.size:
                self._spreads = plausible_spreads(problem, parameters, self._found, self._free)
        self._block = np.searchsorted(cuts[1:-1], problem.day, "right")
        self._observed = _observed_shares(spans, cuts, problem.stations)
        held = np.bincount(
            problem.station * len(cuts) + self._block, minlength=problem.stations * len(cuts)
        ).reshape(problem.stations, -1)
        # Block sums are centred on the station's own fit, so they miss this share of the variance.
        self._missed = np.sqrt(np.sum((held / np.diff(problem.offsets)[:, None]) ** 2, axis=1))

        self._at_rest = self._step(self._found, parameters.effects, problem.precision)

    def draw(
        self, by_block: np.ndarray, rng: np.random.Generator, network: np.ndarray | None = None
    ) -> tuple[Parameters, np.ndarray]:
        """The change of the parameters, and of ln(each station's event rate), for these weights."""
        problem, found, effects = self._method.problem, self._found, self._parameters.effects
        noise, own_gradient = rng.standard_normal(problem.size), np.empty_like(found.own_gradient)
        gradient, log_rate = found.gradient.copy(), -self._observed @ by_block
        events = problem.design, self._slopes, self._labels, self._block, noise
        stations = problem.offsets, self._missed, log_rate, own_gradient
        _reweigh(events, stations, by_block, problem.slots, gradient)
        found = found._replace(gradient=gradient, own_gradient=found.own_gradient + own_gradient)
        precision = problem.precision
        if effects.size:
            spreads = precision**-0.5
            if self._spreads is not None:
                drawn = [np.interp(rng.random(), c, v) for v, c in zip(*self._spreads, strict=True)]
                spreads = np.array(drawn)[effect_groups(problem)[0]]
            effects, precision = effects - spreads * rng.standard_normal(effects.shape), spreads**-2
        if network is None:
            return self._step(found, effects, precision).moved(self._at_rest, -1.0), log_rate
        model = eliminate(found, self._free, effects, precision, 0.0)
        return Parameters(
            network, -model.shift - model.response @ network.flat[self._free]
        ), log_rate

    def _step(self, found: Derivatives, effects: np.ndarray, precision: np.ndarray) -> Parameters:
        """Newton's step without bounds, for `effects` counted from their prior's centres."""
        model, size = eliminate(found, self._free, effects, precision, 0.0), len(self._free)
        lower, move = np.empty((size, size)), -model.gradient
        factor_damped(
            penalised(self._method, len(self._parameters.coefficients), model, self._free),
            lower,
            0.0,
        )
        solve_factored(lower, size, move)
        change = np.zeros_like(self._parameters.coefficients)
        change.flat[self._free] = move
        return Parameters(change, -model.shift - model.response @ move)


@vector_kernel
def _reweigh(
    events: tuple, stations: tuple, by_block: np.ndarray, slots: np.ndarray, gradient: np.ndarray
) -> None:
    """Add the weighted events' slopes to the gradients, and their mean weights to ln(rate).

    An event weighs as its block, less its station's mean, plus its own noise for what is `missed`.
    """
    design, slopes, labels, block, noise = events
    offsets, missed, log_rate, own_gradient = stations
    terms = len(design)
    own = np.empty(2 * terms)
    for s in range(len(offsets) - 1):
        part = slice(offsets[s], offsets[s + 1])
        weight, regime = by_block[block[part]], labels[part]
        mean = weight.mean()
        weight += missed[s] * noise[part] - mean
        log_rate[s] += mean + weight.mean()
        own.fill(0.0)
        for k in range(len(gradient) // (2 * terms)):
            for a in range(2 * terms):
                row, slope, total = design[a % terms, part], slopes[a // terms, part], 0.0
                for i in range(len(weight)):
                    total += weight[i] * slope[i] * row[i] if regime[i] == k else 0.0
                gradient[2 * terms * k + a] += total
                own[a] += total
        for j in range(len(slots)):
            own_gradient[s, j] = own[slots[j]]


def _observed_shares(spans: np.ndarray, cuts: np.ndarray, stations: int) -> np.ndarray:
    """The share of each station's observed days that falls in each block: (stations, blocks)."""
    station, first, last = spans
    before = [np.bincount(station, np.clip(cut, first, last + 1), stations) for cut in cuts]
    days = np.diff(before, axis=0).T
    return days / days.sum(axis=1, keepdims=True)
