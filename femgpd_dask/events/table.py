"""The event table: the one dataset that every stage after extraction reads.

Always present, on `event` (sorted by station, then time) and `covariate`: `station_id`, `time`,
`excess`, `covariates`. On `station`, which also lists the stations left out: `threshold`,
`n_events`, `n_observed`, `latitude`, `longitude` (NaN where unknown) and `excluded`. Where the
observed days are known, `span_station`, `span_start` and `span_end` list their unbroken runs.
Where quality was checked, the variables on `finding` are those of a result's `quality` group, with
`finding_` before their names. Those on `break`, with `break_`, are its `breaks` group, and are
there if gauges were compared with their neighbours. Where covariates were read from series, those
with `sampled_` are the `observed_days` group: a sample of all observed days, for the event rate.
`days_since_event` and `days_until_event` let `subsets` tell what a user has selected.
"""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.subsets import GAPS, gaps, of_listed_stations, unbroadcast, with_own_record

FINDING = "finding_"
BREAK = "break_"
SAMPLED = "sampled_"
_OWN_GROUPS = {"quality": FINDING, "breaks": BREAK, "observed_days": SAMPLED}
"""Groups of a result that the table carries under these prefixes."""

_UNPREFIXED = {"finding", "break"}
_BREAK_COLUMNS = {"station_id": object, "time": "datetime64[ns]", "ratio": float, "p_value": float}

_UNKNOWN = {
    "threshold": ("threshold", "mm"),
    "n_observed": ("days observed", "days"),
    "latitude": ("latitude", "degrees_north"),
    "longitude": ("longitude", "degrees_east"),
}


def cf_attrs(long_name: str, units: str = "1") -> dict[str, str]:
    """The attributes that every stored variable carries."""
    return {"long_name": long_name, "units": units}


