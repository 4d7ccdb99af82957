"""Some stations' events, labels and observed days, and what is measured between two such sets."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from femgpd_dask.analysis.synchronization.coincidences import Counts, Trains, coincidences
from femgpd_dask.analysis.synchronization.common_days import Pairs, packed
from femgpd_dask.analysis.synchronization.labels import label_calendar, label_correlation
from femgpd_dask.analysis.synchronization.surrogates import Movable, p_values
from femgpd_dask.events.observed import event_spans, observed_spans
from femgpd_dask.events.table import event_days, station_offsets

REASONS = ("", "fewer than two events", "too few events on common days")
"""Why a pair has no strength, by its `pair_reason`."""

ENOUGH_EVENTS = 10
"""On its common days, each station of a pair needs this many events, or half of all that it has."""

_CALENDAR_DAYS = 400


class Settings(NamedTuple):
    """What every task needs. The `surrogates` follow from the `seed`."""

    max_lag: int | None
    surrogates: int
    seed: int


@dataclass(frozen=True)
class Records:
    """Days count from 0 to `n_days`. Each span of observed days has its `starts` and its `stops`.

    The records are `gappy` if the stations are known to have observed different days. Where that is
    not known, the spans run from the first event to the last. `calendar` has the days on which
    labels are compared.
    """

    trains: Trains
    labels: np.ndarray | None
    starts: Trains
    stops: np.ndarray
    n_days: int
    gappy: bool
    calendar: np.ndarray

    @classmethod
    def of(cls, table: xr.Dataset, labels: np.ndarray | None) -> Self:
        """Those of a table's stations that have events."""
        days, offsets = event_days(table), station_offsets(table)[1]
        spans, known, size = event_spans(table), observed_spans(table), len(offsets) - 1
        if known is not None:
            spans = np.hstack([known, spans[:, np.bincount(known[0], minlength=size) == 0]])
            order = np.argsort((spans[0] << 32) + spans[1], kind="stable")
            spans = spans.take(order, axis=1)
        counts = np.bincount(spans[0], minlength=size)
        same = np.ptp(counts) == 0 and not np.ptp(spans[1:].reshape(2, size, -1), axis=1).any()
        origin = min(days.min(), spans[1].min())
        days -= origin
        return cls(
            Trains(days.astype(np.int32), offsets),
            None if labels is None else labels.astype(np.min_scalar_type(labels.max() + 1)),
            Trains((spans[1] - origin).astype(np.int32), np.r_[0, np.cumsum(counts)]),
            (spans[2] + 1 - origin).astype(np.int32),
            int(max(days.max(), spans[2].max() - origin)) + 1,
            known is not None and not same,
            np.unique(np.linspace(days.min(), days.max(), _CALENDAR_DAYS).round()),
        )

    def __len__(self) -> int:
        return len(self.trains.counts)

    def take(self, stations: np.ndarray | slice) -> "Records":
        """The records of some stations, in their order."""
        (trains, events), (starts, spans) = (_take(t, stations) for t in (self.trains, self.starts))
        labels = None if self.labels is None else self.labels[events]
        stops = self.stops[spans]
        return Records(trains, labels, starts, stops, self.n_days, self.gappy, self.calendar)

    def subset(self, subset: int) -> Trains:
        """All events (subset 0), or one regime's."""
        return self.trains.where(np.asarray(self.labels) == subset) if subset else self.trains

    def counts(self, subset: int) -> np.ndarray:
        """Each station's number of events in a subset."""
        if not subset:
            return self.trains.counts
        return np.add.reduceat(self.labels == subset, self.trains.offsets[:-1], dtype=np.int64)

    def observed(self) -> np.ndarray:
        """Truth values on (station, day)."""
        shift = self.starts.owners.astype(np.int64) * self.n_days
        edges = np.c_[self.starts.days + shift, self.stops + shift].ravel()
        lengths = np.diff(np.maximum.accumulate(edges), prepend=0, append=len(self) * self.n_days)
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(len(self), -1)

    def regimes(self, days: np.ndarray) -> np.ndarray:
        """The `label_calendar` on those days."""
        assert self.labels is not None
        return label_calendar(self.trains, self.labels, days)

    def movable(self, subset: int, seed: tuple[int, ...]) -> Movable:
        """Storms may move to observed days, and a regime's storms only within that regime."""
        allowed = self.observed()
        if subset:
            allowed &= self.regimes(np.arange(self.n_days)) == subset
        return Movable(self.subset(subset), allowed, seed)


def _take(trains: Trains, stations: np.ndarray | slice) -> tuple[Trains, np.ndarray]:
    """Some stations' trains, and the positions of their days."""
    counts = trains.counts[stations]
    offsets = np.r_[0, np.cumsum(counts)]
    where = np.arange(offsets[-1]) + np.repeat(trains.offsets[:-1][stations] - offsets[:-1], counts)
    return Trains(trains.days[where], offsets), where


