"""Settle what each value of a series covers, and give the totals of its days."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.arrays.lazy import Mapped, in_memory, take
from femgpd_dask.sources.rain.time import intervals as steps
from femgpd_dask.sources.rain.time import timing
from femgpd_dask.sources.rain.time.intervals import DAY, HOUR, Intervals
from femgpd_dask.sources.rain.time.running import Increments, Running, as_running
from femgpd_dask.sources.rain.time.sums import DailySums, Days, grouped
from femgpd_dask.sources.rain.units import RainUnits
from femgpd_dask.sources.rain.values import Cleaner

_PROBED_STATIONS = 64
_PROBED_BYTES = 256 * 2**20
_LARGEST_TOTAL = 1e6
_UNSURVEYED = (
    "{} is read in blocks: values that cannot be rain, such as -999, are taken as missing, and are "
    "counted in the log of the process that reads them."
)


class Totals(NamedTuple):
    """Lazy millimetres on (day, station), the days from 1970, and the hour at which they start."""

    amounts: xr.Variable
    days: np.ndarray
    day_start: int


def day_totals(
    array: xr.DataArray,
    units: RainUnits,
    day_start: int | None,
    absent: str | None,
    unread: xr.Variable | None = None,
    *,
    hourly: bool = False,
) -> Totals:
    """The totals of an array on (time, station), to which notes on what was settled are added.

    If `array` was loaded only to be looked at, the totals are those of its `unread` original.
    With `hourly`, they are those of the hours since 1970 instead.
    """
    source, times = array.attrs["source"], steps.seconds(array["time"].values)
    stated, daily = timing.stated_intervals(array), steps.is_daily(times)
    timing.check_cell_methods(array, daily=daily, is_rate=units.is_rate)
    usual = DAY if daily else int(np.median(np.diff(times)))
    cleaner = Cleaner(float(f"{units.millimetres * (usual if units.is_rate else 1):.12g}"))
    if units.is_rate and array.attrs.get("accumulation") == "running":
        raise InputError(f"{source} has a rate, which cannot be a running total. Set `units`.")
    running = None if units.is_rate else _running(array, times, cleaner)
    if running and absent == "dry":
        raise InputError(
            f"{source} holds running totals, which an absent time does not set to 0. Leave out "
            "`absent: dry`, or set the option `accumulation: interval`."
        )
    if running:
        cleaner, stated = replace(cleaner, ceiling=_LARGEST_TOTAL), None
    amounts = _amounts(array, cleaner, array.variable if unread is None else unread)
    stamp = _stamp(array, times, running, daily)
    if hourly and (daily or (usual > HOUR and absent != "dry")):
        step = "one value a day" if daily else f"steps of {usual / HOUR:g} hours"
        raise InputError(
            f"A duration in hours needs rain by the hour or finer, but {source} has {step}. Give "
            "durations in days, such as 2D."
        )
    if daily:
        steps.refuse_coarse(times, source, sparse=absent == "missing")
        if running:
            follows = np.diff(times // DAY, prepend=times[0] // DAY) == 1
            changes = Increments(amounts, running.resets(times), follows).variable({}, {})
            amounts = Mapped(changes, partial(np.maximum, 0), float).variable({}, array.encoding)
        return _of_days(array, amounts, times, stated, stamp, day_start)

    day_start = int(array.attrs.get("day_start", 0)) if day_start is None else day_start
    if absent == "dry" and not units.is_rate and not timing.reanalysis_period(array):
        starts = stated.start if stated else times - (stamp == "end")
        return _of_falls(array, amounts, starts, day_start, hourly)
    intervals = stated or steps.from_stamps(times, stamp, source)
    if running:
        follows = np.diff(times, prepend=times[0] - 2 * DAY) <= np.maximum(intervals.length, usual)
        amounts = Increments(amounts, running.resets(times), follows).variable({}, {})
    elif stated is None and (period := timing.reanalysis_period(array)):
        timing.check_sampling(array, period, int(intervals.length.max()))
    weights = intervals.length / usual if units.is_rate else np.ones(len(times))
    settled = running or units.is_rate or in_memory(array) or "accumulation" in array.attrs
    days = grouped(intervals, 0, HOUR) if hourly else grouped(intervals, day_start)
    sums = DailySums(amounts, days, weights, None if settled else (source, times))
    totals = Totals(sums.variable({}, sums.encoding(array.encoding)), days.days, day_start)
    if hourly:
        return totals
    how = "its time bounds" if stated else f"each time as the {stamp} of its step (option `stamp`)"
    add_notes(
        array,
        f"{source}: summed steps of {listed(steps.step_changes(intervals))} to days from "
        f"{day_start % 24:02} UTC, taking {how}; {_incomplete(array, amounts, days)}.",
    )
    return totals


def _amounts(array: xr.DataArray, cleaner: Cleaner, stored: xr.Variable) -> xr.Variable:
    if in_memory(array):
        add_notes(array, *cleaner.survey(array))
    else:
        cleaner = replace(cleaner, report_as=array.attrs["source"])
        add_notes(array, _UNSURVEYED.format(cleaner.report_as))
    dtype = np.result_type(array.dtype, np.float32) if cleaner.factor == 1 else np.float64
    amounts = Mapped(stored, cleaner, dtype).variable({}, array.encoding)
    return amounts.load() if in_memory(stored) else amounts


def _running(array: xr.DataArray, times: np.ndarray, cleaner: Cleaner) -> Running | None:
    """Whether the values are running totals, as the job says or as some of them show."""
    said = array.attrs.get("accumulation")
    if said == "interval" or (probe := _probe(array, times, bool(said))) is None:
        return None
    amounts = replace(cleaner, ceiling=_LARGEST_TOTAL)(probe)
    found = as_running(times[: len(amounts)], amounts, declared=bool(said))
    if found is None:
        return None
    if found.place is None and timing.reanalysis_period(array):  # ERA5-Land runs from 00 UTC
        found = Running("each day", int(np.diff(times).min(initial=DAY)) % DAY)
    add_notes(
        array,
        f"{array.attrs['source']}: took {array.name} as running totals that start anew "
        f"{found.when}, and used their steps (option `accumulation`).",
    )
    return found


def _probe(array: xr.DataArray, times: np.ndarray, needed: bool) -> np.ndarray | None:
    """Some stations' first values; None if that is dear, and the blocks are watched instead."""
    count, width = array.shape
    if in_memory(array):
        return array.values[:, :: -(-width // _PROBED_STATIONS)]
    if not needed and (array.attrs["remote"] or array.chunks is not None or steps.is_daily(times)):
        return None
    count = min(count, 24 * 366, max(72, _PROBED_BYTES // max(array.encoding["step_bytes"], 1)))
    stations = np.arange(min(width, _PROBED_STATIONS))
    return take(array.variable, {"time": np.arange(count), "station": stations})


def _stamp(array: xr.DataArray, times: np.ndarray, running: Running | None, daily: bool) -> str:
    """Whether a time marks the start or the end of its value's interval."""
    if "stamp" in array.attrs:
        return str(array.attrs["stamp"])
    period = timing.reanalysis_period(array)
    if daily:
        if period == HOUR and not running and "time_start" not in array.coords:
            add_notes(
                array,
                f"{array.attrs['source']}: took ERA5's {array.name} as the total of its date. If "
                "it is ERA5-Land's value at 00 UTC, which is the day before's, set `stamp: end`.",
            )
        return "end" if period and (running or period == DAY) else "start"
    if running:  # A total that is new at midnight counts the rain of the date that it bears.
        new_at_midnight = (times[running.resets(times)] % DAY == 0).any()
        return "start" if new_at_midnight else "end"
    return "end" if period else "start"


def _of_days(
    array: xr.DataArray,
    amounts: xr.Variable,
    times: np.ndarray,
    stated: Intervals | None,
    stamp: str,
    day_start: int | None,
) -> Totals:
    """One value a day: only its date is in question."""
    days, whole = times // DAY, np.ones(len(times), bool)
    own = timing.observers_day_start(array) or 0
    if stated:
        start, length = timing.whole_days(array, stated)
        whole = length > 0
        moved, own = steps.dated(start[whole], times[whole])
        days = days + int(np.median(moved - days[whole]))
    elif stamp == "end":
        moved, own = steps.dated(times - DAY, times)
        days = days + int(np.median(moved - days))
        own = int(np.clip(own - array.attrs.get("utc_offset", 0), -23, 23))
    if days[0] != times[0] // DAY:
        why = "by its time bounds" if stated else "as each time ends its 24 hours"
        add_notes(array, f"{array.attrs['source']}: {why}, a value's day is not the date it bears.")
    if not whole.all():
        sums = DailySums(amounts, Days(days, np.arange(len(days) + 1), whole), np.ones(len(days)))
        amounts = sums.variable({}, array.encoding)
    if day_start is None:
        day_start = int(array.attrs.get("day_start", own))
    return Totals(amounts, days, day_start)


def _of_falls(
    array: xr.DataArray, amounts: xr.Variable, times: np.ndarray, day_start: int, hourly: bool
) -> Totals:
    """Only the times of rain are listed, as a tipping bucket logs them: every day is whole."""
    owners = times // HOUR if hourly else (times - day_start * HOUR) // DAY
    days, starts = np.unique(owners, return_index=True)
    sums = DailySums(
        amounts,
        Days(days, np.r_[starts, len(times)], np.ones(len(days), bool)),
        np.ones(len(times)),
    )
    add_notes(
        array,
        f"{array.attrs['source']}: summed what is listed to days from {day_start % 24:02} UTC.",
    )
    return Totals(sums.variable({}, sums.encoding(array.encoding)), days, day_start)


def _incomplete(array: xr.DataArray, amounts: xr.Variable, days: Days) -> str:
    if not in_memory(array):
        return "an incomplete day is missing"
    counts = np.add.reduceat(np.isfinite(amounts.compute().values), days.starts[:-1], dtype=int)
    full = days.whole[:, None] & (counts == np.diff(days.starts)[:, None])
    return f"{counted(int(((counts > 0) & ~full).sum()), 'incomplete station day')} became missing"
