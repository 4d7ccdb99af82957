"""A map of the stations, for any section that has one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from femgpd_dask.notes import counted
from femgpd_dask.report import plot
from femgpd_dask.report.blocks import Illustration
from femgpd_dask.report.contents import group
from femgpd_dask.report.excerpts import excerpt


def station_maps(
    result: xr.DataTree,
    title: str,
    caption: str,
    values: xr.DataArray | None = None,
    draw: Callable[[], Figure] | None = None,
) -> list[Illustration]:
    """A map of `values` or of the regimes, or what `draw` gives; none without coordinates."""
    places = group(result, "stations")
    used = places["n_events"].values > 0
    placed = used & np.isfinite(places["latitude"].values + places["longitude"].values)
    if lacking := int(used.sum() - placed.sum()):
        caption += f" Not shown, for lack of coordinates: {counted(lacking, 'station')}."
    if values is not None:
        placed &= values.reindex(station=places["station"]).notnull().values
    if not placed.any():
        return []
    draw = draw or partial(plot.station_map, excerpt(result, {}), values=values)
    return [Illustration(title, caption, draw)]
