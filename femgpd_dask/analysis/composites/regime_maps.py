"""The two passes of a composite: a field's days go to a spool, and its cells come back as maps."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from femgpd_dask.analysis.composites import seasons
from femgpd_dask.analysis.composites.storm_test import (
    anomaly_p_values,
    storm_p_values,
    storm_starts,
)
from femgpd_dask.engine.tasks import current_client, run_tasks, share, thread_count
from femgpd_dask.events.daily import Daily, DayBlock
from femgpd_dask.events.days import day_of_year
from femgpd_dask.events.spool import Spool

_TASK_BYTES = 8 * 2**20
_WORKING_VALUES = 2**19
_MOST_IN_FLIGHT = 32

Maps = dict[str, np.ndarray]
Cells = list[np.ndarray]


@dataclass(frozen=True)
class Design:
    """`member[regime, day]` says which of the event `days` are a regime's; `regional`, a region's.

    `sample` holds the days of the climatology, and is None if no anomalies are wanted.
    """

    days: np.ndarray
    member: np.ndarray
    regional: np.ndarray
    sample: np.ndarray | None
    resamples: int
    seed: int

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.member)), 2))

    @property
    def others(self) -> np.ndarray:
        """The days that are read for the climatology alone."""
        return self.days[:0] if self.sample is None else np.setdiff1d(self.sample, self.days)


def regime_maps(field: Daily, design: Design, name: str) -> tuple[Maps, Design]:
    """Maps as (regime, pair or region, cell), and the design without its empty days."""
    with current_client() as client, ExitStack() as stack:
        gathered = _Gathered(field, design, stack)
        days = np.union1d(design.days, design.others)
        for tile in stack.enter_context(closing(field.read(days, f"read {name}"))):
            gathered.take(tile)
        seen = gathered.seen
        design = replace(design, member=design.member & seen, regional=design.regional & seen)
        width = max(16, _TASK_BYTES // gathered.cell_bytes())
        pieces = [slice(c, min(c + width, field.width)) for c in range(0, field.width, width)]
        maps = gathered.vector_means()
        for position, part in run_tasks(
            client,
            _task,
            map(gathered.cells, pieces),
            share(client, design, "regime days"),
            name=f"composite {name}",
            total=len(pieces),
            window=min(thread_count(client) + 1, _MOST_IN_FLIGHT),
        ):
            for key, values in part.items():
                if key not in maps:
                    maps[key] = np.empty((len(values), field.width))
                maps[key][:, pieces[position]] = values
    return maps, design


class _Gathered:
    """The event days in full; the others as sums, squares and gaps by date; vectors as sums."""

    def __init__(self, field: Daily, design: Design, stack: ExitStack) -> None:
        self.design, self.parts, self.width, self.stack = design, field.parts, field.width, stack
        self.rows = {day: row for row, day in enumerate(design.days.tolist())}
        self.seen = np.zeros(len(design.days), bool)
        dates = seasons.YEAR if len(design.others) else 0
        self.events = self._spool(0, np.float32)
        self.sums, self.squares = self._spool(dates, np.float64), self._spool(dates, np.float64)
        self.gaps = self._spool(dates, np.int16)
        self.groups = np.vstack([design.member, design.regional])
        self.vector = np.zeros((2, len(self.groups), len(field.parts) - 1, field.width))

    def _spool(self, rows: int, dtype: type | np.dtype) -> Spool:
        return self.stack.enter_context(closing(Spool(rows, self.width, dtype)))

    def take(self, tile: DayBlock) -> None:
        if self.events.rows < len(self.rows):  # Only now is the field's precision known.
            self.events = self._spool(len(self.rows), tile.values.dtype)
        dates = day_of_year(tile.days) - 1
        for day, date, values in zip(tile.days.tolist(), dates.tolist(), tile.values, strict=True):
            missing = np.isnan(values[0])
            if (row := self.rows.get(day)) is not None:
                self.events.put(row, tile.columns, values[0])
                self.seen[row] |= not missing.all()
                groups = self.groups[:, row]
                self.vector[0, groups, :, tile.columns] += np.nan_to_num(values[1:])
                self.vector[1, groups, :, tile.columns] += ~np.isnan(values[1:])
            else:
                known = np.where(missing, 0, values[0]).astype(np.float64)
                self.sums.add(date, tile.columns, known)
                self.squares.add(date, tile.columns, known**2)
                if missing.any():
                    self.gaps.add(date, tile.columns, missing)

    @property
    def spools(self) -> list[Spool]:
        return [self.events, self.sums, self.squares, self.gaps]

    def cell_bytes(self) -> int:
        return max(1, sum(spool.size for spool in self.spools) // self.width)

    def cells(self, columns: slice) -> Cells:
        return [spool.get(columns) for spool in self.spools]

    def vector_means(self) -> Maps:
        with np.errstate(invalid="ignore"):
            means = self.vector[0] / self.vector[1]
        halves = zip(("", "region_"), np.split(means, [len(self.design.member)]), strict=True)
        return {
            prefix + part: own[:, number]
            for prefix, own in halves
            for number, part in enumerate(self.parts[1:])
        }


def _task(design: Design, cells: Cells) -> Maps:
    """The maps of some cells, a few at a time so that the working arrays stay small."""
    values, sums, squares, gaps = cells
    if len(sums) == 0:
        sums = squares = gaps = np.broadcast_to(0.0, (seasons.YEAR, values.shape[1]))
    read = np.bincount(day_of_year(design.others) - 1, minlength=seasons.YEAR)[:, None]
    width = max(16, _WORKING_VALUES // (len(values) + seasons.YEAR))
    parts = [
        _maps(
            design,
            values[:, some].astype(np.float64),
            sums[:, some],
            squares[:, some],
            read - gaps[:, some],
        )
        for first in range(0, values.shape[1], width)
        for some in [slice(first, first + width)]
    ]
    return {key: np.hstack([part[key] for part in parts]) for key in parts[0]}


def _maps(
    design: Design, values: np.ndarray, sums: np.ndarray, squares: np.ndarray, counts: np.ndarray
) -> Maps:
    """`values` are the event days; `sums`, `squares` and `counts` are the other days', by date."""
    dates = day_of_year(design.days) - 1
    maps = {"composite": _means(design.member, values)}
    maps["region_composite"] = _means(design.regional, values)
    if design.sample is not None:
        rows = np.flatnonzero(np.isin(design.days, design.sample))
        total, power, count = sums.copy(), squares.copy(), counts.astype(np.float64)
        for date, row in zip(dates[rows], values[rows], strict=True):
            known = ~np.isnan(row)
            total[date] += np.where(known, row, 0)
            power[date] += np.where(known, row, 0) ** 2
            count[date] += known
        normal = seasons.climatology(total, count, np.unique(day_of_year(design.sample)) - 1)
        anomalies = values - normal[dates]
        maps["anomaly"] = _means(design.member, anomalies)
        maps["region_anomaly"] = _means(design.regional, anomalies)
        spread = seasons.variance(total, power, count)
        maps["region_p_value"] = np.full_like(maps["region_anomaly"], np.nan)
        for p, own in zip(maps["region_p_value"], design.regional, strict=True):
            if design.resamples and own.any():
                starts = storm_starts(design.days[own])
                p[:] = anomaly_p_values(anomalies[own], starts, spread[dates[own]])

    maps["p_value"] = np.full((len(design.pairs), values.shape[1]), np.nan)
    usual = seasons.variance(sums, squares, counts)
    for number, pair in enumerate(design.pairs):
        first, second = design.member[list(pair)]
        if design.resamples and first.any() and second.any():
            rows = np.flatnonzero(first | second)
            weights = (second / second.sum() - first / first.sum())[rows]
            starts = storm_starts(design.days[rows])
            harmonics = seasons.harmonics_for(len(starts) + len(design.others))
            left = seasons.seasonal_residuals(values[rows], dates[rows], sums, counts, harmonics)
            variance = np.where(np.isnan(values[rows]), 0, usual[dates[rows]])
            seed = [design.seed, *pair]
            p = storm_p_values(left, weights, starts, design.resamples, seed, variance)
            tested = ~np.isnan(maps["composite"][list(pair)]).any(axis=0)
            maps["p_value"][number, tested] = p[tested]
    return maps


def _means(member: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each regime's or region's mean of the values that are not missing."""
    known = ~np.isnan(values)
    filled = np.where(known, values, 0)
    with np.errstate(invalid="ignore"):
        means = [filled[rows].sum(axis=0) / known[rows].sum(axis=0) for rows in member]
    return np.reshape(means, (len(member), values.shape[1]))
