"""One station's observed days, and the two ways in which the checks search them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femgpd_dask.compiled import kernel

WET_DAY = 1.0
"""The least rain, in mm, of a wet day as climatologists count them."""


def month_numbers(days: np.ndarray) -> np.ndarray:
    """The month of each day, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def quantile_of_sorted(rising: np.ndarray, share: float) -> float:
    """What `np.quantile` gives, to the last bit, in a hundredth of the time."""
    place = (len(rising) - 1) * share
    below = int(place)
    low, high, part = rising[below], rising[min(below + 1, len(rising) - 1)], place - below
    return float(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))


@dataclass(frozen=True)
class Series:
    """`rain` in mm, none of it missing, on ascending `days` that lie in `months`."""

    days: np.ndarray
    months: np.ndarray
    rain: np.ndarray

    @cached_property
    def season(self) -> np.ndarray:
        """Each day's calendar month, from 0."""
        return self.months - 12 * (self.months // 12)  # Several times as fast as the remainder.

    @cached_property
    def wet(self) -> "Series":
        """The days with any rain."""
        return self.part(np.flatnonzero(self.rain > 0))

    @cached_property
    def rising(self) -> np.ndarray:
        """The amounts in order."""
        return np.sort(self.rain)

    @cached_property
    def alike(self) -> np.ndarray:
        """For each day, the number of days with its amount, to 0.01 mm."""
        kinds = self.hundredths
        if len(kinds) and not 0 <= kinds.min() <= kinds.max() < 2**18:
            kinds = np.unique(kinds, return_inverse=True)[1]
        return np.bincount(kinds)[kinds]

    @cached_property
    def surprise(self) -> np.ndarray:
        """Minus the log of the chance that another day has this amount; 0 if the last had it."""
        surprise = -np.log(self.alike / len(self.days))
        surprise[1:] *= self.hundredths[1:] != self.hundredths[:-1]
        return surprise

    @cached_property
    def hundredths(self) -> np.ndarray:
        """The amounts as integers, which are equal whatever precision they were stored in."""
        return np.rint(self.rain * 100).astype(np.int64)

    @cached_property
    def marks(self) -> np.ndarray:
        """The least amounts of a moderate and a heavy day: the wet days' median and top tenth."""
        amounts = self.wet.rising[self.wet.rising.searchsorted(WET_DAY) :]
        if not len(amounts):
            return np.full(2, np.inf)
        return np.array([quantile_of_sorted(amounts, share) for share in (0.5, 0.9)])

    def part(self, where: np.ndarray | slice) -> "Series":
        """Some of the days."""
        return Series(self.days[where], self.months[where], self.rain[where])


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true values starts and stops."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


@kernel
def scrambled(number: np.uint64) -> np.uint64:
    """A hash of a number: the last step of the SplitMix64 generator."""
    number = (number ^ (number >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ (number >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return number ^ (number >> np.uint64(31))


@kernel
def best_stretch(scores: np.ndarray) -> tuple[int, int, float]:
    """The start, stop and sum of the consecutive scores with the largest sum."""
    best, start, total, lowest = (0, 0, 0.0), 0, 0.0, 0.0
    for position in range(len(scores)):
        total += scores[position]
        if total < lowest:
            start, lowest = position + 1, total
        elif total - lowest > best[2]:
            best = (start, position + 1, total - lowest)
    return best


def stretches(scores: np.ndarray, least: float) -> list[tuple[int, int]]:
    """The start and stop of each separate stretch whose scores add up to `least` or more."""
    found, left = [], [(0, len(scores))]
    while left:
        low, high = left.pop()
        start, stop, total = best_stretch(scores[low:high])
        if total >= least:
            found.append((low + start, low + stop))
            left += [(low, low + start), (low + stop, high)]
    return sorted(found)
