"""Running totals, which go on until a reset, and the rain of each step that they imply."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.lazy import LazyArray, take
from femgpd_dask.sources.rain.time.intervals import DAY, HOUR

_NOISE = 0.005
"""Millimetres by which packing can make an unchanged total differ."""

_JITTER = 0.5
"""Millimetres by which a weighing gauge's total may sink without a reset or a fault."""


class Running(NamedTuple):
    """Totals start anew `when`: at this `place` in one of the `_calendars`, or at no set time."""

    when: str = "whenever they fall"
    place: int | None = None

    def resets(self, times: np.ndarray) -> np.ndarray:
        """Which of the times bear the first value of a new total."""
        if self.place is None:
            return np.zeros(len(times), bool)
        return dict(_calendars(times))[self.when] == self.place


def _calendars(times: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each time's place in the year, the month, the day and parts of the day."""
    stamps = times.astype("datetime64[s]")
    months = stamps.astype("datetime64[M]")
    in_month = (stamps - months).astype(np.int64)
    yield "each year", months.astype(np.int64) % 12 * 31 * DAY + in_month
    yield "each month", in_month
    for hours in (24, 12, 6):
        yield "each day" if hours == 24 else f"every {hours} hours", times % (hours * HOUR)


def as_running(times: np.ndarray, amounts: np.ndarray, *, declared: bool) -> Running | None:
    """How `amounts[time, station]` run on; None if they do not, unless that is `declared`.

    Rain by intervals falls about as often as it rises, at any hour. A total rises or stays, and
    falls only at a reset.
    """
    if len(times) < 2:
        return Running() if declared else None
    gaps, change = np.diff(times), np.diff(amounts, axis=0)
    change[gaps > 1.5 * np.median(gaps)] = np.nan
    falls, rises = (change < -_NOISE).sum(axis=1), (change > _NOISE).sum(axis=1)
    drops = ((change < -_NOISE) & (amounts[1:] < amounts[:-1] / 2)).sum(axis=1)
    stays = ((np.abs(change) <= _NOISE) & (amounts[:-1] > _NOISE)).sum(axis=1)
    if not declared and 3 * stays.sum() < drops.sum():
        return None
    for when, place in _calendars(times) if np.count_nonzero(drops) >= 2 else ():
        places, votes = np.unique(place[1:][drops > 0], return_counts=True)
        if not (between := place[1:] != places[votes.argmax()]).any():
            break
        punctual = drops[between].sum() <= 0.02 * drops.sum()
        # A day's total that is spread evenly over its hours never rises between two resets.
        growing = rises[between].sum() >= max(5, 4 * falls[between].sum())
        if punctual and (declared or (growing and stays[between].sum() >= 5)):
            return Running(when, int(places[votes.argmax()]))
    growing = rises.sum() >= max(20, 4 * falls.sum()) and 10 * stays.sum() >= rises.sum()
    # A weighing gauge jitters up and down, but hardly ever empties.
    seldom_empty = 20 * drops.sum() < (change > _JITTER).sum() and (
        4 * (change < -_JITTER).sum() < (change > _JITTER).sum() > 20
    )
    return Running() if declared or growing or seldom_empty else None


def refuse_running(source: str, times: np.ndarray, amounts: np.ndarray) -> None:
    """Refuse a block that shows running totals, which it is too late to take as such."""
    if as_running(times, amounts, declared=False):
        raise InputError(
            f"{source} seems to hold running totals. Set the option `accumulation` to `running`, "
            "or to `interval` if each value is the rain of its own step."
        )


class Increments(LazyArray):
    """What each step adds to a total: NaN after a gap, or where it sinks without starting anew.

    `follows[i]` is whether step i comes directly after step i - 1. A jitter may be below zero.
    """

    def __init__(self, totals: xr.Variable, resets: np.ndarray, follows: np.ndarray) -> None:
        self.totals, self.resets, self.follows = totals, resets, follows
        self.dims, self.shape, self.dtype = totals.dims, totals.shape, np.dtype(float)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        steps, stations = wanted
        both = np.r_[np.maximum(steps - 1, 0), steps]
        before, now = np.split(take(self.totals, {"time": both, "station": stations}), 2)
        change = np.where(self.follows[steps, None], now.astype(float) - before, np.nan)
        emptied = (change < -_NOISE) & (now < before / 2)
        change = np.where(emptied | self.resets[steps, None], now, change)
        return np.where(change < -_JITTER, np.nan, change).round(6)
