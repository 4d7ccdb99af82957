"""Diagnostic figures: QQ and PP plots, and the choice of threshold."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import Drawable, group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, PALE, colour, with_units
from femgpd_dask.report.stations import Stations, chosen, event_slices

_CURVES = {"mean_excess": "Mean excess", "shape": "Shape", "modified_scale": "Modified scale"}
_MOST_LINES = 6


def qq(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """As `femgpd_dask.plot.qq`, for a result that has its diagnostics."""
    figure, axes = _against_expected(result, stations, ax, "qq", "residual")
    canvas.axis_labels(axes, "Standard exponential quantile", "Residual")
    return figure


def pp(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """As `femgpd_dask.plot.pp`, for a result that has its diagnostics."""
    figure, axes = _against_expected(result, stations, ax, "pp", "probability")
    canvas.axis_labels(axes, "Empirical probability", "Fitted probability")
    return figure


def _against_expected(
    result: xr.DataTree, stations: Stations, only: Axes | None, kind: str, variable: str
) -> tuple[Figure, list[Axes]]:
    fit, data = group(result, "fit"), group(result, "diagnostics")
    names = chosen(result, stations, canvas.MOST_PANELS, "residuals")
    height = 1.45 if len(names) > 3 else 2.6
    figure, axes = canvas.panels(
        len(names), 5, height, extra=0.8, ax=only, sharex=True, sharey=True
    )
    for ax, (station, own) in zip(axes, event_slices(result, names.index).items(), strict=True):
        x, lower, upper = (data[f"{kind}_{p}"][own].values for p in ("expected", "lower", "upper"))
        order = np.argsort(x)
        ax.fill_between(x[order], lower[order], upper[order], color=PALE, linewidth=0)
        ax.plot(x[order], x[order], color=GREY, linewidth=0.7)
        colours = canvas.regime_colours(fit["label"][own].values)
        ax.scatter(x, data[variable][own].values, s=6, c=colours, linewidths=0, zorder=3)
        canvas.station_heading(axes, ax, station, names[station])
    if len(axes) > 1:
        axes[0].locator_params(nbins=3, steps=[1, 2, 5, 10])
    canvas.regime_legend(axes, fit["regime"].values)
    return figure, axes


def thresholds(result: Drawable, *, station: Stations = None) -> Figure:
    """As `femgpd_dask.plot.thresholds`, for curves that have been computed."""
    data = group(result, "diagnostics")
    figure, axes = canvas.panels(3, 3, 2.3, sharex=True)
    prefix, across, x_label = "", "rise", "Rise of the threshold"
    curves: dict[str, tuple[Any, xr.Dataset]]
    if "quantile" in data.dims:
        across, x_label = "threshold", "Threshold"
    elif "rise" not in data:
        raise InputError("Threshold curves come from fg.thresholds, fg.diagnostics or a result.")
    if "quantile" in data.dims or station is not None or data.sizes.get("station") == 1:
        prefix = "" if "quantile" in data.dims else "station_"
        curves = {
            canvas.station_text(each, name, 16): (colour(number), data.sel(station=each))
            for number, (each, name) in enumerate(chosen(result, station, _MOST_LINES).items(), 1)
        }
    else:
        subsets = data["subset"].values[: 1 if data.sizes["subset"] == 2 else None]
        curves = {canvas.subset_name(k): (colour(k), data.sel(subset=k)) for k in subsets}
    for ax, (name, title) in zip(axes, _CURVES.items(), strict=True):
        for shade, own in curves.values():
            x, y, margin = (own[prefix + part].values for part in (across, name, f"{name}_margin"))
            ax.fill_between(x, y - margin, y + margin, color=shade, alpha=0.16, lw=0)
            ax.plot(x, y, color=shade, marker=".", linewidth=1.2)
        ax.set_ylabel(with_units(title, data[name]))
    figure.supxlabel(with_units(x_label, data[across]), fontsize=10)
    canvas.legend(axes, [canvas.dot(label, shade) for label, (shade, _) in curves.items()])
    return figure
