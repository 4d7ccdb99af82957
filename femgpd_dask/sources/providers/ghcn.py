"""GHCN-Daily: `.dly` files and the by-station CSV files."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, notes_of
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.providers.common import (
    cf_attrs,
    left_out,
    listed_stations,
    provider_table,
)
from femgpd_dask.sources.tables.dates import table_times
from femgpd_dask.sources.tables.numbers import numbers
from femgpd_dask.sources.tables.records import gridded

DLY_LINE = r"[A-Z]{2}[\w-]{9}\d{4}[01]\d[A-Z][A-Z\d]{3}[ \d-]{4}\d"
CSV_LINE = r"[A-Z]{2}[\w-]{9},\d{8},[A-Z][A-Z\d]{3},"

# What to divide by, and the resulting units. Other elements stay as they are stored.
_ELEMENTS = {
    "PRCP|MDPR|EVAP|MDEV|WESD|WESF|THIC": (10, "mm"),
    r"TMAX|TMIN|TAVG|TAXN|TOBS|ADPT|AWBT|MDTN|MDTX|MNPN|MXPN|S[NX]\d\d": (10, "degC"),
    "AWND|WSF[125GIM]": (10, "m s-1"),
    "ASLP|ASTP": (10, "hPa"),
    "SNOW|SNWD": (1, "mm"),
    "RHAV|RHMN|RHMX|PSUN|AC[MS][CH]": (1, "%"),
    "TSUN": (1, "min"),
}
_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME"
_MISSING = -9999
_WIDTH = 269
_VALUE = "|".join([r" {4}\d", *(rf" {{{4 - n}}}[-\d]\d{{{n}}}" for n in range(1, 5))])
_LIST_ROW = (
    r"^(?P<station>[A-Z]{2}[\w-]{9}) +(?P<latitude>[-\d.]+) +(?P<longitude>[-\d.]+) +"
    r"(?P<elevation>[-\d.]+)(?: .. (?P<name>.{1,30}))?"
)


def read_ghcn(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """Every element, without values that failed a check or span several days.

    The flag P, missing presumed zero, marks a dry day that the observer left blank: it stays 0.
    """
    fixed = re.match(rf"\s*{DLY_LINE}", text)
    rows = _dly_rows(text, name) if fixed else _csv_rows(text, name, options)
    rows = rows[rows["value"].notna() & (rows["value"] != _MISSING)]
    if rows.empty:
        raise InputError(f"{name} holds no values.")
    elements, units, counts = {}, {}, {}
    for element, own in rows.groupby("element", sort=False):
        values = own["value"].to_numpy(float, copy=True)
        reasons = {"that failed a quality check": own["q_flag"].to_numpy() != ""}
        if element == "PRCP":
            reasons["within a multi-day total"] = _within_totals(own, rows)
        counts[element] = left_out(values, reasons)
        scales = (scale for key, scale in _ELEMENTS.items() if re.fullmatch(key, element))
        divisor, units[element] = next(scales, (1, ""))
        times, ids = own["time"].to_numpy(), own["station"].to_numpy()
        elements[element] = gridded(name, times, ids, {element: values / divisor})
    merged = xr.merge(elements.values(), join="outer", compat="no_conflicts")
    add_notes(merged, *(note for part in elements.values() for note in notes_of(part)))
    dataset = cf_attrs(merged, units)
    for element in elements:
        dataset[element].attrs["left_out"] = counts[element]
    if "PRCP" in elements:
        rain = rows[rows["element"] == "PRCP"]
        if presumed := int((rain["m_flag"] == "P").sum()):
            add_notes(
                dataset["PRCP"], f"{name}: kept {counted(presumed, 'presumed zero')} (flag P)."
            )
        if "obs_time" in rain and (hours := reading_hours(rain["station"], rain["obs_time"])):
            dataset["PRCP"].attrs["read_at"] = hours
    if totals := int((rows["element"] == "MDPR").sum()) if "PRCP" in elements else 0:
        counts["PRCP"]["summed over several days (MDPR)"] = totals
    return dataset.assign_attrs(default_variable="PRCP")


def reading_hours(stations: Any, clocks: Any) -> dict[str, int]:
    """The local hour, 1 to 24, at which each station is mostly read. `clocks` are such as 0700."""
    counts = pd.DataFrame({"station": stations, "clock": clocks}).value_counts()
    hours: dict[str, int] = {}
    for station, clock in counts.index:
        if re.fullmatch(r"[0-9]{3,4}", clock := str(clock).strip()) and int(clock) <= 2400:
            hours.setdefault(station, (int(clock) + 70) // 100 or 24)
    return hours


def _within_totals(rain: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """Which daily values fall on the DAPR days that end with a multi-day total."""
    keys = ["station", "time"]
    lengths = rows[rows["element"] == "DAPR"].drop_duplicates(keys).set_index(keys)["value"]
    covered = [
        (station, end - pd.Timedelta(days=back))
        for station, end in rows.loc[rows["element"] == "MDPR", keys].itertuples(index=False)
        for back in range(int(min(lengths.get((station, end), 1), 366)))
    ]
    return (
        pd.MultiIndex.from_frame(rain[keys]).isin(covered) if covered else np.zeros(len(rain), bool)
    )


def _dly_rows(text: str, name: str) -> pd.DataFrame:
    """A line is a station, a month, an element, and 31 times a value and three flags."""
    numbered = [(n, line.rstrip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    layout = re.compile(rf"(?={DLY_LINE}).{{21}}(?:(?:{_VALUE})[ -~]{{3}}){{31}}", re.ASCII)
    for number, line in numbered:
        if not layout.fullmatch(line.ljust(_WIDTH)) or not 1 <= int(line[15:17]) <= 12:
            raise InputError(
                f"{name}, line {number}: this is not a month of 31 values in GHCN's fixed layout. "
                "The file may have been cut short."
            )
    fields = [("value", "S5"), ("m_flag", "S1"), ("q_flag", "S1"), ("s_flag", "S1")]
    record = [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")]
    data = "".join(line.ljust(_WIDTH) for _, line in numbered).encode()
    lines = np.frombuffer(data, [*record, ("days", fields, 31)])
    months = ((lines["year"].astype(int) - 1970) * 12 + lines["month"].astype(int) - 1).astype(
        "M8[M]"
    )
    dates = months.astype("M8[D]")[:, None] + np.arange(31)
    row, day = np.nonzero(dates.astype("M8[M]") == months[:, None])
    days = lines["days"][row, day]
    return pd.DataFrame(
        {
            "station": lines["station"].astype(str).astype(object)[row],
            "time": dates[row, day],
            "element": lines["element"].astype(str).astype(object)[row],
            "value": days["value"].astype(int),
            "m_flag": days["m_flag"].astype(str),
            "q_flag": np.char.strip(days["q_flag"].astype(str)),
        }
    )


def _csv_rows(text: str, name: str, options: ReaderOptions) -> pd.DataFrame:
    headless = bool(re.match(CSV_LINE, text))
    needed = ["id", "date", "element", "data_value", "m_flag", "q_flag"]
    table = provider_table(f"{_HEADER}\n{text}" if headless else text, name, options, needed)
    table.cells.index -= headless
    for element in table.distinct("element")[1]:
        if not re.fullmatch(r"[A-Za-z][A-Za-z\d]{3}", element):
            table.refuse("element", element, "is not an element such as PRCP.")
    return pd.DataFrame(
        {
            "station": table.ids("id"),
            "time": table_times(table)[0],
            "element": table.cells["element"].str.upper().to_numpy(),
            "value": numbers(table, "data_value"),
            "m_flag": table.cells["m_flag"].to_numpy(),
            "q_flag": table.cells["q_flag"].to_numpy(),
            "obs_time": table.cells["obs_time"].to_numpy() if "obs_time" in table.columns else "",
        }
    )


def read_ghcn_list(text: str, name: str) -> pd.DataFrame:
    """`ghcnd-stations.txt`."""
    stations = listed_stations(text, name, _LIST_ROW)
    stations = stations.astype(dict.fromkeys(("latitude", "longitude", "elevation"), float))
    elevation = stations["elevation"].where(stations["elevation"] > -999)
    return stations.assign(name=stations["name"].fillna("").str.strip(), elevation=elevation)
