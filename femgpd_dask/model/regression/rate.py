"""How often events come: a Poisson regression on the observed days, with shrunk station effects.

    ln(events a day) = intercept + waves + slopes (covariates - the station's means) + effects

The likelihood is sum(ln rate) over the events, less sum(rate) over all observed days; a weighted
sample of those days stands for them. Covariates count from each station's own means, because a
threshold that is a quantile gives every record the same mean rate, whatever its climate was.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from femgpd_dask.model.recipe import annual_waves
from femgpd_dask.model.regression.linear_algebra import Reduced, eliminate
from femgpd_dask.model.regression.predictor import Derivatives, Parameters
from femgpd_dask.model.shrinkage import best_spreads

_WIDEST = np.array([1.0, 0.5])
"""The scales of the priors on the spreads of the stations' effects: on the level, and the waves."""

_PRIOR_SLOPE = 3.0
"""A weak prior on a slope, for one standard deviation of its term. It keeps the fit finite."""


class StationDays(NamedTuple):
    """Days by station number, with `covariates` (days, p) and how many days each stands for."""

    station: np.ndarray
    day: np.ndarray
    covariates: np.ndarray
    weight: np.ndarray

    def means(self, stations: int) -> np.ndarray:
        """Each station's mean covariates: (stations, p)."""
        sums = [np.bincount(self.station, self.weight * x, stations) for x in self.covariates.T]
        exposure = np.bincount(self.station, self.weight, stations)
        return np.reshape(sums, (-1, stations)).T / exposure[:, None]


@dataclass(frozen=True)
class RateModel:
    """`coefficients` are the intercept, the waves and the slopes; `effects` add to the first two.

    `means` is (stations, p), and `spreads` are those of the priors on the `effects` (stations, q).
    """

    harmonics: int
    means: np.ndarray
    coefficients: np.ndarray
    effects: np.ndarray
    spreads: np.ndarray

    def design(self, rows: StationDays) -> np.ndarray:
        """(terms, rows)."""
        apart = (rows.covariates - self.means[rows.station]).T
        return np.vstack([np.ones(len(rows.day)), annual_waves(rows.day, self.harmonics), apart])

    def log_rate(self, design: np.ndarray, station: np.ndarray) -> np.ndarray:
        """ln(events a day) at each column of a design."""
        own = np.einsum("nq,qn->n", self.effects[station], design[: self.effects.shape[1]])
        return np.einsum("t,tn->n", self.coefficients, design) + own

    def station_means(self, days: StationDays) -> tuple[np.ndarray, np.ndarray]:
        """Each station's ln(mean rate) over `days`, and its gradient (stations, terms)."""
        design, stations = self.design(days), len(self.means)
        expected = days.weight * np.exp(self.log_rate(design, days.station))
        totals = np.array([np.bincount(days.station, expected * row, stations) for row in design])
        exposure = np.bincount(days.station, days.weight, stations)
        return np.log(totals[0] / exposure), (totals / totals[0]).T

    def moved(self, change: np.ndarray, effects: np.ndarray, length: float) -> Self:
        return replace(
            self,
            coefficients=self.coefficients + length * change,
            effects=self.effects + length * effects,
        )


