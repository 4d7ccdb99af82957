"""What the providers' readers share."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.delimited import text_table
from femgpd_dask.sources.tables.dates import table_times
from femgpd_dask.sources.tables.records import gridded
from femgpd_dask.sources.tables.table import RawTable


def provider_table(text: str, name: str, options: ReaderOptions, needed: Iterable[str]) -> RawTable:
    """A provider's table, with column names in lower case. It must have the `needed` ones."""
    table = text_table(text, name, options)
    names = {column: re.sub(r"[ -]", "_", column.lower()) for column in table.columns}
    table.rename(names)
    if lacking := [column for column in needed if column not in table.columns]:
        raise InputError(f"{name} lacks the column {lacking[0].upper()} of its provider's format.")
    return table


def station_series(
    table: RawTable, ids: np.ndarray, columns: Mapping[str, np.ndarray], units: Mapping[str, str]
) -> xr.Dataset:
    """The columns of a provider's table on (time, station), dated by the table."""
    times, _ = table_times(table)
    dataset = gridded(table.name, times, ids, columns, table.cells.index.to_numpy())
    add_notes(dataset, *table.notes)
    return cf_attrs(dataset, units)


def cf_attrs(dataset: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    """The canonical dataset, with these units."""
    for name in dataset:
        dataset.variables[name].attrs["units"] = units.get(str(name), "")
    return canonical(dataset)


def left_out(values: np.ndarray, reasons: Mapping[str, np.ndarray]) -> dict[str, int]:
    """Set the values to NaN where a reason applies, and count each reason that did."""
    counts = {}
    for reason, applies in reasons.items():
        if count := int((applies & ~np.isnan(values)).sum()):
            counts[reason] = count
        values[applies] = np.nan
    return counts


def listed_stations(text: str, name: str, pattern: str) -> pd.DataFrame:
    """The named groups of `pattern` on each line of a fixed layout, indexed by `station`."""
    rows = [match.groupdict() for match in re.finditer(pattern, text, re.MULTILINE)]
    if not rows:
        raise InputError(f"{name} lists no stations in its provider's format.")
    for row in rows:
        for key in ("latitude", "longitude", "elevation"):
            if not re.fullmatch(r"[-+]?(?:[0-9]+(?::[0-9]+:[0-9]+|\.[0-9]*)?|\.[0-9]+)", row[key]):
                raise InputError(f"{name}: the {key} of {row['station']} is {row[key]!r}.")
    return pd.DataFrame(rows).drop_duplicates("station", keep="last").set_index("station")
