"""A model's levels over its own record, with their standard errors and intervals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.analysis.at_site import at_site_variables
from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.compiled import vector_kernel
from femgpd_dask.events.blocks import BLOCK_EVENTS, StationBlocks
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.model.regression.elementary import exp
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
_ROWS_AT_ONCE = 500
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
    """The kinds of level, with standard errors and any bootstrap's bounds; in blocks if large."""
    table, fit, basis = climates.table, climates.fit, climates.basis
    labels = fit["label"].values - np.int8(1)
    notes, covariates = basis.notes, table["covariates"].transpose("covariate", "event").values
    if (too_short := np.outer(basis.rate, periods) < 1).any():
        notes.append(
            f"{too_short.any(axis=1).sum()} stations have under one event in "
            f"{periods[too_short.any(axis=0)].max():g} years. Such a level lies below the "
            "threshold, where the model says nothing, and is left empty."
        )
    if "sampled_stations" in fit.attrs:
        notes.append("A network of this size gets no conditional_level for each event.")
    means = np.zeros((fit.sizes["regime"], 0))
    if len(covariates):
        means = regime_means(tuple(map(np.nan_to_num, covariates)), labels, len(means))
    if len(labels) <= 3 * BLOCK_EVENTS:
        levels = _levels(climates, periods, means)
    else:
        groups = [fit] if climates.bootstrap is None else [fit, climates.bootstrap]
        levels = StationBlocks(table).map(_of_block, groups, (periods, means), "return levels")
    return levels.assign_attrs(notes=notes)


def _of_block(common: tuple[np.ndarray, np.ndarray], block: tuple) -> xr.Dataset:
    return _levels(Climates(*block[1:]), *common)


def _levels(climates: Climates, periods: np.ndarray, means: np.ndarray) -> xr.Dataset:
    basis, model = climates.basis, climates.model
    one_in = np.outer(basis.rate, periods)
    levels = RecordLevels(climates, np.where(one_in < 1, np.nan, one_in), means)
    found = levels.estimates(model.parameters), levels.standard_errors(), levels.bounds()
    variables = {}
    for (name, dims, text), estimate, error, ends in zip(_KINDS, *found, strict=True):
        if len(estimate) == 0:
            continue
        own = model.record.station if dims == ("event",) else slice(None)
        on, units = (*dims, "period"), basis.units
        variables[name] = (on, basis.rain(estimate, own), cf_attrs(text, units))
        attrs = cf_attrs("standard error, conditional on the labels", units)
        variables[f"{name}_se"] = (on, (error.T * basis.factor[own]).T, attrs)
        for (part, words), values in zip(BOUNDS.items(), ends, strict=False):
            attrs = cf_attrs(f"{words} {text}", units)
            variables[f"{name}_{part}"] = (on, basis.rain(values, own), attrs)
    variables |= at_site_variables(climates.table, basis, periods)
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


def _station_bounds(climates: Climates, one_in: np.ndarray) -> list[np.ndarray]:
    """The `BOUNDS` of the excesses that 1 in `one_in` (stations, periods) events passes."""
    if (bootstrap := climates.bootstrap) is None:
        return []
    whole, grid = climates.model.quantiles(one_in), np.log(bootstrap["one_in"].values)
    bounds = []
    for part in BOUNDS:
        ratios = bootstrap[f"quantile_{part}"].values / bootstrap["quantile"].values
        pairs = zip(np.log(one_in), ratios, strict=True)
        bounds.append(whole * [np.interp(own, grid, ratio) for own, ratio in pairs])
    return bounds


class RecordLevels:
    """The excesses that 1 in `one_in` (stations, periods) events passes, in three kinds.

    They are by station over its record, by station and regime, and by event. In a regime, the
    covariates are at any given `means` (regimes, p), and all else at the station's.
    """

    def __init__(
        self, climates: Climates, one_in: np.ndarray, means: np.ndarray | None = None
    ) -> None:
        model = self._model = climates.model
        self._climates, self._one_in = climates, one_in
        record = model.record
        self._entered = np.zeros((record.stations, model.regimes), bool)
        self._entered[record.station, model.labels] = True
        station, regime = np.nonzero(self._entered)
        sums = np.add.reduceat(record.design, record.offsets[:-1], axis=1)
        design = (sums / np.diff(record.offsets))[:, station]
        if means is not None:
            design[1 : 1 + means.shape[1]] = means[regime].T
        log_rate, slopes = climates.relative_rates()
        own = slice(0 if "sampled_stations" in climates.fit.attrs else None)
        self._events = Conditions(
            record.station[own],
            model.labels[own],
            record.design[:, own],
            log_rate[own],
            slopes[own],
        )
        steady = np.zeros(len(station)), np.zeros((len(station), slopes.shape[1]))
        self._regimes = Conditions(station, regime, design, *steady)
        self._rarities = self._rarity(self._regimes), self._rarity(self._events)

    def estimates(self, parameters: Parameters) -> list[np.ndarray]:
        """(station, period), (station, regime, period) and (event, period)."""
        model = self._model.with_parameters(parameters)
        rows = self._regimes
        by_regime = model.recipe.distribution(parameters, rows.design, rows.station, rows.regime)
        found = [
            from_exponential(rarity, xi[: len(rarity), None], sigma[: len(rarity), None])
            for rarity, (xi, sigma) in zip(
                self._rarities, (by_regime, model.at_events), strict=True
            )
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
        by_regime = self._drawn(self._regimes, bootstrap)
        return [
            _station_bounds(self._climates, self._one_in),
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
            shifts = rows.slopes[part] @ changes.T
            if log_rate is not None:
                shifts += log_rate[station]
            excess = _replicates(rarities[part], shifts, xi, sigma)
            excess.sort()  # Sorting is vectorised, and quantile's own selection is not.
            bounds[:, part] = _of_sorted(excess, np.array([0.5, tail, 1 - tail]))
        return np.where(np.isnan(rarities), np.nan, bounds)


@vector_kernel
def _replicates(
    rarity: np.ndarray, shifts: np.ndarray, xi: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Excesses (row, period, replicate). `rarity` is (row, period), the rest (row, replicate)."""
    out = np.empty((*rarity.shape, xi.shape[1]), np.float32)
    shape, factor = np.empty(xi.shape[1]), np.empty(xi.shape[1])
    for row in range(len(rarity)):
        for n in range(len(shape)):
            shape[n] = xi[row, n] if abs(xi[row, n]) > 1e-7 else 1e-7
            factor[n] = sigma[row, n] / shape[n]
        for period in range(rarity.shape[1]):
            own, shift, usual = out[row, period], shifts[row], rarity[row, period]
            for n in range(len(shape)):
                own[n] = (exp(min(shape[n] * max(usual + shift[n], 0.0), 80.0)) - 1.0) * factor[n]
    return out


def _of_sorted(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Weibull's quantiles along the last axis, on a new first one."""
    size = values.shape[-1]
    place = np.clip(shares * (size + 1) - 1, 0, size - 1)
    below, above = values[..., np.floor(place).astype(int)], values[..., np.ceil(place).astype(int)]
    return np.moveaxis(below + place % 1 * (above - below), -1, 0)
