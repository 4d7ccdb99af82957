"""Tables of dated values: long, with a station column, or with a column for each series."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed, notes_of
from femgpd_dask.sources.arrays.axes import STATION_COORDS
from femgpd_dask.sources.arrays.canonical import axis_variable, canonical
from femgpd_dask.sources.arrays.combine import combine, common_units
from femgpd_dask.sources.gaps import blank_may_be_dry
from femgpd_dask.sources.names import names_only_rain, names_rain, with_role
from femgpd_dask.sources.tables.dates import date_parts, table_times
from femgpd_dask.sources.tables.layouts import as_rows
from femgpd_dask.sources.tables.numbers import is_numeric, readable_numbers
from femgpd_dask.sources.tables.records import gridded
from femgpd_dask.sources.tables.remarks.flags import apply_flags, flag_columns
from femgpd_dask.sources.tables.remarks.owners import lone_place, station_column
from femgpd_dask.sources.tables.remarks.parameters import (
    by_parameter,
    parameter_column,
    parameter_names,
)
from femgpd_dask.sources.tables.remarks.periods import (
    covered_rows,
    ends_intervals,
    several_days,
)
from femgpd_dask.sources.tables.remarks.preamble import describe
from femgpd_dask.sources.tables.station_lists import station_facts, with_stations
from femgpd_dask.sources.tables.table import RawTable


def table_series(table: RawTable) -> xr.Dataset:
    """Each numeric column as a variable on (time, station), or on time without a station column."""
    as_rows(table)
    times, used = table_times(table)
    station = None if table.options.layout else station_column(table, times)
    facts = [table.column(role) for role in STATION_COORDS] if station else []
    place = {} if station else lone_place(table)
    taken = [*used, *date_parts(table, times), station, *facts, *place]
    ids = table.ids(station, times) if station else None
    times, shared = _timing(table, times, ids, used[0])
    shared |= {"marks_gaps": 1} | dict(place.values())

    free = [column for column in table.columns if column not in taken]
    flags = flag_columns(table, free)
    kind = parameter_column(table, [column for column in free if column not in flags], times, ids)
    if kind is None:
        dataset = _variables(table, free, times, ids, used[0])
    else:
        dataset = _parameters(table, kind, free, times, ids, used[0])
    for variable in dataset.data_vars.values():
        variable.attrs = shared | variable.attrs
    if station and set(facts) - {None, station}:
        dataset = with_stations(dataset, station_facts(table, station, STATION_COORDS))
    add_notes(dataset, *table.notes)
    dataset.attrs["tabular"] = 1
    if table.options.layout:
        dataset = as_stations(canonical(dataset), "value")
    return canonical(dataset)


def _timing(
    table: RawTable, times: np.ndarray, ids: np.ndarray | None, column: str
) -> tuple[np.ndarray, dict[str, Any]]:
    """The rows' times, and what the table shows of them. Daily readings keep their own dates."""
    written = times if table.zones is None else times + table.zones
    days = written.astype("datetime64[D]")
    clocks = pd.unique(written - days)
    if len(clocks) > 1:
        rows = pd.DataFrame({"day": days, "time": written, "station": 0 if ids is None else ids})
        if rows.drop_duplicates().duplicated(["day", "station"]).any():
            return times, {"stamp": "end"} if ends_intervals(table, column) else {}
    east = 0 if table.zones is None else round(np.median(table.zones.astype(int)) / 3600)
    return written if len(clocks) == 1 else days, {"utc_offset": east} if east else {}


def _parameters(
    table: RawTable,
    kind: str,
    free: list[str],
    times: np.ndarray,
    ids: np.ndarray | None,
    dated: str,
) -> xr.Dataset:
    """A variable for each name in the column `kind`."""
    free = [column for column in free if column != kind]
    flags = flag_columns(table, free)
    numeric = [c for c in free if c not in flags and is_numeric(table, c)]
    value = table.column("value") if table.column("value") in free else next(iter(numeric), None)
    names = parameter_names(table, kind)
    if value is None or len(names) == 1:
        if value is not None:
            table.attrs.setdefault(value, {})["long_name"] = names[0]
        return _variables(table, free, times, ids, dated)
    if len(numeric) > 1 and value != table.column("value"):
        raise InputError(
            f"{table.name} has a row for each {kind}, and several columns of numbers: "
            f"{listed(numeric)}. If {kind} names the stations, set the option `station_column`; "
            "if not, name the column of values `value`."
        )
    aside = [column for column in free if column != value]
    parts = []
    for (rows, own), name in zip(by_parameter(table, kind, value), names, strict=True):
        owners = None if ids is None else ids[rows]
        part = _variables(own, [name, *aside], times[rows], owners, dated)
        parts.append(canonical(part[[name]] if name in part else part))
    return combine(parts, table.name).load()


