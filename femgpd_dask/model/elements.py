"""Finite elements: the runs of events on which a label is constant, and their sequences."""

from typing import NamedTuple, Self

import numpy as np

from femgpd_dask.model.switching.labels import count_switches

MONTHS_IN = {"month": 1, "season": 3, "year": 12}


def calendar_period(day: np.ndarray, unit: str) -> np.ndarray:
    """The number of each day's month, season or year. Seasons are DJF, MAM, JJA and SON."""
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return (month + (unit == "season")) // MONTHS_IN[unit]


def _keys(day: np.ndarray, position: np.ndarray, element: str | int) -> np.ndarray:
    if isinstance(element, str) and element in MONTHS_IN:
        return calendar_period(day, element)
    return position // (1 if element == "event" else int(element))


class Elements(NamedTuple):
    """Sequence q has the elements `offsets[q]:offsets[q + 1]`, and `starts` has an event of each.

    `of_event` is each event's element. It is None where every event is its own.
    """

    starts: np.ndarray
    offsets: np.ndarray
    of_event: np.ndarray | None
    adjacent: bool = True
    """Whether an element's events follow one another, from its start."""

    @classmethod
    def by_station(cls, day: np.ndarray, offsets: np.ndarray, element: str | int) -> Self:
        """A sequence for each station."""
        key = _keys(day, np.arange(len(day)) - np.repeat(offsets[:-1], np.diff(offsets)), element)
        first = np.r_[True, key[1:] != key[:-1]]
        first[offsets[:-1]] = True
        starts = np.flatnonzero(first)
        of_event = None if len(starts) == len(day) else np.cumsum(first) - 1
        return cls(starts, np.searchsorted(starts, offsets), of_event)

    @classmethod
    def of_network(cls, day: np.ndarray, element: str | int) -> Self:
        """One sequence for all stations, in which the events of one day count as one."""
        of_event = _ranks(_keys(day, _ranks(day), element))
        starts = np.empty(of_event.max() + 1, dtype=np.int64)
        starts[of_event] = np.arange(len(day))
        return cls(starts, np.array([0, len(starts)]), of_event, adjacent=False)

    @property
    def sequences(self) -> int:
        return len(self.offsets) - 1

    @property
    def steps(self) -> int:
        """The places where a switch can be: between consecutive elements of a sequence."""
        return max(len(self.starts) - self.sequences, 1)

    def switches(self, labels: np.ndarray) -> int:
        """How often the events' labels change, summed over the sequences."""
        return count_switches(labels.take(self.starts), self.offsets)

    def summed(self, costs: np.ndarray) -> np.ndarray:
        """(regimes, events) to (regimes, elements)."""
        if self.of_event is None:
            return costs
        if self.adjacent:
            return np.add.reduceat(costs, self.starts, axis=1)
        return np.array([np.bincount(self.of_event, row) for row in costs])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Repeat each element's value, along the last axis, for its events."""
        return values if self.of_event is None else values.take(self.of_event, axis=-1)


def _ranks(numbers: np.ndarray) -> np.ndarray:
    """Each whole number's place among the distinct ones."""
    above = numbers - numbers.min()
    return (np.cumsum(np.bincount(above) > 0) - 1)[above]
