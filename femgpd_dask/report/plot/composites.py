"""Maps of the weather on the days of each regime or region."""

import textwrap
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import Drawable, group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import INK, colour, literal, with_units
from femgpd_dask.report.plot.geography import cell_edges, map_frame, map_height, unwrapped
from femgpd_dask.report.words import SIGNIFICANT


def composite(
    result: Drawable,
    name: str | None = None,
    *,
    anomaly: bool = False,
    by: Literal["regime", "region"] = "regime",
) -> Figure:
    """A field's mean on each regime's days with their differences, or on each region's days.

    Dots mark what is significant, arrows the mean vapour transport, and triangles the stations.
    Pressure is in hPa.

    Parameters
    ----------
    result
        A result with composites, or what `composite` returned.
    name
        Of the field, if the result has several.
    anomaly
        Show the departure from the day-of-year climatology instead.
    by
        `"region"` shows the largest 12 regions of event synchronization.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> axes = {"time": rain.index.values, "latitude": [45, 47], "longitude": [7, 9]}
    >>> field = xr.DataArray(np.random.default_rng(0).normal(size=(len(rain), 2, 2)), axes)
    >>> figure = fg.plot.composite(fg.composite(field, result, labels, resamples=19))
    """
    name, data = canvas.named(result, "composites", name)
    if by not in ("regime", "region"):
        raise InputError(f"by is 'regime' or 'region', but {by!r} came.")
    if by not in data.dims:
        raise InputError(f"The composite {name!r} was made without {by}s.")
    if anomaly and "anomaly" not in data:
        raise InputError(f"The composite {name!r} was made without anomalies.")
    data = unwrapped(data)
    if by == "region":
        own = {key: key.removeprefix("region_") for key in map(str, data) if "region_" in key}
        data = data[list(own)].rename(own).head(region=canvas.MOST_REGIONS)
    x, y = cell_edges(data)
    box = (x[0], y[0], x[-1], y[-1])
    means, pairs = data.sizes[by], 0 if anomaly else data.sizes.get("pair", 0)
    columns = min(max(3, means) if by == "regime" else 2 + (means > 4), means + pairs)
    height, bar = min(map_height(box, columns), 3.4), 0.8
    figure, axes = canvas.panels(
        means + pairs,
        columns,
        height + 0.4 + bar * bool(pairs),
        extra=0.2 + bar * (not pairs),
        sharey=True,
    )

    field = data["anomaly" if anomaly else "composite"]
    label = literal(name, 40) + (" anomaly" if anomaly else "")
    _fields(figure, axes[:means], field, with_units(label, field), centred=anomaly)
    for position, ax in enumerate(axes[:means]):
        one = data.isel({by: position})
        number, days = int(one[by]), f"{int(one['n_days']):,} days"
        if by == "regime" and means == 1:
            canvas.heading(ax, f"All events: {days}")
        else:
            shade = colour(number) if by == "regime" else INK
            canvas.heading(ax, f"{by.capitalize()} {number}: {days}", shade)
        if reason := str(one["reason"].item()):
            _write_reason(ax, reason)
        elif "eastward" in one and not anomaly:
            _arrows(ax, one, float(field.max()))
        elif by == "region" and anomaly and "q_value" in one:
            _mark_significant(ax, one["q_value"])
    if pairs:
        label = with_units("Difference", data["difference"])
        _fields(figure, axes[means:], data["difference"], label, centred=True)
    for position, ax in enumerate(axes[means:]):
        one = data.isel(pair=position)
        canvas.heading(ax, "Regime " + str(one["pair"].item()).replace("-", " less "))
        if one["difference"].isnull().all():
            _write_reason(ax, "One of the regimes has no days.")
        _mark_significant(ax, one["q_value"])
    for position, ax in enumerate(axes):
        map_frame(ax, box)
        region = int(data["region"][position]) if by == "region" else None
        _mark_stations(ax, result, data.attrs.get("stations", []), region)
    return figure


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


def _write_reason(ax: Axes, reason: str) -> None:
    text = textwrap.fill(literal(reason, 160), 28)
    paper = {"facecolor": "white", "edgecolor": "none"}
    ax.text(
        0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=8, bbox=paper
    ).set_in_layout(False)


def _mark_significant(ax: Axes, q: xr.DataArray) -> None:
    marked = _thinned(q, 30)
    rows, columns = np.nonzero(marked.values <= SIGNIFICANT)
    x, y = marked["longitude"].values[columns], marked["latitude"].values[rows]
    ax.scatter(x, y, 3, INK, edgecolors="white", linewidths=0.2)


def _mark_stations(ax: Axes, result: Drawable, used: list[str], region: int | None) -> None:
    groups = result.children if isinstance(result, xr.DataTree) else {}
    if "stations" not in groups or (region and "synchronization" not in groups):
        return
    places = group(result, "stations")
    own = places.indexes["station"].isin(used)
    if region:
        regions = group(result, "synchronization")["region"].isel(subset=0)
        own &= regions.reindex(station=places["station"]).values == region
    x = (places["longitude"].values[own] - ax.get_xlim()[0]) % 360 + ax.get_xlim()[0]
    style: Any = {"marker": "^", "edgecolors": INK, "linewidths": 0.5, "zorder": 4}
    ax.scatter(x, places["latitude"].values[own], 40 if own.sum() < 5 else 7, "white", **style)
