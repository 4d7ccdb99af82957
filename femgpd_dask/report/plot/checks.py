"""Diagnostic figures: QQ and PP plots, and the choice of threshold."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from femgpd_dask.report.contents import group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, PALE, Stations, colour, plain, with_units

_CURVES = {"mean_excess": "Mean excess", "shape": "Shape", "modified_scale": "Modified scale"}


def qq(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """Residuals against exponential quantiles, with 95 % bands (by default up to 20 stations)."""
    figure = _against_expected(result, stations, "qq", "residual", (0, 3, 6))
    canvas.axis_labels(figure, "Standard exponential quantile", "Residual")
    return figure


def pp(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """Fitted against empirical probabilities, with 95 % bands (by default up to 20 stations)."""
    figure = _against_expected(result, stations, "pp", "probability", (0, 0.5, 1))
    canvas.axis_labels(figure, "Empirical probability", "Fitted probability")
    return figure


def _against_expected(
    result: xr.DataTree, stations: Stations, kind: str, variable: str, ticks: tuple[float, ...]
) -> Figure:
    data, fit = group(result, "diagnostics"), group(result, "fit")
    runs = canvas.station_events(result, stations, 20)
    height = 1.45 if len(runs) > 3 else 2.6
    figure, axes = canvas.panels(len(runs), 5, height, extra=0.8, sharex=True, sharey=True)
    for ax, (station, own) in zip(axes, runs.items(), strict=True):
        x, lower, upper = (data[f"{kind}_{p}"][own].values for p in ("expected", "lower", "upper"))
        order = np.argsort(x)
        ax.fill_between(x[order], lower[order], upper[order], color=PALE, linewidth=0)
        ax.plot(x[order], x[order], color=GREY, linewidth=0.7)
        colours = canvas.regime_colours(fit["label"][own].values)
        ax.scatter(x, data[variable][own].values, s=6, c=colours, linewidths=0, zorder=3)
        canvas.heading(ax, plain(station, 14))
    axes[0].set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes[0].locator_params(axis="y", nbins=3)
    canvas.regime_legend(figure, fit["regime"].values)
    return figure


def thresholds(result: xr.DataTree | xr.Dataset, *, station: str | None = None) -> Figure:
    """Mean residual life and parameter stability as the threshold rises, with 95 % bands.

    The curves are for the pooled excesses of all events and of each regime, or for one station.
    """
    data = group(result, "diagnostics")
    if station is None:
        subsets = data["subset"].values[: 1 if data.sizes["regime"] == 1 else None]
        prefix, curves = "", {int(k): data.sel(subset=k) for k in subsets}
    else:
        (station,) = canvas.chosen(data["station"].values, station, 1)
        prefix, curves = "station_", {0: data.sel(station=station)}
    figure, axes = canvas.panels(3, 3, 2.3, sharex=True)
    for ax, (name, title) in zip(axes, _CURVES.items(), strict=True):
        for subset, own in curves.items():
            x, y, margin = (own[prefix + part].values for part in ("rise", name, f"{name}_margin"))
            ax.fill_between(x, y - margin, y + margin, color=colour(subset), alpha=0.16, lw=0)
            ax.plot(x, y, color=colour(subset), marker=".", linewidth=1.2)
        ax.set_ylabel(with_units(title, data[name]))
    figure.supxlabel(with_units("Rise of the threshold", data["rise"]), fontsize=10)
    if station is None:
        canvas.regime_legend(figure, curves)
    else:
        canvas.heading(axes[0], plain(station))
    return figure
