"""What the lines above a table say of its columns: their meaning and their units."""

import re

from femgpd_dask.sources.names import mentions_rain, names_rain, words
from femgpd_dask.sources.tables.header import stated_units
from femgpd_dask.sources.tables.table import RawTable

_UNIT_WORDS = {"unit", "units", "einheit", "unite", "unites", "unidad", "unidades", "unita"}
_UNIT_WORDS |= {"unidade", "eenheid", "enhet", "values", "amounts"}


def describe(table: RawTable, columns: list[str]) -> None:
    """Give columns the units, and for rain the `long_name`, that the preamble has for them."""
    lines = [line.strip('#"; ,\t')[:300] for line in table.preamble]
    general = {
        units
        for line in lines
        if (mentions_rain(line) or _UNIT_WORDS & set(words(line))) and (units := stated_units(line))
    }
    named = [column for column in columns if names_rain(column)]
    legend = {column: own for column in columns if (own := _entry(lines, column))}
    for column in columns:
        if mentions_rain(meaning := legend.get(column, "")):
            table.attrs.setdefault(column, {})["long_name"] = meaning
        units = stated_units(meaning) if mentions_rain(meaning) or column in named else ""
        if not units and len(general) == 1 and (column in named or not (named or legend)):
            units = min(general)
        if units and not table.units[column]:
            table.units[column] = units
            table.remark(column, f"took the units {units} from the lines above the table.")


def _entry(lines: list[str], column: str) -> str:
    """The rest of the line that starts with the column's name, as in `RR = rain in 0.1 mm`."""
    for line in lines:
        if line.startswith(column) and (rest := re.match(r"[\s:=;,-]+(.+)", line[len(column) :])):
            return rest[1]
    return ""
