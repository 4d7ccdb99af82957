"""How often a gauge's break is found, and how often one is reported where there is none."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import femgpd_dask as fg
from benchmarks.faults import CLIMATES, clean_network
from benchmarks.quality import real_network
from femgpd_dask.events.table import gauge_breaks
from femgpd_dask.synthetic.climate import Climate

HEADER = ("network", "planted", "found within 3 years", "median error", "any false break", "target")
STATIONS, YEARS = 20, 40


def simulated(seed: int, **changes: Any) -> xr.DataArray:
    return Climate(STATIONS, YEARS, step=0.1, seed=seed, **changes).rain()


def other_climate(name: str, seed: int) -> xr.DataArray:
    return clean_network(CLIMATES[name], STATIONS, YEARS, seed)


def gappy(seed: int) -> xr.DataArray:
    """A third of each station's years are missing, and a twentieth of its other days."""
    rain, rng = simulated(seed), np.random.default_rng(seed)
    years = (rng.random((YEARS, STATIONS)) < 1 / 3)[rain["time.year"] - rain["time.year"][0]]
    return rain.where(~years & (rng.random(rain.shape) > 0.05))


def half_changes(seed: int) -> xr.DataArray:
    """All rain in the east grows by half: a change of climate, with a sharp edge."""
    rain = simulated(seed)
    east = rain["longitude"] > rain["longitude"].median()
    return rain.where(~(east & (rain["time"] > rain["time"].mean())), 1.5 * rain)


def shuffled(name: str, seed: int) -> xr.DataArray:
    """Real rain with its years in random order, the same at all stations: no break is left."""
    rain = _without_leap_days(name)
    year = rain["time.year"].values
    values, counts = np.unique(year, return_counts=True)
    whole = values[counts == counts.max()]
    rain = rain.isel(time=np.isin(year, whole))
    by_year = rain.values.reshape(len(whole), counts.max(), -1)
    return rain.copy(data=np.random.default_rng(seed).permutation(by_year).reshape(rain.shape))


@cache
def _without_leap_days(name: str) -> xr.DataArray:
    rain = real_network(name).transpose("time", ...)
    return rain.isel(time=rain["time"].dt.strftime("%m-%d").values != "02-29")


FOUND, QUIET = "found in ≥ 90 %", "≤ 10 %"
# name: (the network, each planted ratio with its target)
STUDIES: dict[str, tuple[Callable[[int], xr.DataArray], dict[float, str]]] = {
    "simulated": (simulated, {1: QUIET, 1.6: FOUND, 1.2: ""}),
    "clustered storms": (partial(simulated, storms="clustered"), {1: QUIET, 1.6: FOUND}),
    "gappy": (gappy, {1: QUIET, 1.6: ""}),
    "arid": (partial(other_climate, "arid"), {1: QUIET, 1.6: ""}),
    "the east changes by 1.5": (half_changes, {1: ""}),
    "France, years shuffled": (partial(shuffled, "france"), {1: QUIET, 1.6: "", 1.2: ""}),
    "Colorado, years shuffled": (partial(shuffled, "colorado"), {1: QUIET, 1.6: "", 1.2: ""}),
    "Germany, years shuffled": (partial(shuffled, "germany"), {1: QUIET, 1.6: "", 1.2: ""}),
}


def trial(network: Callable[[int], xr.DataArray], ratio: float, seed: int) -> dict[str, float]:
    """Multiply the second half of one of the longer records by `ratio`, and look for breaks."""
    rain = network(seed)
    counts = rain.count("time").values
    station = np.random.default_rng(seed).choice(np.flatnonzero(counts >= np.median(counts)))
    observed = np.flatnonzero(np.isfinite(rain.values[:, station]))
    start = observed[len(observed) // 2]
    rain.values[start:, station] *= ratio
    found = gauge_breaks(fg.extract_events(rain, min_events=1))
    days = (found["time"] - rain["time"].values[start]).dt.days.abs()
    right = (found["station_id"] == rain["station"].values[station]) & (days <= 3 * 365.25)
    right &= ratio != 1
    return {
        "found": right.any(),
        "days": days[right].min(),
        "ratio": (found["ratio"][right] / ratio - 1).abs().min(),
        "false": not right.all(),
    }


def rows(trials: Callable[[Callable[[int], Any]], pd.DataFrame]) -> Iterator[tuple[str, ...]]:
    for name, (network, targets) in STUDIES.items():
        for ratio, target in targets.items():
            seen = trials(partial(trial, network, ratio)).astype(float)
            found, false = (f"{100 * seen[key].mean():.0f} %" for key in ("found", "false"))
            error = f"{seen['days'].median():.0f} days, {100 * seen['ratio'].median():.0f} %"
            planted = (f"× {ratio:g}", found, error if seen["found"].any() else "")  # noqa: RUF001
            yield name, *(("none", "", "") if ratio == 1 else planted), false, target
