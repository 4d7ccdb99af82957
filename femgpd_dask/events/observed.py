"""When each station was observing, from what the event table knows."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.table import event_days, name_runs, station_offsets

YEAR = 365.25
_LEAP_DAY = 59
_IN_SEASON = 0.25
"""A date is in a station's season if observed at least this often, relative to its best date."""


def observed_spans(table: xr.Dataset) -> np.ndarray | None:
    """(3, spans): position among the stations with events, first and last day; None if unknown."""
    if "span_station" not in table or table["span_station"].size == 0:
        return None
    names, edges = name_runs(table["span_station"].values)
    station = np.repeat(pd.Index(station_offsets(table)[0]).get_indexer(names), np.diff(edges))
    ends = [table[name].values.astype("datetime64[D]") for name in ("span_start", "span_end")]
    spans = np.stack([station, *(end.astype(np.int64) for end in ends)])
    return spans.compress(station >= 0, axis=1)


def event_spans(table: xr.Dataset) -> np.ndarray:
    """One span a station, as in `observed_spans`, from its first event to its last."""
    days, offsets = event_days(table), station_offsets(table)[1]
    return np.stack([np.arange(len(offsets) - 1), days[offsets[:-1]], days[offsets[1:] - 1]])


def known_spans(table: xr.Dataset) -> np.ndarray:
    """The observed spans where there are any, and else those from the events."""
    spans = observed_spans(table)
    return event_spans(table) if spans is None else spans


def event_rates(table: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """Events a year at each station that has events, and what had to be assumed.

    The rate is events per observed day times the days in the station's season, so that neither
    missing years nor an unobserved winter dilute or inflate it. Events that were dropped for a
    missing covariate still count.
    """
    names, offsets = station_offsets(table)
    counts = np.diff(offsets)
    if "n_dropped" in table:
        counts = counts + table["n_dropped"].sel(station=names).values
    days = table["n_observed"].sel(station=names).values.astype(float)
    season = np.full(len(names), np.nan)
    if (spans := observed_spans(table)) is not None:
        spanned = np.bincount(spans[0], spans[2] - spans[1] + 1, len(names))
        days = np.where(spanned > 0, spanned, days)
        season = np.where(spanned > 0, _season_days(spans, len(names)), np.nan)

    notes = []
    unknown = ~(days > 0)
    if (seasonal := season < YEAR - 1).any():
        notes.append(
            f"{seasonal.sum()} of {len(names)} stations are observed in only part of the year "
            f"(typically {np.median(season[seasonal]):.0f} days). Their return levels describe "
            "that season alone: a year is one such season, and rain in other months is left out."
        )
    if (undated := np.isnan(season) & ~unknown).any():
        notes.append(
            f"For {undated.sum()} of {len(names)} stations the number of observed days is known "
            "but not their dates. The event rate assumes that they cover all seasons."
        )
    if unknown.any():
        days[unknown] = _assumed_days(table, counts)[unknown]
        notes.append(
            f"The observed days are unknown for {unknown.sum()} of {len(names)} stations. The "
            "event rate assumes an unbroken record from a station's first event to its last, plus "
            "one mean gap between events; with gaps, the return levels are too low."
        )
    return counts / days * np.nan_to_num(season, nan=YEAR), notes


def _assumed_days(table: xr.Dataset, counts: np.ndarray) -> np.ndarray:
    """A record's likely length; a station with one event gets the whole table's."""
    _, first, last = event_spans(table)
    own = (last - first) * counts / np.maximum(counts - 1, 1)
    return np.maximum(np.where(counts > 1, own, last.max() - first.min()), YEAR)


def _season_days(spans: np.ndarray, stations: int) -> np.ndarray:
    """How many days of an average year each station observes."""
    steps = np.zeros((stations, 367))
    for days, past, sign in ((spans[1], 0, 1), (spans[2], 1, -1)):
        dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
        date = dates.day_of_year.to_numpy() - 1 + (~dates.is_leap_year & (dates.month > 2))
        np.add.at(steps, (spans[0], date + past), sign)
        np.add.at(steps[:, 0], spans[0], -sign * dates.year.to_numpy())
    years = steps.cumsum(axis=1)[:, :366]
    weights = np.where(np.arange(366) == _LEAP_DAY, 0.25, 1)
    return (years >= _IN_SEASON * years.max(axis=1, keepdims=True)) @ weights
