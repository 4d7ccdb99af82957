"""A table of text cells, found in a delimited file, a workbook or a data frame."""

import csv
import datetime as dt
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.sources.failures import reading
from femgpd_dask.sources.names import for_role, spelled
from femgpd_dask.sources.notes import counted, listed
from femgpd_dask.sources.options import ReaderOptions

DATE_LIKE = re.compile(
    r"\d{1,4}[-/. ]+(\d{1,2}|[^\W\d]{3,9})[-/., ]+\d{1,4}|(1[6-9]|2[01])\d\d-?[01]\d($|[0-3]\d)"
    r"|[^\W\d]{3,9}[., ]+(\d{1,2}\w*,? )?\d{4}$"
)
_UNITS = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
_UNIT_LIKE = re.compile(r".*[\d/%°].*|[a-z ]+|[A-Za-z]{1,3}|inches", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
_HEADER_ROLES = ("time", "year", "latitude", "excess", "threshold", "station")


@dataclass
class Table:
    """Named columns of stripped text, indexed by line number."""

    name: str
    cells: pd.DataFrame
    options: ReaderOptions
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def column(self, role: str) -> str | None:
        """The column that an option or its name marks for a role, such as `station`."""
        if (chosen := getattr(self.options, f"{role}_column", None)) is None:
            return for_role(role, self.columns)
        if (found := spelled(chosen, self.columns)) is None:
            raise InputError(
                f"{self.name} has no column {chosen!r}. {suggestion(chosen, self.columns)}"
            )
        return found

    def distinct(self, column: str) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the column's distinct cells, and those cells."""
        codes, cells = pd.factorize(self.cells[column].to_numpy())
        return codes, pd.Series(cells, dtype=object)

    def refuse(self, column: str, cell: str, cause: str) -> NoReturn:
        """Raise an error that names the first line where `column` holds `cell`."""
        line = self.cells.index[self.cells[column].to_numpy() == cell][0]
        what = repr(cell[:60]) if cell else "the empty cell"
        raise InputError(f"{self.name}, line {line}, column {column}: {what} {cause}")

    def ids(self, column: str) -> np.ndarray:
        """A column of station ids, exactly as written."""
        ids = self.cells[column].to_numpy(object)
        if (ids == "").any():
            self.refuse(column, "", "must name a station.")
        return ids


def text_table(text: str, name: str, options: ReaderOptions, notes: list[str]) -> Table:
    """The table in delimited text. Titles, comments, empty rows and footers are passed over."""
    delimiter = options.delimiter
    if hint := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    sample = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fitness(_split(sample, d), options))
    rows = _split(sample, delimiter)
    start, headed = _start(rows, name, options)
    body = text.split("\n", start)[-1]
    if delimiter == " ":
        body = re.sub(r"\A\s*#", "", body)
    body = re.sub(r"\n[ \t]*#(?!N/A)[^\n]*", "\n", body) if "#" in body else body
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(max(map(len, rows[start:])) + 1),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except pd.errors.ParserError as error:
        cause = re.sub(r"(?<=line )\d+|(?<=row )\d+", lambda n: str(int(n[0]) + start), str(error))
        cause = cause.rpartition("error: ")[2].strip().replace("EOF inside string", "An open quote")
        raise InputError(f"{name} is not a regular table. {cause}.") from None
    frame.index += start + 1
    table = _table(frame, headed, name, options, notes)
    _check_short_rows(table, text, delimiter, len(rows[start]))
    return table


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [" ".join(line.lstrip("#").split()) for line in lines]
    limit = csv.field_size_limit()
    rows = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if len(line) < limit
        else line.split(delimiter)
        for line in lines
    )
    return [[cell.strip() for cell in row] for row in rows]


def _fitness(rows: list[list[str]], options: ReaderOptions) -> tuple[bool, int]:
    """How well a delimiter splits: whether a header shows, and how many rows are as wide."""
    if (header := _header(rows, options)) is not None:
        width = len(rows[header])
        agreeing = sum(len(row) in (width, width + 1) for row in rows[header + 1 :])
        if agreeing:
            return True, agreeing
    dated = Counter(len(row) for row in rows if len(row) > 1 and _has_date(row, whole=True))
    return False, max(dated.values(), default=0)


def _has_date(row: list[str], whole: bool = False) -> bool:
    dates = [cell for cell in row[:4] if DATE_LIKE.match(cell)]
    return any(not whole or not re.search(r"[;\t|]|\d,\d", cell) for cell in dates)


