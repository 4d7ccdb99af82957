"""Any source as a stream of daily values: the one reader of covariates, fields and contrasts."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from femgpd_dask.engine.tasks import current_client, in_order
from femgpd_dask.errors import InputError
from femgpd_dask.events import tiling
from femgpd_dask.events.days import Lag, Windows, day_numbers, span_text, time_step, windows
from femgpd_dask.notes import notes_of
from femgpd_dask.sources.arrays.blocks import map_blocks
from femgpd_dask.sources.arrays.lazy import as_indexer

T = TypeVar("T")
Sums = tuple[np.ndarray, np.ndarray | None]


class DayBlock(NamedTuple):
    """`values[day, part, column]` for some days and a range of the flattened stations or cells."""

    days: np.ndarray
    columns: slice
    values: np.ndarray


def as_stored(block: xr.Dataset) -> list[np.ndarray]:
    """Each variable is one part."""
    return [array.values for array in block.data_vars.values()]


@dataclass
class SourceInfo:
    """What is known of a `Daily`'s source, in plain values that an ingested copy can keep."""

    source: str = "the data"
    """Its name in messages."""
    units: str = "1"
    notes: list[str] = field(default_factory=list)
    remote: bool = False
    variable: str | None = None
    source_units: str | None = None
    """Of rain, before it became mm a day."""
    day_start: int = 0
    """Of rain: the hour at which its days begin."""
    columns: list[int] | None = None
    """Each station's column, or -1 if it has none. None for a series that all stations share."""
    ingested: bool = False
    extent: str | None = None
    step: str | None = None
    """With `extent`, that of the source from which an ingested copy was made."""

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, what: str) -> Self:
        """From the attributes of canonical data, which messages are to call `what`."""
        source = data.attrs.get("source")
        return cls(
            f"{what} ({source})" if source not in (None, "the data") else what,
            str(data.attrs.get("units") or "1"),
            notes_of(data),
            bool(data.attrs.get("remote", 0)),
        )


@dataclass(frozen=True, eq=False)
class Daily:
    """A lazy canonical source, and how its time steps become days.

    `derive` turns a loaded block into one (time, *space) array for each of `parts`, before any
    mean in time. A day has a value if `share` of its steps do.
    """

    data: xr.Dataset
    info: SourceInfo = field(default_factory=SourceInfo)
    parts: tuple[str, ...] = ("value",)
    derive: Callable[[xr.Dataset], list[np.ndarray]] = as_stored
    lag: Lag = field(default_factory=Lag)
    day_start: int = 0
    share: float = 1.0
    known_step: str | None = None

    def __post_init__(self) -> None:
        if self.lag.hours % 24 and self.step != "sub-daily":
            raise InputError(
                f"{self.info.source} is {self.step}, so its lag must be whole days, "
                f"not {self.lag.hours} hours."
            )

    @property
    def is_snapshot(self) -> bool:
        """Whether the whole source is a few steps that do not fill a day."""
        times = self.data["time"].values
        return self.step == "sub-daily" and np.ptp(times) + (times[1] - times[0]) < np.timedelta64(
            1, "D"
        )

    @cached_property
    def step(self) -> str:
        """The source's time step, as `time_step` names it."""
        return self.known_step or time_step(self.data["time"].values)

    @property
    def source_step(self) -> str:
        """The same, but that of the original if this is an ingested copy."""
        return self.info.step or self.step

    @property
    def space(self) -> dict[str, int]:
        """The sizes of the dimensions that are flattened into columns."""
        dims = ("station", "latitude", "longitude")
        return {dim: self.data.sizes[dim] for dim in dims if dim in self.data.dims}

    @property
    def width(self) -> int:
        """The number of columns."""
        return math.prod(self.space.values())

    def labelled(self) -> xr.Dataset:
        """The data, with the attributes by which a failing read is named and retried."""
        return self.data.assign_attrs(source=self.info.source, remote=self.info.remote)

    def extent(self) -> str:
        """The first and last date of the source, for a message."""
        return self.info.extent or span_text(day_numbers(self.data["time"].values))

    def covered(self, days: np.ndarray) -> np.ndarray:
        """Those of `days` for which the time axis has enough steps."""
        start, stop, steps = self._windows(days)
        return days[stop - start >= self._enough(steps)]

    def bytes_for(self, days: np.ndarray) -> int:
        """What reading `days` costs, uncompressed."""
        start, stop, _ = self._windows(self.covered(days))
        steps = _steps(start, stop)[0]
        return sum(tiling.read_bytes(array, steps) for array in self.data.data_vars.values())

    def read(self, days: np.ndarray, name: str) -> Generator[DayBlock, None, None]:
        """The covered ones of the ascending `days`, in a fixed order, reading each chunk once."""
        days = self.covered(days)
        if len(days) == 0 or self.width == 0:
            return
        start, stop, whole = self._windows(days)
        steps, owner = _steps(start, stop)
        blocks = tiling.tiles(self.data, steps)
        dim = tiling.band_dim(self.data)
        row = self.width // self.data.sizes[dim] if dim else 1
        picks = [
            {"time": as_indexer(steps[piece])} | ({dim: band} if dim else {})
            for band, piece in blocks
        ]
        owners = [owner[piece] if self.step == "sub-daily" else None for _, piece in blocks]
        with current_client() as client:
            job = _Summer(self.derive, owners)
            results = in_order(map_blocks(client, _sum, self.labelled(), picks, job, name=name))
            carried: Sums | None = None
            for (band, piece), sums in zip(blocks, results, strict=True):
                keys = np.unique(owner[piece])
                if piece.stop < len(owner) and owner[piece.stop] == keys[-1]:
                    keys = keys[:-1]
                means, carried = _finish(sums, carried, len(keys), self._enough(whole))
                if len(keys):
                    low, high = np.searchsorted(start, [keys[0], keys[-1] + 1])
                    columns = slice(band.start * row, band.stop * row)
                    yield from _day_blocks(days[low:high], start[low:high], columns, means)

    def _windows(self, days: np.ndarray) -> Windows:
        return windows(self.data["time"].values, self.step, days, self.lag, self.day_start)

    def _enough(self, steps: int) -> int:
        return max(1, math.ceil(self.share * steps - 1e-9))


