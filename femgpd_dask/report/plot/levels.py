"""Return levels: by period, over time, by scenario and by duration."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from femgpd_dask.errors import InputError
from femgpd_dask.report.contents import Drawable, group, level_quantity, named_groups, usual_period
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import INK, PALE, colour, literal, with_units
from femgpd_dask.report.stations import Stations, chosen, event_slices

SHORTEST_PERIOD = 1.0
"""In years. Observations that are more frequent than this, and than any level, are not drawn."""

_OWN: Any = {"color": "#7b3294", "linestyle": ":", "linewidth": 1.5}
_OBSERVED: Any = {"marker": "o", "linestyle": "", "markersize": 3.5, "mfc": "white", "mew": 0.7}


def return_levels(result: Drawable, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """As `femgpd_dask.plot.return_levels`, for levels that have been computed."""
    data = group(result, "return_levels")
    if "return_level" not in data or "period" not in data.dims:
        raise InputError("There is no return_level by period here: pass a fit, or its levels.")
    if "site" in data.coords:
        result = data = group(data.rename(site="station"), "return_levels")
    names = chosen(result, stations, canvas.MOST_CURVES)
    data, periods = data.sel(station=names.index), data["period"].values
    regimes = []
    if "regime_level" in data:
        entered = data["regime_level"].notnull().any("period")
        regimes = list(data["regime"].values) if (entered.sum("regime") > 1).any() else []
    figure, axes = _curve_panels(names, periods, ax)
    for panel, station in zip(axes, names.index, strict=True):
        own = data.sel(station=station)
        for regime in regimes:
            levels = own["regime_level"].sel(regime=regime)
            panel.plot(periods, levels, "--", color=colour(regime), linewidth=1.1)
        if "own_level" in own:
            panel.plot(periods, own["own_level"], **_OWN)
        _observations(panel, own, INK)
        _curve(panel, own, INK, PALE)
        panel.set_ylim(bottom=0)
    canvas.axis_labels(axes, "Return period (years)", _quantity(data, "Daily"))
    entries: list[Artist] = [Line2D([], [], color=INK, label="Level")]
    entries += [Patch(color=PALE, label="Its interval")] * ("return_level_lower" in data)
    entries += [Line2D([], [], label="Station's own estimate", **_OWN)] * ("own_level" in data)
    entries += _observed_entry(data)
    entries += [Line2D([], [], ls="--", c=colour(k), label=f"In regime {k}") for k in regimes]
    canvas.legend(axes, entries)
    return figure


def conditional_levels(
    result: xr.DataTree,
    *,
    period: float | None = None,
    stations: Stations = None,
    ax: Axes | None = None,
) -> Figure:
    """As `femgpd_dask.plot.conditional_levels`, for a result that has its levels."""
    fit, data = group(result, "fit"), group(result, "return_levels")
    if "conditional_level" not in data:
        raise InputError("These levels have none for each event: there is no conditional_level.")
    period, names = usual_period(data, period), chosen(result, stations, canvas.MOST_SERIES)
    data, time = data.sel(period=period), group(result, "events")["time"].values
    height = 1.7 if len(names) > 2 else 2.4
    figure, axes = canvas.panels(len(names), 2, height, ax=ax, sharex=True)
    for panel, (station, own) in zip(axes, event_slices(result, names.index).items(), strict=True):
        if "conditional_level_lower" in data:
            low, high = (data[f"conditional_level_{end}"][own].values for end in ("lower", "upper"))
            panel.vlines(time[own], low, high, color=PALE, linewidth=1)
        colours = canvas.regime_colours(fit["label"][own].values)
        panel.scatter(time[own], data["conditional_level"][own], 7, colours, linewidths=0, zorder=3)
        panel.axhline(float(data["return_level"].sel(station=station)), color=INK, linewidth=1)
        panel.set_ylim(bottom=0)
        canvas.station_heading(axes, panel, station, names[station])
    canvas.axis_labels(axes, "", _quantity(data.sel(station=names.index), f"{period:g}-year daily"))
    for panel in axes[-2:]:
        canvas.date_axis(panel)
    whole = Line2D([], [], color=INK, label="Whole record")
    dots = canvas.regime_dots(fit["regime"].values)
    canvas.legend(axes, [whole, *(dots if dots[1:] else [canvas.dot("At an event", colour(1))])])
    return figure


def scenarios(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Each scenario's levels by period, with intervals, beside the observations.

    Parameters
    ----------
    result
        Of a job with `scenarios`.
    stations
        Ids or names; by default up to eight, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result["scenarios/warm"] = fg.return_levels(result, covariates={"warming": 1})
    >>> figure = fg.plot.scenarios(result, stations="S01")
    """
    if not (found := named_groups(result, "scenarios")):
        raise InputError("The result has no scenarios. Add some to the job's `scenarios`.")
    shades = colormaps["plasma"](np.linspace(0, 0.75, len(found)))
    curves = {literal(name): data for name, data in found.items()}
    record = group(result, "return_levels") if "return_levels" in result.children else None
    return _several(chosen(result, stations, canvas.MOST_CURVES), curves, shades, record, ax)


