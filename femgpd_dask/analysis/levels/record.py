"""A model's levels over its own record, with their standard errors and intervals."""

import numpy as np
import xarray as xr

from femgpd_dask.analysis.at_site import at_site_variables
from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.analysis.levels.excesses import BOUNDS, Excess, at_events, in_regimes, over_record
from femgpd_dask.analysis.levels.stations import StationBasis
from femgpd_dask.events.blocks import BLOCK_EVENTS, StationBlocks
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.model.resampling.replicates import regime_means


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
        levels = _levels(climates, periods, means, pooled=False)
    else:
        groups = [fit] if climates.bootstrap is None else [fit, climates.bootstrap]
        levels = StationBlocks(table).map(_of_block, groups, (periods, means), "return levels")
    return levels.assign_attrs(notes=notes)


def _of_block(common: tuple[np.ndarray, np.ndarray], block: tuple) -> xr.Dataset:
    return _levels(Climates(*block[1:]), *common, pooled=True)


def _levels(
    climates: Climates, periods: np.ndarray, means: np.ndarray, *, pooled: bool
) -> xr.Dataset:
    basis, model = climates.basis, climates.model
    one_in = np.outer(basis.rate, periods)
    one_in[one_in < 1] = np.nan
    whole, text = over_record(climates, one_in), "return level over the whole record"
    variables = _variables(basis, "return_level", ("station",), text, whole)
    by_regime, text = in_regimes(climates, one_in, means), "return level in a regime"
    variables |= _variables(basis, "regime_level", ("station", "regime"), text, by_regime)
    if "sampled_stations" not in climates.fit.attrs:
        by_event, text = at_events(climates, one_in, pooled), "return level as at the event"
        station = model.record.station
        own = _variables(basis, "conditional_level", ("event",), text, by_event, station)
        # In a large network these are most of the result's bytes.
        dtype = "f4" if pooled else "f8"
        variables |= {name: (on, v.astype(dtype), attrs) for name, (on, v, attrs) in own.items()}
    variables |= at_site_variables(climates.table, basis, periods)
    period = ("period", periods, cf_attrs("return period", "year"))
    return basis.dataset(variables, {"period": period, "regime": climates.fit["regime"]})


def _variables(
    basis: StationBasis,
    name: str,
    dims: tuple[str, ...],
    text: str,
    excess: Excess,
    station: np.ndarray | slice = slice(None),
) -> dict[str, tuple]:
    """As amounts of rain. `station` is that of each row."""
    on, units, error = (*dims, "period"), basis.units, (excess.error.T * basis.factor[station]).T
    variables = {
        name: (on, basis.rain(excess.estimate, station), cf_attrs(text, units)),
        f"{name}_se": (on, error, cf_attrs("standard error, conditional on the labels", units)),
    }
    for part, values in excess.bounds.items():
        attrs = cf_attrs(f"{BOUNDS[part]} {text}", units)
        variables[f"{name}_{part}"] = (on, basis.rain(values, station), attrs)
    return variables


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
