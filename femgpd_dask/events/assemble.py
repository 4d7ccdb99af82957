"""Put events, covariates and what is known of the stations together as the event table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.background import sample_days, sampled_variables, station_ids
from femgpd_dask.events.covariates import Column, Covariates
from femgpd_dask.events.days import dates, stamps
from femgpd_dask.events.inspection import Inspection
from femgpd_dask.events.preparation import complete_events, prepare
from femgpd_dask.events.quality import (
    break_variables,
    finding_variables,
    note_breaks,
    note_findings,
)
from femgpd_dask.events.table import cf_attrs, event_table
from femgpd_dask.job.inputs import Preparation
from femgpd_dask.notes import collected, log, note

_NAMED_IN_NOTES = 20


@dataclass
class Draft:
    """Events before covariates, sorted by station, then day.

    `station` numbers the rows of `stations`. `days` are the days of the period. Each row of
    `spans`, where the observed days are known, is a station number, a first and a last day.
    `quality` is what quality control found, if it ran.
    """

    stations: pd.DataFrame
    station: np.ndarray
    day: np.ndarray
    excess: np.ndarray
    days: np.ndarray
    spans: np.ndarray | None = None
    min_events: int = 1
    units: str = "mm"
    day_start: int = 0
    notes: list[str] = field(default_factory=list)
    quality: Inspection | None = None
    duration: str | None = None

    @property
    def findings(self) -> pd.DataFrame | None:
        """The findings of quality control, if it ran."""
        return None if self.quality is None else self.quality.findings


def assemble(
    draft: Draft, covariates: Covariates, settings: Preparation, *, for_rate: bool = True
) -> xr.Dataset:
    """The event table, without the events that lack a covariate.

    With `for_rate`, it also has the covariates on a sample of the observed days.
    """
    with collected(draft.notes) as notes:
        table = _assembled(draft, covariates, settings, for_rate)
    return event_table(table.assign_attrs(notes=notes))


def _assembled(
    draft: Draft, covariates: Covariates, settings: Preparation, for_rate: bool
) -> xr.Dataset:
    stations = draft.stations.copy()
    if (quality := draft.quality) is not None:
        note_findings(quality.findings, stations.index)
        note_breaks(quality.breaks, stations.index)
    if len(draft.day) == 0:
        raise _none_left(stations)
    columns, sampled = _covariates_at(draft, covariates, for_rate)
    kept = complete_events(columns, draft.day, settings.max_missing)
    stations["n_dropped"] = np.bincount(draft.station[~kept], minlength=len(stations))
    left = np.bincount(draft.station[kept], minlength=len(stations))
    thinned = (stations["n_dropped"].to_numpy() > 0) & (left < draft.min_events)
    stations.loc[thinned, "excluded"] = [
        f"only {count} of its events have every covariate, and it needs {draft.min_events}"
        for count in left[thinned]
    ]
    kept &= ~thinned[draft.station]
    if not kept.any():
        raise _none_left(stations)
    _note_excluded(stations)

    own = slice(None) if kept.all() else kept  # A slice copies nothing.
    columns = {name: c._replace(values=c.values[own]) for name, c in columns.items()}
    table = prepare(columns, draft.station[own], settings)
    names = stations.index.to_numpy(object)
    table = table.assign(
        station_id=station_ids("event", names, draft.station[own]),
        time=("event", stamps(draft.day[own]), {"long_name": "day of the event"}),
        excess=("event", draft.excess[own], cf_attrs("excess over the threshold", draft.units)),
    )
    table = table.assign_coords(station=names).assign(_station_variables(stations, draft.units))
    if draft.spans is not None:
        number, first, last = draft.spans.T
        table = table.assign(
            span_station=station_ids("span", names, number, "station of a run of observed days"),
            span_start=("span", stamps(first), {"long_name": "first day of the run"}),
            span_end=("span", stamps(last), {"long_name": "last day of the run"}),
        )
    if quality is not None:
        table = table.assign(finding_variables(quality.findings, names))
        table = table.assign(break_variables(quality.breaks, quality.n_compared, names))
    table = table.assign(sampled)
    period = [str(day) for day in dates(draft.days[[0, -1]])]
    table.attrs = {"day_start": draft.day_start, "period": period}
    table.attrs |= covariates.table_attrs() | (
        {"duration": draft.duration} if draft.duration else {}
    )
    return table


def _covariates_at(
    draft: Draft, covariates: Covariates, for_rate: bool
) -> tuple[dict[str, Column], dict[str, Any]]:
    """The covariates at the events and, from the same reading, the sampled days' variables."""
    if not (covariates.specs or covariates.given):
        return {}, {}
    if not (for_rate and covariates.specs) or draft.spans is None:
        every = np.ones(len(draft.day), bool)
        return covariates.columns(draft.days, draft.station, draft.day, every), {}
    days = sample_days(draft.spans.T, np.bincount(draft.station, minlength=len(draft.stations)))
    # Each list is in order of station and day. The merged one has a day of both only once.
    first, length = draft.days[0], draft.days[-1] - draft.days[0] + 1
    events, others = (own.station * length + (own.day - first) for own in (draft, days))
    merged = np.sort(np.concatenate([events, others]), kind="stable")
    merged = merged[np.append(True, merged[1:] != merged[:-1])]
    events, others = merged.searchsorted(events), merged.searchsorted(others)
    are_events = np.zeros(len(merged), bool)
    are_events[events] = True
    station, day = merged // length, np.remainder(merged, length, out=merged)
    columns = covariates.columns(draft.days, station, np.add(day, first, out=day), are_events)
    del station, day, merged
    raw = pd.DataFrame({name: each.values[others] for name, each in columns.items()}, copy=False)
    return (
        {name: column._replace(values=column.values[events]) for name, column in columns.items()},
        sampled_variables(days, raw, draft.stations.index.to_numpy(object)),
    )


