"""Datasets to Zarr, a chunk at a time, with a checksum of every file.

Every chunk is written, even one that holds only the fill value. The root's metadata is written
last. Its attribute `manifest` says how many files each array and group has, and `checksums` what
each holds.
"""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.base import compute
from zarr.codecs import ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from femgpd_dask.redact import redact
from femgpd_dask.store.checksums import Checksums, checksum
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.text_runs import encoded_chunk
from femgpd_dask.store.zarr_stores import METADATA, file_counts

Groups = Mapping[str, xr.Dataset]

_CHUNK_BYTES = 2**23
_BATCH_BYTES = 2**27
# Measured values hardly compress, and a negative level finds that out several times faster.
_FOR_FLOATS = ZstdCodec(level=-1, checksum=True)
_FOR_OTHERS = ZstdCodec(level=1, checksum=True)


def write_groups(groups: Groups, folder: Folder) -> Checksums:
    """Write datasets under their paths. The store is not whole until it is sealed."""
    written: Checksums = {}
    for path, dataset in groups.items():
        # Zarr asks a store many small questions in turn, which object storage answers slowly.
        files: dict[str, Any] = {}
        stored, large = _storable(dataset)
        stored.to_zarr(  # type: ignore[call-overload]
            MemoryStore(files),
            group=path or None,
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
            compute=not large,
        )
        arrays = {
            name: zarr.open_array(
                MemoryStore(files), path=f"{path}/{name}", mode="r+", zarr_format=3
            ).with_config({"write_empty_chunks": True})
            for name in large
        }
        del files[METADATA]
        for name, region, block in _blocks(large):
            array = arrays[name]
            if block.dtype == object and block.ndim == 1:
                key = f"{array.path}/c/{region[0].start // array.chunks[0]}"
                files[key] = cpu.Buffer.from_bytes(encoded_chunk(block, array.chunks[0]))
            else:
                array[region] = block
            if sum(map(len, files.values())) > _BATCH_BYTES // 4:
                written |= _move(files, folder)
        written |= _move(files, folder)
    return written


def seal(folder: Folder, attrs: Mapping[Any, Any], written: Checksums) -> None:
    """Write the root's metadata, without which no Zarr library opens the store."""
    sizes = {name: size for name, (size, _) in written.items()}
    own = {"manifest": json.dumps(file_counts(sizes)), "checksums": json.dumps(written)}
    attributes = _as_json(attrs) | own
    folder.write_json(METADATA, {"zarr_format": 3, "node_type": "group", "attributes": attributes})


def amend_attrs(folder: Folder, **attrs: Any) -> None:
    """Add to the root's attributes of a sealed store."""
    root = folder.read_json(METADATA) or {}
    folder.write_json(METADATA, root | {"attributes": root["attributes"] | _as_json(attrs)})


def write_store(groups: Groups, folder: Folder, attrs: Mapping[Any, Any] | None = None) -> None:
    """Write and seal a store, in a folder that holds none."""
    seal(folder, attrs or {}, write_groups(groups, folder))


def _move(files: dict[str, Any], folder: Folder) -> Checksums:
    contents = {name: files.pop(name).to_bytes() for name in list(files)}
    if contents:
        folder.write_files(contents)
    return {name: checksum(content) for name, content in contents.items()}


