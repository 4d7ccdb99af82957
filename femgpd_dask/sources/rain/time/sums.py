"""From values at their own steps to daily totals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.sources.arrays.lazy import LazyArray, take
from femgpd_dask.sources.rain.time.intervals import DAY, HOUR, Intervals
from femgpd_dask.sources.rain.time.running import refuse_running

_BLOCK_VALUES = 2**24


class Days(NamedTuple):
    """Day `days[d]` is the steps `starts[d]` to `starts[d + 1]`, which fill it if `whole[d]`."""

    days: np.ndarray
    starts: np.ndarray
    whole: np.ndarray


def grouped(intervals: Intervals, day_start: int, unit: int = DAY) -> Days:
    """Each interval goes to the day in which it starts, or to another `unit` of seconds."""
    start, length = intervals
    owners = np.maximum.accumulate((start - day_start * HOUR) // unit)
    days, starts = np.unique(owners, return_index=True)
    broken = (length == 0) | np.r_[start[:-1] + length[:-1] > start[1:], False]
    whole = (np.add.reduceat(length, starts) == unit) & ~np.logical_or.reduceat(broken, starts)
    return Days(days, np.r_[starts, len(start)], whole)


class DailySums(LazyArray):
    """Sums of the steps times their `weights`, or NaN where a day is not whole.

    With `watch`, a source's name and times, a block that shows running totals is refused.
    """

    def __init__(
        self,
        source: xr.Variable,
        days: Days,
        weights: np.ndarray,
        watch: tuple[str, np.ndarray] | None = None,
    ) -> None:
        self.source, self.days, self.weights, self.watch = source, days, weights, watch
        self.dims, self.shape = source.dims, (len(days.days), source.shape[1])
        self.dtype = np.dtype(float)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        days, stations = wanted
        sums = np.full((len(days), len(stations)), np.nan)
        whole = np.flatnonzero(self.days.whole[days])
        counts = np.diff(self.days.starts)
        batch = max(1, _BLOCK_VALUES // (counts.max() * len(stations)))
        for first in range(0, len(whole), batch):
            some = whole[first : first + batch]
            own = counts[days[some]]
            offsets = np.cumsum(own) - own
            rows = np.repeat(self.days.starts[days[some]] - offsets, own) + np.arange(own.sum())
            values = take(self.source, {"time": rows, "station": stations})
            self._refuse_running(rows, values)
            sums[some] = np.add.reduceat(values * self.weights[rows, None], offsets).round(6)
        return np.maximum(sums, 0)

    def _refuse_running(self, rows: np.ndarray, values: np.ndarray) -> None:
        if self.watch:
            refuse_running(self.watch[0], self.watch[1][rows], values[:, :64])

    def encoding(self, stored: dict[Any, Any]) -> dict[str, Any]:
        """The storage of the steps, in terms of days."""
        per_day = int(np.median(np.diff(self.days.starts)))
        chunks = stored["preferred_chunks"]
        return {
            **{key: stored[key] for key in ("station_chunk_ids",) if key in stored},
            "preferred_chunks": {**chunks, "time": max(1, chunks["time"] // per_day)},
            "chunk_ids": stored["chunk_ids"][self.days.starts[:-1]],
            "step_bytes": stored["step_bytes"] * per_day,
        }
