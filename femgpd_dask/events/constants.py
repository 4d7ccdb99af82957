"""A field without time, such as elevation, at stations or other places."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.daily import SourceInfo
from femgpd_dask.sources.arrays.grids import cell_positions, nearest_cells


def constant_at(array: xr.DataArray, stations: pd.DataFrame, what: str) -> tuple[np.ndarray, str]:
    """Each station's own value, or that of its cell of a grid, and the source in words."""
    where = SourceInfo.of(array, what).source
    array = array.isel(time=0, drop=True, missing_dims="ignore")
    if array.dims == ("station",):
        return array.to_series().reindex(stations.index).to_numpy(float), where
    if set(array.dims) != {"latitude", "longitude"}:
        raise InputError(
            f"{where} does not vary in time, and so needs the dimension station, or latitude and "
            f"longitude. It has {', '.join(map(str, array.dims)) or 'none'}."
        )
    grid = array.assign_attrs(source=where)
    cells = nearest_cells(grid, stations["latitude"], stations["longitude"], stations.index)
    return _at_cells(grid, *cells), where


def cell_values(grid: xr.DataArray, latitudes: Any, longitudes: Any) -> np.ndarray:
    """The value of each place's cell; NaN for a place outside the grid."""
    rows, columns, inside = cell_positions(grid, latitudes, longitudes)
    return np.where(inside, _at_cells(grid, rows, columns), np.nan)


def _at_cells(grid: xr.DataArray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Only the box that holds the cells is read."""
    box = {
        "latitude": slice(rows.min(), rows.max() + 1),
        "longitude": slice(columns.min(), columns.max() + 1),
    }
    values = grid.isel(box).squeeze(list(set(grid.dims) - set(box))).transpose(*box).values
    return values[rows - rows.min(), columns - columns.min()].astype(float)
