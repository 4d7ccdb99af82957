"""What a source's metadata say about the time that a value covers."""

import re
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.arrays.axes import BOUNDS
from femgpd_dask.sources.rain.time.intervals import DAY, HOUR, Intervals, seconds, span_name

_ERA5_NAMES = re.compile(r"tp|total_precipitation(?:_(\d+)hr)?|mtpr|avg_tprate")
_VALUES = {"stamp": ["start", "end"], "accumulation": ["interval", "running"]}
_TOTALS = ("sum", "mean", "point", "accumulation", "accumulated", "total")
_OVERRULE = (
    "If each value is the rain since the one before, set the option `accumulation: interval`."
)


def timing_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """The attributes, less those that bear one of our names but not one of our values."""
    own = {
        key: value
        for key, value in attrs.items()
        if key not in _VALUES or str(value) in _VALUES[key]
    }
    if not isinstance(own.get("read_at", {}), dict):
        del own["read_at"]
    if "day_start" in own:
        hour = re.fullmatch(r"(-?(?:[01]?[0-9]|2[0-3]))(?:\.0|:00)?", str(own["day_start"]))
        if hour is None:
            raise InputError(
                f"The attribute day_start of {attrs['source']} is {own['day_start']!r}, but it "
                "must be an hour from -23 to 23."
            )
        own["day_start"] = int(hour[1])
    return own


def check_cell_methods(array: xr.DataArray, *, daily: bool, is_rate: bool) -> None:
    """Refuse a variable whose `cell_methods` say that it is no total over time."""
    methods = re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods", "")))
    found = re.findall(r"(?i)\b(?:\w*time|t): *(?:\w+: *)*(\w+)", methods)
    if not found or "accumulation" in array.attrs:
        return
    said = f"{array.name} in {array.attrs['source']} has the cell_methods {methods.strip()!r}"
    found = [method.lower() for method in found]
    if set(found) - set(_TOTALS) or (found[-1] == "point" and is_rate and daily):
        raise InputError(f"{said}, so it is no total. Choose another `variable`. {_OVERRULE}")
    if found[-1] == "point" and is_rate:
        add_notes(array, f"{said}: each instant's rate stands for its whole step.")
    elif found[-1] == "mean" and "sum" not in found and not is_rate:
        add_notes(array, f"{said}, but the units of an amount: each is taken as its step's total.")


def reanalysis_period(array: xr.DataArray) -> int | None:
    """The seconds that a value covers up to its time, if it is ERA5's rain as published."""
    attrs, named = array.attrs, _ERA5_NAMES.fullmatch(str(array.name))
    marked = attrs.get("GRIB_stepType") in ("accum", "avg")
    in_metres = attrs.get("stated_units", attrs["units"]) == "m"
    if named and (marked or in_metres or named[0] not in ("tp", "total_precipitation")):
        return int(named[1] or 1) * HOUR
    return HOUR if marked and _ERA5_NAMES.fullmatch(str(attrs.get("GRIB_shortName"))) else None


def check_sampling(array: xr.DataArray, period: int, step: int) -> None:
    """Refuse values that cover less, or more, than the time between them."""
    if step == period or "accumulation" in array.attrs:
        return
    lacking = (
        f"only {period / step:.0%} of the rain. Get every hour"
        if period < step
        else "each fall several times. Choose another `variable`"
    )
    raise InputError(
        f"{array.name} in {array.attrs['source']} is ERA5's rain of the {span_name(period)} before "
        f"each time, but the times are {span_name(step)} apart, so it holds {lacking}. {_OVERRULE}"
    )


def stated_intervals(array: xr.DataArray) -> Intervals | None:
    """The intervals of CF time bounds, if they are whole and the job does not overrule them."""
    if "stamp" in array.attrs or not set(BOUNDS) <= set(array.coords):
        return None
    edges = [array[key].values for key in BOUNDS]
    if np.isnat(edges).any():
        add_notes(array, f"{array.attrs['source']}: some times have no bounds, so none are used.")
        return None
    start, end = map(seconds, edges)
    # Some write 23:59 or 23:59:59 for the end of a day.
    length = np.where((end - start + 60) % HOUR < 60, -((start - end) // HOUR) * HOUR, end - start)
    if not length.any():
        return None
    if np.median(length) > DAY + HOUR:
        raise InputError(
            f"By its time bounds, each value of {array.attrs['source']} covers "
            f"{np.median(length) / DAY:g} days, but daily or finer rain is needed."
        )
    return Intervals(start, length)


def whole_days(array: xr.DataArray, intervals: Intervals) -> Intervals:
    """One value a day, of which those that cover more or less than a day are unusable."""
    length = intervals.length
    # `cdo daysum` of values without bounds gives 00:00 to 18:00, or to 23:00.
    shortest = np.clip(np.median(length), DAY // 2, DAY - HOUR)
    whole = (length >= shortest) & (length <= DAY + HOUR)
    if 2 * whole.sum() < len(whole):
        raise InputError(
            f"By its time bounds, {array.attrs['source']} covers only "
            f"{span_name(int(np.median(length)))} of each day, so it does not hold a day's rain. "
            "If the bounds are wrong, set the option `stamp`."
        )
    if not whole.all():
        count = counted(int((~whole).sum()), "time step")
        add_notes(array, f"{array.attrs['source']}: left out {count} whose bounds are not one day.")
    return Intervals(intervals.start, np.where(whole, DAY, 0))


def observers_day_start(array: xr.DataArray) -> int | None:
    """The UTC hour at which days start, if gauges are read at a stated local hour of their date."""
    stations = array["station"].values
    hours = {key: hour for key in stations if (hour := array.attrs.get("read_at", {}).get(key))}
    if not hours:
        return None
    usual = Counter(hours.values()).most_common(1)[0][0]
    known = "longitude" in array.coords and np.isfinite(array["longitude"].values).any()
    east = round(float(np.nanmedian(array["longitude"].values)) / 15) if known else 0
    start = int(np.clip(usual - 24 - east, -23, 23))
    source = array.attrs["source"]
    zone = f"UTC{east:+} by longitude" if known else "taken as UTC for want of longitudes"
    add_notes(
        array,
        f"{source}: by OBS_TIME, a value is the 24 hours up to {usual:02}:00 local time ({zone}) "
        "on its date. Dates stay as written.",
    )
    if others := [f"{key} ({hour:02}:00)" for key, hour in hours.items() if abs(hour - usual) > 3]:
        add_notes(
            array,
            f"{source}: {listed(others)} are read at other hours, so one storm may have different "
            "dates at different stations.",
        )
    return start
