"""`femgpd levels`: from a stored result and a question to a table."""

import json
import logging
from typing import Any

import pandas as pd
import xarray as xr

from femgpd_dask.analysis.levels.return_levels import return_levels
from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.scaling import varying_covariates
from femgpd_dask.events.table import event_table
from femgpd_dask.report.stations import find_station, names_in

log = logging.getLogger(__name__)

_COLUMNS = {"return_level": "level", "return_level_lower": "lower", "return_level_upper": "upper"}


def level_table(
    result: xr.DataTree,
    stations: list[str],
    place: str | None,
    scenario: str | None,
    values: dict[str, float],
    duration: str | None,
    periods: list[float],
) -> pd.DataFrame:
    """A row for each station or place and period.

    Of `values`, those of covariates that vary in time are held; the others describe the place.
    """
    job, table = json.loads(result.attrs.get("job", "{}")), event_table(result)
    if place and stations:
        raise InputError("Give either --station or --at, but not both.")
    scenarios = job.get("scenarios", {})
    if scenario is not None and scenario not in scenarios:
        raise InputError(f"The job has no scenario {scenario!r}. {suggestion(scenario, scenarios)}")
    varying = varying_covariates(table)
    of_place = {name: value for name, value in values.items() if place and name not in varying}
    if unused := of_place.keys() - {"elevation", *_static_names(table)}:
        name = min(unused)
        known = suggestion(name, [*table["covariate"].values, "elevation"])
        raise InputError(f"--covariate: the fit has no covariate {name!r}. {known}")
    held = scenarios.get(scenario, {}) | {n: v for n, v in values.items() if n not in of_place}
    at = None if place is None else _place(place, of_place)
    periods = periods or job.get("return_periods") or [2, 5, 10, 20, 50, 100]
    found = return_levels(result, periods, at=at, covariates=held or None, duration=duration)
    dim = "station" if at is None else "site"
    for reason in filter(None, found["reason"].values if "reason" in found else ()):
        raise InputError(
            f"There is no level at {place}: {reason}. --covariate gives a place's values."
        )
    if stations:
        found = found.sel(station=[_station(name, table, found) for name in stations])
    frame = found[[name for name in _COLUMNS if name in found]].to_dataframe([dim, "period"])
    frame = frame.reset_index().rename(columns=_COLUMNS)
    if at is None and "name" in table:
        frame.insert(1, "name", table["name"].to_series().reindex(frame[dim]).to_numpy())
    first = [name for name in (dim, "name", "period") if name in frame]
    frame = frame[first + [name for name in _COLUMNS.values() if name in frame]]
    if "lower" not in frame:
        log.warning("There are no intervals: run the job with uncertainty.bootstrap above 0.")
    return frame.assign(units=found["return_level"].attrs["units"])


def _static_names(table: xr.Dataset) -> list[str]:
    columns = json.loads(table.attrs.get("station_columns", "{}"))
    return [*columns, *columns.values(), *table["covariate"].values]


def _place(text: str, values: dict[str, float]) -> dict[str, Any]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--at takes LATITUDE,LONGITUDE in degrees, but {text!r} came.") from None
    return {"site": text, "latitude": latitude, "longitude": longitude} | values


def _station(wanted: str, table: xr.Dataset, found: xr.Dataset) -> str:
    """The id of a station that has levels, from that or from its name."""
    station = find_station(wanted, names_in(table))
    if station not in found.indexes["station"]:
        reason = table["excluded"].sel(station=station).item() or "too few storms"
        raise InputError(
            f"The result has no levels at a station {wanted!r}. It was left out: {reason}."
        )
    return station
