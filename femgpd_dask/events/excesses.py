"""Thresholds and excesses, station by station, in blocks of stations on the cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.engine.tasks import current_client, in_order
from femgpd_dask.events import tiling
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import day_numbers
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.sources.arrays.blocks import map_blocks
from femgpd_dask.sources.arrays.lazy import as_indexer
from femgpd_dask.sources.rain.quality.checks import Survey, survey
from femgpd_dask.sources.rain.quality.series import WET_DAY, month_numbers, quantile_of_sorted
from femgpd_dask.stopping import stop_if_abandoned

ABOVE_QUANTILE = 1e-5
"""Added to a quantile, in mm, so that values tied with it are not events."""

ROUNDING = 5e-7
"""A value this close to a fixed threshold, relatively, equals it: 20.1 in float32 is 20.1."""

N_LARGEST = 3


def _none(dtype: type, *shape: int) -> np.ndarray:
    return np.empty((0, *shape), dtype)


@dataclass
class Record:
    """What one station's series gives.

    `spans` holds the first and last day of observed runs, and `largest` a few (mm, day).
    """

    n_observed: int = 0
    threshold: float = np.nan
    normalizer: float = np.nan
    excluded: str = ""
    days: np.ndarray = field(default_factory=lambda: _none(np.int64))
    excess: np.ndarray = field(default_factory=lambda: _none(np.float64))
    spans: np.ndarray = field(default_factory=lambda: _none(np.int64, 2))
    survey: Survey | None = None
    n_wet: int = 0
    total: float = 0.0
    largest: list[tuple[float, int]] = field(default_factory=list)


def today() -> int:
    """The day number of the present, in UTC."""
    return int(day_numbers(np.datetime64("now")))


def station_records(rain: Daily, days: np.ndarray, settings: Extraction) -> Iterator[Record]:
    """Each station's record over `days`, with its survey unless quality control is off."""
    now = None if settings.quality == "off" else today()
    stations = np.arange(rain.data.sizes["station"])
    return _read(rain, days, stations, _Request(_without_source(settings), now, {}))


def records_without(
    rain: Daily, days: np.ndarray, settings: Extraction, missing: dict[str, np.ndarray]
) -> dict[int, Record]:
    """By station number, the records of those that lose the (first day, last day) in `missing`."""
    stations = np.flatnonzero(rain.data["station"].to_index().isin(missing))
    records = _read(rain, days, stations, _Request(_without_source(settings), None, missing))
    return dict(zip(stations.tolist(), records, strict=True))


class _Request(NamedTuple):
    """What every task needs. Without `today`, no survey is made."""

    settings: Extraction
    today: int | None
    missing: dict[str, np.ndarray]


def _without_source(settings: Extraction) -> Extraction:
    """Without a job's source and credentials, which no task needs."""
    keys = ("threshold", "decluster", "normalize", "min_events")
    return Extraction(**{key: getattr(settings, key) for key in keys})


def _read(
    rain: Daily, days: np.ndarray, stations: np.ndarray, request: _Request
) -> Iterator[Record]:
    """A task holds whole series, of as few chunks as it can."""
    array = rain.data["value"]
    steps = np.flatnonzero(np.isin(day_numbers(array["time"].values), days))
    changes = np.diff(tiling.chunk_ids(array, "station")[stations]) != 0
    bands = tiling.cuts(changes, len(steps) * array.dtype.itemsize)
    picks = [{"time": as_indexer(steps), "station": as_indexer(stations[band])} for band in bands]
    with current_client() as client:
        task = partial(_block_records, request)
        blocks = map_blocks(client, task, rain.labelled(), picks, name="extract events")
        for records in in_order(blocks):
            yield from records


def _block_records(request: _Request, block: xr.Dataset, _: int) -> list[Record]:
    days, values = day_numbers(block["time"].values), block["value"].values
    months = month_numbers(days)
    # A few stations at a time are turned into rows, which is far quicker than striding.
    rows = (
        series
        for first in range(0, values.shape[1], 32)
        for series in np.array(values[:, first : first + 32].T, np.float64, order="C")
    )
    records = []
    for name, series in zip(block["station"].values, rows, strict=True):
        stop_if_abandoned()
        for start, end in request.missing.get(name, ()):
            series[slice(*np.searchsorted(days, [start, end + 1]))] = np.nan
        records.append(station_record(days, series, request.settings))
        if request.today is not None:
            records[-1].survey = survey(
                days, months, series, request.today, gridded="row" in block.coords
            )
    return records


def station_record(days: np.ndarray, rain: np.ndarray, settings: Extraction) -> Record:
    """The events of one series, in mm on ascending days, or the reason why it is left out."""
    observed = np.isfinite(rain)
    if not observed.all():
        days, rain = days[observed], rain[observed]
    if len(days) == 0:
        return Record(excluded="it has no observed day in the period")
    rising = np.sort(rain)
    if settings.threshold.quantile is not None:
        threshold = quantile_of_sorted(rising, settings.threshold.quantile) + ABOVE_QUANTILE
        above = np.flatnonzero(rain > threshold)
    else:
        threshold = float(settings.threshold.value or 0)
        above = np.flatnonzero(rain > threshold * (1 + ROUNDING))
    if settings.decluster:
        above = above[storm_peaks(days[above], rain[above], settings.decluster)]
    breaks = np.flatnonzero(np.diff(days) > 1)
    spans = np.column_stack([days[np.append(0, breaks + 1)], days[np.append(breaks, -1)]])
    scale = float(np.median(rain[rain > 0])) if settings.normalize and rain.max() > 0 else 1.0
    record = Record(len(days), threshold / scale, scale, spans=spans)
    record.n_wet, record.total = int(np.count_nonzero(rain >= WET_DAY)), float(rain.sum())
    top = np.flatnonzero(rain >= rising[-N_LARGEST:][0])
    top = top[np.argsort(-rain[top], kind="stable")[:N_LARGEST]]
    record.largest = list(zip(rain[top].tolist(), days[top].tolist(), strict=True))
    record.excluded = _reason(rain, threshold, len(above), settings.min_events)
    if not record.excluded:
        record.days, record.excess = days[above], (rain[above] - threshold) / scale
    return record


def storm_peaks(days: np.ndarray, rain: np.ndarray, between: int) -> np.ndarray:
    """The position of each storm's first maximum. `between` days without an event end a storm."""
    storm = np.cumsum(np.diff(days, prepend=days[:1]) > between)
    order = np.lexsort((-rain, storm))
    return order[np.unique(storm[order], return_index=True)[1]]


def _reason(rain: np.ndarray, threshold: float, n_events: int, min_events: int) -> str:
    if rain.min() == rain.max():
        return f"its series is constant, at {rain[0]:g} mm on all {len(rain):,} observed days"
    if n_events == 0:
        return f"its maximum, {rain.max():g} mm, is not above its threshold, {threshold:g} mm"
    if n_events < min_events:
        return (
            f"its {len(rain):,} observed days (maximum {rain.max():g} mm) give {n_events} above "
            f"its threshold, {threshold:g} mm, and min_events is {min_events}"
        )
    return ""
