"""Figures of levels at other places, in other climates and for other durations."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import group, scenario_groups, usual_period
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import INK, Stations, plain, with_units
from femgpd_dask.report.plot.maps import cell_edges, map_frame, map_height, unwrapped

_MOST_CELLS = 600


def site_map(result: xr.DataTree | xr.Dataset, *, period: float | None = None) -> Figure:
    """One period's level at the sites, and how far its upper bound lies above it.

    The period is by default the one nearest to 50 years. Dots are the stations.
    """
    data = group(result, "sites")
    data = data.sel(period=usual_period(data, period))
    if not data["return_level"].notnull().any():
        raise InputError("No place has a level; `reason` says why.")
    if gridded := "latitude" in data.dims:
        data = unwrapped(data.thin({d: -(-n // _MOST_CELLS) for d, n in data.sizes.items()}))
        data = data.sortby("latitude")
        x, y = cell_edges(data)
        box = (x[0], y[0], x[-1], y[-1])
    else:
        data = data.isel(site=np.isfinite(data["latitude"].values + data["longitude"].values))
        x, y = data["longitude"].values, data["latitude"].values
        x = x % 360 if np.ptp(x % 360) < np.ptp(x) - 1 else x
        margin = max(0.5, 0.15 * max(np.ptp(x), np.ptp(y)))
        box = (x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
    level = data["return_level"]
    maps = {
        f"The {float(data['period']):g}-year level": (level, level.attrs["units"], "YlGnBu"),
        "Upper bound above it": (100 * (data["return_level_upper"] / level - 1), "%", "YlOrBr"),
    }
    figure, axes = canvas.panels(2, 2, map_height(box, 2), extra=1.2, sharey=True)
    for ax, (title, (values, units, shades)) in zip(axes, maps.items(), strict=True):
        drawn: Any
        if gridded:
            drawn = ax.pcolormesh(x, y, values.values, cmap=shades, rasterized=True)
        else:
            drawn = ax.scatter(x, y, 60, values.values, cmap=shades, edgecolors=INK, zorder=4)
        figure.colorbar(drawn, ax=ax, location="bottom", label=plain(units), shrink=0.9)
        if isinstance(result, xr.DataTree):
            used = group(result, "stations").pipe(
                lambda s: s.isel(station=s["n_events"].values > 0)
            )
            east = (used["longitude"].values - box[0]) % 360 + box[0]
            ax.scatter(east, used["latitude"].values, 5, INK, linewidths=0, zorder=3)
        canvas.heading(ax, title)
        map_frame(ax, box)
    return figure


def scenarios(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """Each scenario's levels by period, with intervals (by default up to eight stations)."""
    found = scenario_groups(result)
    if not found:
        raise InputError("The result has no scenarios. Add some to the job's `scenarios`.")
    shades = colormaps["plasma"](np.linspace(0, 0.75, len(found)))
    curves = {plain(name): data for name, data in found.items()}
    return _curves(result, curves, shades, stations, "Daily rain")


def durations(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """Depth-duration-frequency curves, with intervals (by default up to eight stations)."""
    data = group(result, "durations")
    curves = {str(name): data.sel(duration=name) for name in data["duration"].values}
    shades = colormaps["viridis"](np.linspace(0.75, 0, len(curves)))
    return _curves(result, curves, shades, stations, "Total")


def _curves(
    result: xr.DataTree,
    curves: dict[str, xr.Dataset],
    shades: np.ndarray,
    stations: Stations,
    what: str,
) -> Figure:
    first = next(iter(curves.values()))
    sizes = first["return_level"].isel(period=-1).values
    names, periods = (
        canvas.chosen(first["station"].values, stations, 8, sizes),
        first["period"].values,
    )
    figure, axes = canvas.panels(len(names), 4, 1.9, extra=0.8, sharex=True)
    titles = group(result, "stations").get("name")
    for ax, name in zip(axes, names, strict=True):
        for data, shade in zip(curves.values(), shades, strict=True):
            own = data.sel(station=name)
            if "return_level_lower" in own:
                ends = own["return_level_lower"], own["return_level_upper"]
                ax.fill_between(periods, *ends, color=shade, alpha=0.15, linewidth=0)
            ax.plot(periods, own["return_level"], ".-", color=shade, linewidth=1.3, markersize=4)
        ax.set_ylim(bottom=0)
        ax.tick_params(labelsize=7.5)
        canvas.heading(
            ax, plain((titles is not None and titles.sel(station=name).item()) or name, 16)
        )
    canvas.period_axis(axes[0], periods)
    canvas.axis_labels(figure, "Return period (years)", with_units(what, first["return_level"]))
    canvas.legend(figure, zip(curves, map(to_hex, shades), strict=True))
    return figure