def _station_variables(stations: pd.DataFrame, units: str) -> dict[str, Any]:
    numbers = {
        "threshold": cf_attrs("threshold", units),
        "normalizer": cf_attrs("median of the wet days", "mm"),
        "n_observed": cf_attrs("days observed", "days"),
        "n_dropped": cf_attrs("events dropped for a missing covariate"),
        "latitude": cf_attrs("latitude", "degrees_north"),
        "longitude": cf_attrs("longitude", "degrees_east"),
        "elevation": cf_attrs("elevation", "m"),
        "row": cf_attrs("row of the grid cell"),
        "column": cf_attrs("column of the grid cell"),
    }
    texts = {"name": cf_attrs("station name"), "excluded": cf_attrs("why it was left out")}
    return {
        name: ("station", stations[name].to_numpy(), attrs)
        for name, attrs in numbers.items()
        if name in stations
    } | {
        name: ("station", stations[name].fillna("").astype(str).to_numpy(object), attrs)
        for name, attrs in texts.items()
        if name in stations
    }


def _exclusions(stations: pd.DataFrame) -> list[str]:
    reasons = stations["excluded"][stations["excluded"] != ""]
    return [f"Station {name} was left out: {reason}." for name, reason in reasons.items()]


def _note_excluded(stations: pd.DataFrame) -> None:
    sentences = _exclusions(stations)
    for sentence in sentences[:_NAMED_IN_NOTES]:
        note(sentence)
    if others := sentences[_NAMED_IN_NOTES:]:
        note(f"{len(others):,} more stations were left out; `excluded` gives each reason.")
        for sentence in others:
            log.info("%s", sentence)


def _none_left(stations: pd.DataFrame) -> InputError:
    sentences = _exclusions(stations)
    more = f" So were {len(sentences) - 3:,} more." if len(sentences) > 3 else ""
    return InputError(f"No station is left to fit. {' '.join(sentences[:3])}{more}")
