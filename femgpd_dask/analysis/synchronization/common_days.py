"""Counts of synchronous events for listed pairs of stations, on the days that both observed."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.analysis.synchronization.coincidences import Counts, Trains
from femgpd_dask.compiled import kernel

_FAR = 2**28
_ONE, _TWO = np.uint64(1), np.uint64(2)


class Pairs(NamedTuple):
    """Positions in a block of row stations and in one of column stations, best sorted by row.

    Each block's observed days are bits on (station, word), as `packed` gives them.
    """

    row: np.ndarray
    column: np.ndarray
    row_days: np.ndarray
    column_days: np.ndarray

    def overlap(self) -> np.ndarray:
        """The number of days that both stations of each pair observed."""
        return _overlap(*self)

    def counts(self, rows: Trains, columns: Trains, max_lag: int | None) -> Counts:
        """An event on a day that the other station missed neither counts nor narrows a window."""
        limit = _FAR if max_lag is None else min(max_lag, _FAR)
        return Counts(*_count(*self, *rows, *columns, limit))


def packed(observed: np.ndarray) -> np.ndarray:
    """Truth values on (station, day) as words of 64 days, with the first day in the lowest bit."""
    bits = np.packbits(observed, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(bits, [(0, 0), (0, -bits.shape[1] % 8)])).view("<u8")


@kernel
def _overlap(
    row: np.ndarray, column: np.ndarray, row_days: np.ndarray, column_days: np.ndarray
) -> np.ndarray:
    """Count the common bits by adding ever wider fields, which compiles to one instruction."""
    days = np.empty(len(row), np.int32)
    for pair in range(len(row)):
        mine, theirs, total = row_days[row[pair]], column_days[column[pair]], np.uint64(0)
        for word in range(len(mine)):
            x = mine[word] & theirs[word]
            x -= (x >> _ONE) & np.uint64(0x5555555555555555)
            x = (x & np.uint64(0x3333333333333333)) + ((x >> _TWO) & np.uint64(0x3333333333333333))
            x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
            total += (x * np.uint64(0x0101010101010101)) >> np.uint64(56)
        days[pair] = total
    return days


@kernel
def _count(
    row: np.ndarray,
    column: np.ndarray,
    row_days: np.ndarray,
    column_days: np.ndarray,
    row_events: np.ndarray,
    row_offsets: np.ndarray,
    column_events: np.ndarray,
    column_offsets: np.ndarray,
    max_lag: int,
) -> np.ndarray:
    """For each pair: thin both trains, then meet each column event with the nearest row event.

    Only the nearest can be synchronous with it. Two tables find that one without a search or a
    branch: `passed[day]` row events lie up to a day, and `kept[n]` of the first n are left.
    """
    found = np.zeros((4, len(row)), np.int32)
    longest = max(np.diff(row_offsets).max(), np.diff(column_offsets).max())
    mine, theirs = np.full(longest + 3, -_FAR, np.int32), np.full(longest + 3, -_FAR, np.int32)
    kept, ranks = np.zeros(longest + 1, np.uint32), np.zeros(longest + 1, np.uint32)
    passed, station = np.empty(64 * row_days.shape[1], np.uint32), -1
    for pair in range(len(row)):
        own = row_events[row_offsets[row[pair]] : row_offsets[row[pair] + 1]]
        if row[pair] != station:
            station, since = row[pair], 0
            for number in range(len(own)):
                passed[since : own[number]] = number
                since = own[number]
            passed[since:] = len(own)
        other = column_events[column_offsets[column[pair]] : column_offsets[column[pair] + 1]]
        n_mine = _thin(own, column_days[column[pair]], mine, kept)
        n_theirs = _thin(other, row_days[station], theirs, ranks)
        found[2, pair], found[3, pair] = n_mine, n_theirs
        if n_mine > 1 and n_theirs > 1:
            for at in range(np.uint64(n_theirs)):
                ranks[at] = kept[passed[np.uint64(theirs[at + _ONE])]]
            found[0, pair], found[1, pair] = _meet(mine, theirs, ranks[:n_theirs], max_lag)
    return found


@kernel
def _thin(events: np.ndarray, observed: np.ndarray, left: np.ndarray, kept: np.ndarray) -> int:
    """Put the events on observed days into `left`, between two far days; return their number."""
    count = np.uint64(0)
    for number in range(len(events)):
        day = np.uint64(events[number])
        left[count + _ONE] = events[number]
        count += (observed[day >> np.uint64(6)] >> (day & np.uint64(63))) & _ONE
        kept[np.uint64(number) + _ONE] = count
    left[count + _ONE] = _FAR
    return int(np.int64(count))


@kernel
def _meet(mine: np.ndarray, theirs: np.ndarray, ranks: np.ndarray, max_lag: int) -> tuple[int, int]:
    """Synchronous pairs, and those in which `mine` is later less those in which it is earlier.

    Their event n lies from my event `ranks[n]` to the next. All is kept in 32 bits to vectorise.
    """
    pairs, later, limit = np.int32(0), np.int32(0), np.int32(max_lag)
    for at in range(np.uint64(len(ranks))):
        day, rank = theirs[at + _ONE], np.uint64(ranks[at])
        before, after = mine[rank], mine[rank + _ONE]
        follows = np.int32(after - day) < np.int32(day - before)
        near = after if follows else before
        beyond = mine[rank + _TWO] if follows else mine[rank - np.uint64(rank > 0)]
        my_gap = min(np.int32(after - before), np.int32(abs(np.int32(beyond - near))))
        their_gap = min(np.int32(day - theirs[at]), np.int32(theirs[at + _TWO] - day))
        lag = np.int32(near - day)
        apart = np.int32(abs(lag))
        inside = (np.int32(2 * apart) < min(my_gap, their_gap)) & (apart <= limit)
        pairs = np.int32(pairs + np.int32(inside))
        later = np.int32(later + np.int32(inside & (lag > 0)) - np.int32(inside & (lag < 0)))
    return int(pairs), int(later)
