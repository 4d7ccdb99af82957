"""Levels at places without a gauge, kriged from the stations' own, in blocks on Dask.

The threshold is measured well and the growth from it to a level is not, so each is a field of its
own. An interval holds the kriging error of both and the doubt in the stations' own levels.
"""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import t as student

from femgpd_dask.analysis.levels.places import Places
from femgpd_dask.engine.tasks import current_client, run_tasks, share
from femgpd_dask.errors import InputError
from femgpd_dask.events.scaling import raw_covariates, varying_covariates
from femgpd_dask.events.table import station_offsets
from femgpd_dask.model.kriging import Network, on_globe

BLOCK = 50_000
FEWEST_STATIONS = 5
_FARTHEST = 500.0
"""In km: beyond this, only the spacing of the stations can justify a number."""

_BEYOND = 2.0
"""A covariate may leave the stations' range by this many times its width."""


class AtStations(NamedTuple):
    """What is carried from the stations, each on `station` or on (station, period).

    `spread` is the deviation of ln(level), and `change` is ln(level / another level) with its own.
    The first period only chooses the covariances, and is not carried.
    """

    threshold: np.ndarray
    rate: np.ndarray
    level: np.ndarray
    spread: np.ndarray
    change: np.ndarray | None = None
    change_spread: np.ndarray | None = None


def static_columns(table: xr.Dataset, used: list[str]) -> dict[str, list[str]]:
    """Those of the `used` covariates that are constant at a station, each with its column names."""
    raw, offsets = raw_covariates(table), station_offsets(table)
    named, varying = json.loads(table.attrs.get("station_columns", "{}")), varying_covariates(table)
    columns = {}
    for name in (name for name in used if name not in varying):
        own = raw[name].to_numpy()[offsets[1][:-1]]
        facts = (fact for fact in ("elevation", "latitude", "longitude") if fact in table)
        same = [fact for fact in facts if np.allclose(table[fact].sel(station=offsets[0]), own)]
        columns[name] = list(dict.fromkeys([name, named.get(name, name), *same]))
    return columns