def event_table(events: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """The whole table, checked and in memory, from a table, a result or its `events` node."""
    if isinstance(events, xr.DataTree):
        root = events if "events" in events.children else events.parent
        nodes = [events] if root is None else [root["events"], root.get("stations")]
        parts = [node.to_dataset() for node in nodes if node is not None]
        for name, prefix in _OWN_GROUPS.items():
            if root is not None and name in root.children:
                own = root[name].to_dataset()
                renamed = {*own.variables, *own.dims} - _UNPREFIXED
                parts.append(own.rename({old: f"{prefix}{old}" for old in renamed}))
        events = xr.merge(parts)
    if not isinstance(events, xr.Dataset):
        raise InputError(
            f"An event table is an xarray Dataset, but a {type(events).__name__} came. "
            "Make one with read_events or extract_events."
        )
    if missing := [name for name in ("station_id", "time", "excess") if name not in events]:
        raise InputError(f"The event table lacks {', '.join(missing)}.")
    table = events.compute()
    if "event" not in table.dims:
        raise InputError("The event table has no dimension `event`. Select events with a list.")
    if table.sizes["event"]:
        table = of_listed_stations(unbroadcast(table))
    if table.sizes["event"] == 0:
        raise InputError("The event table has no events.")
    if (blank := pd.isna(table["time"].values)).any():
        raise InputError(
            f"{blank.sum():,} events have no time. To select events with `where`, add `drop=True`."
        )
    names, offsets = station_offsets(table)
    days = event_days(table)
    backwards = np.diff(days) <= 0
    backwards[offsets[1:-1] - 1] = False
    if len(set(names)) < len(names) or backwards.any():
        raise InputError(
            "The event table must be sorted by station, then time, with one event a station and "
            "day. read_events does that."
        )
    table = with_own_record(table, names, offsets)
    words = ("since the station's previous event", "until the station's next event")
    distances = {
        name: ("event", gap, cf_attrs(f"days {text}; 0 if there is none"))
        for name, gap, text in zip(GAPS, gaps(days, offsets), words, strict=True)
    }
    return _completed(table.assign(distances), names, np.diff(offsets))


def _completed(table: xr.Dataset, names: np.ndarray, counts: np.ndarray) -> xr.Dataset:
    """Fill in what the table does not say about its covariates and stations."""
    coords: dict[str, np.ndarray] = {} if "station" in table.dims else {"station": names}
    stations = coords["station"] if coords else table["station"].values
    n_events = pd.Series(counts, names).reindex(stations, fill_value=0).to_numpy()
    defaults: dict[str, tuple] = {
        name: ("station", np.full(len(stations), np.nan), cf_attrs(*words))
        for name, words in _UNKNOWN.items()
    }
    reasons = np.full(len(stations), "", dtype=object)
    defaults["excluded"] = ("station", reasons, cf_attrs("why the station was left out"))
    if "covariates" not in table:
        coords["covariate"] = np.array([], dtype=object)
        none = np.empty((counts.sum(), 0))
        defaults["covariates"] = (("event", "covariate"), none, cf_attrs("covariates as fitted"))
    lacking = {name: variable for name, variable in defaults.items() if name not in table}
    lacking["n_events"] = ("station", n_events, cf_attrs("number of events"))
    return (table.assign_coords(coords) if coords else table).assign(lacking)


def station_offsets(events: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The stations that have events, in order; station i has events offsets[i]:offsets[i + 1]."""
    return name_runs(events["station_id"].values)


def name_runs(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The name of each run of equal ones, and the runs' edges."""
    # A run is usually one object many times, and addresses compare far faster than texts.
    quick = np.frombuffer(ids.tobytes(), np.intp) if ids.dtype == object else ids
    starts = np.flatnonzero(quick[1:] != quick[:-1]) + 1
    starts = np.r_[0, starts[ids[starts] != ids[starts - 1]]]
    names = np.array([str(name) for name in ids[starts]], dtype=object)
    return names, np.r_[starts, len(ids)].astype(np.int64)


def event_days(events: xr.Dataset) -> np.ndarray:
    """Each event's day, counted from 1970-01-01."""
    return events["time"].values.astype("datetime64[D]").astype(np.int64)


def event_labels(events: xr.Dataset, labels: object) -> np.ndarray:
    """`labels` as integers from 1, one for each event, or an error that says what is wrong."""
    values = np.asarray(labels)
    if values.shape != (events.sizes["event"],):
        raise InputError(
            f"There must be one label for each of the {events.sizes['event']} events, "
            f"but the labels have shape {values.shape}."
        )
    if values.dtype.kind not in "iuf" or not np.all((values >= 1) & (values % 1 == 0)):
        raise InputError("Labels must be whole numbers from 1, as regimes are numbered.")
    return values.astype(np.int64)


def gauge_breaks(table: xr.Dataset) -> pd.DataFrame:
    """A row for each lone change at a gauge; none where there are none, or none were sought.

    `time` is the first day after the change, and `ratio` the amounts after it over those before.
    """
    return pd.DataFrame(
        {
            name: pd.Series(table[BREAK + name].values if "break" in table.dims else [], dtype=kind)
            for name, kind in _BREAK_COLUMNS.items()
        }
    )


def split_table(table: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups `events` and `stations` of a result, and the others that the table carries."""
    groups, table = {}, table.drop_vars(GAPS, errors="ignore")
    for name, prefix in _OWN_GROUPS.items():
        if own := [str(each) for each in table.variables if str(each).startswith(prefix)]:
            part, table = table[own].drop_attrs(deep=False), table.drop_vars(own)
            names = {*own, *map(str, part.dims)} - _UNPREFIXED
            groups[name] = part.rename({old: old.removeprefix(prefix) for old in names})
    stations = table.drop_dims(["event", "covariate"], errors="ignore")
    stations.attrs = {}
    events = table.drop_dims(["station", "span"], errors="ignore")
    return {"events": events, "stations": stations, **groups}


def without_findings(table: xr.Dataset) -> xr.Dataset:
    """All that a fit or an analysis can depend on."""
    found = [name for name in table.variables if str(name).startswith((FINDING, BREAK))]
    return table.drop_vars([*found, *GAPS], errors="ignore")
