"""The raw value of every kind of covariate at the events."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.archive import open_daily
from femgpd_dask.events.constants import constant_at
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import Lag, day_of_year, parse_lag
from femgpd_dask.events.sampling import at_stations, sample, station_identity
from femgpd_dask.job.inputs import Covariate
from femgpd_dask.notes import carry, note
from femgpd_dask.sources.names import for_role

_ROLES = ("latitude", "longitude", "elevation")

Factor = tuple[str, Lag]


class Column(NamedTuple):
    """A covariate at the events, NaN where it is missing.

    `extremes` is each station's least and greatest value over the period. It has a single row
    for a global covariate, and is None for a ready table's column, which is used as given.
    A `static` one is constant at each station.
    """

    values: np.ndarray
    extremes: np.ndarray | None = None
    local: bool = False
    origin: str = "the event table"
    static: bool = False


class _Timeless(Exception):
    """A source turned out to have no days to read."""


@dataclass
class Covariates:
    """The covariates of a job or a call. `load` opens the source of one, given its name.

    `station_list` gives further columns of the stations, if there are any.
    """

    specs: Mapping[str, Covariate]
    load: Callable[[str], xr.DataArray]
    stations: pd.DataFrame
    day_start: int = 0
    sources: object = None
    given: Mapping[str, np.ndarray] = field(default_factory=dict)
    station_list: Callable[[], pd.DataFrame] | None = None

    def __post_init__(self) -> None:
        for name in [*self.specs, *self.given]:
            if name == "intercept" or (name in self.specs and name in self.given):
                taken = "the model's own term" if name == "intercept" else "a column of the events"
                raise InputError(f"covariates.{name}: that is the name of {taken}. Rename it.")
        self.factors = {name: self._factors(name, Lag(), ()) for name in self.specs}
        self.static = {n: self._listed(n, s.station) for n, s in self.specs.items() if s.station}
        """The covariates that are constant at a station, by station. `opened` finds more."""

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

    def _listed(self, name: str, column: str) -> Column:
        known = self.stations.select_dtypes("number")
        role = next((role for role in _ROLES if for_role(role, [column])), column)
        if role not in known and self.station_list is not None:
            others = self.station_list().select_dtypes("number").reindex(known.index)
            known = known.combine_first(others)
        known = known.dropna(axis=1, how="all")
        if column not in known and role not in known:
            raise InputError(
                f"covariates.{name}: the stations have no column {column!r} of numbers. "
                f"{suggestion(column, known)} A station list can give others."
            )
        values = known[column if column in known else role].to_numpy(float)
        return Column(values, np.c_[values, values], True, f"the stations' {column}", static=True)

    def _own(self, name: str) -> list[Factor]:
        return self.factors.get(name, [(name, Lag())])

    def table_attrs(self) -> dict[str, str]:
        """What scenarios and other places need to know of how the covariates were made."""
        products = {
            name: [part + " at lag" * ([(part, lag)] != self._own(part)) for part, lag in factors]
            for name, factors in self.factors.items()
            if self.specs[name].product
        }
        columns = {name: spec.station for name, spec in self.specs.items() if spec.station}
        columns |= {n: str(self.load(n).name) for n in self.static.keys() - columns.keys()}
        known = {"products": products, "station_columns": columns}
        return {key: json.dumps(value, sort_keys=True) for key, value in known.items() if value}

    def opened(self, days: np.ndarray) -> dict[Factor, Daily]:
        """Every covariate that has a source, still unread. `days` are the days to be read."""
        found = {}
        for name, lag in self._distinct():
            if name in self.specs and self.specs[name].source and name not in self.static:
                with suppress(_Timeless):
                    found[name, lag] = self._open(name, lag, days)
        return found

    def _open(self, name: str, lag: Lag, days: np.ndarray) -> Daily:
        spec, what = self.specs[name], f"covariate {name}"

        def from_source() -> Daily:
            if (array := self.load(name)).sizes.get("time", 1) != 1:
                keys: dict[str, Any] = {
                    "level": spec.level,
                    "lag": lag,
                    "day_start": self.day_start,
                }
                return at_stations(array, self.stations, what, **keys)
            if spec.lag or spec.level:
                raise InputError(f"covariates.{name} has no time, so leave out `lag` and `level`.")
            values, origin = constant_at(array, self.stations, what)
            self.static[name] = Column(values, np.c_[values, values], True, origin, static=True)
            raise _Timeless

        identity = [name, spec.model_dump(exclude={"station"}), lag, self.day_start]
        identity.append(station_identity(self.stations))
        return open_daily(self.sources, what, identity, from_source, lambda _: days)

    def columns(
        self,
        days: np.ndarray,
        stations: np.ndarray,
        event_days: np.ndarray,
        are_events: np.ndarray,
    ) -> dict[str, Column]:
        """All covariates on days that are given by station number and day, in that order.

        `are_events` marks those that are events, and not only sampled.
        """
        opened = self.opened(days)
        rows = np.searchsorted(days, event_days)
        series: dict[Factor, np.ndarray] = {}
        plain: dict[Factor, Column] = {}
        for name, lag in self._distinct():
            if name in self.given:
                plain[name, lag] = Column(self.given[name], local=True)
            elif name in self.static:
                own = self.static[name]
                plain[name, lag] = own._replace(values=own.values[stations])
            elif (daily := opened.get((name, lag))) is None:
                series[name, lag] = _calendar(self.specs[name], lag.before(days) / 86_400)
                plain[name, lag] = _global(series[name, lag], rows, "the calendar")
            else:
                carry(daily.info.notes)
                origin = f"{daily.info.source}, which runs from {daily.extent()}"
                task = f"covariate {name}"
                if daily.info.columns is not None:
                    values, extremes = sample(daily, days, stations, event_days, task)
                    plain[name, lag] = Column(values, extremes, True, origin)
                else:
                    series[name, lag] = sample(daily, days, np.zeros_like(days), days, task)[0]
                    plain[name, lag] = _global(series[name, lag], rows, origin)
                _note_step(name, daily)

        columns = {name: Column(values) for name, values in self.given.items()}
        for name, factors in self.factors.items():
            origin = f"the product of {', '.join(part for part, _ in factors)}"
            if len(factors) == 1 and factors[0][0] not in self.given:
                columns[name] = plain[factors[0]]
            elif all(factor in series for factor in factors):
                columns[name] = _global(np.prod([series[f] for f in factors], 0), rows, origin)
            else:
                values = np.prod([plain[factor].values for factor in factors], axis=0)
                by_station = (
                    pd.Series(values[are_events]).groupby(stations[are_events]).agg(["min", "max"])
                )
                extremes = by_station.reindex(range(len(self.stations))).to_numpy()
                columns[name] = Column(
                    values, extremes, True, origin, all(plain[f].static for f in factors)
                )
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


def _note_step(name: str, daily: Daily) -> None:
    step = daily.source_step
    if step in ("monthly", "yearly"):
        note(
            f"Covariate {name} is {step}: each day takes its {step[:-2]}'s value.",
            routine=True,
        )
    elif step == "sub-daily":
        note(
            f"Covariate {name} is sub-daily: a day takes the mean over the gauge's day.",
            routine=True,
        )
