"""Text that repeats in runs, as the events' station ids do, without a string for each value."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numcodecs import Zstd
from xarray.core import indexing

from femgpd_dask.sources.arrays.lazy import LazyArray, as_indexer

_PIECE = 2**19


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


def as_objects(variable: xr.Variable) -> xr.Variable:
    """Stored text as Python strings. A long column is read on first use, and shares them."""
    if variable.ndim != 1 or variable.size <= _PIECE or isinstance(variable, xr.IndexVariable):
        return variable.to_base_variable().astype(object)
    lazy = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_SharedText(variable)))
    return xr.Variable(variable.dims, lazy, variable.attrs)


class _SharedText(LazyArray):
    def __init__(self, source: xr.Variable) -> None:
        self.source = source
        self.dims, self.shape, self.dtype = source.dims, source.shape, np.dtype(object)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        (positions,) = wanted
        step = self.source.encoding.get("chunks", (_PIECE,))[0]
        starts = np.searchsorted(positions, np.arange(step, positions[-1] + 1, step))
        texts, lengths = [], []
        for piece in filter(len, np.split(positions, starts)):
            text, length = runs(self.source[as_indexer(piece)].values)
            texts.append(text.astype(object))
            lengths.append(length)
        return np.concatenate(texts).repeat(np.concatenate(lengths))
