"""The excess that 1 in `one_in` (stations, periods) events passes, with its error and interval."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.compiled import vector_kernel
from femgpd_dask.model.regression.elementary import exp
from femgpd_dask.model.regression.gpd import from_exponential
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.search.stored import parameters_in

BOUNDS = {"corrected": "bias-corrected", "lower": "lower bound of", "upper": "upper bound of"}
_ROWS_AT_ONCE = 500
_NUDGE = 1e-3
_ALIKE = 0.1
"""Conditions that round to the same multiple of this share of a deviation are nearly equal."""


class Excess(NamedTuple):
    """Arrays of one shape, with periods last. Without a bootstrap there are no `BOUNDS`."""

    estimate: np.ndarray
    error: np.ndarray
    bounds: dict[str, np.ndarray]


class _Conditions(NamedTuple):
    """Rows that each have a station, a regime and a column of the design.

    `log_rate` is ln(a row's event rate / its station's), and `slopes` its gradient (rows, terms).
    """

    station: np.ndarray
    regime: np.ndarray
    design: np.ndarray
    log_rate: np.ndarray
    slopes: np.ndarray


def over_record(climates: Climates, one_in: np.ndarray) -> Excess:
    """On (station, period): of all the station's events."""
    model, bootstrap, bounds = climates.model, climates.bootstrap, {}
    near = model.quantiles(one_in)
    estimate, error = _with_error(
        climates, lambda parameters: model.with_parameters(parameters).quantiles(one_in, near)
    )
    if bootstrap is not None:
        grid = np.log(bootstrap["one_in"].values)
        for part in BOUNDS:
            ratios = bootstrap[f"quantile_{part}"].values / bootstrap["quantile"].values
            pairs = zip(np.log(one_in), ratios, strict=True)
            bounds[part] = estimate * [np.interp(own, grid, ratio) for own, ratio in pairs]
    return Excess(estimate, error, bounds)


def in_regimes(climates: Climates, one_in: np.ndarray, means: np.ndarray) -> Excess:
    """On (station, regime, period); NaN for a regime that the station never enters.

    Covariates are at their `means` (regimes, p), and the recipe's own terms at the station's.
    """
    model, record = climates.model, climates.model.record
    entered = np.zeros((record.stations, model.regimes), bool)
    entered[record.station, model.labels] = True
    station, regime = np.nonzero(entered)
    sums = np.add.reduceat(record.design, record.offsets[:-1], axis=1)
    design = (sums / np.diff(record.offsets))[:, station]
    design[1 : 1 + means.shape[1]] = means[regime].T
    steady = np.zeros((len(station), climates.fit.sizes.get("rate_term", 0)))
    rows = _Conditions(station, regime, design, np.zeros(len(station)), steady)

    def placed(values: np.ndarray) -> np.ndarray:
        out = np.full((*entered.shape, values.shape[1]), np.nan)
        out[entered] = values
        return out

    estimate, error, bounds = _under(climates, one_in, rows)
    return Excess(placed(estimate), placed(error), {part: placed(v) for part, v in bounds.items()})


def at_events(climates: Climates, one_in: np.ndarray, pooled: bool) -> Excess:
    """On (event, period): if each event's conditions lasted.

    If `pooled`, events in nearly the same conditions share their bounds' ratios to the estimate.
    """
    record, labels = climates.model.record, climates.model.labels
    rows = _Conditions(record.station, labels, record.design, *climates.relative_rates())
    return _under(climates, one_in, rows, pooled)


