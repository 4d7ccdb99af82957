"""From paths, globs and URLs to one canonical dataset."""

import os
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import current_client, run_tasks, thread_count
from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed, notes_of
from femgpd_dask.redact import redact
from femgpd_dask.sources import formats
from femgpd_dask.sources.files import Location, expand, resolve
from femgpd_dask.sources.joining import joined
from femgpd_dask.sources.options import TIMING_OPTIONS, ReaderOptions
from femgpd_dask.sources.tables.station_lists import with_stations

_PARALLEL_FROM = 4
_PROVIDERS = {"meteoswiss", "ghcn", "ecad", "dwd"}


@dataclass(frozen=True)
class Request:
    """What to read and how. Relative paths start at `base`."""

    paths: list[str]
    base: str
    format: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    storage_options: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return listed((redact(resolve(path, self.base)) for path in self.paths), 1)

    def reader_options(self) -> ReaderOptions:
        return ReaderOptions.checked(self.options, f"The options of {self.name}")

    def locations(self, paths: list[str] | None = None) -> list[Location]:
        """The files that the paths name. A glob passes over read-me files and the like."""
        urls = [resolve(path, self.base) for path in paths or self.paths]
        if not urls:
            raise InputError("A source must name at least one file.")
        found = expand(urls, self.storage_options)
        data = [
            f for f in found if f.url in urls or not formats.COMPANION_NAMES.fullmatch(f.file_name)
        ]
        return data or found


def open_dataset(request: Request) -> xr.Dataset:
    """All variables of all files, with coordinates from the provider's station list."""
    form, options = formats.known_format(request.format), request.reader_options()
    locations = request.locations()
    reads = _read_all(locations, form, options)
    lists = [read.content for read in reads if isinstance(read.content, pd.DataFrame)]
    parts = [read.content for read in reads if isinstance(read.content, xr.Dataset)]
    if not parts:
        raise InputError(
            f"{request.name} is a station list, without series. Give it under stations.metadata."
        )
    kinds = {read.format for read in reads} - {"list"}
    dataset = joined(parts, kinds, request.name, options.files)
    for variable in dataset.data_vars.values():
        variable.attrs |= options.model_dump(include=set(TIMING_OPTIONS), exclude_none=True)
    if options.station_list:
        lists = [
            formats.read_list(f, ReaderOptions()) for f in request.locations([options.station_list])
        ]
    elif not lists and kinds <= _PROVIDERS:
        lists = _lists_beside(locations[0], dataset)
    if lists and "station" in dataset.dims:
        dataset = with_stations(dataset, joined_lists(lists))
    elif options.station_list:
        raise InputError(
            f"{request.name} has no station column. Give its list as stations.metadata."
        )
    return dataset


def joined_lists(lists: list[pd.DataFrame]) -> pd.DataFrame:
    """Several station lists as one. A station's first entry stands."""
    stations = pd.concat(lists)
    stations = stations[~stations.index.duplicated()]
    stations.attrs = {
        "source": listed(part.attrs["source"] for part in lists),
        "notes": [note for part in lists for note in notes_of(part)],
    }
    return stations


def _read_all(
    locations: list[Location], form: str | None, options: ReaderOptions
) -> list[formats.Read]:
    """Read the files, many of them on the cluster: workers fetch remote ones, and are sent ours."""
    files = []
    for location in locations:
        plain_file = not location.remote and not os.path.isdir(location.url)
        files += (plain_file and formats.members(location)) or [location]
    here = [
        len(files) < _PARALLEL_FROM or (_is_ours(f) and formats.is_array(f, form)) for f in files
    ]
    reads = {i: formats.read_file(f, form, options) for i, f in enumerate(files) if here[i]}
    if away := [i for i in range(len(files)) if not here[i]]:
        items = ((files[i], files[i].read() if _is_ours(files[i]) else None) for i in away)
        with current_client() as client:
            task = partial(_read_one, form, options)
            # Only the bytes that are sent need a bound. Remote reads let a cluster grow for all.
            sends = any(_is_ours(files[i]) for i in away)
            window = (lambda: 4 * thread_count(client)) if sends else None
            done = run_tasks(client, task, items, name="read files", total=len(away), window=window)
            reads |= {away[position]: result for position, result in done}
    return [read for index in sorted(reads) for read in reads[index]]


def _is_ours(location: Location) -> bool:
    return not location.remote or not location.shareable


def _read_one(form: str | None, options: ReaderOptions, item: tuple[Location, bytes | None]) -> Any:
    return formats.read_file(item[0], form, options, item[1])


def _lists_beside(location: Location, dataset: xr.Dataset) -> list[pd.DataFrame]:
    """The provider's station lists in a local file's folder or, failing that, the one above."""
    if location.remote:
        return []
    folder = os.path.dirname(location.url)
    for place in (folder, os.path.dirname(folder)):
        names = sorted(os.listdir(place)) if os.access(place, os.R_OK) else []
        paths = [os.path.join(place, name) for name in names if formats.LIST_NAMES.fullmatch(name)]
        lists = []
        for path in paths:
            try:
                lists.append(formats.read_list(Location(path), ReaderOptions()))
            except InputError as error:
                add_notes(dataset, f"A station list beside the data was not used. {error}")
        if lists:
            return lists
    return []
