"""Every station with every other, a pair of blocks to a task."""

from functools import partial
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from femgpd_dask.analysis.fdr import adjusted
from femgpd_dask.analysis.synchronization.records import Block, Records, Settings
from femgpd_dask.analysis.synchronization.regions import Similarities
from femgpd_dask.engine.tasks import current_client, run_tasks, share

BLOCK = 1000
SURROGATE_BLOCK = 250
LARGE = 2000
"""Above this many stations, the matrices are computed block by block as they are used."""

TYPES = {"pair_reason": "i1", "overlap": "i4"}
BY_SUBSET = ("strength", "delay", "pair_reason")


class Measured(NamedTuple):
    """Variables by name, with or without a leading subset, and the regions on (subset, station)."""

    variables: dict[str, Any]
    regions: np.ndarray


def all_pairs(records: Records, subsets: int, settings: Settings, regions: int | None) -> Measured:
    """The matrices and regions. On a large network one subset's clustering is held at a time."""
    size, lazy, tested = len(records), len(records) > LARGE, settings.surrogates > 0
    shape = (subsets, size, size)
    kept = [*BY_SUBSET * (not lazy), *["p_value"] * tested]
    matrices = {name: np.empty(shape, TYPES.get(name, "f4" if lazy else "f8")) for name in kept}
    matrices |= {n: np.empty(shape[1:], TYPES.get(n, "f8")) for n in _own(records) if not lazy}
    blocks = _blocks(size, SURROGATE_BLOCK if tested else BLOCK)
    triangle = list(combinations_with_replacement(blocks, 2))
    found_regions = []
    with current_client() as client:
        shared, task = share(client, records, "event trains"), partial(_task, settings, [*matrices])
        for group in [[k] for k in range(subsets)] if lazy else [list(range(subsets))]:
            similarities = {k: Similarities(records.counts(k) >= 2) for k in group}
            tasks = [(k, rows, columns) for k in group for rows, columns in triangle]
            for position, found in run_tasks(client, task, tasks, shared, name="synchronization"):
                k, rows, columns = tasks[position]
                similarities[k].add(rows, columns, found["strength"])
                for name in found.keys() & matrices.keys():
                    matrix = matrices[name][k] if name in kept else matrices[name]
                    if rows != columns:
                        matrix[columns, rows] = (
                            0 - found[name] if name == "delay" else found[name]
                        ).T
                    matrix[rows, columns] = found[name]
            found_regions += [similarities.pop(k).regions(regions) for k in group]
    if lazy:
        matrices |= _lazy_matrices(records, subsets, settings._replace(surrogates=0))
    matrices |= _significance(matrices["p_value"]) if tested else _untested(shape, lazy)
    return Measured(matrices, np.array(found_regions))


def _own(records: Records) -> list[str]:
    """The methods of a `Block` that give what is the same for every subset."""
    return ["overlap", *["label_correlation"] * (records.labels is not None)]


def _blocks(size: int, step: int) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise([*range(0, size, step), size])]


def _task(
    settings: Settings, wanted: list[str], records: Records, where: tuple[int, slice, slice]
) -> dict[str, np.ndarray]:
    """The strength, and the other blocks that the driver keeps, for one subset."""
    subset, rows, columns = where
    block = Block(records.take(rows), records.take(columns), (rows.start, columns.start))
    found = block.synchronization(subset, settings)
    found |= {
        name: getattr(block, name)() for name in _own(records) if name in wanted and not subset
    }
    return {name: values for name, values in found.items() if name in ("strength", *wanted)}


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


def _lazy_matrices(records: Records, subsets: int, settings: Settings) -> dict[str, Any]:
    """Dask arrays that carry their own events, and so outlive the cluster."""
    import dask.array
    from dask.delayed import delayed

    blocks = _blocks(len(records), BLOCK)
    pieces = [(part.start, delayed(records.take(part), traverse=False)) for part in blocks]
    grid = [[delayed(Block)(a, b, (i, j)) for j, b in pieces] for i, a in pieces]

    def matrix(parts: list[list[Any]], name: str) -> Any:
        sizes, dtype = [part.stop - part.start for part in blocks], TYPES.get(name, "f4")
        return dask.array.block(
            [
                [
                    dask.array.from_delayed(part.astype(dtype), (high, wide), dtype)
                    for part, wide in zip(row, sizes, strict=True)
                ]
                for row, high in zip(parts, sizes, strict=True)
            ]
        )

    found = [
        [[b.synchronization(k, settings) for b in row] for row in grid] for k in range(subsets)
    ]
    return {
        name: dask.array.stack(
            [matrix([[f[name] for f in row] for row in own], name) for own in found]
        )
        for name in BY_SUBSET
    } | {
        name: matrix([[getattr(b, name)() for b in row] for row in grid], name)
        for name in _own(records)
    }
