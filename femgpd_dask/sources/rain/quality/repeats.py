"""Amounts that repeat: on consecutive days, or as a copy of an earlier stretch."""

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.sources.rain.quality.findings import Finding, day_text
from femgpd_dask.sources.rain.quality.series import Series, runs, scrambled

_CHANCE = 1e-3
"""How often a record may hold such a run by chance."""

_WINDOW = 5
"""A copy is recognised by this many wet days in a row."""


def repeated_values(series: Series) -> list[Finding]:
    """Three or more equal amounts in a row, unless that amount is common enough to explain it."""
    wet = series.wet
    start, stop = runs((np.diff(wet.hundredths) == 0) & (np.diff(wet.days) == 1))
    long = stop - start >= 2
    start, stop, length = start[long], stop[long], (stop - start + 1)[long]
    others = len(wet.days) - length + 1
    share = (wet.alike[start] - length + 1) / others
    # Dew tips a bucket every night of a calm fortnight, and drizzle rounds to the same few amounts.
    least = np.select([wet.rain[start] < 0.35, wet.rain[start] < 1], [30, 6], 3)
    odd = (length >= least) & (others * share ** (length - 1) < _CHANCE)
    return [
        Finding("repeated_value", wet.days[a], wet.days[b], f"{wet.rain[a]:g} mm on {n} days")
        for a, b, n in zip(start[odd], stop[odd], length[odd], strict=True)
    ]


def repeated_sequences(series: Series) -> list[Finding]:
    """Wet days with the amounts and the spacing of earlier ones, as when a page is keyed twice."""
    wet = series.wet
    count = len(wet.days)
    if count < 2 * _WINDOW:
        return []
    back = _since_the_same(wet.days, wet.hundredths)
    if not back.any():
        return []
    start = np.flatnonzero((back > 0) & (np.diff(back, prepend=0) != 0))
    stop = np.flatnonzero((back > 0) & (np.diff(back, append=0) != 0)) + _WINDOW
    sums = np.r_[0, np.cumsum(wet.surprise)]
    odd = sums[stop] - sums[start] > np.log(count**2 / 2 / _CHANCE)
    return [
        Finding(
            "repeated_sequence",
            wet.days[a],
            wet.days[b - 1],
            f"{b - a:,} wet days repeat those from {day_text(wet.days[a - back[a]])}",
        )
        for a, b in zip(start[odd], stop[odd], strict=True)
    ]


@kernel
def _since_the_same(days: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """For each window of days, how far back the last with its amounts and spacing is; else 0.

    The windows' hashes are kept in an open table that is at most a quarter full.
    """
    count, size = len(days) - _WINDOW + 1, 8
    while size < 4 * count:
        size *= 2
    keys, back = np.zeros(count, np.uint64), np.zeros(count, np.int64)
    table = np.full(size, -1, np.int32)
    for first in range(count):
        key = np.uint64(amounts[first])
        for at in range(first + 1, first + _WINDOW):
            key = scrambled(key) + np.uint64(amounts[at] + ((days[at] - days[at - 1]) << 24))
        keys[first] = key = scrambled(key)
        slot = np.int64(key & np.uint64(size - 1))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (size - 1)
        if table[slot] >= 0:
            back[first] = first - table[slot]
        table[slot] = first
    return back
