"""Apply a function to blocks of a lazy array on the cluster, whether or not it shares our disk."""

import io
import os
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr
from distributed import Client

from femgpd_dask.engine.tasks import run_tasks, share, thread_count
from femgpd_dask.sources.failures import reading
from femgpd_dask.sources.files import Location

Stamps = dict[str, tuple[int, int] | None]

_AHEAD_BYTES = 2**28
"""What a thread's finished blocks may hold, should the driver fall behind."""

_MOST_AHEAD = 64


class _Unreachable:
    """A worker's answer when it does not see the driver's files."""


def map_blocks(
    client: Client,
    function: Callable[..., Any],
    data: xr.Dataset | xr.DataArray,
    selections: Sequence[Mapping[Any, Any]],
    *shared: Any,
    name: str,
) -> Iterator[tuple[int, Any]]:
    """Yield (position, `function(*shared, block, position)`) for each selection, as they finish.

    A block is `data.isel(selection)`, loaded. Workers read their own blocks where they can reach
    the source; otherwise the driver reads and sends them. The blocks under way are bounded.
    """

    def run(*arguments: Any, total: int, ahead: int = 2) -> Iterator[tuple[int, Any]]:
        return run_tasks(
            client, *arguments, name=name, total=total, window=lambda: ahead * thread_count(client)
        )

    left = list(range(len(selections)))
    if locations := _locations(data):
        stamps = _stamps(location.url for location in locations if not location.remote)
        task = partial(_read_and_apply, function, stamps)
        source = share(client, data, f"{name} source")
        finished, ahead = set(), _reads_ahead(data, selections)
        reads = run(task, enumerate(selections), source, *shared, total=len(left), ahead=ahead)
        for position, result in reads:
            if not isinstance(result, _Unreachable):
                finished.add(position)
                yield position, result
        left = [position for position in left if position not in finished]
    if left:
        blocks = ((position, _load(data, selections[position])) for position in left)
        for index, result in run(partial(_apply, function), blocks, *shared, total=len(left)):
            yield left[index], result


def _reads_ahead(data: xr.Dataset | xr.DataArray, selections: Sequence[Mapping[Any, Any]]) -> int:
    """Reads to submit for each thread. An adaptive cluster grows only for work that it can see."""
    block = data.isel(selections[0]).nbytes if selections else 0
    return min(max(2, _AHEAD_BYTES // max(block, 1)), _MOST_AHEAD)


def _locations(data: xr.Dataset | xr.DataArray) -> list[Location]:
    """The files and stores behind `data`; none if only the driver can be sure to read it."""
    found: list[Location] = []

    class Finder(pickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, Location):
                found.append(obj)
            return NotImplemented

    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    if any(array.chunks is not None for array in arrays):
        return []
    try:
        finder = Finder(io.BytesIO(), protocol=5, buffer_callback=lambda buffer: None)
        finder.dump([array.variable for array in arrays])
    except (pickle.PicklingError, TypeError, AttributeError):
        return []
    return found if all(location.shareable for location in found) else []


def _stamps(paths: Any) -> Stamps:
    """Size and time of each path: equal stamps on a worker mean that it sees the same files."""
    stamps: Stamps = {}
    for path in set(paths):
        try:
            status = os.stat(path)
            stamps[path] = (status.st_size, int(status.st_mtime))
        except OSError:
            stamps[path] = None
    return stamps


def _load(data: Any, selection: Mapping[Any, Any]) -> Any:
    block = data.isel(selection)
    source, remote = data.attrs.get("source", "the data"), bool(data.attrs.get("remote"))
    loaded = reading(str(source), remote, block.compute)
    return loaded.drop_encoding()


def _read_and_apply(function: Callable[..., Any], stamps: Stamps, data: Any, *rest: Any) -> Any:
    if None in stamps.values() or _stamps(stamps) != stamps:
        return _Unreachable()
    *shared, (position, selection) = rest
    return function(*shared, _load(data, selection), position)


def _apply(function: Callable[..., Any], *rest: Any) -> Any:
    *shared, (position, block) = rest
    return function(*shared, block, position)
