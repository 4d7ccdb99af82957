"""The data of one clustering problem, laid out for the kernels."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

SHAPE_BOUND = 0.5 - 1e-6
SCALE_FLOOR = 1e-6
"""The least scale, as a share of the mean excess."""

_MONTHS_IN = {"month": 1, "season": 3, "year": 12}


class Constraints(NamedTuple):
    """What bounds a regime's coefficients.

    `free` indexes the flattened (2, terms) coefficients that are in use. The bounds on shape and
    scale hold at every event if they hold at the `corners`, each (terms, points).
    """

    free: np.ndarray
    shape_corners: np.ndarray
    scale_corners: np.ndarray
    least_scale: float


@dataclass(frozen=True)
class Problem:
    """Excesses by station, then day, with standardised covariates.

    Station s has events `offsets[s]:offsets[s + 1]`. Row t of `design` is the covariate less
    `centre[t]`, over `spread[t]`; that keeps Newton's systems well conditioned in any units.
    """

    excess: np.ndarray
    day: np.ndarray
    offsets: np.ndarray
    design: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    constraints: Constraints
    element: str | int = "event"

    @classmethod
    def build(
        cls,
        excess: np.ndarray,
        day: np.ndarray,
        offsets: np.ndarray,
        covariates: np.ndarray,
        in_shape: np.ndarray,
        in_scale: np.ndarray,
        element: str | int = "event",
    ) -> Self:
        """From `covariates` (events, p) and two masks (p,) that say where each one enters."""
        centre = np.r_[0.0, covariates.mean(axis=0)]
        spread = np.r_[1.0, covariates.std(axis=0)]
        design = np.ones((len(centre), len(excess)))
        design[1:] = ((covariates - centre[1:]) / spread[1:]).T
        used = np.ones((2, len(centre)), dtype=bool)
        used[0, 1:], used[1, 1:] = in_shape, in_scale
        scale_corners = _corners(design, used[1])
        shape_corners = scale_corners if (used[0] == used[1]).all() else _corners(design, used[0])
        floor = SCALE_FLOOR * float(excess.mean())
        constraints = Constraints(np.flatnonzero(used), shape_corners, scale_corners, floor)
        return cls(
            np.array(excess, dtype=np.float64),
            np.array(day, dtype=np.int64),
            np.array(offsets, dtype=np.int64),
            design,
            centre,
            spread,
            constraints,
            element,
        )

    @property
    def size(self) -> int:
        return len(self.excess)

    @property
    def stations(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def station(self) -> np.ndarray:
        """Each event's station number."""
        return np.repeat(np.arange(self.stations), np.diff(self.offsets))

    @cached_property
    def element_starts(self) -> np.ndarray:
        """The first event of each finite element. Seasons are DJF, MAM, JJA and SON."""
        if isinstance(self.element, str) and self.element in _MONTHS_IN:
            month = self.day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
            key = (month + (self.element == "season")) // _MONTHS_IN[self.element]
        else:
            length = 1 if self.element == "event" else int(self.element)
            key = (np.arange(self.size) - self.offsets[self.station]) // length
        first = np.r_[True, key[1:] != key[:-1]]
        first[self.offsets[:-1]] = True
        return np.flatnonzero(first)

    @cached_property
    def element_offsets(self) -> np.ndarray:
        """Like `offsets`, in elements."""
        return np.searchsorted(self.element_starts, self.offsets)

    def sum_by_element(self, costs: np.ndarray) -> np.ndarray:
        """(regimes, events) to (regimes, elements)."""
        if len(self.element_starts) == self.size:
            return costs
        return np.add.reduceat(costs, self.element_starts, axis=1)

    def spread_to_events(self, values: np.ndarray) -> np.ndarray:
        """Repeat each element's value, along the last axis, for its events."""
        if len(self.element_starts) == self.size:
            return values
        return np.repeat(values, np.diff(self.element_starts, append=self.size), axis=-1)

    def take(self, index: np.ndarray, day: np.ndarray | None = None) -> Self:
        """The events at `index`, which keeps stations together, under the same constraints."""
        counts = np.bincount(self.station[index])
        return replace(
            self,
            excess=self.excess[index],
            day=(self.day if day is None else day)[index],
            offsets=np.r_[0, np.cumsum(counts[counts > 0])],
            design=np.ascontiguousarray(self.design[:, index]),
        )

    def with_excess(self, excess: np.ndarray) -> Self:
        """The same events with other excesses; the cached layout carries over."""
        other = copy(self)
        object.__setattr__(other, "excess", excess)
        return other

    def unscaling(self) -> np.ndarray:
        """The matrix that turns coefficients (..., terms) into those of the covariates as given."""
        matrix = np.diag(1 / self.spread)
        matrix[1:, 0] = -self.centre[1:] / self.spread[1:]
        return matrix


def _corners(design: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The events at the vertices of the used covariates' convex hull, or all if that is slow."""
    points = design[used][1:].T
    events, dimensions = points.shape
    if dimensions == 0:
        keep = np.array([0])
    elif dimensions == 1:
        keep = np.array([points.argmin(), points.argmax()])
    elif dimensions <= 4 or (dimensions == 5 and events <= 50_000):
        from scipy.spatial import ConvexHull, QhullError

        try:
            keep = ConvexHull(points).vertices
        except QhullError:  # the points span fewer dimensions
            return design
    else:
        return design
    return np.ascontiguousarray(design[:, keep])
