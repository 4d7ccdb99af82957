"""European Climate Assessment & Dataset: one element of one station in each file."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.providers.common import (
    left_out,
    listed_stations,
    provider_table,
    station_series,
)
from femgpd_dask.sources.tables.numbers import numbers

# What to divide by, and the resulting units.
_ELEMENTS = {
    "RR": (10, "mm"),
    **dict.fromkeys(("TG", "TX", "TN"), (10, "degC")),
    **dict.fromkeys(("FG", "FX"), (10, "m s-1")),
    "PP": (10, "hPa"),
    "SS": (10, "h"),
    "HU": (1, "%"),
    "SD": (1, "cm"),
    "CC": (1, "okta"),
    "DD": (1, "degrees"),
    "QQ": (1, "W m-2"),
}
_MISSING = -9999
_ANGLE = r"[-+]?\d+:\d+:\d+"
_LIST_ROW = (
    rf"^ *(?P<station>\d+), *(?:\d+,)?(?P<name>.*?) *,[A-Za-z ]*, *(?P<latitude>{_ANGLE}), *"
    rf"(?P<longitude>{_ANGLE}), *(?P<elevation>-?\d+)"
)


def read_ecad(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """The file's element, without the values that ECA&D marks as suspect."""
    header = re.search(r"(?im)^(?=.*\bDATE\b).*\bQ_(\w\w)\b", text)
    if header is None:
        raise InputError(f"{name} lacks the header of an ECA&D file, such as DATE, RR, Q_RR.")
    preamble, element = text[: header.start()], header[1].upper()
    column, flag = element.lower(), f"q_{element.lower()}"
    body = "\n" * preamble.count("\n") + text[header.start() :]
    table = provider_table(body, name, options, ["date", column, flag])
    values, quality = numbers(table, column), numbers(table, flag)
    if np.isnan(quality).any():
        cell = table.cells[flag].iloc[np.isnan(quality).argmax()]
        table.refuse(flag, cell, "should be a quality code. The file may have been cut short.")
    values[(values == _MISSING) | (quality == 9)] = np.nan
    counts = left_out(values, {"marked as suspect": quality != 0})
    if "staid" in table.columns:
        ids = table.ids("staid")
    else:
        ids = np.full(len(values), _station_id(preamble, name), object)
    divisor, units = _ELEMENTS.get(element, (1, ""))
    dataset = station_series(table, ids, {element: values / divisor}, {element: units})
    dataset[element].attrs["left_out"] = counts
    return dataset.assign_attrs(default_variable="RR")


def _station_id(preamble: str, name: str) -> str:
    found = re.search(r"(?i)STAID: *(\d+)", preamble) or re.search(r"STAID(\d+)\D*$", name)
    if found is None:
        raise InputError(f"{name} names no station (STAID) in its columns, preamble or file name.")
    return str(int(found[1]))


def read_ecad_list(text: str, name: str) -> pd.DataFrame:
    """`stations.txt`, whose names may hold commas and whose angles are degrees:minutes:seconds."""
    stations = listed_stations(text, name, _LIST_ROW)
    for axis in ("latitude", "longitude"):
        parts = stations[axis].str.split(":", expand=True).astype(float).abs()
        sign = np.where(stations[axis].str.startswith("-"), -1, 1)
        stations[axis] = sign * (parts[0] + parts[1] / 60 + parts[2] / 3600)
    elevation = stations["elevation"].astype(float)
    return stations.assign(elevation=elevation.where(elevation > -999))
