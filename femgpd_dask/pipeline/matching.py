"""Find one run's events among another's, as arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.table import event_days, station_offsets

_DAYS = 2**23
"""More than any two days lie apart."""


def station_days(station: np.ndarray, day: np.ndarray) -> np.ndarray:
    """One number for a station's position and a day, which sorts as the pair does."""
    return station * _DAYS + day


def positions_among(events: xr.Dataset, others: xr.Dataset) -> np.ndarray:
    """For each of `events`, the position in `others` of the same station and day, or -1."""
    (names, offsets), (other_names, other_offsets) = map(station_offsets, (events, others))
    known = station_days(
        np.arange(len(other_names)).repeat(np.diff(other_offsets)), event_days(others)
    )
    station = pd.Index(other_names).get_indexer(names).repeat(np.diff(offsets))
    wanted = station_days(station, event_days(events))
    places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    places[known[places] != wanted] = -1
    return places


def at_events(values: pd.Series, events: xr.Dataset) -> np.ndarray:
    """A number for each station, by its id, at each event; NaN for a station that has none."""
    names, offsets = station_offsets(events)
    return values.reindex(names).to_numpy(float).repeat(np.diff(offsets))


def thresholds(stations: xr.Dataset) -> pd.Series:
    """Each station's threshold in mm; NaN where it is unknown."""
    return (stations["threshold"] * stations.get("normalizer", 1.0)).to_series()


def amounts(events: xr.Dataset, stations: xr.Dataset) -> np.ndarray:
    """Each event's rain in mm, or its bare excess where the threshold is unknown."""
    excess = events["excess"].values
    if "normalizer" in stations:
        excess = excess * at_events(stations["normalizer"].to_series(), events)
    return at_events(thresholds(stations).fillna(0), events) + excess
