"""Boxes and points on canonical latitude-longitude grids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed
from femgpd_dask.sources.arrays.canonical import Labelled
from femgpd_dask.sources.arrays.lazy import as_indexer

_SLACK = 1e-6
# A grid of one row or column has no spacing to go by; this is ERA5's.
_LONE_SPACING = 0.25


def _axes(grid: xr.Dataset | xr.DataArray) -> tuple[np.ndarray, np.ndarray, str]:
    source = str(grid.attrs.get("source", "the field"))
    if not {"latitude", "longitude"} <= set(grid.dims):
        raise InputError(f"{source} is not a grid with latitude and longitude axes.")
    latitudes, longitudes = grid["latitude"].values, grid["longitude"].values
    extent = (
        f"{source}, which covers latitudes {latitudes.min():g} to {latitudes.max():g} and "
        f"longitudes {longitudes.min():g} to {longitudes.max():g}"
    )
    return latitudes, longitudes, extent


def _eastward(longitudes: np.ndarray, box: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Degrees east of the box's western edge, and whether they are within its width."""
    west, south, east, north = box
    if not -90 <= south <= north <= 90:
        raise InputError(
            f"A box is west, south, east, north, but {list(box)} has south {south:g} and north "
            f"{north:g}."
        )
    width = 360 if east - west >= 360 else (east - west) % 360
    eastward = (longitudes - (-180 if width == 360 else west) + _SLACK) % 360
    return eastward, eastward <= width + 2 * _SLACK


def _between(latitudes: np.ndarray, box: Sequence[float]) -> np.ndarray:
    return (latitudes >= box[1] - _SLACK) & (latitudes <= box[3] + _SLACK)


def in_box(latitudes: np.ndarray, longitudes: np.ndarray, box: Sequence[float]) -> np.ndarray:
    """Which points lie within (west, south, east, north), edges included."""
    return _eastward(longitudes, box)[1] & _between(latitudes, box)


def box_positions(
    grid: xr.Dataset | xr.DataArray, box: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a box from south to north, and its columns from west to east."""
    latitudes, longitudes, extent = _axes(grid)
    eastward, within = _eastward(longitudes, box)
    rows, columns = np.flatnonzero(_between(latitudes, box)), np.flatnonzero(within)
    if not len(rows) or not len(columns):
        raise InputError(f"The box {list(box)} holds no cell of {extent}.")
    return rows, columns[np.argsort(eastward[columns])]


def select_box(obj: Labelled, box: Sequence[float]) -> Labelled:
    """The cells within (west, south, east, north), edges included, in any longitude convention.

    A box across the date line gets longitudes that run on past 180, so that they still ascend.
    """
    rows, columns = box_positions(obj, box)
    selected = obj.isel(latitude=as_indexer(rows), longitude=as_indexer(columns))
    labels = obj["longitude"].values[columns]
    if np.any(labels < labels[0]):
        labels = np.where(labels < labels[0], labels + 360, labels)
        selected = selected.assign_coords(longitude=("longitude", labels, obj["longitude"].attrs))
    return selected


def cell_positions(
    grid: xr.Dataset | xr.DataArray, latitudes: Any, longitudes: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and the column of the cell nearest to each point, and whether it lies within."""
    rows, columns, _ = _axes(grid)
    row, inside_rows = _nearest(rows, np.asarray(latitudes, float), circular=False)
    column, inside_columns = _nearest(columns, np.asarray(longitudes, float), circular=True)
    return row, column, inside_rows & inside_columns


def nearest_cells(
    grid: xr.Dataset | xr.DataArray, latitudes: Any, longitudes: Any, names: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each station's cell. A station in no cell is an error."""
    extent = _axes(grid)[2]
    latitudes, longitudes = np.asarray(latitudes, float), np.asarray(longitudes, float)
    names = np.asarray(names, object)
    if (unknown := np.isnan(latitudes) | np.isnan(longitudes)).any():
        raise InputError(
            f"To sample {grid.attrs.get('source', 'a grid')}, stations need coordinates, but "
            f"there are none for {listed(names[unknown])}. Give a station list under "
            "stations.metadata or events.stations."
        )
    row, column, inside = cell_positions(grid, latitudes, longitudes)
    if len(outside := np.flatnonzero(~inside)):
        places = (f"{names[i]} ({latitudes[i]:g} N, {longitudes[i]:g} E)" for i in outside)
        raise InputError(
            f"These stations lie outside {extent}: {listed(places)}. Use a larger grid, or "
            "leave them out with stations.include."
        )
    return row, column


def _nearest(axis: np.ndarray, points: np.ndarray, circular: bool) -> tuple[np.ndarray, np.ndarray]:
    """The nearest position to each point, and whether it is within that position's cell."""
    if circular:
        points = (points - axis[0]) % 360 + axis[0]
    right = np.searchsorted(axis, points)
    pairs = np.stack([right - 1, right]) % len(axis)
    distances = np.abs(axis[pairs] - points)
    if circular:
        distances = np.minimum(distances, 360 - distances)
    gaps = np.diff(axis) if len(axis) > 1 else np.array([_LONE_SPACING])
    # A regional grid across the date line has one huge gap, which is outside it.
    spacing = gaps[gaps <= 2 * np.quantile(gaps, 0.5, method="lower")].max()
    nearest = np.take_along_axis(pairs, distances.argmin(0)[None], 0)[0]
    return nearest, distances.min(0) <= spacing / 2 + _SLACK
