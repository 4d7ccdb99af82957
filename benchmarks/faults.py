"""Synthetic daily rain without faults, and faults to plant in any series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.signal import lfilter


@dataclass(frozen=True)
class Climate:
    """`wet` is the share of wet days in the driest and the wettest season; `shape` is the GPD's.

    `late_days` is the standard deviation of how late the seasons come in a year.
    """

    wet: tuple[float, float] = (0.35, 0.5)
    scale: float = 5.0
    shape: float = 0.1
    reach_km: float = 150.0
    step: float = 0.1
    missing: float = 0.0
    months: tuple[int, ...] = tuple(range(1, 13))
    late_days: float = 0.0


CLIMATES = {
    "temperate": Climate(),
    "dry season of five months": Climate((-0.35, 0.75), 10.0, 0.15, 80.0),
    "monsoon that comes weeks early or late": Climate((-2.0, 0.8), 12.0, 0.1, 80.0, late_days=20),
    "arid": Climate((0.01, 0.07), 4.0, 0.25, 50.0),
    "local storms, heavy tail": Climate((0.1, 0.35), 6.0, 0.3, 20.0),
    "read to 2.54 mm": Climate(step=2.54),
    "summers only, 5 % missing": Climate(missing=0.05, months=(5, 6, 7, 8, 9)),
}


def clean_network(climate: Climate, stations: int, years: int, seed: int) -> xr.DataArray:
    """Rain that lasts, is shared with neighbours, and has seasons and wet and dry years.

    The stations lie about 25 km apart, on both sides of the date line.
    """
    rng = np.random.default_rng(seed)
    time = pd.date_range("1981-01-01", f"{1980 + years}-12-31")
    place = rng.uniform(-12.5, 12.5, (stations, 2)) * np.sqrt(stations)
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    mixing = np.linalg.cholesky(0.9 * np.exp(-distance / climate.reach_km) + 0.1 * np.eye(stations))

    def noise(memory: float) -> np.ndarray:
        white = rng.standard_normal((len(time), stations)) @ mixing.T
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)

    rank = stats.norm.sf(np.sqrt(0.95) * noise(0.45) + np.sqrt(0.05) * noise(0.99))
    late = climate.late_days * np.random.default_rng([seed, 1]).standard_normal(years)
    day = time.day_of_year.to_numpy() - late[time.year - time.year[0]]
    season = (1 - np.cos(2 * np.pi * day[:, None] / 365.25)) / 2
    wet = np.maximum(climate.wet[0] + np.diff(climate.wet) * season, 1e-9)
    scale = climate.scale * (0.7 + 0.6 * season) * rng.lognormal(0, 0.2, stations)
    rain = scale * (np.minimum(rank / wet, 1) ** -climate.shape - 1) / climate.shape
    rain = np.round(climate.step * np.rint(rain / climate.step), 1)
    rain[rng.random(rain.shape) < climate.missing] = np.nan
    rain[~time.month.isin(climate.months)] = np.nan
    coords = {
        "time": time,
        "station": [f"S{number:03}" for number in range(stations)],
        "latitude": ("station", place[:, 1] / 111 - 17),
        "longitude": ("station", place[:, 0] / 106 % 360 - 180),
    }
    return xr.DataArray(rain, coords, ("time", "station"), "pr", {"units": "mm"})


@dataclass(frozen=True)
class Site:
    """Where a fault goes: `rain` is the station's series, to be changed in place on `days`."""

    rain: np.ndarray
    days: slice
    time: pd.DatetimeIndex
    neighbour: np.ndarray


@dataclass(frozen=True)
class Fault:
    """`plant` spoils `days` days of a series, which a finding of this `kind` should then touch."""

    kind: str
    size: str
    days: int
    plant: Callable[[Site], None]


def _set(amount: float) -> Callable[[Site], None]:
    return _apply(lambda rain: 0 * rain + amount)


def _times(factor: float) -> Callable[[Site], None]:
    return _apply(lambda rain: np.round(rain * factor, 1))


def _apply(change: Callable[[np.ndarray], np.ndarray]) -> Callable[[Site], None]:
    def plant(site: Site) -> None:
        site.rain[site.days] = change(site.rain[site.days])

    return plant


def _repeat_page(site: Site) -> None:
    first, second = np.split(site.rain[site.days], 2)
    second[:] = first


def _copy_neighbour(site: Site) -> None:
    site.rain[site.days] = site.neighbour[site.days]


def _pile_up(rain: np.ndarray, reading: int, unread: int, mark: float) -> None:
    rain[reading] = np.round(np.nansum(rain[reading - unread : reading + 1]), 1)
    rain[reading - unread : reading] = mark


def _skip_weekends(site: Site) -> None:
    rain = site.rain[site.days]
    for monday in np.flatnonzero(site.time[site.days].day_of_week == 0)[1:]:
        _pile_up(rain, monday, 2, 0.0)


def _leave_gaps(site: Site) -> None:
    rain = site.rain[site.days]
    for reading in range(5, len(rain), 30):
        _pile_up(rain, reading, 5, np.nan)


def _spike(ratio: float) -> Callable[[Site], None]:
    def plant(site: Site) -> None:
        """On the day of the stretch around which the station and its neighbour were driest."""
        both = np.nan_to_num(site.rain + site.neighbour, nan=99)[site.days]
        day = site.days.start + 2 + np.convolve(both, np.ones(5), "valid").argmin()
        site.rain[day] = np.round(ratio * np.nanquantile(site.rain, 1 - 1 / 365), 1)

    return plant


FAULTS = [
    Fault("dry_spell", "zeros for 180 days", 180, _set(0)),
    Fault("repeated_value", "12.3 mm on 4 days", 4, _set(12.3)),
    Fault("repeated_sequence", "60 days keyed twice", 120, _repeat_page),
    Fault("units_change", "times 10 for a year", 365, _times(10)),
    Fault("units_change", "inches for 2 years", 730, _apply(lambda r: np.round(r / 25.4, 2))),
    Fault("units_change", "times 2.54 for 3 years", 1095, _times(2.54)),
    Fault("resolution_change", "whole mm for a year", 365, _apply(np.rint)),
    Fault("total_after_gap", "36 gaps of 5 days", 1080, _leave_gaps),
    Fault("weekend_totals", "weekends read on Monday for 2 years", 730, _skip_weekends),
    Fault("lone_extreme", "5 times the yearly amount, in dry weather", 30, _spike(5)),
    Fault("lone_extreme", "10 times the yearly amount, in dry weather", 30, _spike(10)),
    Fault("duplicate_station", "a neighbour's values for a year", 365, _copy_neighbour),
]
