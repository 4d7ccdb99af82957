"""What turns a station's excesses into amounts of rain and years."""

from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.observed import event_rates
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.recipe import Recipe


class StationBasis(NamedTuple):
    """For each station with events: rain = factor * (threshold + origin + excess).

    Events come `rate` times a year. The origin is 0 unless the station's rain is rounded.
    """

    names: np.ndarray
    rate: np.ndarray
    threshold: np.ndarray
    origin: np.ndarray
    factor: np.ndarray
    units: str
    notes: list[str]

    @classmethod
    def of(cls, table: xr.Dataset, recipe: Recipe) -> Self:
        names = station_offsets(table)[0]
        rate, notes = event_rates(table)
        threshold = table["threshold"].sel(station=names).values.astype(float)
        if (unknown := np.isnan(threshold)).any():
            notes.append(
                f"The threshold is unknown for {unknown.sum()} of {len(names)} stations, so their "
                "return levels are excesses: add the threshold to get an amount of rain."
            )
        factor, units = np.ones(len(names)), table["excess"].attrs.get("units", "mm")
        if "normalizer" in table:
            factor = table["normalizer"].sel(station=names).values
            units = table["normalizer"].attrs.get("units", "mm")
        origin = recipe.rounding.origin
        return cls(names, rate, np.nan_to_num(threshold), origin, factor, units, notes)

    def rain(self, excess: np.ndarray, stations: Any = slice(None)) -> np.ndarray:
        """Amounts of rain from the model's excesses, whose first axis runs over `stations`."""
        start = self.threshold[stations] + self.origin[stations]
        return ((excess.T + start) * self.factor[stations]).T

    def excess(self, rain: np.ndarray, stations: Any = slice(None)) -> np.ndarray:
        """The inverse of `rain`; NaN below the threshold, where the model says nothing."""
        above = rain.T / self.factor[stations] - self.threshold[stations]
        return np.where(above < 0, np.nan, np.maximum(above - self.origin[stations], 0)).T

    def dataset(self, variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
        """The variables beside the rates and thresholds that they rest on."""
        long_name = "threshold used; 0 if unknown, and amounts are then excesses"
        station = ("station", self.names, cf_attrs("station"))
        basis = {
            "rate": ("station", self.rate, cf_attrs("events a year", "1/year")),
            "threshold": (
                "station",
                self.threshold * self.factor,
                cf_attrs(long_name, self.units),
            ),
        }
        return xr.Dataset(
            basis | variables, {"station": station, **coords}, {"notes": list(self.notes)}
        )


def positive(values: Any, what: str) -> np.ndarray:
    """The distinct values in rising order."""
    try:
        numbers = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not len(numbers) or not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise InputError(f"{what} must be positive numbers, but {values!r} came.")
    return numbers
