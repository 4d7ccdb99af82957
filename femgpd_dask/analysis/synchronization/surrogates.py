"""The significance of event synchronization, from surrogates that move storms between years."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from femgpd_dask.analysis.synchronization.coincidences import Counts, Trains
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
        return Trains(_move_storms(*self.trains, self.allowed, rng), self.trains.offsets)


def p_values(
    count: Callable[[Trains, Trains], Counts], rows: Movable, columns: Movable, surrogates: int
) -> np.ndarray:
    """For each pair that `count` counts, the chance of such a strength between independent ones.

    This is the rank among the surrogates. A rank cannot go below 1 / (surrogates + 1), which
    false-discovery control over many pairs would never accept, so a count above every surrogate
    takes the tail of a gamma distribution with the mean and variance of all the counts. Those
    include the observed one, which keeps the tail on the cautious side.

    A surrogate may put more or fewer storms on a pair's common days. Its count is scaled to the
    numbers of events that are really there.
    """
    real = count(rows.trains, columns.trains)
    observed, events = real.pairs.astype(float), real.events
    reached, total, squares = np.ones_like(observed), observed.copy(), observed**2
    for replicate in range(surrogates):
        moved = rows.surrogate(replicate)
        drawn = count(moved, moved if columns is rows else columns.surrogate(replicate))
        counts = drawn.pairs * (events / np.maximum(drawn.events, 1))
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
    free, so the search for a year ends.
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
        _sort(moved[offsets[station] : stop], n_days)
    return moved


@kernel
def _sort(days: np.ndarray, n_days: int) -> None:
    """Sort in place in linear time: deal the days to as many bins, and tidy up within those."""
    bins = (days * (len(days) / n_days)).astype(np.uint32)
    place = np.zeros(len(days) + 1, np.uint32)
    for own in bins:
        place[own + 1] += 1
    place, dealt = np.cumsum(place), np.empty_like(days)
    for number, own in enumerate(bins):
        dealt[place[own]] = days[number]
        place[own] += 1
    for number, day in enumerate(dealt):
        while number and days[number - 1] > day:
            days[number] = days[number - 1]
            number -= 1
        days[number] = day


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
