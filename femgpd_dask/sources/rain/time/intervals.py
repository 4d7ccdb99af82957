"""Which time each value covers, and so to which day it belongs. Times are in whole seconds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.lazy import label_text

DAY = 86_400
HOUR = 3600
_ERA_DAYS = 7
"""A step that holds for this many days is the logger's, and not a run of dropouts."""


class Intervals(NamedTuple):
    """Value i covers `length[i]` seconds from `start[i]`. A length of 0 marks it as unusable."""

    start: np.ndarray
    length: np.ndarray


def seconds(times: np.ndarray) -> np.ndarray:
    """Times as the nearest whole seconds from 1970."""
    return (times.astype("datetime64[ms]").astype(np.int64) + 500) // 1000


def time_text(second: int) -> str:
    """Such a time, for a message."""
    return label_text(np.datetime64(int(second), "s"))


def span_name(length: int) -> str:
    """A length of time, for a message."""
    return f"{length / HOUR:g} h" if length >= HOUR else f"{length / 60:g} min"


def is_daily(times: np.ndarray) -> bool:
    """Whether no date has two values."""
    return bool(np.all(np.diff(times // DAY) > 0))


def from_stamps(times: np.ndarray, stamp: str, source: str) -> Intervals:
    """The intervals that sub-daily times start or end. The step may change, but not waver."""
    gaps = np.diff(times)
    steps = _daily_steps(times)
    none = np.zeros(1, np.int64)
    gap = np.r_[none, gaps] if stamp == "end" else np.r_[gaps, none]
    # Around a change, a value's own gap tells which of the two steps it has.
    fits = (steps == gap).any(axis=0)
    length = np.where(fits, gap, steps[1])
    crowded = (gap > 0) & (gap < length) & ~fits
    uneven = DAY % length != 0
    spoiled = len(np.unique(times[crowded] // DAY))
    if uneven.any() or 100 * spoiled > len(np.unique(times // DAY)):
        at = (uneven if uneven.any() else crowded).argmax()
        at += stamp != "end" and not uneven.any()
        raise InputError(
            f"{source} has several values a day, but not at regular steps that divide the day "
            f"(see {time_text(times[at])}), so they cannot be summed to days. If it lists only "
            "the times at which rain fell, set `absent: dry`."
        )
    return Intervals(times - length * (stamp == "end"), np.where(crowded, 0, length))


def _daily_steps(times: np.ndarray) -> np.ndarray:
    """For each time, the steps in force on the day before, on its day, and on the day after."""
    gaps = np.diff(times)
    if np.all(gaps == gaps[0]):
        return np.broadcast_to(gaps[0], (3, len(times)))
    dates, date = np.unique(times // DAY, return_inverse=True)
    counts = pd.DataFrame({"date": date[:-1], "gap": gaps}).value_counts(sort=False).reset_index()
    usual = counts.sort_values(["count", "gap"], ascending=[False, True]).drop_duplicates("date")
    step = usual.set_index("date")["gap"].reindex(range(len(dates))).ffill()
    run = step.groupby((step != step.shift()).cumsum()).transform("size")
    lasting = (run >= np.clip(len(dates) // 4, 2, _ERA_DAYS)) & (DAY % step == 0)
    commonest = pd.Series(gaps).mode().iloc[0]
    era = step.where(lasting).ffill().bfill().fillna(commonest).to_numpy(np.int64)
    return era[np.clip(date + np.array([[-1], [0], [1]]), 0, len(dates) - 1)]


def step_changes(intervals: Intervals) -> list[str]:
    """The steps and since when each holds, for a note."""
    start, length = (values[intervals.length > 0] for values in intervals)
    first = np.flatnonzero(np.diff(length, prepend=0))
    return [span_name(length[i]) + (f" from {time_text(start[i])}" if i else "") for i in first]


def dated(start: np.ndarray, stamped: np.ndarray) -> tuple[np.ndarray, int]:
    """The day of each 24 hours from `start`, and the hour at which such a day starts.

    It is the date of the start if the value is stamped there, and else the date with most of them.
    """
    days = np.where(stamped == start, start, start + DAY // 2 - 1) // DAY
    return days, int(np.clip(np.round(np.median(start - days * DAY) / HOUR), -23, 23))


def refuse_coarse(times: np.ndarray, source: str, *, sparse: bool) -> None:
    """Refuse totals of months and, unless `sparse` days are expected, those of weeks or pentads."""
    gaps = np.diff(times // DAY)
    if len(gaps) >= 2 and gaps.min() >= 28:
        raise InputError(
            f"{source} has at most one value a month, but daily or finer rain is needed. "
            "If day and month were swapped, set the option `date_format`."
        )
    if not sparse and len(gaps) >= 30 and 2 <= gaps.min() >= np.quantile(gaps, 0.9) - 3:
        raise InputError(
            f"{source} has one value every {np.median(gaps):g} days, which may be their total, but "
            "daily or finer rain is needed. If each is one day's rain, set `absent: missing`."
        )
