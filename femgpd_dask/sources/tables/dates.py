"""Each row's time, from a column of dates or from columns of their parts."""

import re

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.notes import counted, listed
from femgpd_dask.sources.arrays.axes import FIRST_YEAR, LAST_YEAR
from femgpd_dask.sources.names import name_key, with_role
from femgpd_dask.sources.tables.date_text import (
    ADVICE,
    CLOCK,
    WEEKDAY,
    ZONE,
    clock_seconds,
    month_number,
    parsed_times,
    seconds_east,
)
from femgpd_dask.sources.tables.header import DATE_LIKE
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.table import RawTable

_SINCE = re.compile(
    r"(day|hour|minute|second|millisecond)s?[ _]since[ _](\d+\D\d+\D\d+)(?:[ T]([\d:]+))?.*",
    re.IGNORECASE,
)
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}


def table_times(table: RawTable, *, clock: bool = True) -> tuple[np.ndarray, list[str]]:
    """Each row's time in UTC, and the columns that state it.

    With `clock`, a time of day in columns of its own is added where dates repeat.
    """
    column = table.column("time")
    year = table.column("year")
    if year and (column is None or not is_dated(table, column)) and not table.options.time_column:
        times, used = _from_parts(table, year)
    else:
        if not table.options.time_column:
            candidates = [*with_role("time", table.columns), *table.columns]
            column = next((name for name in candidates if is_dated(table, name)), column)
        if column is None:
            raise InputError(
                f"{table.name} has no column of dates among {listed(table.columns, 12)}. Name it "
                "with the option `time_column`."
            )
        (times, table.zones), used = _zoned_times(table, column), [column]
        first = table.cells[column].iloc[:3000]
        table.ends_hours |= bool(first.str.contains(r"[ T]24:00|^\d{8}24(?:00)?$").any())
    if not clock and table.zones is not None:
        return times + table.zones, used
    if clock and _may_have_clock(table, times, used):
        times = _with_clock_columns(table, times, used)
    return times, used


def _may_have_clock(table: RawTable, times: np.ndarray, used: list[str]) -> bool:
    spare = {*with_role("time", table.columns), *with_role("hour", table.columns)} - {*used}
    dates = bool(spare) and np.all(times == times.astype("datetime64[D]"))
    return bool(dates and pd.Index(times).has_duplicates)


def date_parts(table: RawTable, times: np.ndarray) -> list[str]:
    """The columns such as `year` that only repeat the date. A station named MON is not one."""
    return [
        column
        for role in ("year", "month", "day", "day_of_year")
        if (column := table.column(role))
        and is_numeric(table, column)
        and np.array_equal(numbers(table, column), getattr(pd.DatetimeIndex(times), role))
    ]


def is_dated(table: RawTable, column: str) -> bool:
    """Whether a column holds dates, by its first cell or its units."""
    cell = next((cell for cell in table.cells[column] if cell), "")
    return bool(DATE_LIKE.match(WEEKDAY.sub("", cell)) or _SINCE.match(table.units[column]))


def _with_clock_columns(table: RawTable, times: np.ndarray, used: list[str]) -> np.ndarray:
    """Add a time of day that stands in columns of its own, and record those in `used`."""
    for column in [*with_role("time", table.columns), *with_role("hour", table.columns)]:
        rows, cells = table.distinct(column)
        clocks = [CLOCK.fullmatch(cell) for cell in cells]
        if column not in used and all(clocks):
            used.append(column)
            seconds = np.array([clock_seconds(clock) for clock in clocks if clock])
            table.ends_hours |= bool(seconds[:, 0].max() == 86400)
            table.zones = seconds[rows, 1].astype("timedelta64[s]") if seconds[:, 1].any() else None
            return times + (seconds[rows, 0] - seconds[rows, 1]).astype("timedelta64[s]")
    for role, unit, most in (("hour", "h", 24), ("minute", "m", 59)):
        if (part := table.column(role)) is None or name_key(part) == "hr" != part:
            break
        counts = _whole(table, part, 0, most)
        table.ends_hours |= role == "hour" and counts.max() == 24
        times = times + counts.astype(f"timedelta64[{unit}]")
        used.append(part)
    return times


