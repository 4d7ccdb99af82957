"""Whether gaps in the records bias event synchronization, with and without the common days."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import femgpd_dask as fg
from benchmarks.quality import real_network
from femgpd_dask.synthetic.climate import Climate

HEADER = ("network", "measure", "all days, as in 0.1.0", "common days", "target")
MASKED = 0.3


def strengths(rain: xr.DataArray, **options: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair: the strength regardless of gaps, that on common days, and their share.

    The share is of the geometric mean of the two records' lengths.
    """
    table = fg.extract_events(rain, quality="off", **options)
    blind, found = (fg.event_synchronization(t) for t in (table.drop_dims("span"), table))
    days, upper = found["overlap"].values, np.triu_indices(found.sizes["station"], 1)
    share = days / np.sqrt(np.outer(np.diag(days), np.diag(days).astype(float)))
    return blind["strength"].values[0][upper], found["strength"].values[0][upper], share[upper]


def overlap_correlations(rain: xr.DataArray) -> list[float]:
    """Of the strength with the share of common days, before and after."""
    *both, share = strengths(rain)
    return [pd.Series(strength).corr(pd.Series(share)) for strength in both]


def without_years(rain: xr.DataArray, seed: int) -> xr.DataArray:
    """Each station misses each year with the chance `MASKED`."""
    year = rain["time.year"].values - rain["time.year"].values[0]
    kept = np.random.default_rng(seed).random((year[-1] + 1, rain.sizes["station"])) >= MASKED
    return rain.where(kept[year])


def staggered(rain: xr.DataArray, seed: int) -> xr.DataArray:
    """Each station keeps one stretch, of a quarter of the record or more."""
    rng, size = np.random.default_rng(seed), rain.sizes["station"]
    length = rng.uniform(0.25, 1, size)
    since = np.linspace(0, 1, rain.sizes["time"])[:, None] - rng.uniform(0, 1 - length)
    return rain.where((since >= 0) & (since <= length))


def bias_trial(network: Callable[[int], xr.DataArray], seed: int) -> dict[str, float]:
    rain = network(seed)
    whole, (blind, common, _) = strengths(rain)[1], strengths(without_years(rain, seed))
    return {
        "whole": whole.mean(),
        "blind": (blind - whole).mean(),
        "common": np.nanmean(common - whole),
    }


def rows(trials: Callable[[Callable[[int], Any]], pd.DataFrame]) -> Iterator[tuple[str, ...]]:
    france = real_network("france").transpose("time", ...)
    complete = france.sel(time=slice("1981", "2012"))
    for name, network in {
        "simulated": lambda seed: Climate(stations=20, seed=seed).rain(),
        "France, 1981-2012": lambda _: complete,
    }.items():
        mean = trials(partial(bias_trial, network)).mean()
        what = f"bias of a mean strength of {mean['whole']:.3f}, with {MASKED:.0%} of years masked"
        yield name, what, f"{mean['blind']:+.3f}", f"{mean['common']:+.3f}", "none"
    what = "correlation of the strength with the overlap"
    for name in ("germany", "colorado"):
        both = overlap_correlations(real_network(name))
        yield name.capitalize(), what, *(f"{each:.2f}" for each in both), "under 0.35"
    both = trials(lambda seed: overlap_correlations(staggered(france, seed))).mean()
    yield "France, records cut at random", what, *(f"{each:.2f}" for each in both), "under 0.35"
