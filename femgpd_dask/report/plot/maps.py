"""Maps of the stations, and of the levels between them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import Drawable, group, is_result, usual_period
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import INK, MOST_NAMED, PALE, colour, literal
from femgpd_dask.report.plot.cells import cell_corners
from femgpd_dask.report.plot.geography import cell_edges, map_frame, map_height, stretch, unwrapped
from femgpd_dask.report.stations import station_names, tally
from femgpd_dask.report.words import unit_text

_MOST_CELLS = 600


class _Mapped(NamedTuple):
    """The stations that can be drawn, with `names` by id. Grid cells have `corners`."""

    names: pd.Series
    x: np.ndarray
    y: np.ndarray
    corners: np.ndarray | None

    @property
    def size(self) -> float:
        """The area of a marker."""
        return float(np.clip(9000 / len(self.names), 4, 130))

    @property
    def box(self) -> tuple[float, ...]:
        x, y = (self.x, self.y) if self.corners is None else self.corners.T
        margin = max(np.ptp(x), np.ptp(y))
        margin = max(0.3, 0.1 * margin) if self.corners is None else 0.02 * margin
        return (x.min() - 1.5 * margin, y.min() - margin, x.max() + 1.5 * margin, y.max() + margin)


def station_map(
    result: xr.DataTree, *, values: xr.DataArray | None = None, ax: Axes | None = None
) -> Figure:
    """Each station's regimes, or with one regime its mean excess, beside any regions.

    Gauges are discs, and grid cells a field.

    Parameters
    ----------
    result
        A result whose stations have coordinates.
    values
        Any numbers on `station`, to be shown instead.
    ax
        Axes to draw in; the regions are then left out.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> levels = fg.return_levels(result)["return_level"].sel(period=100)
    >>> figure = fg.plot.station_map(result, values=levels)
    """
    places = _mapped(result)
    own = tally(result).sel(station=places.names.index)
    count = 1 + (values is None and ax is None and "synchronization" in result.children)
    height = map_height(places.box, count + 0.3)  # The rest is for a colour bar.
    figure, axes = canvas.panels(count, 2, height, extra=0.7, ax=ax, sharey=True)
    if values is not None or own.sizes["regime"] == 1:
        _values(axes[0], places, own["mean_excess"] if values is None else values)
    else:
        _regimes(axes[0], places, own["regime_events"].values)
        canvas.regime_legend(axes, np.arange(own.sizes["regime"]) + 1)
    if count == 2:
        _regions(axes[1], places, result)
    _name_stations(axes[0], places)
    for panel in axes:
        map_frame(panel, places.box)
    return figure


def region_map(result: xr.DataTree, *, ax: Axes | None = None) -> Figure:
    """The regions in which stations have their events together.

    Parameters
    ----------
    result
        A result with the group `synchronization`, whose stations have coordinates.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result["synchronization"] = fg.event_synchronization(result)
    >>> figure = fg.plot.region_map(result)
    """
    places = _mapped(result)
    figure, (panel,) = canvas.panels(1, 1, map_height(places.box, 1), ax=ax)
    _regions(panel, places, result)
    _name_stations(panel, places)
    map_frame(panel, places.box)
    return figure


def _name_stations(ax: Axes, places: _Mapped) -> None:
    """A name goes above its disc or else below, and is left out if it would cover another."""
    if len(places.names) > MOST_NAMED or places.corners is not None:
        return
    west, south, east, north = places.box
    room = ax.get_position().size * ax.figure.figure.get_size_inches() * 72
    size = np.array([east - west, (north - south) * stretch(places.box)])
    points = np.c_[places.x, places.y * stretch(places.box)] * (room / size).min()
    taken = [(x, y, 5.0) for x, y in points]
    style: Any = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 6.5}
    for at, (station, name) in enumerate(places.names.items()):
        text, (x, y) = literal(name or station, 12), points[at]
        half = 2.1 * len(text)
        for rise in (10, -10):
            if not any(abs(x - a) < half + wide and abs(y + rise - b) < 8 for a, b, wide in taken):
                ax.annotate(text, (places.x[at], places.y[at]), (0, rise), **style)
                taken.append((x, y + rise, half))
                break


def _mapped(result: xr.DataTree) -> _Mapped:
    places, names = group(result, "stations"), station_names(result)
    own = places.sel(station=names.index)
    x, y = own["longitude"].values, own["latitude"].values
    if not (known := np.isfinite(x + y)).any():
        raise InputError("No station has coordinates. Give the job a station list that has them.")
    names, x, y = names[known], x[known], y[known]
    if np.ptp(x % 360) < np.ptp(x) - 1:
        x = x % 360
    if "row" not in own:
        return _Mapped(names, x, y, None)
    row, column = own["row"].values[known], own["column"].values[known]
    return _Mapped(names, x, y, cell_corners(row, column, x, y))


def _paint(ax: Axes, places: _Mapped, colours: np.ndarray) -> None:
    """Give each cell, or each station's disc, its colour."""
    if places.corners is None:
        style: Any = {"edgecolors": INK, "linewidths": 0.3, "zorder": 3}
        ax.scatter(places.x, places.y, places.size, colours, **style)
    else:
        # Edges in the cell's own colour close the seams between cells.
        style = {"facecolors": colours, "edgecolors": "face", "linewidths": 0.3, "rasterized": True}
        corners: Any = places.corners
        ax.add_collection(PolyCollection(corners, **style), autolim=False)


