"""Columns that say how long a gauge collected: a total over several days is no day's rain."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from femgpd_dask.sources.names import names_rain, words
from femgpd_dask.sources.tables.dates import column_times, is_dated
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.table import RawTable

_DAYS = re.compile(r"n?days|n?dias|tage|jours|giorni|dagen|dagar|dapr|daycnt")
_PERIOD = re.compile(r"period\w*|ac+um\w*|measured|cnt|dapr|zeitraum|messdauer|duration|duree")
_OTHER = {"since", "dry", "wet", "rainy", "without", "degree", "sunshine", "snow", "temperature"}
_START = {"start", "from", "begin", "von", "beginn", "debut", "desde", "inicio", "fran", "fra"}
_END = {"end", "ending", "to", "until", "bis", "ende", "fin", "hasta", "till", "til", "stop"}
_LONGEST = 366


class Totals(NamedTuple):
    """The `column` that tells of totals, and each of their days as a row's number and an offset."""

    column: str
    rows: np.ndarray
    offsets: np.ndarray


def names_an_end(column: str) -> bool:
    """Whether a column of times is named like `hour_ending`."""
    return bool(_END & set(words(column))) and not _START & set(words(column))


def ends_intervals(table: RawTable, time_column: str) -> bool:
    """Whether times end their intervals: by their name, or as another column has the starts."""
    starts = [c for c in table.columns if c != time_column and _START & set(words(c))]
    return (
        table.ends_hours
        or names_an_end(time_column)
        or any(
            is_dated(table, c)
            and (table.cells[c] != table.cells[time_column]).all()
            and table.cells[c].nunique() > 24
            for c in starts
        )
    )


def several_days(table: RawTable, free: list[str], time_column: str) -> Totals | None:
    """The days within totals, by a count of days or by a first and a last date."""
    for column in free:
        if (count := _count_of_days(table, column)) is not None:
            return _spread(column, 1 - count, count)
    dated = [c for c in (time_column, *free) if {*words(c)} & (_START | _END) or c == time_column]
    end = next((c for c in dated if names_an_end(c) and is_dated(table, c)), None)
    start = next((c for c in dated if _START & {*words(c)} and is_dated(table, c)), time_column)
    if end is None or start == end or not is_dated(table, start):
        return None
    if (table.cells[[start, end]] == "").any(axis=None):
        return None
    days = (column_times(table, end) - column_times(table, start)) / np.timedelta64(1, "D")
    if days.min() < 0 or (days.max() > _LONGEST and time_column != start):
        return None  # such as the first and last date of the station's record
    count = np.round(days).astype(int) + (np.median(days) == 0)
    return _spread(end, 0 * count if time_column == start else 1 - count, count)


def _count_of_days(table: RawTable, column: str) -> np.ndarray | None:
    own = words(column)
    marks = [any(map(pattern.fullmatch, own)) for pattern in (_DAYS, _PERIOD)]
    if not any(marks) or _OTHER & set(own) or names_rain(column) or not is_numeric(table, column):
        return None
    if not table.cells[column].drop_duplicates().str.fullmatch(r"\d*(\.0*)?|-\d+|NA|-").all():
        return None
    count = np.nan_to_num(numbers(table, column, codes=True)).clip(0, 24 * _LONGEST).astype(int)
    units = table.units.get(column, "").lower()
    if not (marks[0] or _DAYS.fullmatch(units)) and count.any() and not (count % 24).any():
        return count // 24
    in_days = marks[0] or _DAYS.fullmatch(units) or not (units or {"duration", "duree"} & {*own})
    sure = all(marks) or (marks[1] and _DAYS.fullmatch(units))
    return count if in_days and (sure or (count > 1).mean() < 0.3) else None


def _spread(column: str, first: np.ndarray, count: np.ndarray) -> Totals:
    long = np.flatnonzero(count > 1)
    count = count[long].clip(max=_LONGEST)
    within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    rows = np.repeat(long, count)
    return Totals(column, rows, first.clip(min=1 - _LONGEST)[rows] + within)


def covered_rows(
    totals: Totals, times: np.ndarray, ids: np.ndarray | None
) -> tuple[np.ndarray, pd.MultiIndex]:
    """Which rows lie within a total, and the (time, station) within one that have no row."""
    owners = np.zeros(len(times), int) if ids is None else ids
    days = times[totals.rows] + totals.offsets.astype("timedelta64[D]")
    covered = pd.MultiIndex.from_arrays([days, owners[totals.rows]]).unique()
    present = pd.MultiIndex.from_arrays([times, owners])
    return present.isin(covered), covered[~covered.isin(present)]
