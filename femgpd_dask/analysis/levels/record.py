"""A model's levels over its own record, with their standard errors and intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.model.regression.gpd import from_exponential, to_exponential
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.resampling.replicates import regime_means
from femgpd_dask.search.stored import parameters_in

BOUNDS = {"corrected": "bias-corrected", "lower": "lower bound of", "upper": "upper bound of"}
_KINDS = (
    ("return_level", ("station",), "return level over the whole record"),
    ("regime_level", ("station", "regime"), "return level in a regime"),
    ("conditional_level", ("event",), "return level as at the event"),
)
_ROWS_AT_ONCE = 5000
_NUDGE = 1e-3


class Conditions(NamedTuple):
    """Rows that each have a station, a regime and a column of the design.

    `log_rate` is ln(a row's event rate / its station's), and `slopes` its gradient (rows, terms).
    """

    station: np.ndarray
    regime: np.ndarray
    design: np.ndarray
    log_rate: np.ndarray
    slopes: np.ndarray


def record_levels(climates: Climates, periods: np.ndarray) -> xr.Dataset:
    """The three kinds of level, with standard errors and any bootstrap's bounds."""
    basis, model = climates.basis, climates.model
    one_in = np.outer(basis.rate, periods)
    if (too_short := one_in < 1).any():
        basis.notes.append(
            f"{too_short.any(axis=1).sum()} stations have under one event in "
            f"{periods[too_short.any(axis=0)].max():g} years. Such a level lies below the "
            "threshold, where the model says nothing, and is left empty."
        )
    levels = RecordLevels(climates, np.where(too_short, np.nan, one_in))
    found = levels.estimates(model.parameters), levels.standard_errors(), levels.bounds()
    variables = {}
    for (name, dims, text), estimate, error, ends in zip(_KINDS, *found, strict=True):
        own = model.record.station if dims == ("event",) else slice(None)
        on, units = (*dims, "period"), basis.units
        variables[name] = (on, basis.rain(estimate, own), cf_attrs(text, units))
        attrs = cf_attrs("standard error, conditional on the labels", units)
        variables[f"{name}_se"] = (on, (error.T * basis.factor[own]).T, attrs)
        for (part, words), values in zip(BOUNDS.items(), ends, strict=False):
            attrs = cf_attrs(f"{words} {text}", units)
            variables[f"{name}_{part}"] = (on, basis.rain(values, own), attrs)
    period = ("period", periods, cf_attrs("return period", "year"))
    return basis.dataset(variables, {"period": period, "regime": climates.fit["regime"]})


def record_chances(climates: Climates, amounts: np.ndarray) -> dict[str, tuple]:
    """The chance that a year passes each amount, if each event's conditions lasted."""
    basis, station, (xi, sigma) = (
        climates.basis,
        climates.model.record.station,
        climates.model.at_events,
    )
    excess = basis.excess(np.tile(amounts, (len(basis.names), 1)))[station]
    rate = basis.rate[station] * np.exp(climates.relative_rates()[0])
    yearly = rate[:, None] * np.exp(-to_exponential(excess, xi[:, None], sigma[:, None]))
    attrs = cf_attrs("chance of a day above the amount in a year, as at the event")
    return {"conditional_probability": (("event", "amount"), -np.expm1(-yearly), attrs)}


