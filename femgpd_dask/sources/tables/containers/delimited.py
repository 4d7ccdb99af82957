"""Tables in delimited text."""

import csv
import io
import re
from calendar import monthrange
from collections import Counter

import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.notes import carry, collected, counted
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.cut_text import check_last_line
from femgpd_dask.sources.tables.header import (
    SAMPLE_LINES,
    has_date,
    header_row,
    starts_with_parts,
    table_start,
)
from femgpd_dask.sources.tables.table import RawTable, named_table

_COMMENT = re.compile(r"\n[ \t]*#(?!N/A|[A-Z/0]+[!?])[^\n]*")
_DELIMITERS = ("\t", ";", "|", ",", " ")


def text_table(text: str, name: str, options: ReaderOptions) -> RawTable:
    """The table in delimited text. Titles, comments, empty rows and footers are passed over."""
    delimiter = options.delimiter
    if hint := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    sample = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fitness(_split(sample, d), options))
    rows = _split(sample, delimiter)
    start, headed = table_start(rows, name, options)
    body = text.split("\n", start)[-1]
    if delimiter == " ":
        body = re.sub(r"\A\s*#", "", body)
    with collected() as notes:
        body = _without_comments(body, delimiter * (len(rows[start]) - 1), name)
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
    if not isinstance(frame.index, pd.RangeIndex):  # Pandas takes surplus cells for an index.
        raise InputError(f"{name} is not a regular table: a quote on line {start + 1} stays open.")
    frame.index += start + 1
    table = named_table(frame, headed, name, options)
    table.notes[:0] = notes
    table.preamble = sample[:start]
    _check_short_rows(table, text, delimiter, len(rows[start]))
    check_last_line(table, text)
    return table


def _without_comments(body: str, delimiters: str, name: str) -> str:
    """Blank the lines that start with `#`, other than with a spreadsheet's error such as #REF!."""
    if "#" not in body:
        return body
    rows = [
        line for line in _COMMENT.findall(body) if line.count(delimiters[:1]) == len(delimiters)
    ]
    if rows:
        carry([f"{name}: passed over {counted(len(rows), 'row')} commented out with #."])
    return _COMMENT.sub("\n", body)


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
    if (header := header_row(rows, options)) is not None:
        width = len(rows[header])
        agreeing = sum(len(row) in (width, width + 1) for row in rows[header + 1 :])
        if agreeing or not any(rows[header + 1 :]):
            return True, agreeing
    dated = Counter(
        len(row)
        for row in rows
        if len(row) > 1 and (has_date(row, whole=True) or starts_with_parts(row) is not None)
    )
    return False, max(dated.values(), default=0)


def _is_short_month(line: str, lacking: int) -> bool:
    found = re.search(r"\b([12]\d{3})\W+(0?[1-9]|1[0-2])\b", line[:40])
    return found is not None and lacking == 31 - monthrange(int(found[1]), int(found[2]))[1]


def _check_short_rows(table: RawTable, text: str, delimiter: str, width: int) -> None:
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
    if width > 31:  # A row for each month may end with the month.
        short = [n for n in short if not _is_short_month(lines[n - 1], width - count(lines[n - 1]))]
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
