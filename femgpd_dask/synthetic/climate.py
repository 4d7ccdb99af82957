"""Daily rain from a known climate, which need not follow the model, for tests and benchmarks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.optimize import brentq

from femgpd_dask.synthetic.network import red_noise

SHAPE = 0.1
_TAIL_SHARE, _WET_SHARE = 0.03, 0.45
_WET_DAYS = {"gamma": stats.gamma(0.7, scale=9.0), "weibull": stats.weibull_min(0.75, scale=4.5)}


@dataclass(frozen=True)
class Climate:
    """A network whose stations' scales are lognormal with deviation `spread`, and have a season.

    With `law` "gpd", 3 % of days pass a station's own base amount by a GPD of shape 0.1. With
    "gamma" or "weibull", all wet days follow that law. `storms` is "gaussian", a field that fades
    with distance and from day to day; "clustered", in which whole weeks and years are stormy and
    the largest amounts come together; or "none". With a `ratio` above 1, each station switches
    `switches` times between two regimes whose scales differ by it. `timing` says when: at its "own"
    times, all "together", the western and eastern "halves" each together, or wherever the "index"
    and a slow noise of the station's own add up to more than 0. Spells that stations share last
    at least half their mean length. Rain is read to `step` mm.

    `smooth` is the deviation of a smooth field in the logarithms of both the scale and the base.
    Each degree of `warming` multiplies the scale and the share of days above the base.
    """

    stations: int = 17
    years: int = 30
    spread: float = 0.25
    law: str = "gpd"
    storms: str = "gaussian"
    ratio: float = 1.0
    switches: int = 4
    timing: str = "own"
    step: float = 0.0
    smooth: float = 0.0
    base_spread: float | None = None
    scale_per_degree: float = 1.0
    rate_per_degree: float = 1.0
    seed: int = 0

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    @cached_property
    def time(self) -> pd.DatetimeIndex:
        return pd.date_range("1990-01-01", f"{1989 + self.years}-12-31")

    @cached_property
    def places(self) -> np.ndarray:
        """(stations, 2): latitude and longitude."""
        return self._rng(0).uniform([45.5, 6.0], [48.0, 10.0], (self.stations, 2))

    @cached_property
    def regime(self) -> np.ndarray:
        """(time, station), from 0."""
        if self.timing == "index":
            driven = self.index.values[:, None] + 0.5 * self._slow_noise(8, self.stations)
            return (driven > 0) * int(self.ratio != 1)
        changes = self._rng(1).integers(0, len(self.time), (self.switches, self.stations))
        if self.timing != "own":
            least = len(self.time) // (2 * self.switches + 2)
            changes = (
                np.sort(changes, axis=0) // 2 + least * np.arange(1, self.switches + 1)[:, None]
            )
        passed = sum(np.arange(len(self.time))[:, None] > change for change in changes)
        passed = passed + np.zeros((len(self.time), 1), int) + np.arange(self.stations)
        east = self.places[:, 1] > np.median(self.places[:, 1])
        leader = {"own": np.arange(self.stations), "together": east * 0, "halves": east * 1}
        return passed[:, leader[self.timing]] % 2 * (self.ratio != 1)

    def _slow_noise(self, stream: int, columns: int) -> np.ndarray:
        """(time, columns): smooth and of variance 1; it changes sign about every three years."""
        rng, years = self._rng(stream), np.arange(len(self.time))[:, None] / 365.25
        waves = zip(
            rng.normal(0, 1, (20, columns)), rng.uniform(0, 2 * np.pi, (20, columns)), strict=True
        )
        return np.sum([np.cos(speed * years + phase) for speed, phase in waves], axis=0) / np.sqrt(
            10
        )

    @cached_property
    def index(self) -> xr.DataArray:
        """A slow climate index on `time`."""
        return xr.DataArray(self._slow_noise(7, 1)[:, 0], {"time": self.time})

    @cached_property
    def warming(self) -> xr.DataArray:
        """In degrees on `time`: a rise from 0 to 1.2, with noise from year to year."""
        yearly = np.linspace(0, 1.2, self.years) + self._rng(5).normal(0, 0.1, self.years)
        return xr.DataArray(yearly[self.time.year - self.time.year[0]], {"time": self.time})

    @cached_property
    def _field(self) -> np.ndarray:
        """Each station's factor from the smooth field, which is a sum of plane waves."""
        rng = self._rng(6)
        waves = np.cos(self.places @ rng.normal(0, 1.2, (2, 50)) + rng.uniform(0, 2 * np.pi, 50))
        return np.exp(self.smooth * waves.sum(axis=1) / 5)

    @cached_property
    def size(self) -> np.ndarray:
        """(time, station): the factor on the scale, without warming."""
        own = self._rng(2).lognormal(0, self.spread, self.stations) * self._field
        season = np.exp(
            -0.25 * np.cos(2 * np.pi * (self.time.day_of_year.to_numpy() - 20) / 365.25)
        )
        return own * season[:, None] * self.ratio**self.regime

    @cached_property
    def _base(self) -> np.ndarray:
        spread = self.spread / 2 if self.base_spread is None else self.base_spread
        return 20 * self._rng(3).lognormal(0, spread, self.stations) * self._field

    @property
    def _law(self) -> tuple[Any, float]:
        """The law of the amounts above the base, and the share of days that it holds."""
        if self.law == "gpd":
            return stats.genpareto(SHAPE, scale=8.0), _TAIL_SHARE
        return _WET_DAYS[self.law], _WET_SHARE

    def rain(self) -> xr.DataArray:
        """The readings, in mm on (time, station)."""
        chance, (law, share) = self._chances(), self._law
        degrees = self.warming.values[:, None]
        shares, size = (
            share * self.rate_per_degree**degrees,
            self.size * self.scale_per_degree**degrees,
        )
        within, amount = chance < shares, np.zeros_like(chance)
        amount[within] = law.isf((chance / shares)[within]) * size[within]
        if self.law == "gpd":
            wet = np.log(_WET_SHARE / chance) / np.log(_WET_SHARE / shares)
            amount += self._base * wet.clip(0, 1) ** 1.2
        if self.step:
            amount = np.round(amount / self.step) * self.step
        coords = {
            "time": self.time,
            "station": np.array([f"S{n + 1:02d}" for n in range(self.stations)], dtype=object),
            "latitude": ("station", self.places[:, 0]),
            "longitude": ("station", self.places[:, 1]),
        }
        attrs = {"units": "mm", "notes": ["These data are synthetic."]}
        return xr.DataArray(amount, coords, ("time", "station"), "pr", attrs)

    def level(self, period: float, warming: float = 0.0) -> np.ndarray:
        """The true amount that each station passes once in `period` years, at that warming."""
        law, share = self._law[0], self._law[1] * self.rate_per_degree**warming

        def surplus(above: float, sizes: np.ndarray, days: np.ndarray) -> float:
            return share * days @ law.sf(above / sizes) * period / self.years - 1

        each = (np.unique(size, return_counts=True) for size in self.size.T)
        above = [brentq(surplus, 1e-3, 1e4, args, xtol=1e-3) for args in each]
        return np.array(above) * self.scale_per_degree**warming + self._base * (self.law == "gpd")

    def _chances(self) -> np.ndarray:
        """(time, station): uniform, and small on a stormy day."""
        rng, shape = self._rng(4), (len(self.time), self.stations)
        if self.storms == "none":
            return rng.random(shape)
        apart = np.linalg.norm((self.places[:, None] - self.places) * [1, 0.7], axis=-1)
        mixing = np.linalg.cholesky(0.9 * np.exp(-apart / 4) + 0.1 * np.eye(self.stations))
        field = red_noise(rng, shape, 0.4) @ mixing.T
        if self.storms == "gaussian":
            return stats.norm.sf(field)
        # Student's t, with a mixing variable that the network shares and that lasts.
        by_year = rng.standard_normal(self.years)[self.time.year - self.time.year[0]]
        mood = np.sqrt(0.95) * red_noise(rng, shape[:1], 0.8) + np.sqrt(0.05) * by_year
        calm = stats.chi2.ppf(stats.norm.cdf(mood), 4) / 4
        return stats.t.sf(field / np.sqrt(calm)[:, None], 4)
