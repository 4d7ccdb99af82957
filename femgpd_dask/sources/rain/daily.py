"""Daily precipitation in millimetres, from whatever a source holds.

Every source takes this one path: find its stations, settle its units and the time that each value
covers, sum to days, settle the days that are absent, and check that the result behaves like rain.
"""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, notes_of
from femgpd_dask.sources import limits
from femgpd_dask.sources.arrays.canonical import axis_variable, canonical
from femgpd_dask.sources.arrays.lazy import LazyArray, in_memory, take
from femgpd_dask.sources.gaps import is_unlisted
from femgpd_dask.sources.names import names_rain
from femgpd_dask.sources.rain.absent import dry_where_unlisted, refuse_wet_only, within_record
from femgpd_dask.sources.rain.behaviour import RainCheck, often_negative
from femgpd_dask.sources.rain.cells import Box, on_stations
from femgpd_dask.sources.rain.time import intervals
from femgpd_dask.sources.rain.time.running import refuse_running
from femgpd_dask.sources.rain.time.timing import reanalysis_period, timing_attrs
from femgpd_dask.sources.rain.time.totals import Totals, day_totals
from femgpd_dask.sources.rain.units import RainUnits, rain_units

logger = logging.getLogger(__name__)

_SURVEYED_VALUES = 5_000_000
_DRIEST = 150
"""Millimetres a year. Outside deserts, less is a twenty-fourth of the rain."""
# What has been applied, and must not be applied again if the result is passed back in.
_SETTLED = (
    "stamp",
    "accumulation",
    "cell_methods",
    "marks_gaps",
    "read_at",
    "utc_offset",
    "stated_units",
)


def daily_rain(
    array: xr.DataArray,
    *,
    day_start: int | None = None,
    absent: str | None = None,
    box: Box | None = None,
    stations: pd.DataFrame | None = None,
    include: Sequence[str] | None = None,
    hourly: bool = False,
) -> xr.DataArray:
    """Daily totals in mm on (time, station), with NaN for what is missing or impossible.

    A grid's cells become stations. `stations` is a list of coordinates, which `box` then goes by.
    With `include`, only those stations have to say what their absent days are.
    Sub-daily values are summed from the hour `day_start`, and an incomplete day is missing. Loaded
    data come back on a full calendar; lazy data stay lazy, unless `absent` is `dry`. The attributes
    `variable`, `source_units` and `day_start` say what was understood.

    With `hourly` the totals are those of hours, without the checks that their days have had.
    """
    if "time" not in (array := canonical(array)).dims:
        raise InputError(
            f"{array.attrs['source']} has no time axis with dates. Its dimensions are "
            f"{', '.join(map(str, array.dims))}."
        )
    array = on_stations(array, box, stations)
    array.attrs = timing_attrs(array.attrs)
    source, name = array.attrs["source"], str(array.name or "rain")
    loaded = in_memory(array) or absent == "dry"
    cheap = array.size <= _SURVEYED_VALUES and not array.attrs["remote"] and array.chunks is None
    unread = None if loaded else array.variable
    if loaded or cheap:
        _check_size(source, array.size)
        array = array.compute()
    if not (stated := str(array.attrs["units"]).strip()):
        key = "`units`" if "picked_by" in array.attrs else '`attrs["units"]`'
        add_notes(array, f"{source} states no units, so mm are assumed; {key} sets others.")
    units = rain_units(stated or "mm", source)
    check = _rain_check(array, name, bool(stated))
    if absent == "dry":
        array = dry_where_unlisted(array)
    elif absent is None and in_memory(array):
        used = slice(None) if include is None else np.isin(array["station"].values, include)
        _refuse_wet_only(array.isel(station=used), units)
    if hourly:
        return _hours(array, day_totals(array, units, day_start, absent, hourly=True), absent)
    amounts, days, day_start = (
        _totals(array, units, day_start, absent)
        if loaded
        else day_totals(array, units, day_start, absent, unread)
    )
    if in_memory(array):
        values = (amounts.load() if loaded else amounts.compute()).values
        _refuse_other_quantity(array, check)
        _refuse_single_hours(array, units, values)
        add_notes(array, *check.notes(array["station"].values, values))
    else:
        unsaid = {"absent"} if absent is None else set()
        unsaid |= {"accumulation"} - set(array.attrs)
        watched = _Watched(amounts, days, array["station"].values, check, unsaid)
        amounts = watched.variable({}, amounts.encoding)

    coords = {key: coord for key, coord in array.coords.items() if "time" not in coord.dims}
    coords["time"] = axis_variable("time", days.astype("datetime64[D]").astype("datetime64[ns]"))
    rain = xr.Dataset({"rain": amounts}, coords)["rain"]
    rain.name = array.name
    rain.attrs = {
        key: value
        for key, value in array.attrs.items()
        if key not in _SETTLED and not str(key).startswith("GRIB_")
    }
    rain.attrs |= {"units": "mm", "day_start": day_start, "variable": name}
    rain.attrs.setdefault("source_units", stated or "mm (assumed)")
    return _full_calendar(rain, absent == "dry") if loaded else rain


