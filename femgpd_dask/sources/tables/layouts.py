"""Tables that spread time over their columns, or have no header, as one row for each time."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.axes import FIRST_YEAR, LAST_YEAR, STATION_COORDS
from femgpd_dask.sources.names import mentions_rain, name_key, with_role, words
from femgpd_dask.sources.tables.date_text import month_number
from femgpd_dask.sources.tables.dates import column_times, is_dated
from femgpd_dask.sources.tables.header import DATE_LIKE, starts_with_parts
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.table import RawTable

_NUMBERED = re.compile(r"(\D*?)(\d\d?)(?:st|nd|rd|th|\.)?(\D*)")
_PARTS = ("year", "month", "day")


def as_rows(table: RawTable) -> None:
    """Give the table a row for each time, and names for the parts of its dates."""
    _name_parts(table)
    stacked = _stack_days(table) or _stack_months(table) or _stack_years(table)
    if _stack_dates(table) or stacked:
        _drop_impossible_days(table)


def _name_parts(table: RawTable) -> None:
    """Find year, month and day by their values, where no name that we know marks them."""
    if table.options.time_column or all(map(table.column, _PARTS)) or table.column("day_of_year"):
        return
    sample = table.cells.iloc[:400].to_numpy()
    places = {starts_with_parts(list(row)) for row in sample}
    unnamed = all(re.fullmatch(r"column \d+", column) for column in table.columns)
    if len(places) != 1 or (first := places.pop()) is None:
        return
    if not unnamed and (len(sample) < 12 or any(is_dated(table, c) for c in table.columns)):
        return
    columns = table.columns
    if month_number(columns[first + 1]):
        return
    if len(sample[0, first]) < 4:
        _name_year_last(table, first)
        return
    names = dict(zip(columns[first:], _PARTS[:2], strict=False))
    if unnamed and first:
        names[columns[0]] = "station"
    if unnamed and len(columns) - first == 33:
        names |= {column: str(day) for day, column in enumerate(columns[first + 2 :], 1)}
    elif _counts_days(sample[:, first + 2]):
        names[columns[first + 2]] = "day"
    elif not _day_columns(table):
        return
    table.rename({old: new for old, new in names.items() if not table.column_named(new)})


def _name_year_last(table: RawTable, first: int) -> None:
    """Of the two columns before the year, the day is the one that goes beyond 12."""
    columns = table.columns[first : first + 3]
    beyond = [bool(np.any(numbers(table, column) > 12)) for column in columns[:2]]
    if sum(beyond) == 1:
        parts = ("day", "month", "year") if beyond[0] else ("month", "day", "year")
        table.rename({c: p for c, p in zip(columns, parts, strict=True) if not table.column(p)})


def _counts_days(cells: np.ndarray) -> bool:
    if not all(cell.isdecimal() and len(cell) < 3 and 1 <= int(cell) <= 31 for cell in cells):
        return False
    steps = np.diff(cells.astype(int))
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8) if len(steps) else True


def _day_columns(table: RawTable) -> list[dict[str, int]]:
    """Each run of columns that are numbered 1 to 31 under one name, such as D01 to D31."""
    runs: dict[tuple[str, str], dict[str, int]] = {}
    for column in table.columns:
        if match := _NUMBERED.fullmatch(column):
            runs.setdefault((name_key(match[1]), name_key(match[3])), {})[column] = int(match[2])
    return [run for run in runs.values() if sorted(run.values()) == list(range(1, 32))]


def _stack_days(table: RawTable) -> bool:
    """A row for each month. With a row for each day, 31 numbered columns are stations."""
    runs = _day_columns(table)
    if not runs or table.options.layout or table.column("day") or table.column("day_of_year"):
        return False
    others = [column for column in table.columns if not any(column in run for run in runs)]
    if not (table.column("year") and table.column("month")):
        dated = table.options.time_column and table.column("time")
        dated = dated or next((column for column in others if is_dated(table, column)), None)
        if not dated:
            return False
        times = column_times(table, dated)
        if len(np.unique(pd.DatetimeIndex(times).day)) > 1 or np.any(
            times != times.astype("M8[D]")
        ):
            return False
        dates = pd.DatetimeIndex(times)
        parts = {"year": dates.year.astype(str), "month": dates.month.astype(str)}
        table.cells = table.cells.drop(columns=dated).assign(**parts)
    runs.sort(key=lambda run: len(next(iter(run))))
    names = [_NUMBERED.sub(r"\1\3", next(iter(run))).strip(" _") for run in runs]
    if len(runs) == 1 or not mentions_rain(names[0]):
        names = ["value", *(f"value {name}" for name in names[1:])]
    _stack(table, dict(zip(names, runs, strict=True)), "day")
    return True


def _stack_months(table: RawTable) -> bool:
    """A row for each year, or for each day of the month in a year."""
    months = {c: number for c in table.columns if (number := month_number(c)) and len(c) < 11}
    if sorted(months.values()) != list(range(1, 13)):
        numbered = {c: int(m[2]) for c in table.columns if (m := _NUMBERED.fullmatch(c))}
        months = numbered if table.column("day") and not table.column("month") else {}
    if sorted(months.values()) != list(range(1, 13)) or not table.column("year"):
        return False
    for column in [] if table.column("day") else set(table.columns) - set(months):
        if set(table.distinct(column)[1].str.lstrip("0")) == set(map(str, range(1, 32))):
            table.rename({column: "day"})
    _stack(table, {"value": months}, "month")
    return True


def _stack_years(table: RawTable) -> bool:
    """A row for each day of the year, and a column for each year."""
    years = {c: int(c) for c in table.columns if re.fullmatch(r"[0-9]{4}", c)}
    dated = (table.column("month") and table.column("day")) or table.column("day_of_year")
    if not years or not dated or table.column("year") or table.column("time"):
        return False
    if not all(FIRST_YEAR <= year <= LAST_YEAR for year in years.values()):
        return False
    _stack(table, {"value": years}, "year")
    return True


def _stack_dates(table: RawTable) -> bool:
    """A column for each date, with a row for each station; or for each month, with one a day."""
    dates = [column for column in table.columns if DATE_LIKE.match(column)]
    if len(dates) < 3 or is_dated(table, table.columns[0]):
        return False
    first = table.columns[0]
    if not table.column("day") and not table.column("station") and first not in dates:
        table.rename({first: "station"})
    _stack(table, {"value": {column: column for column in dates}}, "date")
    if table.column("day"):
        months = pd.DatetimeIndex(column_times(table, "date"))
        parts = {"year": months.year.astype(str), "month": months.month.astype(str)}
        table.cells = table.cells.drop(columns="date").assign(**parts).astype(object)
    return True


def _stack(table: RawTable, runs: Mapping[str, Mapping[str, int | str]], key: str) -> None:
    """Each run of columns becomes one, and their labels become the column `key`."""
    cells, labels = table.cells, list(next(iter(runs.values())).values())
    rest = [column for column in table.columns if not any(column in run for run in runs.values())]
    kept = [column for column in rest if column != key and _describes_row(table, column)]
    if dropped := [column for column in rest if column not in kept]:
        table.notes.append(f"{table.name}: did not use {', '.join(dropped[:5])}.")
    rows = np.repeat(np.arange(len(cells)), len(labels))
    stacked = cells[kept].iloc[rows].copy()
    stacked[key] = np.tile(np.array([str(label) for label in labels], object), len(cells))
    for name, run in runs.items():
        by_label = {label: column for column, label in run.items()}
        stacked[name] = cells[[by_label[label] for label in labels]].to_numpy().ravel()
        table.units[name] = table.units[by_label[labels[0]]]
    table.cells = stacked.astype(object)


def _describes_row(table: RawTable, column: str) -> bool:
    """Whether a column says whose or what the row is, unlike the row's total."""
    roles = (*_PARTS, "day_of_year", "station", "parameter", "units", *STATION_COORDS)
    if column in map(table.column, roles) or with_role("station", words(column)):
        return True
    return not is_numeric(table, column)


