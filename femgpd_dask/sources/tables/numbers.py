"""Numbers as people write them: decimal commas, separators, and words and codes for missing."""

import re
import unicodedata

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.notes import counted, listed
from femgpd_dask.sources.tables.table import RawTable

_MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing"),
    *("m", "-", "--", "---", "\u2013", "\u2014", ".", "?", "*", "\\n"),
    *("acum", "accum", "***", "////", "///", "s/d", "sd", "n/d", "nd", "k.a.", "fehlt", "mq"),
}
_TRACE = re.compile(
    r"(t|tr|trc|tra[czç]+(?:es?|as?|ia|os?)|sp|spur(?:en)?|spoor|sporen|spår|ip|inap|inapreciable"
    r"|[sś]lad|stopy|след[ыа]?|сл|微量)\.?|t ?0[.,]?0*|0[.,]?0* ?t"
    r"|(?:<=?|≤) ?(?:0?[.,]\d+|1(?:[.,]0+)?)(?: ?mm)?"
)
_CODES = (-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999.9, 9999, 99999)

_REPEATED_DIGITS = (99.9, 99.99, 88.8, 88.88, 888, 888.8, 777.7, 999, 8888)

_SEPARATORS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_STYLES = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def numbers(table: RawTable, column: str, *, codes: bool = False) -> np.ndarray:
    """A column as floats, with NaN for missing. Any other text is an error.

    With `codes`, a value such as -999 that stands far from all others is missing too.
    """
    rows, cells = table.distinct(column)
    given = {_tidied(code) for code in table.options.missing}
    values = None if table.options.trace else _bare_numbers(table, cells)
    if values is None:
        values = _written(table, column, rows, cells, given)
    given_codes = [code for text in given if (code := _number(text, ".")) is not None]
    values[np.isin(values, given_codes)] = np.nan
    if codes and (coded := _is_code(values) | _is_heaped_code(values, rows)).any():
        table.notes.append(
            f"{table.name}: took {listed(f'{code:g}' for code in np.unique(values[coded]))} in "
            f"{column} as missing ({counted(coded[rows].sum(), 'value')})."
        )
        values[coded] = np.nan
    return values[rows]


def _bare_numbers(table: RawTable, cells: pd.Series) -> np.ndarray | None:
    """The values, quickly, if every cell is empty or a number as a program writes it."""
    if table.options.decimal == "," or re.search(r"[^0-9.eE+-]", "".join(cells)):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in cells.tolist()])
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _written(
    table: RawTable, column: str, rows: np.ndarray, cells: pd.Series, missing: set[str]
) -> np.ndarray:
    """The values of distinct cells in any style."""
    texts = [_tidied(cell) for cell in cells]
    mark = _decimal_mark(table, column, dict(zip(texts, cells, strict=True)))
    traces = _traces(table, texts) & ~np.isin(texts, list(missing))
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if not traces[index] and (text in _MISSING or text in missing):
            continue
        value = 0.0 if traces[index] else _number(text, mark)
        if value is None and table.options.decimal is None:
            value = _number(text, "," if mark == "." else ".")
        if value is None or not np.isfinite(value):
            cause = "is not a number. List it in the option `missing`, or in `trace` if it is one."
            table.refuse(column, cells[index], cause)
        values[index] = value
    if count := traces[rows].sum():
        table.notes.append(f"{table.name}: took {counted(count, 'trace')} in {column} as 0.")
    return values


def _traces(table: RawTable, texts: list[str]) -> np.ndarray:
    """Which cells say that there was too little rain to measure."""
    given = {_tidied(code) for code in table.options.trace}
    codes = {code for text in given if (code := _number(text, ".")) is not None}
    return np.array(
        [
            text in given
            or bool(_TRACE.fullmatch(text))
            or (bool(codes) and _number(text.replace(",", "."), ".") in codes)
            for text in texts
        ]
    )


def readable_numbers(
    table: RawTable, columns: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The columns' numbers. One that cannot be read is all NaN, and has its error beside it."""
    values, faults = {}, {}
    for column in columns:
        try:
            values[column] = numbers(table, column, codes=True)
        except InputError as error:
            values[column], faults[column] = np.full(len(table.cells), np.nan), str(error)
    return values, faults


def is_numeric(table: RawTable, column: str) -> bool:
    """Whether a column is meant to hold numbers: at least half its filled cells do."""
    rows, cells = table.distinct(column)
    if _bare_numbers(table, cells) is not None:
        return True
    absent = _MISSING | {_tidied(code) for code in table.options.missing}
    texts = [_tidied(cell) for cell in cells]
    filled = np.array([text not in absent for text in texts]) & ~_traces(table, texts)
    numeric = np.array([any(s.fullmatch(text) for s in _STYLES.values()) for text in texts])
    return bool(2 * numeric[rows].sum() >= filled[rows].sum())


def _tidied(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-")
    if text.endswith((")", "-")):  # negatives as spreadsheets can write them
        text = re.sub(r"^\(([\d.,' ]+)\)$|^([\d.,' ]*\d)-$", r"-\1\2", text)
    return _SEPARATORS.sub("", text)


def _number(text: str, mark: str) -> float | None:
    if not _STYLES[mark].fullmatch(text):
        return None
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _proven_marks(texts: list[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for text in texts:
        fitting = [mark for mark, style in _STYLES.items() if style.fullmatch(text)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def _decimal_mark(table: RawTable, column: str, cells: dict[str, str]) -> str:
    """The column's decimal mark. `1,234` needs another cell, or the option, to settle it."""
    if table.options.decimal:
        return table.options.decimal
    if not any("," in text for text in cells):
        return "."
    unclear = [
        text
        for text in cells
        if None not in (readings := {_number(text, "."), _number(text, ",")}) and len(readings) > 1
    ]
    marks = _proven_marks(list(cells))
    if unclear and not marks:
        everything = pd.unique(table.cells.to_numpy().ravel())
        marks = _proven_marks([_tidied(cell) for cell in everything])
    if unclear and len(marks) != 1:
        table.refuse(
            column,
            cells[unclear[0]],
            "could have a decimal mark or a thousands separator. Set the option `decimal` to ',' "
            "or '.'.",
        )
    return min(marks, default=".")


def _is_heaped_code(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which values are such as 99.9 or 888.8, and far commoner than all those near them."""
    heaped = np.isin(values, _REPEATED_DIGITS)
    if heaped.any():
        counts = np.bincount(rows, minlength=len(values))
        for code in np.unique(values[heaped]):
            own, near = values == code, np.abs(values - code) < code / 10
            heaped[own] = (
                counts[own].sum() >= max(5, 3 * counts[near & ~own].sum())
                and near.sum() < len(values) / 2
            )
    return heaped


def _is_code(values: np.ndarray) -> np.ndarray:
    """Which values are usual codes for missing, at least twice as far out as any real value."""
    coded = np.isin(values, _CODES)
    real = values[~coded & ~np.isnan(values)]
    low, high = real.min(initial=0), real.max(initial=0)
    return coded & ((values < 2 * low) | (values > 2 * high))
