"""Which stations and days an extraction uses."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.daily import Daily, SourceInfo
from femgpd_dask.events.days import dates, day_numbers, span_text
from femgpd_dask.events.tiling import with_chunk_ids
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.notes import listed, note
from femgpd_dask.sources.arrays.axes import CELL_COORDS, STATION_COORDS
from femgpd_dask.sources.arrays.lazy import as_indexer

STILL_REPORTING = 30
"""`latest` waits for a station whose last value is at most this many days behind the newest."""

_RECENT = 365
_GROWTH = 8


def station_positions(known: Iterable[str], wanted: list[str], where: str) -> np.ndarray:
    """The ascending positions of the wanted stations; an unknown one is an error."""
    index = pd.Index(list(known))
    found = index.get_indexer(wanted)
    if len(found) == 0:
        raise InputError(f"{where}: the list of stations is empty. Leave it out to use them all.")
    if (found < 0).any():
        unknown = [name for name, place in zip(wanted, found, strict=True) if place < 0]
        raise InputError(
            f"{where}: there is no station {listed(map(repr, unknown))}. "
            f"{suggestion(unknown[0], index)}"
        )
    return np.unique(found)


def included(rain: xr.DataArray, include: list[str] | None) -> Daily:
    """The chosen stations' series, still lazy."""
    info = SourceInfo.of(rain, "the rain series")
    info.day_start = int(rain.attrs.get("day_start") or 0)
    info.variable, info.source_units = rain.attrs.get("variable"), rain.attrs.get("source_units")
    if rain.size == 0:
        raise InputError(f"There are no values in {info.source}.")
    data = with_chunk_ids(rain.to_dataset(name="value"))
    if include is not None:
        chosen = station_positions(data["station"].values, include, f"include, {info.source}")
        data = data.isel(station=as_indexer(chosen))
    return Daily(data, info, known_step="daily")


def station_frame(data: xr.Dataset) -> pd.DataFrame:
    """What is known of the stations: always `latitude` and `longitude`, NaN where unknown.

    Stations that are grid cells also have their `row` and `column`.
    """
    names = (*STATION_COORDS, *CELL_COORDS)
    known = {name: data[name].values for name in names if name in data.variables}
    index = pd.Index(data["station"].values, dtype=object)
    return pd.DataFrame({"latitude": np.nan, "longitude": np.nan} | known, index=index)


def period_days(rain: Daily, settings: Extraction, end: int | None = None) -> np.ndarray:
    """The days of the period and months within the record. `end` is what `latest` came to."""
    record = day_numbers(rain.data["time"].values)
    first, last = record[0], record[-1] if end is None else end
    asked = []
    if settings.period is not None:
        start, stop = settings.period
        asked.append(f"the period {start} to {stop if end is None else dates(end)}")
        first = max(first, day_numbers(np.datetime64(start)))
        if stop != "latest":
            last = min(last, day_numbers(np.datetime64(stop)))
    days = np.arange(first, last + 1)
    if settings.months is not None:
        asked.append(f"the months {settings.months}")
        months = dates(days).astype("datetime64[M]").astype(np.int64) % 12 + 1
        days = days[np.isin(months, settings.months)]
    if len(rain.covered(days)) == 0:
        raise InputError(
            f"There are no days in {' and '.join(asked)}: {rain.info.source} runs from "
            f"{rain.extent()}. The period is empty."
        )
    return days


def latest_day(rain: Daily, covariates: list[Daily], days: np.ndarray) -> int:
    """The last of `days` that the network, and each covariate, has reached."""
    ends = []
    for daily in [rain, *covariates]:
        end = _last_complete(daily, days)
        if end is None:
            raise InputError(
                f"The period ends at `latest`, but {daily.info.source} has no value from "
                f"{span_text(days)}. It runs from {daily.extent()}."
            )
        ends.append((end, daily.info.source))
    end, source = min(ends, key=lambda pair: pair[0])
    note(f"The period ends on {dates(end)}, the last complete day of {source}.", routine=True)
    return end


def network_end(last: np.ndarray) -> int:
    """The last complete day of stations whose last values are on these days.

    It needs half of those that reported within a year, and a quarter of all. A few stations that
    run ahead of the rest, as when the others' files were cut, do not move it.
    """
    last = np.sort(last)
    first = np.searchsorted(last, last - STILL_REPORTING)
    recent = len(last) - np.searchsorted(last, last - _RECENT)
    reached = len(last) - first
    enough = (2 * reached >= recent) & (4 * reached >= len(last))
    return int(last[first[np.flatnonzero(enough)[-1]]])


def _last_complete(daily: Daily, days: np.ndarray) -> int | None:
    """Search back from the end in growing steps. A grid's time axis is taken at its word."""
    days = daily.covered(days)
    if "latitude" in daily.space:
        return int(days[-1]) if len(days) else None
    last = np.full(daily.width, -np.inf)
    count = 2 * STILL_REPORTING
    while len(days) and not _is_settled(last, days[-1]):
        for tile in daily.read(days[-count:], "latest day"):
            observed = np.where(np.isnan(tile.values[:, 0]), -np.inf, tile.days[:, None])
            last[tile.columns] = np.maximum(last[tile.columns], observed.max(axis=0))
        days, count = days[:-count], _GROWTH * count
    if np.isinf(last.max()):
        return None
    end = network_end(last[np.isfinite(last)])
    if ahead := np.count_nonzero(last > end + STILL_REPORTING):
        note(
            f"Only {ahead:,} of {daily.width:,} stations in {daily.info.source} go on well "
            f"beyond {dates(end)}, as far as {dates(int(last.max()))}: too few for `latest`. Name "
            "the period's end to use those days."
        )
    return end


def _is_settled(last: np.ndarray, unread: int) -> bool:
    """Whether no station that ends on or before the day `unread` can change the network's end."""
    newest = last.max()
    reporting = np.count_nonzero(last >= newest - STILL_REPORTING)
    if unread >= newest - STILL_REPORTING or 4 * reporting < len(last):
        return False
    recent = len(last) if unread >= newest - _RECENT else np.count_nonzero(last >= newest - _RECENT)
    return bool(2 * reporting >= recent)