def _storable(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """The dataset as xarray is to write it, and the arrays of which that is only the metadata.

    A source's packing and chunking are dropped, since they would corrupt or refuse new values.
    """
    variables, large = {}, {}
    for name, variable in dataset.drop_encoding().variables.items():
        if variable.dtype.kind in "UT":
            variable = variable.to_base_variable().astype(object)
        elif variable.chunks and (variable.dtype.kind not in "fiu" or not variable.size):
            variable = variable.compute()
        elif variable.dtype.kind == "M" and variable.nbytes > _CHUNK_BYTES:
            variable = _as_counts(variable)
        variable.attrs = _as_json(variable.attrs)
        chunks = variable.data.chunksize if variable.chunks else _chunk_shape(variable)
        is_text = variable.dtype == object
        if variable.chunks:
            variable = variable.chunk(dict(zip(variable.dims, chunks, strict=True)))
            large[str(name)] = variable.data
        elif name not in dataset.xindexes and _is_large(variable):
            large[str(name)] = variable.values
            dtype = np.dtypes.StringDType() if is_text else variable.dtype
            outline = dask.array.empty(variable.shape, dtype=dtype, chunks=chunks)
            variable = xr.Variable(variable.dims, outline, variable.attrs)
        if variable.ndim:
            codec = _FOR_FLOATS if variable.dtype.kind == "f" else _FOR_OTHERS
            variable.encoding = {"chunks": chunks, "compressors": [codec]}
        if is_text and not variable.size:
            variable.encoding["dtype"] = np.dtypes.StringDType()
        variables[name] = variable
    coords = {name: variables.pop(name) for name in dataset.coords}
    return xr.Dataset(variables, coords, _as_json(dataset.attrs)), large


def _as_counts(times: xr.Variable) -> xr.Variable:
    """CF's form of times, without the several copies that xarray makes to choose a unit."""
    prefix = {"s": "", "ms": "milli", "us": "micro", "ns": "nano"}[np.datetime_data(times.dtype)[0]]
    attrs = {"units": f"{prefix}seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    return xr.Variable(times.dims, times.values.view(np.int64), times.attrs | attrs)


def _is_large(variable: xr.Variable) -> bool:
    """Whether it has several chunks, of values that xarray would store as they are."""
    if variable.nbytes <= _CHUNK_BYTES:
        return False
    kind = variable.dtype.kind
    return kind in "fiu" or (kind == "O" and isinstance(variable.values.flat[0], str))


def _chunk_shape(array: np.ndarray | xr.Variable) -> tuple[int, ...]:
    """Halve the longest side until a chunk is small enough to read on its own."""
    sides = [max(1, side) for side in array.shape]
    while np.prod(sides) * array.dtype.itemsize > _CHUNK_BYTES:
        longest = int(np.argmax(sides))
        sides[longest] = (sides[longest] + 1) // 2
    return tuple(sides)


def _blocks(arrays: Mapping[str, Any]) -> Iterator[tuple[str, tuple, np.ndarray]]:
    """Each array's chunks: the name, the region and the values."""
    loaded = {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}
    for name, array in loaded.items():
        for region in slices_from_chunks(normalize_chunks(_chunk_shape(array), array.shape)):
            yield name, region, array[region]
    yield from _computed_blocks({name: arrays[name] for name in arrays if name not in loaded})


def _computed_blocks(arrays: Mapping[str, Any]) -> Iterator[tuple[str, tuple, np.ndarray]]:
    """Compute Dask arrays a batch of blocks at a time, so that memory stays bounded.

    Arrays of the same chunking go together, because their blocks usually share tasks. Leading
    dimensions vary fastest for the same reason.
    """
    for chunks in dict.fromkeys(array.chunks for array in arrays.values()):
        alike = {name: array for name, array in arrays.items() if array.chunks == chunks}
        block_bytes = sum(np.prod(a.chunksize) * a.itemsize for a in alike.values())
        indices = np.ndindex(*map(len, chunks))
        places = zip(indices, slices_from_chunks(chunks), strict=True)
        waiting = iter(sorted(places, key=lambda place: place[0][::-1]))
        while batch := list(islice(waiting, max(1, int(_BATCH_BYTES // block_bytes)))):
            parts = [(name, index, region) for index, region in batch for name in alike]
            blocks = compute(*(alike[name].blocks[index] for name, index, _ in parts))
            for (name, _, region), block in zip(parts, blocks, strict=True):
                yield name, region, block


def _as_json(value: Any) -> Any:
    """Attributes as JSON values, without credentials."""
    if isinstance(value, Mapping):
        return {str(name): _as_json(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value if isinstance(value, bool | int | float | None) else redact(value)
