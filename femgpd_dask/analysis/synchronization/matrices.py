"""Event synchronization between stations, in blocks on Dask."""

import logging
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.analysis.fdr import adjusted
from femgpd_dask.analysis.synchronization.coincidences import Trains, strength_and_delay
from femgpd_dask.analysis.synchronization.regions import (
    Similarities,
    label_calendar,
    label_correlation,
)
from femgpd_dask.analysis.synchronization.surrogates import Movable, p_values
from femgpd_dask.engine.tasks import current_client, run_tasks, share
from femgpd_dask.events.observed import YEAR, event_spans, observed_spans
from femgpd_dask.events.table import (
    described,
    event_days,
    event_labels,
    event_table,
    station_offsets,
)
from femgpd_dask.job.schema import Synchronization

logger = logging.getLogger(__name__)

BLOCK = 1000
SURROGATE_BLOCK = 250
LAZY_ABOVE = 2000
"""Above this many stations, the matrices are computed block by block as they are used."""

_CALENDAR_DAYS = 400
_MATRIX = ("subset", "station", "other")


@dataclass(frozen=True)
class Network:
    """What the tasks need. Days count from the first observed one."""

    trains: Trains
    labels: np.ndarray | None
    spans: np.ndarray
    options: Synchronization
    seed: int

    def subset(self, subset: int, stations: slice) -> Trains:
        """All events (subset 0), or one regime's, at a range of stations."""
        trains = self.trains.block(stations)
        return trains.where(self._labels(stations) == subset) if subset else trains

    def movable(self, subset: int, stations: slice) -> Movable:
        """Storms may move to observed days, and a regime's storms only within that regime."""
        n_days = max(self.spans[2].max(), self.trains.days.max()) + 1
        allowed = np.zeros((stations.stop - stations.start, n_days), bool)
        own = (self.spans[0] >= stations.start) & (self.spans[0] < stations.stop)
        for station, first, last in self.spans[:, own].T:
            allowed[station - stations.start, first : last + 1] = True
        if subset:
            trains, labels = self.trains.block(stations), self._labels(stations)
            allowed &= label_calendar(trains, labels, np.arange(n_days)) == subset
        return Movable(self.subset(subset, stations), allowed, (self.seed, subset, stations.start))

    def _labels(self, stations: slice) -> np.ndarray:
        assert self.labels is not None
        return self.labels[self.trains.offsets[stations.start] : self.trains.offsets[stations.stop]]


