"""Small made-up networks, grids and event tables."""

import numpy as np
import pandas as pd
import xarray as xr
from zarr.storage import MemoryStore, WrapperStore

from femgpd_dask import read_events
from femgpd_dask.job.schema import Job


def gauges(stations=3, start="2001-01-01", end="2004-12-31", seed=0):
    """Rain in tenths of a mm, dry on half of the days."""
    rng = np.random.default_rng(seed)
    time = pd.date_range(start, end)
    shape = (len(time), stations)
    rain = np.round(rng.exponential(6, shape) * (rng.random(shape) < 0.5), 1)
    coords = {
        "time": time,
        "station": np.array([f"S{i:02}" for i in range(stations)], dtype=object),
        "latitude": ("station", np.linspace(45.1, 47.7, stations)),
        "longitude": ("station", np.linspace(9.8, 6.2, stations)),
    }
    return xr.DataArray(rain, coords, ("time", "station"), "pr", {"units": "mm"})


def series(values, time):
    return xr.DataArray(np.asarray(values, float), {"time": pd.DatetimeIndex(time)}, "time", "x")


def grid(time, rows=4, columns=5, seed=0):
    """Noise on whole degrees from 45 N, 6 E."""
    values = np.random.default_rng(seed).normal(size=(len(time), rows, columns))
    coords = {
        "time": pd.DatetimeIndex(time),
        "latitude": 45.0 + np.arange(rows),
        "longitude": 6.0 + np.arange(columns),
    }
    return xr.DataArray(values, coords, tuple(coords), "slp", {"units": "Pa"})


def labelled(*regimes):
    """A table and its labels, with one station for each regime's days."""
    rows = [
        pd.DataFrame({"station": f"R{number}", "time": pd.DatetimeIndex(days), "excess": 1.0})
        for number, days in enumerate(regimes, 1)
    ]
    labels = np.repeat(np.arange(1, len(rows) + 1), [len(part) for part in rows])
    return read_events(pd.concat(rows, ignore_index=True)), labels


def raw(events, name):
    """A covariate as it was before scaling."""
    one = events.sel(covariate=name)
    return (one["covariates"] * one["covariate_factor"] + one["covariate_offset"]).values


def job(**sections):
    return Job.checked(sections, "the job")


class CountingStore(WrapperStore):
    """A Zarr store in memory that lists the chunks read from it, in whichever copy of it."""

    reads: list = []  # noqa: RUF012

    @classmethod
    def holding(cls, dataset, chunks):
        """The dataset, lazily opened from a new store."""
        memory = MemoryStore()
        encoding = {name: {"chunks": chunks} for name in dataset}
        dataset.to_zarr(memory, encoding=encoding, consolidated=False)
        cls.reads.clear()
        return xr.open_zarr(cls(memory), chunks=None, consolidated=False)

    async def get(self, key, prototype, byte_range=None):
        if key.count("/") >= 3:
            self.reads.append(key)
        return await self._store.get(key, prototype, byte_range)
