"""A sample of the observed days, with or without an event, on which a rate can be regressed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.days import stamps
from femgpd_dask.events.table import SAMPLED, cf_attrs

_MOST_DAYS = 300_000
_MOST_PER_EVENT = 12
_GOLDEN = 0.6180339887498949


class SampledDays(NamedTuple):
    """Station numbers and days, in that order, and how many observed days each stands for."""

    station: np.ndarray
    day: np.ndarray
    weight: np.ndarray


def sample_days(spans: np.ndarray, events: np.ndarray) -> SampledDays:
    """Evenly spaced observed days, a few for each of a station's `events`.

    `spans` is (3, runs): station number, first day and last, in order. Each station starts at
    another day, so that over a network all days take part.
    """
    owner, first, last = spans
    lengths = last - first + 1
    observed = np.bincount(owner, lengths, len(events)).astype(np.int64)
    per_event = np.clip(_MOST_DAYS / max(events.sum(), 1), 1, _MOST_PER_EVENT)
    # A small network can afford more, and needs more: it has no other stations to fill the gaps.
    wanted = np.maximum(
        events * per_event, (events > 0) * _MOST_DAYS / 20 / max((events > 0).sum(), 1)
    )
    counts = np.minimum(np.ceil(wanted).astype(np.int64), observed)
    station = np.repeat(np.arange(len(events)), counts)
    rank = np.arange(len(station)) - (np.cumsum(counts) - counts)[station]
    weight = observed[station] / counts[station]
    within = ((rank + (0.5 + station * _GOLDEN) % 1) * weight).astype(np.int64)
    position = (np.cumsum(observed) - observed)[station] + within
    run = np.searchsorted(np.cumsum(lengths), position, "right")
    return SampledDays(station, last[run] + 1 - (np.cumsum(lengths)[run] - position), weight)


def station_ids(
    dim: str, names: np.ndarray, numbers: np.ndarray, long_name: str = "station"
) -> xr.Variable:
    """A long column of ids that holds each name once. The usual constructor copies every value."""
    return xr.Variable(dim, names[numbers], cf_attrs(long_name), fastpath=True)


def sampled_variables(days: SampledDays, raw: pd.DataFrame, names: np.ndarray) -> dict[str, Any]:
    """The days that have every covariate, as the event table carries them."""
    complete = np.isfinite(raw.to_numpy(float)).all(axis=1)
    kept = slice(None) if complete.all() else complete
    variables = {
        "station_id": station_ids("day", names, days.station[kept]),
        "time": ("day", stamps(days.day[kept]), {"long_name": "an observed day"}),
        "weight": ("day", days.weight[kept], cf_attrs("observed days that it stands for", "days")),
        "covariates": (
            ("day", "name"),
            raw.to_numpy(float)[kept],
            cf_attrs("covariates in their own units"),
        ),
    }
    labels = ("name", raw.columns.to_numpy(object), cf_attrs("covariate"))
    data = xr.Dataset(variables, {"name": labels})
    data = data.rename({name: f"{SAMPLED}{name}" for name in (*variables, "name", "day")})
    return {str(name): variable for name, variable in data.variables.items()}
