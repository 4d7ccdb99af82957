"""Whose rows they are: the column that names the station, or the place of a lone gauge."""

import re

import numpy as np
import pandas as pd

from femgpd_dask.sources.names import for_role, words
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.table import RawTable

_STATION = re.compile(
    r"stations?|stn|estacion|estacao|stazione|stacj[ai]|gauge|site|poste?|climate"
)
_NUMBER = re.compile(r"id|identifier|number|num|no|nr|numero|nummer|code|codigo|kod|name|nom")


def station_column(table: RawTable, times: np.ndarray) -> str | None:
    """The column of stations. Rows of several places without one get a column of their places."""
    column = table.column("station") or table.column("name")
    if column and not table.options.station_column and column.lower() in ("id", "code"):
        ids = table.cells[column]
        if len(ids) > 1 and ids.is_unique:  # a row number
            table.cells = table.cells.drop(columns=column)
            return station_column(table, times)
    column = column or next(filter(_names_a_station, table.columns), None)
    place = [table.column("latitude"), table.column("longitude")]
    if column is None and all(place) and pd.Index(times).has_duplicates:
        ids = table.cells[place[0]] + "_" + table.cells[place[1]]
        if ids.nunique() > 1:
            table.cells = table.cells.assign(station=ids.astype(object))
            return "station"
    return column


def _names_a_station(column: str) -> bool:
    """As `Bureau of Meteorology station number` does, but `station no 3` does not."""
    own = words(column)
    if any(character.isdigit() for character in column):
        return False
    return any(map(_STATION.fullmatch, own)) and any(map(_NUMBER.fullmatch, own))


def lone_place(table: RawTable) -> dict[str, tuple[str, float]]:
    """The columns that repeat one gauge's coordinates, each with its role and value."""
    place = {}
    for role in ("latitude", "longitude", "elevation"):
        column = for_role(role, table.columns)
        if column and len(table.distinct(column)[1]) == 1 and is_numeric(table, column):
            place[column] = (role, float(numbers(table, column)[0]))
    return place if {"latitude", "longitude"} <= dict(place.values()).keys() else {}
