"""Deutscher Wetterdienst: daily `produkt_*` files of climate and precipitation stations."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.providers.common import listed_stations, provider_table, station_series
from femgpd_dask.sources.tables.numbers import is_numeric, numbers

_UNITS = {
    **dict.fromkeys(("RSK", "RS", "R1"), "mm"),
    **dict.fromkeys(("TMK", "TXK", "TNK", "TGK"), "degC"),
    **dict.fromkeys(("SHK_TAG", "SH_TAG", "NSH_TAG"), "cm"),
    **dict.fromkeys(("FX", "FM"), "m s-1"),
    **dict.fromkeys(("VPM", "PM"), "hPa"),
    "SDK": "h",
    "NM": "okta",
    "UPM": "%",
}
_RAIN = ("RSK", "RS", "R1")
_MISSING = -999
_LIST_ROW = (
    r"^ *(?P<station>\d+) +\d{8} +\d{8} +(?P<elevation>-?\d+) +(?P<latitude>[-\d.]+) +"
    r"(?P<longitude>[-\d.]+) +(?P<name>\S+(?: \S+)*)"
)


def read_dwd(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """Every element of a product file. Ids have five digits, as in the station list."""
    table = provider_table(text, name, options, ["stations_id", "mess_datum"])
    if "eor" in table.columns and (table.cells["eor"] == "").any():
        table.refuse("eor", "", "should end the record. The file may have been cut short.")
    columns = {}
    for column in table.columns:
        # QN_* say how far checking has gone; they mark no single value as wrong.
        element = not re.fullmatch(r"stations_id|mess_datum|eor|qn(_\d+)?", column)
        if element and (column.upper() in _UNITS or is_numeric(table, column)):
            values = numbers(table, column)
            columns[column.upper()] = np.where(values == _MISSING, np.nan, values)
    ids = np.array([station.zfill(5) for station in table.ids("stations_id")], object)
    dataset = station_series(table, ids, columns, _UNITS)
    rain = next((element for element in _RAIN if element in columns), _RAIN[0])
    if rain in columns:
        dataset[rain].attrs["day_start"] = 6
        if dataset.indexes["time"].normalize().has_duplicates:
            dataset[rain].attrs["stamp"] = "end"
    return dataset.assign_attrs(default_variable=rain)


def read_dwd_list(text: str, name: str) -> pd.DataFrame:
    """A `*_Beschreibung_Stationen.txt` list."""
    stations = listed_stations(text, name, _LIST_ROW)
    stations.index = stations.index.str.zfill(5)
    return stations.astype(dict.fromkeys(("latitude", "longitude", "elevation"), float))
