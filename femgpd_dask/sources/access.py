"""The door to a job's inputs."""

import json
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.job import inputs as job
from femgpd_dask.notes import log_notes, notes_of
from femgpd_dask.redact import remember
from femgpd_dask.sources import formats
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.choosing import chosen_variable
from femgpd_dask.sources.files import Location, resolve, same_service
from femgpd_dask.sources.opening import Request, joined_lists, open_dataset
from femgpd_dask.sources.options import DATED_OPTIONS, ReaderOptions
from femgpd_dask.sources.providers.habits import settled_series
from femgpd_dask.sources.rain.daily import daily_rain
from femgpd_dask.sources.tables.containers.sheets import frame_table
from femgpd_dask.sources.tables.event_rows import table_events
from femgpd_dask.sources.tables.station_lists import dataset_stations, table_stations
from femgpd_dask.sources.tables.table import RawTable

if TYPE_CHECKING:
    from femgpd_dask.sources.catalog import Catalog

Noted = TypeVar("Noted", xr.Dataset, xr.DataArray, pd.DataFrame)


def _any_remote(locations: list[Location]) -> int:
    return int(any(location.remote for location in locations))


class Sources:
    """Opens each `source` of a job once: a catalog entry, or else paths, globs or URLs.

    Relative paths start at the folder or URL `base`. `storage_options` serve the catalog and the
    files on the same service as `base`. Each result's `attrs["notes"]` are logged once.
    """

    def __init__(
        self, base: str, catalog: str | None = None, storage_options: dict[str, Any] | None = None
    ) -> None:
        self.base = resolve(".", base)
        self.storage_options = storage_options or {}
        self._catalog: Catalog | None = None
        self._datasets: dict[str, xr.Dataset] = {}
        self._logged: set[str] = set()
        if catalog is not None:
            from femgpd_dask.sources import catalog as catalogs

            location = Location(resolve(catalog, self.base), self.storage_options)
            self._catalog = catalogs.Catalog(location)

    def dataset(self, spec: job.ReadOptions) -> xr.Dataset:
        """All of a source's variables in canonical form; lazy for NetCDF and Zarr."""
        keys = {"source", "format", "storage_options", "parameters", "options"}
        key = json.dumps(spec.model_dump(include=keys), sort_keys=True, default=repr)
        if key not in self._datasets:
            opened = self._open(spec)
            if isinstance(opened, Request):
                self._datasets[key] = open_dataset(opened)
            else:
                self._datasets[key] = (
                    settled_series(opened) if isinstance(opened, RawTable) else opened
                )
        return self._noted(self._datasets[key].copy(deep=False))

    def variable(self, spec: job.ReadOptions) -> xr.DataArray:
        """The variable that `spec` names, or the only or usual one, at its own time step."""
        return self._noted(self._variable(spec, rain=False))

    def rain(self, spec: job.Stations, *, hourly: bool = False) -> xr.DataArray:
        """Daily, or `hourly`, rain in mm on (time, station), with the stations' coordinates."""
        array = self._variable(spec, rain=True)
        if self.dataset(spec).attrs.get("parsed"):  # in memory already, though in pieces
            array = array.compute()
        stations = None if spec.metadata is None else self.station_list(spec.metadata)
        rain = daily_rain(
            array,
            day_start=spec.day_start,
            absent=spec.absent,
            box=spec.box,
            stations=stations,
            include=spec.include,
            hourly=hourly,
        )
        return self._noted(rain)

    def station_list(self, spec: job.Source) -> pd.DataFrame:
        """A station list by id: latitude, longitude, and any of name, elevation and threshold."""
        if spec.variable or spec.units or formats.known_format(spec.format) not in (None, "table"):
            raise InputError(
                "A station list is recognised by itself: drop variable, units and format."
            )
        opened = self._open(spec)
        if isinstance(opened, Request):
            options = opened.reader_options()
            locations = opened.locations()
            stations = joined_lists([formats.read_list(file, options) for file in locations])
            stations.attrs["remote"] = _any_remote(locations)
            return self._noted(stations)
        return self._noted(
            table_stations(opened) if isinstance(opened, RawTable) else dataset_stations(opened)
        )

    def places(self, spec: job.Source) -> pd.DataFrame | xr.Dataset:
        """Places to ask about: a list like a station list, or the fields of a grid without time."""
        opened = self._open(spec)
        if isinstance(opened, RawTable) or (
            isinstance(opened, Request)
            and not formats.is_array(opened.locations()[0], formats.known_format(opened.format))
        ):
            return self.station_list(spec)
        dataset = self.dataset(spec)
        if spec.variable or spec.units:
            dataset = self.variable(spec).to_dataset()
        if dataset.sizes.get("time", 1) == 1:
            return dataset.isel(time=0, drop=True, missing_dims="ignore")
        return dataset.drop_dims("time")

    def event_rows(self, spec: job.Source) -> pd.DataFrame:
        """The rows of an event table: station, time, excess and its other numeric columns."""
        opened = self._open(spec)
        if isinstance(opened, xr.Dataset):
            raise InputError(f"{opened.attrs['source']} holds arrays, but events come as a table.")
        if isinstance(opened, RawTable):
            return self._noted(table_events(opened))
        options = opened.reader_options()
        options.refuse_others(DATED_OPTIONS, opened.name, "an event table")
        locations = opened.locations()
        if any(formats.is_array(f, formats.known_format(opened.format)) for f in locations):
            raise InputError(f"{opened.name} holds arrays, but events come as a CSV or xlsx table.")
        parts = [table_events(formats.read_table(location, options)) for location in locations]
        rows = pd.concat(parts, ignore_index=True)
        notes = [note for part in parts for note in notes_of(part)]
        rows.attrs = {**parts[0].attrs, "source": opened.name, "notes": notes}
        rows.attrs["remote"] = _any_remote(locations)
        return self._noted(rows)

    def _variable(self, spec: job.ReadOptions, rain: bool) -> xr.DataArray:
        array = chosen_variable(self.dataset(spec), spec.variable, rain=rain)
        if spec.units is not None:
            array.attrs |= {"stated_units": array.attrs["units"], "units": spec.units}
        return array

    def _noted(self, obj: Noted) -> Noted:
        log_notes(notes_of(obj), self._logged)
        return obj

    def _open(self, spec: Any) -> Request | xr.Dataset | RawTable:
        """What to read; or, from another package's driver, the data themselves."""
        remember(spec.model_dump(include={"source", "storage_options", "parameters"}))
        name = spec.source
        if self._catalog is None or name not in self._catalog.names:
            return self._direct(spec)
        opened = self._catalog.open(name, spec.parameters)
        if isinstance(opened, Request):
            options = dict(spec.options)
            if isinstance(options.get("station_list"), str):
                options["station_list"] = resolve(options["station_list"], self.base)
            return replace(
                opened,
                format=spec.format or opened.format,
                options=opened.options | options,
                storage_options=opened.storage_options | spec.storage_options,
            )
        source = f"the catalog entry {name}"
        if spec.format or spec.storage_options:
            raise InputError(
                f"{name} has another package's driver, so format and storage_options belong in "
                "its catalog entry."
            )
        reader_options = ReaderOptions.checked(spec.options, f"The options of {source}")
        if isinstance(opened, pd.DataFrame):
            return frame_table(opened, source, reader_options)
        reader_options.refuse_others((), source, "another package's data")
        notes = notes_of(opened) if isinstance(opened.attrs.get("notes"), list) else []
        return canonical(opened.assign_attrs(source=source, notes=notes))

    def _direct(self, spec: Any) -> Request:
        paths = [spec.source] if isinstance(spec.source, str) else list(spec.source)
        urls = [resolve(path, self.base) for path in paths]
        bare = len(paths) == 1 and not set(paths[0]) & set("./\\*")
        if self._catalog is not None and bare and not os.path.exists(urls[0]):
            raise InputError(
                f"{paths[0]!r} is neither a file nor an entry of {self._catalog.name}. "
                + suggestion(paths[0], self._catalog.names)
            )
        if spec.parameters:
            raise InputError(f"`parameters` belong to catalog entries, but {paths[0]} is not one.")
        inherited = (
            self.storage_options if all(same_service(url, self.base) for url in urls) else {}
        )
        options = inherited | spec.storage_options
        return Request(paths, self.base, spec.format, spec.options, options)
