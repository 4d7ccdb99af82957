"""An event table of which a user has selected a part: its record must shrink with its events.

xarray selects along one dimension and leaves the others whole. `n_events` shows that events are
gone, and each event's distance to its former neighbours shows which.
"""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.days import dates, day_numbers, stamps
from femgpd_dask.notes import collected, note, notes_of

GAPS = ("days_since_event", "days_until_event")
"""Each event's distance to its station's previous and next one; 0 if there is none."""

THINNED = "thinned"
"""The attribute that says why a table's event rates are not those of its stations."""

STATION_OF = {
    "event": "station_id",
    "span": "span_station",
    "sampled_day": "sampled_station_id",
    "finding": "finding_station_id",
    "break": "break_station_id",
}
_FEWEST_A_YEAR = 3
"""With fewer events, a year without any may have been dry and not left out."""

_FOREVER = 10**6


def unbroadcast(table: xr.Dataset) -> xr.Dataset:
    """Undo what `where(..., drop=True)` does to the variables that are not on `event`."""
    if "n_events" not in table or "event" not in table["n_events"].dims:
        return table
    spread = [name for name, v in table.items() if v.ndim > 1 and v.dims[-1] == "event"]
    spread += ["break_n_compared"] * ("break_n_compared" in table)
    return table.assign(table[spread].isel(event=0, drop=True))


def of_listed_stations(table: xr.Dataset) -> xr.Dataset:
    """Without the rows of stations that `sel(station=...)` has taken off the list."""
    if "n_events" not in table or "station" not in table.coords:
        return table
    if "station" not in table.dims:
        own = [name for name, v in table.items() if not v.dims and name != "break_n_compared"]
        table = table.drop_vars([*own, "station"]).merge(table[own].expand_dims("station"))
    if table["n_events"].sum() == table.sizes["event"]:
        return table
    listed = table["station"].values
    rows = {dim: table[name].values for dim, name in STATION_OF.items() if name in table}
    return table.isel({dim: pd.Index(ids).isin(listed) for dim, ids in rows.items()})


def with_own_record(table: xr.Dataset, names: np.ndarray, offsets: np.ndarray) -> xr.Dataset:
    """The table with the record that its remaining events stand for, or a note that it has none.

    The stations `names` have the events offsets[i]:offsets[i + 1].
    """
    if "n_events" not in table or "station" not in table.dims:
        return table
    before = table["n_events"].values
    now = pd.Series(np.diff(offsets), names).reindex(table["station"].values, fill_value=0).values
    if not (now < before).any():
        return table
    if "excluded" in table:
        reasons = table["excluded"].values.astype(object)
        reasons[(now == 0) & (before > 0)] = "none of its events was selected"
        table = table.assign(excluded=table["excluded"].copy(data=reasons))
    if not ((now > 0) & (now < before)).any():
        return table
    share = f"These are {now.sum():,.0f} of the stations' {before[now > 0].sum():,.0f} events"
    with collected(notes_of(table)) as notes:
        if (selected := _selected_time(table, offsets)) is None:
            warning = (
                f"{share}, and no span of time or whole years can be told from them. Their rate is "
                "taken over the whole record, so return levels describe only events of the "
                "selected kind, and are too low for the stations' rain. To fit a part of the "
                "record, give extract_events `period` or `months`, or set the other days to NaN."
            )
            note(warning)
            table = table.assign_attrs({THINNED: warning})
        else:
            table = _within(table, selected, share, now / np.maximum(before, 1))
    return table.assign_attrs(notes=notes)


def _selected_time(table: xr.Dataset, offsets: np.ndarray) -> np.ndarray | None:
    """Rows of (first day, last day) that hold the remaining events and none of the others."""
    if not set(GAPS) <= set(table):
        return None
    days = day_numbers(table["time"].values)
    since, until = (table[name].values.astype(np.int64) for name in GAPS)
    since_now, until_now = gaps(days, offsets)
    gone = np.r_[(days - since)[since != since_now], (days + until)[until != until_now]]
    if len(gone) == 0:
        return None
    early, late = gone[gone < days.min()], gone[gone > days.max()]
    if len(early) + len(late) == len(gone):
        first = _cut(early.max(), days.min()) if len(early) else -_FOREVER
        last = _cut(days.max(), late.min()) - 1 if len(late) else _FOREVER
        return np.array([[first, last]])
    years = np.unique(_year(days))
    if np.isin(_year(gone), years).any() or len(days) < _FEWEST_A_YEAR * len(years):
        return None
    return np.c_[day_numbers(years), day_numbers(years + np.timedelta64(1, "Y")) - 1]


def _year(days: np.ndarray | int) -> np.ndarray:
    return dates(days).astype("datetime64[Y]")


def _cut(before: int, after: int) -> int:
    """The likely first day after a cut between two events: New Year's Day, or else half way."""
    new_year = int(day_numbers(_year(after)))
    return new_year if new_year > before and after - before < 366 else (before + after + 1) // 2


def _within(table: xr.Dataset, selected: np.ndarray, share: str, kept: np.ndarray) -> xr.Dataset:
    """The record cut to the `selected` runs of days. Each station has `kept` of its events."""
    stations, observed = table["station"].values, np.full(len(kept), np.nan)
    if "span_station" in table and table.sizes["span"]:
        start = np.maximum(day_numbers(table["span_start"].values)[:, None], selected[:, 0])
        end = np.minimum(day_numbers(table["span_end"].values)[:, None], selected[:, 1])
        table = table.isel(span=np.nonzero(start <= end)[0])
        start, end = start[start <= end], end[start <= end]
        table["span_start"] = table["span_start"].copy(data=stamps(start))
        table["span_end"] = table["span_end"].copy(data=stamps(end))
        owner = pd.Index(stations).get_indexer(table["span_station"].values)
        observed = np.bincount(owner, end - start + 1, len(stations)).astype(np.int64)
        period = [str(day) for day in dates(np.array([start.min(), end.max()]))]
        table = table.assign_attrs(period=period)
        years = f"{len(selected)} calendar years " * (len(selected) > 1)
        note(f"{share}. Their record is taken to be {years}from {period[0]} to {period[1]}.")
    elif len(selected) > 1:
        observed[:] = np.round(365.25 * len(selected))
        note(f"{share}. Each station is taken to have observed their {len(selected)} years whole.")
    else:
        note(f"{share}, from a span of time in which the observed days are unknown.")
    table = table.assign(n_observed=table["n_observed"].copy(data=observed))
    if "sampled_time" in table:
        sampled = day_numbers(table["sampled_time"].values)
        run = np.searchsorted(selected[:, 0], sampled, "right") - 1
        table = table.isel(sampled_day=(run >= 0) & (sampled <= selected[run, 1]))
    if "n_dropped" in table and table["n_dropped"].any():
        dropped = np.round(table["n_dropped"].values * kept).astype(np.int64)
        table["n_dropped"] = table["n_dropped"].copy(data=dropped)
        note(
            "The events that were dropped for a missing covariate are taken to be spread evenly "
            "over the record. For exact rates, give extract_events the `period`."
        )
    return table


def gaps(days: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of `GAPS` for events on these days."""
    since = np.diff(days, prepend=0).astype(np.int32)
    since[offsets[:-1]] = 0
    return since, np.roll(since, -1)
