"""Figures of what a result holds. Each function returns a Matplotlib figure, without pyplot."""

from femgpd_dask.report.plot.checks import pp, qq, thresholds
from femgpd_dask.report.plot.composites import composite
from femgpd_dask.report.plot.levels import conditional_levels, durations, return_levels, scenarios
from femgpd_dask.report.plot.maps import region_map, site_map, station_map
from femgpd_dask.report.plot.matrices import label_correlation, synchronization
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
