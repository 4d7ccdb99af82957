"""A large network in blocks of stations, so that each task gets only its own events."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.sharing import Parcel
from femgpd_dask.engine.tasks import current_client, run_tasks, thread_count
from femgpd_dask.events.subsets import STATION_OF
from femgpd_dask.events.table import name_runs, station_offsets

BLOCK_EVENTS = 100_000


class StationBlocks:
    """Parts of a table, and of groups such as `fit` whose stations are those with events."""

    def __init__(self, table: xr.Dataset) -> None:
        self.table = table
        self.names, self.offsets = station_offsets(table)
        index = pd.Index(self.names)
        self._listed = pd.Index(table["station"].values).get_indexer(index)
        self._runs = {}
        for dim, name in STATION_OF.items():
            if table.sizes.get(dim) and name in table:
                ids, edges = name_runs(table[name].values)
                self._runs[dim] = index.get_indexer(pd.Index(ids)), edges

    def table_of(self, numbers: np.ndarray) -> xr.Dataset:
        """For these stations, which are numbered in rising order among those with events."""
        rows = {dim: self._rows(dim, numbers) for dim in self._runs}
        return self.table.isel(rows | {"station": self._listed[numbers]})

    def group_of(self, group: xr.Dataset, numbers: np.ndarray) -> xr.Dataset:
        rows = {"station": numbers, "event": self._rows("event", numbers)}
        return group.isel(rows, missing_dims="ignore")

    def map(
        self,
        task: Callable[..., xr.Dataset],
        groups: list[xr.Dataset],
        common: Any,
        name: str,
    ) -> xr.Dataset:
        """Join `task(common, (number, table, *groups))` of all blocks, by station and event.

        `groups` are cut like the table. What is on neither dimension comes from any one block.
        """
        edges = np.unique(self.offsets[:-1] // BLOCK_EVENTS, return_index=True)[1]
        edges = np.r_[edges, len(self.names)]

        def parts() -> Iterator[tuple]:
            for block in range(len(edges) - 1):
                numbers = np.arange(edges[block], edges[block + 1])
                yield block, self.table_of(numbers), *(self.group_of(g, numbers) for g in groups)

        starts = {"station": edges, "event": self.offsets[edges]}
        with current_client() as client:
            pieces = run_tasks(
                client,
                task,
                parts(),
                Parcel(common),  # Shared, it would draw the first tasks to one worker.
                name=name,
                total=len(edges) - 1,
                window=lambda: 3 * thread_count(client),
            )
            return _joined(pieces, starts)

    def _rows(self, dim: str, numbers: np.ndarray) -> np.ndarray | slice:
        owners, edges = self._runs[dim]
        runs = np.flatnonzero(np.isin(owners, numbers))
        if len(runs) and runs[-1] - runs[0] + 1 == len(runs):
            return slice(edges[runs[0]], edges[runs[-1] + 1])
        sizes = np.diff(edges)[runs]
        return np.arange(sizes.sum()) + np.repeat(edges[runs] - np.cumsum(sizes) + sizes, sizes)


def _joined(pieces: Iterator[tuple[int, xr.Dataset]], starts: dict[str, np.ndarray]) -> xr.Dataset:
    """Each piece goes to its place as it comes, so the whole is held only once."""
    whole: dict[Any, tuple] = {}
    for block, piece in pieces:
        for name, part in piece.variables.items():
            cut = {dim: starts[str(dim)] for dim in part.dims if dim in starts}
            if name not in whole:
                shape = [cut[dim][-1] if dim in cut else part.sizes[dim] for dim in part.dims]
                whole[name] = part.dims, np.empty(shape, part.dtype), part.attrs
            place = (
                slice(*cut[d][block : block + 2]) if d in cut else slice(None) for d in part.dims
            )
            whole[name][1][tuple(place)] = part.values
    return xr.Dataset(whole, attrs=piece.attrs).set_coords(list(piece.coords))
