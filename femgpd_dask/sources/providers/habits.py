"""Ordinary tables in which a provider's habits settle units, codes and flags.

These are known by their columns, and so in any kind of file: text, xlsx, Parquet or JSON.
"""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.sources.names import name_key
from femgpd_dask.sources.providers.ghcn import reading_hours
from femgpd_dask.sources.tables.series import table_series
from femgpd_dask.sources.tables.table import RawTable

_GHCN_ID = r"(?:GHCND:)?[A-Z]{2}[\dA-Z][\w-]{8}"


def settled_series(table: RawTable) -> xr.Dataset:
    """As `table_series`, after what the table's provider means by it has been applied."""
    default = _gsod(table) or _noaa(table) or _knmi(table) or _canada(table) or _france(table)
    dataset = table_series(table)
    return dataset.assign_attrs(default_variable=default) if default in dataset else dataset


def _applied(table: RawTable, flag: str) -> pd.Series:
    """A column of flags whose meaning is known here, and so needs no note."""
    table.attrs.setdefault(flag, {})["applied"] = 1
    return table.cells[flag]


def _written(table: RawTable, column: str) -> np.ndarray:
    rows, cells = table.distinct(column)
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)[rows]


def _gsod(table: RawTable) -> str | None:
    """NOAA's Global Summary of the Day: inches, and 99.99 for missing."""
    rain = table.column_named("PRCP")
    flag = table.column_named("PRCP_ATTRIBUTES")
    lettered = flag and table.distinct(flag)[1].str.fullmatch("[A-I]?").all()
    marks = [table.column_named(name) for name in ("FRSHTT", "MXSPD", "DEWP", "TEMP")]
    if not rain or not (any(marks[:2]) or all(marks[2:]) or (lettered and table.cells[flag].any())):
        return None
    values = _written(table, rain)
    if np.any(values[values != 99.99] > 40):  # converted to mm since
        return None
    table.leave_out(rain, values == 99.99, "with GSOD's code 99.99")
    if not table.units[rain]:
        table.units[rain] = "inch"
        table.remark(rain, "took PRCP as inches, as GSOD has it.")
    if flag and lettered:
        letters = _applied(table, flag).to_numpy()
        table.leave_out(rain, letters == "H", "given as 0 although it rained (H)")
        counts = Counter(letters[np.isin(letters, list("ABCEI")) & (values != 99.99)])
        if counts:
            said = ", ".join(f"{letter} ({count:,})" for letter, count in sorted(counts.items()))
            table.remark(rain, f"kept PRCP from reports of less than a day, or from none: {said}.")
    return rain


def _noaa(table: RawTable) -> str | None:
    """GHCN-Daily as NOAA exports it: in inches, mm or tenths, which the file does not state."""
    station, rain = table.column("station"), table.column_named("PRCP")
    flag = table.column_named("PRCP_ATTRIBUTES")
    if table.column_named("datatype"):
        rain, flag = table.column_named("value"), table.column_named("attributes")
    known = rain and station and table.distinct(station)[1].str.fullmatch(_GHCN_ID).mean() >= 0.5
    if not rain or not (known or flag):
        return None
    if flag and (codes := table.distinct(flag))[1].str.contains(",").any():
        _applied(table, flag)
        fields = codes[1].str.split(",", expand=True).reindex(columns=range(4)).fillna("")
        failed = (fields[1].astype(str).str.strip() != "").to_numpy()[codes[0]]
        table.leave_out(rain, failed, "that failed a quality check")
        if station:
            hours = reading_hours(table.ids(station), fields[3].to_numpy(object)[codes[0]])
            table.attrs.setdefault(rain, {}).update({"read_at": hours} if hours else {})
    for column in table.columns if known else []:
        if name_key(column) in ("qualityflag", "prcpqualityflag", "qflag"):
            table.leave_out(rain, _applied(table, column).to_numpy() != "", "that failed a check")
    if name_key(rain) != "prcp":
        return None
    exported = bool(flag) or table.cells[station].iloc[0].startswith("GHCND:")
    if known and not table.units[rain] and (units := _noaa_units(_written(table, rain), exported)):
        table.units[rain] = units
        table.remark(rain, f"took PRCP as {units}, by NOAA's formats; `units` sets others.")
    return rain


def _noaa_units(values: np.ndarray, exported: bool) -> str | None:
    """Each of the three has its own precision. The amounts have to agree with it."""
    wet = values[(values > 0) & (values < 9999)]
    if len(wet) < 10:
        return None
    whole, tenths, hundredths = (np.allclose(wet, wet.round(n), 0, 1e-6) for n in range(3))
    if whole:
        return "0.1 mm" if wet.mean() > (10 if exported else 20) else None
    if tenths:
        return "mm" if wet.mean() > 1.5 else None
    return "inch" if hundredths and wet.mean() < 1.5 else None


def _knmi(table: RawTable) -> str | None:
    """KNMI: tenths of mm, and -1 for less than 0.05 mm. RD is read at 08 UTC on its date."""
    rain = table.column_named("RH") or table.column_named("RD")
    if not (rain and table.column_named("STN") and table.column_named("YYYYMMDD")):
        return None
    if np.any(np.nan_to_num(values := _written(table, rain)) % 1):
        return None
    table.cells = table.cells.copy()
    table.cells.loc[values == -1, rain] = "T"
    table.units[rain] = table.units[rain] or "0.1 mm"
    table.remark(rain, f"took {rain} as KNMI's rain, in tenths of mm.")
    if name_key(rain) == "rd":
        table.attrs.setdefault(rain, {})["day_start"] = -16
    return rain


def _canada(table: RawTable) -> str | None:
    """Environment Canada: A and F are totals of several days, C and L unmeasured amounts."""
    rain, flag = table.column_named("Total Precip"), table.column_named("Total Precip Flag")
    if not rain or not flag:
        return None
    unsound = _applied(table, flag).isin(list("ACFLM")).to_numpy()
    table.leave_out(rain, unsound, "accumulated or not measured (A, C, F, L, M)")
    return rain


def _france(table: RawTable) -> str | None:
    """Météo-France: mm from 06 UTC, and the quality 2 for doubtful."""
    rain, flag = table.column_named("RR"), table.column_named("QRR")
    if not (rain and flag and table.column_named("NUM_POSTE")):
        return None
    table.leave_out(rain, _applied(table, flag).to_numpy() == "2", "marked as doubtful")
    table.units[rain] = table.units[rain] or "mm"
    table.attrs.setdefault(rain, {})["day_start"] = 6
    return rain
