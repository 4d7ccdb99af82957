"""Maps of the stations and of composites."""

import textwrap
from functools import partial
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
from matplotlib.ticker import MaxNLocator

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import group, regime_counts
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, PALE, colour, plain, with_units
from femgpd_dask.report.plot.cells import cell_corners
from femgpd_dask.report.plot.outlines import draw_outlines
from femgpd_dask.report.words import SIGNIFICANT, unit_text

_MOST_NAMED = 40


class _Places(NamedTuple):
    """The stations that can be drawn. Those that are grid cells have `corners`."""

    names: np.ndarray
    x: np.ndarray
    y: np.ndarray
    corners: np.ndarray | None

    @property
    def size(self) -> float:
        """The area of a marker."""
        return float(np.clip(5000 / len(self.names), 4, 130))

    @property
    def box(self) -> tuple[float, ...]:
        x, y = (self.x, self.y) if self.corners is None else self.corners.T
        margin = max(np.ptp(x), np.ptp(y))
        margin = max(0.3, 0.1 * margin) if self.corners is None else 0.02 * margin
        return (x.min() - 1.5 * margin, y.min() - margin, x.max() + 1.5 * margin, y.max() + margin)


def station_map(result: xr.DataTree, *, values: xr.DataArray | None = None) -> Figure:
    """Each station's regimes, or with one regime its mean excess, and any regions.

    `values`, any numbers on `station`, are shown instead. Grid cells are drawn as a field.
    """
    names, counts = regime_counts(result)
    places = _places(result, names)
    counts = counts[np.isin(names, places.names)]
    count = 1 + (values is None and "synchronization" in result.children)
    height = map_height(places.box, count)
    figure, axes = canvas.panels(count, 2, height, extra=1.0, sharey=True)
    if values is not None or counts.shape[1] == 1:
        _values(axes[0], places, _mean_excess(result) if values is None else values)
    else:
        _regimes(axes[0], places, counts)
        canvas.regime_legend(figure, range(1, counts.shape[1] + 1))
    if count == 2:
        regions = group(result, "synchronization")["region"].isel(subset=0)
        _regions(axes[1], places, regions.sel(station=places.names).values)
        canvas.heading(axes[1], "Synchronization regions")
    if len(places.names) <= _MOST_NAMED and places.corners is None:
        for name, east, north in zip(places.names, places.x, places.y, strict=True):
            style: Any = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5}
            axes[0].annotate(plain(name, 10), (east, north), (0, 6.5), **style)
    for ax in axes:
        map_frame(ax, places.box)
    return figure


def _places(result: xr.DataTree, names: np.ndarray) -> _Places:
    own = group(result, "stations").sel(station=names)
    x, y = own["longitude"].values, own["latitude"].values
    if not (known := np.isfinite(x + y)).any():
        raise InputError("No station has coordinates. Give the job a station list that has them.")
    names, x, y = names[known], x[known], y[known]
    if np.ptp(x % 360) < np.ptp(x) - 1:
        x = x % 360
    if "row" not in own:
        return _Places(names, x, y, None)
    row, column = own["row"].values[known], own["column"].values[known]
    return _Places(names, x, y, cell_corners(row, column, x, y))


def _mean_excess(result: xr.DataTree) -> xr.DataArray:
    events = group(result, "events")
    means = events["excess"].to_series().groupby(events["station_id"].values).mean()
    attrs = events["excess"].attrs | {"long_name": "Mean excess over the threshold"}
    return xr.DataArray(means, dims="station", attrs=attrs)


def _paint(ax: Axes, places: _Places, colours: np.ndarray) -> None:
    """Give each cell, or each station's disc, its colour."""
    if places.corners is None:
        style: Any = {"edgecolors": INK, "linewidths": 0.3, "zorder": 3}
        ax.scatter(places.x, places.y, places.size, colours, **style)
    else:
        # Edges in the cell's own colour close the seams between cells.
        style = {"facecolors": colours, "edgecolors": "face", "linewidths": 0.3, "rasterized": True}
        ax.add_collection(PolyCollection(list(places.corners), **style))


