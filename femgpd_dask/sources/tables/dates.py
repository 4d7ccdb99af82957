"""Dates as people write them. What cannot be settled from the column itself is an error."""

import datetime as dt
import re
from contextlib import suppress
from typing import NoReturn

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.axes import FIRST_YEAR, LAST_YEAR
from femgpd_dask.sources.names import plain, with_role
from femgpd_dask.sources.notes import counted, listed
from femgpd_dask.sources.tables.header import DATE_LIKE
from femgpd_dask.sources.tables.numbers import is_numeric, numbers
from femgpd_dask.sources.tables.table import Table

# English, German, French, Italian, Spanish, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|gen|ene", "feb|fev", "mar|mrz|mrt|maart", "apr|avr|abr", "may|mai|mag|mei|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:^|[T_,\s]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*"
    r"(?:Z|UTC|GMT)?(?:([-+]\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_ZONE = re.compile(r"(?m):\d\d(?:[.,]\d+)? ?(?:[AP]M)? ?(?:Z|UTC|GMT)?([-+])(\d\d):?(\d\d)?$")
_COMPACT = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?:T?(\d\d)(\d\d)?(\d\d)?Z?)?)?(?:\.0)?")
# The forms that long files have, and how to write each in ISO 8601 for NumPy to read at once.
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\n)*+")
_USUAL = {
    r"(\d{4})(\d\d)(\d\d)": r"\1-\2-\3",
    r"(\d\d)\.(\d\d)\.(\d{4})( \d\d:\d\d|)": r"\3-\2-\1\4",
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+", re.IGNORECASE)
_SINCE = re.compile(
    r"(day|hour|minute|second|millisecond)s?[ _]since[ _](\d+\D\d+\D\d+)(?:[ T]([\d:]+))?.*",
    re.IGNORECASE,
)
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}
_ADVICE = "Set the option `date_format`, such as '%d/%m/%Y' or '%m/%d/%Y'."


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or abbreviation."""
    return next((i for i, month in enumerate(_MONTHS, 1) if re.match(month, plain(word))), None)


def table_times(table: Table, *, clock: bool = True) -> tuple[np.ndarray, list[str]]:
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


def _may_have_clock(table: Table, times: np.ndarray, used: list[str]) -> bool:
    spare = {*with_role("time", table.columns), *with_role("hour", table.columns)} - {*used}
    dates = bool(spare) and np.all(times == times.astype("datetime64[D]"))
    return bool(dates and pd.Index(times).has_duplicates)


def date_parts(table: Table, times: np.ndarray) -> list[str]:
    """The columns such as `year` that only repeat the date. A station named MON is not one."""
    return [
        column
        for role in ("year", "month", "day", "day_of_year")
        if (column := table.column(role))
        and is_numeric(table, column)
        and np.array_equal(numbers(table, column), getattr(pd.DatetimeIndex(times), role))
    ]


def is_dated(table: Table, column: str) -> bool:
    """Whether a column holds dates, by its first cell or its units."""
    cell = next((cell for cell in table.cells[column] if cell), "")
    return bool(DATE_LIKE.match(_WEEKDAY.sub("", cell)) or _SINCE.match(table.units[column]))


def _with_clock_columns(table: Table, times: np.ndarray, used: list[str]) -> np.ndarray:
    """Add a time of day that stands in columns of its own, and record those in `used`."""
    for column in [*with_role("time", table.columns), *with_role("hour", table.columns)]:
        rows, cells = table.distinct(column)
        clocks = [_CLOCK.fullmatch(cell) for cell in cells]
        if column not in used and all(clocks):
            used.append(column)
            seconds = np.array([_seconds(clock) for clock in clocks if clock])
            table.ends_hours |= bool(seconds[:, 0].max() == 86400)
            table.zones = seconds[rows, 1].astype("timedelta64[s]") if seconds[:, 1].any() else None
            return times + (seconds[rows, 0] - seconds[rows, 1]).astype("timedelta64[s]")
    for role, unit, most in (("hour", "h", 24), ("minute", "m", 59)):
        if (part := table.column(role)) is None or plain(part) == "hr" != part:
            break
        counts = _whole(table, part, 0, most)
        table.ends_hours |= role == "hour" and counts.max() == 24
        times = times + counts.astype(f"timedelta64[{unit}]")
        used.append(part)
    return times


def _whole(table: Table, column: str, low: int, high: int) -> np.ndarray:
    values = numbers(table, column)
    if (bad := ~((values >= low) & (values <= high) & (values % 1 == 0))).any():
        cell = table.cells[column].iloc[bad.argmax()]
        table.refuse(column, cell, f"is not a whole number from {low} to {high}.")
    return values.astype(int)


def _from_parts(table: Table, year: str) -> tuple[np.ndarray, list[str]]:
    times = (_whole(table, year, FIRST_YEAR, LAST_YEAR) - 1970).astype("datetime64[Y]")
    used = [year]
    month = table.column("month") or next((c for c in table.columns if plain(c) == "mm"), None)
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


def column_times(table: Table, column: str) -> np.ndarray:
    """The times in one column, in UTC."""
    return _zoned_times(table, column)[0]


def _zoned_times(table: Table, column: str) -> tuple[np.ndarray, np.ndarray | None]:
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
        times, cause = _parsed(table, column, list(cells)), f"is not a date. {_ADVICE}"
    if (bad := np.isnat(times)).any():
        table.refuse(column, cells[bad.argmax()], cause)
    if (bad := ~_in_range(times)).any():
        table.refuse(column, cells[bad.argmax()], f"is not between {FIRST_YEAR} and {LAST_YEAR}.")
    text = "\n".join(cells.tolist())
    signed = "+" in text or text.count("-") not in (0, 2 * len(cells)) or "-" not in cells[0][:8]
    if not (signed and _ZONE.search(text)):
        return times[rows], None
    east = np.array([_east(cell) for cell in cells]).astype("timedelta64[s]")
    return times[rows] - east[rows] * ("%z" not in (form or "")), east[rows]


def _east(cell: str) -> int:
    """The seconds by which the zone at the end of a time is ahead of UTC."""
    zone = _ZONE.search(cell)
    return int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) if zone else 0


def _in_range(times: np.ndarray) -> np.ndarray:
    years = times.astype("datetime64[Y]").astype(int) + 1970
    return (years >= FIRST_YEAR) & (years <= LAST_YEAR)


def _from_counts(table: Table, column: str, since: re.Match[str]) -> np.ndarray:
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


def _seconds(clock: re.Match[str]) -> tuple[int, int]:
    """Seconds since midnight, and the zone's seconds east of UTC."""
    hour, minute, second, half, zone, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    east = (abs(int(zone)) * 60 + int(zone_minutes or 0)) * 60 if zone else 0
    return (hours * 60 + int(minute)) * 60 + int(second or 0), -east if "-" in (
        zone or ""
    ) else east


