"""Station-by-station matrices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, PALE, Stations, colour, plain
from femgpd_dask.report.words import SIGNIFICANT

_MOST_SHOWN = 300
_MOST_NAMED = 36


def synchronization(result: xr.DataTree | xr.Dataset, *, stations: Stations = None) -> Figure:
    """The strength for all events and each regime, ordered by region (up to 300 stations).

    Lines divide the regions. With few stations, a dot marks each significant pair.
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
        if len(values) <= _MOST_NAMED:
            y, x = np.nonzero(own["q_value"].sel(subset=subset).values <= SIGNIFICANT)
            shades = np.where(values[y, x] > 0.55 * top, "white", INK)
            ax.scatter(x, y, s=4, c=list(shades), linewidths=0)
        canvas.heading(ax, canvas.subset_name(subset), colour(subset))
    label = "Synchronization strength"
    figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.5, aspect=30, pad=0.02)
    return figure


def label_correlation(result: xr.DataTree | xr.Dataset, *, stations: Stations = None) -> Figure:
    """The correlation of the stations' label sequences, ordered by region (up to 300 stations)."""
    data = _by_region(result, stations)
    if "label_correlation" not in data:
        raise InputError("There is no label correlation: give event_synchronization the labels.")
    figure, (ax,) = canvas.panels(1, 1, 3.6, extra=0.3)
    image = _matrix(ax, data, data["label_correlation"].values, "PuOr_r", -1, 1)
    figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="Correlation of labels")
    return figure


def _by_region(result: xr.DataTree | xr.Dataset, stations: Stations) -> xr.Dataset:
    data = group(result, "synchronization")
    names = canvas.chosen(data["station"].values, stations, _MOST_SHOWN)
    regions = data["region"].isel(subset=0).sel(station=names).values
    names = [names[i] for i in np.argsort(regions, kind="stable")]
    return data.sel(station=names, other=names)


def _matrix(
    ax: Axes, data: xr.Dataset, values: np.ndarray, palette: str, low: float, high: float
) -> Any:
    shades = colormaps[palette].with_extremes(bad=PALE)
    image = ax.imshow(values, cmap=shades, vmin=low, vmax=high, interpolation="nearest")
    edges = np.flatnonzero(np.diff(data["region"].isel(subset=0).values)) + 0.5
    if len(edges) <= _MOST_NAMED:
        ax.hlines(edges, -0.5, len(values) - 0.5, color=GREY, linewidth=0.7)
        ax.vlines(edges, -0.5, len(values) - 0.5, color=GREY, linewidth=0.7)
    ax.spines[:].set_visible(False)
    if len(values) <= _MOST_NAMED:
        names = [plain(name, 12) for name in data["station"].values]
        ax.set_xticks(range(len(names)), names, rotation=90)
        ax.set_yticks(range(len(names)), names)
        points = 72 * canvas.WIDTH / ax.get_gridspec().ncols  # type: ignore[union-attr]
        ax.tick_params(length=0, labelsize=min(8, 0.65 * points / len(names)))
    else:
        ax.set(xticks=[], yticks=[], xlabel=f"{len(values)} stations, by region")
    return image
