"""Daily precipitation in millimetres, from whatever a source holds."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.canonical import axis_variable, canonical
from femgpd_dask.sources.arrays.lazy import LazyArray, Mapped, in_memory, label_text, take
from femgpd_dask.sources.notes import add_notes, counted, listed
from femgpd_dask.sources.rain.absent import refuse_wet_only, unlisted, within_record
from femgpd_dask.sources.rain.cells import Box, on_stations
from femgpd_dask.sources.rain.units import millimetres

logger = logging.getLogger(__name__)

WORLD_RECORD = 1825.0
"""Millimetres in 24 hours, on La Réunion in January 1966. Anything above is a code or a fault."""

SUSPICIOUS = 500.0
_NINES = (999.0, 999.9, 999.99)
# Packing and regridding leave dry days slightly below zero.
_ROUNDING = 0.01
_SURVEYED_VALUES = 5_000_000
_UNSURVEYED = (
    "{} is read in blocks: values that cannot be rain, such as -999, are taken as missing, and are "
    "counted in the log of the process that reads them."
)
_DAY = np.timedelta64(1, "D")


def daily_rain(
    array: xr.DataArray,
    *,
    day_start: int | None = None,
    absent: str | None = None,
    box: Box | None = None,
    stations: pd.DataFrame | None = None,
) -> xr.DataArray:
    """Daily totals in mm on (time, station), with NaN for what is missing or impossible.

    Sub-daily values are summed from the hour `day_start`, and an incomplete day is missing. Loaded
    data come back on a full calendar; lazy data stay lazy.
    """
    array = on_stations(canonical(array), box, stations)
    source = array.attrs["source"]
    if day_start is None:
        day_start = int(array.attrs.get("day_start", 0))
    step = _time_step(array["time"].values, source)
    if not (units := str(array.attrs["units"]).strip()):
        add_notes(array, f"{source} states no units, so mm are assumed; `units` sets others.")
    factor = millimetres(units or "mm", step / np.timedelta64(1, "s"), source)
    loaded = in_memory(array)
    cheap = array.size <= _SURVEYED_VALUES and not array.attrs["remote"] and array.chunks is None
    surveyed = loaded or cheap
    add_notes(array, *(_survey(array, factor) if surveyed else [_UNSURVEYED.format(source)]))
    dtype = np.result_type(array.dtype, np.float32) if factor == 1 else np.float64
    cleaner = partial(_cleaned, factor, None if surveyed else source)
    amounts = Mapped(array.variable, cleaner, dtype).variable({}, array.encoding)
    days = array["time"].values.astype("datetime64[D]")
    if step < _DAY:
        days, amounts = _summed(array, amounts, step, day_start)
    coords = {name: coord for name, coord in array.coords.items() if "time" not in coord.dims}
    coords["time"] = axis_variable("time", days.astype("datetime64[ns]"))
    rain = xr.Dataset({"rain": amounts}, coords)["rain"]
    rain.name = array.name
    rain.attrs = {**array.attrs, "units": "mm", "day_start": day_start}
    rain.attrs |= {"variable": str(array.name or "rain"), "source_units": units or "mm (assumed)"}
    rain.attrs.pop("stamp", None)
    if absent is None and surveyed and step == _DAY:
        refuse_wet_only(source, days.astype(int), rain["station"].values, rain.values)
    if absent == "dry" and step == _DAY:
        listing = _full_calendar(rain.copy(data=~unlisted(array))).fillna(0).values.astype(bool)
        rain = _full_calendar(rain.load())
        rain.values[within_record(listing) & ~listing] = 0
    return _full_calendar(rain.load()) if loaded else rain


def _time_step(times: np.ndarray, source: str) -> np.timedelta64:
    """A day, or the commonest shorter step."""
    days = times.astype("datetime64[D]")
    if np.all(days[1:] > days[:-1]):
        if len(days) > 2 and np.diff(days).min() >= 28 * _DAY:
            raise InputError(
                f"{source} has at most one value a month, but daily or finer rain is needed. "
                "If day and month were swapped, set the option `date_format`."
            )
        return _DAY
    steps, counts = np.unique(np.diff(times), return_counts=True)
    step = steps[counts.argmax()]
    odd = np.flatnonzero((times - times[0]) % step)
    if step >= _DAY or _DAY % step or len(odd):
        at = times[odd[0]] if len(odd) else times[1:][days[1:] == days[:-1]][0]
        raise InputError(
            f"{source} has several values a day, but not at regular steps that divide the day "
            f"(see {label_text(at)}), so they cannot be summed to days."
        )
    return step


def _in_mm(values: np.ndarray, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """The amounts, and which of them cannot be rain."""
    if factor == 1:
        amounts = values.astype(np.result_type(values.dtype, np.float32))
    else:
        amounts = np.round(values.astype(float) * factor, 6)
    impossible = (amounts < -_ROUNDING) | (amounts > WORLD_RECORD)
    if (large := amounts > SUSPICIOUS).any():
        impossible[large] |= np.isin(amounts[large].astype(float).round(2), _NINES)
    return amounts, impossible


def _cleaned(factor: float, report_as: str | None, values: np.ndarray) -> np.ndarray:
    amounts, impossible = _in_mm(values, factor)
    if impossible.any():
        amounts[impossible] = np.nan
        if report_as:
            logger.warning("%s", _impossible_note(report_as, values[impossible]))
    if report_as and (large := amounts[amounts > SUSPICIOUS]).size:
        logger.warning("%s", _suspicious_note(report_as, large, ""))
    return np.maximum(amounts, 0, out=amounts)


def _impossible_note(source: str, values: np.ndarray) -> str:
    codes = listed(f"{code:g}" for code in np.unique(values))
    return (
        f"{source}: took {counted(len(values), 'value')} that cannot be rain as missing: {codes}."
    )


def _suspicious_note(source: str, amounts: np.ndarray, where: str) -> str:
    return (
        f"{source}: kept {counted(len(amounts), 'value')} above {SUSPICIOUS:g} mm, the largest "
        f"{amounts.max():g} mm{where}. Check them, and the units."
    )


def _survey(array: xr.DataArray, factor: float) -> list[str]:
    """Notes on impossible and implausible values."""
    source, values = array.attrs["source"], array.values
    amounts, impossible = _in_mm(values, factor)
    amounts[impossible | np.isnan(amounts)] = 0
    notes = [_impossible_note(source, values[impossible])] if impossible.any() else []
    if amounts.max() > SUSPICIOUS:
        day, station = np.unravel_index(amounts.argmax(), amounts.shape)
        where = f" at {array['station'].values[station]} on {label_text(array['time'].values[day])}"
        notes.append(_suspicious_note(source, amounts[amounts > SUSPICIOUS], where))
    elif 0 < amounts.max() < 10 and len(amounts) > 365:
        notes.append(f"{source}: no value is above {amounts.max():g} mm. Check the units.")
    return notes


class _DailySums(LazyArray):
    """Sums over rows `starts[d]` to `starts[d + 1]`, or NaN where a day has too few values."""

    def __init__(self, source: xr.Variable, starts: np.ndarray, per_day: int) -> None:
        self.source, self.starts, self.per_day = source, starts, per_day
        self.dims, self.shape = source.dims, (len(starts) - 1, source.shape[1])
        self.dtype = np.dtype(float)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        days, stations = wanted
        sums = np.full((len(days), len(stations)), np.nan)
        whole = np.flatnonzero(np.diff(self.starts)[days] == self.per_day)
        # As many days at a time as keep the sub-daily values near 16 million.
        batch = max(1, 2**24 // (self.per_day * len(stations)))
        for first in range(0, len(whole), batch):
            some = whole[first : first + batch]
            rows = (self.starts[days[some], None] + np.arange(self.per_day)).ravel()
            values = take(self.source, {"time": rows, "station": stations})
            sums[some] = values.reshape(len(some), self.per_day, -1).sum(1, dtype=float).round(6)
        return sums


def _summed(
    array: xr.DataArray, amounts: xr.Variable, step: np.timedelta64, day_start: int
) -> tuple[np.ndarray, xr.Variable]:
    """The days and their lazy totals. Adds a note to `array`."""
    stamp = array.attrs.get("stamp", "start")
    begins = array["time"].values - (step if stamp == "end" else 0 * step)
    owners = (begins - np.timedelta64(day_start, "h")).astype("datetime64[D]")
    days, starts = np.unique(owners, return_index=True)
    per_day = int(_DAY // step)
    incomplete = "an incomplete day is missing"
    if in_memory(array):
        counts = np.add.reduceat(np.isfinite(amounts.values), starts, dtype=int)
        partial_days = int(((counts > 0) & (counts < per_day)).sum())
        incomplete = f"{counted(partial_days, 'incomplete station day')} became missing"
    add_notes(
        array,
        f"{array.attrs['source']}: summed {per_day} values a day from {day_start % 24:02} UTC, "
        f"taking each time as the {stamp} of its interval (option `stamp`); {incomplete}.",
    )
    stored = array.encoding
    chunks = stored["preferred_chunks"]
    encoding = {
        "preferred_chunks": {**chunks, "time": max(1, chunks["time"] // per_day)},
        "chunk_ids": stored["chunk_ids"][starts],
        "step_bytes": stored["step_bytes"] * per_day,
    }
    return days, _DailySums(amounts, np.r_[starts, len(owners)], per_day).variable({}, encoding)


def _full_calendar(rain: xr.DataArray) -> xr.DataArray:
    days = pd.date_range(*rain["time"].values[[0, -1]], freq="D", unit="ns")
    if len(days) == rain.sizes["time"]:
        return rain
    full = rain.reindex(time=days)
    full.encoding = {**rain.encoding, "chunk_ids": np.arange(len(days))}
    return full
