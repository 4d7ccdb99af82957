"""From daily rain series to the event table."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.engine.tasks import current_client
from femgpd_dask.errors import InputError
from femgpd_dask.events.assemble import Draft, assemble
from femgpd_dask.events.covariates import Covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import dates, day_numbers
from femgpd_dask.events.excesses import Record, records_without, station_records, today
from femgpd_dask.events.inspection import Inspection, inspect
from femgpd_dask.events.keywords import (
    TableLike,
    user_covariates,
    user_preparation,
    user_station_list,
)
from femgpd_dask.events.period import included, latest_day, period_days, station_frame
from femgpd_dask.events.storm_totals import storm_draft
from femgpd_dask.events.user_series import SeriesLike, user_array
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.job.section import Duration
from femgpd_dask.notes import collected, note
from femgpd_dask.sources.rain.daily import daily_rain


def extract_events(
    series: SeriesLike,
    *,
    metadata: TableLike | None = None,
    threshold: Mapping[str, float] | float | None = None,
    period: tuple[str | dt.date, str | dt.date] | None = None,
    months: Sequence[int] | None = None,
    include: Sequence[str] | None = None,
    day_start: int | None = None,
    decluster: int | None = None,
    normalize: bool = False,
    min_events: int = 10,
    quality: str = "note",
    absent: str | None = None,
    box: Sequence[float] | None = None,
    duration: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    scaling: str = "network",
    max_correlation: float | None = None,
    decorrelate: bool = False,
    max_missing: float = 0.1,
) -> xr.Dataset:
    """Find each station's excesses over its threshold, with covariates.

    The keywords are the keys of a job's `stations` and `preparation` sections.

    Parameters
    ----------
    series
        Rain by the day or finer, in mm unless its `attrs["units"]` says otherwise: a Series, a
        DataFrame with a column for each station, or a DataArray on `time` and `station` or on a
        grid, whose cells become stations. A DataArray may be lazy. NaN is missing.
    metadata
        A station list with ids, latitudes and longitudes, and any names and elevations: a
        DataFrame or a path. By default the DataArray's own coordinates serve.
    threshold
        A quantile of each station's observed days, by default 0.98; or `{"value": mm}`.
    period
        The first and last day to use. The last may be `"latest"`.
    months
        The calendar months to use, from 1 to 12.
    include
        The ids of the stations to use.
    day_start
        The hour (UTC) from which rain that is finer than daily is summed.
    decluster
        Keep only each storm's largest day. This many days without an event end a storm.
    normalize
        Divide each station's rain by the median of its wet days.
    min_events
        A station with fewer events is left out.
    quality
        `"note"` lists suspect days, `"drop"` also makes them missing, and `"off"` does not look.
    absent
        What a day is that the series does not list: `"missing"` or `"dry"`. A series of wet days
        alone must say.
    box
        West, south, east and north edges of the cells or stations to use.
    duration
        Such as `"3D"`, or `"6h"` for hourly rain: the events are then as many storms, each at its
        largest total over that time.
    covariates
        For each name a series (one for all stations, one for each, or a grid), a path, or a dict of
        a job's keys, such as `{"source": series, "lag": "90D"}` or `{"harmonic": "sin"}`.
    scaling
        Scale each covariate over the `"network"`, for each `"station"`, or `"none"`.
    max_correlation
        Leave out a covariate that correlates beyond this with an earlier one.
    decorrelate
        Replace the covariates by their uncorrelated components.
    max_missing
        The largest share of events that may be dropped for lack of a covariate.

    Returns
    -------
    xarray.Dataset
        The event table: `station_id`, `time`, `excess` and `covariates` on `event`; `threshold`,
        `n_events` and the reason why any is `excluded` on `station`; and what quality control found
        on `finding`. `attrs["notes"]` says what was dropped or assumed.

    Examples
    --------
    >>> summer = fg.extract_events(rain, threshold=0.95, months=[6, 7, 8], decluster=2)
    >>> summer.sizes["station"]
    6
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
        "quality": quality,
        "absent": absent,
        "box": box,
    }
    settings = Extraction.checked(keys, "extract_events")
    preparation = user_preparation(scaling, max_correlation, decorrelate, max_missing)
    specs, load = user_covariates(covariates)
    reading = settings.model_dump(include={"day_start", "absent", "box"})
    listing = reading["stations"] = None if metadata is None else user_station_list(metadata)
    try:
        length = Duration.parse(duration or "1D")
    except ValueError as error:
        raise InputError(f"extract_events: duration: {error}.") from None
    rain = included(daily_rain(user_array(series, "series"), **reading), settings.include)
    stations, hour = station_frame(rain.data), rain.info.day_start
    inputs = Covariates(
        specs, load, stations, hour, station_list=partial(_own_columns, series, listing)
    )
    with current_client():
        draft = find_events(rain, settings, inputs)
        if length.sliding:
            hours = daily_rain(user_array(series, "series"), **reading, hourly=True)
            rain = included(hours, settings.include)
        if str(length) != "1D":
            draft = storm_draft(draft, rain.labelled(), length)
        return assemble(draft, inputs, preparation)


