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


@dataclass(frozen=True)
class Series:
    """`rain` in mm, none of it missing, on ascending `days` that lie in `months`."""

    days: np.ndarray
    months: np.ndarray
    rain: np.ndarray

    @cached_property
    def season(self) -> np.ndarray:
        """Each day's calendar month, from 0."""
        return self.months % 12

    @cached_property
    def wet(self) -> "Series":
        """The days with any rain."""
        return self.part(np.flatnonzero(self.rain > 0))

    @cached_property
    def alike(self) -> np.ndarray:
        """For each day, the number of days with its amount, to 0.01 mm."""
        _, which, counts = np.unique(self.hundredths, return_inverse=True, return_counts=True)
        return counts[which]

    @cached_property
    def hundredths(self) -> np.ndarray:
        """The amounts as integers, which are equal whatever precision they were stored in."""
        return np.rint(self.rain * 100).astype(np.int64)

    @cached_property
    def marks(self) -> np.ndarray:
        """The least amounts of a moderate and a heavy day: the wet days' median and top tenth."""
        amounts = self.rain[self.rain >= WET_DAY]
        return np.quantile(amounts, [0.5, 0.9]) if len(amounts) else np.full(2, np.inf)

    def part(self, where: np.ndarray | slice) -> "Series":
        """Some of the days."""
        return Series(self.days[where], self.months[where], self.rain[where])


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true values starts and stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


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
