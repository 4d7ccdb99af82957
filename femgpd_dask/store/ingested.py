"""One source's days in a Zarr store that grows a block at a time.

Days are rows, in the order in which they arrived. `record.json` lists them and is rewritten after
each block, so a row counts only once it is whole, and an interrupted copy continues from there.
"""

import logging
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.array.core import normalize_chunks, slices_from_chunks
from zarr.codecs import ZstdCodec

from femgpd_dask.events.daily import Daily, DayBlock, SourceInfo
from femgpd_dask.events.days import stamps
from femgpd_dask.events.tiling import with_chunk_ids
from femgpd_dask.sources.arrays.lazy import as_indexer
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.zarr_io import is_whole, read_tree
from femgpd_dask.store.zarr_stores import zarr_store
from femgpd_dask.store.zarr_writing import write_store

log = logging.getLogger(__name__)

BLOCK_BYTES = 32 * 2**20
BLOCK_SECONDS = 30.0
"""Days are committed when this many bytes have come, or after this long."""

_RECORD = "record.json"
_CHUNK_VALUES = 2**19


def as_runs(days: np.ndarray) -> list[list[int]]:
    """Days as [first, last] runs, which keep their order."""
    breaks = np.flatnonzero(np.diff(days) != 1)
    return np.c_[days[np.r_[0, breaks + 1]], days[np.r_[breaks, -1]]].tolist() if len(days) else []


def from_runs(runs: list[list[int]]) -> np.ndarray:
    """The inverse of `as_runs`."""
    return np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in runs)])


