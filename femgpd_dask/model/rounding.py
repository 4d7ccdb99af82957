"""The step to which each station's rain was read, and readings spread back over their intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from femgpd_dask.model.regression.gpd import from_exponential, to_exponential

_METRIC = (0.01, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
_INCHES = (0.254, 1.27, 2.54, 6.35)
_STORED_TO = 0.1
"""Readings in inches are often stored in tenths of mm, and so lie up to half of that off."""

_ON_LATTICE = 0.9
_BY_CHANCE = 1e-4
_STRAY = 0.25
"""As a share of the step: a reading further than this from its station's lattice is not on it."""

_COARSE = 0.02


class Rounding(NamedTuple):
    """By station: the `step` of its readings, 0 if exact, and the `origin` of its excesses.

    An event is a reading above the threshold, so its true amount lies above the lower end of the
    lowest such reading's interval. `origin` is that point less the threshold, within half a step.
    """

    step: np.ndarray
    origin: np.ndarray

    @classmethod
    def exact(cls, stations: int) -> "Rounding":
        return cls(np.zeros(stations), np.zeros(stations))

    @classmethod
    def given(cls, step: np.ndarray, excess: np.ndarray, offsets: np.ndarray) -> "Rounding":
        """The origins that follow from these steps and each station's least excess on its lattice.

        Inches that were stored in tenths of mm can lie more than a step above a threshold that is
        itself a reading, so a little more than a step does not mean an empty interval between.
        """
        station, width = (
            np.repeat(np.arange(len(step)), np.diff(offsets)),
            np.where(step > 0, step, 1.0),
        )
        strays = _off_lattice(excess / width[station], station) > _STRAY
        strays &= (np.bincount(station, strays) < np.diff(offsets) / 4)[station]
        least = np.minimum.reduceat(np.where(strays, np.inf, excess), offsets[:-1])
        slack = np.where(least < 1.5 * width, _STRAY, 0.05)
        lowest = least - width * np.maximum(np.floor(least / width - slack), 0)
        return cls(step, np.where(step > 0, lowest - step / 2, 0.0))

    def readings(self, excess: np.ndarray, station: np.ndarray) -> np.ndarray:
        """Excesses over the origin. A stray one that is too low counts in the lowest interval."""
        return np.maximum(excess - self.origin[station], self.step[station] / 2)

    def coarse(self, excess: np.ndarray, offsets: np.ndarray) -> "Rounding":
        """Only the steps that are wide enough to show in a station's residuals."""
        mean = np.add.reduceat(excess, offsets[:-1]) / np.diff(offsets)
        shows = self.step > _COARSE * mean
        return Rounding(self.step * shows, self.origin * shows)


def _off_lattice(turns: np.ndarray, station: np.ndarray) -> np.ndarray:
    """How far each value, in steps, lies from the lattice that suits its station best."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    sums = (np.bincount(station, wave(angles)) for wave in (np.sin, np.cos))
    off = turns - (np.arctan2(*sums) / (2 * np.pi)).take(station)
    return np.abs(off - np.rint(off))


def find_steps(excess: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each station's step in mm: the widest lattice that holds nine in ten of its distinct values.

    The usual steps of gauges are tried, and the station's own least gap. A lattice counts only if
    values read to 0.1 mm, or exact ones, would hardly ever fall on it so often, or if it is the
    network's commonest: a short record cannot prove one alone.
    """
    stations = len(offsets) - 1
    station = np.repeat(np.arange(stations), np.diff(offsets))
    rising = np.concatenate([np.sort(own) for own in np.split(excess, offsets[1:-1])])
    gaps = np.diff(rising, prepend=-np.inf)
    gaps[offsets[:-1]] = np.inf
    distinct = gaps > 1e-4
    values, gaps, station = rising[distinct], gaps[distinct], station[distinct]
    counts = np.bincount(station, minlength=stations)
    least_gap = np.minimum.reduceat(gaps, np.cumsum(counts) - counts).round(3)

    def fits(step: np.ndarray, slack: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The step where the lattice holds, else 0, and where that is also beyond chance."""
        off = _off_lattice(values / step[station], station)
        tolerance = 0.02 + slack / step
        hits = np.bincount(station, off <= tolerance[station]).astype(int)
        chance = np.maximum(2 * tolerance, np.where(step > _STORED_TO, _STORED_TO / step, 0))
        # Two values are spent on the lattice's phase and width.
        sure = bdtrc(hits - 3, np.maximum(counts - 2, 0), chance) < _BY_CHANCE
        holds = hits >= _ON_LATTICE * counts
        return step * holds, step * (holds & sure)

    tried = [fits(np.full(stations, step)) for step in _METRIC]
    tried += [fits(np.full(stations, step), _STORED_TO / 2) for step in _INCHES]
    possible, proven = np.swapaxes(tried, 0, 1)
    steps = proven.max(axis=0)
    own = fits(np.where(np.isfinite(least_gap), np.maximum(least_gap, _METRIC[0]), 1.0))[1]
    steps = np.where(own > 1.1 * steps, own, steps)
    if steps.any():
        commonest = np.count_nonzero(proven * (proven == steps), axis=1).argmax()
        steps = np.maximum(steps, possible[commonest] * (proven[commonest] == steps).any())
    return steps


def spread_readings(
    reading: np.ndarray,
    step: np.ndarray,
    xi: np.ndarray,
    sigma: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each reading, a draw from its GPD within its interval: excesses without ties."""
    low, high = (to_exponential(reading + side * step / 2, xi, sigma) for side in (-1, 1))
    with np.errstate(invalid="ignore"):
        within = -np.log1p(rng.random(len(reading)) * np.expm1(low - high))
    return np.where(
        (step > 0) & np.isfinite(low), from_exponential(low + within, xi, sigma), reading
    )


def read_to(excess: np.ndarray, step: np.ndarray) -> np.ndarray:
    """True excesses over the origin, as the middles of their readings' intervals."""
    if not step.any():
        return excess
    width = np.where(step > 0, step, 1.0)
    return np.where(step > 0, (np.floor(excess / width) + 0.5) * width, excess)
