"""What a reader must be told before relying on a level or a chance."""

import numpy as np

from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.events.subsets import THINNED
from femgpd_dask.notes import listed
from femgpd_dask.search.verdict import replicate_notes

_REACH = 4
"""A return period of more than this many times a record's length is far beyond it."""

_NO_INTERVAL = (
    "There is no interval, because the fit has no bootstrap. Fit with `bootstrap=200`, or in a job "
    "with `uncertainty.bootstrap`."
)


def cautions(climates: Climates, longest: float | np.ndarray, *, has_interval: bool) -> list[str]:
    """For an answer that reaches a return period of `longest` years, at all stations or at each."""
    found = [climates.table.attrs[THINNED]] if THINNED in climates.table.attrs else []
    found += _beyond_record(climates, longest)
    if climates.bootstrap is not None:
        return found + replicate_notes(climates.bootstrap.sizes["replicate"], climates.level)
    return found + [_NO_INTERVAL] * (not has_interval)


def _beyond_record(climates: Climates, longest: float | np.ndarray) -> list[str]:
    names, years = (
        climates.basis.names,
        np.diff(climates.offsets) / climates.basis.rate,
    )
    years = years.round(1)
    short = np.flatnonzero(longest > _REACH * years)
    if len(short) == 0:
        return []
    cases = (
        f"{names[at]} ({years[at]:.1f} years)"
        for at in short[np.argsort(years[short], kind="stable")]
    )
    return [
        f"At {len(short):,} of {len(names):,} stations a return period is over {_REACH} times the "
        f"length of the record: {listed(cases, 3)}. So far out, the answer rests on the assumed "
        "form of the tail, and on any other stations."
    ]
