"""The one form in which every source reaches the later stages.

Dimensions are among `time` (ascending, unique, `datetime64[ns]`), `station` (strings), `level`
(hPa, ascending), `latitude` (ascending) and `longitude` (from -180, ascending), in that order. A
curvilinear grid lies on `row` and `column` instead, with latitudes and longitudes on both.
A variable's `encoding` describes its storage: `preferred_chunks`, `chunk_ids` (time steps with one
id share a chunk), `latitude_chunk_ids` and `step_bytes` (the uncompressed size of one time step).
"""

import itertools
import math
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, collected, notes_of
from femgpd_dask.sources.arrays.axes import (
    BOUNDS,
    CELL_COORDS,
    STATION_COORDS,
    axis_labels,
    is_time,
    named_axes,
    real_dates,
    wrapped,
)
from femgpd_dask.sources.arrays.lazy import Mosaic, Tile, as_indexer, in_memory
from femgpd_dask.sources.names import ERA5_SHORT_NAMES, ERA5_UNITS

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

DIMS = ("time", "station", "level", "latitude", "longitude", *CELL_COORDS)
CHUNK_IDS = {"time": "chunk_ids", "latitude": "latitude_chunk_ids"}

_AXIS_UNITS = {"level": "hPa", "latitude": "degrees_north", "longitude": "degrees_east"}
_SHARED_ATTRS = ("source", "remote")


class _Axis:
    """An axis's distinct labels, and the layers of stored positions that fill it.

    There is one layer, unless a label is stored more than once.
    """

    def __init__(self, dim: str, stored: np.ndarray) -> None:
        kept = np.flatnonzero(~pd.isna(stored))
        labels = stored[kept]
        self.size, self._chunk_ids = len(stored), dict[int, np.ndarray]()
        if dim != "station" and np.all(labels[1:] > labels[:-1]):
            self.labels, self.layers = labels, [(np.arange(len(kept)), kept)]
            return
        targets, self.labels = pd.factorize(labels, sort=dim != "station")
        order = np.argsort(targets, kind="stable")
        targets, kept = targets[order], kept[order]
        repeat = np.arange(len(kept)) - np.searchsorted(targets, targets)
        depth = 1 if dim == "longitude" else repeat.max(initial=0) + 1  # 0 and 360 are one
        self.layers = [(targets[repeat == i], kept[repeat == i]) for i in range(depth)]

    @property
    def sources(self) -> np.ndarray:
        return self.layers[0][1]

    def chunk_ids(self, chunk: int) -> np.ndarray:
        if chunk not in self._chunk_ids:
            self._chunk_ids[chunk] = self.sources // chunk
        return self._chunk_ids[chunk]


def canonical(obj: Labelled) -> Labelled:
    """`obj` in the canonical form. Lazy data stay lazy, and a second call changes nothing."""
    if isinstance(obj, xr.Dataset):
        return _canonical(obj)
    if not isinstance(obj, xr.DataArray):
        raise InputError(f"An xarray DataArray is needed, but a {type(obj).__name__} came.")
    shared = {key: value for key, value in obj.attrs.items() if key in (*_SHARED_ATTRS, "notes")}
    dataset = _canonical(obj.to_dataset(name="the variable").assign_attrs(shared))
    if "the variable" not in dataset:
        raise InputError(f"{dataset.attrs['source']} has no numbers along time.")
    array = variable_of(dataset, "the variable")
    array.name = obj.name
    return array


