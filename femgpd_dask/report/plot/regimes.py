"""The regimes: when they hold, their parameters and seasons, and how they were chosen."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from femgpd_dask.report.contents import group
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, PALE, Stations, colour, plain, with_units
from femgpd_dask.report.tables import grid_table
from femgpd_dask.report.words import CRITERIA, MONTHS

_MOST_NAMED = 40
_ROW = 0.22
"""Inches for each station."""


def switching(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """Each event's regime over time, one row a station (by default up to 40).

    A mark is shorter and paler the less certain its label is.
    """
    fit, time = group(result, "fit"), group(result, "events")["time"].values
    runs = canvas.station_events(result, stations, _MOST_NAMED)
    labels, confidence = fit["label"].values, np.nan_to_num(fit["label_confidence"].values, nan=1)
    figure, (ax,) = canvas.panels(1, 1, min(_ROW * len(runs), 12), extra=1.0)
    for row, own in enumerate(runs.values()):
        height, alpha = _mark_style(confidence[own])
        shades: Any = to_rgba_array(list(canvas.regime_colours(labels[own])), alpha)
        ax.vlines(time[own], row - height / 2, row + height / 2, colors=shades, linewidth=1.1)
    _station_axis(ax, list(runs))
    ax.set_xlabel("Date")
    ax.margins(x=0.01)
    canvas.regime_legend(figure, fit["regime"].values, columns=3)
    if fit.sizes["regime"] > 1:
        _confidence_legend(figure)
    return figure


def _mark_style(confidence: Any) -> tuple[Any, Any]:
    """A mark's height, in rows, and its opacity."""
    weight = np.clip((confidence - 0.3) / 0.7, 0.25, 1)
    return 0.8 * weight, 0.4 + 0.6 * weight


def _confidence_legend(figure: Figure) -> None:
    handles = [Line2D([], [], linestyle="", label="Confidence")]
    for value in (0.5, 0.75, 1.0):
        height, alpha = _mark_style(value)
        style: Any = {"marker": "|", "markersize": 72 * _ROW * height, "alpha": alpha}
        handles.append(Line2D([], [], linestyle="", color=INK, label=f"{value:g}", **style))
    spacing: Any = {"handlelength": 0, "columnspacing": 1.2, "frameon": False}
    figure.legend(handles=handles, loc="outside upper left", ncols=4, **spacing)