def durations(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Depth-duration-frequency curves, with intervals and observations.

    Parameters
    ----------
    result
        Of a job with `durations`.
    stations
        Ids or names; by default up to eight, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result["durations"] = fg.return_levels(result).expand_dims(duration=["1D"])
    >>> figure = fg.plot.durations(result, stations="S01")
    """
    data = group(result, "durations")
    curves = {str(name): data.sel(duration=name) for name in data["duration"].values}
    shades = colormaps["viridis"](np.linspace(0.75, 0, len(curves)))
    names = chosen(result, stations, canvas.MOST_CURVES)
    return _several(names, curves, shades, None, ax, "Total")


def _several(
    names: pd.Series,
    curves: dict[str, xr.Dataset],
    shades: np.ndarray,
    record: xr.Dataset | None,
    only: Axes | None,
    quantity: str = "Daily rain",
) -> Figure:
    """Some curves for each station. The observations are each curve's own, or the `record`'s."""
    first = next(iter(curves.values()))
    figure, axes = _curve_panels(names, first["period"].values, only)
    for ax, station in zip(axes, names.index, strict=True):
        for data, shade in zip(curves.values(), shades, strict=True):
            _observations(ax, data.sel(station=station), shade)
            _curve(ax, data.sel(station=station), shade, (*shade[:3], 0.15))
        if record is not None:
            _observations(ax, record.sel(station=station), INK)
        ax.set_ylim(bottom=0)
    canvas.axis_labels(axes, "Return period (years)", with_units(quantity, first["return_level"]))
    entries = [Line2D([], [], c=shade, label=k) for k, shade in zip(curves, shades, strict=True)]
    canvas.legend(axes, [*entries, *_observed_entry(first if record is None else record)])
    return figure


def _curve_panels(
    names: pd.Series, periods: np.ndarray, only: Axes | None
) -> tuple[Figure, list[Axes]]:
    height = 3.6 if len(names) == 1 else 2.0
    figure, axes = canvas.panels(len(names), 4, height, extra=0.8, ax=only, sharex=True)
    canvas.period_axis(axes[0], periods)
    for ax, (station, name) in zip(axes, names.items(), strict=True):
        canvas.station_heading(axes, ax, station, name)
        if len(axes) > 2:
            ax.tick_params(labelsize=7)
            ax.locator_params(axis="y", nbins=5)
    return figure, axes


def _curve(ax: Axes, own: xr.Dataset, shade: Any, band: Any) -> None:
    periods = own["period"].values
    if "return_level_lower" in own:
        ends = own["return_level_lower"].values, own["return_level_upper"].values
        if len(periods) > 1:
            ax.fill_between(periods, *ends, color=band, linewidth=0)
        else:
            ax.vlines(periods, *ends, color=band, linewidth=6)
    ax.plot(periods, own["return_level"].values, ".-", color=shade, linewidth=1.3, markersize=4)


def _observations(ax: Axes, own: xr.Dataset, shade: Any) -> None:
    if "observed_level" in own:
        x, y = own["observed_period"].values, own["observed_level"].values
        rare = x >= np.min(np.asarray(own.get("period", np.inf)), initial=SHORTEST_PERIOD)
        ax.plot(x[rare], y[rare], color=shade, zorder=2.5, **_OBSERVED)


def _observed_entry(data: xr.Dataset) -> list[Artist]:
    return [Line2D([], [], color=INK, label="Observed", **_OBSERVED)] * ("observed_level" in data)


def _quantity(data: xr.Dataset, prefix: str) -> str:
    return with_units(f"{prefix} {level_quantity(data)}", data["return_level"])
