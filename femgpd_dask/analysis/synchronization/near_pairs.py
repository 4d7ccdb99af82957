"""Each station with its nearest few alone, a patch of stations to a task: linear in stations."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from femgpd_dask.analysis.fdr import adjusted
from femgpd_dask.analysis.synchronization.all_pairs import Measured
from femgpd_dask.analysis.synchronization.records import Block, Records, Settings
from femgpd_dask.analysis.synchronization.regions import Similarities, by_falling_size, districts
from femgpd_dask.engine.tasks import current_client, gather_tasks, run_tasks, thread_count
from femgpd_dask.events.nearby import Nearby

PATCH = 1000
DISTRICTS = 500
"""Regions are made of this many districts, each of which one station stands for."""


class _Patch(NamedTuple):
    """The (2, link) `ends` of some links among `records`. `number` seeds its surrogates."""

    records: Records
    ends: np.ndarray
    number: int
    subsets: int
    settings: Settings


def near_pairs(
    records: Records,
    nearby: Nearby,
    others: np.ndarray,
    subsets: int,
    settings: Settings,
    regions: int | None,
) -> Measured:
    """The variables in the shape of `others` (station, neighbour), which holds positions or -1.

    Two stations that are each other's neighbours are one link, measured and tested once.
    """
    size, real = len(records), others >= 0
    station, other = np.nonzero(real)[0], others[real]
    link, keys = pd.factorize(np.minimum(station, other) * size + np.maximum(station, other))
    ends = np.array(np.divmod(keys, size))
    values = _measure(records, nearby, ends, subsets, settings)
    untested = np.full_like(values["strength"], np.nan)
    values["q_value"] = np.array(
        [adjusted(p) for p in values.setdefault("p_value", untested)], "f4"
    )
    variables = {}
    for name, own in values.items():
        absent = {"pair_reason": 2, "overlap": 0}.get(name, np.nan)
        variables[name] = np.full((*own.shape[:-1], *others.shape), absent, own.dtype)
        signs = np.where(station < other, 1, -1) if name == "delay" else 1
        variables[name][..., real] = own[..., link] * signs + 0
    return Measured(variables, _regions(records, ends, values["strength"], settings, regions))


def _measure(
    records: Records, nearby: Nearby, ends: np.ndarray, subsets: int, settings: Settings
) -> dict[str, np.ndarray]:
    """The variables on (link) or (subset, link). A link goes to the patch of its first station."""
    patch_of = np.empty(len(records), np.int64)
    for number, stations in enumerate(nearby.patches(PATCH)):
        patch_of[stations] = number
    order = np.lexsort((ends[0], patch_of[ends[0]]))
    groups = np.split(order, np.flatnonzero(np.diff(patch_of[ends[0, order]])) + 1)

    def patch(number: int) -> _Patch:
        members, own = np.unique(ends[:, groups[number]], return_inverse=True)
        return _Patch(records.take(members), own.reshape(2, -1), number, subsets, settings)

    values: dict[str, np.ndarray] = {}
    with current_client() as client:
        for number, found in run_tasks(
            client,
            _task,
            map(patch, range(len(groups))),
            name="synchronization",
            total=len(groups),
            window=2 * thread_count(client),
        ):
            for name, own in found.items():
                if name not in values:
                    values[name] = np.empty((*own.shape[:-1], ends.shape[1]), own.dtype)
                values[name][..., groups[number]] = own
    return values


def _task(patch: _Patch) -> dict[str, np.ndarray]:
    block = Block(patch.records, patch.records, (patch.number, patch.number), patch.ends)
    each = [block.synchronization(0, patch.settings)]
    for subset in range(1, patch.subsets):
        every = (patch.records.labels == subset).all()  # type: ignore[union-attr]
        each.append(each[0] if every else block.synchronization(subset, patch.settings))
    found = {name: np.array([own[name] for own in each]) for name in each[0]}
    found["overlap"] = block.overlap()
    if patch.records.labels is not None:
        found["label_correlation"] = block.label_correlation()
    return {name: own.astype("f4") if own.dtype.kind == "f" else own for name, own in found.items()}


def _regions(
    records: Records, ends: np.ndarray, strength: np.ndarray, settings: Settings, count: int | None
) -> np.ndarray:
    """(subset, station). The graph gives districts, and their centres are clustered as usual.

    Clustering the graph alone would cut even a uniform network into tiles, for lack of far pairs.
    """
    size, most = len(records), max(DISTRICTS, count or 0)
    with current_client() as client:
        graphs = [(size, ends, own, most) for own in strength]
        found = gather_tasks(client, _districts, graphs, name="districts")
        centres = [(records.take(own), k, settings, count) for k, (_, own) in enumerate(found)]
        clustered = gather_tasks(client, _centre_regions, centres, name="regions")
    regions = np.zeros((len(strength), size), np.int32)
    for own, (district, _), by_centre in zip(regions, found, clustered, strict=True):
        own[:] = np.r_[by_centre, 0][district]
        own[own > 0] = by_falling_size(own[own > 0])
    return regions


def _districts(graph: tuple[int, np.ndarray, np.ndarray, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each station's district, or -1 without a link; and the best linked station within each."""
    size, ends, strength, most = graph
    ends, strength = ends[:, np.isfinite(strength)], strength[np.isfinite(strength)].astype(float)
    linked, ends = np.unique(ends, return_inverse=True)
    ends = ends.reshape(2, -1)
    own = districts(len(linked), ends, strength, most)
    within = strength * (own[ends[0]] == own[ends[1]])
    order = np.lexsort((-np.bincount(ends.ravel(), np.r_[within, within], len(linked)), own))
    district = np.full(size, -1)
    district[linked] = own
    return district, linked[order[np.unique(own[order], return_index=True)[1]]]


def _centre_regions(centres: tuple[Records, int, Settings, int | None]) -> np.ndarray:
    records, subset, settings, count = centres
    if not len(records):
        return np.empty(0, np.int32)
    found = Block(records, records, (0, 0)).synchronization(subset, settings._replace(surrogates=0))
    similarities, everyone = Similarities(np.ones(len(records), bool)), slice(0, len(records))
    similarities.add(everyone, everyone, found["strength"])
    regions = similarities.regions(count)
    # A centre that shares too few days with all the others still has its own district.
    return np.where(regions > 0, regions, regions.max() + np.cumsum(regions == 0))