def _station_axis(ax: Axes, names: list[str]) -> None:
    rows = canvas.spread(len(names), 60)
    ax.set_yticks(rows, [plain(names[row], 18) for row in rows])
    ax.set_ylim(len(names) - 0.3, -0.7)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def parameters(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """The scale and shape at each event, one row a station (by default four)."""
    fit, time = group(result, "fit"), group(result, "events")["time"].values
    runs = canvas.station_events(result, stations, 4)
    figure, axes = canvas.panels(2 * len(runs), 2, 1.35, sharex=True, sharey="col")
    titles = {"sigma": with_units("Scale", fit["sigma"]), "xi": "Shape"}
    for row, (station, own) in enumerate(runs.items()):
        colours = canvas.regime_colours(fit["label"].values[own])
        for ax, (name, title) in zip(axes[2 * row :], titles.items(), strict=False):
            ax.scatter(time[own], fit[name].values[own], s=7, c=colours, linewidths=0)
            ax.set_ylabel(title)
        canvas.heading(axes[2 * row], plain(station))
    axes[0].set_ylim(bottom=0)
    low, high = axes[1].get_ylim()
    axes[1].set_ylim(min(low, 0) - 0.05, max(high, 0) + 0.05)
    for ax in axes[-2:]:
        canvas.date_axis(ax)
    canvas.regime_legend(figure, fit["regime"].values)
    return figure


def seasons(result: xr.DataTree | xr.Dataset) -> Figure:
    """The share of each regime's events in each month."""
    shares = group(result, "diagnostics")["month_share"]
    figure, (ax,) = canvas.panels(1, 1, 2.0)
    regimes = shares["regime"].values
    width = 0.8 / len(regimes)
    for position, (regime, values) in enumerate(zip(regimes, shares.values, strict=True)):
        ax.bar(np.arange(12) - 0.4 + (position + 0.5) * width, values, width, color=colour(regime))
    ax.set_xticks(range(12), [month[:3] for month in MONTHS])
    ax.set_ylabel("Share of the regime's events")
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    canvas.regime_legend(figure, regimes)
    return figure


def contrast(
    result: xr.DataTree | xr.Dataset, name: str | None = None, *, stations: Stations = None
) -> Figure:
    """A variable on each station's event days, by regime (by default up to 40 stations)."""
    name, data = canvas.named(result, "contrasts", name)
    names = canvas.chosen(data["station"].values, stations, _MOST_NAMED)
    data = data.sel(station=names).transpose("station", "regime")
    titles = {"mean": with_units(f"Mean {plain(name)}", data["mean"])}
    if "share" in data:
        titles["share"] = f"Share of event days above {data.attrs['above']:g}"
    height = min(0.19 * len(names), 12)
    figure, axes = canvas.panels(len(titles), 2, height, extra=1.1, sharey=True)
    for ax, (variable, title) in zip(axes, titles.items(), strict=True):
        for regime, values in zip(data["regime"].values, data[variable].values.T, strict=True):
            ax.plot(values, np.arange(len(names)), "o", color=colour(regime), markersize=5)
        ax.grid(axis="y", color=PALE, linewidth=0.6)
        ax.set_xlabel(title)
        _station_axis(ax, names)
    if "share" in data:
        axes[1].xaxis.set_major_formatter(PercentFormatter(1))
    canvas.regime_legend(figure, data["regime"].values)
    return figure


def model_grid(result: xr.DataTree) -> Figure:
    """The selection criterion, and AICc beside it, against the switch bound.

    Each line is one number of regimes, at its best lasso weight and covariate set.
    """
    cells = grid_table(result).query("valid")
    criteria = list(dict.fromkeys([group(result, "grid").attrs["criterion"], "aicc"]))
    bounds = np.unique(cells["max_switches"][cells["regimes"] > 1])
    figure, axes = canvas.panels(len(criteria), 2, 2.7)
    for ax, criterion in zip(axes, criteria, strict=True):
        scored = cells.assign(
            score=cells[criterion] - cells[criterion].min(),
            place=np.searchsorted(bounds, cells["max_switches"]),
        )
        best = scored.sort_values("score").drop_duplicates(["regimes", "place"])
        for position, (regimes, line) in enumerate(best.sort_values("place").groupby("regimes")):
            if regimes == 1:
                ax.axhline(line["score"].min(), color=GREY, linestyle="--", label="1 regime")
                continue
            ax.errorbar(
                line["place"],
                line["score"],
                line["cv_se"] if criterion == "cv" else None,
                color=(GREY, INK)[position % 2],
                marker="os^vDP"[position % 6],
                markersize=5,
                linewidth=1.2,
                label=f"{regimes} regimes",
            )
        selected = scored[scored["selected"]]
        ring: Any = {"s": 170, "facecolors": "none", "edgecolors": INK, "linewidths": 1.6}
        ax.scatter(selected["place"], selected["score"], label="Selected", zorder=3, **ring)
        ax.set_xticks(range(len(bounds)), [str(bound) for bound in bounds])
        ax.set(xlabel="Bound on switches", ylabel="Above the best (lower is better)")
        ax.margins(0.08)
        canvas.heading(ax, CRITERIA[criterion])
    handles, labels = axes[0].get_legend_handles_labels()
    order = sorted(range(len(labels)), key=lambda i: labels[i] == "Selected")
    figure.legend(
        [handles[i] for i in order],
        [labels[i] for i in order],
        loc="outside upper right",
        ncols=5,
        frameon=False,
    )
    return figure
