"""Tables of dated values: long, with a station column, or with a column for each series."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.axes import STATION_COORDS
from femgpd_dask.sources.arrays.canonical import axis_variable, canonical
from femgpd_dask.sources.names import with_role
from femgpd_dask.sources.notes import add_notes, listed, notes_of
from femgpd_dask.sources.tables.dates import date_parts, month_number, table_times
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.records import gridded
from femgpd_dask.sources.tables.station_lists import station_facts, with_stations
from femgpd_dask.sources.tables.table import Table


def table_series(table: Table) -> xr.Dataset:
    """Each numeric column as a variable on (time, station), or on time without a station column."""
    _stack_months(table)
    times, used = table_times(table)
    station = None if table.options.layout else _station_column(table)
    facts = [table.column(role) for role in STATION_COORDS] if station else []
    columns = value_columns(table, [*used, *date_parts(table, times), station, *facts])
    if not columns:
        raise InputError(
            f"{table.name} has no column of numbers among {listed(table.columns, 12)}."
        )
    ids = table.ids(station, times) if station else None
    values = {column: numbers(table, column, codes=True) for column in columns}
    dataset = gridded(table.name, _as_days(times, ids), ids, values, table.cells.index.to_numpy())
    for column in columns:
        dataset[column].attrs["units"] = table.units[column]
    if station and set(facts) - {None, station}:
        dataset = with_stations(dataset, station_facts(table, station, STATION_COORDS))
    add_notes(dataset, *table.notes)
    dataset.attrs["tabular"] = 1
    if table.options.layout:
        dataset = as_stations(canonical(dataset), "value")
    return canonical(dataset)


def _station_column(table: Table) -> str | None:
    column = table.column("station") or table.column("name")
    if column and not table.options.station_column and column.lower() in ("id", "code"):
        ids = table.cells[column]
        if len(ids) > 1 and ids.is_unique:  # a row number
            table.cells = table.cells.drop(columns=column)
            return _station_column(table)
    return column


def value_columns(table: Table, taken: list[str | None]) -> list[str]:
    """The numeric columns other than those `taken` and row numbers. The rest get a note."""
    others = [column for column in table.columns if column not in taken]
    rain = with_role("rain", others)
    columns = [
        column
        for column in others
        if (is_numeric(table, column) or column in rain) and not _counts_rows(table, column)
    ]
    if unused := [column for column in others if column not in columns]:
        table.notes.append(f"{table.name}: did not use {listed(unused)}, which hold no values.")
    return columns


def _counts_rows(table: Table, column: str) -> bool:
    """Whether this is the index that pandas and R write in a first column without a name."""
    unnamed = column == table.columns[0] and column in ("column 1", "Unnamed: 0", "index")
    return unnamed and all(cell.isdigit() for cell in table.cells[column])


def _stack_months(table: Table) -> None:
    """Turn a table of years by months into one row for each month."""
    months = {c: number for c in table.columns if (number := month_number(c)) and len(c) < 10}
    if sorted(months.values()) == list(range(1, 13)) and table.column("year"):
        keys = [key for role in ("station", "year") if (key := table.column(role))]
        stacked = table.cells.melt(keys, list(months), "month", "value", ignore_index=False)
        table.cells = stacked.astype(object)
        table.units |= {"month": "", "value": ""}


def _as_days(times: np.ndarray, ids: np.ndarray | None) -> np.ndarray:
    """Dates in place of times, if stations report once a day but not all at one hour."""
    days = times.astype("datetime64[D]")
    if len(pd.unique(times - days)) == 1:
        return times
    rows = pd.DataFrame({"day": days, "time": times, "station": 0 if ids is None else ids})
    return times if rows.drop_duplicates().duplicated(["day", "station"]).any() else days


def as_stations(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A wide table's columns as the stations of one variable."""
    units = {dataset[column].attrs["units"] for column in dataset} - {""}
    if len(units) > 1:
        raise InputError(
            f"The columns of {dataset.attrs['source']} have different units, "
            f"{listed(sorted(units))}, so they are not stations. Choose one with `variable`: "
            f"{listed(dataset, 12)}."
        )
    values = np.column_stack([dataset.variables[column].values for column in dataset])
    stations = axis_variable("station", np.array(list(dataset), object))
    notes = [note for column in dataset for note in notes_of(dataset.variables[column])]
    variable = (("time", "station"), values, {"units": min(units, default=""), "notes": notes})
    coords = {"time": dataset["time"], "station": stations}
    return canonical(xr.Dataset({name: variable}, coords, dataset.attrs))
