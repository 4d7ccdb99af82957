"""Amounts that repeat: on consecutive days, or as a copy of an earlier stretch."""

import numpy as np
import pandas as pd

from femgpd_dask.sources.rain.quality.findings import Finding, day_text
from femgpd_dask.sources.rain.quality.series import Series, runs

_CHANCE = 1e-3
"""How often a record may hold such a run by chance."""

_WINDOW = 5
"""A copy is recognised by this many wet days in a row."""


def repeated_values(series: Series) -> list[Finding]:
    """Three or more equal amounts in a row, unless that amount is common enough to explain it."""
    wet = series.wet
    start, stop = runs((np.diff(wet.hundredths) == 0) & (np.diff(wet.days) == 1))
    length = stop - start + 1
    others = len(wet.days) - length + 1
    share = (wet.alike[start] - length + 1) / others
    # Dew tips a bucket every night of a calm fortnight, and drizzle rounds to the same few amounts.
    least = np.select([wet.rain[start] < 0.35, wet.rain[start] < 1], [30, 6], 3)
    odd = (length >= least) & (others * share ** (length - 1) < _CHANCE)
    return [
        Finding("repeated_value", wet.days[a], wet.days[b], f"{wet.rain[a]:g} mm on {n} days")
        for a, b, n in zip(start[odd], stop[odd], length[odd], strict=True)
    ]


def surprise(wet: Series) -> np.ndarray:
    """Minus the log of the chance that another day has this amount; 0 if the last one had it."""
    return -np.log(wet.alike / len(wet.days)) * (np.diff(wet.hundredths, prepend=-1) != 0)


def repeated_sequences(series: Series) -> list[Finding]:
    """Wet days with the amounts and the spacing of earlier ones, as when a page is keyed twice."""
    wet = series.wet
    count = len(wet.days)
    if count < 2 * _WINDOW:
        return []
    amounts = pd.util.hash_array(wet.hundredths)
    spaced = pd.util.hash_array(wet.hundredths[1:] + (np.diff(wet.days) << 24))
    keys = amounts[: count - _WINDOW + 1]
    for step in range(_WINDOW - 1):
        keys = keys * np.uint64(1_000_003) + spaced[step : step + len(keys)]
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(keys[order][1:] == keys[order][:-1])
    back = np.zeros(len(keys), np.int64)
    back[order[again + 1]] = order[again + 1] - order[again]
    start = np.flatnonzero((back > 0) & (np.diff(back, prepend=0) != 0))
    stop = np.flatnonzero((back > 0) & (np.diff(back, append=0) != 0)) + _WINDOW
    sums = np.r_[0, np.cumsum(surprise(wet))]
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
