"""Which stations are near each other, and patches of them that make one task."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

_EARTH_KM = 6371


class Nearby:
    """Places in degrees. Only stations that are `eligible` and have a place are neighbours."""

    def __init__(
        self, latitude: np.ndarray, longitude: np.ndarray, eligible: np.ndarray | bool = True
    ) -> None:
        north, east = np.radians(latitude), np.radians(longitude)
        points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        self.placed = np.isfinite(points).all(axis=1) & eligible
        self._stations = np.flatnonzero(self.placed)
        self._tree = KDTree(_EARTH_KM * points[self._stations])

    def neighbours(self, count: int, farthest_km: float = np.inf) -> np.ndarray:
        """(station, count): each one's neighbours, nearest first, and -1 where it has no more."""
        found = np.full((len(self.placed), count), -1, np.int32)
        if len(self._stations) > 1:
            near = self._tree.query(self._tree.data, count + 1, distance_upper_bound=farthest_km)[1]
            near = np.r_[self._stations, -1][near]
            # Among stations in one place, the first found need not be the station itself.
            itself_last = np.argsort(near == self._stations[:, None], axis=1, kind="stable")
            found[self._stations] = np.take_along_axis(near, itself_last[:, :count], axis=1)
        return found

    def patches(self, size: int) -> Iterator[np.ndarray]:
        """All stations, `size` at a time: close ones together, and then the others as listed."""
        order = np.r_[self._stations[self._tree.indices], np.flatnonzero(~self.placed)]
        return (order[first : first + size] for first in range(0, len(order), size))
