"""Open a Zarr store that was written here, so that it is either whole or refused."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr
import zarr
from dask.array.core import normalize_chunks, slices_from_chunks

from femgpd_dask.errors import RefusedError
from femgpd_dask.notes import listed
from femgpd_dask.store.checksums import Checksums, altered_files, read_checksums
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.text_runs import as_objects
from femgpd_dask.store.zarr_stores import METADATA, ListedStore, file_counts
from femgpd_dask.store.zarr_writing import Groups

__all__ = [
    "Groups",
    "check_whole",
    "is_whole",
    "read_group",
    "read_tree",
    "root_attrs",
    "stored_checksums",
    "verify",
]

_REMEDY = "Restore it from a copy, or run the job again."
_OPTIONS: dict[str, Any] = {
    "engine": "zarr",
    "zarr_format": 3,
    "consolidated": False,
    "chunks": None,
    "decode_timedelta": False,
}


def root_attrs(folder: Folder) -> dict[str, Any]:
    """The root's attributes, without opening any array; empty if there is no store."""
    return (folder.read_json(METADATA) or {}).get("attributes", {})


def check_whole(folder: Folder) -> Mapping[str, list[int] | None]:
    """The store's files, with any checksums. From a listing alone, and so quickly.

    Raise `DamagedError` if the store was never finished, or has lost a file or a part of one.
    """
    counts, checksums = _manifest(folder)
    try:
        sizes = folder.files()
    except RefusedError:
        if checksums is None:
            raise
        return {METADATA: None, **checksums}  # Each file is still checked as it is read.
    found = file_counts(sizes)
    if short := [node for node, count in counts.items() if found[node] < count]:
        raise DamagedError(
            f"{folder} is incomplete: chunks or metadata are missing from {listed(short)}. "
            f"{_REMEDY}"
        )
    if checksums is None:
        return dict.fromkeys(sizes)
    _refuse(folder, [name for name, (size, _) in checksums.items() if sizes.get(name) != size])
    return {METADATA: None, **checksums}


def verify(folder: Folder) -> Checksums:
    """Read all of a store, and raise `DamagedError` unless it is as it was written."""
    files = check_whole(folder)
    if checksums := {name: known for name, known in files.items() if known is not None}:
        _refuse(folder, altered_files(folder, checksums))
        return checksums
    _refuse(folder, _undecodable(folder, files))
    return read_checksums(folder, {n: size for n, size in folder.files().items() if n != METADATA})


def stored_checksums(folder: Folder) -> Checksums:
    """The checksums that a store was written with or, if it has none, those of a verified one."""
    return _manifest(folder)[1] or verify(folder)


def is_whole(folder: Folder) -> bool:
    """Whether a store passes `verify`."""
    try:
        verify(folder)
    except DamagedError:
        return False
    return True


def read_tree(folder: Folder) -> xr.DataTree:
    """Open a whole store lazily, with text as Python strings. Chunks are checked as they come."""
    store = ListedStore.of(folder, check_whole(folder))
    with folder.failing_clearly("read"):
        groups = xr.open_groups(store, **_OPTIONS)  # type: ignore[arg-type]
        tree = xr.DataTree.from_dict({g: _tidied(groups[g], store, g) for g in sorted(groups)})
    for name in ("manifest", "checksums"):
        tree.attrs.pop(name, None)
    return tree


def read_group(folder: Folder, group: str) -> xr.Dataset:
    """Open one group lazily, whatever has become of the others."""
    counts, checksums = _manifest(folder)
    inside = {f"{group}/{name}": size for name, size in (folder / group).files().items()}
    found = file_counts(inside)
    own = [node for node in counts if f"{node}/".startswith(f"{group}/")]
    if not own or any(found[node] < counts[node] for node in own):
        raise DamagedError(f"{folder} is incomplete: chunks are missing from {group}. {_REMEDY}")
    files = {name: (checksums or {}).get(name) for name in [METADATA, *inside]}
    with folder.failing_clearly("read"):
        store = ListedStore.of(folder, files)
        dataset = xr.open_dataset(store, group=group, **_OPTIONS)  # type: ignore[arg-type]
        return _tidied(dataset, store, group)


def _manifest(folder: Folder) -> tuple[dict[str, int], Checksums | None]:
    """The count of files by node, and the checksums, which release 0.1.0 did not write."""
    attrs = root_attrs(folder)
    if "manifest" not in attrs:
        raise DamagedError(f"{folder} is missing, or its writing was never finished.")
    try:
        return json.loads(attrs["manifest"]), json.loads(attrs.get("checksums", "null"))
    except (ValueError, TypeError):
        raise DamagedError(f"{folder} is damaged: its manifest cannot be read. {_REMEDY}") from None


def _undecodable(folder: Folder, files: Mapping[str, list[int] | None]) -> list[str]:
    """Without checksums, a cut or garbled chunk shows by failing to decompress."""
    store, failing = ListedStore.of(folder, files), []
    for node in file_counts(dict.fromkeys(files, 1)):
        with folder.failing_clearly("read"):
            try:
                array = zarr.open(store, mode="r", path=node, zarr_format=3)
                if isinstance(array, zarr.Array) and array.size:
                    for region in slices_from_chunks(normalize_chunks(array.chunks, array.shape)):
                        array[region]
            except (RuntimeError, ValueError, TypeError, KeyError):
                failing.append(node)
    return failing


def _refuse(folder: Folder, altered: list[str]) -> None:
    if altered:
        raise DamagedError(f"{folder} is damaged in {listed(altered)}. {_REMEDY}")


def _tidied(dataset: xr.Dataset, store: ListedStore, group: str) -> xr.Dataset:
    """With text as objects, and in name order, since a store lists its arrays in any order."""
    variables = {
        name: as_objects(variable, store, f"{group}/{name}".lstrip("/"))
        if variable.dtype.kind == "T"
        else variable
        for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0]))
    }
    coords = {name: variables.pop(name) for name in sorted(dataset.coords, key=str)}
    return xr.Dataset(variables, coords, dataset.attrs)
