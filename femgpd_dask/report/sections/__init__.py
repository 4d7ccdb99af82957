"""The report's sections, in the order of a reader's questions."""

import xarray as xr

from femgpd_dask.report.blocks import Section
from femgpd_dask.report.sections import levels, models, regimes, trust, weather

_IN_ORDER = (
    ("return_levels", levels.at_stations),
    ("sites", levels.at_sites),
    ("scenarios", levels.in_scenarios),
    ("durations", levels.over_durations),
    ("quality", trust.quality),
    ("breaks", trust.breaks),
    ("fit", trust.misfit),
    ("fit", regimes.regimes),
    ("fit", regimes.coefficients),
    ("synchronization", weather.synchronization),
    ("composites", weather.composites),
    ("contrasts", weather.contrasts),
    ("grid", models.comparison),
)


def sections(result: xr.DataTree) -> list[Section]:
    """A section for each part of the result that has something to show."""
    found = (build(result) for group, build in _IN_ORDER if group in result.children)
    return [section for section in found if section.blocks]
