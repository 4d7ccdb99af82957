"""Days as integers from 1970-01-01, lags, and which time steps of a source make up a day."""

import re
from typing import NamedTuple

import numpy as np

from femgpd_dask.errors import InputError

_LAG = re.compile(r"\s*([+-]?\d{1,6})\s*([a-z]+)\s*", re.IGNORECASE)
_MONTHS = {"m": 1, "ms": 1, "mo": 1, "month": 1, "y": 12, "yr": 12, "year": 12}
_HOURS = {"h": 1, "hour": 1, "d": 24, "day": 24, "w": 168, "week": 168}
_DAY = 86_400


class Lag(NamedTuple):
    """How long before a day its covariate is taken."""

    months: int = 0
    hours: int = 0

    def plus(self, other: "Lag") -> "Lag":
        """Both lags in turn."""
        return Lag(self.months + other.months, self.hours + other.hours)

    def before(self, days: np.ndarray) -> np.ndarray:
        """The start of each day less the lag, in seconds. 31 March less a month ends February."""
        if self.months:
            month = dates(days).astype("datetime64[M]")
            earlier = month - np.timedelta64(self.months, "M")
            same_date = day_numbers(earlier) + days - day_numbers(month)
            days = np.minimum(same_date, day_numbers(earlier + np.timedelta64(1, "M")) - 1)
        return days * _DAY - self.hours * 3600


def parse_lag(text: str | None, where: str) -> Lag:
    """A lag from text such as `6h`, `90D`, `2W`, `3M` or `1 year`."""
    if text is None or text.strip() == "0":
        return Lag()
    if match := _LAG.fullmatch(text):
        count, unit = int(match[1]), match[2].lower()
        unit = unit.removesuffix("s") if len(unit) > 2 else unit
        if unit in _MONTHS:
            return Lag(months=count * _MONTHS[unit])
        if unit in _HOURS:
            return Lag(hours=count * _HOURS[unit])
    raise InputError(
        f"{where}: the lag {text!r} must be a whole number with a unit, such as 6h, 90D, 2W, "
        "3M (calendar months) or 1Y."
    )


def day_numbers(times: np.ndarray | np.datetime64) -> np.ndarray:
    """The day of each time."""
    return np.asarray(times).astype("datetime64[D]").astype(np.int64)


def dates(days: np.ndarray | int) -> np.ndarray:
    """Day numbers as dates."""
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]")


def stamps(days: np.ndarray) -> np.ndarray:
    """Day numbers as the values of a `time` variable."""
    return dates(days).astype("datetime64[ns]")


def day_of_year(days: np.ndarray) -> np.ndarray:
    """From 1 to 366."""
    return days - day_numbers(dates(days).astype("datetime64[Y]")) + 1


def span_text(days: np.ndarray) -> str:
    """The first and the last of some days, for a message."""
    return f"{dates(days.min())} to {dates(days.max())}" if len(days) else "no days"


def time_step(times: np.ndarray) -> str:
    """`sub-daily`, `daily`, `monthly` or `yearly`. A sparse choice of days is daily."""
    days = day_numbers(times)
    gaps = np.diff(days)
    if len(gaps) == 0:
        return "daily"
    if gaps.min() == 0:
        return "sub-daily"
    if gaps.min() >= 364 and np.median(gaps) <= 366:
        return "yearly"
    month = dates(days).astype("datetime64[M]")
    into, left = days - day_numbers(month), day_numbers(month + np.timedelta64(1, "M")) - days
    same_place = np.ptp(into) <= 2 or np.ptp(left) == 0
    return "monthly" if gaps.min() >= 28 and np.median(gaps) <= 31 and same_place else "daily"


class Windows(NamedTuple):
    """Day i is the mean of the steps start[i]:stop[i]. A whole day has `steps` of them."""

    start: np.ndarray
    stop: np.ndarray
    steps: int


def windows(times: np.ndarray, step: str, days: np.ndarray, lag: Lag, day_start: int) -> Windows:
    """The steps in the gauge's day, or else the one whose date, month or year holds the day."""
    starts = lag.before(days)
    if step == "sub-daily":
        seconds = times.astype("datetime64[s]").astype(np.int64)
        starts = starts + day_start * 3600
        first, last = np.searchsorted(seconds, [starts, starts + _DAY])
        return Windows(first, last, _steps_a_day(seconds))
    unit = {"daily": "datetime64[D]", "monthly": "datetime64[M]", "yearly": "datetime64[Y]"}[step]
    held, wanted = times.astype(unit), dates(starts // _DAY).astype(unit)
    return Windows(np.searchsorted(held, wanted), np.searchsorted(held, wanted, "right"), 1)


def _steps_a_day(seconds: np.ndarray) -> int:
    """The usual count, which also suits three readings a day; for a short axis, from its step.

    A sample that is shorter than a day has to stand for the day.
    """
    counts = np.unique(seconds // _DAY, return_counts=True)[1]
    if len(counts) >= 5:
        return int(np.median(counts))
    gaps = np.diff(seconds)
    return min(len(seconds), round(_DAY / np.median(gaps[gaps < _DAY])))
