"""The raw value of every kind of covariate at the events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.archive import open_daily
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import Lag, day_of_year, parse_lag
from femgpd_dask.events.notes import note
from femgpd_dask.events.sampling import at_stations, sample, station_identity
from femgpd_dask.job.inputs import Covariate

Factor = tuple[str, Lag]


class Column(NamedTuple):
    """A covariate at the events, NaN where it is missing.

    `extremes` is each station's least and greatest value over the period. It has a single row
    for a global covariate, and is None for a ready table's column, which is used as given.
    """

    values: np.ndarray
    extremes: np.ndarray | None = None
    local: bool = False
    origin: str = "the event table"


@dataclass
class Covariates:
    """The covariates of a job or a call. `load` opens the source of one, given its name."""

    specs: Mapping[str, Covariate]
    load: Callable[[str], xr.DataArray]
    stations: pd.DataFrame
    day_start: int = 0
    sources: object = None
    given: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in [*self.specs, *self.given]:
            if name == "intercept" or (name in self.specs and name in self.given):
                taken = "the model's own term" if name == "intercept" else "a column of the events"
                raise InputError(f"covariates.{name}: that is the name of {taken}. Rename it.")
        self.factors = {name: self._factors(name, Lag(), ()) for name in self.specs}

    def _factors(self, name: str, lag: Lag, parents: tuple[str, ...]) -> list[Factor]:
        """The plain covariates whose product `name` is, each with its whole lag."""
        where = f"covariates.{parents[-1] if parents else name}"
        if name in parents:
            raise InputError(f"{where}: the product contains itself, through {name!r}.")
        if name in self.given:
            if lag != Lag():
                raise InputError(f"{where}: {name!r} is known only on event days, so has no lag.")
            return [(name, lag)]
        if name not in self.specs:
            known = suggestion(name, [*self.given, *self.specs])
            raise InputError(f"{where}: the product names {name!r}, which is no covariate. {known}")
        spec = self.specs[name]
        lag = lag.plus(parse_lag(spec.lag, f"covariates.{name}"))
        if not spec.product:
            return [(name, lag)]
        return [f for part in spec.product for f in self._factors(part, lag, (*parents, name))]

    def _distinct(self) -> list[Factor]:
        return list(dict.fromkeys(f for factors in self.factors.values() for f in factors))

    def opened(self, days: np.ndarray) -> dict[Factor, Daily]:
        """Every covariate that has a source, still unread. `days` are the days to be read."""
        return {
            (name, lag): self._open(name, lag, days)
            for name, lag in self._distinct()
            if name in self.specs and self.specs[name].source
        }

    def _open(self, name: str, lag: Lag, days: np.ndarray) -> Daily:
        spec, what = self.specs[name], f"covariate {name}"
        return open_daily(
            self.sources,
            what,
            [name, spec, lag, self.day_start, station_identity(self.stations)],
            lambda: at_stations(
                self.load(name),
                self.stations,
                what,
                level=spec.level,
                lag=lag,
                day_start=self.day_start,
            ),
            lambda _: days,
        )

    def columns(
        self, days: np.ndarray, stations: np.ndarray, event_days: np.ndarray, notes: list[str]
    ) -> dict[str, Column]:
        """All covariates at the events, which are given by station number and day."""
        opened = self.opened(days)
        rows = np.searchsorted(days, event_days)
        series: dict[Factor, np.ndarray] = {}
        plain: dict[Factor, Column] = {}
        for name, lag in self._distinct():
            if name in self.given:
                plain[name, lag] = Column(self.given[name], local=True)
            elif (daily := opened.get((name, lag))) is None:
                series[name, lag] = _calendar(self.specs[name], lag.before(days) / 86_400)
                plain[name, lag] = _global(series[name, lag], rows, "the calendar")
            else:
                notes += [sentence for sentence in daily.attrs["notes"] if sentence not in notes]
                origin = f"{daily.attrs['source']}, which runs from {daily.extent()}"
                task = f"covariate {name}"
                if "columns" in daily.attrs:
                    values, extremes = sample(daily, days, stations, event_days, task)
                    plain[name, lag] = Column(values, extremes, True, origin)
                else:
                    series[name, lag] = sample(daily, days, np.zeros_like(days), days, task)[0]
                    plain[name, lag] = _global(series[name, lag], rows, origin)
                _note_step(notes, name, daily)

        columns = {name: Column(values) for name, values in self.given.items()}
        for name, factors in self.factors.items():
            origin = f"the product of {', '.join(part for part, _ in factors)}"
            if len(factors) == 1 and factors[0][0] not in self.given:
                columns[name] = plain[factors[0]]
            elif all(factor in series for factor in factors):
                columns[name] = _global(np.prod([series[f] for f in factors], 0), rows, origin)
            else:
                values = np.prod([plain[factor].values for factor in factors], axis=0)
                by_station = pd.Series(values).groupby(stations).agg(["min", "max"])
                extremes = by_station.reindex(range(len(self.stations))).to_numpy()
                columns[name] = Column(values, extremes, True, origin)
        return columns


def _global(series: np.ndarray, rows: np.ndarray, origin: str) -> Column:
    extremes = np.array([[np.fmin.reduce(series), np.fmax.reduce(series)]])
    return Column(series[rows], extremes, False, origin)


def _calendar(spec: Covariate, days: np.ndarray) -> np.ndarray:
    """The year as a decimal, or the sine or cosine of 2 pi (day of the year) / 365."""
    if spec.trend:
        return 1970 + days / 365.2425
    angle = 2 * np.pi * (day_of_year(np.floor(days).astype(np.int64)) + days % 1) / 365
    return np.sin(angle) if spec.harmonic == "sin" else np.cos(angle)


def _note_step(notes: list[str], name: str, daily: Daily) -> None:
    step = daily.attrs.get("step", daily.step)
    if step in ("monthly", "yearly"):
        note(
            notes,
            f"Covariate {name} is {step}: each day takes its {step[:-2]}'s value.",
            routine=True,
        )
    elif step == "sub-daily":
        note(
            notes,
            f"Covariate {name} is sub-daily: a day takes the mean over the gauge's day.",
            routine=True,
        )
