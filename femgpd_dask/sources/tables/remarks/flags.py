"""Columns of quality flags, and the values that they condemn."""

import re

import numpy as np

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed
from femgpd_dask.sources.names import is_bad_flag, name_key, names_rain, words
from femgpd_dask.sources.tables.table import RawTable

_FLAG_WORD = re.compile(
    r"[a-z]?flags?|qc|qf|qa|quality|qualitat\w*|qualite|qualita|qualidade|calidad|kvalitet\w*"
    r"|kwaliteit|status|attributes"
)
_FILLERS = {"code", "codes", "data", "value", "level", "control"}


def flag_columns(table: RawTable, free: list[str]) -> list[str]:
    """Those of `free` that hold flags: `Quality`, `rain_flag`, or `QRR` beside `RR`."""
    paired = {f"q{name_key(column)}" for column in free if names_rain(column)}
    named = table.column("flag") if table.options.flag_column else None
    return [
        column
        for column in free
        if column == named
        or name_key(column) in paired
        or any(map(_FLAG_WORD.fullmatch, words(column)))
    ]


def apply_flags(table: RawTable, flags: list[str], values: list[str]) -> None:
    """Leave out what a flag's word, or the option `bad_flags`, condemns. Note any other codes."""
    given = {code.casefold() for code in table.options.bad_flags}
    if given and not flags:
        raise InputError(
            f"{table.name} has no column of flags for `bad_flags`. Name it with `flag_column`."
        )
    for flag in flags:
        if table.attrs.get(flag, {}).get("applied") and not given:
            continue
        rows, codes = table.distinct(flag)
        bad = np.array([code.casefold() in given or is_bad_flag(code) for code in codes])
        counts = np.bincount(rows)
        kept = [
            f"{c} ({n:,})" for c, n, out in zip(codes, counts, bad, strict=True) if c and not out
        ]
        for column in _flagged(table, flag, values):
            table.leave_out(column, bad[rows], f"that {flag} marks as {listed(codes[bad])}")
            if kept and (~bad).sum() > 1 and not given:
                table.remark(
                    column,
                    f"kept the values of {column} whose {flag} is {listed(kept, 8)}. If a flag "
                    "marks bad values, list it in the option `bad_flags`.",
                )


def _flagged(table: RawTable, flag: str, values: list[str]) -> list[str]:
    """The columns that a flag speaks of: the one in its name, or else the rain, or else all."""
    subject = [w for w in words(flag) if not _FLAG_WORD.fullmatch(w) and w not in _FILLERS]
    own = [c for c in values if "".join(subject) in (name_key(c), f"q{name_key(c)}")]
    own = own or [c for c in values if subject and words(c)[: len(subject)] == subject]
    if own:
        return own
    rain = [column for column in values if names_rain(column)]
    general = not subject or len(values) == 1 or names_rain(" ".join(subject))
    return (rain or values) if general or table.options.flag_column else []
