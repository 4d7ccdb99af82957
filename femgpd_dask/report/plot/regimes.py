"""The regimes: when they hold, their parameters and seasons, and how they were chosen."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from femgpd_dask.notes import CRITERIA
from femgpd_dask.report.contents import Drawable, group
from femgpd_dask.report.frames import grid_frame
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY, INK, MOST_NAMED, PALE, colour, literal, with_units
from femgpd_dask.report.stations import Stations, chosen, event_slices, spread, tally
from femgpd_dask.report.words import MONTHS

_ROW = 0.22
"""Inches for each station."""


def switching(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Each event's regime over time, one row a station.

    A mark is shorter and paler the less certain its label is.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    stations
        Ids or names; by default up to 40, among them those that fit worst.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.switching(result, stations=["S01", "S02"])
    """
    fit, time = group(result, "fit"), group(result, "events")["time"].values
    names = chosen(result, stations, MOST_NAMED)
    runs = event_slices(result, names.index)
    labels, confidence = fit["label"].values, np.nan_to_num(fit["label_confidence"].values, nan=1)
    figure, (ax,) = canvas.panels(1, 1, min(_ROW * len(runs), 12), extra=1.0, ax=ax)
    for row, own in enumerate(runs.values()):
        height, alpha = _mark_style(confidence[own])
        shades: Any = to_rgba_array(list(canvas.regime_colours(labels[own])), alpha)
        ax.vlines(time[own], row - height / 2, row + height / 2, colors=shades, linewidth=1.1)
    _station_axis(ax, names)
    ax.set_xlabel("Date")
    ax.margins(x=0.01)
    if fit.sizes["regime"] > 1:
        canvas.legend([ax], [*canvas.regime_dots(fit["regime"].values), *_confidence_marks()])
    return figure


def _mark_style(confidence: Any) -> tuple[Any, Any]:
    """A mark's height, in rows, and its opacity."""
    weight = np.clip((confidence - 0.3) / 0.7, 0.25, 1)
    return 0.8 * weight, 0.4 + 0.6 * weight


def _confidence_marks() -> list[Line2D]:
    marks = []
    for value, label in ((1.0, "Certain"), (0.5, "As likely wrong")):
        height, alpha = _mark_style(value)
        style: Any = {"marker": "|", "markersize": 72 * _ROW * height, "alpha": alpha}
        marks.append(Line2D([], [], linestyle="", color=INK, label=label, **style))
    return marks


def _station_axis(ax: Axes, names: pd.Series) -> None:
    rows = spread(len(names), 60)
    ax.set_yticks(rows, [canvas.station_text(k, name, 14) for k, name in names.iloc[rows].items()])
    ax.set_ylim(len(names) - 0.3, -0.7)
    ax.tick_params(axis="y", length=0, labelsize=8)
    ax.spines["left"].set_visible(False)


def varies(result: xr.DataTree, name: str) -> bool:
    """Whether the fit's `xi` or `sigma` ever changes at a station that stays in its regime."""
    fit = group(result, "fit")
    values, same = fit[name].values, np.diff(fit["label"].values) == 0
    same[tally(result)["regime_events"].values.sum(axis=1).cumsum()[:-1] - 1] = False
    return not np.allclose(values[1:][same], values[:-1][same], rtol=1e-6)


def parameters(result: xr.DataTree, *, stations: Stations = None) -> Figure:
    """The scale and shape at each event. One that never changes within a regime is left out.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    stations
        Ids or names; by default up to four, among them those that fit worst.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.parameters(result, stations="S01")
    """
    fit, time = group(result, "fit"), group(result, "events")["time"].values
    names = chosen(result, stations, canvas.MOST_SERIES)
    titles = {"sigma": with_units("Scale", fit["sigma"]), "xi": "Shape"}
    titles = {name: title for name, title in titles.items() if varies(result, name)} or titles
    figure, axes = canvas.panels(len(titles) * len(names), 2, 1.5, sharex=True)
    panels = iter(axes)
    for station, own in event_slices(result, names.index).items():
        colours = canvas.regime_colours(fit["label"].values[own])
        for (name, title), ax in zip(titles.items(), panels, strict=False):
            ax.scatter(time[own], fit[name].values[own], s=7, c=colours, linewidths=0)
            ax.update_datalim([(ax.dataLim.x0, 0)])
            ax.set_ylabel(title)
            canvas.station_heading(axes, ax, station, names[station])
    for ax in axes[-2:]:
        canvas.date_axis(ax)
    canvas.regime_legend(axes, fit["regime"].values)
    return figure


def seasons(result: Drawable, *, ax: Axes | None = None) -> Figure:
    """As `femgpd_dask.plot.seasons`, for diagnostics that have been computed."""
    shares = group(result, "diagnostics")["month_share"]
    figure, (ax,) = canvas.panels(1, 1, 2.0, ax=ax)
    regimes = shares["regime"].values
    width = 0.8 / len(regimes)
    for position, (regime, values) in enumerate(zip(regimes, shares.values, strict=True)):
        ax.bar(np.arange(12) - 0.4 + (position + 0.5) * width, values, width, color=colour(regime))
    ax.set_xticks(range(12), [month[:3] for month in MONTHS])
    ax.set_ylabel("Share of the regime's events" if len(regimes) > 1 else "Share of the events")
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    canvas.regime_legend([ax], regimes)
    return figure


def contrast(result: Drawable, name: str | None = None, *, stations: Stations = None) -> Figure:
    """A variable on each station's event days, by regime.

    Parameters
    ----------
    result
        A result with contrasts, or what `contrast` returned.
    name
        Of the contrast, if the result has several.
    stations
        Ids or names; by default up to 40, among them those that fit worst.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> series = xr.DataArray(rain.index.month, {"time": rain.index.values}, name="month")
    >>> figure = fg.plot.contrast(fg.contrast(series, result, labels))
    """
    name, data = canvas.named(result, "contrasts", name)
    names = chosen(result, stations, MOST_NAMED)
    data = data.sel(station=names.index).transpose("station", "regime")
    titles = {"mean": with_units(f"Mean {literal(name)}", data["mean"])}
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
    canvas.regime_legend(axes, data["regime"].values)
    return figure


def model_grid(result: xr.DataTree) -> Figure:
    """The selection criterion, and AICc beside it, against the switch bound.

    Each line is one number of regimes, at its best lasso weight and covariate set.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.model_grid(result)
    """
    cells = grid_frame(result).query("valid")
    criteria = list(dict.fromkeys([group(result, "grid").attrs["criterion"], "aicc"]))
    bounds = np.unique(cells["max_switches"][cells["regimes"] > 1])
    figure, axes = canvas.panels(len(criteria), 2, 2.7)
    for ax, criterion in zip(axes, criteria, strict=True):
        scored = cells.assign(
            score=cells[criterion] - cells[criterion].min(),
            place=np.where(
                cells["regimes"] > 1, np.searchsorted(bounds, cells["max_switches"]), -0.5
            ),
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
        ax.set(xlabel="Switch bound", ylabel="Above the best (lower is better)")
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
