"""A ready table of events."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.assemble import Draft, assemble
from femgpd_dask.events.covariates import Covariates
from femgpd_dask.events.days import dates, day_numbers
from femgpd_dask.events.keywords import TableLike, user_covariates, user_preparation, user_source
from femgpd_dask.job.inputs import Source
from femgpd_dask.notes import collected, listed, note, notes_of
from femgpd_dask.sources.access import Sources

_OWN = ["station", "time", "excess"]


def read_events(
    source: TableLike,
    *,
    stations: TableLike | None = None,
    covariates: Mapping[str, Any] | None = None,
    scaling: str = "network",
    max_correlation: float | None = None,
    decorrelate: bool = False,
    max_missing: float = 0.1,
) -> xr.Dataset:
    """Read a ready table of events, in place of extracting them from series.

    Parameters
    ----------
    source
        A table of `station`, `time` and `excess`: a DataFrame, a path or URL, or a dict of `source`
        and the keys that may stand beside it. Its other numeric columns are covariates, used as
        given.
    stations
        A station list, in any of the same forms. With `threshold` and `n_observed` (days), levels
        are amounts of rain and rates are exact.
    covariates, scaling, max_correlation, decorrelate, max_missing
        As for `extract_events`. `scaling` applies to these further covariates alone.

    Returns
    -------
    xarray.Dataset
        The event table, as from `extract_events`.

    Examples
    --------
    >>> rows = pd.DataFrame(
    ...     {"station": "A", "time": ["2001-07-14", "2002-08-11"], "excess": [3.5, 41.0]}
    ... )
    >>> fg.read_events(rows).sizes["event"]
    2
    """
    preparation = user_preparation(scaling, max_correlation, decorrelate, max_missing)
    files = Sources(os.getcwd())
    rows = (
        source
        if isinstance(source, pd.DataFrame)
        else event_rows(files, user_source(source, "read_events, source"))
    )
    if stations is not None and not isinstance(stations, pd.DataFrame):
        stations = files.station_list(user_source(stations, "read_events, stations"))
    draft, given = table_draft(rows, stations)
    specs, load = user_covariates(covariates)
    columns = None if stations is None else partial(_by_id, stations)
    inputs = Covariates(specs, load, draft.stations, given=given, station_list=columns)
    return assemble(draft, inputs, preparation)


def _by_id(station_list: pd.DataFrame) -> pd.DataFrame:
    indexed = station_list.set_index("station") if "station" in station_list else station_list
    return indexed.set_axis(indexed.index.astype(str))


def event_rows(sources: Sources, spec: Source) -> pd.DataFrame:
    """The rows of a table. `units` names those of its excesses, which are used as they are."""
    if spec.variable is not None:
        raise InputError(
            "An event table takes no `variable`: its excesses are the column `excess`."
        )
    rows = sources.event_rows(spec)
    rows.attrs["units"] = spec.units or rows.attrs.get("units")
    return rows


def table_draft(
    rows: pd.DataFrame, station_list: pd.DataFrame | None
) -> tuple[Draft, dict[str, np.ndarray]]:
    """The table's events and its covariate columns. Stations keep the order of their first rows."""
    earlier = notes_of(rows) + ([] if station_list is None else notes_of(station_list))
    units = rows.attrs.get("units") or "mm"
    with collected(earlier) as notes:
        rows = _checked(rows)
        number, names = pd.factorize(rows["station"])
        stations = _stations(pd.Index(names, dtype=object), station_list)
    day = day_numbers(rows["time"].to_numpy())
    days = np.arange(day.min(), day.max() + 1)
    draft = Draft(
        stations, number, day, rows["excess"].to_numpy(float), days, units=units, notes=notes
    )
    return draft, {str(name): rows[name].to_numpy(float) for name in rows if name not in _OWN}


def _checked(rows: pd.DataFrame) -> pd.DataFrame:
    """Sorted rows, one for each station and day, with positive excesses and numeric columns."""
    where = f"The event table {rows.attrs.get('source', '')}".strip()
    if lacking := [name for name in _OWN if name not in rows]:
        raise InputError(f"{where} lacks {', '.join(lacking)}. It has {listed(rows.columns, 12)}.")
    if rows.empty:
        raise InputError(f"{where} has no events.")
    try:
        if pd.api.types.is_numeric_dtype(rows["time"]):
            raise ValueError("the times are numbers")
        times = pd.to_datetime(rows["time"], format="ISO8601").dt.tz_localize(None)
        rows = rows.assign(time=times.dt.floor("D"), excess=pd.to_numeric(rows["excess"]))
    except (ValueError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{where} needs dates in time and numbers in excess: {cause}") from None
    bad = rows[_OWN].isna().any(axis=1) | ~np.isfinite(rows["excess"]) | (rows["excess"] < 0)
    if bad.any():
        station, time, excess = rows.loc[bad.to_numpy(), _OWN].iloc[0]
        raise InputError(
            f"{where} has {bad.sum():,} rows without a station, a time or an excess of at least 0. "
            f"The first is station {station}, time {time}, excess {excess}."
        )
    numeric = rows.drop(columns=_OWN).select_dtypes(["number", "bool"]).columns
    if ignored := [name for name in rows if name not in _OWN and name not in numeric]:
        note(f"These columns are not numeric, and so no covariates: {listed(ignored, 12)}.")
    rows = rows[[*_OWN, *numeric]].assign(station=rows["station"].astype(str))
    distinct = rows.drop_duplicates()
    distinct = distinct.iloc[np.lexsort((distinct["time"], pd.factorize(distinct["station"])[0]))]
    if len(distinct) < len(rows):
        note(f"{len(rows) - len(distinct):,} repeated rows of the event table were merged.")
    if (twice := distinct.duplicated(["station", "time"])).any():
        station, time = distinct.loc[twice.to_numpy(), ["station", "time"]].iloc[0]
        day = dates(day_numbers(time.to_datetime64()))
        raise InputError(f"{where} has station {station} on {day} twice, with different values.")
    return distinct


def _stations(names: pd.Index, station_list: pd.DataFrame | None) -> pd.DataFrame:
    """The stations of the table, with what the station list says of them."""
    known = pd.DataFrame(index=names)
    if station_list is not None:
        station_list = _by_id(station_list)
        if station_list.index.has_duplicates:
            twice = listed(station_list.index[station_list.index.duplicated()])
            raise InputError(f"The station list has {twice} more than once.")
        unlisted = names[~names.isin(station_list.index)]
        if len(unlisted) == len(names):
            raise InputError(
                f"The station list has none of the events' stations ({listed(names)}). "
                f"It lists {listed(station_list.index)}."
            )
        if len(unlisted):
            note(f"The station list lacks {listed(unlisted)}.")
        columns = ["latitude", "longitude", "name", "elevation", "threshold", "n_observed"]
        known = station_list.filter(columns).reindex(names)
    for name in ("latitude", "longitude"):
        known[name] = known.get(name, np.nan)
    return known.assign(excluded="")
