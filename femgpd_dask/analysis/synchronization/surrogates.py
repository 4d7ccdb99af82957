"""The significance of event synchronization, from surrogates that move storms between years."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from femgpd_dask.analysis.synchronization.coincidences import Trains, coincidences
from femgpd_dask.compiled import kernel

_YEAR = 365.25


class Movable(NamedTuple):
    """A block of stations, the (station, day) mask of where storms may go, and its random seed."""

    trains: Trains
    allowed: np.ndarray
    seed: tuple[int, ...]

    def surrogate(self, replicate: int) -> Trains:
        """The same storms, each on its own date in a random year."""
        rng = np.random.default_rng([*self.seed, replicate])
        days = _move_storms(self.trains.days, self.trains.offsets, self.allowed, rng)
        shift = self.trains.owners.astype(np.int64) * self.allowed.shape[1]
        return Trains((np.sort(days + shift) - shift).astype(np.int32), self.trains.offsets)


def p_values(rows: Movable, columns: Movable, max_lag: int | None, surrogates: int) -> np.ndarray:
    """For each pair, the chance of as many synchronous events if the stations were independent.

    This is the rank among the surrogates. A rank cannot go below 1 / (surrogates + 1), which
    false-discovery control over many pairs would never accept, so a count above every surrogate
    takes the tail of a gamma distribution with the mean and variance of all the counts. Those
    include the observed one, which keeps the tail on the cautious side.
    """
    observed = coincidences(rows.trains, columns.trains, max_lag)[0].astype(float)
    reached, total, squares = np.ones_like(observed), observed.copy(), observed**2
    for replicate in range(surrogates):
        moved = rows.surrogate(replicate)
        others = moved if columns is rows else columns.surrogate(replicate)
        counts = coincidences(moved, others, max_lag)[0].astype(float)
        reached += counts >= observed
        total += counts
        squares += counts**2
    p = reached / (surrogates + 1)
    beyond = reached == 1
    mean = total[beyond] / (surrogates + 1)
    variance = (squares[beyond] - total[beyond] * mean) / surrogates
    tail = gammaincc(mean**2 / variance, (observed[beyond] - 0.5) * mean / variance)
    p[beyond] = np.minimum(p[beyond], tail)
    return p


@kernel
def _move_storms(
    days: np.ndarray, offsets: np.ndarray, allowed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shift each run of consecutive event days by whole years, onto allowed days.

    A run never lands on or beside another, so the runs keep their lengths. Its own place is always
    free, so the search for a year ends. The days come back unsorted.
    """
    moved = days.copy()
    n_days = allowed.shape[1]
    taken = np.zeros(n_days + 2, np.bool_)  # day d is at d + 1
    for station in range(len(offsets) - 1):
        first, stop = offsets[station], offsets[station + 1]
        for event in range(first, stop):
            taken[days[event] + 1] = True
        while first < stop:
            length = 1
            while first + length < stop and days[first + length] == days[first] + length:
                length += 1
            origin = days[first]
            for step in range(length):
                taken[origin + step + 1] = False
            start = _free_start(origin, length, allowed[station], taken, rng)
            for step in range(length):
                moved[first + step] = start + step
                taken[start + step + 1] = True
            first += length
        for event in range(offsets[station], stop):
            taken[moved[event] + 1] = False
    return moved


@kernel
def _free_start(
    origin: int, length: int, allowed: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> int:
    """A uniform draw among the years in which a run that starts on `origin` fits."""
    earlier = int(origin / _YEAR) + 1
    choices = earlier + int((len(allowed) - origin) / _YEAR) + 2
    while True:
        start = origin + int(np.rint((int(rng.random() * choices) - earlier) * _YEAR))
        if start == origin:
            return start
        if start < 0 or start + length > len(allowed):
            continue
        fits = not (taken[start] or taken[start + length + 1])
        for day in range(start, start + length):
            fits = fits and allowed[day] and not taken[day + 1]
        if fits:
            return start