def _header(rows: list[list[str]], options: ReaderOptions) -> int | None:
    """The fullest row that names a column we know, preferring those that name a time or a place."""
    chosen = [name for name in (options.time_column, options.station_column) if name]
    ranked = []
    for index, row in enumerate(rows):
        names = [_name_and_units(cell)[0] for cell in row if cell]
        if len(names) < 2 or any(re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", name) for name in names):
            if _has_date(row) and ranked and len(names) >= max(ranked)[1] > 2:
                break
            continue
        known = [role for role in _HEADER_ROLES if for_role(role, names)]
        known += [name for name in chosen if spelled(name, names)]
        if known:
            ranked.append((known != ["station"], len(names), len(known), -index))
    return -max(ranked)[-1] if ranked else None


def _start(rows: list[list[str]], name: str, options: ReaderOptions) -> tuple[int, bool]:
    """The row where the table starts, and whether it is a header."""
    header = _header(rows, options)
    first = next((i for i, row in enumerate(rows) if len(row) > 1 and _has_date(row)), None)
    # A row far narrower than the data is a preamble that happens to hold a known name.
    if header is not None and (
        first is None or first <= header + 1 or len(rows[header]) >= len(rows[first]) - 1
    ):
        return header, True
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


def _name_and_units(cell: str) -> tuple[str, str]:
    cell = cell.lstrip("# ")
    match = _UNITS.fullmatch(cell)
    if match and _UNIT_LIKE.fullmatch(match[2]) and not re.fullmatch(r"[A-Z][a-z]{3,}", match[2]):
        return match[1], match[2].strip()
    return cell, ""


def _each(frame: pd.DataFrame, function: Callable[[Any], str]) -> pd.DataFrame:
    """`function` of every cell, called once for each distinct one."""
    codes, cells = pd.factorize(frame.to_numpy(object).ravel(), use_na_sentinel=False)
    values = np.array([function(cell) for cell in cells], object)[codes].reshape(frame.shape)
    return pd.DataFrame(values, frame.index, frame.columns, dtype=object)


def _table(
    frame: pd.DataFrame, headed: bool, name: str, options: ReaderOptions, notes: list[str]
) -> Table:
    """Name the columns of raw cells, and drop the rows and columns that hold no data."""
    frame = _each(frame, _cell_text)
    header = frame.iloc[0].to_numpy()
    values = frame.to_numpy()
    rows = (values != "").any(axis=1) & ~(headed & (values == header).all(axis=1))
    frame = _without_footer(frame[rows], name, notes)
    if frame.empty:
        raise InputError(f"{name} has a header but no rows.")
    filled = (frame.to_numpy() != "").any(axis=0)
    table = Table(name, frame, options, notes=notes)
    names = {}
    for place, cell in enumerate(header):
        label, units = _name_and_units(cell) if headed else ("", "")
        if headed and not label and filled[place] and any(header[:place]):
            line = frame.index[frame[place].to_numpy() != ""][0]
            raise InputError(
                f"{name}, line {line}: cell {place + 1} has no name in the header. If commas both "
                "separate cells and mark decimals, save the file with semicolons."
            )
        if label or filled[place]:
            names[place] = label or f"column {place + 1}"
            table.units[names[place]] = units
    if twice := [label for label, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"{name} has more than one column named {listed(twice)}.")
    table.cells = frame[list(names)].rename(columns=names)
    if headed and len(frame) > 1 and _is_units_row(list(table.cells.iloc[0])):
        table.units |= {
            key: cell.strip("()[]") for key, cell in table.cells.iloc[0].items() if cell
        }
        table.cells = table.cells.iloc[1:]
    return table


def _is_units_row(cells: list[str]) -> bool:
    return not any(_NUMBER_LIKE.fullmatch(cell) or DATE_LIKE.match(cell) for cell in cells)


def _without_footer(frame: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    """Drop closing rows of totals or remarks."""
    end = len(frame)
    while end > 1:
        cells = [cell for cell in frame.iloc[end - 1] if cell]
        total = re.match(r"(?i)(grand )?(totals?|sum|summe|mean|average)\b", cells[0])
        remark = _is_units_row(cells) and (len(cells) == 1 or " " in cells[0] or ":" in cells[0])
        if not remark and not (total and not _has_date(cells)):
            break
        end -= 1
    if end < len(frame):
        notes.append(f"{name}: passed over the totals or remarks from line {frame.index[end]} on.")
    return frame.iloc[:end]


def _check_short_rows(table: Table, text: str, delimiter: str, width: int) -> None:
    """A row may leave off empty cells at its end, unless that hides which cell is missing."""
    suspects = table.cells.index[table.cells.iloc[:, -1].to_numpy() == ""]
    if not len(suspects):
        return
    lines = text.split("\n")
    width = min(width, len(table.columns))
    count = (
        (lambda line: len(line.split()))
        if delimiter == " "
        else (lambda line: line.count(delimiter) + 1)
    )
    short = [n for n in suspects if n <= len(lines) and count(lines[n - 1]) < width]
    if short and (delimiter == " " or short == [len(lines)]):
        raise InputError(
            f"{table.name}, line {short[0]}: there are fewer than {width} cells. The file may "
            "have been cut short."
        )
    if short:
        table.notes.append(
            f"{table.name}: took the last cells of {counted(len(short), 'short row')} as missing, "
            f"first on line {short[0]}."
        )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b")
    if cell is None or pd.isna(cell):
        return ""
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def workbook_table(data: bytes, name: str, options: ReaderOptions) -> Table:
    """The table on a workbook's sheet: the one named, or the only one that holds a table."""
    import openpyxl

    book = reading(
        name,
        False,
        lambda: openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True),
    )
    if options.sheet is not None and options.sheet not in book.sheetnames:
        raise InputError(
            f"{name} has no sheet {options.sheet!r}. {suggestion(options.sheet, book.sheetnames)}"
        )
    tables, errors = {}, []
    for sheet in [book[options.sheet]] if options.sheet else book.worksheets:
        sheet.reset_dimensions()
        rows = reading(name, False, lambda: list(sheet.values))  # noqa: B023
        frame = _each(pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object), _cell_text)
        try:
            start, headed = _start(frame[:_SAMPLE_LINES].to_numpy().tolist(), name, options)
            tables[sheet.title] = _table(frame.iloc[start:], headed, name, options, [])
        except InputError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on the sheets {listed(tables)}. Choose one with the option `sheet`."
        )
    if not tables:
        raise errors[0]
    return tables.popitem()[1]


def frame_table(frame: pd.DataFrame, name: str, options: ReaderOptions) -> Table:
    """The table in a data frame. A named or dated index counts as columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=not any(frame.index.names))
    cells = np.vstack([frame.columns.to_numpy(object), frame.astype(object).to_numpy()])
    return _table(pd.DataFrame(cells, dtype=object), True, name, options, [])