class RecordLevels:
    """The excesses that 1 in `one_in` (stations, periods) events passes, in three kinds.

    They are by station over its record, by station and regime, and by event.
    """

    def __init__(self, climates: Climates, one_in: np.ndarray) -> None:
        model = self._model = climates.model
        self._climates, self._one_in = climates, one_in
        record = model.record
        self._entered = np.zeros((record.stations, model.regimes), bool)
        self._entered[record.station, model.labels] = True
        station, regime = np.nonzero(self._entered)
        # Covariates are at the regime's means, and the recipe's own terms at the station's.
        design = regime_means(tuple(record.design), model.labels, model.regimes).T[:, regime]
        own = slice(len(design) - len(model.recipe.terms), None)
        sums = np.add.reduceat(record.design[own], record.offsets[:-1], axis=1)
        design[own] = (sums / np.diff(record.offsets))[:, station]
        log_rate, slopes = climates.relative_rates()
        self._events = Conditions(record.station, model.labels, record.design, log_rate, slopes)
        steady = np.zeros(len(station)), np.zeros((len(station), slopes.shape[1]))
        self._regimes = Conditions(station, regime, design, *steady)

    def estimates(self, parameters: Parameters) -> list[np.ndarray]:
        """(station, period), (station, regime, period) and (event, period)."""
        model = self._model.with_parameters(parameters)
        rows = self._regimes
        by_regime = model.recipe.distribution(parameters, rows.design, rows.station, rows.regime)
        found = [
            from_exponential(self._rarity(each), xi[:, None], sigma[:, None])
            for each, (xi, sigma) in ((rows, by_regime), (self._events, model.at_events))
        ]
        return [model.quantiles(self._one_in), self._on_regimes(found[0]), found[1]]

    def standard_errors(self) -> list[np.ndarray]:
        """The delta method: a nudge along each direction of the covariance's factor."""
        parameters, fit = self._model.parameters, self._climates.fit
        centres = self.estimates(parameters)
        variances = [centre * (0.0 if "direction" in fit.dims else np.nan) for centre in centres]
        for direction in self._directions(fit):
            moved = self.estimates(parameters.moved(direction, _NUDGE))
            for variance, centre, level in zip(variances, centres, moved, strict=True):
                variance += ((level - centre) / _NUDGE) ** 2
        return [np.sqrt(variance) for variance in variances]

    def bounds(self) -> list[list[np.ndarray]]:
        """For each kind, the three of `BOUNDS`, or none without a bootstrap."""
        if (bootstrap := self._climates.bootstrap) is None:
            return [[], [], []]
        whole, grid = self._model.quantiles(self._one_in), np.log(bootstrap["one_in"].values)
        by_station = []
        for part in BOUNDS:
            ratios = bootstrap[f"quantile_{part}"].values / bootstrap["quantile"].values
            pairs = zip(np.log(self._one_in), ratios, strict=True)
            by_station.append(whole * [np.interp(own, grid, ratio) for own, ratio in pairs])
        by_regime = self._drawn(self._regimes, bootstrap)
        return [
            by_station,
            [self._on_regimes(each) for each in by_regime],
            list(self._drawn(self._events, bootstrap)),
        ]

    def _rarity(self, rows: Conditions) -> np.ndarray:
        """ln(events for each one that passes) on (row, period); NaN below the threshold."""
        rarity = np.log(self._one_in)[rows.station] + rows.log_rate[:, None]
        return np.where(rarity < 0, np.nan, rarity)

    def _on_regimes(self, rows: np.ndarray) -> np.ndarray:
        """NaN for a regime that the station never enters."""
        levels = np.full((*self._entered.shape, rows.shape[1]), np.nan)
        levels[self._entered] = rows
        return levels

    def _directions(self, fit: xr.Dataset) -> Iterator[Parameters]:
        if "direction" not in fit.dims:
            return
        factors = parameters_in(fit, self._model.record.stations, "{}_factor")
        for coefficients, effects in zip(*factors, strict=True):
            if effects.size:
                yield Parameters(coefficients, effects)
                continue
            for own in np.eye(len(coefficients), dtype=bool):
                if coefficients[own].any():
                    yield Parameters(np.where(own[:, None, None], coefficients, 0.0), effects)

    def _drawn(self, rows: Conditions, bootstrap: xr.Dataset) -> np.ndarray:
        recipe, tail = self._model.recipe, (1 - self._climates.level) / 2
        rarities, changes = self._rarity(rows), self._climates.rate_changes()
        draws = parameters_in(bootstrap, self._model.record.stations)
        terms, bounds = len(rows.design), np.empty((3, len(rows.station), self._one_in.shape[1]))
        log_rate = bootstrap["log_rate"].values.T if "log_rate" in bootstrap else None
        for start in range(0, len(rows.station), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            station, regime, design = rows.station[part], rows.regime[part], rows.design[:, part]
            linear = np.empty((2, len(station), len(draws.coefficients)))
            for k in np.unique(regime):
                theta = draws.coefficients[:, k].transpose(1, 2, 0)
                linear[:, regime == k] = design[:, regime == k].T @ theta
            for slot, effect in zip(recipe.slots(terms), draws.effects.T, strict=True):
                linear[slot // terms] += effect[station] * design[slot % terms, :, None]
            xi, sigma = recipe.linked(*linear)
            rarity = rarities[part, :, None] + (rows.slopes[part] @ changes.T)[:, None]
            if log_rate is not None:
                rarity += log_rate[station, None]
            excess = from_exponential(np.maximum(rarity, 0.0), xi[:, None], sigma[:, None])
            excess.sort()  # Sorting is vectorised, and quantile's own selection is not.
            bounds[:, part] = np.quantile(excess, [0.5, tail, 1 - tail], 2, method="weibull")
        return bounds
