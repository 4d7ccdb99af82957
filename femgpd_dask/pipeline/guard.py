"""Refuse to publish from an input that has lost data, or has stopped coming."""

import datetime as dt
import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.days import dates, span_text
from femgpd_dask.events.observed import known_spans
from femgpd_dask.events.period import network_end
from femgpd_dask.job.schema import Guard
from femgpd_dask.job.section import time_span
from femgpd_dask.job.stored import INPUT_KEYS, settings_text
from femgpd_dask.notes import listed
from femgpd_dask.pipeline.matching import RunEvents, station_days
from femgpd_dask.store.folder import DamagedError
from femgpd_dask.store.history import History
from femgpd_dask.store.runs import Record
from femgpd_dask.store.zarr_io import read_group

log = logging.getLogger(__name__)

STATION_SHARE = 0.2
"""A station counts as lost when it has lost more than this share of its days."""


class Loss(NamedTuple):
    """`lost` of the `total` stations, days or events that there were, and which."""

    what: str
    lost: int
    total: int
    which: str = ""

    @property
    def share(self) -> float:
        return self.lost / max(self.total, 1)

    def __str__(self) -> str:
        which = f": {self.which}" if self.which else ""
        return f"{self.lost:,} of {self.total:,} {self.what} ({self.share:.1%}{which})"


def check_age(table: xr.Dataset, guard: Guard) -> None:
    """Refuse data that end longer ago than `guard.max_age`."""
    if guard.max_age is None:
        return
    station, _, end = known_spans(table)
    last = pd.Series(end).groupby(station).max().to_numpy()
    # Events are too rare to show how long a station reported.
    day = dates(network_end(last) if "span_end" in table else last.max())
    now = np.datetime64(dt.datetime.now(dt.UTC).replace(tzinfo=None))
    if now - (day + 1) > np.timedelta64(time_span(guard.max_age)):
        raise InputError(
            f"The data end on {day}, which is more than guard.max_age, {guard.max_age}, ago. A "
            "source may have stopped, or the job may be reading an old copy from `femgpd ingest`. "
            "Nothing was published."
        )


def check_losses(
    table: xr.Dataset, job: str, guard: Guard, history: History, earlier: list[Record]
) -> dict[str, int]:
    """Compare the events with the job's previous run, if it asked for the same input.

    `job` is the job as JSON. Returns how much was lost, if that is allowed.
    """
    inputs, losses = settings_text(job, INPUT_KEYS), []
    for run in earlier:
        stored = settings_text(history.job(run), INPUT_KEYS)
        if stored not in (None, inputs):
            break
        try:
            store = history.store(run)
            losses = _losses(read_group(store, "events"), read_group(store, "stations"), table)
            break
        except DamagedError as error:
            log.warning("%s", error)
            losses = losses or _net_losses(run, table)
    if not (losses := [loss for loss in losses if loss.lost]):
        return {}
    lost = f"Since the previous run of this job, its input has lost {'; '.join(map(str, losses))}."
    if any(loss.share > guard.max_loss for loss in losses):
        raise InputError(
            f"{lost} That is above guard.max_loss, {guard.max_loss:g}, so nothing was published "
            "and the previous result stays. Restore the data or, if the loss is right, run once "
            "with --accept-loss."
        )
    log.warning("%s", lost)
    return {loss.what: loss.lost for loss in losses}


def _losses(events: xr.Dataset, stations: xr.Dataset, table: xr.Dataset) -> list[Loss]:
    before, after = RunEvents(events, stations), RunEvents(table, table)
    names, now = before.names, after.names.get_indexer(before.names)
    had, lost = _lost_days(stations, table, names)
    gone = now < 0
    short = ~gone & (lost > STATION_SHARE * had)
    stricken = [*names[gone], *(f"{name} in part" for name in names[short])]
    worst = np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]
    missing = np.concatenate([block[places < 0] for block, places in before.among(after)])
    if "span_end" in table:  # An event that a higher threshold has passed is not lost.
        limits = np.where(gone, np.nan, after.thresholds[now])[before.station(missing)]
        missing = missing[~(before.amounts(missing) <= limits + 1e-3)]
    when = span_text(before.days[missing]) if len(missing) else ""
    return [
        Loss("stations", len(stricken), len(names), listed(stricken)),
        Loss("days", int(lost.sum()), int(had.sum()), f"at {listed(names[worst])}"),
        Loss("events", len(missing), before.size, when + _dropped(stations, table)),
    ]


def _lost_days(before: xr.Dataset, after: xr.Dataset, names: pd.Index) -> tuple[np.ndarray, ...]:
    """For each of these stations, the days that it had observed, and those that it now lacks."""
    if "span_end" not in before or "span_end" not in after:
        return np.zeros(len(names)), np.zeros(len(names))
    (station, start, stop), (_, new_start, new_stop) = _spans(before, names), _spans(after, names)
    edges = np.sort(np.r_[-(2.0**40), -(2.0**40), new_start, new_stop])
    observed_by = np.r_[0, np.cumsum(np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0))]
    kept = np.interp(stop, edges, observed_by) - np.interp(start, edges, observed_by)
    had = np.bincount(station, stop - start, len(names))
    return had, had - np.bincount(station, kept.round(), len(names))


def _spans(stations: xr.Dataset, names: pd.Index) -> tuple[np.ndarray, ...]:
    """The runs of observed days at these stations: the station, the first day, the day after."""
    station = names.get_indexer(stations["span_station"].values)
    start, end = (
        station_days(station, stations[name].values.astype("datetime64[D]").astype(np.int64))
        for name in ("span_start", "span_end")
    )
    return station[station >= 0], start[station >= 0], end[station >= 0] + 1


def _dropped(before: xr.Dataset, after: xr.Dataset) -> str:
    """Whether a covariate, and not the rain, is to blame."""
    more = int(np.sum(after.get("n_dropped", 0))) - int(np.sum(before.get("n_dropped", 0)))
    ending = [note for note in after.attrs.get("notes", []) if note.startswith("The period ends")]
    hints = [f"{more:,} more lack a covariate"] * (more > 0) + [f"t{n[1:-1]}" for n in ending]
    return "".join(f"; {hint}" for hint in hints)


def _net_losses(run: Record, table: xr.Dataset) -> list[Loss]:
    """From a run's record, for when its result cannot be read."""
    now = {"stations": int(np.count_nonzero(table["n_events"])), "events": table.sizes["event"]}
    return [Loss(what, max(0, run[what] - now[what]), run[what]) for what in now if what in run]
