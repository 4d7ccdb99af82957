"""Find the row where a table starts, below any titles and preambles."""

import re

from femgpd_dask.errors import InputError
from femgpd_dask.sources.names import for_role, mentions_rain, spelled
from femgpd_dask.sources.options import ReaderOptions

DATE_LIKE = re.compile(
    r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+\d{1,4}|(1[6-9]|2[01])\d\d-?[01]\d($|[0-3]\d)"
    r"|[^\W\d]{3,9}[., ]+(\d{1,2}\w*,? )?\d{4}$"
)
_UNITS = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
_UNIT_LIKE = re.compile(r".*[\d/%°].*|[a-z ]+|[A-Za-z]{1,3}|inches", re.IGNORECASE)
_PARTS = re.compile(
    r"(1[7-9]|2[01])[0-9]{2} (0?[1-9]|1[0-2]) \S*|([0-3]?[0-9] ){2}(1[7-9]|2[01])[0-9]{2}"
)
_RAIN_UNITS = re.compile(
    r"(?i)(?:(?:(?<![\d.,])(?:0[.,]0?1|01|1/100?)|(?:tenths?|hundredths?|zehntel|dixi[eè]mes?"
    r"|d[eé]cimas?)(?: of| de)?(?: an?)?)[ -]?|(?P<amount>\d[.,]\d+ ?)|(?<![^\W\d]))"
    r"(?:mm|mil+[ií]m[eè]t\w+|cm|inch(?:es)?|pulgadas|in$|in(?=\)))(?![^\W\dx])"
    r"(?:(?:/| per )(?:day|d|hour|hr|h)\b)?(?P<times> ?[x*/]? ?10\b)?"
)
SAMPLE_LINES = 200
_HEADER_ROLES = ("time", "year", "latitude", "excess", "threshold", "station", "day")


def has_date(row: list[str], whole: bool = False) -> bool:
    """Whether an early cell starts like a date; with `whole`, one that hides no other delimiter."""
    dates = [cell for cell in row[:4] if DATE_LIKE.match(cell)]
    return any(not whole or not re.search(r"[;\t|]|\d,\d", cell) for cell in dates)


def starts_with_parts(row: list[str]) -> int | None:
    """Where a row has a date's three parts and then more: first, or after a station's id."""
    for first in range(min(4, len(row) - 3)):
        if _PARTS.fullmatch(" ".join(row[first : first + 3])):
            return first
    return None


def _after_dated_preamble(rows: list[list[str]]) -> int:
    """The row after the last of a few dated rows, if a header and many more follow them."""
    dated = [len(row) > 1 and has_date(row) for row in rows]
    start = next((i for i in range(len(rows)) if dated[i : i + 10] == [True] * 10), 0)
    early = [i for i in range(start) if dated[i]]
    if not 0 < len(early) <= 5 or early[-1] > start - 3 or any(rows[early[-1] + 1]):
        return 0
    header = rows[start - 1]
    return (
        early[-1] + 1 if len(header) >= len(rows[start]) and header not in rows[: early[-1]] else 0
    )


def _lists_dates(row: list[str]) -> bool:
    """Whether this is a header whose columns, after a few names, are dates."""
    dates = [cell for cell in row if DATE_LIKE.match(cell)]
    return len(set(dates)) >= max(3, len(row) - 6) and row[0] not in dates and row[-1] in dates


def stated_units(text: str) -> str:
    """The units of rain in a name or a sentence such as `rain in tenths of mm`, if it has one."""
    text = re.sub(r"<\s*[\d.,]+\s*mm", "", text.replace("_", " "))  # `-1 for <0.05 mm`
    found = [match for match in _RAIN_UNITS.finditer(text) if not match["amount"]]
    if not found or len({match[0].lower() for match in found}) > 1:
        return "0.1 mm" if not found and re.search(r"(?i)\btenths$", text) else ""
    return "" if found[0]["times"] else re.sub(r"^01\s*", "0.1 ", found[0][0].strip())


def header_row(rows: list[list[str]], options: ReaderOptions) -> int | None:
    """The fullest row that names a column we know, preferring those that name a time or a place."""
    chosen = [name for name in (options.time_column, options.station_column) if name]
    ranked: list[tuple[bool, int, int, int]] = []
    for index, row in enumerate(rows):
        if _lists_dates(row) and not any(map(_lists_dates, rows[index + 1 : index + 2])):
            return index
        names = [name_and_units(cell)[0] for cell in row if cell]
        if len(names) < 2 or any(re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", name) for name in names):
            if has_date(row) and ranked and len(names) >= max(ranked)[1] > 2:
                break
            continue
        known = [role for role in _HEADER_ROLES if for_role(role, names)]
        known += [name for name in chosen if spelled(name, names) is not None]
        if known:
            telling = any(role not in ("station", "day") for role in known)
            ranked.append((telling, len(names), len(known), -index))
    return -max(ranked)[-1] if ranked else None


def table_start(rows: list[list[str]], name: str, options: ReaderOptions) -> tuple[int, bool]:
    """The row where the table starts, and whether it is a header."""
    if skipped := _after_dated_preamble(rows):
        start, headed = table_start(rows[skipped:], name, options)
        return skipped + start, headed
    header = header_row(rows, options)
    first = next((i for i, row in enumerate(rows) if len(row) > 1 and has_date(row)), None)
    # A row far narrower than the data is a preamble that happens to hold a known name.
    if header is not None and (
        first is None or first <= header + 1 or len(rows[header]) >= len(rows[first]) - 1
    ):
        return header, True
    if first is None:
        parts = (i for i, row in enumerate(rows) if starts_with_parts(row) is not None)
        first = next(parts, None)
    if first is None:
        shown = next((" ".join(row) for row in rows if any(row)), "")[:60]
        raise InputError(
            f"{name} is not a table that can be read: no row names a date, time, year or station "
            f"column beside another, and none holds a date. It starts with {shown!r}. The options "
            "`delimiter`, `time_column` and `station_column` may help."
        )
    above = next((i for i in reversed(range(first)) if any(rows[i])), None)
    if above is not None and len(rows[above]) >= max(2, len(rows[first]) - 1):
        return above, True
    return first, False


def name_and_units(cell: str) -> tuple[str, str]:
    """`rain (mm)` is a name and units; `Basel (Binningen)` is all name."""
    cell = cell.lstrip("# ").translate(str.maketrans("\uff08\uff09", "()"))
    match = _UNITS.fullmatch(cell)
    if match and _UNIT_LIKE.fullmatch(match[2]) and not re.fullmatch(r"[A-Z][a-z]{3,}", match[2]):
        return match[1], match[2].strip()
    if match and (units := stated_units(f"{match[2]})")) and len(match[2]) < 12:
        return match[1], units
    explicit = re.search(r"(?i)[_ ](mm|inch(es)?)$", cell)
    return cell, stated_units(cell) if explicit or mentions_rain(cell) else ""
