"""Stations that hold the same series, wholly or in part, found by hashing each month."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from femgpd_dask.compiled import kernel
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.series import Series, runs, scrambled

_MONTH = np.dtype([("month", "i4"), ("key", "u8"), ("surprise", "f2"), ("n_observed", "u1")])
_TELLING = 8.0
"""A month with less surprise than this, about two wet days, may well be the same by chance."""

_CONVINCING = 80.0
_LEAST_MONTHS = 3


def month_keys(series: Series) -> np.ndarray:
    """For each observed month, a hash of its wet days' dates and amounts, to 0.1 mm."""
    wet = series.wet
    edges = np.append(np.flatnonzero(np.diff(series.months, prepend=-(2**62))), len(series.days))
    months = series.months[edges[:-1]]
    found = np.zeros(len(months), _MONTH)
    found["month"], found["n_observed"] = months, np.diff(edges)
    found["key"], found["surprise"] = _sums_by_month(
        np.searchsorted(wet.months, months, "right"), wet.days, wet.hundredths, wet.surprise
    )
    return found


@kernel
def _sums_by_month(
    stops: np.ndarray, days: np.ndarray, hundredths: np.ndarray, surprise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the days' hashes and their surprise. Month m has the days stops[m - 1]:stops[m]."""
    keys, sums, start = np.zeros(len(stops), np.uint64), np.zeros(len(stops)), 0
    for month, stop in enumerate(stops):
        for at in range(start, stop):
            keys[month] += scrambled(np.uint64((days[at] << 24) + (hundredths[at] + 5) // 10))
            sums[month] += surprise[at]
        start = stop
    return keys, sums


def duplicates(keys: Sequence[np.ndarray], names: Sequence[str]) -> Iterator[tuple[int, Finding]]:
    """Each station that repeats a longer record, or an equally long one that is listed earlier."""
    order = np.argsort([-int(own["n_observed"].sum()) for own in keys], kind="stable")
    telling = [keys[at]["key"][keys[at]["surprise"] >= _TELLING] for at in order]
    owner, every = np.repeat(order, [len(own) for own in telling]), np.concatenate(telling)
    rising = np.sort(every)  # Far quicker than hashing them all, and few come twice.
    repeated = pd.Series(every).isin(rising[1:][rising[1:] == rising[:-1]]).to_numpy()
    owner, which = owner[repeated], pd.factorize(every[repeated])[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(which), prepend=-1))
    original = owner[first[which]]
    pairs, counts = np.unique(np.c_[owner, original][owner != original], axis=0, return_counts=True)
    for copy, source in pairs[counts >= _LEAST_MONTHS].tolist():
        for start, end, months in _shared(keys[copy], keys[source]):
            detail = f"{months:,} months have the same amounts as station {names[source]}"
            yield copy, Finding("duplicate_station", start, end, detail)


def _shared(copy: np.ndarray, source: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The first day, last day and equal months of each stretch with no two differing in a row."""
    _, here, there = np.intersect1d(copy["month"], source["month"], return_indices=True)
    copy, source = copy[here], source[there]
    same = copy["key"] == source["key"]
    differs = ~same & (copy["n_observed"] == source["n_observed"])
    padded = np.r_[False, differs, False]
    for start, stop in zip(*runs(~(differs & (padded[2:] | padded[:-2]))), strict=True):
        equal = copy[start:stop][same[start:stop]]
        if len(equal) >= _LEAST_MONTHS and equal["surprise"].sum(dtype=float) >= _CONVINCING:
            ends = (equal["month"][[0, -1]] + [0, 1]).astype("datetime64[M]")
            first, after = ends.astype("datetime64[D]").astype(np.int64).tolist()
            yield first, after - 1, len(equal)
