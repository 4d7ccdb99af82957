"""A variable at the stations, day by day: one series for all, each one's own, or a grid's cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.daily import Daily, SourceInfo
from femgpd_dask.events.days import Lag
from femgpd_dask.events.tiling import with_chunk_ids
from femgpd_dask.notes import collected, listed, note
from femgpd_dask.sources.arrays.grids import nearest_cells
from femgpd_dask.sources.arrays.lazy import as_indexer

ENOUGH_STEPS = 0.8
"""The share of a day's sub-daily steps that its mean needs."""


def at_level(array: xr.DataArray, level: float | None, where: str) -> xr.DataArray:
    """The array at one pressure level, and with a time dimension."""
    if "time" not in array.dims or array.sizes["time"] == 0:
        raise InputError(f"{where} has no time steps. Its dimensions are {dict(array.sizes)}.")
    if "level" not in array.coords:
        if level is not None:
            raise InputError(f"{where} has no pressure levels, so leave out `level`.")
        return array
    levels = np.atleast_1d(array["level"].values)
    names = [f"{value:g}" for value in levels]
    matches = np.flatnonzero(np.isclose(levels, level or levels))
    if len(matches) != 1:
        problem = "is on pressure levels" if level is None else f"has no level at {level:g} hPa"
        raise InputError(f"{where} {problem}. Set `level` to one of {', '.join(names)}.")
    return array.isel(level=matches[0], drop=True) if "level" in array.dims else array


def at_stations(
    array: xr.DataArray,
    stations: pd.DataFrame,
    what: str,
    *,
    level: float | None = None,
    lag: Lag = Lag(),  # noqa: B008
    day_start: int = 0,
) -> Daily:
    """Sample a canonical array. `info.columns` says where each station is in the result."""
    info = SourceInfo.of(array, what)
    where = info.source
    data = with_chunk_ids(at_level(array, level, where).to_dataset(name="value"))
    space = set(data["value"].dims) - {"time"}
    if space == {"station"}:
        with collected(info.notes) as notes:
            data, info.columns = _own_series(data, stations, where)
        info.notes = notes
    elif space == {"latitude", "longitude"}:
        data, info.columns = _nearest_cells(data, stations, where)
    elif space:
        raise InputError(
            f"{where} has the dimensions {', '.join(map(str, array.dims))}. It needs time alone, "
            "time and station, or time, latitude and longitude."
        )
    return Daily(data, info, lag=lag, day_start=day_start, share=ENOUGH_STEPS)


def station_identity(stations: pd.DataFrame) -> list[Any]:
    """What sampled values depend on, of the stations."""
    return [list(stations.index), stations[["latitude", "longitude"]].to_numpy().tolist()]


def _own_series(
    data: xr.Dataset, stations: pd.DataFrame, where: str
) -> tuple[xr.Dataset, list[int]]:
    known = pd.Index(data["station"].values)
    found = known.get_indexer(stations.index)
    if (found < 0).all():
        raise InputError(
            f"{where} has none of the stations, such as {stations.index[0]!r}. "
            f"{suggestion(stations.index[0], known)}"
        )
    if (found < 0).any():
        lacking = listed(stations.index[found < 0])
        note(f"There is no series for {lacking} in {where}.")
    used = np.unique(found[found >= 0])
    columns = np.where(found < 0, -1, np.searchsorted(used, found))
    return data.isel(station=as_indexer(used)), columns.tolist()


def _nearest_cells(
    data: xr.Dataset, stations: pd.DataFrame, where: str
) -> tuple[xr.Dataset, list[int]]:
    places = stations[["latitude", "longitude"]].to_numpy(float)
    grid = data["value"].assign_attrs(source=where)
    cells = nearest_cells(grid, places[:, 0], places[:, 1], list(stations.index))
    (rows, row), (columns, column) = (np.unique(index, return_inverse=True) for index in cells)
    data = data.isel(latitude=as_indexer(rows), longitude=as_indexer(columns))
    return data, (row * len(columns) + column).tolist()


def station_tiles(
    daily: Daily, days: np.ndarray, name: str
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield (days, station numbers, values[day, station]). A global series is station 0."""
    columns = np.asarray(daily.info.columns or [0])
    for tile in daily.read(days, name):
        inside = np.flatnonzero((columns >= tile.columns.start) & (columns < tile.columns.stop))
        yield tile.days, inside, tile.values[:, 0, columns[inside] - tile.columns.start]


def sample(
    daily: Daily, days: np.ndarray, stations: np.ndarray, event_days: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The values at events, given by station number and day, and each station's (least, most).

    The extremes are over all of `days`, which must hold the events' days. The events are sorted
    by station, then day. A global series has one pair of extremes.
    """
    if daily.info.columns is None:
        series = np.full(len(days), np.nan)
        for tile_days, _, values in station_tiles(daily, days, name):
            series[np.searchsorted(days, tile_days)] = values[:, 0]
        extremes = np.array([[np.fmin.reduce(series), np.fmax.reduce(series)]])
        return series[np.searchsorted(days, event_days)], extremes
    sampled = np.full(len(event_days), np.nan)
    extremes = np.full((len(daily.info.columns), 2), np.nan)
    keys = stations * len(days) + np.searchsorted(days, event_days)
    for tile_days, inside, values in station_tiles(daily, days, name):
        extremes[inside, 0] = np.fmin(extremes[inside, 0], np.fmin.reduce(values))
        extremes[inside, 1] = np.fmax(extremes[inside, 1], np.fmax.reduce(values))
        low, high = np.searchsorted(days, tile_days[[0, -1]])
        first, last = np.searchsorted(keys, inside * len(days) + np.array([[low], [high + 1]]))
        counts = last - first
        events = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
        rows = np.searchsorted(tile_days, event_days[events])
        held = tile_days[rows] == event_days[events]
        sampled[events[held]] = values[rows, np.repeat(np.arange(len(inside)), counts)][held]
    return sampled, extremes
