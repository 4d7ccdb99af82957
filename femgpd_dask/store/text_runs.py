"""Text that repeats in runs, as the events' station ids do, without a string for each value."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from numcodecs import Zstd
from xarray.core import indexing
from zarr.codecs import ZstdCodec

from femgpd_dask.sources.arrays.lazy import LazyArray
from femgpd_dask.store.zarr_stores import ListedStore

_LONG = 2**16


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the length of each run of a flat array."""
    starts = np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])
    return values[starts], np.diff(np.r_[starts, len(values)])


def encoded_chunk(values: np.ndarray, size: int) -> bytes:
    """A Zarr chunk of `size` texts under the codecs vlen-utf8 and zstd, made a run at a time."""
    texts, lengths = runs(values)
    parts = [size.to_bytes(4, "little")]
    for text, length in zip([*texts, ""], [*lengths.tolist(), size - len(values)], strict=True):
        content = text.encode()
        parts.append((len(content).to_bytes(4, "little") + content) * length)
    return Zstd(level=1, checksum=True).encode(b"".join(parts))


def _decoded_runs(chunk: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The runs in what `encoded_chunk`, or Zarr itself, has written."""
    content, at, texts, lengths = bytes(Zstd().decode(chunk)), 4, [], []
    while at < len(content):
        record = content[at : at + 4 + int.from_bytes(content[at : at + 4], "little")]
        start, step = at, 1
        while step:
            repeats = content.startswith(record * step, at)
            at, step = (at + len(record) * step, 4 * step) if repeats else (at, step // 4)
        texts.append(record[4:].decode())
        lengths.append((at - start) // len(record))
    return np.array(texts, object), np.array(lengths)


def as_objects(variable: xr.Variable, store: ListedStore, path: str) -> xr.Variable:
    """The text at `path` as Python strings. A long column is read on first use, and shares them."""
    codecs = [type(codec) for codec in variable.encoding.get("compressors", ())]
    is_long_column = variable.ndim == 1 and variable.size > _LONG and codecs == [ZstdCodec]
    if not is_long_column or isinstance(variable, xr.IndexVariable):
        return variable.to_base_variable().astype(object)
    lazy = indexing.LazilyIndexedArray(_SharedText(variable, store, path))
    return xr.Variable(variable.dims, indexing.MemoryCachedArray(lazy), variable.attrs)


class _SharedText(LazyArray):
    def __init__(self, source: xr.Variable, store: ListedStore, path: str) -> None:
        self.store, self.path, (self.step,) = store, path, source.encoding["chunks"]
        self.dims, self.shape, self.dtype = source.dims, source.shape, np.dtype(object)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        (positions,) = wanted
        starts = np.searchsorted(positions, np.arange(self.step, positions[-1] + 1, self.step))
        values = np.empty(len(positions), object)
        for number, (start, stop) in enumerate(pairwise([0, *starts, len(positions)])):
            if start < stop:
                texts, lengths = _decoded_runs(self.store.content(f"{self.path}/c/{number}"))
                which = np.arange(len(texts)).repeat(lengths)
                values[start:stop] = texts[which[positions[start:stop] - number * self.step]]
        return values
