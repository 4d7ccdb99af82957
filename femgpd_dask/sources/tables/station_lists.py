"""Station lists: names, coordinates and, for event tables, thresholds."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed, notes_of
from femgpd_dask.sources.arrays.axes import STATION_COORDS, wrapped
from femgpd_dask.sources.arrays.canonical import Labelled
from femgpd_dask.sources.tables.numbers import numbers
from femgpd_dask.sources.tables.table import RawTable

LIST_COLUMNS = (*STATION_COORDS, "threshold", "n_observed")

_ANGLE = re.compile(
    r"([-+]?)([\d.]+)(?:[:°\s]+([\d.]+)(?:[:'\u2032\s]+([\d.]+))?)?[°'\"\u2032\u2033\s]*([NSEW]?)"
)
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 360)}


def table_stations(table: RawTable) -> pd.DataFrame:
    """A station list, indexed by id, with `latitude`, `longitude` and what else it knows."""
    station = table.column("station") or table.column("name")
    found = [role for role in LIST_COLUMNS if role != "name" and table.column(role)]
    if station is None or not found or ("latitude" in found) != ("longitude" in found):
        raise InputError(
            "A station list needs a station column, and latitude and longitude or threshold, but "
            f"{table.name} has {listed(table.columns, 12)}."
        )
    stations = station_facts(table, station, LIST_COLUMNS)
    known = {station, *map(table.column, LIST_COLUMNS)}
    ids = pd.Index(table.ids(station), dtype=object)
    for column in (column for column in table.columns if column not in {*known, *LIST_COLUMNS}):
        # Any other column of numbers may be a covariate. Nothing is said of those not used.
        with suppress(InputError):
            values = pd.Series(numbers(replace(table, notes=[]), column, codes=True), ids)
            stations[column] = values[~ids.duplicated()]
    stations.attrs = {"source": table.name, "notes": table.notes, "remote": 0}
    return stations


def station_facts(table: RawTable, station: str, roles: Iterable[str]) -> pd.DataFrame:
    """One row for each station. A list must agree with itself; a series gives its last position."""
    facts = {}
    for role in roles:
        if (column := table.column(role)) is None or column == station:
            continue
        if role == "name":
            facts[role] = table.cells[column].to_numpy(object)
        elif role in _RANGES:
            facts[role] = _degrees(table, column, *_RANGES[role])
        else:
            facts[role] = numbers(table, column, codes=role == "elevation")
    rows = pd.DataFrame(facts, pd.Index(table.ids(station), dtype=object, name="station"))
    groups = rows.groupby(level=0, sort=False)
    if rows.index.has_duplicates and (varying := groups.nunique() > 1).any(axis=None):
        ids, role = varying.index[varying.any(axis=1)], varying.columns[varying.any()][0]
        if "threshold" in roles:
            raise InputError(f"{table.name} lists {listed(ids)} twice, with another {role}.")
        table.notes.append(f"{table.name}: the {role} of {listed(ids)} varies; the last is used.")
    return tidy_list(groups.last())


def tidy_list(stations: pd.DataFrame) -> pd.DataFrame:
    """The list with string ids, both coordinates (NaN if unknown) and longitudes from -180."""
    stations = stations.assign(**{key: stations.get(key, np.nan) for key in _RANGES})
    stations["longitude"] = wrapped(stations["longitude"])
    if "name" in stations:
        stations["name"] = stations["name"].fillna("").astype(object)
    stations.index = pd.Index(stations.index, dtype=object, name="station")
    return stations[[column for column in LIST_COLUMNS if column in stations]]


def _degrees(table: RawTable, column: str, low: float, high: float) -> np.ndarray:
    """Decimal degrees, also from `46:30:00` and `46°30'N`."""
    rows, cells = table.distinct(column)
    if any(re.search(r"[:°]|\d\s*[NSEW]$", cell) for cell in cells):
        values = np.array([_angle(table, column, cell) for cell in cells])[rows]
    else:
        values = numbers(table, column)
        values[np.isin(values, (-999, -999.9, -9999))] = np.nan
    if (bad := (values < low) | (values > high)).any():
        cell = table.cells[column].iloc[bad.argmax()]
        table.refuse(column, cell, f"is not between {low} and {high} degrees.")
    return values


def _angle(table: RawTable, column: str, cell: str) -> float:
    if not cell:
        return np.nan
    match = _ANGLE.fullmatch(cell.replace(",", "."))
    if not match or any(part.count(".") > 1 or part == "." for part in match.groups("")):
        table.refuse(column, cell, "is not an angle in degrees.")
    size = sum(float(part or 0) / 60**i for i, part in enumerate(match.groups()[1:4]))
    return -size if match[1] == "-" or match[5] in ("S", "W") else size


def dataset_stations(dataset: xr.Dataset) -> pd.DataFrame:
    """The station list that a canonical dataset carries."""
    if "station" not in dataset.dims:
        raise InputError(f"{dataset.attrs['source']} has no stations.")
    facts = {key: dataset[key].values for key in STATION_COORDS if key in dataset.coords}
    stations = tidy_list(pd.DataFrame(facts, dataset["station"].values))
    stations.attrs = {"source": dataset.attrs["source"], "notes": [], "remote": 0}
    return stations


def with_stations(obj: Labelled, stations: pd.DataFrame) -> Labelled:
    """`obj` with the list's coordinates, which replace its own. Unlisted stations get a note."""
    ids = obj["station"].values
    places = stations.index.get_indexer(ids)
    if (places < 0).any():
        # Spreadsheets drop leading zeros and change case; accept that where it is unambiguous.
        loose = pd.Series(range(len(stations)), [key.lstrip("0").lower() for key in stations.index])
        loose = loose[~loose.index.duplicated(keep=False)]
        loose = loose[~loose.isin(places)]
        keys = pd.Index([key.lstrip("0").lower() for key in ids])
        found = loose.reindex(keys, fill_value=-1).to_numpy()
        places = np.where((places < 0) & ~keys.duplicated(keep=False), found, places)
    rows = stations.reset_index(drop=True).reindex(places)
    coords = {}
    for key in STATION_COORDS:
        if key in rows and rows[key].notna().any():
            own = obj[key].values if key in obj.coords else "" if key == "name" else np.nan
            values = np.where(rows[key].notna(), rows[key].to_numpy(), own)
            coords[key] = ("station", values.astype(object if key == "name" else float))
    result = obj.assign_coords(coords)
    add_notes(result, *notes_of(stations))
    if (places < 0).any():
        source = stations.attrs.get("source", "The station list")
        add_notes(result, f"{source} does not list {listed(ids[places < 0])}.")
    return result
