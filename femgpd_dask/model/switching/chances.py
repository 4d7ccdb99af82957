"""The chance of each regime as a multinomial logit in covariates, with errors for few switches.

The coefficients maximise the likelihood of the excesses as a mixture, event by event. That needs no
labels, so doubtful ones do not flatten the slopes. It also treats the events as independent, which
they are far from, so the errors come from a sandwich whose middle has two parts: shared storms, and
regimes that last and that stations hold in common.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import log_softmax, logsumexp, softmax

from femgpd_dask.model.problem import Problem
from femgpd_dask.model.resampling.dependence import storm_cuts
from femgpd_dask.model.switching.chain import Chain, Posterior

_PRIOR = 2.5
"""The deviation of the prior on the log odds, for a covariate's standard deviation."""

_BLOCK_DAYS = 30

_BEND = 1.5
"""The slope, for a covariate's standard deviation, beyond which its error grows in proportion."""


class Chances(NamedTuple):
    """Log odds against the first regime: `coefficients` (terms, regimes), the intercept first.

    Their error is `factor` (directions, terms, regimes) times Student's t with this `freedom`.
    A steep slope is far less sure upwards than downwards, so errors apply on an asinh scale.
    `centre` and `spread` are the covariates' means and standard deviations.
    """

    coefficients: np.ndarray
    factor: np.ndarray
    freedom: float
    centre: np.ndarray
    spread: np.ndarray

    def at(self, covariates: np.ndarray) -> np.ndarray:
        """(regimes, events), from `covariates` (events, terms - 1)."""
        return softmax(self.coefficients[0] + covariates @ self.coefficients[1:], axis=1).T

    def drawn(self, rng: np.random.Generator) -> "Chances":
        """With plausible true coefficients."""
        t = rng.standard_normal(len(self.factor)) / np.sqrt(
            rng.chisquare(self.freedom) / self.freedom
        )
        moved = self.moved(error := np.tensordot(t, self.factor, 1))
        moved[0] -= self.centre @ (moved - self.coefficients - error)[1:]
        return self._replace(coefficients=moved)

    def moved(self, error: np.ndarray) -> np.ndarray:
        """Each coefficient with its own linear `error`."""
        unit, slopes = _BEND / self.spread[:, None], self.coefficients[1:]
        bent = np.arcsinh(slopes / unit) + error[1:] / np.hypot(unit, slopes)
        return np.vstack([self.coefficients[0] + error[0], unit * np.sinh(bent.clip(-6, 6))])

    def from_zero(self) -> np.ndarray:
        """The size of the linear error that would take each coefficient to 0."""
        unit, slopes = _BEND / self.spread[:, None], self.coefficients[1:]
        bent = np.arcsinh(slopes / unit) * np.hypot(unit, slopes)
        return np.abs(np.vstack([self.coefficients[0], bent]))


def fit_chances(problem: Problem, chain: Chain, covariates: np.ndarray) -> Chances:
    """For the chain's regimes, and `covariates` (events, p) of which none is constant."""
    costs = problem.costs(chain.parameters)
    centre, spread = covariates.mean(axis=0), covariates.std(axis=0)
    design = np.vstack([np.ones(problem.size), ((covariates - centre) / spread).T])
    shape = len(costs) - 1, len(design)

    def log_chances(flat: np.ndarray) -> np.ndarray:
        return log_softmax(np.vstack([design[0] * 0, flat.reshape(shape) @ design]), axis=0)

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_chances(flat)
        surprise = softmax(logs - costs, axis=0) - np.exp(logs)
        value = flat @ flat / (2 * _PRIOR**2) - logsumexp(logs - costs, axis=0).sum()
        return value, flat / _PRIOR**2 - (surprise[1:] @ design.T).ravel()

    best = minimize(objective, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", tol=1e-11).x
    logs = log_chances(best)
    chances, surprise = np.exp(logs), softmax(logs - costs, axis=0) - np.exp(logs)
    scores = (surprise[1:, None] * design).reshape(len(best), -1)

    cuts = storm_cuts(problem.day, _BLOCK_DAYS)
    block, prior = np.searchsorted(cuts, problem.day, "right") - 1, np.eye(len(best)) / _PRIOR**2
    by_block = np.array([np.bincount(block, row) for row in scores])
    soft, elements = Posterior(problem, costs, chain.rate).probabilities(), problem.elements
    common = _held_in_common(problem, soft, chances, block)
    # The chain's rate counts all that C allows, also switches that only follow a stormy year.
    switches = min(chain.rate * elements.steps, elements.switches(soft.argmax(axis=0)))
    switches = max(switches / elements.sequences, 1.0)
    blocks = np.mean(block[problem.offsets[1:] - 1] - block[problem.offsets[:-1]] + 1)
    memory = np.exp(-switches / blocks * len(costs) / (len(costs) - 1))
    middle = prior + by_block @ by_block.T
    for response in surprise / np.sqrt(np.maximum(chances, 1e-12)):
        middle += _lasting_variance(problem.station, block, scores * response, memory, common)

    factor = np.linalg.solve(prior + scores @ scores.T, np.linalg.cholesky(middle)).T
    standardised = np.pad(np.vstack([best, factor]).reshape(-1, *shape), ((0, 0), (1, 0), (0, 0)))
    given = standardised.swapaxes(1, 2) / np.r_[1, spread][:, None]
    given[:, 0] -= centre @ given[:, 1:]
    freedom = switches / (common + (1 - common) / problem.stations)
    return Chances(given[0], given[1:], freedom, centre, spread)


def _held_in_common(
    problem: Problem, soft: np.ndarray, chances: np.ndarray, block: np.ndarray
) -> float:
    """The mean correlation between two stations' regimes, beyond what the covariates explain."""
    if problem.elements.sequences == 1:
        return 1.0
    explaining = np.vstack([np.ones(problem.size), chances[1:]]).T
    left = soft - (explaining @ np.linalg.lstsq(explaining, soft.T)[0]).T
    cell = np.unique(problem.station * (block.max() + 1) + block, return_inverse=True)[1]

    def across_stations(values: np.ndarray) -> float:
        return float(
            np.sum(np.bincount(block, values) ** 2) - np.sum(np.bincount(cell, values) ** 2)
        )

    covariance = sum(map(across_stations, left)) / max(across_stations(np.ones(problem.size)), 1)
    # Soft labels vary less than true ones, and covary less still, by the same share again.
    shares = soft.mean(axis=1)
    sharpness = soft.var(axis=1).sum() / max(shares @ (1 - shares), 1e-12)
    return float(np.clip(covariance / max(left.var(axis=1).sum() * sharpness, 1e-12), 0, 1))


def _lasting_variance(
    station: np.ndarray, block: np.ndarray, weights: np.ndarray, memory: float, common: float
) -> np.ndarray:
    """The covariance of sum(weights * g), for a unit noise g that fades by `memory` each block.

    The share `common` of its variance is the same at all stations.
    """

    def variance(sums: np.ndarray) -> np.ndarray:
        earlier = lfilter([1.0], [1.0, -memory], sums, axis=-1) - sums / 2
        half = sums.reshape(len(sums), -1) @ earlier.reshape(len(sums), -1).T
        return half + half.T

    shape = station.max() + 1, block.max() + 1
    cell = np.ravel_multi_index((station, block), shape)
    sums = np.array([np.bincount(cell, row, np.prod(shape)).reshape(shape) for row in weights])
    return common * variance(sums.sum(axis=1)) + (1 - common) * variance(sums)
