"""Recognise a file's format by its content, and read it."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.sources.arrays.stores import NETCDF_MAGIC, read_netcdf, read_zarr
from femgpd_dask.sources.files import ZIP_MAGIC, Location
from femgpd_dask.sources.options import (
    SERIES_OPTIONS,
    TEXT_OPTIONS,
    TIMING_OPTIONS,
    ReaderOptions,
)
from femgpd_dask.sources.providers import dwd, ecad, ghcn, indices, meteoswiss
from femgpd_dask.sources.providers.habits import settled_series
from femgpd_dask.sources.tables.containers.delimited import text_table
from femgpd_dask.sources.tables.containers.json_text import is_json, json_table
from femgpd_dask.sources.tables.containers.parquet import PARQUET_MAGIC, parquet_table
from femgpd_dask.sources.tables.containers.sheets import workbook_table
from femgpd_dask.sources.tables.containers.text import decoded
from femgpd_dask.sources.tables.station_lists import dataset_stations, table_stations, tidy_list
from femgpd_dask.sources.tables.table import RawTable


@dataclass(frozen=True)
class TextFormat:
    """A publisher's layout: a pattern that the start of its files matches, and its reader."""

    pattern: str
    read: Callable[[str, str, ReaderOptions], xr.Dataset]
    options: frozenset[str]


def _header(*columns: str) -> str:
    """A pattern for a line that names all these columns, in any order and letter case."""
    return "(?im:^" + "".join(rf"(?=.*\b(?:{column})\b)" for column in columns) + ")"


_INDEX_OPTIONS = frozenset({"encoding", "missing"})
_STATION_OPTIONS = _INDEX_OPTIONS | TIMING_OPTIONS | {"date_format", "decimal", "station_list"}
_ARRAY_OPTIONS = TIMING_OPTIONS | {"group", "station_list"}

TEXT_FORMATS = {
    "meteoswiss": TextFormat(
        _header("station.abbr|station/location", "reference.timestamp|date"),
        meteoswiss.read_meteoswiss,
        _STATION_OPTIONS,
    ),
    "ghcn": TextFormat(
        rf"\A\s*({ghcn.DLY_LINE}|{ghcn.CSV_LINE})|" + _header("ELEMENT", "DATA.VALUE"),
        ghcn.read_ghcn,
        _STATION_OPTIONS,
    ),
    "ecad": TextFormat(_header("DATE", "Q_[A-Z]{2}"), ecad.read_ecad, _STATION_OPTIONS),
    "dwd": TextFormat(_header("STATIONS.ID", "MESS.DATUM"), dwd.read_dwd, _STATION_OPTIONS),
    "oni": TextFormat(r"(?im)^\W*SEAS\W+YR\b", indices.read_oni, _INDEX_OPTIONS),
    "psl": TextFormat(
        r"\A\s*\d{4}\s+\d{4}\s*\n\s*\d{4}\s", indices.read_psl, frozenset({"encoding"})
    ),
    "cpc": TextFormat(
        r"\A\s*\d{4}[ \t]+\d\d?[ \t]+\d\d?[ \t]*[ \t-][-\d.]+[ \t]*(\n|\Z)",
        indices.read_cpc,
        _INDEX_OPTIONS,
    ),
    "lasp": TextFormat(
        _header("time ?\\W\\w+ since", "irradiance|tsi"), indices.read_lasp, _INDEX_OPTIONS
    ),
}
FORMATS = ("zarr", "netcdf", "table", *TEXT_FORMATS)
_OTHER_NAMES = dict.fromkeys(("csv", "xlsx", "parquet", "json"), "table")

_LIST_READERS = {
    r"(?im)^Stations_id +von_datum": dwd.read_dwd_list,
    r"(?im)^ *STAID, *(SOUID, *SOUNAME|STANAME)": ecad.read_ecad_list,
    r"\A\s*[A-Z]{2}[\w-]{9} +-?\d+\.\d+ +-?\d+\.\d+ +-?\d": ghcn.read_ghcn_list,
}
LIST_NAMES = re.compile(
    r"(?i).*meta_stations\.csv|stations\.txt|ghcnd-stations.*\.txt|.*Beschreibung_Stationen\.txt"
)
COMPANION_NAMES = re.compile(
    r"(?i).*meta_(parameters|datainventory)\.csv|Metadaten_.*|(sources|elements|metadata)\.txt"
    r"|readme.*|licen[cs]e.*|[.~].*|_SUCCESS|_(common_)?metadata"
)
_HEAD = 8192


@dataclass(frozen=True)
class Read:
    """What one file held: series in some `format`, or a station list."""

    format: str
    content: xr.Dataset | pd.DataFrame


def known_format(name: str | None) -> str | None:
    """A format's name as a job gives it, checked."""
    if name is None:
        return None
    if (known := _OTHER_NAMES.get(name.lower(), name.lower())) not in FORMATS:
        raise InputError(f"There is no format {name!r}. {suggestion(name, FORMATS)}")
    return known


def is_array(location: Location, form: str | None) -> bool:
    """Whether this is Zarr or NetCDF, as far as can be told without fetching a remote text file."""
    if form is not None:
        return form in ("zarr", "netcdf")
    if location.is_zarr():
        return True
    may_peek = not location.remote or location.file_name.endswith((".nc", ".nc4"))
    return may_peek and location.head().startswith(NETCDF_MAGIC)


