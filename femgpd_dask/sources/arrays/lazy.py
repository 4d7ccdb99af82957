"""Lazy arrays without a task graph: select first, and only the selection is read.

They follow xarray's protocol for backend arrays, and they pickle.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from femgpd_dask.errors import InputError
from femgpd_dask.sources.files import Location


def in_memory(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether the values are loaded already."""
    return bool(variable._in_memory)


def as_indexer(positions: np.ndarray) -> slice | np.ndarray:
    """A slice for an unbroken ascending run, which every backend reads fastest."""
    if len(positions) and np.all(np.diff(positions) == 1):
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


class LazyArray(BackendArray):
    """An array that computes any orthogonal selection of itself in `read`."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        """The values at these positions, which ascend strictly along each dimension."""
        raise NotImplementedError

    def variable(self, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> xr.Variable:
        return xr.Variable(self.dims, indexing.LazilyIndexedArray(self), attrs, encoding)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        asked = [
            np.arange(*part.indices(size)) if isinstance(part, slice) else np.asarray(part)
            for part, size in zip(key, self.shape, strict=True)
        ]
        if any(positions.size == 0 for positions in asked):
            return np.empty([positions.size for positions in asked if positions.ndim], self.dtype)
        wanted = [_ascending(positions) for positions in asked]
        values = _rearranged(self.read(wanted), wanted, [np.atleast_1d(p) for p in asked])
        return values.reshape([positions.size for positions in asked if positions.ndim])


def _ascending(positions: np.ndarray) -> np.ndarray:
    """The distinct positions in order. Mostly they are so already, and sorting is slow."""
    positions = np.atleast_1d(positions)
    return positions if np.all(positions[1:] > positions[:-1]) else np.unique(positions)


def _rearranged(
    values: np.ndarray, have: Sequence[np.ndarray], asked: Sequence[np.ndarray]
) -> np.ndarray:
    for axis, (present, positions) in enumerate(zip(have, asked, strict=True)):
        if not np.array_equal(present, positions):
            values = values.take(np.searchsorted(present, positions), axis)
    return values


def take(variable: xr.Variable, wanted: Mapping[Hashable, np.ndarray]) -> np.ndarray:
    """Load the given positions, in any order, with axes in the order of `wanted`."""
    unique = {dim: _ascending(positions) for dim, positions in wanted.items()}
    block = variable.isel({dim: as_indexer(positions) for dim, positions in unique.items()})
    values = block.to_numpy().transpose(block.get_axis_num(list(wanted)))
    return _rearranged(values, list(unique.values()), list(wanted.values()))


class Stored(LazyArray):
    """A variable of a file or store, read with retries and clear errors.

    `opener` gives the backend's variable; it is called at each read, where the read happens.
    """

    def __init__(
        self, location: Location, like: xr.Variable, opener: Callable[[], xr.Variable] | None = None
    ) -> None:
        self.location, self.source = location, opener or like
        self.dims, self.shape, self.dtype = like.dims, like.shape, like.dtype

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        def load() -> np.ndarray:
            source = self.source if isinstance(self.source, xr.Variable) else self.source()
            return take(source, dict(zip(self.dims, wanted, strict=True)))

        # A Zarr store that has gone would read as all missing, without any error.
        if not self.location.remote and not os.path.exists(self.location.url):
            raise InputError(f"{self.location.name} does not exist.")
        return self.location.attempt(load)


class Mapped(LazyArray):
    """A function of each value of another array."""

    def __init__(
        self, source: xr.Variable, function: Callable[[np.ndarray], np.ndarray], dtype: Any
    ) -> None:
        self.source, self.function = source, function
        self.dims, self.shape, self.dtype = source.dims, source.shape, np.dtype(dtype)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        values = take(self.source, dict(zip(self.dims, wanted, strict=True)))
        return self.function(values).astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Tile:
    """Part of a mosaic: along each dimension, the source's `sources[i]` lands at `targets[i]`.

    A `provisional` tile only fills what the tiles before it leave empty.
    """

    variable: xr.Variable
    targets: Mapping[Hashable, np.ndarray]
    sources: Mapping[Hashable, np.ndarray]
    provisional: bool = False


class Mosaic(LazyArray):
    """Tiles laid on common axes, with NaN where there is none.

    This one array sorts, transposes, joins files and merges repeated labels. Where tiles overlap
    the first value stands, and a later one that differs by more than `tolerance` is an error.
    """

    def __init__(
        self, axes: Mapping[Hashable, np.ndarray], tiles: list[Tile], name: str, tolerance: float
    ) -> None:
        self.axes, self.tiles, self.name, self.tolerance = axes, tiles, name, tolerance
        self.dims, self.shape = tuple(axes), tuple(len(axis) for axis in axes.values())
        self.dtype = np.result_type(*{tile.variable.dtype for tile in tiles})
        if self.shape != tuple(len(tiles[0].targets[dim]) for dim in axes) or len(tiles) > 1:
            self.dtype = np.result_type(self.dtype, np.float32)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        shape = tuple(map(len, wanted))
        result = None
        for tile in self.tiles:
            if (overlap := self._overlap(tile, wanted)) is None:
                continue
            places, sources = overlap
            values = take(tile.variable, sources).astype(self.dtype, copy=False)
            if len(self.tiles) == 1 and values.shape == shape:
                return values
            if result is None:
                result = np.full(shape, np.nan, self.dtype)
            runs = tuple(map(as_indexer, places))
            region = runs if all(isinstance(run, slice) for run in runs) else np.ix_(*places)
            earlier = result[region]
            if not (empty := np.isnan(earlier)).all():
                if not tile.provisional:
                    positions = [w[p] for w, p in zip(wanted, places, strict=True)]
                    self._check(earlier, values, positions)
                values = np.where(empty, values, earlier)
            result[region] = values
        return np.full(shape, np.nan, self.dtype) if result is None else result

    def _overlap(
        self, tile: Tile, wanted: Sequence[np.ndarray]
    ) -> tuple[list[np.ndarray], dict[Hashable, np.ndarray]] | None:
        """Where the tile meets the selection: positions in the selection, and in the source."""
        asked = dict(zip(self.dims, wanted, strict=True))
        places, sources = {}, {}
        for dim in sorted(self.dims, key=lambda dim: len(tile.targets[dim])):
            targets = tile.targets[dim]
            near = np.searchsorted(targets, asked[dim]).clip(max=len(targets) - 1)
            places[dim] = np.flatnonzero(targets[near] == asked[dim])
            if not len(places[dim]):
                return None
            sources[dim] = tile.sources[dim][near[places[dim]]]
        return [places[dim] for dim in self.dims], {dim: sources[dim] for dim in self.dims}

    def _check(self, earlier: np.ndarray, later: np.ndarray, positions: list[np.ndarray]) -> None:
        differs = np.abs(earlier - later) > self.tolerance + 1e-6 * np.abs(earlier)
        if differs.any():
            at = tuple(np.argwhere(differs)[0])
            labels = [
                f"{dim} {label_text(axis[along[i]])}"
                for (dim, axis), along, i in zip(self.axes.items(), positions, at, strict=True)
            ]
            raise InputError(
                f"{self.name} is given twice for {', '.join(labels)}, as {earlier[at]:g} and as "
                f"{later[at]:g}. Remove one of the two."
            )


def label_text(label: Any) -> str:
    """A coordinate's value for a message: a midnight is written as its date."""
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[m]")).removesuffix("T00:00")
    return str(label)
