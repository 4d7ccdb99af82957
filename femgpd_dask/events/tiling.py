"""Cut a read into blocks that bound memory and follow the source's storage chunks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

BLOCK_BYTES = 16 * 2**20
"""Chunks are joined into blocks of about this size."""

LARGEST_BLOCK = 192 * 2**20
"""Only a chunk that yields more than this is split, and so read more than once."""

MOST_FETCHED = 512 * 2**20
"""A task fetches about this much at most, so that a small box of a global store is shared out."""


def chunk_ids(array: xr.DataArray, dim: str) -> np.ndarray:
    """Positions along `dim` with equal ids share a chunk of the store, or of a Dask array."""
    size = array.sizes[dim]
    if f"{dim}_chunk" in array.coords:
        return array[f"{dim}_chunk"].values
    known = array.encoding.get("chunk_ids" if dim == "time" else f"{dim}_chunk_ids")
    if known is not None and len(known) == size:
        return np.asarray(known)
    if array.chunks is not None:
        lengths = array.chunksizes[dim]
        return np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(size) // array.encoding.get("preferred_chunks", {}).get(dim, 1)


def with_chunk_ids(data: xr.Dataset) -> xr.Dataset:
    """Label latitudes or stations with their chunks, in a coordinate that outlives a selection."""
    dim = band_dim(data)
    if dim is None:
        return data
    changes = _changes(data, dim, slice(None))
    return data.assign_coords({f"{dim}_chunk": (dim, np.r_[0, np.cumsum(changes)])})


def band_dim(data: xr.Dataset) -> str | None:
    """The dimension along which space is cut."""
    return next((dim for dim in ("station", "latitude") if dim in data.dims), None)


def cuts(changes: np.ndarray, item_bytes: float, most_items: float = np.inf) -> list[slice]:
    """Slices of about `BLOCK_BYTES`, cut after item i only where `changes[i]` allows it."""
    item_bytes = max(item_bytes, 1)
    target = max(1, min(BLOCK_BYTES // item_bytes, most_items))
    edges = [0]
    for start, stop in pairwise(np.flatnonzero(np.r_[True, changes, True]).tolist()):
        if stop - edges[-1] > target and start > edges[-1]:
            edges.append(start)
    return [
        piece
        for start, stop in pairwise([*edges, len(changes) + 1])
        for piece in _split(start, stop, max(1, int(LARGEST_BLOCK // item_bytes)))
    ]


def _split(start: int, stop: int, longest: int) -> Iterator[slice]:
    count = -(-(stop - start) // longest)
    edges = np.linspace(start, stop, count + 1).round().astype(int).tolist()
    return (slice(*pair) for pair in pairwise(edges))


def tiles(data: xr.Dataset, steps: np.ndarray) -> list[tuple[slice, slice]]:
    """Blocks as (band of latitudes or stations, slice of `steps`): by band, then in time."""
    changes = _changes(data, "time", steps)
    longest = np.diff(np.flatnonzero(np.r_[True, changes, True])).max()
    arrays = data.data_vars.values()
    loaded = sum(a.size // a.sizes["time"] * max(a.dtype.itemsize, 4) for a in arrays)
    fetched = sum(map(step_bytes, arrays))
    dim = band_dim(data)
    rows = data.sizes[dim] if dim else 1
    bands = [slice(0, rows)]
    if dim and longest * loaded > BLOCK_BYTES:
        # Within one chunk of space it is time that gets split, hence the cap on a row's cost.
        across = _changes(data, dim, slice(None))
        widest = np.diff(np.flatnonzero(np.r_[True, across, True])).max()
        bands = cuts(across, min(longest * loaded / rows, LARGEST_BLOCK / widest))
    return [
        (band, piece)
        for band in bands
        for share in [(band.stop - band.start) / rows]
        for piece in cuts(changes, loaded * share, MOST_FETCHED // max(fetched * share, 1))
    ]


def _changes(data: xr.Dataset, dim: str, where: np.ndarray | slice) -> np.ndarray:
    """Between which neighbours every variable starts a new chunk."""
    ids = [chunk_ids(array, dim)[where] for array in data.data_vars.values()]
    return np.all(np.diff(ids) != 0, axis=0)


def step_bytes(array: xr.DataArray) -> int:
    """The uncompressed bytes that reading one time step costs."""
    return int(array.encoding.get("step_bytes", array.nbytes // max(array.sizes["time"], 1)))


def read_bytes(array: xr.DataArray, steps: np.ndarray) -> int:
    """The uncompressed bytes of the chunks that hold `steps`."""
    ids = chunk_ids(array, "time")
    return int(np.isin(ids, ids[steps]).sum()) * step_bytes(array)
