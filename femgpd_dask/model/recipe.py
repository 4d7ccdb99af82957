"""How a station, a day and covariates become a design, and a design becomes a distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femgpd_dask.model.regression.predictor import (
    LEAST_SCALE,
    LOG_BOUND,
    SCALE,
    SHAPE,
    Parameters,
    bounded_shape,
)
from femgpd_dask.model.rounding import Rounding


@dataclass(frozen=True)
class Recipe:
    """All that a model is, apart from its covariates and its fitted parameters.

    The scale gets terms of its own after the covariates: `harmonics` pairs of annual waves, then,
    where they are given, each station's `log_threshold` (less the network's mean) and its `timing`
    (stations, 3): the constant, sine and cosine of an annual wave that peaks when its events do.
    `effects` are the kinds of station effect: `scale`, `season` and `shape`.
    """

    rounding: Rounding
    link: str = "identity"
    harmonics: int = 0
    effects: tuple[str, ...] = ()
    log_threshold: np.ndarray | None = None
    timing: np.ndarray | None = None

    @cached_property
    def waves(self) -> list[str]:
        return wave_names(self.harmonics)

    @cached_property
    def terms(self) -> list[str]:
        """The names of the recipe's own terms."""
        by_station = {"log_threshold": self.log_threshold, "event_timing": self.timing}
        return self.waves + [name for name, given in by_station.items() if given is not None]

    @cached_property
    def effect_kinds(self) -> dict[str, str]:
        """The kind of each of a station's effects, by name."""
        kinds = {"scale": "scale", **dict.fromkeys(self.waves, "season"), "shape": "shape"}
        return {name: kind for name, kind in kinds.items() if kind in self.effects}

    @property
    def is_papers(self) -> bool:
        """Whether this is the paper's model: linear in the covariates alone, on exact excesses."""
        extras = self.terms or self.effects or self.rounding.step.any()
        return self.link == "identity" and not extras

    def slots(self, terms: int) -> np.ndarray:
        """Where each effect is added among the flattened (2, terms) coefficients."""
        first_wave = SCALE * terms + terms - len(self.terms)
        places = {"scale": SCALE * terms, "shape": SHAPE * terms}
        places |= {name: first_wave + n for n, name in enumerate(self.waves)}
        return np.array([places[name] for name in self.effect_kinds], dtype=np.int64)

    def design(self, station: np.ndarray, day: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """(terms, events), from station numbers, days and `covariates` (events, p)."""
        rows = [np.ones(len(day)), *covariates.T, *annual_waves(day, self.harmonics)]
        if self.log_threshold is not None:
            rows.append(self.log_threshold[station])
        if self.timing is not None:
            weights = self.timing[station].T
            rows.append(weights[0] + np.sum(weights[1:] * annual_waves(day, 1), axis=0))
        return np.array(rows, dtype=float)

    def predictors(
        self, parameters: Parameters, design: np.ndarray, station: np.ndarray, regime: np.ndarray
    ) -> np.ndarray:
        """The linear predictors (2, events), each event in its own regime."""
        coefficients, terms = parameters.coefficients, len(design)
        linear = np.zeros((2, design.shape[1]))
        for part, term in zip(*np.nonzero(coefficients.any(axis=0)), strict=True):
            slopes = coefficients[:, part, term]
            linear[part] += design[term] * (slopes[0] if len(slopes) == 1 else slopes.take(regime))
        for slot, effect in zip(self.slots(terms), parameters.effects.T, strict=True):
            linear[slot // terms] += effect[station] * design[slot % terms]
        return linear

    def linked(self, shape: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """xi and sigma from the linear predictors. sigma is for the excess over the origin."""
        if self.link == "log":
            scale = np.exp(scale.clip(-LOG_BOUND, LOG_BOUND))
        return bounded_shape(shape) if self.effects else shape, np.maximum(scale, LEAST_SCALE)

    def distribution(
        self, parameters: Parameters, design: np.ndarray, station: np.ndarray, regime: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each event's xi and sigma, for its excess over the station's origin."""
        return self.linked(*self.predictors(parameters, design, station, regime))


def wave_names(harmonics: int) -> list[str]:
    """The names of the rows of `annual_waves`."""
    return [f"annual_{wave}_{n + 1}" for n in range(harmonics) for wave in ("sin", "cos")]


def annual_waves(day: np.ndarray, harmonics: int) -> np.ndarray:
    """The sine and cosine of 2 pi n (day of the year) / 365 for n from 1: (2 harmonics, events)."""
    if harmonics == 0:
        return np.empty((0, len(day)))
    day = np.asarray(day).astype("datetime64[D]", copy=False).view(np.int64)
    first = day.min(initial=0)
    dates = np.arange(first, day.max(initial=0) + 1).astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64) + 1
    angles = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), np.arange(367)) / 365
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(-1, 367)
    return waves.take(day_of_year, axis=1).take(day - first, axis=1)


class TimingPrior(NamedTuple):
    """The network's `mean` annual wave over its events, and the variance of stations about it."""

    mean: np.ndarray
    variance: float


def _mean_waves(day: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each station's mean annual wave over its events, and the variance of its sampling noise."""
    waves, counts = annual_waves(day, 1), np.diff(offsets)
    means = np.add.reduceat(waves, offsets[:-1], axis=1) / counts
    return means, np.mean((waves - np.repeat(means, counts, axis=1)) ** 2) / counts


def timing_prior(day: np.ndarray, offsets: np.ndarray) -> TimingPrior | None:
    """None if the stations differ by little but sampling noise."""
    means, noise = _mean_waves(day, offsets)
    mean = means @ np.diff(offsets) / len(day)
    variance = float(np.mean((means - mean[:, None]) ** 2 - noise))
    return TimingPrior(mean, variance) if variance > 0.1 * noise.mean() else None


def event_timing(day: np.ndarray, offsets: np.ndarray, prior: TimingPrior) -> np.ndarray:
    """How each station's mean annual wave over its events departs from the network's.

    Above a fixed threshold, the season that brings more events also brings larger ones, so the
    dates alone foretell part of a station's seasonal scale. The means are shrunk by the share of
    their spread that is sampling noise.
    """
    means, noise = _mean_waves(day, offsets)
    weights = (means - prior.mean[:, None]) * prior.variance / (prior.variance + noise)
    return np.column_stack([-prior.mean @ weights, *weights])