class Block:
    """Each of the `rows` with each of the `columns`, or only the `listed` (2, pair) positions.

    `names` tell the two sets from any others, for the surrogates' seeds. Equal names mean one set.
    """

    def __init__(
        self,
        rows: Records,
        columns: Records,
        names: tuple[int, int],
        listed: np.ndarray | None = None,
    ) -> None:
        self._rows, self._columns, self._names, self._listed = rows, columns, names, listed
        self._square = names[0] == names[1]
        self._pairs: Pairs | None = None
        if listed is None and not rows.gappy:
            return
        if listed is not None:
            row, column = listed
        else:
            wanted = np.ones((len(rows), len(columns)), bool)
            row, column = np.nonzero(np.triu(wanted) if self._square else wanted)
        mine = self._days(rows)
        theirs = mine if self._square else self._days(columns)
        self._pairs = Pairs(row.astype(np.int32), column.astype(np.int32), mine, theirs)

    @staticmethod
    def _days(records: Records) -> np.ndarray:
        everything = np.broadcast_to(True, (len(records), records.n_days))
        return packed(records.observed() if records.gappy else everything)

    def synchronization(self, subset: int, settings: Settings) -> dict[str, np.ndarray]:
        """`strength`, `delay`, `pair_reason` and, with surrogates, `p_value`."""

        def count(rows: Trains, columns: Trains) -> Counts:
            if self._pairs is None:
                return coincidences(rows, columns, settings.max_lag)
            return self._pairs.counts(rows, columns, settings.max_lag)

        mine = self._rows.subset(subset)
        theirs = mine if self._square else self._columns.subset(subset)
        counts = count(mine, theirs)
        reason = self._reasons(counts, mine.counts, theirs.counts)
        events = counts.events
        events[reason > 0] = np.nan
        found = {"strength": counts.pairs / events, "delay": counts.later / events}
        if settings.surrogates:
            rows = self._rows.movable(subset, (settings.seed, subset, self._names[0]))
            seed = (settings.seed, subset, self._names[1])
            columns = rows if self._square else self._columns.movable(subset, seed)
            p = p_values(count, rows, columns, settings.surrogates)
            found["p_value"] = np.where(reason > 0, np.nan, p)
        found["pair_reason"] = reason
        return {name: self._shaped(values, name == "delay") for name, values in found.items()}

    def _reasons(self, counts: Counts, mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        if self._pairs is None:
            return ((counts.n_row < 2) | (counts.n_column < 2)).astype(np.int8)
        row, column = self._pairs.row, self._pairs.column
        needed = [np.clip(-(-n // 2), 2, ENOUGH_EVENTS).astype(np.int32) for n in (mine, theirs)]
        reason = 2 * ((counts.n_row < needed[0][row]) | (counts.n_column < needed[1][column]))
        if min(mine.min(), theirs.min()) < 2:
            reason[(mine < 2)[row] | (theirs < 2)[column]] = 1
        return reason.astype(np.int8)

    def overlap(self) -> np.ndarray:
        """The days that both observed or, where those are unknown, that both records span."""
        if self._pairs is not None and self._rows.gappy:
            return self._shaped(self._pairs.overlap())
        rows, columns = self._rows, self._columns
        row, column = (
            np.ogrid[: len(rows), : len(columns)] if self._listed is None else self._listed
        )
        if (runs := rows.starts.counts[0]) > 1:
            days = (rows.stops - rows.starts.days)[:runs].sum()
            return np.full(np.broadcast(row, column).shape, days, np.int32)
        first = np.maximum(rows.starts.days[row], columns.starts.days[column])
        return np.maximum(np.minimum(rows.stops[row], columns.stops[column]) - first, 0)

    def label_correlation(self) -> np.ndarray:
        """Whether the two are in the same regime at the same time."""
        mine = self._rows.regimes(self._rows.calendar)
        theirs = mine if self._square else self._columns.regimes(self._rows.calendar)
        if self._listed is None:
            return label_correlation(mine, theirs)
        return label_correlation(mine[self._listed[0]], theirs[self._listed[1]], paired=True)

    def _shaped(self, values: np.ndarray, signed: bool = False) -> np.ndarray:
        """The values of all pairs as a matrix, of which a square has only one half measured."""
        if self._pairs is None or self._listed is not None:
            return values
        if not self._square:
            return values.reshape(len(self._rows), -1)
        matrix = np.empty((len(self._rows),) * 2, values.dtype)
        upper = ~np.tri(len(matrix), k=-1, dtype=bool)
        matrix.T[upper] = 0 - values if signed else values
        matrix[upper] = values
        return matrix
