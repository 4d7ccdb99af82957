"""A table of text cells with named columns, whatever kind of file it came from."""

import datetime as dt
import re
import unicodedata
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.notes import carry, collected, listed
from femgpd_dask.sources.names import for_role, name_key, spelled
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.header import (
    DATE_LIKE,
    has_date,
    name_and_units,
)

_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d([\d.,:°'\"\sNSEW]*|e[-+]?\d+)")
_UNITS_CELL = re.compile(r"[(\[].*[)\]]|mm|cm|m|in|inch(es)?|%|hPa|°C?|deg\w*|.*\bmm\b.*|units?|-")


@dataclass
class RawTable:
    """Named columns of stripped text, indexed by line number.

    `attrs` gathers attributes for the variable that a column becomes. `zones` is each row's time
    ahead of UTC, where the times state one. `ends_hours` is whether they end their intervals.
    """

    name: str
    cells: pd.DataFrame
    options: ReaderOptions
    units: dict[str, str] = field(default_factory=lambda: defaultdict(str))
    notes: list[str] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    zones: np.ndarray | None = None
    ends_hours: bool = False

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

    def column_named(self, name: str) -> str | None:
        """The column of this name, in any case and spacing."""
        return spelled(name, self.columns)

    def rename(self, names: dict[str, str]) -> None:
        """Give columns other names, which their units and attributes follow."""
        self.cells = self.cells.rename(columns=names)
        if len(twice := self.cells.columns[self.cells.columns.duplicated()]):
            raise InputError(f"{self.name} has more than one column that stands for {twice[0]}.")
        self.units |= {new: self.units.get(old, "") for old, new in names.items()}
        self.attrs |= {new: self.attrs[old] for old, new in names.items() if old in self.attrs}

    def remark(self, column: str, sentence: str) -> None:
        """Make a note that only a job that uses the column gets."""
        attrs = self.attrs.setdefault(column, {})
        attrs["notes"] = [*attrs.get("notes", []), f"{self.name}: {sentence}"]

    def leave_out(self, column: str, rows: np.ndarray, why: str) -> None:
        """Mark a column's cells in these rows as missing, and count those that held something."""
        if not rows.any():
            return
        cells = self.cells[column].to_numpy(object, copy=True)
        if count := int(np.isin(cells[rows], ("", "NA"), invert=True).sum()):
            attrs = self.attrs.setdefault(column, {})
            attrs["left_out"] = dict(Counter(attrs.get("left_out")) + Counter({why: count}))
        cells[rows] = "NA"
        self.cells = self.cells.assign(**{column: pd.Series(cells, self.cells.index, object)})

    def distinct(self, column: str) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the column's distinct cells, and those cells."""
        codes, cells = pd.factorize(self.cells[column].to_numpy())
        return codes, pd.Series(cells, dtype=object)

    def refuse(self, column: str, cell: str, cause: str) -> NoReturn:
        """Raise an error that names the first line where `column` holds `cell`."""
        line = self.cells.index[self.cells[column].to_numpy() == cell][0]
        what = repr(cell[:60]) if cell else "the empty cell"
        raise InputError(f"{self.name}, line {line}, column {column}: {what} {cause}")

    def ids(self, column: str, times: np.ndarray | None = None) -> np.ndarray:
        """A column of station ids, as written.

        With `times`, ids such as `LUG`, `lug` and `LUG.` that never share a time are one station.
        """
        ids = self.cells[column].to_numpy(object)
        rows, distinct = self.distinct(column)
        if (distinct == "").any():
            self.refuse(column, "", "must name a station.")
        if times is None:
            return ids
        spellings = defaultdict(list)
        for station in distinct[np.argsort(-np.bincount(rows), kind="stable")]:
            spellings[unicodedata.normalize("NFKC", station).lower().rstrip(".")].append(station)
        for usual, *others in (group for group in spellings.values() if len(group) > 1):
            rows = pd.Index(ids).isin([usual, *others])
            pairs = pd.DataFrame({"id": ids[rows], "time": times[rows]}).drop_duplicates()
            if pairs["time"].is_unique:
                ids = np.where(rows, usual, ids)
                self.notes.append(f"{self.name}: took station {listed(others)} to be {usual}.")
        return ids


def as_text_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """Every cell as stripped text."""
    values = np.empty(frame.shape, object, order="F")
    for place in range(frame.shape[1]):
        codes, cells = pd.factorize(frame.iloc[:, place].to_numpy(object), use_na_sentinel=False)
        values[:, place] = np.array(_stripped(cells.tolist()), object)[codes]
    return pd.DataFrame(values, frame.index, frame.columns, dtype=object)


def _stripped(cells: list[Any]) -> list[str]:
    with suppress(TypeError):  # Cells that are all plain text can be stripped far more quickly.
        if "\u200b" not in "".join(cells):
            return list(map(str.strip, cells))
    return list(map(cell_text, cells))


def named_table(frame: pd.DataFrame, headed: bool, name: str, options: ReaderOptions) -> RawTable:
    """Name the columns of raw cells, and drop the rows and columns that hold no data."""
    frame = as_text_cells(frame)
    header = frame.iloc[0].to_numpy()
    values = frame.to_numpy()
    rows = (values != "").any(axis=1)
    if headed:
        alike = np.flatnonzero(values[:, 0] == header[0])
        rows[alike[(values[alike] == header).all(axis=1)]] = False
    with collected() as notes:
        frame = _without_footer(frame[rows], name)
    if frame.empty:
        raise InputError(f"{name} has a header but no rows.")
    filled = (frame.to_numpy() != "").any(axis=0)
    table = RawTable(name, frame, options, notes=notes)
    names = {}
    for place, cell in enumerate(header):
        label, units = name_and_units(cell) if headed else ("", "")
        if headed and not label and filled[place] and any(header[:place]):
            line = frame.index[frame[place].to_numpy() != ""][0]
            raise InputError(
                f"{name}, line {line}: cell {place + 1} has no name in the header. If commas both "
                "separate cells and mark decimals, save the file with semicolons."
            )
        if label or filled[place]:
            names[place] = label or f"column {place + 1}"
            table.units[names[place]] = units
    names = _with_owned_flags(names)
    if twice := [label for label, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"{name} has more than one column named {listed(twice)}.")
    table.cells = frame[list(names)].rename(columns=names)
    if headed and len(frame) > 1 and _is_units_row(list(table.cells.iloc[0])):
        table.units |= {
            key: cell.strip("()[]")
            for key, cell in table.cells.iloc[0].items()
            if cell.strip("-[]()")
        }
        table.cells = table.cells.iloc[1:]
    return table


def _with_owned_flags(names: dict[int, str]) -> dict[int, str]:
    """Where `Quality Flag` follows each of several columns, each gets that column's name too."""
    counts, owner, owned = Counter(names.values()), "", {}
    for place, name in names.items():
        repeated = counts[name] > 1 and re.search(r"flag|quality|^qc$|observation", name_key(name))
        owned[place] = f"{owner} {name}" if repeated else name
        owner = owner if repeated else name
    return owned


def _is_units_row(cells: list[str]) -> bool:
    return _is_prose(cells) and any(_UNITS_CELL.fullmatch(cell) for cell in cells)


def _is_prose(cells: list[str]) -> bool:
    return not any(_NUMBER_LIKE.fullmatch(cell) or DATE_LIKE.match(cell) for cell in cells)


def _without_footer(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop closing rows of totals or remarks."""
    end = len(frame)
    while end > 1:
        cells = [cell for cell in frame.iloc[end - 1] if cell]
        total = re.match(r"(?i)(grand )?(totals?|sum|summe|mean|average)\b", cells[0])
        remark = _is_prose(cells) and (len(cells) == 1 or " " in cells[0] or ":" in cells[0])
        if not remark and not (total and not has_date(cells)):
            break
        end -= 1
    if end < len(frame):
        carry([f"{name}: passed over the totals or remarks from line {frame.index[end]} on."])
    return frame.iloc[:end]


def cell_text(cell: Any) -> str:
    """A cell of any type as stripped text."""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b")
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
