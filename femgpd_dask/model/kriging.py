"""Values between stations: universal kriging with an exponential covariance and a nugget.

Distances are chords through the globe, which keep the covariance valid at the poles and across the
date line. A place uses the neighbourhood of its nearest station, so its cost does not grow with the
network, and its value does not depend on which other places are asked for.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

EARTH_RADIUS = 6371.0
_NEIGHBOURS = 100
_MOST_FITTED = 400
"""The covariance is chosen on at most this many stations."""

_RANGES = np.geomspace(0.02, 2, 9)
"""As shares of the network's diameter."""

_NUGGETS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
"""As shares of the smooth part's variance."""


def on_globe(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """(points, 3), in km from the Earth's centre."""
    north, east = np.radians(latitude), np.radians(longitude)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_RADIUS * np.stack(axes, axis=-1)


class Field(NamedTuple):
    """Columns of `values` (stations, m) that share a covariance, but for each one's `variance`.

    `slopes` (p, m) are those of the drift, and `doubt` their covariance for a variance of 1.
    `misses` are the standardised leave-one-out errors at the stations that chose the covariance.
    """

    values: np.ndarray
    reach: float
    nugget: float
    slopes: np.ndarray
    doubt: np.ndarray
    variance: np.ndarray
    misses: np.ndarray


class Network:
    """Stations at `points` (stations, 3), with a `drift` (stations, p) that starts with ones."""

    def __init__(self, points: np.ndarray, drift: np.ndarray) -> None:
        self.points, self.drift, self._tree = points, drift, KDTree(points)
        self._some = np.sort(np.random.default_rng(0).permutation(len(points))[:_MOST_FITTED])
        self.diameter = max(float(cdist(points[self._some], points[self._some]).max()), 1.0)
        self.spacing = float(np.quantile(self._tree.query(points, 2)[0][:, 1], 0.9))
        self.freedom = len(self._some) - drift.shape[1]

    def fields(self, *values: np.ndarray) -> list[Field]:
        """For each array (stations, m), the covariance that best explains its first column."""
        apart, drift = (
            cdist(self.points[self._some], self.points[self._some]),
            self.drift[self._some],
        )
        best: list[tuple[float, float, float]] = [(np.inf, 0.0, 0.0)] * len(values)
        for reach in self.diameter * _RANGES:
            spectrum, axes = np.linalg.eigh(np.exp(-apart / reach))
            for (n, own), nugget in product(enumerate(values), _NUGGETS):
                root = np.sqrt(spectrum + nugget)
                x, y = (
                    (axes.T @ drift) / root[:, None],
                    own[self._some, 0] @ axes / root,
                )
                left = y - x @ np.linalg.lstsq(x, y)[0]
                twice = 2 * np.log(root).sum() + np.linalg.slogdet(x.T @ x)[1]
                best[n] = min(
                    best[n], (twice + self.freedom * np.log(left @ left + 1e-300), reach, nugget)
                )
        return [
            self._field(own, apart, *chosen[1:]) for own, chosen in zip(values, best, strict=True)
        ]

    def _field(self, values: np.ndarray, apart: np.ndarray, reach: float, nugget: float) -> Field:
        x, y = self.drift[self._some], values[self._some]
        inverse = np.linalg.inv(np.exp(-apart / reach) + nugget * np.eye(len(y)))
        doubt = np.linalg.inv(x.T @ inverse @ x)
        projection = inverse - inverse @ x @ doubt @ x.T @ inverse
        variance = np.maximum(np.sum(y * (projection @ y), axis=0), 0.0) / self.freedom
        misses = projection @ y / np.sqrt(np.outer(np.diag(projection), variance) + 1e-300)
        return Field(values, reach, nugget, doubt @ x.T @ inverse @ y, doubt, variance, misses)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """To each point's nearest station."""
        return self._tree.query(points)[0]

    def nearby_mean(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A mean of `values` (stations, m) whose weights fade to 0 at the ninth station."""
        distance, station = self._tree.query(points, min(9, len(self.points)))
        weight = (1 - distance / (distance[:, -1:] + 1e-9)) ** 2 + 1e-12
        return np.einsum("pk,pkm->pm", weight, values[station]) / weight.sum(axis=1, keepdims=True)

    def predict(
        self, fields: list[Field], points: np.ndarray, drift: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each field, the mean and variance (points, m) of what a new station would have."""
        shapes = [(len(points), field.values.shape[1]) for field in fields]
        found = [(np.empty(shape), np.empty(shape)) for shape in shapes]
        owner = self._tree.query(points)[1] * (len(self.points) > _NEIGHBOURS)
        order = np.argsort(owner, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1) if len(order) else []:
            count = min(_NEIGHBOURS, len(self.points))
            near = np.sort(self._tree.query(self.points[owner[own[0]]], count)[1])
            among, between = (
                cdist(self.points[near], to) for to in (self.points[near], points[own])
            )
            for field, (mean, variance) in zip(fields, found, strict=True):
                covariance = np.exp(-among / field.reach) + field.nugget * np.eye(count)
                whiten = solve_triangular(
                    cholesky(covariance, lower=True), np.eye(count), lower=True
                )
                links, x = whiten @ np.exp(-between / field.reach), whiten @ self.drift[near]
                left = drift[own] - links.T @ x
                mean[own] = links.T @ (whiten @ field.values[near]) + left @ field.slopes
                unit = 1 + field.nugget - np.sum(links**2, 0) + np.sum(left @ field.doubt * left, 1)
                variance[own] = np.outer(unit, field.variance)
        return found