def _values(ax: Axes, places: _Places, values: xr.DataArray) -> None:
    if not isinstance(values, xr.DataArray) or values.dims != ("station",):
        came = f"one on {values.dims}" if isinstance(values, xr.DataArray) else "something else"
        raise InputError(f"values must be a DataArray on station alone, but {came} came.")
    numbers = pd.to_numeric(values.to_series(), errors="coerce").reindex(places.names)
    if not (known := np.isfinite(numbers.to_numpy(float))).any():
        raise InputError("values has no number for any station that has events and coordinates.")
    shades = colormaps["YlGnBu"].with_extremes(bad=PALE)
    scale = ScalarMappable(Normalize(numbers[known].min(), numbers[known].max()), shades)
    label = plain(unit_text(str(values.attrs.get("units", ""))))
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8).ax.tick_params(labelsize=9)
    _paint(ax, places, scale.to_rgba(numbers.to_numpy(float)))
    canvas.heading(ax, plain(values.attrs.get("long_name", values.name or ""), 70))


def _regimes(ax: Axes, places: _Places, counts: np.ndarray) -> None:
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


def _regions(ax: Axes, places: _Places, regions: np.ndarray) -> None:
    """Pale colours, so that regions are not taken for regimes, with numbers or shapes."""
    x, y = places.x, places.y
    shades = colormaps["Set3"]((regions - 1) % 12)
    shades[regions == 0] = 1
    if places.corners is not None:
        _paint(ax, places, shades)
        for region in np.unique(regions[regions > 0])[:_MOST_NAMED]:
            own = (x + 1j * y)[regions == region]
            middle = own[np.abs(own - own.mean()).argmin()]
            ax.text(middle.real, middle.imag, str(region), ha="center", va="center", fontsize=8)
        return
    numbered = len(x) <= 2 * _MOST_NAMED
    shapes = np.zeros_like(regions) if numbered else regions % 5
    for shape in np.unique(shapes):
        at = shapes == shape
        style: Any = {"marker": "os^Dv"[shape], "edgecolors": INK, "linewidths": 0.3, "zorder": 3}
        ax.scatter(x[at], y[at], places.size, shades[at], **style)
    if numbered:
        for east, north, region in zip(x, y, regions, strict=True):
            ax.text(east, north, str(region or ""), ha="center", va="center_baseline", fontsize=7)


def composite(
    result: xr.DataTree | xr.Dataset, name: str | None = None, *, anomaly: bool = False
) -> Figure:
    """A field's mean on each regime's days, and the differences between regimes.

    Dots mark significant differences, and arrows the mean vapour transport. With `anomaly`, the
    panels are each regime's departure from the day-of-year climatology instead.
    """
    name, data = canvas.named(result, "composites", name)
    if anomaly and "anomaly" not in data:
        raise InputError(f"The composite {name!r} was made without anomalies.")
    data = unwrapped(data)
    x, y = cell_edges(data)
    box = (x[0], y[0], x[-1], y[-1])
    regimes, pairs = data.sizes["regime"], 0 if anomaly else data.sizes["pair"]
    columns = min(max(3, regimes), regimes + pairs)
    height = map_height(box, columns) + 1.2
    figure, axes = canvas.panels(regimes + pairs, columns, height, extra=0.2, sharey=True)

    field = data["anomaly" if anomaly else "composite"]
    label = plain(name, 40) + (" anomaly" if anomaly else "")
    _fields(figure, axes[:regimes], field, with_units(label, field), centred=anomaly)
    for position, ax in enumerate(axes[:regimes]):
        own = data.isel(regime=position)
        regime = int(own["regime"])
        canvas.heading(ax, f"Regime {regime}: {int(own['n_days']):,} days", colour(regime))
        if reason := str(own["reason"].item()):
            _explain(ax, reason)
        elif "eastward" in own and not anomaly:
            _arrows(ax, own, float(field.max()))
    if pairs:
        label = with_units("Difference", data["difference"])
        _fields(figure, axes[regimes:], data["difference"], label, centred=True)
    for position, ax in enumerate(axes[regimes:]):
        own = data.isel(pair=position)
        canvas.heading(ax, "Regime " + str(own["pair"].item()).replace("-", " less "))
        if own["difference"].isnull().all():
            _explain(ax, "One of the regimes has no days.")
        marked = _thinned(own["q_value"], 40)
        rows, cols = np.nonzero(marked.values <= SIGNIFICANT)
        dots: Any = {"edgecolors": "white", "linewidths": 0.25}
        ax.scatter(
            marked["longitude"].values[cols], marked["latitude"].values[rows], 5, INK, **dots
        )
    for ax in axes:
        map_frame(ax, box)
        _mark_stations(ax, result, data)
    return figure