def at_sites(
    table: xr.Dataset, known: AtStations, needed: dict[str, list[str]], places: Places, level: float
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Arrays with a row for each place, by the name of their variable, and notes.

    `needed` are the covariates that a place must have. Elevation is used too wherever the stations
    and the place have one.
    """
    names, offsets = station_offsets(table)
    stations = raw_covariates(table)[list(needed)].iloc[offsets[:-1]].reset_index(drop=True)
    rows = places.rows[["latitude", "longitude"]].copy()
    notes = []
    for name, columns in needed.items():
        column = next((column for column in columns if column in places.rows), None)
        rows[name] = np.nan if column is None else places.rows[column]
        if column is None:
            notes.append(f"The places have no {' or '.join(columns)}, which the model needs.")
    for fact in ("latitude", "longitude", "elevation"):
        if fact in table and fact not in stations:
            stations[fact] = table[fact].sel(station=names).values
    usable = _usable(stations, known, len(needed))
    if not usable.all():
        notes.append(
            f"{np.sum(~usable):,} stations without coordinates, a threshold or a level take no "
            "part in the levels between the stations."
        )
    stations = stations[usable]
    known = AtStations._make(None if part is None else part[usable] for part in known)

    carriers = [_Carrier(stations, known, list(needed), level)]
    if "elevation" in stations and "elevation" in places.rows and _adds(stations, list(needed)):
        rows["elevation"] = places.rows["elevation"]
        carriers.insert(0, _Carrier(stations, known, [*needed, "elevation"], level))
    for name in carriers[0].covariates:
        low, high = stations[name].min(), stations[name].max()
        if outside := int(((rows[name] < low) | (rows[name] > high)).sum()):
            notes.append(
                f"At {outside:,} places the {name} is outside the stations', {low:g} to {high:g}. "
                "Any level there is an extrapolation."
            )
    starts = range(0, len(rows), BLOCK)
    found: dict[str, np.ndarray] = {}
    with current_client() as client:
        blocks = (rows.iloc[start : start + BLOCK] for start in starts)
        shared, window = share(client, carriers, "stations"), 4 * len(client.nthreads()) + 4
        tasks = run_tasks(
            client, _block, blocks, shared, name="sites", total=len(starts), window=window
        )
        for position, block in tasks:
            for name, values in block.items():
                shape = (len(rows), *values.shape[1:])
                if name not in found:
                    found[name] = np.empty(shape, values.dtype)
                found[name][starts[position] : starts[position] + BLOCK] = values
    for reason, count in pd.Series(found["reason"]).value_counts().items():
        if reason:
            notes.append(f"{count:,} of {len(rows):,} places have no level: {reason}.")
    return found, notes


def _usable(stations: pd.DataFrame, known: AtStations, covariates: int) -> np.ndarray:
    """The stations that have coordinates and levels, and a threshold if any has one."""
    usable = np.isfinite(stations["latitude"] + stations["longitude"]).to_numpy()
    usable = usable & (known.level[:, -1] > 0) & ((known.threshold > 0) | ~known.threshold.any())
    if usable.sum() < FEWEST_STATIONS + covariates:
        raise InputError(
            f"Levels between the stations need at least {FEWEST_STATIONS + covariates} stations "
            f"with coordinates and levels, and the result has {usable.sum()}. A station list under "
            "stations.metadata or events.stations gives coordinates."
        )
    return usable


def _adds(stations: pd.DataFrame, covariates: list[str]) -> bool:
    """Whether the stations' elevations are all known, and more than their covariates tell."""
    height = stations["elevation"].to_numpy(float)
    if not np.isfinite(height).all() or len(height) < 2 * FEWEST_STATIONS + len(covariates):
        return False
    others = np.c_[np.ones(len(height)), stations[covariates].to_numpy(float)]
    left = height - others @ np.linalg.lstsq(others, height)[0]
    return bool(left.var() > 0.02 * height.var() + 1e-9)


class _Carrier:
    """Carries what is known at the stations to places, with these `covariates` as the drift."""

    def __init__(
        self, stations: pd.DataFrame, known: AtStations, covariates: list[str], level: float
    ) -> None:
        self.covariates, values = covariates, stations[covariates].to_numpy(float)
        self._low, self._width = values.min(axis=0), np.ptp(values, axis=0)
        points = on_globe(stations["latitude"].to_numpy(), stations["longitude"].to_numpy())
        self._network = network = Network(points, self._drift(values))
        self._limit = max(4 * network.spacing, min(network.diameter / 4, _FARTHEST))
        self._known, self._has_threshold = known, bool(known.threshold.any())
        # The covariance's own two parameters, and their doubt, cost degrees of freedom too.
        self._quantile = student.ppf((1 + level) / 2, max(network.freedom / 2, 2))

        base = np.log(known.threshold if self._has_threshold else np.ones(len(points)))[:, None]
        # A level below its station's threshold is unknown; the threshold bounds it.
        growth = np.nan_to_num(np.log(np.where(known.level > 0, known.level, np.nan)) - base)
        parts = [base, growth, np.log(known.rate)[:, None]]
        parts += [] if known.change is None else [np.nan_to_num(known.change)]
        self._fields = network.fields(*parts)
        misses = [
            field.misses / np.sqrt(np.sum(field.misses**2, 0) + 1e-9) for field in self._fields
        ]
        self._correlation = np.sum(misses[0] * misses[1], axis=0)

    def _drift(self, values: np.ndarray) -> np.ndarray:
        varying = self._width > 0
        return np.c_[np.ones(len(values)), (values - self._low)[:, varying] / self._width[varying]]

    def reasons(self, rows: pd.DataFrame) -> np.ndarray:
        """Why each place gets no level; empty where it gets one."""
        reasons = np.full(len(rows), "", object)
        for name, low, width in zip(self.covariates, self._low, self._width, strict=True):
            values = rows[name].to_numpy()
            outside = np.abs(values - low - width / 2) > (0.5 + _BEYOND) * width + 1e-9
            reasons[outside] = (
                f"its {name} is far outside the stations', {low:g} to {low + width:g}"
            )
            reasons[~np.isfinite(values)] = f"it has no {name}"
        points = on_globe(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
        placed = np.isfinite(points).all(axis=1)
        far = self._network.distance(np.nan_to_num(points)) > self._limit
        reasons[far] = f"it is more than {self._limit:.0f} km from the nearest station"
        reasons[~placed] = "it has no coordinates"
        return reasons

    def _margin(self, variance: np.ndarray, spread: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Half an interval, from the kriging `variance` and the nearby stations' own `spread`."""
        own = self._network.nearby_mean(np.nan_to_num(spread) ** 2, points)
        return self._quantile * np.sqrt(variance + own)

    def carry(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """The variables at places that have no reason against them."""
        points = on_globe(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
        drift = self._drift(rows[self.covariates].to_numpy(float))
        base, growth, rate, *change = self._network.predict(self._fields, points, drift)
        variance = base[1] + growth[1] + 2 * self._correlation * np.sqrt(base[1] * growth[1])
        margin = self._margin(variance, self._known.spread, points)
        middle, margin = base[0] + np.maximum.accumulate(growth[0][:, 1:], axis=1), margin[:, 1:]
        found = {
            "return_level": np.exp(middle),
            "return_level_lower": np.exp(np.maximum.accumulate(middle - margin, axis=1)),
            "return_level_upper": np.exp(np.maximum.accumulate(middle + margin, axis=1)),
            "threshold": np.exp(base[0][:, 0]) * self._has_threshold,
            "rate": np.exp(rate[0][:, 0]),
            "distance": self._network.distance(points),
        }
        for mean, spread in change:
            found["change"] = mean[:, 1:]
            if self._known.change_spread is not None:
                margin = self._margin(spread, self._known.change_spread, points)
                found |= {
                    "change_lower": (mean - margin)[:, 1:],
                    "change_upper": (mean + margin)[:, 1:],
                }
        return found


def _block(carriers: list[_Carrier], rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """A place goes to the first carrier whose covariates it has; the last takes the rest."""
    found: dict[str, np.ndarray] = {"reason": np.full(len(rows), "", object)}
    waiting = np.ones(len(rows), bool)
    for carrier in carriers:
        own = waiting & (
            np.isfinite(rows[carrier.covariates]).all(axis=1).to_numpy() | (carrier is carriers[-1])
        )
        found["reason"][own], waiting = carrier.reasons(rows[own]), waiting & ~own
        own &= found["reason"] == ""
        for name, values in carrier.carry(rows[own]).items():
            if name not in found:
                found[name] = np.full((len(rows), *values.shape[1:]), np.nan, "f4")
            found[name][own] = values
    return found
