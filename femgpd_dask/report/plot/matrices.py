"""Station-by-station matrices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import Drawable, group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, MOST_NAMED, PALE, colour, literal
from femgpd_dask.report.stations import Stations, chosen, station_names
from femgpd_dask.report.words import SIGNIFICANT


def synchronization(result: Drawable, *, stations: Stations = None) -> Figure:
    """The strength for all events and each regime, ordered by region.

    Lines divide the regions. With few stations, a dot marks each significant pair.

    Parameters
    ----------
    result
        A result with the group `synchronization`, or what `event_synchronization` returned.
    stations
        Ids or names; by default up to 300, among them those that fit worst.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.synchronization(fg.event_synchronization(result, labels))
    """
    data = _by_region(result, stations)
    subsets = data["subset"].values[: 1 if data.sizes["subset"] == 2 else None]
    strength = data["strength"].values[: len(subsets)].copy()
    strength[:, np.eye(data.sizes["station"], dtype=bool)] = np.nan
    top = np.nanmax(strength, initial=0.1)
    columns, height = (3, 2.75) if len(subsets) == 3 else (2, 3.9)
    figure, axes = canvas.panels(len(subsets), columns, height, extra=0.75)
    for ax, subset, values in zip(axes, subsets, strength, strict=True):
        usable = data["n_events"].sel(subset=subset).values >= 2
        shown = np.flatnonzero(usable | ~usable.any())
        own, values = data.isel(station=shown, other=shown), values[np.ix_(shown, shown)]
        image = _matrix(ax, own, values, "Purples", 0, top)
        if len(values) <= MOST_NAMED:
            y, x = np.nonzero(own["q_value"].sel(subset=subset).values <= SIGNIFICANT)
            shades = np.where(values[y, x] > 0.55 * top, "white", INK)
            ax.scatter(x, y, s=4, c=list(shades), linewidths=0)
        canvas.heading(ax, canvas.subset_name(subset), colour(subset))
    label = "Synchronization strength"
    figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.5, aspect=30, pad=0.02)
    return figure


def label_correlation(
    result: Drawable, *, stations: Stations = None, ax: Axes | None = None
) -> Figure:
    """The correlation of the stations' label sequences, ordered by region.

    Parameters
    ----------
    result
        A result with the group `synchronization`, or what `event_synchronization` returned.
    stations
        Ids or names; by default up to 300, among them those that fit worst.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.label_correlation(fg.event_synchronization(result, labels))
    """
    data = _by_region(result, stations)
    if "label_correlation" not in data:
        raise InputError("There is no label correlation: give event_synchronization the labels.")
    figure, (ax,) = canvas.panels(1, 1, 3.6, extra=0.3, ax=ax)
    image = _matrix(ax, data, data["label_correlation"].values, "PuOr_r", -1, 1)
    figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="Correlation of labels")
    return figure


def _by_region(result: Drawable, stations: Stations) -> xr.Dataset:
    data = group(result, "synchronization")
    if "neighbour" in data.dims:
        raise InputError(
            "Only near stations were compared, so there is no matrix. Draw region_map, or give "
            "station_map the values strength.sel(subset=0).mean('neighbour')."
        )
    names = chosen(result, stations, canvas.MOST_IN_MATRIX)
    regions = data["region"].isel(subset=0).sel(station=names.index).values
    names = names.iloc[np.argsort(regions, kind="stable")]
    ids = names.index.to_numpy()
    return data.sel(station=ids, other=ids).assign(name=("station", names.to_numpy()))


def _matrix(
    ax: Axes, data: xr.Dataset, values: np.ndarray, palette: str, low: float, high: float
) -> Any:
    shades = colormaps[palette].with_extremes(bad=PALE)
    image = ax.imshow(values, cmap=shades, vmin=low, vmax=high, interpolation="nearest")
    edges = np.flatnonzero(np.diff(data["region"].isel(subset=0).values)) + 0.5
    if len(edges) <= MOST_NAMED:
        ax.hlines(edges, -0.5, len(values) - 0.5, color=GREY, linewidth=0.7)
        ax.vlines(edges, -0.5, len(values) - 0.5, color=GREY, linewidth=0.7)
    ax.spines[:].set_visible(False)
    if len(values) <= MOST_NAMED:
        names = [literal(name or station, 12) for station, name in station_names(data).items()]
        ax.set_xticks(range(len(names)), names, rotation=90)
        ax.set_yticks(range(len(names)), names)
        points = 72 * canvas.WIDTH / getattr(ax.get_gridspec(), "ncols", 1)
        ax.tick_params(length=0, labelsize=min(8, 0.65 * min(points, 280) / len(names)))
    else:
        ax.set(xticks=[], yticks=[], xlabel=f"{len(values)} stations, by region")
    return image
