"""Small event tables and results with known parameters."""

import numpy as np
import xarray as xr

from femgpd_dask.analysis.synchronization.coincidences import Trains
from femgpd_dask.events.table import event_table, split_table


def day(date):
    return int(np.datetime64(date, "D").astype(int))


def dates(days):
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]").astype("datetime64[s]")


def table_of(trains, *, excess=None, spans=None, **by_station):
    """`trains` maps stations to event days; `spans` maps them to (first, last) observed days."""
    ids = np.array([name for name, days in trains.items() for _ in days], dtype=object)
    table = xr.Dataset(
        {
            "station_id": ("event", ids),
            "time": ("event", dates(np.concatenate(list(trains.values())))),
            "excess": ("event", np.ones(len(ids)) if excess is None else excess, {"units": "mm"}),
        },
        {"station": np.array(list(trains), dtype=object)},
    )
    for name, values in by_station.items():
        table[name] = ("station", np.broadcast_to(values, len(trains)).astype(float))
    if spans:
        runs = [(name, *run) for name, own in spans.items() for run in own]
        names, first, last = zip(*runs, strict=True)
        table["span_station"] = ("span", np.array(names, dtype=object))
        table["span_start"], table["span_end"] = ("span", dates(first)), ("span", dates(last))
    return event_table(table)


def result_of(table, xi, sigma, labels=1):
    """A result whose fit has exactly these parameters, which are constant in each regime."""
    size = table.sizes["event"]
    labels = np.broadcast_to(labels, size)
    regimes = np.arange(1, labels.max() + 1)
    first = (labels == regimes[:, None]).argmax(axis=1)
    fit = xr.Dataset({"label": ("event", labels)}, {"regime": regimes})
    for name, value in (("shape_coef", xi), ("scale_coef", sigma)):
        fit[name] = (("regime", "term"), np.broadcast_to(value, size)[first, None].astype(float))
    return xr.DataTree.from_dict({**split_table(table), "fit": fit})


def summers(first_year, years):
    return [(day(f"{y}-06-01"), day(f"{y}-08-31")) for y in range(first_year, first_year + years)]


def days_in(spans):
    return np.concatenate([np.arange(first, last + 1) for first, last in spans])


def brute_force(a, b, max_lag=None, skip_last=False):
    """Strength and delay straight from the definition."""
    if min(len(a), len(b)) < 2:
        return np.nan, np.nan

    def windows(days):
        gaps = np.abs(np.subtract.outer(days, days)).astype(float)
        np.fill_diagonal(gaps, np.inf)
        return gaps.min(axis=1) / 2

    lag = np.subtract.outer(a, b)
    close = np.abs(lag) < np.minimum.outer(windows(a), windows(b))
    if max_lag is not None:
        close &= np.abs(lag) <= max_lag
    if skip_last:
        close[-1] = close[:, -1] = False
    norm = np.sqrt(len(a) * len(b))
    return close.sum() / norm, np.sign(lag[close]).sum() / norm


def trains_of(*stations):
    offsets = np.cumsum([0, *map(len, stations)])
    return Trains(np.concatenate(stations).astype(np.int32), offsets)
