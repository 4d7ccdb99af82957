"""The days on which a region's stations have events together."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.observed import known_spans
from femgpd_dask.events.table import event_days, station_offsets


class RegionDays(NamedTuple):
    """On `days`, at least `least_share` of the region's observing `stations` had an event."""

    stations: int
    days: np.ndarray
    least_share: float


def region_days(table: xr.Dataset, regions: Any, chosen: np.ndarray) -> dict[int, RegionDays]:
    """By region, for those with a station among the `chosen` of the stations that have events.

    A region's days are those on which the largest share of its observing stations had an event:
    about as many days as one station has events. A fixed share would suit only one size of region.
    One station is never enough, unless it is the whole region.
    """
    names, offsets = station_offsets(table)
    region = np.where(chosen, _numbers(regions, names), 0)
    days, spans = event_days(table), known_spans(table)
    origin = min(days.min(), spans[1].min())
    shape = (region.max() + 1, max(days.max(), spans[2].max()) - origin + 2)

    def count(owner: np.ndarray, day: np.ndarray) -> np.ndarray:
        return np.bincount(owner * shape[1] + day - origin, minlength=np.prod(shape)).reshape(shape)

    struck, owner = count(np.repeat(region, np.diff(offsets)), days), region[spans[0]]
    observing = np.cumsum(count(owner, spans[1]) - count(owner, spans[2] + 1), axis=1)
    found = {}
    for number in np.unique(region[region > 0]).tolist():
        size, events, seen = int(np.sum(region == number)), struck[number], observing[number]
        enough = min(size, 2)
        share = np.where(events >= enough, events / np.maximum(seen, events).clip(1), 0)
        wanted = round(events.sum() / max(seen.sum(), 1) * np.count_nonzero(seen >= enough))
        top = np.sort(share[share > 0])[::-1][: max(wanted, 1)]
        least = float(top[-1]) if len(top) else np.nan
        found[number] = RegionDays(size, origin + np.flatnonzero(share >= least), least)
    return found


def _numbers(regions: Any, names: np.ndarray) -> np.ndarray:
    """Each station's region from 1, or 0 for none."""
    if isinstance(regions, xr.Dataset | xr.DataTree) and "region" in regions:
        regions = regions["region"]
    if isinstance(regions, xr.DataArray) and "subset" in regions.dims:
        regions = regions.isel(subset=0)
    if isinstance(regions, xr.DataArray) and regions.dims == ("station",):
        known = regions.to_series().reindex(names)
        values = known.fillna(0).to_numpy()
        whole = values.dtype.kind in "iuf" and np.all((values >= 0) & (values % 1 == 0))
        if whole and known.notna().any():
            return values.astype(np.int64)
    raise InputError(
        "regions must be what event_synchronization returns for these events, or a DataArray on "
        "station of whole numbers from 1, with 0 for a station in no region."
    )
