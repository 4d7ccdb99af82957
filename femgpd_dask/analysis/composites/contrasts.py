"""Any daily variable on each regime's event days, as the paper counts days with lightning."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from femgpd_dask.events.archive import open_daily
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.excesses import ROUNDING
from femgpd_dask.events.period import station_frame
from femgpd_dask.events.sampling import at_stations, sample, station_identity
from femgpd_dask.events.table import (
    cf_attrs,
    event_days,
    event_labels,
    event_table,
    station_offsets,
)
from femgpd_dask.events.user_series import SeriesLike, user_array
from femgpd_dask.job.schema import Contrast, Job
from femgpd_dask.notes import collected, note
from femgpd_dask.sources.access import Sources


def contrast(
    series: SeriesLike,
    events: xr.Dataset | xr.DataTree,
    labels: ArrayLike,
    *,
    above: float | None = None,
) -> xr.Dataset:
    """The mean of a variable on each station's event days in each regime.

    Parameters
    ----------
    series
        The variable: one series for all stations, one for each, or a grid. Days without a value
        are not counted.
    events
        An event table, or a result that holds one.
    labels
        Each event's regime, from 1.
    above
        Also count the days on which the variable is strictly above this.

    Returns
    -------
    xarray.Dataset
        `n_days` and `mean` on (station, regime); with `above` also `n_above` and its `share`.

    Examples
    --------
    >>> day_before = fg.contrast(rain.shift(1), events, labels, above=1)
    >>> day_before["share"].dims
    ('station', 'regime')
    """
    table = event_table(events)
    spec = Contrast.checked({"source": "series", "above": above}, "contrast")
    daily = _open(None, "the series", spec, lambda _: user_array(series, "series"), table)
    return _contrast(daily, table, event_labels(table, labels), spec.above)


def job_contrasts(
    job: Job, sources: Sources, events: xr.Dataset | xr.DataTree, labels: ArrayLike
) -> dict[str, xr.Dataset]:
    """Each of the job's contrasts, by name."""
    table = event_table(events)
    numbers = event_labels(table, labels)
    return {
        name: _contrast(daily, table, numbers, job.contrasts[name].above)
        for name, daily in job_series(job, sources, table).items()
    }


def job_series(job: Job, sources: Sources, table: xr.Dataset) -> dict[str, Daily]:
    """Open and check the sources of the job's contrasts without reading them."""
    return {
        name: _open(sources, f"contrast {name}", spec, sources.variable, table)
        for name, spec in job.contrasts.items()
    }


def _open(
    sources: Sources | None,
    what: str,
    spec: Contrast,
    load: Callable[[Contrast], xr.DataArray],
    table: xr.Dataset,
) -> Daily:
    stations = station_frame(table).loc[station_offsets(table)[0]]
    day_start = int(table.attrs.get("day_start", 0))
    return open_daily(
        sources,
        what,
        [what, spec.model_dump(exclude={"above"}), day_start, station_identity(stations)],
        lambda: at_stations(load(spec), stations, what, day_start=day_start),
        lambda _: np.unique(event_days(table)),
    )


def _contrast(
    daily: Daily, table: xr.Dataset, labels: np.ndarray, above: float | None
) -> xr.Dataset:
    names, offsets = station_offsets(table)
    stations = np.repeat(np.arange(len(names)), np.diff(offsets))
    days = event_days(table)
    values = sample(daily, np.unique(days), stations, days, "read contrast")[0]
    known = ~np.isnan(values)
    shape = (len(names), labels.max())
    cells = np.ravel_multi_index((stations, labels - 1), shape)

    def total(chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(cells[chosen], weights, np.prod(shape)).reshape(shape)

    dims = ("station", "regime")
    n_days = total(known)
    per_day = np.where(n_days > 0, n_days, np.nan)
    mean = total(known, values[known]) / per_day
    result = xr.Dataset(
        {
            "n_days": (dims, n_days, cf_attrs("event days with a value", "days")),
            "mean": (dims, mean, cf_attrs("mean on event days", daily.info.units)),
        },
        {"station": names, "regime": np.arange(1, shape[1] + 1)},
    )
    if above is not None:
        n_above = total(values > above + ROUNDING * abs(above))
        result["n_above"] = (dims, n_above, cf_attrs(f"event days above {above:g}", "days"))
        result["share"] = (dims, n_above / per_day, cf_attrs(f"share of days above {above:g}"))
        result.attrs["above"] = above
    source = daily.info.source
    with collected(daily.info.notes) as notes:
        if not known.all():
            note(
                f"{known.sum():,} of {len(known):,} events have a value in {source}, which runs "
                f"from {daily.extent()}; the others are not counted.",
            )
        if daily.source_step == "sub-daily":
            note(f"Each day of {source} is the mean of its sub-daily steps.")
    return result.assign_attrs(notes=notes)
