"""The regional preset on real networks: held-out years, and how often levels were passed."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import genpareto

import femgpd_dask as fg
from benchmarks.common import reference_data

TARGETS = {"swiss": 79, "france": 936, "colorado": 108, "germany": 521}
BASELINE = {"link": "log", "harmonics": 1, "regimes": 1, "criterion": "aicc"}


@cache
def network(name: str) -> xr.Dataset:
    """Excesses over the 0.98 quantile at stations with 60 or more, without covariates."""
    if name == "swiss":
        folder = reference_data() / "swiss"
        events = fg.read_events(folder / "events.csv", stations=folder / "stations.csv")
        return events.isel(covariate=[])
    with xr.open_dataset(reference_data() / "stations" / f"{name}.nc") as data:
        return fg.extract_events(data["pr"].load(), min_events=60)


def held_out(events: xr.Dataset, **model: Any) -> tuple[float, list[int]]:
    """The cost over five folds of years, and the number of regimes in each fold's fit.

    An event costs -ln(0.999 f + 0.001 g), with g the exponential of mean 5 sigma.
    """
    fold, cost, regimes = events["time"].dt.year.values % 5, 0.0, []
    for number in range(5):
        result = fg.fit(events.isel(event=fold != number), **model)
        held = events.isel(event=fold == number)
        found, y = fg.predict(result, held), held["excess"].values[:, None]
        xi, sigma, weight = (found[name].values for name in ("xi", "sigma", "weight"))
        density = (
            0.999 * genpareto.pdf(y, xi, scale=sigma) + 0.0002 * np.exp(-y / 5 / sigma) / sigma
        )
        cost -= np.log((weight * density).sum(axis=1)).sum()
        regimes.append(found.sizes["regime"])
    return cost, regimes


def rows(**effort: Any) -> Iterator[tuple[str, ...]]:
    """For each network: its gain, its target, the regimes chosen, and its worst station."""
    for name, target in TARGETS.items():
        events = network(name)
        baseline = held_out(events, **BASELINE)[0]
        cost, regimes = held_out(events, preset="regional", **effort)
        fit = fg.fit(events, preset="regional", **effort)["fit"].to_dataset()
        check = fit.sel(check="10-year level")
        worst = check.isel(station=int(check["level_p_value"].argmin("station")))
        yield (
            name.capitalize(),
            f"{baseline:.1f}",
            f"{baseline - cost:.1f}",
            str(target),
            f"{fit.sizes['regime']}; {', '.join(map(str, regimes))}",
            f"{int((check['level_q_value'] <= 0.05).sum())} of {fit.sizes['station']}",
            f"{int(worst['level_passed'])} against {float(worst['level_due']):.1f}",
        )


HEADER = (
    "network",
    "baseline's cost",
    "gain",
    "target",
    "regimes: whole; folds",
    "10-year levels that fail",
    "worst station's passes",
)