class RateRegression:
    """The `events`, and a sample of the observed `days`, of stations numbered from 0."""

    def __init__(self, events: StationDays, days: StationDays, harmonics: int) -> None:
        stations = int(events.station.max()) + 1
        means = days.means(stations)
        q = (1 + 2 * harmonics) * (stations > 1)
        coefficients = np.zeros(1 + 2 * harmonics + means.shape[1])
        coefficients[0] = np.log(len(events.day) / days.weight.sum())
        self._kind = np.minimum(np.arange(q), 1)
        spreads = _WIDEST[self._kind] / 4
        self.start = RateModel(harmonics, means, coefficients, np.zeros((stations, q)), spreads)

        self._rows = StationDays(*map(np.concatenate, zip(events, days, strict=True)))
        self._counts = (np.arange(len(self._rows.day)) < len(events.day)).astype(float)
        self._exposure = self._rows.weight * (1 - self._counts)
        self._design = self.start.design(self._rows)
        variance = np.mean(self._design**2, axis=1)
        self._squares = np.r_[0.0, np.maximum(variance[1:], 1e-300) / _PRIOR_SLOPE**2]
        self._free = np.arange(len(coefficients))

    def fit(self) -> RateModel:
        """Newton's method, with the shrinkage chosen along the way as for the excesses."""
        model, first = self.start, np.unique(self._kind, return_index=True)[1]
        for _ in range(100):
            found, before = self._derivatives(model), model.spreads
            if model.effects.size:
                point = Parameters(model.coefficients.reshape(1, 1, -1), model.effects)
                priors = self._squares, self._kind, _WIDEST[: len(first)]
                spreads = best_spreads(point, found, self._free, *priors, before[first])
                model = replace(model, spreads=spreads[self._kind])
            reduced, hessian = self._reduced(model, found)
            change = -np.linalg.solve(
                hessian, reduced.gradient + self._squares * model.coefficients
            )
            effects, value = -reduced.shift - reduced.response @ change, self._objective(model)
            for length in 0.5 ** np.arange(30):
                if (reached := self._objective(model.moved(change, effects, length))) <= value:
                    model = model.moved(change, effects, length)
                    break
            if value - reached < 1e-5 and np.allclose(model.spreads, before, 1e-2):
                break
        return model

    def effects_given(self, coefficients: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """The effects of stations of a network whose coefficients and spreads are known."""
        effects = np.zeros((len(self.start.means), len(spreads)))
        model = replace(self.start, coefficients=coefficients, effects=effects, spreads=spreads)
        for _ in range(100):
            shift = self._reduced(model, self._derivatives(model))[0].shift
            longest = np.abs(shift).max(axis=1, keepdims=True)
            model = replace(model, effects=model.effects - shift / np.maximum(longest, 1.0))
            if longest.max() < 1e-4:
                break
        return model.effects

    def influence(self, model: RateModel, cuts: np.ndarray) -> np.ndarray:
        """How the coefficients move for each unit of weight on a block of days: (blocks, terms)."""
        reduced, hessian = self._reduced(model, self._derivatives(model))
        rows, q = self._rows, model.effects.shape[1]
        block = np.searchsorted(cuts[1:-1], rows.day, "right")
        surplus = self._expected(model) - self._counts
        scores = []
        for term, row in enumerate(self._design):
            # The part of a term that the stations' effects take up moves no coefficient.
            own = np.einsum("nq,qn->n", reduced.response[rows.station, :, term], self._design[:q])
            scores.append(np.bincount(block, surplus * (row - own), len(cuts) - 1))
        return -np.linalg.solve(hessian, scores).T

    def _expected(self, model: RateModel) -> np.ndarray:
        log_rate = model.log_rate(self._design, self._rows.station)
        return self._exposure * np.exp(np.minimum(log_rate, 50.0))

    def _objective(self, model: RateModel) -> float:
        log_rate = model.log_rate(self._design, self._rows.station)
        nll = np.sum(self._exposure * np.exp(np.minimum(log_rate, 50.0)) - self._counts * log_rate)
        priors = self._squares @ model.coefficients**2 + np.sum(
            (model.effects / model.spreads) ** 2
        )
        return float(nll + priors / 2)

    def _derivatives(self, model: RateModel) -> Derivatives:
        design, station, (stations, q) = self._design, self._rows.station, model.effects.shape
        expected = self._expected(model)
        surplus, weighted = expected - self._counts, design * expected
        own, cross = np.empty((stations, q)), np.empty((stations, q, len(design)))
        for j in range(q):
            own[:, j] = np.bincount(station, surplus * design[j], stations)
            for term, row in enumerate(weighted):
                cross[:, j, term] = np.bincount(station, row * design[j], stations)
        gradient, hessian = np.einsum("tn,n", design, surplus), np.einsum("tn,un", weighted, design)
        return Derivatives(gradient, hessian, own, cross[:, :, :q].copy(), cross)

    def _reduced(self, model: RateModel, found: Derivatives) -> tuple[Reduced, np.ndarray]:
        reduced = eliminate(found, self._free, model.effects, model.spreads**-2, 0.0)
        return reduced, reduced.hessian + np.diag(self._squares)