def _drop_impossible_days(table: RawTable) -> None:
    """The cell for 30 February may be empty, a code or 0. Rain there means that rows are askew."""
    year, month, day = map(table.column, _PARTS)
    days = day or table.column("day_of_year")
    if not year or not days:
        return
    start = (np.nan_to_num(numbers(table, year)).clip(0, 9999).astype(int) - 1970).astype("M8[Y]")
    if day and month:
        rows, cells = table.distinct(month)
        known = [
            month_number(c) or (int(float(c)) if re.fullmatch(r"\d\d?(\.0+)?", c) else 1)
            for c in cells
        ]
        start = start.astype("M8[M]") + np.array(known)[rows] - 1
    count = np.nan_to_num(numbers(table, days), nan=1).clip(1, 366).astype(int)
    beyond = (start.astype("M8[D]") + count - 1).astype(start.dtype) != start
    column = next(c for c in table.columns if c == "value" or c == table.columns[-1])
    written = pd.to_numeric(table.cells[column].str.replace(",", "."), errors="coerce").to_numpy()
    stated = table.cells[column].isin(table.options.missing).to_numpy()
    if (wet := beyond & (written > 0) & ~stated).any() and not _is_filler(written[beyond]):
        at = wet.argmax()
        raise InputError(
            f"{table.name}, line {table.cells.index[at]}: {start[at]} has no day {count[at]}, but "
            f"there is the value {written[at]:g}. If it is a code, list it in the option `missing`."
        )
    if beyond.any() and _is_filler(written[beyond]):
        table.leave_out(column, ~beyond & (written == written[beyond][0]), "with the filler's code")
    table.cells = table.cells[~beyond]


def _is_filler(values: np.ndarray) -> bool:
    """Whether every day that does not exist has one large number, which then means `none`."""
    return len(values) >= 3 and values[0] >= 88 and bool(np.all(values == values[0]))
