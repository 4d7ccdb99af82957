"""What a fit says of any events: their distribution, density and return period."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import genpareto

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.levels.stations import StationBasis
from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.scaling import (
    as_fitted,
    far_outside,
    raw_covariates,
    require_covariates,
    used_covariates,
)
from femgpd_dask.events.subsets import THINNED
from femgpd_dask.events.table import cf_attrs, event_table
from femgpd_dask.model.fitted import recorded_scale
from femgpd_dask.model.regression.predictor import LEAST_SCALE
from femgpd_dask.search.drivers import driver_values, drivers_in
from femgpd_dask.search.stored import fitted_model

logger = logging.getLogger(__name__)


class _Rows(NamedTuple):
    """Events in their given order. `threshold` and `factor` are NaN where the table is silent."""

    station: np.ndarray
    time: np.ndarray
    excess: np.ndarray
    covariates: pd.DataFrame
    threshold: np.ndarray
    factor: np.ndarray
    where: str


def predict(result: xr.DataTree, events: xr.Dataset | xr.DataTree | pd.DataFrame) -> xr.Dataset:
    """The distribution of any events' excesses under a fit, and how rare each one was.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    events
        An event table, a result that holds one, or a DataFrame with the columns `station`, `time`,
        `excess` and the covariates in their own units. Any order will do, and is kept. The
        stations must be among those fitted; the days need not be.

    Returns
    -------
    xarray.Dataset
        `xi`, `sigma` and `weight` on (event, regime): the GPD mixture for the excess, which does
        not depend on these events' excesses. On event: that mixture's `log_density` at the excess,
        and the `return_period` in years of that amount at the station, over all seasons.

    Examples
    --------
    >>> rarest = fg.predict(result, events)["return_period"].max()
    """
    table, fit = table_and_fit(result)
    model, rows = fitted_model(table, fit), _rows(events)
    basis = StationBasis.of(table, model.recipe)
    station = _station_numbers(rows, table, basis.names)
    needed = used_covariates(table, model.parameters.coefficients)
    (chances, drivers), recorded = drivers_in(fit), raw_covariates(table)
    needed += [name for name in drivers if name in recorded and name not in needed]
    require_covariates(needed, rows.covariates, rows.where)
    raw, day = _numbers(rows, needed), rows.time.astype("datetime64[D]").astype(np.int64)
    xi, sigma = model.distribution(station, day, as_fitted(table, raw, station))
    sigma = recorded_scale(xi, sigma, basis.origin[station, None])

    # These events may have been cut at other thresholds than the fitted ones.
    fitted_factor = basis.factor[station]
    factor = np.where(np.isnan(rows.factor), fitted_factor, rows.factor)
    rise = (
        rows.threshold * factor
        - table["threshold"].sel(station=basis.names).values[station] * fitted_factor
    )
    rise = np.where(np.abs(rise) > 1e-4, rise, 0.0)
    sigma = (sigma * fitted_factor[:, None] + xi * rise[:, None]) / factor[:, None]
    driven = chances and (
        chances.at(driver_values(drivers, recorded, model.record.day)),
        chances.at(driver_values(drivers, raw, day)),
    )
    sigma, weight = np.maximum(sigma, LEAST_SCALE), model.weights(station, day, driven)
    rain = basis.threshold[station] * fitted_factor + rise + rows.excess * factor
    passing = model.survival(station, basis.excess(rain, station))
    with np.errstate(divide="ignore"):
        each = genpareto.logpdf(rows.excess[:, None], xi, scale=sigma) + np.log(weight)
        period = 1 / (basis.rate[station] * passing)

    notes = _notes(table, raw, rows, rise, period)
    notes += [table.attrs[THINNED]] if THINNED in table.attrs else []
    for note in notes:
        logger.warning(note)
    by_regime = ("event", "regime")
    normalised = (factor != 1).any()
    units = "1" if normalised else basis.units
    variables = {
        "xi": (by_regime, xi, cf_attrs("shape")),
        "sigma": (by_regime, sigma, cf_attrs("scale", units)),
        "weight": (by_regime, weight, cf_attrs("chance of the regime")),
        "log_density": ("event", logsumexp(each, axis=1), cf_attrs("log density of the excess")),
        "return_period": ("event", period, cf_attrs("return period of the amount", "year")),
    }
    coords = {
        "station_id": ("event", rows.station, cf_attrs("station")),
        "time": ("event", rows.time, {"long_name": "day of the event"}),
        "regime": fit["regime"],
    }
    return xr.Dataset(variables, coords, {"notes": [*basis.notes, *notes]})


def _rows(events: xr.Dataset | xr.DataTree | pd.DataFrame) -> _Rows:
    if isinstance(events, xr.DataTree):
        events = event_table(events)
    if not isinstance(events, xr.Dataset | pd.DataFrame):
        raise InputError(
            f"The events are an event table or a DataFrame, but a {type(events).__name__} came. "
            "Make a table with read_events or extract_events."
        )
    where = f"The event table {events.attrs.get('source', '')}".strip()
    id_name = (
        "station_id" if "station_id" in events or isinstance(events, xr.Dataset) else "station"
    )
    if missing := [name for name in (id_name, "time", "excess") if name not in events]:
        raise InputError(f"{where} lacks {', '.join(missing)}.")
    if isinstance(events, xr.Dataset) and "event" not in events.dims:
        events = events.assign(
            {n: events[n].expand_dims("event") for n in _BY_EVENT if n in events}
        )
    station = np.asarray(events[id_name].values).astype(str).astype(object)
    try:
        if events["time"].dtype.kind in "iuf":
            raise ValueError("the times are numbers")
        times = pd.DatetimeIndex(pd.to_datetime(np.asarray(events["time"]), format="ISO8601"))
        time, excess = times.tz_localize(None).to_numpy(), np.asarray(events["excess"], float)
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{where} needs dates in time and numbers in excess: {cause}") from None
    if (bad := np.isnat(time) | (excess < 0) | np.isinf(excess)).any():
        at = int(bad.argmax())
        raise InputError(
            f"{where} has {bad.sum():,} rows without a time, or whose excess is below 0 or inf. "
            f"The first is station {station[at]}, time {time[at]}, excess {excess[at]:g}."
        )
    if isinstance(events, pd.DataFrame):
        unknown = np.full(len(station), np.nan)
        covariates = events.drop(columns=[id_name, "time", "excess"]).reset_index(drop=True)
        return _Rows(station, time, excess, covariates, unknown, unknown, where)

    def by_event(name: str) -> np.ndarray:
        known = events[name].to_series() if name in events else pd.Series()
        return known.reindex(station).to_numpy(float)

    threshold, factor = by_event("threshold"), by_event("normalizer")
    factor = np.where(np.isnan(factor) & np.isfinite(threshold), 1.0, factor)
    return _Rows(station, time, excess, raw_covariates(events), threshold, factor, where)


_BY_EVENT = ("station_id", "time", "excess", "covariates")


def _station_numbers(rows: _Rows, table: xr.Dataset, names: np.ndarray) -> np.ndarray:
    numbers = pd.Index(names).get_indexer(rows.station)
    if (numbers < 0).any():
        unknown = list(dict.fromkeys(rows.station[numbers < 0]))
        hint = suggestion(unknown[0], names)
        if unknown[0] in table["station"].values:
            reason = table["excluded"].sel(station=unknown[0]).item() or "it had no events"
            hint = f"It was left out of the fit: {reason}."
        others = f" and {len(unknown) - 1:,} more" * (len(unknown) > 1)
        raise InputError(
            f"{rows.where} has the station {unknown[0]!r}{others}, unknown to the fit. {hint}"
        )
    return numbers.astype(np.int64)


def _numbers(rows: _Rows, names: list[str]) -> pd.DataFrame:
    """The named covariates, each a finite number at every event."""
    raw = pd.DataFrame(index=rows.covariates.index)
    for name in names:
        raw[name] = pd.to_numeric(rows.covariates[name], errors="coerce").astype(float)
        if (bad := ~np.isfinite(raw[name].to_numpy())).any():
            at = int(bad.argmax())
            raise InputError(
                f"{rows.where}: the covariate {name!r} is missing or no number at {bad.sum():,} "
                f"events. The first is station {rows.station[at]} on {str(rows.time[at])[:10]}."
            )
    return raw


def _notes(
    table: xr.Dataset, raw: pd.DataFrame, rows: _Rows, rise: np.ndarray, period: np.ndarray
) -> list[str]:
    notes = [
        f"The covariate {clause}: far outside, the prediction is an extrapolation. Check its units."
        for clause in far_outside(table, raw)
    ]
    months = pd.DatetimeIndex(rows.time).month
    if (unseen := ~months.isin(table["time"].dt.month.values)).any():
        notes.append(
            f"{unseen.sum():,} events fall in months of the year in which the fit had no event."
        )
    if rise.any():
        notes.append(
            f"At {len(set(rows.station[rise != 0])):,} stations these events have another "
            "threshold than the fit. The distributions are carried to these events' own."
        )
    if (below := np.isnan(period) & ~np.isnan(rows.excess)).any():
        notes.append(f"{below.sum():,} events are below the fit's threshold: no period.")
    if np.isinf(period).any():
        notes.append(
            f"{np.isinf(period).sum():,} events lie beyond the largest amount that the fit allows; "
            "their return period is infinite. Doubt the reading, or the fit."
        )
    return notes
