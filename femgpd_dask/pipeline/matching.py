"""Find one run's events among another's, a block at a time so that memory stays bounded."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.table import event_days, station_offsets

_DAYS = 2**23
"""More than any two days lie apart."""

_BLOCK = 2**20


def station_days(station: np.ndarray, day: np.ndarray) -> np.ndarray:
    """One number for a station's position and a day, which sorts as the pair does."""
    return station * _DAYS + day


class RunEvents:
    """A run's events. Station i of `names` has those from `offsets[i]` to `offsets[i + 1]`."""

    def __init__(self, events: xr.Dataset, stations: xr.Dataset) -> None:
        self.size, self.stations, self._events = events.sizes["event"], stations, events
        self.days = np.empty(self.size, np.int32)
        starts: dict[str, int] = {}
        for block in self.blocks():
            part = events[["station_id", "time"]].isel(event=slice(block[0], block[-1] + 1))
            self.days[block] = event_days(part)
            for name, start in zip(*station_offsets(part), strict=False):
                starts.setdefault(name, block[0] + start)
        self.names = pd.Index(list(starts), dtype=object)
        self.offsets = np.array([*starts.values(), self.size])
        own = stations.drop_dims(set(stations.dims) - {"station"}).sel(station=self.names.values)
        self._units = own["normalizer"].values if "normalizer" in own else np.ones(len(starts))
        self.thresholds = own["threshold"].values * self._units
        """In mm; NaN where unknown."""

    @classmethod
    def of(cls, result: xr.DataTree) -> "RunEvents":
        return cls(result["events"].to_dataset(), result["stations"].to_dataset())

    def blocks(self) -> Iterator[np.ndarray]:
        """All the positions, some at a time."""
        return (np.arange(i, min(i + _BLOCK, self.size)) for i in range(0, self.size, _BLOCK))

    def station(self, positions: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, positions, "right") - 1

    def excess(self, positions: np.ndarray) -> np.ndarray:
        if not len(positions):
            return np.empty(0)
        first = positions.min()
        return self._events["excess"][first : positions.max() + 1].values[positions - first]

    def amounts(self, positions: np.ndarray) -> np.ndarray:
        """The rain in mm, or the bare excess where the threshold is unknown."""
        at = self.station(positions)
        return np.nan_to_num(self.thresholds[at]) + self.excess(positions) * self._units[at]

    def among(self, others: "RunEvents") -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of positions, each with those of the same station and day in `others`, or -1."""
        known = np.empty(others.size, np.int64)
        for block in others.blocks():
            known[block] = station_days(others.station(block), others.days[block])
        theirs = others.names.get_indexer(self.names)
        for block in self.blocks():
            wanted = station_days(theirs[self.station(block)], self.days[block])
            places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
            yield block, np.where(known[places] == wanted, places, -1)
