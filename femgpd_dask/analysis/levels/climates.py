"""Stations' levels and chances in a climate: the record, with some covariates held at values.

A climate's yearly count above an amount is its event rate times the mean survival over the
station's events. Holding a covariate moves each event's distribution, and through the rate model
both the rate and the weight that each event has among the others. Holding one that drives the
regimes replaces each event's label by the chances of all regimes.
"""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.levels.stations import StationBasis
from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.scaling import as_fitted, far_outside, raw_covariates, used_covariates
from femgpd_dask.events.table import station_offsets
from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.levels import mixture_quantiles, mixture_survival
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.regression.rate import StationDays
from femgpd_dask.model.switching.chances import Chances
from femgpd_dask.search.drivers import driver_values, drivers_in
from femgpd_dask.search.rates import FittedRate, fitted_rate
from femgpd_dask.search.stored import fitted_model, parameters_in, recipe_in

Held = Mapping[str, float]


class Drawn(NamedTuple):
    """An estimate, and its bootstrap replicates along a first axis, of which there may be none."""

    estimate: np.ndarray
    draws: np.ndarray

    def bounds(self, level: float) -> dict[str, np.ndarray]:
        """The replicates' median and central interval, by the suffix of their variables."""
        if len(self.draws) == 0:
            return {}
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        ends = np.quantile(self.draws, shares, axis=0, method="weibull")
        return dict(zip(("corrected", "lower", "upper"), ends, strict=True))


class _Year(NamedTuple):
    """One setting of the covariates: the events' design, their weights and the stations' rates.

    `slopes` (stations, terms) is the gradient of ln(rate) by the rate model's coefficients.
    `drivers` are the events' terms of the regimes' chances, or None if their labels stand.
    """

    design: np.ndarray
    weight: np.ndarray
    rate: np.ndarray
    slopes: np.ndarray
    drivers: np.ndarray | None


class _World(NamedTuple):
    """The estimate or a replicate of it. `rates` are on (year, station)."""

    parameters: Parameters
    chances: Chances | None
    rates: np.ndarray


