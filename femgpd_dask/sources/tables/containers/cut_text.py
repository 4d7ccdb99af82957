"""Notice delimited text that ends in mid-line, as an interrupted download does."""

import re

from femgpd_dask.errors import InputError
from femgpd_dask.sources.tables.table import RawTable

_ROWS_OF_EVIDENCE = 20


def check_last_line(table: RawTable, text: str) -> None:
    """Refuse the start of a row that passed for a closing remark; note a number that looks cut."""
    body = text.rstrip()
    *rows, last = body.rsplit("\n", _ROWS_OF_EVIDENCE + 1)[-_ROWS_OF_EVIDENCE - 1 :]
    line, is_open = body.count("\n") + 1, "\n" not in text[len(body) :]
    if line == table.cells.index[-1] + 1 and _starts_a_row(last, rows[-1], is_open):
        raise InputError(
            f"{table.name}, line {line}: {last[:60]!r} is only the start of a row. The file may "
            "have been cut short: fetch it again, or delete that line."
        )
    if line == table.cells.index[-1] and is_open and len(table.cells) > _ROWS_OF_EVIDENCE:
        usual = {_decimals(row) for row in rows if row[-1:].isdigit()}
        if len(usual) == 1 and _decimals(last) < min(usual):
            table.notes.append(
                f"{table.name}, line {line}: the last value has fewer decimals than those before "
                "it, and no line end follows. The file may have been cut short."
            )


def _starts_a_row(last: str, row: str, is_open: bool) -> bool:
    if re.search(r"\d", last):
        return re.sub(r"\d+", "0", row).startswith(re.sub(r"\d+", "0", last))
    return is_open and row.startswith(last)


def _decimals(line: str) -> int:
    found = re.search(r"\d\.(\d*)$|[;\t ]-?\d+,(\d*)$", line.rstrip())
    return len(found[1] or found[2] or "") if found else 0
