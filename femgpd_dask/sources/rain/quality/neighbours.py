"""What stations know of each other: half a byte a day, and who is near whom."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from femgpd_dask.sources.rain.quality.series import Series

OBSERVED, WET, MODERATE, HEAVY = range(4)
"""The rows of a sketch."""

FARTHEST_KM = 300
_EARTH_KM = 6371
_CANDIDATES = 16
_WITNESSES = 6


def sketch(series: Series, observed: np.ndarray) -> np.ndarray:
    """Packed bits on (row, day of the network). `observed` places the series among those days."""
    rows = np.zeros((4, len(observed)), bool)
    rows[OBSERVED] = observed
    rows[WET][observed] = series.rain > 0
    rows[MODERATE][observed] = series.rain >= series.marks[0]
    rows[HEAVY][observed] = series.rain >= series.marks[1]
    return np.packbits(rows, axis=1)


class Network:
    """The sketches of all stations on the ascending `days`, and their places in degrees."""

    def __init__(
        self,
        days: np.ndarray,
        sketches: Sequence[np.ndarray],
        latitude: np.ndarray,
        longitude: np.ndarray,
    ) -> None:
        self.days, self._sketches = days, sketches
        north, east = np.radians(latitude), np.radians(longitude)
        points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        self._points = _EARTH_KM * points
        self._has_data = np.array([bits[OBSERVED].any() for bits in sketches])
        self._placed = np.flatnonzero(np.isfinite(points).all(axis=1) & self._has_data)
        self._tree = KDTree(self._points[self._placed])
        self._last: tuple[int, np.ndarray] = (-1, self._placed)

    def near(self, station: int) -> np.ndarray:
        """A station's neighbours, nearest first."""
        if self._last[0] != station:
            if np.isfinite(point := self._points[station]).all():
                found = self._tree.query(point, _CANDIDATES + 1, distance_upper_bound=FARTHEST_KM)[
                    1
                ]
                others = self._placed[found[found < len(self._placed)]]
            else:
                others = self._alike(station)
            self._last = station, others[others != station]
        return self._last[1]

    def _alike(self, station: int) -> np.ndarray:
        """Without a place: the stations listed around it, by how their wet days agree with its."""
        others = np.arange(max(station - 2 * _CANDIDATES, 0), station + 2 * _CANDIDATES + 1)
        others = others[others < len(self._sketches)]
        others = others[self._has_data[others]]
        own, bits = self._sketches[station], np.stack([self._sketches[other] for other in others])
        both = np.bitwise_count(bits[:, WET] & own[WET]).sum(axis=1)
        either = (bits[:, WET] | own[WET]) & bits[:, OBSERVED] & own[OBSERVED]
        agreement = both / np.maximum(np.bitwise_count(either).sum(axis=1), 1)
        return others[np.argsort(-agreement, kind="stable")][: _CANDIDATES + 1]

    def witnesses(self, station: int, start: int, stop: int) -> np.ndarray:
        """The nearest few neighbours that observed most of the positions `start` to `stop`."""
        others = self.near(station)
        if len(others) == 0:
            return others
        return others[self.bits(others, start, stop)[OBSERVED].mean(axis=1) >= 0.8][:_WITNESSES]

    def bits(
        self, stations: Sequence[int] | np.ndarray, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        """Truth values on (row, station, position in `days`)."""
        stop = len(self.days) if stop is None else stop
        packed = [self._sketches[station][:, start // 8 : -(-stop // 8)] for station in stations]
        bits = np.unpackbits(np.stack(packed, axis=1), axis=2).view(bool)
        return bits[:, :, start % 8 : start % 8 + stop - start]