def _parsed(table: Table, column: str, cells: list[str]) -> np.ndarray:
    """The times of distinct cells as written, without their zones; NaT for what is no date."""
    for digits, unit in (("-?\\d{9,10}", "s"), ("-?\\d{11,13}|0", "ms")):
        counted_from_1970 = all(re.fullmatch(digits, cell) for cell in cells)
        if counted_from_1970 and not all(map(_is_compact, cells)):
            table.notes.append(f"{table.name}: read {column} as {unit} since 1970, in UTC.")
            return np.array(cells, np.int64).astype(f"datetime64[{unit}]").astype("datetime64[s]")
    if all(
        re.fullmatch(r"[1-4]\d{4}(\.\d+)?|5[0-4]\d{3}(\.\d+)?", cell) for cell in cells
    ):  # to 2050
        table.notes.append(f"{table.name}: read {column} as a spreadsheet's days since 1899-12-30.")
        seconds = np.round(np.array(cells, float) * 86400).astype("timedelta64[s]")
        return np.datetime64("1899-12-30") + seconds
    if (usual := _usual(cells)) is not None:
        return usual
    clocks, fields = np.zeros((len(cells), 2), int), []
    for index, cell in enumerate(cells):
        if compact := _COMPACT.fullmatch(cell):
            hour, minute, second = (int(part or 0) for part in compact.groups()[3:])
            clocks[index, 0] = (hour * 60 + minute) * 60 + second
            fields.append([compact[1], compact[2], compact[3] or "1"])
            continue
        if ":" in cell and (clock := _CLOCK.search(cell)):
            clocks[index], cell = _seconds(clock), cell[: clock.start()]
        fields.append(_fields(cell))
    day_first = _day_first(table, column, cells, fields)
    if any(len(parts) == 3 and len(parts[0]) < 3 and len(parts[2]) == 2 for parts in fields):
        table.notes.append(f"{table.name}: took two-digit years as the latest that are not future.")
    days = np.array([_date(parts, day_first) for parts in fields], "datetime64[D]")
    days[clocks[:, 0] > 86400] = np.datetime64("NaT")
    return days + clocks[:, 0].astype("timedelta64[s]")


