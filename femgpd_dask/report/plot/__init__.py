"""Figures of a result. Each function returns a Matplotlib figure and leaves pyplot alone."""

from femgpd_dask.report.plot.checks import pp, qq, thresholds
from femgpd_dask.report.plot.levels import conditional_levels, return_levels
from femgpd_dask.report.plot.maps import composite, station_map
from femgpd_dask.report.plot.matrices import label_correlation, synchronization
from femgpd_dask.report.plot.questions import durations, scenarios, site_map
from femgpd_dask.report.plot.regimes import contrast, model_grid, parameters, seasons, switching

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
    "return_levels",
    "scenarios",
    "seasons",
    "site_map",
    "station_map",
    "switching",
    "synchronization",
    "thresholds",
]
