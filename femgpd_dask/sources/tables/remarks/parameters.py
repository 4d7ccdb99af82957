"""Tables with a row for each parameter, as a table for each of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from femgpd_dask.notes import listed
from femgpd_dask.sources.limits import check_limit
from femgpd_dask.sources.names import mentions_rain, name_key
from femgpd_dask.sources.tables.numbers import is_numeric
from femgpd_dask.sources.tables.table import RawTable

_MOST = 1000


def parameter_column(
    table: RawTable, free: list[str], times: np.ndarray, ids: np.ndarray | None
) -> str | None:
    """The column among `free` that says what each row's value is: by its name or its words."""
    if (named := table.column("parameter")) in free and not _is_measure(table, str(named)):
        return named
    texts = [column for column in free if not is_numeric(table, column)]
    if not texts or len(texts) == len(free):
        return None
    keys = pd.DataFrame({"time": times, "station": 0 if ids is None else pd.factorize(ids)[0]})
    if 4 * keys.duplicated().sum() < len(keys):
        return None
    telling = [
        column
        for column in texts
        if len((found := table.distinct(column))[1]) <= min(_MOST, len(keys) / 2)
        and column != table.column("units")
        and 100 * keys.assign(kind=found[0]).duplicated().sum() <= len(keys)
    ]
    telling.sort(key=lambda column: not any(map(mentions_rain, table.distinct(column)[1])))
    return next(iter(telling), None)


def _is_measure(table: RawTable, column: str) -> bool:
    """Whether a column named like `variable` holds the values themselves, and not their names."""
    return is_numeric(table, column) and not table.column("value")


def parameter_names(table: RawTable, column: str) -> list[str]:
    """The parameters, after names that differ only in case or punctuation have been made one."""
    rows, cells = table.distinct(column)
    usual: dict[str, str] = {}
    for cell in cells[np.argsort(-np.bincount(rows), kind="stable")]:
        usual.setdefault(name_key(cell), cell)
    if len(usual) < len(cells):
        spelled = np.array([usual[name_key(cell)] for cell in cells], object)[rows]
        table.cells = table.cells.assign(**{column: pd.Series(spelled, table.cells.index, object)})
        odd = listed(sorted(set(cells) - set(usual.values())))
        table.notes.append(f"{table.name}: took {odd} in {column} in their usual spellings.")
    return list(table.distinct(column)[1])


def by_parameter(table: RawTable, column: str, value: str) -> Iterator[tuple[np.ndarray, RawTable]]:
    """The rows of each parameter, and their table, in which the column `value` bears its name."""
    kinds, names = table.distinct(column)
    check_limit(table.name, f"different {column}", len(names), _MOST, "Set `station_column`.")
    for kind, name in enumerate(names):
        if not name or name in table.columns:
            table.refuse(column, name, "must name a parameter, and not a column.")
        rows = np.flatnonzero(kinds == kind)
        own = replace(
            table,
            cells=table.cells.iloc[rows].drop(columns=column),
            units=table.units.copy(),
            attrs={key: attrs.copy() for key, attrs in table.attrs.items()},
        )
        own.rename({value: name})
        yield rows, own