class Climates:
    """What one fitted result says in any climate. A `path` has one setting for each year."""

    def __init__(
        self, table: xr.Dataset, fit: xr.Dataset, bootstrap: xr.Dataset | None = None
    ) -> None:
        self.table, self.fit, self.bootstrap = table, fit, bootstrap
        self.offsets = station_offsets(table)[1]
        self.basis = StationBasis.of(table, recipe_in(fit, len(self.offsets) - 1))
        self.chances, self.drivers = drivers_in(fit)
        self.level = float(fit.attrs.get("level", 0.95))

    @classmethod
    def of(cls, result: xr.DataTree) -> Self:
        table, fit = table_and_fit(result)
        drawn = result.children.get("bootstrap")
        return cls(table, fit, None if drawn is None else drawn.to_dataset().compute())

    @cached_property
    def model(self) -> FittedModel:
        return fitted_model(self.table, self.fit)

    @cached_property
    def rate(self) -> FittedRate | None:
        return fitted_rate(self.table, self.fit)

    @cached_property
    def _raw(self) -> pd.DataFrame:
        return raw_covariates(self.table)

    def levels(self, periods: np.ndarray, path: list[Held], most: int | None = None) -> Drawn:
        """Amounts of rain on (station, period); NaN below the threshold. `most` caps the draws."""
        years, shares = self._years(path)
        record, found = self.model.record, []
        for world in self._worlds(years, most):
            rates = world.rates * shares[:, None]
            each = [
                (xi, sigma, weight * own[record.station])
                for year, own in zip(years, rates, strict=True)
                for xi, sigma, weight in self._components(world, year)
            ]
            xi, sigma, weight = np.stack(each, axis=-1).reshape(3, -1)
            offsets, one_in = record.offsets * len(each), np.outer(rates.sum(axis=0), periods)
            found.append(self.basis.rain(mixture_quantiles(xi, sigma, offsets, one_in, weight)))
        drawn = np.where(np.outer(self.rates(path), periods) < 1, np.nan, found)
        return Drawn(drawn[0], drawn[1:])

    def passes(self, amounts: np.ndarray, path: list[Held]) -> Drawn:
        """How often a year passes each amount, on average over the path: (station, amount)."""
        (years, shares), stations = self._years(path), len(self.basis.names)
        excess = self.basis.excess(np.tile(amounts, (stations, 1))).ravel()
        station, found = np.repeat(np.arange(stations), len(amounts)), []
        for world in self._worlds(years, None):
            total = np.zeros(len(station))
            for year, share, rate in zip(years, shares, world.rates, strict=True):
                each = self._components(world, year)
                xi, sigma, weight = np.stack(each, axis=-1).reshape(3, -1)
                offsets = self.model.record.offsets * len(each)
                above = mixture_survival(xi, sigma, offsets, station, excess, weight)
                total += share * rate[station] * above
            found.append(total.reshape(stations, -1))
        return Drawn(found[0], np.reshape(found[1:], (-1, *found[0].shape)))

    def rates(self, path: list[Held]) -> np.ndarray:
        """Each station's events a year, on average over the path."""
        years, shares = self._years(path)
        return shares @ np.array([year.rate for year in years])

    def notes(self, path: list[Held]) -> list[str]:
        """Where the path leaves what was observed, and what it cannot move."""
        held = pd.DataFrame(path)
        notes = [
            f"The scenario lies outside what was observed: {clause}. The fitted relation is "
            "extrapolated, and the intervals take its form as known."
            for clause in far_outside(self.table, held, margin=0.0)
        ]
        sized = used_covariates(self.table, self.model.parameters.coefficients) + self.drivers
        timed = self.rate.names if self.rate else []
        for name in held.columns:
            products = [p for p, factors in self._products().items() if name in factors]
            in_size, in_rate = (
                any(n in used for n in (name, *products)) for used in (sized, timed)
            )
            if not (in_size or in_rate):
                notes.append(f"The model does not use {name}, so holding it changes nothing.")
            elif not in_rate and self._raw[name].groupby(self.model.record.station).std().max() > 0:
                notes.append(
                    f"The event rate does not depend on {name} in this model (model.rate), so the "
                    "scenario changes only the size of events, and may understate the change."
                )
        return notes

    def path_of(self, covariates: Any, where: str = "covariates") -> list[Held]:
        """A user's mapping of names to a value, or to one for each year, as a checked path."""
        if covariates is None:
            return [{}]
        if not isinstance(covariates, Mapping | pd.DataFrame):
            raise InputError(
                f"{where} must map each covariate's name to a value, as in {{'a': 2}}."
            )
        columns = {}
        for name, given in covariates.items():
            if name not in self._raw:
                known = suggestion(str(name), self._raw.columns)
                raise InputError(f"{where}: the fit has no covariate {name!r}. {known}")
            try:
                values = np.atleast_1d(np.asarray(given, dtype=float))
            except (TypeError, ValueError):
                values = np.array([np.nan])
            if values.ndim > 1 or not values.size or not np.isfinite(values).all():
                raise InputError(f"{where}: {name} must be a finite number, or one for each year.")
            columns[str(name)] = values
        if len(lengths := {len(values) for values in columns.values()} - {1}) > 1:
            raise InputError(f"{where}: the paths have different lengths, {sorted(lengths)}.")
        years = max(lengths, default=1)
        return [{n: float(v[year % len(v)]) for n, v in columns.items()} for year in range(years)]

    @staticmethod
    def path_text(path: list[Held]) -> str:
        """A path in a few words."""
        ends = {name: dict.fromkeys((value, path[-1][name])) for name, value in path[0].items()}
        parts = (f"{name} = {' to '.join(f'{v:g}' for v in own)}" for name, own in ends.items())
        return ", ".join(parts) or "as recorded"

    def relative_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """ln(rate at each event's own day / its station's mean rate), and its gradient."""
        if self.rate is None:
            return np.zeros(self.model.record.size), np.zeros((self.model.record.size, 0))
        model, _, events, days = self.rate
        design, (mean, slopes) = model.design(events), model.station_means(days)
        own = model.log_rate(design, events.station) - mean[events.station]
        return own, design.T - slopes[events.station]

    def rate_changes(self) -> np.ndarray:
        """The replicates of the rate's coefficients less their estimate: (replicates, terms)."""
        assert self.bootstrap is not None
        if self.rate is None:
            return np.zeros((self.bootstrap.sizes["replicate"], 0))
        return self.bootstrap["rate_coef"].values - self.rate.model.coefficients

    def _years(self, path: list[Held]) -> tuple[list[_Year], np.ndarray]:
        """The distinct settings of a path, and each one's share of its years."""
        keys = pd.Series([json.dumps(dict(held), sort_keys=True) for held in path])
        shares = keys.value_counts(normalize=True, sort=False)
        return [self._year(json.loads(key)) for key in shares.index], shares.to_numpy()

    def _year(self, held: Held) -> _Year:
        record, raw = self.model.record, self._holding(self._raw, held)
        design, weight = record.design, np.ones(record.size)
        if held:
            covariates = as_fitted(self.table, raw, record.station)
            design = record.recipe.design(record.station, record.day, covariates)
        drivers = None
        if any(
            name in raw and (name in held or not raw[name].equals(self._raw[name]))
            for name in self.drivers
        ):
            drivers = driver_values(self.drivers, raw, record.day)
        if self.rate is None or not held:
            return _Year(design, weight, self.basis.rate, np.zeros((record.stations, 0)), drivers)
        model, names, events, days = self.rate

        def log_rates(rows: StationDays) -> np.ndarray:
            return model.log_rate(model.design(rows), rows.station)

        moved = events._replace(covariates=raw[names].to_numpy(float))
        weight = np.exp(log_rates(moved) - log_rates(events))
        weight /= (np.bincount(record.station, weight) / np.diff(record.offsets))[record.station]
        held_days = self._holding(pd.DataFrame(days.covariates, columns=names), held)[names]
        before = model.station_means(days)
        after = model.station_means(days._replace(covariates=held_days.to_numpy(float)))
        rate = self.basis.rate * np.exp(after[0] - before[0])
        return _Year(design, weight, rate, after[1] - before[1], drivers)

    def _products(self) -> dict[str, list[str]]:
        return json.loads(self.table.attrs.get("products", "{}"))

    def _holding(self, raw: pd.DataFrame, held: Held) -> pd.DataFrame:
        """`raw` with the held values, and with the products that they enter made anew."""
        raw = raw.assign(**held)
        for name, factors in self._products().items():
            plain = [factor.partition(" at lag")[0] for factor in factors]
            if name in raw and name not in held and set(plain) & set(held):
                known = [p if p in held else f for p, f in zip(plain, factors, strict=True)]
                if lacking := [factor for factor in known if factor not in raw]:
                    raise InputError(
                        f"The covariate {name} is a product with {lacking[0]}, which the fit does "
                        f"not hold on its own. Hold {name} at a value too."
                    )
                raw[name] = raw[known].prod(axis=1)
        return raw

    def _components(self, world: _World, year: _Year) -> list[tuple[np.ndarray, ...]]:
        """The events' xi, sigma and weight: under their labels, or else once for each regime."""
        model, mixture = self.model, [(self.model.labels, year.weight)]
        if world.chances is not None and year.drivers is not None:
            chances = enumerate(world.chances.at(year.drivers))
            mixture = [(np.full_like(model.labels, k), year.weight * own) for k, own in chances]
        known = world.parameters, year.design, model.record.station
        return [(*model.recipe.distribution(*known, labels), weight) for labels, weight in mixture]

    def _worlds(self, years: list[_Year], most: int | None) -> Iterator[_World]:
        """The estimate and then each replicate."""
        rates = np.array([year.rate for year in years])
        yield _World(self.model.parameters, self.chances, rates)
        if self.bootstrap is None:
            return
        group = self.bootstrap.isel(replicate=slice(most))
        draws = parameters_in(group, len(self.basis.names))
        shifts = np.zeros((len(draws.effects), *rates.shape))
        if "log_rate" in group:
            shifts += group["log_rate"].values[:, None]
        for position, year in enumerate(years):
            if year.slopes.size:
                shifts[:, position] += self.rate_changes()[:most] @ year.slopes.T
        rng = np.random.default_rng(0)  # A scenario and its baseline must get the same chances.
        for coefficients, effects, shift in zip(*draws, shifts, strict=True):
            chances = self.chances and self.chances.drawn(rng)
            yield _World(Parameters(coefficients, effects), chances, rates * np.exp(shift))
