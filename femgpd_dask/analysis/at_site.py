"""What each station's own record says, to set beside the levels of a model of the network."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.analysis.levels.stations import StationBasis
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.regression.gpd import from_exponential

RANKS = 50
"""How many of a station's largest events are kept."""

_FEWEST = 10


def at_site_variables(
    table: xr.Dataset, basis: StationBasis, periods: np.ndarray
) -> dict[str, Any]:
    """Each station's largest events, and the levels of a GPD fitted to its events alone.

    That GPD has no covariates or regimes. It is fitted by probability-weighted moments, the usual
    choice for one short record.
    """
    excess, offsets = table["excess"].values, station_offsets(table)[1]
    counts, ranks = np.diff(offsets), np.arange(1, RANKS + 1)
    largest = np.full((len(counts), RANKS), np.nan)
    record, weighted = np.empty(len(counts), int), np.empty(len(counts))
    for station, (start, stop) in enumerate(pairwise(offsets.tolist())):
        falling = np.sort(excess[start:stop])[::-1]
        largest[station, : stop - start] = falling[:RANKS]
        record[station] = start + excess[start:stop].argmax()
        weighted[station] = falling @ np.arange(stop - start)

    size = np.where(counts >= _FEWEST, counts, np.nan)
    mean = np.add.reduceat(excess, offsets[:-1], dtype=float) / size - basis.origin
    weighted = weighted / (size * (size - 1)) - basis.origin / 2
    spread = mean - 2 * weighted
    xi = 2 - mean / np.where(spread > 1e-9 * mean, spread, np.nan)
    one_in = np.outer(basis.rate, periods)
    rarity = np.log(np.where(one_in < 1, np.nan, one_in))
    own = basis.rain(from_exponential(rarity, xi[:, None], (mean * (1 - xi))[:, None]))

    observed = basis.rain(largest - basis.origin[:, None])
    empirical = np.where(np.isnan(largest), np.nan, np.outer((counts + 1) / basis.rate, 1 / ranks))
    units, by_rank = basis.units, ("station", "rank")
    variables = {
        "own_level": (("station", "period"), own, cf_attrs("the station's own estimate", units)),
        "observed_level": (by_rank, observed, cf_attrs("the largest events", units)),
        "observed_period": (by_rank, empirical, cf_attrs("their plotting position", "year")),
        "rank": ("rank", ranks, cf_attrs("rank of the event; 1 is the record")),
        "record_time": (
            "station",
            table["time"].values[record],
            {"long_name": "day of the record"},
        ),
        "years": ("station", counts / basis.rate, cf_attrs("length of the record", "year")),
    }
    if "name" in table:
        names = table["name"].sel(station=basis.names).values
        variables["name"] = ("station", names, cf_attrs("station name"))
    return variables