def variable_of(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """A variable of a canonical dataset, with the dataset's notes and source.

    What a reader found wrong with one variable is in its attribute `fault`, and is raised here, so
    that it stops only a job that uses the variable.
    """
    array = dataset[name].copy(deep=False)
    if fault := array.attrs.get("fault"):
        raise InputError(fault)
    if extra := [str(dim) for dim in array.dims if dim not in DIMS]:
        raise InputError(
            f"{name} in {dataset.attrs['source']} has the dimension {extra[0]}, of length "
            f"{array.sizes[extra[0]]}, which is not time, station, pressure level, latitude or "
            "longitude. Select one member first, or add the grid's latitudes and longitudes."
        )
    if array.attrs.get("timeless"):
        array = array.isel(time=0, drop=True)
    own = notes_of(array)
    array.attrs.update({key: dataset.attrs[key] for key in _SHARED_ATTRS}, notes=[])
    add_notes(array, *notes_of(dataset), *own)
    return array


def _canonical(dataset: xr.Dataset) -> xr.Dataset:
    source = str(dataset.attrs.get("source", "the data"))
    dataset = named_axes(dataset, source)
    attrs = {"remote": 0, **dataset.attrs, "source": source}
    with collected() as notes:
        axes = {
            dim: _Axis(dim, axis_labels(dataset, dim, source))
            for dim in DIMS
            if dim in dataset.dims and dim in dataset.variables
        }
    if empty := [dim for dim, axis in axes.items() if not len(axis.labels)]:
        raise InputError(f"{source} holds no data: its {empty[0]} axis is empty.")
    variables = {}
    for name, variable in dataset.variables.items():
        numbers = variable.dtype.kind in "fiub" and "time" in variable.dims
        if numbers and name in dataset.data_vars and name != dataset["time"].attrs.get("bounds"):
            if "expver" in variable.dims and "expver" in dataset.variables:  # final ERA5 first
                variable = variable.isel(expver=np.argsort(dataset["expver"].values))
            variables[name] = _arranged(variable, axes, f"{name} in {source}")
            variables[name].attrs = {"units": "", **variable.attrs}
    _add_short_names(variables)
    result = xr.Dataset(variables, _coords(dataset, axes), attrs)
    add_notes(result, *notes)
    return result


def _bounds(dataset: xr.Dataset) -> list[np.ndarray]:
    """The start and the end of each stored step, where CF bounds give them."""
    if set(BOUNDS) <= set(dataset.coords):
        return [dataset[key].values for key in BOUNDS]
    named = [dataset["time"].attrs.get("bounds"), "time_bnds", "time_bounds"]
    for bounds in (dataset.variables[name] for name in named if name in dataset.variables):
        if is_time(bounds) and bounds.ndim == 2 and bounds.size == 2 * bounds.sizes.get("time", 0):
            edges = real_dates(bounds.transpose("time", ...).values.ravel()).reshape(-1, 2)
            return [edges.min(axis=1), edges.max(axis=1)]
    return []


def _coords(dataset: xr.Dataset, axes: dict[str, _Axis]) -> dict[str, Any]:
    coords = {dim: axis_variable(dim, axis.labels) for dim, axis in axes.items()}
    for name, edges in zip(BOUNDS, _bounds(dataset), strict=False):
        coords[name] = xr.Variable("time", edges[axes["time"].sources])
    for name in (*STATION_COORDS, *CELL_COORDS):
        if name in dataset.coords and dataset[name].dims == CELL_COORDS:
            coords[name] = dataset.variables[name]
        if "station" in axes and name in dataset.coords and dataset[name].dims == ("station",):
            values = dataset[name].values[axes["station"].sources]
            coords[name] = xr.Variable(
                "station", wrapped(values) if name == "longitude" else values
            )
    return coords


def axis_variable(dim: str, labels: np.ndarray) -> Any:
    """A canonical axis, to stand among a dataset's coordinates."""
    if dim == "station":
        return xr.Variable(dim, pd.Index(labels, dtype=object))
    return xr.Variable(dim, labels, {"units": _AXIS_UNITS[dim]} if dim in _AXIS_UNITS else {})


def _arranged(variable: xr.Variable, axes: dict[str, _Axis], name: str) -> xr.Variable:
    """The variable on the canonical axes, with single members and ERA5's `expver` merged away."""
    encoding = _storage(variable, axes)
    variable = variable.isel({d: 0 for d, n in variable.sizes.items() if d not in axes and n == 1})
    versions = [variable]
    if "expver" in variable.dims:
        versions = [variable.isel(expver=i) for i in range(variable.sizes["expver"])]
    own: dict[Hashable, _Axis] = {dim: axis for dim, axis in axes.items() if dim in variable.dims}
    for dim in versions[0].dims:
        if dim not in own:
            own[dim] = _Axis("", np.arange(variable.sizes[dim]))
    tiles = [
        Tile(version, targets, sources)
        for version in versions
        for layers in itertools.product(*(axis.layers for axis in own.values()))
        for targets, sources in [
            (dict(zip(own, s, strict=True)) for s in zip(*layers, strict=True))
        ]
    ]
    if len(tiles) == 1 and (variable.chunks is not None or in_memory(variable)):
        picks = {dim: as_indexer(axis.sources) for dim, axis in own.items()}
        arranged = variable.isel(picks).transpose(*own)
        arranged.encoding = encoding
        return arranged
    tolerance = math.inf if len(versions) > 1 else 0.0
    mosaic = Mosaic({dim: axis.labels for dim, axis in own.items()}, tiles, name, tolerance)
    arranged = mosaic.variable({}, encoding)
    return arranged.load() if in_memory(variable) else arranged


def _storage(variable: xr.Variable, axes: dict[str, _Axis]) -> dict[str, Any]:
    """What it costs to read the variable. Data without chunks can be cut anywhere."""
    stored = variable.encoding
    chunks = stored.get("preferred_chunks") or {}
    if variable.chunks is not None:
        chunks = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
    elif "chunk_ids" not in stored:
        # The keys are the names from before the dimensions were renamed.
        sizes = stored.get("chunks") or stored.get("chunksizes") or ()
        chunks = dict(zip(variable.dims, sizes, strict=True)) if len(sizes) == variable.ndim else {}
    chunks = {
        dim: int(chunks.get(dim, 1 if dim in ("time", "station") else size))
        for dim, size in variable.sizes.items()
        if dim in DIMS
    }
    ids = {}
    for dim, key in CHUNK_IDS.items():
        if dim in chunks and (axis := axes.get(dim)):
            known = stored.get(key, ())
            ids[key] = (
                known[axis.sources] if len(known) == axis.size else axis.chunk_ids(chunks[dim])
            )
    step = math.prod(size for dim, size in variable.sizes.items() if dim != "time")
    width = np.dtype(stored.get("dtype", variable.dtype)).itemsize
    return {
        "preferred_chunks": chunks,
        **ids,
        "step_bytes": stored.get("step_bytes", step * width),
        "packing_step": stored.get("packing_step", abs(float(stored.get("scale_factor", 0)))),
    }


def _add_short_names(variables: dict[Hashable, xr.Variable]) -> None:
    for long_name, short in ERA5_SHORT_NAMES.items():
        if (variable := variables.get(long_name)) is not None and "latitude" in variable.dims:
            variable.attrs["units"] = variable.attrs["units"] or ERA5_UNITS[short]
            variables.setdefault(short, variable)