def event_synchronization(
    events: xr.Dataset | xr.DataTree,
    labels: Any = None,
    surrogates: int = 0,
    *,
    max_lag: int | None = None,
    regions: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """How closely the stations' events coincide, for all events and within each regime.

    Args:
        events: an event table or a result.
        labels: each event's regime, from 1. Subset 0 is all events and subset k is regime k.
        surrogates: how many surrogates give `p_value` and `q_value`; with 0 both are NaN.
        max_lag: the most days between two synchronous events.
        regions: how many regions to form; by default chosen from the data.
        seed: of the surrogates.

    Returns:
        `strength`, `delay` (positive if `station` follows `other`), `p_value`, `q_value`,
        `region`, `n_events`, `reason` and, with labels, `label_correlation`.
    """
    settings = {"surrogates": surrogates, "max_lag": max_lag, "regions": regions}
    options = Synchronization.checked(settings, "event_synchronization")
    table = event_table(events)
    names, offsets = station_offsets(table)
    network = _network(table, offsets, labels, options, seed)
    subsets = range(1 if network.labels is None else network.labels.max() + 1)
    counts = np.array([network.subset(k, slice(0, len(names))).counts for k in subsets])

    matrices, region = _compute(network, counts)
    reason = np.where(counts < 2, "fewer than two events", "").astype(object)
    long_names = {
        "strength": "event synchronization",
        "delay": "net share of events at station that follow those at other",
        "p_value": "p-value against independent stations",
        "q_value": "p-value adjusted for false discoveries",
    }
    result = xr.Dataset(
        {name: (_MATRIX, matrices[name], described(text)) for name, text in long_names.items()},
        {
            "subset": ("subset", np.array(subsets), described("0: all events; k: regime k")),
            "station": ("station", names, described("station")),
            "other": ("other", names, described("the other station of a pair")),
        },
    ).assign(
        region=(_MATRIX[:2], region, described("region, from 1; 0 if the station has no strength")),
        n_events=(_MATRIX[:2], counts, described("number of events")),
        reason=(_MATRIX[:2], reason, described("why the station has no strength")),
    )
    if network.labels is not None:
        correlation = _label_correlation(network.trains, network.labels)
        long_name = "correlation of label sequences; NaN if either station never switches"
        result["label_correlation"] = (_MATRIX[1:], correlation, described(long_name))
    result.attrs = {
        **options.model_dump(exclude_none=True),
        "notes": _notes(table, network, counts),
    }
    for note in result.attrs["notes"]:
        logger.info(note)
    return result


def sync_cost_warnings(n_stations: int, n_events: int, options: Synchronization) -> list[str]:
    """What will be costly on a network of this size, and which setting avoids it."""
    warnings = []
    pairs = n_stations * (n_stations - 1) // 2
    if options.surrogates * n_stations * n_events > 2e10:
        warnings.append(
            f"Testing the synchronization of {pairs:,} station pairs repeats the whole analysis "
            f"{options.surrogates} times, and keeps about {pairs * 100 / 1e9:.1f} GB of p-values "
            "in memory. Set synchronization.surrogates to 0 to skip the test."
        )
    if n_stations > LAZY_ABOVE:
        warnings.append(
            f"Each synchronization matrix of {n_stations:,} stations holds "
            f"{n_stations**2 * 4 / 1e9:.2f} GB before compression, and finding regions needs "
            f"{pairs * 16 / 1e9:.2f} GB of memory. Set synchronization to false to skip the stage."
        )
    return warnings


def _network(
    table: xr.Dataset, offsets: np.ndarray, labels: Any, options: Synchronization, seed: int
) -> Network:
    days = event_days(table)
    spans = observed_spans(table) if options.surrogates else None
    if spans is None:
        spans = event_spans(table)
    origin = min(days.min(), spans[1].min())
    spans[1:] -= origin
    if labels is not None:
        labels = event_labels(table, labels)
        labels = labels.astype(np.min_scalar_type(labels.max() + 1))
    return Network(Trains((days - origin).astype(np.int32), offsets), labels, spans, options, seed)


def _blocks(size: int, step: int) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise([*range(0, size, step), size])]


def _block_task(network: Network, where: tuple[int, slice, slice]) -> dict[str, np.ndarray]:
    """The blocks of the matrices that the driver keeps, for one subset."""
    subset, rows, columns = where
    options = network.options
    strength, delay = strength_and_delay(
        network.subset(subset, rows), network.subset(subset, columns), options.max_lag
    )
    found = {"strength": strength}
    if len(network.trains.counts) <= LAZY_ABOVE:
        found["delay"] = delay
    if options.surrogates:
        movable = network.movable(subset, rows)
        others = movable if columns == rows else network.movable(subset, columns)
        p = p_values(movable, others, options.max_lag, options.surrogates)
        found["p_value"] = np.where(np.isnan(strength), np.nan, p)
    return found


