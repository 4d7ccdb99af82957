"""The stations of a rain source: its gauges, or the cells of its grid, within a box."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.arrays.canonical import axis_variable, canonical
from femgpd_dask.sources.arrays.grids import box_positions, in_box
from femgpd_dask.sources.arrays.lazy import LazyArray, as_indexer, in_memory, take
from femgpd_dask.sources.tables.station_lists import with_stations

Box = Sequence[float]

_BLOCK_VALUES = 2**24
_SEARCHED_VALUES = 500_000_000
"""A local grid of up to this many values is searched for cells that never have one."""


def on_stations(array: xr.DataArray, box: Box | None, known: pd.DataFrame | None) -> xr.DataArray:
    """A canonical series, network or grid on (time, station). Lazy data stay lazy.

    `known` is a station list, whose coordinates replace the source's own.
    """
    if array.dims == ("time",):
        array = _lone_station(array)
    if array.dims == ("time", "station"):
        array = array if known is None else with_stations(array, known)
        return array if box is None else _gauges_in(array, box)
    if array.dims[1:] in (("latitude", "longitude"), ("row", "column")):
        array = _cells(array, box)
        return array if known is None else with_stations(array, known)
    raise InputError(
        "Rain lies on time and station, or on time and a grid with latitudes and longitudes, but "
        f"{array.name} in {array.attrs['source']} lies on {', '.join(map(str, array.dims))}. "
        "Choose another `variable`."
    )


def _lone_station(array: xr.DataArray) -> xr.DataArray:
    station = np.array([str(array.attrs.get("station", array.name or "station"))]).astype(object)
    place = {
        key: ("station", [float(array.attrs[key])])
        for key in ("latitude", "longitude", "elevation")
        if isinstance(array.attrs.get(key), float)
    }
    return canonical(array.expand_dims("station").assign_coords(station=station, **place))  # type: ignore[arg-type]


def _gauges_in(array: xr.DataArray, box: Box) -> xr.DataArray:
    source = array.attrs["source"]
    latitudes, longitudes = (
        array[key].values if key in array.coords else np.full(array.sizes["station"], np.nan)
        for key in ("latitude", "longitude")
    )
    unplaced = np.isnan(latitudes) | np.isnan(longitudes)
    if unplaced.all():
        raise InputError(
            f"`box` needs the stations' coordinates, but {source} has none. Give a station list "
            "under stations.metadata."
        )
    inside = _inside(latitudes, longitudes, box, f"station of {source}")
    chosen = array.isel(station=as_indexer(np.flatnonzero(inside)))
    width = array.encoding["preferred_chunks"]["station"]
    chosen.encoding = {**array.encoding, "station_chunk_ids": np.flatnonzero(inside) // width}
    if unplaced.any():
        names = listed(array["station"].values[unplaced])
        add_notes(chosen, f"{source}: `box` leaves out {names}, which have no coordinates.")
    return chosen


def _inside(latitudes: np.ndarray, longitudes: np.ndarray, box: Box, what: str) -> np.ndarray:
    if not (inside := in_box(latitudes, longitudes, box)).any():
        raise InputError(
            f"The box {list(box)} (west, south, east, north) holds no {what}, which covers "
            f"latitudes {np.nanmin(latitudes):g} to {np.nanmax(latitudes):g} and longitudes "
            f"{np.nanmin(longitudes):g} to {np.nanmax(longitudes):g}."
        )
    return inside


class _Cells(LazyArray):
    """The series of the cells (`rows[i]`, `columns[i]`) of a grid."""

    def __init__(self, grid: xr.Variable, rows: np.ndarray, columns: np.ndarray) -> None:
        self.grid, self.rows, self.columns = grid, rows, columns
        self.dims, self.shape = ("time", "station"), (grid.shape[0], len(rows))
        self.dtype = grid.dtype

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        steps, cells = wanted
        rows, row = np.unique(self.rows[cells], return_inverse=True)
        columns, column = np.unique(self.columns[cells], return_inverse=True)
        values = np.empty((len(steps), len(cells)), self.dtype)
        batch = max(1, _BLOCK_VALUES // (len(rows) * len(columns)))
        for first in range(0, len(steps), batch):
            some = slice(first, first + batch)
            picks = dict(zip(self.grid.dims, (steps[some], rows, columns), strict=True))
            values[some] = take(self.grid, picks)[:, row, column]
        return values


def _cells(grid: xr.DataArray, box: Box | None) -> xr.DataArray:
    source = grid.attrs["source"]
    rows, columns, places = _cells_in(grid, box)
    remark = "a cell without values will be left out like an empty station"
    if not grid.attrs["remote"] and len(rows) * grid.sizes["time"] <= _SEARCHED_VALUES:
        kept = _have_values(_Cells(grid.variable, rows, columns))
        if not kept.any():
            raise InputError(f"{source} has no value of {grid.name} in any chosen cell.")
        rows, columns = rows[kept], columns[kept]
        places = {key: values[kept] for key, values in places.items()}
        empty = counted(int((~kept).sum()), "cell")
        remark = "all have values" if kept.all() else f"left out {empty} without any value"
    stored = grid.encoding
    bands = stored.get("latitude_chunk_ids")
    encoding = {
        **{key: stored[key] for key in ("chunk_ids", "step_bytes", "packing_step")},
        "preferred_chunks": {"time": stored["preferred_chunks"]["time"], "station": len(rows)},
        "station_chunk_ids": (
            rows // stored["preferred_chunks"]["row"] if bands is None else bands[rows]
        ),
    }
    coords = {key: grid[key].variable for key in grid.coords if grid[key].dims == ("time",)}
    coords |= {key: xr.Variable("station", values) for key, values in places.items()}
    coords["station"] = axis_variable("station", _names(places))
    series = _Cells(grid.variable, rows, columns).variable(grid.attrs, encoding)
    array = xr.Dataset({"rain": series.load() if in_memory(grid) else series}, coords)["rain"]
    array.name = grid.name
    add_notes(array, f"{source}: took {counted(len(rows), 'grid cell')} as stations; {remark}.")
    return array


def _cells_in(
    grid: xr.DataArray, box: Box | None
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Each chosen cell's place in the grid, and its coordinates as a station."""
    source = grid.attrs["source"]
    if "latitude" not in grid.coords:
        raise InputError(f"The grid of {source} has no latitudes and longitudes. Add them to it.")
    latitudes, longitudes = grid["latitude"].values, grid["longitude"].values
    if latitudes.ndim == 1:
        along = box_positions(grid, (-180, -90, 180, 90) if box is None else box)
        row, column = np.indices([len(positions) for positions in along]).reshape(2, -1)
        rows, columns = along[0][row], along[1][column]
        latitudes, longitudes = latitudes[rows], longitudes[columns]
    else:
        whole = (-180, -90, 180, 90) if box is None else box
        inside = _inside(latitudes, longitudes, whole, f"cell of {source}")
        rows, columns = np.nonzero(inside)
        row, column = rows - rows.min(), columns - columns.min()
        latitudes, longitudes = latitudes[inside], longitudes[inside]
    places = {"latitude": latitudes, "longitude": longitudes, "row": row, "column": column}
    return rows, columns, places


def _have_values(cells: _Cells) -> np.ndarray:
    """Which cells ever have a value. Each is read only until it shows one."""
    found = np.zeros(cells.shape[1], bool)
    first, count = 0, 1
    while first < cells.shape[0] and not found.all():
        empty = np.flatnonzero(~found)
        steps = np.arange(first, min(first + count, cells.shape[0]))
        # A sea that is filled with -999 has no values either.
        found[empty] = (cells.read([steps, empty]) > -1).any(axis=0)
        first, count = first + count, max(1, _BLOCK_VALUES // len(empty))
    return found


def _names(places: dict[str, np.ndarray]) -> np.ndarray:
    """Such as `46.25N_8.5W`, which stay the same in any box."""
    names = pd.Series(
        [
            f"{round(abs(north), 4):.8g}{'NS'[north < 0]}_{round(abs(east), 4):.8g}{'EW'[east < 0]}"
            for north, east in zip(
                places["latitude"].tolist(), places["longitude"].tolist(), strict=True
            )
        ]
    )
    repeat = names.groupby(names).cumcount()
    return names.where(repeat == 0, names + "_" + repeat.astype(str)).to_numpy(object)
