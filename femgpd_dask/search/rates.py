"""The event rate's regression: from an event table to it, and to and from a result."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.background import sample_days
from femgpd_dask.events.observed import observed_spans
from femgpd_dask.events.scaling import raw_covariates, varying_covariates
from femgpd_dask.events.table import SAMPLED, cf_attrs, event_days, station_offsets
from femgpd_dask.job.model import Model
from femgpd_dask.model.recipe import wave_names
from femgpd_dask.model.regression.rate import RateModel, RateRegression, StationDays


class FittedRate(NamedTuple):
    """A rate model, the `names` of its covariates, and the rows that it was fitted to."""

    model: RateModel
    names: list[str]
    events: StationDays
    days: StationDays

    def influence(self, cuts: np.ndarray) -> np.ndarray:
        regression = RateRegression(self.events, self.days, self.model.harmonics)
        return regression.influence(self.model, cuts)


def rate_covariates(table: xr.Dataset, model: Model) -> list[str]:
    """The covariates that `model.rate` stands for, checked."""
    if isinstance(model.rate, str):
        return varying_covariates(table) if model.rate == "all" else []
    known, varying = list(raw_covariates(table).columns), varying_covariates(table)
    for name in model.rate:
        if name not in known:
            raise InputError(
                f"model.rate names {name!r}, which is not among the events' covariates. "
                + suggestion(name, known)
            )
        if name not in varying:
            raise InputError(
                f"model.rate names {name!r}, which does not vary in time. Each station's own "
                "effect already holds it: leave it out."
            )
    return list(dict.fromkeys(model.rate))


def rate_group(table: xr.Dataset, model: Model) -> tuple[xr.Dataset, list[str]]:
    """The rate's variables for the `fit` group, or a note on why there are none."""
    names = rate_covariates(table, model)
    if model.rate == "none" or not (names or model.harmonics):
        return xr.Dataset(), []
    if (rows := _rows(table, names)) is None:
        return xr.Dataset(), [
            "The event rate is taken as constant: a regression needs the days without events, and "
            "their covariates, which this event table does not have. Extract it from daily series."
        ]
    rate = RateRegression(*rows, model.harmonics).fit()
    terms = ["intercept", *wave_names(model.harmonics), *names]
    text = "coefficient of the log of the events a day; slopes are for a covariate's own unit"
    variables: dict[str, Any] = {
        "rate_coef": ("rate_term", rate.coefficients, cf_attrs(text)),
    }
    coords = {"rate_term": ("rate_term", np.array(terms, object), cf_attrs("term of the rate"))}
    if rate.effects.size:
        dim, q = "rate_effect_term", rate.effects.shape[1]
        text = "station's departure from the network's coefficient of the rate"
        variables["rate_effect"] = (("station", dim), rate.effects, cf_attrs(text))
        text = "standard deviation of the prior that the data chose for the effect"
        variables["rate_effect_spread"] = (dim, rate.spreads, cf_attrs(text))
        coords[dim] = (dim, np.array(terms[:q], object), cf_attrs("term of the rate"))
    return xr.Dataset(variables, coords), []


def rate_effects(table: xr.Dataset, group: xr.Dataset) -> dict[str, tuple]:
    """For further stations of the network whose `fit` group this is, if it has a rate model."""
    if "rate_coef" not in group:
        return {}
    names, harmonics = _rate_names(group), int(group.attrs["harmonics"])
    if (rows := _rows(table, names)) is None:
        raise InputError(
            f"The observed days are unknown at some stations from {table['station'].values[0]} on, "
            "so the event rate cannot be regressed there. Set model.rate: none."
        )
    known = group["rate_coef"].values, group["rate_effect_spread"].values
    effects = RateRegression(*rows, harmonics).effects_given(*known)
    return {"rate_effect": (("station", "rate_effect_term"), effects)}


def _rate_names(group: xr.Dataset) -> list[str]:
    return [str(name) for name in group["rate_term"].values[1 + 2 * group.attrs["harmonics"] :]]


def fitted_rate(table: xr.Dataset, group: xr.Dataset) -> FittedRate | None:
    """The rate model that a `fit` group holds, if any."""
    if "rate_coef" not in group:
        return None
    names, harmonics = _rate_names(group), int(group.attrs["harmonics"])
    rows = _rows(table, names)
    assert rows is not None
    means = rows[1].means(group.sizes["station"])
    effects, spreads = np.zeros((len(means), 0)), np.zeros(0)
    if "rate_effect" in group:
        effects = np.array(group["rate_effect"].transpose("station", ...).values, order="C")
        spreads = group["rate_effect_spread"].values
    model = RateModel(harmonics, means, group["rate_coef"].values, effects, spreads)
    return FittedRate(model, names, *rows)


def _rows(table: xr.Dataset, names: list[str]) -> tuple[StationDays, StationDays] | None:
    """The events and the sampled days, or None if some station's are unknown."""
    stations, offsets = station_offsets(table)
    counts, raw = np.diff(offsets), raw_covariates(table)[names].to_numpy(float)
    owners = np.repeat(np.arange(len(stations)), counts)
    events = StationDays(owners, event_days(table), raw, np.ones(len(owners)))
    if f"{SAMPLED}weight" in table and set(names) <= set(table[f"{SAMPLED}name"].values):
        station = pd.Index(stations).get_indexer(table[f"{SAMPLED}station_id"].values)
        day = table[f"{SAMPLED}time"].values.astype("datetime64[D]").astype(np.int64)
        values = table[f"{SAMPLED}covariates"].sel({f"{SAMPLED}name": names}).values
        columns = station, day, values, table[f"{SAMPLED}weight"].values
        days = StationDays(*(column[station >= 0] for column in columns))
    elif not names and (spans := observed_spans(table)) is not None:
        station, day, weight = sample_days(spans[:, np.lexsort(spans[1::-1])], counts)
        days = StationDays(station, day, np.empty((len(day), 0)), weight)
    else:
        return None
    return (events, days) if len(np.unique(days.station)) == len(stations) else None