def members(location: Location, data: bytes | None = None) -> list[Location] | None:
    """The files in a ZIP archive, or None if this is not one. A workbook is not."""
    if location.member or not (data or location.head()).startswith(ZIP_MAGIC):
        return None
    with location.archive(data) as archive:
        names = sorted(entry.filename for entry in archive.infolist() if not entry.is_dir())
    if "[Content_Types].xml" in names:
        return None
    inside = [replace(location, member=name) for name in names]
    if not (inside := [file for file in inside if not COMPANION_NAMES.fullmatch(file.file_name)]):
        raise InputError(f"{location.name} is a ZIP file without data.")
    return inside


def read_file(
    location: Location, form: str | None, options: ReaderOptions, data: bytes | None = None
) -> list[Read]:
    """What a file or store holds, or each file in an archive. `data` are its bytes, if at hand."""
    if form == "zarr" or (form is None and data is None and location.is_zarr()):
        options.refuse_others(_ARRAY_OPTIONS | {"absent_chunks"}, location.name, "Zarr")
        return [Read("zarr", part) for part in read_zarr(location, options)]
    if data is None:
        peek = not location.remote or location.file_name.endswith((".nc", ".nc4"))
        head = location.head() if peek and not (location.remote and location.member) else b""
        data = head if head.startswith(NETCDF_MAGIC) else location.read()
    if data.startswith(NETCDF_MAGIC) and form in (None, "netcdf"):
        options.refuse_others(_ARRAY_OPTIONS, location.name, "NetCDF")
        return [Read("netcdf", part) for part in read_netcdf(location, options)]
    if inside := members(location, data):
        with location.archive(data) as archive:
            return [
                read
                for file in inside
                for read in read_file(
                    file,
                    form,
                    options,
                    file.attempt(lambda: archive.read(str(file.member))),  # noqa: B023
                )
            ]
    if LIST_NAMES.fullmatch(location.file_name):
        return [Read("list", read_list(location, ReaderOptions(), data))]
    read = _read_series(location, form, options, data)
    read.content.attrs.update(remote=int(location.remote), parsed=1)
    return [read]


def _read_series(location: Location, form: str | None, options: ReaderOptions, data: bytes) -> Read:
    name, known = location.name, None
    if not data.startswith(ZIP_MAGIC) and not (data.startswith(PARQUET_MAGIC) and form is None):
        known = None if form == "table" else decoded(data, name, options.encoding)
    if known is not None:
        head = known[0][:_HEAD]
        if form == "netcdf":
            raise InputError(f"{name} is not a NetCDF file: it starts with {head[:20]!r}.")
        if form is None and not is_json(head):
            form = next((k for k, f in TEXT_FORMATS.items() if re.search(f.pattern, head)), None)
        if form is not None:
            options.refuse_others(TEXT_FORMATS[form].options, name, form)
            read = Read(form, TEXT_FORMATS[form].read(known[0], name, options))
            return _from_file(read, location) if form == "cpc" else read
    json = is_json(known[0] if known else data[:99].decode(errors="ignore"))
    options.refuse_others(SERIES_OPTIONS | ({"group"} if json else set()), name, "a table")
    table = read_table(location, options, data) if known is None else _text(known, name, options)
    return _from_file(Read("table", settled_series(table)), location)


def _from_file(read: Read, location: Location) -> Read:
    """With the names of the file and its folder, which may be all that names the station."""
    path = posixpath.dirname(location.member or location.url.partition("?")[0].replace("\\", "/"))
    folder = posixpath.basename(path).rpartition("@")[2]
    read.content.attrs.update(stem=location.file_name.partition(".")[0], folder=folder)
    return read


def read_table(location: Location, options: ReaderOptions, data: bytes | None = None) -> RawTable:
    """The table in text, JSON, a workbook or a Parquet file, or in an archive of one such file."""
    data = location.read() if data is None else data
    if inside := members(location, data):
        if len(inside) > 1:
            raise InputError(f"{location.name} holds {len(inside)} files, but one table is needed.")
        return read_table(inside[0], options)
    if data.startswith(ZIP_MAGIC):
        location.archive(data).close()
        return workbook_table(data, location.name, options)
    if data.startswith(PARQUET_MAGIC):
        _refuse_sheet(location.name, options)
        return parquet_table(data, location, options)
    return _text(decoded(data, location.name, options.encoding), location.name, options)


def _text(known: tuple[str, list[str]], name: str, options: ReaderOptions) -> RawTable:
    _refuse_sheet(name, options)
    text, notes = known
    table = json_table(text, name, options) if is_json(text) else text_table(text, name, options)
    table.notes[:0] = notes
    return table


def _refuse_sheet(name: str, options: ReaderOptions) -> None:
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so the option 'sheet' has no use.")


def read_list(
    location: Location, options: ReaderOptions, data: bytes | None = None
) -> pd.DataFrame:
    """A station list: a provider's, any table, or the stations of a NetCDF file or Zarr store."""
    if data is None and is_array(location, None):
        read_array = read_zarr if location.is_zarr() else read_netcdf
        return dataset_stations(read_array(location, options)[0])
    options.refuse_others(TEXT_OPTIONS, location.name, "a station list")
    data = location.read() if data is None else data
    if not data.startswith((ZIP_MAGIC, PARQUET_MAGIC)):
        text, _ = decoded(data, location.name, options.encoding)
        for pattern, read in _LIST_READERS.items():
            if re.search(pattern, text[:_HEAD]):
                stations = tidy_list(read(text, location.name))
                stations.attrs = {"source": location.name, "notes": []}
                return stations
        if text.startswith("station_abbr"):  # MeteoSwiss, which documents its encoding
            return table_stations(text_table(text, location.name, options))
    return table_stations(read_table(location, options, data))
