"""Maps of the stations and of composites."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import group, regime_counts
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, colour, plain, with_units
from femgpd_dask.report.plot.outlines import draw_outlines
from femgpd_dask.report.words import SIGNIFICANT

_MOST_NAMED = 40


def station_map(result: xr.DataTree) -> Figure:
    """Each station's share of events by regime and, if they were found, the regions."""
    names, counts = regime_counts(result)
    places = group(result, "stations").sel(station=names)
    x, y = places["longitude"].values, places["latitude"].values
    if not (known := np.isfinite(x + y)).any():
        raise InputError("No station has coordinates. Give the job a station list that has them.")
    names, counts, x, y = names[known], counts[known], x[known], y[known]
    if np.ptp(x % 360) < np.ptp(x) - 1:
        x = x % 360
    margin = max(0.3, 0.1 * np.ptp(x), 0.1 * np.ptp(y))
    box = (x.min() - 1.5 * margin, y.min() - margin, x.max() + 1.5 * margin, y.max() + margin)
    count = 1 + ("synchronization" in result.children)
    figure, axes = canvas.panels(count, 2, _height(box, count), extra=1.0, sharey=True)
    size = float(np.clip(5000 / len(names), 4, 130))
    _pies(axes[0], x, y, counts, size)
    canvas.heading(axes[0], "Share of events by regime")
    if count == 2:
        regions = group(result, "synchronization")["region"].isel(subset=0).sel(station=names)
        _regions(axes[1], x, y, regions.values, size)
        canvas.heading(axes[1], "Synchronization regions")
    if len(names) <= _MOST_NAMED:
        for name, east, north in zip(names, x, y, strict=True):
            style: Any = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5}
            axes[0].annotate(plain(name, 10), (east, north), (0, 6.5), **style)
    for ax in axes:
        _frame(ax, box)
    canvas.regime_legend(figure, range(1, counts.shape[1] + 1))
    return figure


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


def _regions(ax: Axes, x: np.ndarray, y: np.ndarray, regions: np.ndarray, size: float) -> None:
    """Pale colours, so that regions are not taken for regimes, with numbers or shapes."""
    numbered = len(x) <= 2 * _MOST_NAMED
    shades = colormaps["Set3"]((regions - 1) % 12)
    shades[regions == 0] = 1
    shapes = np.zeros_like(regions) if numbered else regions % 5
    for shape in np.unique(shapes):
        at = shapes == shape
        style: Any = {"marker": "os^Dv"[shape], "edgecolors": INK, "linewidths": 0.3, "zorder": 3}
        ax.scatter(x[at], y[at], size, shades[at], **style)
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
    data = _unwrapped(data)
    x, y = _edges(data)
    box = (x[0], y[0], x[-1], y[-1])
    regimes, pairs = data.sizes["regime"], 0 if anomaly else data.sizes["pair"]
    columns = min(max(3, regimes), regimes + pairs)
    height = _height(box, columns) + 1.2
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
        _frame(ax, box)
        _mark_stations(ax, result, data)
    return figure


def _unwrapped(data: xr.Dataset) -> xr.Dataset:
    """A box across the date line in one piece."""
    x = data["longitude"].values
    if np.ptp(x % 360) < np.ptp(x) - 1.5 * np.abs(np.diff(x)).min(initial=360):
        data = data.assign_coords(longitude=x % 360)
    return data.sortby("longitude")


def _edges(data: xr.Dataset | xr.DataArray) -> list[np.ndarray]:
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
        mesh = ax.pcolormesh(*_edges(maps), own, rasterized=True, **style)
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


def _height(box: tuple[float, ...], columns: int) -> float:
    ratio = (box[3] - box[1]) * _stretch(box) / (box[2] - box[0])
    return float(np.clip((canvas.WIDTH - 0.8) / columns * ratio, 1.0, 4.2))


def _frame(ax: Axes, box: tuple[float, ...]) -> None:
    ax.set(xlim=box[0::2], ylim=box[1::2], aspect=_stretch(box))
    ax.spines[:].set(visible=True, color=GREY)
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(partial(_degrees, letters))
    draw_outlines(ax)


def _degrees(letters: str, value: float, _position: object) -> str:
    value = round((value + 180) % 360 - 180, 4)
    return f"{abs(value):g}°{letters[int(value < 0)] if value % 180 else ''}"
