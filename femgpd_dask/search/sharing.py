"""`model.sharing`: from the job's word to the weights that are compared, and back to words."""

import numpy as np
import xarray as xr
from scipy import sparse

from femgpd_dask.errors import InputError
from femgpd_dask.events.table import station_offsets
from femgpd_dask.job.model import Model
from femgpd_dask.model.elements import MONTHS_IN, calendar_period
from femgpd_dask.model.switching.neighbours import near_stations

AUTO_WEIGHT = 1.0
"""The weight that `auto` compares with none and all. Labels change little from 0.3 to 3."""

_WORDS = {"none": 0.0, "all": np.inf}


def weight_of(sharing: str | float) -> float:
    return _WORDS[sharing] if isinstance(sharing, str) else float(sharing)


def word_for(weight: float) -> str | float:
    return next((word for word, value in _WORDS.items() if value == weight), float(weight))


def neighbours_in(table: xr.Dataset) -> sparse.csr_array:
    """The closeness of the stations that have events."""
    names = station_offsets(table)[0]
    return near_stations(
        *(table[name].sel(station=names).values for name in ("latitude", "longitude"))
    )


def compared_weights(table: xr.Dataset, model: Model) -> tuple[list[float], list[str]]:
    """The weights to choose from, and notes on what the stations do not allow."""
    names = station_offsets(table)[0]
    if model.sharing == "none" or len(names) == 1 or max(model.regimes) == 1:
        return [0.0], []
    if model.sharing == "all":
        return [np.inf], []
    places = (table["latitude"] + table["longitude"]).sel(station=names).values
    unplaced, notes = names[~np.isfinite(places)], []
    if len(names) - len(unplaced) < 2:
        if model.sharing != "auto":
            raise InputError(
                "model.sharing is a weight for near stations, but the stations have no latitude "
                "and longitude. Give a station list, or use sharing: all or auto."
            )
        return [0.0, np.inf], [
            "The stations have no positions, so model.sharing compared only none and all."
        ]
    if len(unplaced):
        notes.append(
            f"{len(unplaced):,} of the stations have no position, and so no neighbours to share "
            f"regimes with; the first is {unplaced[0]}."
        )
    return [0.0, AUTO_WEIGHT, np.inf] if model.sharing == "auto" else [model.sharing], notes


def element_for(model: Model, weight: float, day: np.ndarray) -> str | int:
    """Under a weight, neighbours are compared period by period, so elements follow the calendar.

    Unless the job names one, it is the longest that leaves room for the switches. In a short
    element a single large event outweighs all neighbours, and becomes a regime.
    """
    if not 0 < weight < np.inf or model.element in MONTHS_IN:
        return model.element
    ends, needed = np.array([day.min(), day.max()]), max(8, max(model.max_switches) / 2)
    roomy = (u for u in ("year", "season") if np.ptp(calendar_period(ends, u)) + 1 >= needed)
    return next(roomy, "month")