def _under(
    climates: Climates, one_in: np.ndarray, rows: _Conditions, pooled: bool = False
) -> Excess:
    rarity = np.log(one_in)[rows.station] + rows.log_rate[:, None]
    rarity[rarity < 0] = np.nan

    def excess(parameters: Parameters) -> np.ndarray:
        known = parameters, rows.design, rows.station, rows.regime
        xi, sigma = climates.model.recipe.distribution(*known)
        return from_exponential(rarity, xi[:, None], sigma[:, None])

    estimate, error = _with_error(climates, excess)
    if not pooled or climates.bootstrap is None:
        return Excess(estimate, error, _drawn(climates, rows, rarity))
    first, group = _alike(rows, rarity, "log_rate" in climates.bootstrap)
    few = _Conditions(
        rows.station[first],
        rows.regime[first],
        rows.design[:, first],
        *(each[first] for each in rows[3:]),
    )
    drawn, centre = _drawn(climates, few, rarity[first]), np.maximum(estimate[first], 1e-300)
    return Excess(
        estimate, error, {part: estimate * (v / centre)[group] for part, v in drawn.items()}
    )


def _alike(rows: _Conditions, rarity: np.ndarray, by_station: bool) -> tuple[np.ndarray, ...]:
    """One row of each group of nearly equal ones, and each row's group."""
    varying = np.vstack([rows.design, rows.slopes.T])
    step = np.maximum(_ALIKE * varying.std(axis=1, keepdims=True), 1e-12)
    # The ratios change fastest at the threshold, where the rarity is near 0.
    rare = np.log(np.nan_to_num(rarity.T) + 1e-9) / _ALIKE
    keys = np.vstack([rows.regime, rows.station * by_station, varying / step, rare]).round()
    order = np.lexsort(keys)
    starts = np.r_[True, np.diff(keys[:, order]).any(axis=0)]
    group = np.empty(len(order), dtype=np.int64)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group


def _with_error(
    climates: Climates, function: Callable[[Parameters], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The delta method: a nudge along each direction of the covariance's factor."""
    parameters = climates.model.parameters
    centre = function(parameters)
    if "direction" not in climates.fit.dims:
        return centre, centre * np.nan
    variance = centre * 0.0
    for direction in _directions(climates):
        variance += (function(parameters.moved(direction, _NUDGE)) - centre) ** 2
    return centre, np.sqrt(variance) / _NUDGE


def _directions(climates: Climates) -> Iterator[Parameters]:
    factors = parameters_in(climates.fit, climates.model.record.stations, "{}_factor")
    for coefficients, effects in zip(*factors, strict=True):
        if effects.size:
            yield Parameters(coefficients, effects)
            continue
        for own in np.eye(len(coefficients), dtype=bool):
            if coefficients[own].any():
                yield Parameters(np.where(own[:, None, None], coefficients, 0.0), effects)


def _drawn(climates: Climates, rows: _Conditions, rarity: np.ndarray) -> dict[str, np.ndarray]:
    if (bootstrap := climates.bootstrap) is None:
        return {}
    recipe, tail, changes = climates.model.recipe, (1 - climates.level) / 2, climates.rate_changes()
    draws = parameters_in(bootstrap, climates.model.record.stations)
    terms, bounds = len(rows.design), np.empty((len(BOUNDS), *rarity.shape))
    log_rate = bootstrap["log_rate"].values.T if "log_rate" in bootstrap else None
    for start in range(0, len(rarity), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        station, regime, design = rows.station[part], rows.regime[part], rows.design[:, part]
        linear = np.empty((2, len(station), len(draws.coefficients)))
        for k in np.unique(regime):
            theta = draws.coefficients[:, k].transpose(1, 2, 0)
            linear[:, regime == k] = design[:, regime == k].T @ theta
        for slot, effect in zip(recipe.slots(terms), draws.effects.T, strict=True):
            linear[slot // terms] += effect[station] * design[slot % terms, :, None]
        shifts = rows.slopes[part] @ changes.T
        if log_rate is not None:
            shifts += log_rate[station]
        excess = _replicates(rarity[part], shifts, *recipe.linked(*linear))
        excess.sort()  # Sorting is vectorised, and quantile's own selection is not.
        bounds[:, part] = _of_sorted(excess, np.array([0.5, tail, 1 - tail]))
    bounds[:, np.isnan(rarity)] = np.nan
    return dict(zip(BOUNDS, bounds, strict=True))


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
