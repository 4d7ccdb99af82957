"""Ready event tables: station, time, excess and covariates."""

import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed
from femgpd_dask.sources.tables.dates import table_times
from femgpd_dask.sources.tables.numbers import numbers
from femgpd_dask.sources.tables.series import value_columns
from femgpd_dask.sources.tables.table import RawTable


def table_events(table: RawTable) -> pd.DataFrame:
    """The rows as written, with NaN for a missing number."""
    station, excess = table.column("station") or table.column("name"), table.column("excess")
    if station is None or excess is None:
        raise InputError(
            f"An event table needs the columns station, time and excess, but {table.name} lacks "
            f"{'excess' if station else 'station'}. It has {listed(table.columns, 12)}."
        )
    times, used = table_times(table, clock=False)
    columns = {
        "station": pd.Series(table.ids(station, times), dtype=object),
        "time": times.astype("datetime64[ns]"),
        "excess": numbers(table, excess, codes=True),
    }
    for column in value_columns(table, [station, excess, *used]):
        columns[column] = numbers(table, column, codes=True)
    rows = pd.DataFrame(columns)
    rows.attrs = {
        "source": table.name,
        "remote": 0,
        "notes": table.notes,
        "units": table.units[excess],
    }
    return rows