def _whole(table: RawTable, column: str, low: int, high: int) -> np.ndarray:
    values = numbers(table, column)
    if (bad := ~((values >= low) & (values <= high) & (values % 1 == 0))).any():
        cell = table.cells[column].iloc[bad.argmax()]
        table.refuse(column, cell, f"is not a whole number from {low} to {high}.")
    return values.astype(int)


def _from_parts(table: RawTable, year: str) -> tuple[np.ndarray, list[str]]:
    times = (_whole(table, year, FIRST_YEAR, LAST_YEAR) - 1970).astype("datetime64[Y]")
    used = [year]
    month = table.column("month") or next((c for c in table.columns if name_key(c) == "mm"), None)
    if month:
        rows, cells = table.distinct(month)
        table.cells[month] = np.array([str(month_number(c) or c) for c in cells], object)[rows]
        times = times.astype("datetime64[M]") + _whole(table, month, 1, 12) - 1
        used.append(month)
    if day := table.column("day") or table.column("day_of_year"):
        days = times.astype("datetime64[D]") + _whole(table, day, 1, 366) - 1
        if (bad := days.astype(times.dtype) != times).any():
            line = table.cells.index[bad.argmax()]
            cell = table.cells.at[line, day]
            raise InputError(f"{table.name}, line {line}: {times[bad][0]} has no day {cell}.")
        times = days
        used.append(day)
    return times.astype("datetime64[s]"), used


def column_times(table: RawTable, column: str) -> np.ndarray:
    """The times in one column, in UTC."""
    return _zoned_times(table, column)[0]


def _zoned_times(table: RawTable, column: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The times in UTC, and how far each row's zone is ahead of that, if any is."""
    if since := _SINCE.fullmatch(table.units[column]):
        return _from_counts(table, column, since), None
    rows, cells = table.distinct(column)
    if form := table.options.date_format:
        try:
            parsed = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
        except ValueError as error:
            raise InputError(f"The date_format of {table.name} is not valid: {error}.") from None
        times, cause = (
            parsed.dt.tz_localize(None).to_numpy("datetime64[s]"),
            f"does not fit {form!r}.",
        )
    else:
        times, cause = parsed_times(table, column, list(cells)), f"is not a date. {ADVICE}"
    if (bad := np.isnat(times)).any():
        table.refuse(column, cells[bad.argmax()], cause)
    if (bad := ~_in_range(times)).any():
        table.refuse(column, cells[bad.argmax()], f"is not between {FIRST_YEAR} and {LAST_YEAR}.")
    text = "\n".join(cells.tolist())
    signed = "+" in text or text.count("-") not in (0, 2 * len(cells)) or "-" not in cells[0][:8]
    if not (signed and ZONE.search(text)):
        return times[rows], None
    east = np.array([seconds_east(cell) for cell in cells]).astype("timedelta64[s]")
    return times[rows] - east[rows] * ("%z" not in (form or "")), east[rows]


def _in_range(times: np.ndarray) -> np.ndarray:
    years = times.astype("datetime64[Y]").astype(int) + 1970
    return (years >= FIRST_YEAR) & (years <= LAST_YEAR)


def _from_counts(table: RawTable, column: str, since: re.Match[str]) -> np.ndarray:
    """Times in units such as `days since 1610-01-01`. Rows too early for the calendar go."""
    counts = numbers(table, column)
    if np.isnan(counts).any():
        table.refuse(column, table.cells[column].iloc[np.isnan(counts).argmax()], "is not a time.")
    try:
        origin = (
            pd.Timestamp(f"{re.sub('[ _]', '-', since[2])} {since[3] or ''}")
            .to_datetime64()
            .astype("M8[s]")
        )
    except ValueError:
        raise InputError(f"{table.name}: {since[0]!r} does not name a date.") from None
    times = origin + np.round(counts * _SECONDS[since[1].lower()]).astype("timedelta64[s]")
    if not (kept := _in_range(times)).all():
        table.cells = table.cells[kept]
        table.notes.append(
            f"{table.name}: left out {counted(int((~kept).sum()), 'row')} outside the years "
            f"{FIRST_YEAR} to {LAST_YEAR}."
        )
    return times[kept]
