"""The places that a user asks about: a list, or the cells of a grid."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.job.inputs import Source
from femgpd_dask.notes import listed
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.names import for_role

_AXES = {"latitude": "degrees_north", "longitude": "degrees_east"}


class Places(NamedTuple):
    """A row of numbers for each place, and the `dims` and `coords` that lay out results."""

    rows: pd.DataFrame
    dims: tuple[str, ...]
    coords: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.coords[dim][1]) for dim in self.dims)


def places_of(at: Any) -> Places:
    """From a table, a list of mappings, a grid, or the path of a file that holds one."""
    if isinstance(at, Places):
        return at
    if isinstance(at, str | os.PathLike):
        at = Sources(os.getcwd()).places(Source(source=os.fspath(at)))
    if isinstance(at, xr.DataArray):
        at = at.to_dataset(name="elevation" if at.name is None else at.name)
    if isinstance(at, xr.Dataset):
        names = [for_role(role, at.variables) for role in _AXES]
        if None not in names and at[names[0]].dims != at[names[1]].dims:
            return _grid(at.rename(dict(zip(names, _AXES, strict=True))))
        at = at.drop_dims("time", errors="ignore")
        if len(at.dims) > 1:
            raise InputError(
                "A grid of places needs latitude and longitude axes. Give other points as a table."
            )
        at = at.to_dataframe() if at.dims else at.expand_dims("site").to_dataframe()
    if isinstance(at, Mapping) and all(np.ndim(value) == 0 for value in at.values()):
        at = [at]
    try:
        return _list(pd.DataFrame(at))
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"The places must be a table or a grid: {error}") from None


def _canonical(columns: Any) -> dict[Any, str]:
    roles = {role: for_role(role, columns) for role in (*_AXES, "elevation")}
    return {name: role for role, name in roles.items() if name is not None}


def _list(frame: pd.DataFrame) -> Places:
    if {for_role(role, frame.index.names) for role in _AXES} != {None}:
        frame = frame.reset_index()
    roles = _canonical(frame.columns)
    if frame.empty or not set(_AXES) <= set(roles.values()):
        raise InputError(
            "The places need rows with a latitude and a longitude, but have "
            f"{len(frame):,} rows and the columns {listed(frame.columns, 12) or 'none'}."
        )
    label = "site" if "site" in frame else for_role("station", frame.columns)
    label = label or for_role("name", frame.columns)
    names = np.array([str(name) for name in (frame[label] if label else frame.index)], object)
    rows = frame.assign(**{role: frame[name] for name, role in roles.items()})
    rows = rows.apply(pd.to_numeric, errors="coerce").astype(float).reset_index(drop=True)
    _check_coordinates(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), names)
    coords = {"site": ("site", names, cf_attrs("place"))}
    coords |= {
        axis: ("site", rows[axis].to_numpy(), cf_attrs(axis, u)) for axis, u in _AXES.items()
    }
    return Places(rows, ("site",), coords)


def _grid(grid: xr.Dataset) -> Places:
    if any(grid[axis].ndim != 1 for axis in _AXES):
        raise InputError("A grid of places needs one axis each for latitude and longitude.")
    grid = grid.swap_dims({grid[axis].dims[0]: axis for axis in _AXES}).squeeze(
        [
            dim
            for dim, size in grid.sizes.items()
            if size == 1 and dim not in grid["latitude"].dims + grid["longitude"].dims
        ]
    )
    north, east = np.meshgrid(*(grid[axis].values for axis in _AXES), indexing="ij")
    _check_coordinates(north.ravel(), east.ravel(), None)
    columns = {"latitude": north.ravel(), "longitude": east.ravel()}
    for name, field in grid.data_vars.items():
        if set(field.dims) == set(_AXES) and field.dtype.kind in "fiub":
            columns[str(name)] = field.transpose(*_AXES).values.ravel()
    columns |= {role: columns[name] for name, role in _canonical(columns).items()}
    coords = {axis: (axis, grid[axis].values, cf_attrs(axis, u)) for axis, u in _AXES.items()}
    return Places(pd.DataFrame(columns, dtype=float), tuple(_AXES), coords)


def _check_coordinates(north: np.ndarray, east: np.ndarray, names: np.ndarray | None) -> None:
    if (bad := (np.abs(north) > 90) | (east < -360) | (east > 360)).any():
        at = int(bad.argmax())
        which = "The grid" if names is None else f"The place {names[at]!r}"
        raise InputError(
            f"{which} has latitude {north[at]:g} and longitude {east[at]:g}, which are not degrees "
            "on the globe. Are they swapped, or in metres?"
        )