class StoredDays:
    """The copy in one folder. `record` is empty until it has been started."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        try:
            self.record: dict[str, Any] = folder.read_json(_RECORD) or {}
        except DamagedError as error:
            log.warning("%s The copy is passed over, and `femgpd ingest` renews it.", error)
            self.record = {}

    @property
    def days(self) -> np.ndarray:
        """The day of each row."""
        return from_runs(self.record.get("days", []))

    @property
    def available(self) -> np.ndarray:
        """The days that the source had when it was last opened."""
        return from_runs(self.record.get("available", []))

    def update(self, **entries: Any) -> None:
        """Change the record, in one write."""
        self.record |= entries
        self.folder.write_json(_RECORD, self.record)

    def start(self, source: Daily, **entries: Any) -> None:
        """Begin an empty copy, in place of whatever is here."""
        (self.folder / _RECORD).remove()
        self.folder.remove()
        write_store({"": axes(source)}, self.folder / "axes.zarr")
        space = source.space
        sides = [min(size, 256) for size in space.values()]
        rows = min(1024, max(1, _CHUNK_VALUES // math.prod(sides)))
        self.record = {}
        self.update(parts=list(source.parts), space=space, chunks=[rows, *sides], **entries)

    def is_whole(self) -> bool:
        """Whether every chunk of the recorded rows is there; a lost one would read as missing."""
        shape = [len(self.days), *self.record["space"].values()]
        counts = [-(-size // side) for size, side in zip(shape, self.record["chunks"], strict=True)]
        names = ["zarr.json", *("/".join(["c", *map(str, index)]) for index in np.ndindex(*counts))]
        files = (self.folder / "days.zarr").files()
        present = all(
            files.get(f"{part}/{name}") for part in self.record["parts"] for name in names
        )
        return (present or shape[0] == 0) and is_whole(self.folder / "axes.zarr")

    def is_readable(self) -> bool:
        """Whether it is whole and every chunk decompresses, which a cut or garbled one does not."""
        if not self.is_whole():
            return False
        store = zarr_store(self.folder / "days.zarr").with_read_only(True)
        shape = (len(self.days), *self.record["space"].values())
        regions = slices_from_chunks(normalize_chunks(tuple(self.record["chunks"]), shape))
        with self.folder.failing_clearly("read"):
            try:
                for part in self.record["parts"] if len(self.days) else ():
                    array = zarr.open_array(store, mode="r", path=part, zarr_format=3)
                    for region in regions:
                        array[region]
            except (RuntimeError, ValueError):
                return False
        return True

    def outline(self) -> Daily:
        """The source's days and attributes, without values."""
        data = xr.Dataset(coords={"time": stamps(self.available)})
        info = replace(
            SourceInfo(**self.record["attrs"]), ingested=True, remote=not self.folder.is_local
        )
        return Daily(data, info, tuple(self.record["parts"]), known_step="daily")

    def open(self) -> Daily:
        """The copy, lazily, on the source's own days. Only stored days may be read from it."""
        outline, days = self.outline(), self.days
        places = read_tree(self.folder / "axes.zarr").to_dataset().load()
        if len(days) == 0:
            space = self.record["space"]
            nothing = np.broadcast_to(np.nan, (outline.data.sizes["time"], *space.values()))
            data = xr.Dataset(dict.fromkeys(outline.parts, (("time", *space), nothing)))
        else:
            order = np.argsort(days)
            rows = order[
                np.searchsorted(days, self.available, sorter=order).clip(max=len(days) - 1)
            ]
            with self.folder.failing_clearly("read"):
                store = zarr_store(self.folder / "days.zarr").with_read_only(True)
                data = xr.open_zarr(store, chunks=None, consolidated=False, zarr_format=3)
            data = data[list(outline.parts)].isel(time=as_indexer(rows))
            chunk_ids = np.where(days[rows] == self.available, rows // self.record["chunks"][0], -1)
            for array in data.variables.values():
                array.encoding["chunk_ids"] = chunk_ids
        data = data.assign_coords(outline.data.coords).assign_coords(places.variables)
        return replace(outline, data=with_chunk_ids(data))

    def copy(self, source: Daily, days: np.ndarray, name: str) -> None:
        """Read ascending days and store them: over their old rows, or else in new ones."""
        order = np.r_[self.days, np.setdiff1d(days, self.days)]
        block: list[DayBlock] = []
        started = time.monotonic()
        try:
            for tile in source.read(days, name):
                if block and tile.columns != block[0].columns:
                    self._commit(block, order)
                block.append(tile)
                size = sum(each.values.nbytes for each in block)
                if size >= BLOCK_BYTES or time.monotonic() - started >= BLOCK_SECONDS:
                    self._commit(block, order)
                    started = time.monotonic()
        finally:
            if block:  # Also when the source failed: what did arrive need not come again.
                self._commit(block, order)

    def _commit(self, block: list[DayBlock], order: np.ndarray) -> None:
        """Write a block of one band and empty it. Its days count once the last band has them."""
        columns = block[0].columns
        days = np.concatenate([tile.days for tile in block])
        values = np.concatenate([tile.values for tile in block])
        block.clear()
        sorter = np.argsort(order)
        rows = sorter[np.searchsorted(order, days, sorter=sorter)]
        space = list(self.record["space"].values())
        across = math.prod(space[1:])
        band = [slice(columns.start // across, columns.stop // across)] if space else []
        with self.folder.failing_clearly("write"):
            for number, part in enumerate(self.record["parts"]):
                shaped = values[:, number].reshape([len(days), *[-1] * len(band), *space[1:]])
                self._array(part, len(order), values.dtype).oindex[as_indexer(rows), *band] = shaped
        valued = days[~np.isnan(values).all(axis=(1, 2))]
        entries = {"last_value": int(valued.max(initial=self.record.get("last_value", -(2**31))))}
        if columns.stop == math.prod(space):
            self.update(days=as_runs(order[: max(len(self.days), rows.max() + 1)]), **entries)
        else:
            self.record |= entries

    def _array(self, part: str, rows: int, dtype: np.dtype) -> Any:
        """One part's array, with room for `rows`."""
        group = zarr.open_group(zarr_store(self.folder / "days.zarr"), mode="a", zarr_format=3)
        shape = (rows, *self.record["space"].values())
        array: Any = group.get(part)
        if array is None:
            array = group.create_array(
                part,
                shape=shape,
                chunks=tuple(self.record["chunks"]),
                dtype=dtype,
                fill_value=np.nan,
                compressors=[ZstdCodec(checksum=True)],
                dimension_names=["time", *self.record["space"]],
            )
        elif array.shape != shape:
            array.resize(shape)
        return array.with_config({"write_empty_chunks": True})


def axes(source: Daily) -> xr.Dataset:
    """The coordinates of the stations or cells."""
    kept = {
        name: coordinate.variable.load()
        for name, coordinate in source.data.coords.items()
        if coordinate.dims
        and set(coordinate.dims) <= set(source.space)
        and not str(name).endswith("_chunk")
    }
    return xr.Dataset(coords=kept)
