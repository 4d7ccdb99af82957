"""Datasets to and from Zarr, so that a store is either whole or refused.

Every chunk is written, even one that holds only the fill value. The root's metadata is written
last, and its `manifest` attribute says how many files each array and group has.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.array.core import slices_from_chunks
from dask.base import compute
from zarr.storage import MemoryStore

from femgpd_dask.redact import redact
from femgpd_dask.store.folder import DamagedError, Folder, Place
from femgpd_dask.store.zarr_stores import METADATA, ListedStore, zarr_store

Groups = Mapping[str, xr.Dataset]
Options = Mapping[str, Any] | None

_CHUNK_BYTES = 2**23
_BATCH_BYTES = 2**27


def write_dataset(dataset: xr.Dataset, url: Place, storage_options: Options = None) -> None:
    """Store a dataset, in place of any that is there. Only this process touches the store."""
    folder = Folder.at(url, storage_options)
    (folder / METADATA).remove()
    folder.remove()
    write_groups({"": dataset}, folder)
    seal(folder, dataset.attrs)


def read_dataset(url: Place, storage_options: Options = None) -> xr.Dataset:
    """Open lazily what `write_dataset` stored; raise `DamagedError` unless it is whole."""
    return read_tree(Folder.at(url, storage_options)).to_dataset()


def is_whole(url: Place | Folder, storage_options: Options = None) -> bool:
    """Whether a store was finished and still has every chunk."""
    try:
        check_whole(url if isinstance(url, Folder) else Folder.at(url, storage_options))
    except DamagedError:
        return False
    return True


def write_groups(groups: Groups, folder: Folder) -> None:
    """Write datasets under their paths. The store is not whole until it is sealed."""
    for path, dataset in groups.items():
        stored = _storable(dataset)
        lazy = {str(name): v.data for name, v in stored.variables.items() if v.chunks is not None}
        # Zarr asks a store many small questions in turn, which object storage answers slowly.
        files: dict[str, Any] = {}
        stored.to_zarr(  # type: ignore[call-overload]
            MemoryStore(files),
            group=path or None,
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
            compute=not lazy,
        )
        del files[METADATA]
        folder.write_files({name: content.to_bytes() for name, content in files.items()})
        with folder.failing_clearly("write"):
            arrays = {
                name: zarr.open_array(
                    zarr_store(folder), path=f"{path}/{name}", mode="r+", zarr_format=3
                ).with_config({"write_empty_chunks": True})
                for name in lazy
            }
        for name, region, block in _computed_blocks(lazy):
            with folder.failing_clearly("write"):
                arrays[name][region] = block


def seal(folder: Folder, attrs: Mapping[Any, Any]) -> None:
    """Write the root's metadata, without which no Zarr library opens the store."""
    attributes = {**_plain(attrs), "manifest": json.dumps(_file_counts(folder.files()))}
    folder.write_json(METADATA, {"zarr_format": 3, "node_type": "group", "attributes": attributes})


def root_attrs(folder: Folder) -> dict[str, Any]:
    """The root's attributes, without opening any array; empty if there is no store."""
    return (folder.read_json(METADATA) or {}).get("attributes", {})


def check_whole(folder: Folder) -> set[str]:
    """The store's files. Raise `DamagedError` if it was never finished or has lost one."""
    if (manifest := root_attrs(folder).get("manifest")) is None:
        raise DamagedError(f"{folder} is missing, or its writing was never finished.")
    files = folder.files()
    found = _file_counts(files)
    if short := [node for node, count in json.loads(manifest).items() if found[node] < count]:
        more = f" and {len(short) - 5} more" if len(short) > 5 else ""
        raise DamagedError(
            f"{folder} is incomplete: chunks or metadata are missing from "
            f"{', '.join(short[:5])}{more}. Restore it from a copy, or run the job again."
        )
    return set(files)


def read_tree(folder: Folder) -> xr.DataTree:
    """Open a whole store lazily, with text as Python strings."""
    files = check_whole(folder)
    with folder.failing_clearly("read"):
        tree = xr.open_datatree(
            ListedStore.of(folder, files),  # type: ignore[arg-type]
            engine="zarr",
            zarr_format=3,
            consolidated=False,
            chunks=None,
            decode_timedelta=False,
        )
        nodes = sorted(tree.subtree, key=lambda node: node.path)
        tree = xr.DataTree.from_dict({node.path: _tidied(node.to_dataset()) for node in nodes})
    del tree.attrs["manifest"]
    return tree


def _file_counts(files: Mapping[str, int]) -> Counter[str]:
    """How many files, chunks and metadata together, each array or group below the root has."""
    names = [name for name, size in files.items() if size]
    nodes = {name.rpartition("/")[0] for name in names if name.endswith(f"/{METADATA}")}
    counts: Counter[str] = Counter()
    for name in sorted(names):
        node, _, last = name.rpartition("/")
        if last in (METADATA, "c") or last.isdigit():
            while node and node not in nodes:
                node = node.rpartition("/")[0]
            counts[node] += 1
    del counts[""]
    return counts


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Without the source's packing and chunking, which would corrupt or refuse new values."""
    stored = dataset.drop_encoding()
    stored.attrs = _plain(dataset.attrs)
    for name, variable in dict(stored.variables).items():
        if variable.dtype.kind in "UT":
            variable = variable.to_base_variable().astype(object)
        elif variable.chunks and (variable.dtype.kind not in "fiu" or not variable.size):
            variable = variable.compute()
        variable.attrs = _plain(variable.attrs)
        if variable.chunks:
            variable = variable.chunk(
                dict(zip(variable.dims, variable.data.chunksize, strict=True))
            )
        elif variable.ndim:
            variable.encoding = {"chunks": _chunk_shape(variable.shape, variable.dtype.itemsize)}
        if variable.dtype == object and not variable.size:
            variable.encoding["dtype"] = np.dtypes.StringDType()
        stored[name] = variable
    return stored


def _chunk_shape(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Halve the longest side until a chunk is small enough to read on its own."""
    sides = [max(1, side) for side in shape]
    while np.prod(sides) * itemsize > _CHUNK_BYTES:
        longest = int(np.argmax(sides))
        sides[longest] = (sides[longest] + 1) // 2
    return tuple(sides)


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


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """With text as objects, and in name order, since a store lists its arrays in any order."""
    variables = {
        name: v.to_base_variable().astype(object) if v.dtype.kind == "T" else v
        for name, v in sorted(dataset.variables.items(), key=lambda item: str(item[0]))
    }
    coords = {name: variables.pop(name) for name in sorted(dataset.coords, key=str)}
    return xr.Dataset(variables, coords, dataset.attrs)


def _plain(value: Any) -> Any:
    """Attributes as JSON values, without credentials."""
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, bool | int | float | None) else redact(value)