def _values(ax: Axes, places: _Mapped, values: xr.DataArray) -> None:
    if not isinstance(values, xr.DataArray) or values.dims != ("station",):
        came = f"one on {values.dims}" if isinstance(values, xr.DataArray) else "something else"
        raise InputError(f"values must be a DataArray on station alone, but {came} came.")
    numbers = pd.to_numeric(values.to_series(), errors="coerce").reindex(places.names.index)
    if not (known := np.isfinite(numbers.to_numpy(float))).any():
        raise InputError("values has no number for any station that has events and coordinates.")
    shades = colormaps["YlGnBu"].with_extremes(bad=PALE)
    scale = ScalarMappable(Normalize(numbers[known].min(), numbers[known].max()), shades)
    label = literal(unit_text(str(values.attrs.get("units", ""))))
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0.1, 0.03, 0.8)), label=label)
    bar.ax.tick_params(labelsize=9)
    _paint(ax, places, scale.to_rgba(numbers.to_numpy(float)))
    canvas.heading(ax, literal(values.attrs.get("long_name", values.name or ""), 70))


def _regimes(ax: Axes, places: _Mapped, counts: np.ndarray) -> None:
    if places.corners is None:
        _pies(ax, places.x, places.y, counts, places.size)
        canvas.heading(ax, "Share of events by regime")
        return
    even = 1 / counts.shape[1]
    lead = (counts.max(axis=1) / counts.sum(axis=1) - even) / (1 - even)
    full = to_rgba_array(canvas.regime_colours(counts.argmax(axis=1) + 1).tolist())
    _paint(ax, places, 1 - (1 - full) * (0.2 + 0.8 * lead[:, None]))
    canvas.heading(ax, "Commonest regime")


def _pies(ax: Axes, x: np.ndarray, y: np.ndarray, counts: np.ndarray, size: float) -> None:
    """Nested wedges, each drawn over the later regimes', to the nearest 24th of a turn."""
    steps = np.rint(24 * counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True)).astype(int)
    for regime in range(counts.shape[1], 0, -1):
        own = np.where(counts[:, regime - 1] > 0, steps[:, regime - 1], 0)
        for step in np.unique(own[own > 0]):
            angles = np.linspace(0, 2 * np.pi * step / 24, 2 * step + 1)
            wedge: Any = [(0, 0), *zip(np.sin(angles), np.cos(angles), strict=True)]
            at = own == step
            ax.scatter(x[at], y[at], size, colour(regime), marker=wedge, linewidths=0, zorder=3)


def _regions(ax: Axes, places: _Mapped, result: xr.DataTree) -> None:
    """Pale colours, so that regions are not taken for regimes, with numbers or shapes."""
    found = group(result, "synchronization")["region"].isel(subset=0)
    x, y, regions = places.x, places.y, found.sel(station=places.names.index).values
    canvas.heading(ax, "Synchronization regions")
    shades = colormaps["Set3"]((regions - 1) % 12)
    shades[regions == 0] = 1
    if places.corners is not None:
        _paint(ax, places, shades)
        _number_regions(ax, x + 1j * y, regions)
        return
    numbered = len(x) <= 2 * MOST_NAMED
    shapes = np.zeros_like(regions) if numbered else regions % 5
    for shape in np.unique(shapes):
        at = shapes == shape
        style: Any = {"marker": "os^Dv"[shape], "edgecolors": INK, "linewidths": 0.3, "zorder": 3}
        ax.scatter(x[at], y[at], places.size, shades[at], **style)
    if numbered:
        for east, north, region in zip(x, y, regions, strict=True):
            ax.text(east, north, str(region or ""), ha="center", va="center_baseline", fontsize=7)
    else:
        _number_regions(ax, x + 1j * y, regions)


def _number_regions(ax: Axes, points: np.ndarray, regions: np.ndarray) -> None:
    """At the station that is nearest to each one's middle."""
    paper = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.4}
    for region in np.unique(regions[regions > 0])[:MOST_NAMED]:
        own = points[regions == region]
        middle = own[np.abs(own - own.mean()).argmin()]
        style: Any = {"ha": "center", "va": "center", "fontsize": 8, "bbox": paper, "zorder": 4}
        ax.text(middle.real, middle.imag, str(region), **style)


def site_map(result: Drawable, *, period: float | None = None) -> Figure:
    """One period's level at the sites, and how far its upper bound lies above it.

    Dots are the stations.

    Parameters
    ----------
    result
        A result with `sites`, or what `return_levels` returned for places `at`.
    period
        In years; by default the one nearest to 50.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> places = pd.DataFrame({"latitude": [46.3, 46.7], "longitude": [7.6, 8.2]})
    >>> figure = fg.plot.site_map(fg.return_levels(result, 50, at=places))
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
        figure.colorbar(drawn, ax=ax, location="bottom", label=literal(units), shrink=0.9)
        if is_result(result):
            used = group(result, "stations").pipe(
                lambda s: s.isel(station=s["n_events"].values > 0)
            )
            east = (used["longitude"].values - box[0]) % 360 + box[0]
            ax.scatter(east, used["latitude"].values, 5, INK, linewidths=0, zorder=3)
        canvas.heading(ax, title)
        map_frame(ax, box)
    return figure
