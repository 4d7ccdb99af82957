"""Figures of a result. Each function returns a Matplotlib figure and leaves pyplot alone."""

from femgpd_dask.report.plot.checks import pp, qq, thresholds
from femgpd_dask.report.plot.levels import conditional_levels, return_levels
from femgpd_dask.report.plot.maps import composite, station_map
from femgpd_dask.report.plot.matrices import label_correlation, synchronization
from femgpd_dask.report.plot.regimes import contrast, model_grid, parameters, seasons, switching

__all__ = [
    "composite",
    "conditional_levels",
    "contrast",
    "label_correlation",
    "model_grid",
    "parameters",
    "pp",
    "qq",
    "return_levels",
    "seasons",
    "station_map",
    "switching",
    "synchronization",
    "thresholds",
]
