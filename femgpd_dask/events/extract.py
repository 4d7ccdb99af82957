"""From daily rain series to the event table."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import current_client
from femgpd_dask.events.assemble import Draft, assemble
from femgpd_dask.events.covariates import Covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import dates
from femgpd_dask.events.excesses import station_records
from femgpd_dask.events.keywords import user_covariates, user_preparation
from femgpd_dask.events.notes import note
from femgpd_dask.events.period import included, latest_day, period_days, station_frame
from femgpd_dask.events.sampling import user_array
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.sources.rain.daily import daily_rain


def extract_events(
    series: xr.DataArray,
    *,
    threshold: Mapping[str, float] | None = None,
    period: tuple[str | dt.date, str | dt.date] | None = None,
    months: Sequence[int] | None = None,
    include: Sequence[str] | None = None,
    day_start: int | None = None,
    decluster: int | None = None,
    normalize: bool = False,
    min_events: int = 10,
    covariates: Mapping[str, Any] | None = None,
    scaling: str = "network",
    max_correlation: float | None = None,
    decorrelate: bool = False,
    max_missing: float = 0.1,
) -> xr.Dataset:
    """Find each station's excesses over its threshold, with covariates.

    `series` is rain on `time` and `station`, in mm a day unless its `units` attribute says
    otherwise. It may be lazy. The keywords are the keys of a job's `stations` and `preparation`
    sections; `threshold` is `{"quantile": 0.98}`, the default, or `{"value": mm}`.

    `covariates` maps each name to an array (on time alone, time and station, or a grid), or to a
    dict with a job's keys, such as `{"source": array, "lag": "90D"}` or `{"harmonic": "sin"}`.
    """
    keys = {
        "threshold": {"quantile": 0.98} if threshold is None else threshold,
        "period": period,
        "months": months,
        "include": include,
        "day_start": day_start,
        "decluster": decluster,
        "normalize": normalize,
        "min_events": min_events,
    }
    settings = Extraction.checked(keys, "extract_events")
    preparation = user_preparation(scaling, max_correlation, decorrelate, max_missing)
    specs, load = user_covariates(covariates)
    array = daily_rain(user_array(series, "series"), day_start=settings.day_start)
    rain = included(array, settings.include)
    inputs = Covariates(specs, load, station_frame(rain.data), rain.attrs["day_start"])
    with current_client():
        return assemble(find_events(rain, settings, inputs), inputs, preparation)


def find_events(rain: Daily, settings: Extraction, covariates: Covariates) -> Draft:
    """The excesses of the included stations. The covariates only settle a `latest` end."""
    notes = list(rain.attrs["notes"])
    days = period_days(rain, settings)
    if settings.period is not None and settings.period[1] == "latest":
        end = latest_day(rain, list(covariates.opened(days).values()), days, notes)
        days = period_days(rain, settings, end)
    _note_short_record(rain, settings, notes)

    records = station_records(rain, days, settings)
    stations = station_frame(rain.data)
    for name in ["threshold", "n_observed", "excluded", *["normalizer"] * settings.normalize]:
        stations[name] = pd.Series([getattr(record, name) for record in records], stations.index)
    numbers = np.arange(len(records))
    span_station = np.repeat(numbers, [len(record.spans) for record in records])
    return Draft(
        stations,
        station=np.repeat(numbers, [len(record.days) for record in records]),
        day=np.concatenate([record.days for record in records]),
        excess=np.concatenate([record.excess for record in records]),
        days=days,
        spans=np.c_[span_station, np.concatenate([record.spans for record in records])],
        min_events=settings.min_events,
        units="1" if settings.normalize else "mm",
        day_start=rain.attrs["day_start"],
        notes=notes,
    )


def _note_short_record(rain: Daily, settings: Extraction, notes: list[str]) -> None:
    if settings.period is None or settings.months is not None:
        return
    start, stop = settings.period
    first, last = dates(rain.data["time"].values[[0, -1]].astype("datetime64[D]")).tolist()
    if start < first or (stop != "latest" and stop > last):
        note(notes, f"The period is {start} to {stop}, but the rain runs from {first} to {last}.")