def _steps(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps of all distinct windows, and for each the first step of its window."""
    start, first = np.unique(start, return_index=True)
    lengths = stop[first] - start
    owner = np.repeat(start, lengths)
    within = np.arange(len(owner)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return owner + within, owner


@dataclass(frozen=True)
class _Summer:
    """What every task of one read needs: `owners[position]` groups a block's steps into days."""

    derive: Callable[[xr.Dataset], list[np.ndarray]]
    owners: list[np.ndarray | None]


def _sum(job: _Summer, block: xr.Dataset, position: int) -> Sums:
    """The sums and counts of a block's values by day; the values alone if a step is a day."""
    parts = [part.reshape(len(part), -1) for part in job.derive(block)]
    values = np.stack(parts, axis=1, dtype=np.result_type(np.float32, *parts))
    finite = np.isfinite(values)
    owner = job.owners[position]
    values[~finite] = np.nan if owner is None else 0
    if owner is None:
        return values, None
    starts = np.unique(owner, return_index=True)[1]
    return (
        np.add.reduceat(values, starts, dtype=np.float64),
        np.add.reduceat(finite, starts, dtype=np.int32),
    )


def _finish(
    sums: Sums, carried: Sums | None, complete: int, enough: int
) -> tuple[np.ndarray, Sums | None]:
    """The means of a block's complete days, and the sums of one that the next block continues."""
    total, count = sums
    if count is None:
        return total, None
    if carried is not None:
        total, count = total.copy(), count.copy()
        total[0] += carried[0]
        count[0] += carried[1]
    means = total[:complete] / np.where(count[:complete] >= enough, count[:complete], np.nan)
    return means, (total[-1], count[-1]) if complete < len(total) else None


def _day_blocks(
    days: np.ndarray, keys: np.ndarray, columns: slice, means: np.ndarray
) -> Iterator[DayBlock]:
    """`keys` are the days' first steps. The days of a month or year share one, and one mean."""
    if len(days) == len(means):
        yield DayBlock(days, columns, means)
        return
    groups = np.split(days, np.flatnonzero(np.diff(keys)) + 1)
    for group, value in zip(groups, means, strict=True):
        yield DayBlock(group, columns, np.broadcast_to(value, (len(group), *value.shape)))
