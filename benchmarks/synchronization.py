"""Event synchronization against pyunicorn, on the same events."""

import numpy as np
import xarray as xr

import femgpd_dask as fg
from benchmarks.common import Row, seconds, workers


def measure(stations: int = 200, years: int = 40) -> list[Row]:
    """Rows of (work, measured, target). Ours also finds the regions; its cluster is already up."""
    from pyunicorn.eventseries import EventSeries

    is_event = np.random.default_rng(0).random((round(years * 365.25), stations)) < 0.02
    station, day = np.nonzero(is_event.T)
    names = np.array([f"S{number:05d}" for number in range(stations)], dtype=object)
    events = xr.Dataset(
        {
            "station_id": ("event", names[station]),
            "time": ("event", day.astype("datetime64[D]").astype("datetime64[ns]")),
            "excess": ("event", np.ones(len(day))),
        }
    )
    with workers(2):
        ours = seconds(lambda: fg.event_synchronization(events), repeats=7)
    series = EventSeries(is_event.astype(int))
    theirs = seconds(lambda: series.event_series_analysis(method="ES"))
    return [
        (
            f"ES without surrogates, {stations} stations, {years} years",
            f"{ours:.3f} s; pyunicorn {theirs:.1f} s; {theirs / ours:,.0f} times faster",
            "at least 300 times faster",
        )
    ]
