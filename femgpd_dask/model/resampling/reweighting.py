"""Plausible parameters and event rates, from random weights on the years of the record.

A year gets one weight for the whole network, so whatever stations and days share within it is
kept, without any model of storms. The prior of each station effect gets a random centre, and its
spread a draw from the posterior; a station with few events so stays as doubtful as the network's
variety makes it. One Newton step then gives the refit, at a cost linear in stations.
"""

import numpy as np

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
            self.block = np.searchsorted(self.cuts, day, "right") - 1
            if (used := len(np.unique(self.block))) >= _FEWEST_YEARS:
                break
        self._freedom = max(used - 1, 3)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Few blocks tell the variance badly, which Student's t allows for."""
        doubt = np.sqrt(self._freedom / rng.chisquare(self._freedom))
        return doubt * rng.standard_normal(len(self.cuts) - 1)


class Reweighting:
    """Draws around the `parameters` that are best for these `labels`.

    `spans` is (3, runs of observed days): the station's number, the first day and the last.
    """

    def __init__(
        self, method: Alternation, parameters: Parameters, labels: np.ndarray, spans: np.ndarray
    ) -> None:
        self._method, self._parameters, problem = method, parameters, method.problem
        sample = problem.sample(labels)
        self._found = derivatives(parameters, sample)[1]
        self._free = np.flatnonzero(parameters.coefficients)
        self._members = (labels == np.arange(len(parameters.coefficients))[:, None]).astype(float)
        self._slopes = np.empty((2, problem.size))
        keys = (labels, problem.station) if parameters.effects.size else (labels,)
        self._slopes[:, np.lexsort(keys)] = event_slopes(parameters, sample)

        self.years = YearWeights(problem.day)
        cuts, self._block = self.years.cuts, self.years.block
        self._observed = _observed_shares(spans, cuts, problem.stations)
        held = np.bincount(
            problem.station * len(cuts) + self._block, minlength=problem.stations * len(cuts)
        ).reshape(problem.stations, -1)
        self._counts = np.diff(problem.offsets)
        # Block sums are centred on the station's own fit, so they miss this share of the variance.
        self._missed = np.sqrt(np.sum((held / self._counts[:, None]) ** 2, axis=1))[problem.station]

        self._at_rest = self._step(self._found, parameters.effects, problem.precision)
        if parameters.effects.size:
            self._spreads = plausible_spreads(problem, parameters, self._found, self._free)

    def draw(self, by_block: np.ndarray, rng: np.random.Generator) -> tuple[Parameters, np.ndarray]:
        """The change of the parameters, and of ln(each station's event rate), for these weights."""
        problem, found, effects = self._method.problem, self._found, self._parameters.effects
        starts, terms = problem.offsets[:-1], len(problem.design)
        weights = by_block[self._block]
        mean = np.add.reduceat(weights, starts) / self._counts
        own = self._missed * rng.standard_normal(problem.size)
        log_rate = mean - self._observed @ by_block + np.add.reduceat(own, starts) / self._counts

        slopes = self._slopes * (weights - mean[problem.station] + own)
        gradient = (self._members[:, None] * slopes) @ problem.design.T
        found = found._replace(gradient=found.gradient + gradient.ravel())
        precision = problem.precision
        if effects.size:
            by_event = slopes[problem.slots // terms] * problem.design[problem.slots % terms]
            by_station = np.add.reduceat(by_event, starts, axis=1).T
            found = found._replace(
                own_gradient=np.ascontiguousarray(found.own_gradient + by_station)
            )
            drawn = [np.interp(rng.random(), c, v) for v, c in zip(*self._spreads, strict=True)]
            spreads = np.array(drawn)[effect_groups(problem)[0]]
            effects, precision = effects - spreads * rng.standard_normal(effects.shape), spreads**-2
        return self._step(found, effects, precision).moved(self._at_rest, -1.0), log_rate

    def _step(self, found: Derivatives, effects: np.ndarray, precision: np.ndarray) -> Parameters:
        """Newton's step without bounds, for `effects` counted from their prior's centres."""
        model, size = eliminate(found, self._free, effects, precision, 0.0), len(self._free)
        lower, move = np.empty((size, size)), -model.gradient
        factor_damped(penalised(self._method, len(self._members), model, self._free), lower, 0.0)
        solve_factored(lower, size, move)
        change = np.zeros_like(self._parameters.coefficients)
        change.flat[self._free] = move
        return Parameters(change, -model.shift - model.response @ move)


def _observed_shares(spans: np.ndarray, cuts: np.ndarray, stations: int) -> np.ndarray:
    """The share of each station's observed days that falls in each block: (stations, blocks)."""
    station, first, last = spans
    before = [np.bincount(station, np.clip(cut, first, last + 1), stations) for cut in cuts]
    days = np.diff(before, axis=0).T
    return days / days.sum(axis=1, keepdims=True)
