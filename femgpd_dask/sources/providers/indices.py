"""Climate indices in their publishers' own layouts. Those that are plain tables need no reader."""

import re

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.names import spelled
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.delimited import text_table
from femgpd_dask.sources.tables.records import gridded
from femgpd_dask.sources.tables.series import table_series
from femgpd_dask.sources.tables.table import RawTable

_SEASONS = ("DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ")


def _table(text: str, name: str, options: ReaderOptions) -> RawTable:
    return text_table(text, name, options)


def read_cpc(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """CPC's daily indices: year, month, day and value, as CSV or as text without a header."""
    if not text.lstrip()[0].isdigit():
        return table_series(_table(text, name, options))
    # In fixed width, the missing code -99.000 touches the day.
    text = re.sub(r"(?<=\d)-", " -", text)
    table = _table(f"year month day value\n{text}", name, options)
    table.cells.index -= 1
    return table_series(table)


def read_oni(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """The Oceanic Niño Index. A season stands for its middle month: DJF 1950 is January 1950."""
    table = _table(text, name, options)
    table.rename({column: column.lower() for column in table.columns})
    if not {"seas", "yr", "anom"} <= set(table.columns):
        raise InputError(f"{name} lacks the ONI columns SEAS, YR and ANOM.")
    seasons = table.cells["seas"].str.upper()
    if (odd := ~seasons.isin(_SEASONS)).any():
        table.refuse("seas", table.cells["seas"][odd].iloc[0], "is not a season such as DJF.")
    table.cells["month"] = [str(_SEASONS.index(season) + 1) for season in seasons]
    table.cells = table.cells.drop(columns="seas")
    table.units |= {"total": "degC", "anom": "degC"}
    return table_series(table).assign_attrs(default_variable="anom")


def read_lasp(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """LASP's irradiance, whose times count from an origin that the header states."""
    dataset = table_series(_table(text, name, options))
    return dataset.assign_attrs(
        default_variable=spelled("irradiance", dataset) or next(iter(dataset))
    )


def read_psl(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """PSL's monthly tables: first and last year, a row a year, the missing code, then free text."""
    lines = [(n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not re.fullmatch(r"\d{4} \d{4}", " ".join(lines[0][1])):
        raise InputError(f"{name} does not start with a first and a last year, as PSL tables do.")
    first, last = map(int, lines[0][1])
    count = last - first + 1
    values: list[float] = []
    try:
        for year, (number, cells) in zip(range(first, last + 1), lines[1:], strict=False):
            place = f"line {number}"
            if int(cells[0]) != year or len(cells) != 13:
                raise ValueError
            values += map(float, cells[1:])
        place = "its end"
        code = float(lines[count + 1][1][0])
    except (ValueError, IndexError):
        raise InputError(
            f"{name}, {place}: a PSL table has a year and 12 values for each year from {first} to "
            f"{last}, and then its missing code. The file may have been cut short."
        ) from None
    series = np.array(values)
    # Some tables state -99.9 and use -99.99.
    absent = np.isclose(series, code, rtol=0.002)
    months = np.datetime64(f"{first}-01") + np.arange(len(series))
    dataset = gridded(name, months, None, {"value": np.where(absent, np.nan, series)})
    if absent.any():
        add_notes(
            dataset, f"{name}: {counted(absent.sum(), 'month')} have its missing code {code:g}."
        )
    return canonical(dataset)
