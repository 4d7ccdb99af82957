"""Return levels."""

import xarray as xr
from matplotlib.figure import Figure

from femgpd_dask.report.contents import group, usual_period
from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import INK, PALE, Stations, colour, plain, with_units


def return_levels(result: xr.DataTree | xr.Dataset, *, stations: Stations = None) -> Figure:
    """Levels over the whole record, with any interval, and in each regime (up to 8 stations)."""
    data = group(result, "return_levels")
    highest = data["return_level"].isel(period=-1).values
    names = canvas.chosen(data["station"].values, stations, 8, highest)
    periods = data["period"].values
    entered = data["regime_level"].sel(station=names).notnull().any("period")
    regimes = list(data["regime"].values) if (entered.sum("regime") > 1).any() else []
    figure, axes = canvas.panels(len(names), 4, 1.9, extra=0.8, sharex=True)
    for ax, name in zip(axes, names, strict=True):
        own = data.sel(station=name)
        if "return_level_lower" in own:
            ends = own["return_level_lower"], own["return_level_upper"]
            ax.fill_between(periods, *ends, color=PALE, linewidth=0)
        for regime in regimes:
            levels = own["regime_level"].sel(regime=regime)
            ax.plot(periods, levels, ".--", color=colour(regime), linewidth=1.1, markersize=4)
        ax.plot(periods, own["return_level"], ".-", color=INK, linewidth=1.4)
        ax.set_ylim(bottom=0)
        ax.tick_params(labelsize=7.5)
        canvas.heading(ax, plain(name, 18))
    canvas.period_axis(axes[0], periods)
    canvas.axis_labels(figure, "Return period (years)", _amount(data, names, "Daily"))
    entries = [(f"In regime {k}", colour(k)) for k in regimes]
    canvas.legend(figure, [("Whole record", INK), *entries])
    return figure


def conditional_levels(
    result: xr.DataTree, *, period: float | None = None, stations: Stations = None
) -> Figure:
    """One period's level over time, given each event's regime and covariates (four stations).

    The period is by default the stored one nearest to 50 years.
    """
    data, fit = group(result, "return_levels"), group(result, "fit")
    period = usual_period(data, period)
    data, time = data.sel(period=period), group(result, "events")["time"].values
    runs = canvas.station_events(result, stations, 4)
    height = 1.7 if len(runs) > 2 else 2.4
    figure, axes = canvas.panels(len(runs), 2, height, sharex=True, sharey=True)
    for ax, (name, own) in zip(axes, runs.items(), strict=True):
        if "conditional_level_lower" in data:
            low, high = (data[f"conditional_level_{end}"][own].values for end in ("lower", "upper"))
            ax.vlines(time[own], low, high, color=PALE, linewidth=1)
        colours = canvas.regime_colours(fit["label"][own].values)
        ax.scatter(time[own], data["conditional_level"][own], 7, colours, linewidths=0, zorder=3)
        ax.axhline(float(data["return_level"].sel(station=name)), color=INK, linewidth=1)
        canvas.heading(ax, plain(name))
    for ax in axes[-2:]:
        canvas.date_axis(ax)
    figure.supylabel(_amount(data, list(runs), f"{period:g}-year daily"), fontsize=10)
    entries = [(canvas.subset_name(k), colour(k)) for k in fit["regime"].values]
    canvas.legend(figure, [("Whole record", INK), *entries])
    return figure


def _amount(data: xr.Dataset, stations: list[str], prefix: str) -> str:
    """Without a threshold, a level is an excess."""
    known = data["threshold"].sel(station=stations).values > 0
    what = "rain" if known.all() else "rain or excess" if known.any() else "excess"
    return with_units(f"{prefix} {what}", data["return_level"])