def _own_columns(series: Any, listing: pd.DataFrame | None) -> pd.DataFrame:
    """The caller's station list, or else the coordinates that the array has on its stations."""
    if listing is not None:
        return listing
    if "station" not in getattr(series, "dims", ()):
        return pd.DataFrame()
    own = {name: c.values for name, c in series.coords.items() if c.dims == ("station",)}
    return pd.DataFrame(own, series["station"].values.astype(str))


def find_events(rain: Daily, settings: Extraction, covariates: Covariates) -> Draft:
    """The excesses of the included stations. The covariates only settle a `latest` end."""
    stations = station_frame(rain.data)
    days, notes = _period(rain, settings, covariates)
    records, quality = _checked_records(rain, days, settings, stations)
    if quality is not None:
        strays = quality.findings.query("kind == 'impossible_date'")
        future = strays[strays["start"] > today()]
        if len(future) and _ends_at_latest(settings):
            days, notes = _period(rain, settings, covariates, future["start"].min())
            records, quality = _checked_records(rain, days, settings, stations)
            assert quality is not None
            both = pd.concat([quality.findings, future.assign(dropped=True)], ignore_index=True)
            quality.findings = both.sort_values(["station", "start"], ignore_index=True)
        if strays["dropped"].any() and len(spans := np.concatenate([r.spans for r in records])):
            days = days[(days >= spans.min()) & (days <= spans.max())]

    facts = ["threshold", "n_observed", "excluded", "n_wet", "total", "largest"]
    for name in [*facts, *["normalizer"] * settings.normalize]:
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
        day_start=rain.info.day_start,
        notes=notes,
        quality=quality,
    )


def _ends_at_latest(settings: Extraction) -> bool:
    return settings.period is not None and settings.period[1] == "latest"


def _period(
    rain: Daily, settings: Extraction, covariates: Covariates, before: float = np.inf
) -> tuple[np.ndarray, list[str]]:
    """The days to use, and the notes so far. `latest` is sought among the days `before` one."""
    days = period_days(rain, settings)
    with collected(rain.info.notes) as notes:
        if _ends_at_latest(settings):
            end = latest_day(rain, list(covariates.opened(days).values()), days[days < before])
            days = period_days(rain, settings, end)
        _note_short_record(rain, settings)
    return days, notes


def _checked_records(
    rain: Daily, days: np.ndarray, settings: Extraction, stations: pd.DataFrame
) -> tuple[list[Record], Inspection | None]:
    """The records and their quality. To drop the findings, their stations alone are read again."""
    arriving = station_records(rain, days, settings)
    if settings.quality == "off":
        return list(arriving), None
    listed = np.intersect1d(day_numbers(rain.data["time"].values), days)
    records, quality = inspect(arriving, listed, stations, drop=settings.quality == "drop")
    if settings.quality == "drop" and len(quality.findings):
        suspect = {
            stations.index[number]: own[["start", "end"]].to_numpy()
            for number, own in quality.findings.groupby("station")
        }
        for number, record in records_without(rain, days, settings, suspect).items():
            records[number] = record
    return records, quality


def _note_short_record(rain: Daily, settings: Extraction) -> None:
    if settings.period is None or settings.months is not None:
        return
    start, stop = settings.period
    first, last = dates(rain.data["time"].values[[0, -1]].astype("datetime64[D]")).tolist()
    if start < first or (stop != "latest" and stop > last):
        note(f"The period is {start} to {stop}, but the rain runs from {first} to {last}.")