def _hours(array: xr.DataArray, totals: Totals, absent: str | None) -> xr.DataArray:
    coords = {key: coord for key, coord in array.coords.items() if "time" not in coord.dims}
    coords["time"] = axis_variable(
        "time", totals.days.astype("datetime64[h]").astype("datetime64[ns]")
    )
    rain = xr.Dataset({"rain": totals.amounts}, coords)["rain"]
    if absent == "dry":
        first, last = rain["time"].values[[0, -1]].astype("datetime64[D]")
        hours = np.arange(first - 1, last + 2, dtype="datetime64[h]").astype("datetime64[ns]")
        _check_size(array.attrs["source"], len(hours) * rain.sizes["station"])
        rain = rain.load().reindex(time=hours, fill_value=0.0)
        rain.encoding = {**totals.amounts.encoding, "chunk_ids": np.arange(len(hours))}
    return rain.assign_attrs(array.attrs, units="mm", day_start=totals.day_start)


def _check_size(source: str, size: int) -> None:
    advice = "Choose fewer stations with `box`, and check the first and the last date."
    limits.check_limit(source, "times by stations", size, limits.TABLE_VALUES, advice)


def _rain_check(array: xr.DataArray, name: str, has_units: bool) -> RainCheck:
    """A caller's own array is rain in mm unless it says otherwise; a file has to show it."""
    picked = array.attrs.pop("picked_by", "caller")
    named = names_rain(name) or names_rain(array.attrs.get("standard_name", ""))
    is_rain = picked == "caller" or (has_units and (picked == "job" or named))
    return RainCheck(array.attrs["source"], name, is_rain, has_units or picked == "caller")