def _variables(
    table: RawTable, free: list[str], times: np.ndarray, ids: np.ndarray | None, dated: str
) -> xr.Dataset:
    """The columns of numbers among `free`, with what the others say of them applied."""
    flags = flag_columns(table, free)
    totals = several_days(table, [column for column in free if column not in flags], dated)
    units = table.column("units") if table.column("units") in free else None
    remarks = [*flags, units, totals.column if totals else None]
    columns = value_columns(table, [*(set(table.columns) - set(free)), *remarks])
    if not columns:
        raise InputError(
            f"{table.name} has no column of numbers among {listed(table.columns, 12)}."
        )
    rain = [column for column in columns if names_rain(column)] or columns
    if units:
        _take_units(table, units, rain)
    describe(table, columns)
    apply_flags(table, flags, columns)
    lines, lacking = table.cells.index.to_numpy(), 0
    if totals and len(totals.rows):
        within, absent = covered_rows(totals, times, ids)
        for column in rain:
            table.leave_out(column, within, f"within a total of several days ({totals.column})")
        lacking = len(absent)
        times = np.r_[times, absent.get_level_values(0).to_numpy().astype(times.dtype)]
        ids = None if ids is None else np.r_[ids, absent.get_level_values(1).to_numpy(object)]
        lines = np.r_[lines, np.zeros(lacking, int)]

    asides = [c for c in remarks if c and c != units and is_numeric(table, c)]
    values, faults = readable_numbers(table, [*columns, *asides])
    blanks = {c: np.r_[_blanks(table, c, values[c]), np.zeros(lacking, bool)] for c in values}
    values = {column: np.r_[own, np.full(lacking, np.nan)] for column, own in values.items()}
    dataset = gridded(table.name, times, ids, values, lines, blanks)
    for column in values:
        attrs = dataset.variables[column].attrs
        attrs |= {"units": table.units[column], **table.attrs.get(column, {})}
        attrs |= {"fault": faults[column]} if column in faults else {}
        attrs |= {"is_flag": 1} if column in asides else {}
    return dataset


def _blanks(table: RawTable, column: str, values: np.ndarray) -> np.ndarray:
    """The empty cells, if leaving them empty may be how this column writes a dry day."""
    if 4 * np.isnan(values).sum() < len(values):
        return np.zeros(len(values), bool)
    blank = np.isin(table.cells[column].to_numpy(), ("", "-", "."))
    return blank & blank_may_be_dry(values, blank)


def _take_units(table: RawTable, units: str, columns: list[str]) -> None:
    given = [cell for cell in table.distinct(units)[1] if cell]
    for column in columns if given else []:
        if len(given) > 1:
            fault = f"{table.name} has {column} in several units: {listed(given)}. Convert to one."
            table.attrs.setdefault(column, {})["fault"] = fault
        table.units[column] = table.units[column] or given[0]


def value_columns(table: RawTable, taken: list[str | None]) -> list[str]:
    """The numeric columns other than those `taken` and row numbers. The rest get a note."""
    others = [column for column in table.columns if column not in taken]
    rain = with_role("rain", others) or list(filter(names_only_rain, others))
    columns = [
        column
        for column in others
        if (column in rain or is_numeric(table, column)) and not _counts_rows(table, column)
    ]
    if unused := [column for column in others if column not in columns]:
        table.notes.append(f"{table.name}: did not use {listed(unused)}, which hold no values.")
    return columns


def _counts_rows(table: RawTable, column: str) -> bool:
    """Whether this is the index that pandas and R write in a first column without a name."""
    unnamed = column == table.columns[0] and column in ("column 1", "Unnamed: 0", "index")
    return unnamed and all(cell.isdigit() for cell in table.cells[column])


def as_stations(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A wide table's columns as the stations of one variable."""
    columns = [key for key in dataset if not dataset.variables[key].attrs.get("is_flag")]
    own = [dataset.variables[column].attrs for column in columns]
    units, fault = common_units(own, dataset.attrs["source"], "columns")
    if fault := fault or next(filter(None, (attrs.get("fault") for attrs in own)), None):
        raise InputError(fault)
    values = np.column_stack([dataset.variables[column].values for column in columns])
    notes = [note for column in columns for note in notes_of(dataset.variables[column])]
    counts: Counter[str] = sum((Counter(attrs.get("left_out")) for attrs in own), Counter())
    attrs = {**own[0], "units": units, "notes": notes[:20], "left_out": dict(counts)}
    coords = {
        "time": dataset["time"],
        "station": axis_variable("station", np.array(columns, object)),
    }
    return canonical(
        xr.Dataset({name: (("time", "station"), values, attrs)}, coords, dataset.attrs)
    )