def unwrapped(data: xr.Dataset) -> xr.Dataset:
    """A box across the date line in one piece."""
    x = data["longitude"].values
    if np.ptp(x % 360) < np.ptp(x) - 1.5 * np.abs(np.diff(x)).min(initial=360):
        data = data.assign_coords(longitude=x % 360)
    return data.sortby("longitude")


def cell_edges(data: xr.Dataset | xr.DataArray) -> list[np.ndarray]:
    """The cells' edges in longitude and latitude; a lone cell is one degree wide."""
    edges = []
    for centres in (data["longitude"].values, data["latitude"].values):
        halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
        inner = (centres[1:] + centres[:-1]) / 2
        edges.append(np.r_[centres[0] - halves[0], inner, centres[-1] + halves[-1]])
    return edges


def _fields(
    figure: Figure, axes: list[Axes], maps: xr.DataArray, label: str, *, centred: bool
) -> None:
    """Maps on one colour scale."""
    values = maps.values
    finite = values[np.isfinite(values)]
    if not finite.size:
        return
    reach = np.abs(finite).max() or 1.0
    low, high = (-reach, reach) if centred else (finite.min(), finite.max())
    style: Any = {"cmap": "PuOr_r" if centred else "YlGnBu", "vmin": low, "vmax": high}
    for ax, own in zip(axes, values, strict=True):
        mesh = ax.pcolormesh(*cell_edges(maps), own, rasterized=True, **style)
    grid: Any = axes[0].get_gridspec()
    share = min(len(axes) / grid.ncols, 1)
    bar = figure.colorbar(
        mesh, ax=axes, location="bottom", label=label, aspect=50 * share, shrink=0.9
    )
    bar.ax.tick_params(labelsize=9)
    bar.locator = MaxNLocator(1 + 2 * min(len(axes), 3))
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]


def _thinned(field: xr.DataArray, most: int) -> xr.DataArray:
    return field.thin({dim: -(-size // most) for dim, size in field.sizes.items()})


def _arrows(ax: Axes, data: xr.Dataset, longest: float) -> None:
    u, v = _thinned(data["eastward"], 9), _thinned(data["northward"], 9)
    style: Any = {"color": "white", "edgecolor": INK, "linewidth": 0.4, "width": 0.011}
    ax.quiver(u["longitude"], u["latitude"], u, v, scale=7 * (longest or 1), zorder=3, **style)


def _explain(ax: Axes, reason: str) -> None:
    text = textwrap.fill(plain(reason, 160), 28)
    paper = {"facecolor": "white", "edgecolor": "none"}
    ax.text(
        0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=8, bbox=paper
    ).set_in_layout(False)


def _mark_stations(ax: Axes, result: xr.DataTree | xr.Dataset, data: xr.Dataset) -> None:
    if isinstance(result, xr.DataTree) and "stations" in result.children:
        places = group(result, "stations")
        own = places["station"].isin(data.attrs.get("stations", [])).values
        x = (places["longitude"].values[own] - ax.get_xlim()[0]) % 360 + ax.get_xlim()[0]
        style: Any = {"marker": "^", "edgecolors": INK, "linewidths": 0.5, "zorder": 4}
        ax.scatter(x, places["latitude"].values[own], 40 if own.sum() < 5 else 7, "white", **style)


def _stretch(box: tuple[float, ...]) -> float:
    """A degree of latitude over a degree of longitude, in the middle of the box."""
    return float(1 / max(np.cos(np.radians((box[1] + box[3]) / 2)), 0.2))


def map_height(box: tuple[float, ...], columns: int) -> float:
    ratio = (box[3] - box[1]) * _stretch(box) / (box[2] - box[0])
    return float(np.clip((canvas.WIDTH - 0.8) / columns * ratio, 1.0, 4.2))


def map_frame(ax: Axes, box: tuple[float, ...]) -> None:
    ax.set(xlim=box[0::2], ylim=box[1::2], aspect=_stretch(box))
    ax.spines[:].set(visible=True, color=GREY)
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(partial(_degrees, letters))
    draw_outlines(ax)


def _degrees(letters: str, value: float, _position: object) -> str:
    value = round((value + 180) % 360 - 180, 4)
    return f"{abs(value):g}°{letters[int(value < 0)] if value % 180 else ''}"
