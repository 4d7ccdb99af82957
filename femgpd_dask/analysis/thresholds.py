"""The curves by which to choose a threshold, from the series alone."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import xarray as xr

from femgpd_dask.analysis.tail_curves import FEWEST, curve_variables, tail_moments
from femgpd_dask.errors import InputError
from femgpd_dask.events.excesses import ABOVE_QUANTILE, Record, station_records, storm_peaks
from femgpd_dask.events.period import included, period_days, station_frame
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.events.user_series import SeriesLike, user_array
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.notes import collected, listed, note
from femgpd_dask.sources.rain.daily import daily_rain

_QUANTILES = (0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.975, 0.98, 0.985, 0.99, 0.9925, 0.995)


def thresholds(
    series: SeriesLike,
    quantiles: Sequence[float] | None = None,
    *,
    period: tuple[str | dt.date, str | dt.date] | None = None,
    months: Sequence[int] | None = None,
    include: Sequence[str] | None = None,
    day_start: int | None = None,
    decluster: int | None = None,
    absent: str | None = None,
    box: Sequence[float] | None = None,
) -> xr.Dataset:
    """Each station's mean excess and GPD parameters over a range of thresholds, before any fit.

    Above a threshold that is high enough, the mean excess is a straight line, and the shape and the
    modified scale are flat within their margins. `plot.thresholds` draws them.

    Parameters
    ----------
    series
        Rain, as for `extract_events`.
    quantiles
        The thresholds to try, as quantiles of all observed days. By default twelve, from 0.9 to
        0.995.
    period, months, include, day_start, decluster, absent, box
        As for `extract_events`.

    Returns
    -------
    xarray.Dataset
        On (station, quantile): `threshold`, `n_events`, `mean_excess`, `shape` and `modified_scale`
        (the scale less shape times threshold). The last three have a `_margin`, half their 95 %
        interval, and are NaN under ten events. The parameters are probability-weighted-moment
        estimates, and the margins take the events as independent.

    Examples
    --------
    >>> curves = fg.thresholds(rain, [0.95, 0.98, 0.99])
    >>> curves["shape"].dims
    ('station', 'quantile')
    """
    shares = _checked(_QUANTILES if quantiles is None else quantiles)
    reading = {"day_start": day_start, "absent": absent, "box": box}
    keys = {"period": period, "months": months, "include": include, "decluster": decluster}
    settings = Extraction.checked(reading | keys, "thresholds")
    array = daily_rain(user_array(series, "series"), **settings.model_dump(include=set(reading)))
    rain = included(array, settings.include)
    # One pass over the series gives all that lies above the lowest threshold.
    lowest = Extraction.checked({"threshold": shares[0], "min_events": 1, "quality": "off"}, "")
    records = station_records(rain, period_days(rain, settings), lowest)
    counts, moments = zip(*(_above(r, shares, settings.decluster) for r in records), strict=True)

    stations, dims = station_frame(rain.data), ("station", "quantile")
    variables = {
        "threshold": (dims, [own[0] for own in moments], cf_attrs("threshold", "mm")),
        "n_events": (dims, list(counts), cf_attrs("number of events")),
    }
    coords = {
        "station": ("station", stations.index.to_numpy(object), cf_attrs("station")),
        "quantile": ("quantile", shares, cf_attrs("quantile of all observed days")),
    }
    if "name" in stations:
        coords["name"] = ("station", stations["name"].to_numpy(object), cf_attrs("station name"))
    with collected(rain.info.notes) as notes:
        if len(empty := stations.index[np.max(counts, axis=1) < FEWEST]):
            note(f"No curves for {listed(empty)}: every threshold leaves under {FEWEST} events.")
    curves = curve_variables(list(moments), dims, "mm")
    return xr.Dataset(variables | curves, coords, {"notes": notes})


def _checked(quantiles: Sequence[float]) -> np.ndarray:
    try:
        shares = np.unique(np.asarray(quantiles, dtype=float))
    except (TypeError, ValueError):
        shares = np.empty(0)
    if len(shares) == 0 or not np.all((shares > 0) & (shares < 1)):
        raise InputError(f"quantiles must be numbers between 0 and 1, but {quantiles!r} came.")
    return shares


def _above(record: Record, shares: np.ndarray, decluster: int | None) -> tuple[list, np.ndarray]:
    """The number of events above each quantile, and their `tail_moments`.

    `record` holds the days above the first quantile. Those between it and them are tied with it.
    """
    amounts, days = record.threshold + record.excess, record.n_observed
    ranks = np.arange(days - len(amounts) - 1, days, dtype=float)
    ranks[0] = max(ranks[0], shares[0] * (days - 1))
    ranked = np.r_[record.threshold - ABOVE_QUANTILE, np.sort(amounts)]
    counts, moments = [], []
    for threshold in np.interp(shares * (days - 1), ranks, ranked) + ABOVE_QUANTILE:
        above = np.flatnonzero(amounts > threshold)
        if decluster:
            above = above[storm_peaks(record.days[above], amounts[above], decluster)]
        counts.append(len(above))
        moments.append(tail_moments(np.sort(amounts[above]), np.array([threshold])))
    return counts, np.hstack(moments)
