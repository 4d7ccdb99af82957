"""Events of another duration: each storm's largest total over a window of days or hours."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import maximum_filter1d

from femgpd_dask.engine.tasks import current_client, in_order
from femgpd_dask.events import tiling
from femgpd_dask.events.assemble import Draft
from femgpd_dask.events.excesses import ABOVE_QUANTILE, Record
from femgpd_dask.job.section import Duration
from femgpd_dask.sources.arrays.blocks import map_blocks
from femgpd_dask.sources.arrays.lazy import as_indexer

_FEWEST = 10
_WHOLE_DAY = 0.8
"""The share of a day's windows that must be complete, for hourly rain to count it as observed."""


class _Request(NamedTuple):
    """`storms` and `spans` are by station: how many to keep, and the runs of usable days."""

    width: int
    per_day: int
    shift: int
    storms: dict[str, int]
    spans: dict[str, np.ndarray]


def storm_draft(daily: Draft, rain: xr.Dataset, duration: Duration) -> Draft:
    """As many storms at each station as `daily` has, with the threshold just below them.

    `rain` has the `value` of each day or, for a sliding duration, of each hour. Only the days that
    `daily` counts as observed are used, so its period, months and dropped days carry over.
    """
    assert daily.spans is not None
    names, per_day = daily.stations.index, 24 if duration.sliding else 1
    starts = np.r_[True, (np.diff(daily.day) > 1) | (np.diff(daily.station) != 0)]
    storms = np.bincount(daily.station[starts], minlength=len(names))
    spans = np.split(
        daily.spans[:, 1:], np.searchsorted(daily.spans[:, 0], np.arange(1, len(names)))
    )
    request = _Request(
        duration.hours * per_day // 24,
        per_day,
        daily.day_start * duration.sliding,
        dict(zip(names, storms.tolist(), strict=True)),
        dict(zip(names, spans, strict=True)),
    )
    array = rain["value"]
    steps = np.flatnonzero(np.isin(_steps(array["time"].values, request) // per_day, daily.days))
    changes = np.diff(tiling.chunk_ids(array, "station")) != 0
    bands = tiling.cuts(changes, len(steps) * array.dtype.itemsize)
    picks = [{"time": as_indexer(steps), "station": band} for band in bands]
    with current_client() as client:
        blocks = map_blocks(client, partial(_block, request), rain, picks, name="extract storms")
        records = [record for block in in_order(blocks) for record in block]

    stations = daily.stations.drop(columns="normalizer", errors="ignore")
    for name in ("threshold", "n_observed"):
        stations[name] = [getattr(record, name) for record in records]
    reasons = pd.Series([record.excluded for record in records], names)
    stations["excluded"] = stations["excluded"].where(stations["excluded"] != "", reasons)
    numbers = np.arange(len(records))
    runs = np.repeat(numbers, [len(record.spans) for record in records])
    return Draft(
        stations,
        station=np.repeat(numbers, [len(record.days) for record in records]),
        day=np.concatenate([record.days for record in records]),
        excess=np.concatenate([record.excess for record in records]),
        days=daily.days,
        spans=np.c_[runs, np.concatenate([record.spans for record in records])],
        min_events=min(daily.min_events, _FEWEST),
        day_start=daily.day_start,
        notes=list(daily.notes),
        duration=str(duration),
    )


def _steps(times: np.ndarray, request: _Request) -> np.ndarray:
    """Days, or hours, since the gauge day of 1970-01-01 began."""
    return (
        times.astype("datetime64[h]" if request.per_day > 1 else "datetime64[D]").astype(np.int64)
        - request.shift
    )


def _block(request: _Request, block: xr.Dataset, _: int) -> list[Record]:
    steps, per_day = _steps(block["time"].values, request), request.per_day
    first, last = steps[0] // per_day, steps[-1] // per_day
    records = []
    for name, values in zip(block["station"].values, block["value"].values.T, strict=True):
        series, usable = (
            np.full((last - first + 1) * per_day, np.nan),
            np.zeros(last - first + 1, bool),
        )
        series[steps - first * per_day] = values
        for start, end in request.spans[name]:
            usable[max(start - first, 0) : max(end - first + 1, 0)] = True
        series[~np.repeat(usable, per_day)] = np.nan
        records.append(storm_record(series, first, request.width, per_day, request.storms[name]))
    return records


def storm_record(series: np.ndarray, first: int, width: int, per_day: int, storms: int) -> Record:
    """The largest `storms` of a series with `per_day` steps a day, which starts on day `first`.

    A storm is a window whose total no overlapping one passes, nor any within a day. It is dated by
    its wettest step. A window with a missing step is no total.
    """
    known = np.isfinite(series)
    sums, gaps = (np.r_[0, np.cumsum(each)] for each in (np.where(known, series, 0.0), ~known))
    totals = np.full(len(series), -np.inf)
    whole = gaps[width:] == gaps[:-width]
    totals[width - 1 :][whole] = (sums[width:] - sums[:-width])[whole].round(4)
    days = first + np.flatnonzero(
        np.isfinite(totals).reshape(-1, per_day).mean(axis=1) >= _WHOLE_DAY
    )
    if len(days) == 0 or storms == 0:
        return Record(excluded="it has no complete window of that duration")
    breaks = np.flatnonzero(np.diff(days) > 1)
    record = Record(len(days), spans=np.c_[days[np.r_[0, breaks + 1]], days[np.r_[breaks, -1]]])

    reach = width - 1 + (per_day - 1)
    ends = np.flatnonzero((totals > 0) & (totals == maximum_filter1d(totals, 2 * reach + 1)))
    ends = ends[np.diff(ends, prepend=-np.inf) > reach]  # of equal windows, the first
    ranked = np.r_[np.sort(totals[ends])[::-1], 0.0]
    record.threshold = float(ranked[min(storms, len(ends))]) + ABOVE_QUANTILE
    ends = ends[totals[ends] > record.threshold + 1e-3]
    if len(ends) < min(_FEWEST, storms):
        record.excluded = f"it has only {len(ends)} storms of that duration"
        return record
    windows = ends[:, None] - np.arange(width)[::-1]
    wettest = windows[np.arange(len(ends)), series[windows].argmax(axis=1)]
    record.days, record.excess = first + wettest // per_day, totals[ends] - record.threshold
    return record