def _refuse_other_quantity(array: xr.DataArray, check: RainCheck) -> None:
    """Negative values are gone from the totals, so look for them in what is stored."""
    some = array.values[:, :: -(-array.shape[1] // 16)]
    if check.is_rain or not (some < 0).any():
        return
    reasons = [often_negative(series) for series in some.T]
    if 2 * sum(map(bool, reasons)) > len(reasons):
        raise check.refusal(f"it {next(filter(None, reasons))}")


def _refuse_single_hours(array: xr.DataArray, units: RainUnits, totals: np.ndarray) -> None:
    """One value a day that is made of hourly amounts is their sum, or a twenty-fourth of it."""
    daily = len(totals) == array.shape[0] >= 60 and "accumulation" not in array.attrs
    hourly = reanalysis_period(array) == intervals.HOUR
    averaged = "time: mean" in str(array.attrs.get("cell_methods")) and not units.is_rate
    if not daily or not (hourly or averaged) or np.isnan(totals).all():
        return
    if (yearly := 365 * float(np.nanmean(totals))) < _DRIEST:
        raise InputError(
            f"{array.name} in {array.attrs['source']} has one value a day, and they come to only "
            f"{yearly:.0f} mm a year: each seems to be the rain of one hour, or the mean of the "
            "hours. Get every hour. For daily totals, set the option `accumulation: interval`."
        )


def _refuse_wet_only(array: xr.DataArray, units: RainUnits) -> None:
    times = intervals.seconds(array["time"].values)
    intervals.refuse_coarse(times, array.attrs["source"], sparse=False)
    step = intervals.DAY if intervals.is_daily(times) else max(np.diff(times).min(), 1)
    if step < intervals.DAY:  # a logger whose step has changed skips nothing
        step = max(step, int(np.quantile(np.diff(times), 0.25, method="lower")))
    scale = units.millimetres * (step if units.is_rate else 1)
    refuse_wet_only(
        array.attrs["source"], times // step, array["station"].values, array.values, scale
    )


def _totals(
    array: xr.DataArray, units: RainUnits, day_start: int | None, absent: str | None
) -> Totals:
    """As `day_totals`; station by station, if a table's stations report at different steps."""
    apart = array.attrs.get("marks_gaps") and array.shape[1] > 1
    if not apart or intervals.is_daily(intervals.seconds(array["time"].values)):
        return day_totals(array, units, day_start, absent)
    listing = ~is_unlisted(array.values)
    listing[:, listing.sum(axis=0) < 2] = True
    if listing.all():
        return day_totals(array, units, day_start, absent)
    own = [array.isel(time=rows, station=[i]) for i, rows in enumerate(listing.T)]
    for part, rows in zip(own, listing.T, strict=True):
        part.attrs["source"] = f"{array.attrs['source']}, station {part['station'].item()}"
        part.encoding = {**array.encoding, "chunk_ids": array.encoding["chunk_ids"][rows]}
    parts = [day_totals(part, units, day_start, absent) for part in own]
    notes = [note for part in own for note in notes_of(part) if note not in notes_of(array)]
    add_notes(array, *notes[:20])
    if len(notes) > 20:
        add_notes(array, f"{array.attrs['source']}: {len(notes) - 20:,} such notes are not shown.")
    days = np.unique(np.concatenate([part.days for part in parts]))
    values = np.full((len(days), len(parts)), np.nan)
    for column, totals in zip(values.T, parts, strict=True):
        column[np.searchsorted(days, totals.days)] = totals.amounts.values[:, 0]
    encoding = {**array.encoding, "chunk_ids": np.arange(len(days))}
    return Totals(xr.Variable(array.dims, values, encoding=encoding), days, parts[0].day_start)


class _Watched(LazyArray):
    """Totals that were too many to look at beforehand: a long block is checked as it is read.

    `unsaid` holds the keys that the job leaves open.
    """

    def __init__(
        self,
        totals: xr.Variable,
        days: np.ndarray,
        ids: np.ndarray,
        check: RainCheck,
        unsaid: set[str],
    ) -> None:
        self.totals, self.days, self.ids, self.check = totals, days, ids, check
        self.unsaid = unsaid
        self.dims, self.shape, self.dtype = totals.dims, totals.shape, totals.dtype

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        days, stations = wanted
        values = take(self.totals, {"time": days, "station": stations})
        if len(days) >= 365:
            some = slice(None, None, -(-len(stations) // 8))
            ids, sample = self.ids[stations[some]], values[:, some]
            if "accumulation" in self.unsaid:
                refuse_running(self.check.source, self.days[days] * intervals.DAY, sample)
            if "absent" in self.unsaid:
                refuse_wet_only(self.check.source, self.days[days], ids, sample, 1.0)
            for note in self.check.notes(ids, sample):
                logger.warning("%s", note)
        return values


def _full_calendar(rain: xr.DataArray, dry: bool) -> xr.DataArray:
    """With `dry`, a day that is added within a station's record has no rain."""
    first, last = rain["time"].values[[0, -1]].astype("datetime64[D]")
    days = np.arange(first, last + 1).astype("datetime64[ns]")
    if len(days) == rain.sizes["time"]:
        return rain
    _check_size(rain.attrs["source"], len(days) * rain.sizes["station"])
    full = rain.reindex(time=days)
    full.encoding = {**rain.encoding, "chunk_ids": np.arange(len(days))}
    if dry:
        added = within_record(full.notnull().values) & ~np.isin(days, rain["time"].values)[:, None]
        full.values[added] = 0
        count = counted(int(added.sum()), "station day")
        add_notes(full, f"{rain.attrs['source']}: took {count} between its dates as dry.")
    return full
