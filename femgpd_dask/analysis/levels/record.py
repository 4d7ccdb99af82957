"""A model's levels over its own record, with their standard errors and intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.regression.gpd import from_exponential
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.resampling.replicates import regime_means
from femgpd_dask.search.stored import parameters_in

BOUNDS = {"corrected": "bias-corrected", "lower": "lower bound of", "upper": "upper bound of"}
_ROWS_AT_ONCE = 5000
_NUDGE = 1e-3


class Conditions(NamedTuple):
    """Rows that each have a station, a regime and a column of the design."""

    station: np.ndarray
    regime: np.ndarray
    design: np.ndarray


class RecordLevels:
    """The excesses that 1 in `one_in` (stations, periods) events passes, in three kinds.

    They are by station over its record, by station and regime, and by event.
    """

    def __init__(self, model: FittedModel, one_in: np.ndarray) -> None:
        self._model, self._one_in = model, one_in
        record = model.record
        self._entered = np.zeros((record.stations, model.regimes), bool)
        self._entered[record.station, model.labels] = True
        station, regime = np.nonzero(self._entered)
        # Covariates are at the regime's means, and the recipe's own terms at the station's.
        design = regime_means(tuple(record.design), model.labels, model.regimes).T[:, regime]
        own = slice(len(design) - len(model.recipe.terms), None)
        sums = np.add.reduceat(record.design[own], record.offsets[:-1], axis=1)
        design[own] = (sums / np.diff(record.offsets))[:, station]
        self._regimes = Conditions(station, regime, design)
        self._events = Conditions(record.station, model.labels, record.design)

    def estimates(self, parameters: Parameters) -> list[np.ndarray]:
        """(station, period), (station, regime, period) and (event, period)."""
        model = self._model.with_parameters(parameters)
        rows = self._regimes
        by_regime = model.recipe.distribution(parameters, rows.design, rows.station, rows.regime)
        found = [
            from_exponential(np.log(self._one_in)[each.station], xi[:, None], sigma[:, None])
            for each, (xi, sigma) in ((rows, by_regime), (self._events, model.at_events))
        ]
        return [model.quantiles(self._one_in), self._on_regimes(found[0]), found[1]]

    def standard_errors(self, fit: xr.Dataset) -> list[np.ndarray]:
        """The delta method: a nudge along each direction of the covariance's factor."""
        parameters = self._model.parameters
        centres = self.estimates(parameters)
        variances = [centre * (0.0 if "direction" in fit.dims else np.nan) for centre in centres]
        for direction in self._directions(fit):
            moved = self.estimates(parameters.moved(direction, _NUDGE))
            for variance, centre, level in zip(variances, centres, moved, strict=True):
                variance += ((level - centre) / _NUDGE) ** 2
        return [np.sqrt(variance) for variance in variances]

    def bounds(self, bootstrap: xr.Dataset, level: float) -> list[list[np.ndarray]]:
        """For each kind, the three of `BOUNDS`."""
        whole, grid = self._model.quantiles(self._one_in), np.log(bootstrap["one_in"].values)
        by_station = []
        for part in BOUNDS:
            ratios = bootstrap[f"quantile_{part}"].values / bootstrap["quantile"].values
            pairs = zip(np.log(self._one_in), ratios, strict=True)
            by_station.append(whole * [np.interp(own, grid, ratio) for own, ratio in pairs])
        by_regime = self._drawn(self._regimes, bootstrap, level)
        return [
            by_station,
            [self._on_regimes(each) for each in by_regime],
            list(self._drawn(self._events, bootstrap, level)),
        ]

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

    def _drawn(self, rows: Conditions, bootstrap: xr.Dataset, level: float) -> np.ndarray:
        recipe, tail = self._model.recipe, (1 - level) / 2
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
            rarity = np.log(self._one_in)[station, :, None]
            if log_rate is not None:
                rarity = np.maximum(rarity + log_rate[station, None], 0.0)
            excess = from_exponential(rarity, xi[:, None], sigma[:, None])
            excess.sort()  # Sorting is vectorised, and quantile's own selection is not.
            bounds[:, part] = np.quantile(excess, [0.5, tail, 1 - tail], 2, method="weibull")
        return bounds
