"""The spellings of dates and times. What the cells themselves cannot settle is an error."""

import datetime as dt
import re
from contextlib import suppress
from typing import NoReturn

import numpy as np

from femgpd_dask.sources.names import name_key
from femgpd_dask.sources.tables.table import RawTable

# English, German, French, Italian, Spanish, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|gen|ene", "feb|fev", "mar|mrz|mrt|maart", "apr|avr|abr", "may|mai|mag|mei|maj",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|dic",
)  # fmt: skip
CLOCK = re.compile(
    r"(?:^|[T_,\s]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*"
    r"(?:Z|UTC|GMT)?(?:([-+]\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
ZONE = re.compile(r"(?m):\d\d(?:[.,]\d+)? ?(?:[AP]M)? ?(?:Z|UTC|GMT)?([-+])(\d\d):?(\d\d)?$")
_COMPACT = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?:T?(\d\d)(\d\d)?(\d\d)?Z?)?)?(?:\.0)?")
# The forms that long files have, and how to write each in ISO 8601 for NumPy to read at once.
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\n)*+")
_USUAL = {
    r"(\d{4})(\d\d)(\d\d)": r"\1-\2-\3",
    r"(\d\d)\.(\d\d)\.(\d{4})( \d\d:\d\d|)": r"\3-\2-\1\4",
}
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+", re.IGNORECASE)
ADVICE = "Set the option `date_format`, such as '%d/%m/%Y' or '%m/%d/%Y'."


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or abbreviation."""
    return next((i for i, month in enumerate(_MONTHS, 1) if re.match(month, name_key(word))), None)


def seconds_east(cell: str) -> int:
    """The seconds by which the zone at the end of a time is ahead of UTC."""
    zone = ZONE.search(cell)
    return int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) if zone else 0


def clock_seconds(clock: re.Match[str]) -> tuple[int, int]:
    """Seconds since midnight, and the zone's seconds east of UTC."""
    hour, minute, second, half, zone, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    east = (abs(int(zone)) * 60 + int(zone_minutes or 0)) * 60 if zone else 0
    return (hours * 60 + int(minute)) * 60 + int(second or 0), -east if "-" in (
        zone or ""
    ) else east


def parsed_times(table: RawTable, column: str, cells: list[str]) -> np.ndarray:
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
        if ":" in cell and (clock := CLOCK.search(cell)):
            clocks[index], cell = clock_seconds(clock), cell[: clock.start()]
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
    cell = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", WEEKDAY.sub("", cell))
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


def _day_first(table: RawTable, column: str, cells: list[str], fields: list[list[str]]) -> bool:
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


def _unsettled(table: RawTable, column: str, cell: str, cause: str) -> NoReturn:
    table.refuse(column, cell, f"{cause} {ADVICE}")


def _date(parts: list[str], day_first: bool) -> dt.date | None:
    if not parts:
        return None
    if len(parts[0]) < 3:
        parts = parts[::-1] if day_first else [parts[2], *parts[:2]]
    try:
        return dt.date(_full_year(parts[0]), int(parts[1]), int(parts[2]))
    except (ValueError, OverflowError):
        return None
