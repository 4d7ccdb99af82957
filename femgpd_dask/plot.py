"""Figures. Each function returns a Matplotlib figure, and leaves pyplot alone.

Those defined here first compute the levels or diagnostics that a fresh fit does not have yet.
"""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femgpd_dask.analysis.completion import with_diagnostics, with_levels
from femgpd_dask.report import plot as _stored
from femgpd_dask.report.contents import Drawable
from femgpd_dask.report.plot import (
    composite,
    contrast,
    durations,
    label_correlation,
    model_grid,
    parameters,
    region_map,
    scenarios,
    site_map,
    station_map,
    switching,
    synchronization,
)
from femgpd_dask.report.stations import Stations

__all__ = [
    "composite",
    "conditional_levels",
    "contrast",
    "durations",
    "label_correlation",
    "model_grid",
    "parameters",
    "pp",
    "qq",
    "region_map",
    "return_levels",
    "scenarios",
    "seasons",
    "site_map",
    "station_map",
    "switching",
    "synchronization",
    "thresholds",
]


def return_levels(result: Drawable, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Levels against period, with any interval, the observations and each station's own estimate.

    Where stations switch, dashed lines give the levels if they stayed in one regime.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned; or what `return_levels` did, or a
        selection from that.
    stations
        Ids or names; by default up to eight, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.return_levels(result, stations="S01")
    >>> figure = fg.plot.return_levels(fg.return_levels(result, [2, 20, 200]).sel(station="S02"))
    """
    return _stored.return_levels(with_levels(result), stations=stations, ax=ax)


def conditional_levels(
    result: xr.DataTree,
    *,
    period: float | None = None,
    stations: Stations = None,
    ax: Axes | None = None,
) -> Figure:
    """One period's level over time, if each event's regime and covariates were to last.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    period
        In years; by default the result's own that is nearest to 50.
    stations
        Ids or names; by default up to four, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.conditional_levels(result, period=20)
    """
    result = with_levels(result, period)
    return _stored.conditional_levels(result, period=period, stations=stations, ax=ax)


def qq(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Residuals against exponential quantiles, with pointwise 95 % bands.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    stations
        Ids or names; by default up to 20, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.qq(result)
    """
    return _stored.qq(with_diagnostics(result), stations=stations, ax=ax)


def pp(result: xr.DataTree, *, stations: Stations = None, ax: Axes | None = None) -> Figure:
    """Fitted against empirical probabilities, which shows the bulk rather than the tail.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    stations
        Ids or names; by default up to 20, among them those that fit worst.
    ax
        Axes to draw one station in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.pp(result, stations="S01")
    """
    return _stored.pp(with_diagnostics(result), stations=stations, ax=ax)


def thresholds(result: Drawable, *, station: Stations = None) -> Figure:
    """Mean excess, shape and modified scale as the threshold rises, with 95 % bands.

    Above a good threshold the first is a straight line, and the other two are flat.

    Parameters
    ----------
    result
        What `thresholds` returned, before any fit; or a fit, or its diagnostics.
    station
        An id or a name, or several. By default up to six stations before a fit, and after it the
        pooled excesses of all events and of each regime.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.thresholds(fg.thresholds(rain), station="S01")
    >>> figure = fg.plot.thresholds(result)
    """
    return _stored.thresholds(with_diagnostics(result), station=station)


def seasons(result: Drawable, *, ax: Axes | None = None) -> Figure:
    """The share of each regime's events in each month.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned; or what `diagnostics` did.
    ax
        Axes to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = fg.plot.seasons(result)
    """
    return _stored.seasons(with_diagnostics(result), ax=ax)