def _usual(cells: list[str]) -> np.ndarray | None:
    """The times, quickly, if all have one of the usual forms."""
    text = "\n".join(cells)
    with suppress(ValueError):
        if _ISO.fullmatch(text + "\n"):
            return np.array(cells, "datetime64[s]")
        for pattern, iso in _USUAL.items():
            if re.fullmatch(pattern, cells[0]):
                written, count = re.subn(f"(?m)^{pattern}$", iso, text)
                if count == len(cells):
                    return np.array(written.split("\n"), "datetime64[s]").reshape(len(cells))
    return None


def _is_compact(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d(\d\d)?", cell))


def _fields(cell: str) -> list[str]:
    """A date's three fields. With a month's name, or without a day, the year comes first."""
    cell = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", cell))
    parts = re.findall(r"\d+|[^\W\d]+", cell)
    words = [part for part in parts if not part.isdigit()]
    digits = [part for part in parts if part.isdigit()]
    if len(words) == 1 and len(digits) in (1, 2) and (month := month_number(words[0])):
        year, *day = digits if len(digits[0]) == 4 else digits[::-1]
        if len(year) == 4 or (day and len(year) == 2):
            return [str(_full_year(year)), str(month), *(day or ["1"])]
    if words or not digits:
        return []
    if len(digits) < 3 and len(year := max(digits, key=len)) == 4:
        return [year, min(digits, key=len) if digits[1:] else "1", "1"]
    short_dashes = "-" in cell and all(len(part) < 3 for part in digits)  # the year could be first
    return digits if len(digits) == 3 and not short_dashes else []


def _full_year(text: str) -> int:
    if len(text) != 2:
        return int(text)
    this_year = dt.date.today().year
    return this_year - (this_year - int(text)) % 100


def _day_first(table: Table, column: str, cells: list[str], fields: list[list[str]]) -> bool:
    """Whether dates with the year last start with the day. Those with dots always do."""
    open_dates = [
        (cell, int(parts[0]), int(parts[1]))
        for cell, parts in zip(cells, fields, strict=True)
        if parts and len(parts[0]) < 3
    ]
    by_day = next((cell for cell, first, _ in open_dates if first > 12), None)
    by_month = next((cell for cell, _, second in open_dates if second > 12), None)
    if by_day and by_month:
        _unsettled(table, column, by_month, f"has the month first, unlike {by_day!r}.")
    if by_day or by_month:
        return bool(by_day)
    for cell, first, second in open_dates:
        if first != second and not re.match(r"\d+\.", cell):
            _unsettled(table, column, cell, "could have the day or the month first.")
    return True


def _unsettled(table: Table, column: str, cell: str, cause: str) -> NoReturn:
    table.refuse(column, cell, f"{cause} {_ADVICE}")


def _date(parts: list[str], day_first: bool) -> dt.date | None:
    if not parts:
        return None
    if len(parts[0]) < 3:
        parts = parts[::-1] if day_first else [parts[2], *parts[:2]]
    try:
        return dt.date(_full_year(parts[0]), int(parts[1]), int(parts[2]))
    except (ValueError, OverflowError):
        return None