def _compute(network: Network, counts: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """The four matrices and the regions. Only one subset's clustering is in memory at a time."""
    size, tested = counts.shape[1], network.options.surrogates > 0
    shape = (len(counts), size, size)
    lazy = size > LAZY_ABOVE
    kept = ([] if lazy else ["strength", "delay"]) + (["p_value"] if tested else [])
    matrices = {name: np.empty(shape, "f4" if lazy else "f8") for name in kept}
    blocks = _blocks(size, SURROGATE_BLOCK if tested else BLOCK)
    triangle = list(combinations_with_replacement(blocks, 2))
    subsets = list(range(len(counts)))
    regions = []
    with current_client() as client:
        shared = share(client, network, "event trains")
        for group in [[k] for k in subsets] if lazy else [subsets]:
            similarities = {k: Similarities(counts[k] >= 2) for k in group}
            tasks = [(k, rows, columns) for k in group for rows, columns in triangle]
            for position, found in run_tasks(
                client, _block_task, tasks, shared, name="synchronization"
            ):
                k, rows, columns = tasks[position]
                similarities[k].add(rows, columns, found["strength"])
                for name in kept:
                    mirror = 0 - found[name].T if name == "delay" else found[name].T
                    matrices[name][k, columns, rows] = mirror
                    matrices[name][k, rows, columns] = found[name]
            regions += [similarities.pop(k).regions(network.options.regions) for k in group]
    if lazy:
        matrices |= _lazy_strength_and_delay(network, subsets)
    matrices |= _significance(matrices["p_value"]) if tested else _untested(shape, lazy)
    return matrices, np.array(regions)


def _significance(p: np.ndarray) -> dict[str, np.ndarray]:
    """Each subset's pairs are one family of tests. A station is not tested against itself."""
    q = np.full_like(p, np.nan)
    upper = ~np.tri(p.shape[1], dtype=bool)
    for own_p, own_q in zip(p, q, strict=True):
        np.fill_diagonal(own_p, np.nan)
        own_q[upper] = own_q.T[upper] = adjusted(own_p[upper])
    return {"p_value": p, "q_value": q}


def _untested(shape: tuple[int, ...], lazy: bool) -> dict[str, Any]:
    if not lazy:
        return {"p_value": np.full(shape, np.nan), "q_value": np.full(shape, np.nan)}
    import dask.array

    missing = dask.array.full(shape, np.nan, dtype="f4", chunks=(1, BLOCK, BLOCK))
    return {"p_value": missing, "q_value": missing}


def _lazy_matrix(function: Callable[..., Any], pieces: list[Any], size: int, *lead: int) -> Any:
    """A Dask array whose block (i, j) is `function(pieces[i], pieces[j])`, after axes `lead`."""
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    token = uuid.uuid4().hex
    name, inputs = f"synchronization-{token}", f"stations-{token}"
    graph: dict[Any, Any] = {(inputs, i): DataNode((inputs, i), x) for i, x in enumerate(pieces)}
    for i, j in product(range(len(pieces)), repeat=2):
        key = (name, *(0 for _ in lead), i, j)
        graph[key] = Task(key, function, TaskRef((inputs, i)), TaskRef((inputs, j)))
    sizes = tuple(block.stop - block.start for block in _blocks(size, BLOCK))
    return dask.array.Array(graph, name, (*((n,) for n in lead), sizes, sizes), dtype="f4")


def _lazy_strength_and_delay(network: Network, subsets: list[int]) -> dict[str, Any]:
    import dask.array

    size, max_lag = len(network.trains.counts), network.options.max_lag

    def block(rows: bytes, columns: bytes) -> np.ndarray:
        return np.array(
            strength_and_delay(Trains.unpack(rows), Trains.unpack(columns), max_lag), "f4"
        )

    pieces = [[network.subset(k, part).pack() for part in _blocks(size, BLOCK)] for k in subsets]
    both = dask.array.stack([_lazy_matrix(block, own, size, 2) for own in pieces], axis=1)
    return {"strength": both[0], "delay": both[1]}


def _label_correlation(trains: Trains, labels: np.ndarray) -> Any:
    days = np.unique(np.linspace(trains.days.min(), trains.days.max(), _CALENDAR_DAYS).round())
    calendar = label_calendar(trains, labels, days)
    if len(calendar) <= LAZY_ABOVE:
        return label_correlation(calendar, calendar)
    pieces = [calendar[stations] for stations in _blocks(len(calendar), BLOCK)]
    return _lazy_matrix(lambda a, b: label_correlation(a, b).astype("f4"), pieces, len(calendar))


def _notes(table: xr.Dataset, network: Network, counts: np.ndarray) -> list[str]:
    notes = []
    wanted = network.options.regions
    for subset, usable in enumerate((counts >= 2).sum(axis=1)):
        which = f"in regime {subset}" if subset else "in all"
        if usable < counts.shape[1]:
            notes.append(
                f"{counts.shape[1] - usable} of {counts.shape[1]} stations have fewer than two "
                f"events {which}, and so no synchronization there."
            )
        if wanted and usable < wanted:
            notes.append(
                f"{wanted} regions were asked for, but only {usable} stations have enough events "
                f"{which}; each is a region."
            )
    if network.options.surrogates and observed_spans(table) is None:
        notes.append(
            "The observed days are unknown, so the synchronization test assumes an unbroken record "
            "from each station's first event to its last."
        )
    if network.options.surrogates and np.ptp(network.trains.days) < 3 * YEAR:
        notes.append(
            "The synchronization test moves storms between years, so it can find little in a "
            "record of under three years."
        )
    return notes
