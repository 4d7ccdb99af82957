"""Quality control between stations, on the cluster: each patch of them goes with its neighbours.

The source is read once, in blocks that follow its chunks and not the map. In between, the stations'
sketches wait in a spool, so that no process holds the whole network.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from femgpd_dask.engine.tasks import current_client, run_tasks, thread_count
from femgpd_dask.events.excesses import Record
from femgpd_dask.events.nearby import Nearby
from femgpd_dask.events.spool import Spool
from femgpd_dask.sources.rain.quality.breaks import FALSE_DISCOVERIES, Break, lone_breaks
from femgpd_dask.sources.rain.quality.checks import Suspicions, station_findings
from femgpd_dask.sources.rain.quality.duplicates import duplicates
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.neighbours import CANDIDATES, FARTHEST_KM, MISSING, Network
from femgpd_dask.stopping import stop_if_abandoned

PATCH = 500
"""Stations that one task judges."""

_Judged = tuple[list[Finding], list[Break] | None]


@dataclass
class Inspection:
    """Rows with a `station` number and the fields of `Finding`, with `dropped`, or of `Break`.

    `n_compared` stations had enough years beside enough neighbours for a break to be sought.
    """

    findings: pd.DataFrame
    breaks: pd.DataFrame
    n_compared: int


class _Patch(NamedTuple):
    """The arguments of a `Network`, the stations' suspicions, and whether findings are dropped."""

    days: np.ndarray
    sketches: np.ndarray
    candidates: list[np.ndarray]
    placed: np.ndarray
    suspicions: list[Suspicions]
    drop: bool


def inspect(
    arriving: Iterable[Record], days: np.ndarray, stations: pd.DataFrame, *, drop: bool
) -> tuple[list[Record], Inspection]:
    """The records, relieved of their surveys on `days`, and what those show.

    With `drop`, breaks are sought in what remains of a series without its findings.
    """
    with closing(Spool(len(stations), len(days), np.uint8)) as spool, current_client() as client:
        records, suspicions = _spooled(arriving, spool, list(stations.index))
        has_data = np.array([record.n_observed > 0 for record in records])
        latitude, longitude = stations[["latitude", "longitude"]].to_numpy(float).T
        nearby = Nearby(latitude, longitude, has_data)
        nearest = nearby.neighbours(CANDIDATES, FARTHEST_KM)
        groups = [own for each in nearby.patches(PATCH) if len(own := each[has_data[each]])]

        def patch(own: np.ndarray) -> _Patch:
            lists = [nearest[at] if nearby.placed[at] else _around(at, has_data) for at in own]
            members = pd.Index(pd.unique(np.concatenate([own, *lists]))).drop(-1, errors="ignore")
            position = np.full(len(records), -1)
            position[members] = np.arange(len(members))
            return _Patch(
                days,
                spool.get(slice(0, len(days)), members.tolist()),
                [position[others[others >= 0]] for others in lists],
                nearby.placed[own],
                [suspicions[at] for at in members],
                drop,
            )

        judged: dict[int, _Judged] = {}
        for number, found in run_tasks(
            client,
            _judge,
            map(patch, groups),
            name="compare neighbours",
            total=len(groups),
            window=2 * thread_count(client),
        ):
            judged.update(zip(groups[number].tolist(), found, strict=True))
    return records, _inspection(dict(sorted(judged.items())), drop)


def _spooled(
    arriving: Iterable[Record], spool: Spool, names: list[str]
) -> tuple[list[Record], list[Suspicions]]:
    """Put the sketches away as they come. Duplicates, at any distance, join the findings."""
    records, suspicions, months = [], [], []
    for station, record in enumerate(arriving):
        survey, record.survey = record.survey, None
        assert survey is not None
        spool.put(station, slice(0, spool.columns), survey.sketch)
        records.append(record)
        suspicions.append(survey.suspicions)
        if survey.months is not None:
            months.append(survey.months)
    for station, finding in duplicates(months, names) if months else ():
        suspicions[station].findings.append(finding)
    return records, suspicions


def _around(station: int, has_data: np.ndarray) -> np.ndarray:
    """For a station without a place, those that are listed around it."""
    reach = 2 * CANDIDATES
    others = np.arange(max(station - reach, 0), min(station + reach + 1, len(has_data)))
    return others[has_data[others] & (others != station)]


def _judge(patch: _Patch) -> list[_Judged]:
    network = Network(patch.days, patch.sketches, patch.candidates, patch.placed)
    judged = []
    for station in range(len(patch.candidates)):
        stop_if_abandoned()
        findings = station_findings(station, patch.suspicions, network)
        own = patch.sketches[station].copy()
        for finding in findings if patch.drop else ():
            own[slice(*np.searchsorted(patch.days, [finding.start, finding.end + 1]))] = MISSING
        judged.append((findings, lone_breaks(station, network, own)))
    return judged


def _inspection(judged: dict[int, _Judged], drop: bool) -> Inspection:
    """The stations' clearest breaks set the level for all, by Benjamini and Hochberg's rule."""
    rows = [(station, *each, drop) for station, (own, _) in judged.items() for each in own]
    findings = pd.DataFrame(rows, columns=["station", *Finding._fields, "dropped"])
    compared = {station: own for station, (_, own) in judged.items() if own is not None}
    least = [min((each.p_value for each in own), default=1.0) for own in compared.values()]
    discoveries = np.count_nonzero(false_discovery_control(least) <= FALSE_DISCOVERIES)
    breaks = [
        (station, *each)
        for station, own in compared.items()
        for each in own
        if each.p_value * len(compared) <= FALSE_DISCOVERIES * discoveries
    ]
    return Inspection(
        findings.astype({"station": int, "start": int, "end": int, "dropped": bool}),
        pd.DataFrame(breaks, columns=["station", *Break._fields]).astype(
            {"station": int, "day": int, "ratio": float, "p_value": float}
        ),
        len(compared),
    )
