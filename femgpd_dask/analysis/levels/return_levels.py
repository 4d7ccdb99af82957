"""Return levels and exceedance probabilities, for any place, climate and duration."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.analysis.levels import answers
from femgpd_dask.analysis.levels.cautions import cautions
from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.analysis.levels.durations import fits_up_to, never_falling
from femgpd_dask.analysis.levels.record import record_chances, record_levels
from femgpd_dask.analysis.levels.stations import positive
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.errors import InputError
from femgpd_dask.notes import collected, note


def return_levels(
    result: xr.DataTree,
    periods: float | Sequence[float] = (2, 5, 10, 20, 50, 100),
    *,
    at: Any = None,
    covariates: Mapping[str, Any] | None = None,
    baseline: Mapping[str, Any] | None = None,
    duration: str | None = None,
) -> xr.Dataset:
    """The amounts of rain that are passed on average once in each period.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.
    periods
        In years.
    at
        Places instead of the stations: a table with `latitude`, `longitude` and any covariate that
        is constant at a station, a grid of such covariates, or the path of either.
    covariates
        Values, in their own units, at which to hold covariates. The others stay as recorded.
    baseline
        Other such values, from which the change is given; `{}` is the record.
    duration
        One of the job's `durations`, such as `"3D"`.

    Returns
    -------
    xarray.Dataset
        `return_level` on (station, period), on (site, period) or on (latitude, longitude, period),
        with `_lower` and `_upper` beside it; at the stations these need a bootstrap. A `baseline`
        adds `change` in per cent and, if one covariate differs, `change_per_unit`. The record's own
        levels come with `regime_level` (station, regime, period), `conditional_level` (event,
        period) and standard errors `_se`.

    Examples
    --------
    >>> levels = fg.return_levels(result, [10, 50])
    >>> levels["return_level_upper"].dims
    ('station', 'period')
    >>> warmer = fg.return_levels(result, 50, covariates={"warming": 1}, baseline={"warming": 0})
    """
    years = positive(periods, "Return periods")

    def answer(climates: Climates) -> xr.Dataset:
        path = climates.path_of(covariates)
        before = None if baseline is None else climates.path_of(baseline, "baseline")
        if at is not None:
            return answers.site_levels(climates, years, path, before, at)
        if path != [{}] or before is not None:
            return answers.station_levels(climates, years, path, before)
        return record_levels(climates, years)

    found, climates = _over_durations(answer, result, duration, at)
    return _cautioned(found, climates, years[-1])


def exceedance_probability(
    result: xr.DataTree,
    amounts: float | Sequence[float],
    *,
    at: Any = None,
    covariates: Mapping[str, Any] | None = None,
    years: int | None = None,
    duration: str | None = None,
) -> xr.Dataset:
    """The chance that each amount of rain is passed at least once in a year, or in a design life.

    Parameters
    ----------
    result, at, duration
        As for `return_levels`.
    amounts
        In mm. One below the threshold gives NaN.
    covariates
        For each, one value or a path with one for each year of the design life.
    years
        The length of the design life; by default that of the paths, or else 1.

    Returns
    -------
    xarray.Dataset
        `probability` on (station, amount), or on the places and `amount`, with intervals as for
        `return_levels`. Events are taken to arrive as a Poisson process. For one year of the record
        there is also `conditional_probability` (event, amount), if each event's conditions lasted.

    Examples
    --------
    >>> in_a_year = fg.exceedance_probability(result, [80, 100])
    >>> path = {"warming": np.linspace(0.5, 1, 30)}
    >>> in_thirty_years = fg.exceedance_probability(result, 100, covariates=path)
    """
    rain = positive(amounts, "Amounts")
    if years is not None and not (isinstance(years, int | np.integer) and 1 <= years <= 100_000):
        raise InputError(f"years must be a whole number from 1 to 100,000, but {years!r} came.")

    def answer(climates: Climates) -> xr.Dataset:
        path = climates.path_of(covariates)
        if years is not None and len(path) not in (1, years):
            raise InputError(
                f"years is {years}, but the covariates' paths have {len(path)} values."
            )
        path = path * (years or 1) if len(path) == 1 else path
        if at is not None:
            return answers.site_chances(climates, rain, path, at)
        found = answers.station_chances(climates, rain, path)
        return found.assign(record_chances(climates, rain)) if path == [{}] else found

    found, climates = _over_durations(answer, result, duration, at)
    span = years or len(climates.path_of(covariates))
    least = found["probability"].fillna(1).min("amount").values
    with np.errstate(divide="ignore"):
        periods = span / -np.log1p(-least)
    return _cautioned(found, climates, periods if at is None else periods.max())


def _over_durations(
    answer: Callable[[Climates], xr.Dataset], result: xr.DataTree, duration: Any, at: Any
) -> tuple[xr.Dataset, Climates]:
    """The answer for a duration, and that duration's fit."""
    fits = [Climates.of(fit) for fit in fits_up_to(result, duration)]
    with nullcontext() if at is None else current_client():
        return never_falling([answer(climates) for climates in fits]), fits[-1]


def _cautioned(found: xr.Dataset, climates: Climates, longest: float | np.ndarray) -> xr.Dataset:
    has_interval = any(str(name).endswith("_lower") for name in found)
    with collected() as notes:
        for sentence in found.attrs["notes"]:
            note(sentence, routine=True)
        for sentence in cautions(climates, longest, has_interval=has_interval):
            note(sentence)
    return found.assign_attrs(notes=notes)
