"""Counts of synchronous events between two blocks of stations that observed the same days."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel

_FAR = 2**30


class Trains(NamedTuple):
    """Event days (int32, from 0) of several stations; station i has offsets[i]:offsets[i + 1]."""

    days: np.ndarray
    offsets: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """Each station's number of events."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> np.ndarray:
        """Each event's station."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    def where(self, keep: np.ndarray) -> "Trains":
        """The same stations with only some of their events."""
        return Trains(self.days[keep], np.r_[0, np.cumsum(keep)][self.offsets])


class Counts(NamedTuple):
    """For pairs of a row and a column station, in arrays that broadcast together.

    `later` is the synchronous `pairs` of events in which the row's is later, less those in which it
    is earlier. `n_row` and `n_column` are the events that could take part.
    """

    pairs: np.ndarray
    later: np.ndarray
    n_row: np.ndarray
    n_column: np.ndarray

    @property
    def events(self) -> np.ndarray:
        """sqrt(n_i n_j), which turns the counts into the strength and the delay."""
        return np.sqrt(np.multiply(self.n_row, self.n_column, dtype=float))


def coincidences(rows: Trains, columns: Trains, max_lag: int | None) -> Counts:
    """The counts of each (row, column) station."""
    row_reach = _reach(rows, max_lag)
    column_reach = row_reach if columns is rows else _reach(columns, max_lag)
    by_day = np.argsort(rows.days, kind="stable")
    by_opening = np.argsort(columns.days - column_reach, kind="stable")
    pairs, later = np.zeros((2, len(rows.counts), len(columns.counts)), np.int32)
    _merge(
        np.stack([rows.days, row_reach, rows.owners]).take(by_day, axis=1),
        np.stack([columns.days, column_reach, columns.owners]).take(by_opening, axis=1),
        pairs,
        later,
    )
    return Counts(pairs, later, rows.counts[:, None], columns.counts[None])


def _reach(trains: Trains, max_lag: int | None) -> np.ndarray:
    """The longest lag strictly inside each event's window, half the gap to its nearer neighbour."""
    gaps = np.full(len(trains.days) + 1, _FAR, np.int32)
    gaps[1:-1] = np.diff(trains.days)
    gaps[trains.offsets] = _FAR
    reach = (np.minimum(gaps[:-1], gaps[1:]) - 1) // 2
    return reach if max_lag is None else np.minimum(reach, min(max_lag, _FAR))


@kernel
def _merge(rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, later: np.ndarray) -> None:
    """One linear merge in time of two blocks' events, each (3, events): day, reach, station.

    `rows` is sorted by day and `columns` by the first day of the window. A station's windows do
    not overlap, so only the one that opened last can hold a row's event. Keeping that one for
    every column station lets the merges of all pairs advance together in a loop that vectorises.
    """
    open_day = np.zeros(pairs.shape[1], np.int32)
    open_reach = np.full(pairs.shape[1], -1, np.int32)
    cursor = 0
    for event in range(rows.shape[1]):
        day, reach, station = rows[0, event], rows[1, event], rows[2, event]
        while cursor < columns.shape[1] and columns[0, cursor] - columns[1, cursor] <= day:
            open_day[columns[2, cursor]] = columns[0, cursor]
            open_reach[columns[2, cursor]] = columns[1, cursor]
            cursor += 1
        own_pairs, own_later = pairs[station], later[station]
        for other in range(len(open_day)):
            lag = np.int32(day - open_day[other])
            limit = min(reach, open_reach[other])
            inside = (lag <= limit) & (np.int32(-lag) <= limit)
            own_pairs[other] += np.int32(inside)
            own_later[other] += np.int32(inside & (lag > 0)) - np.int32(inside & (lag < 0))
