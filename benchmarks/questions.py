"""Levels at other places, in other climates, for other durations, and how rare an event was."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genpareto

import femgpd_dask as fg
from benchmarks.common import Row, reference_data
from benchmarks.skill import network
from femgpd_dask.pipeline.alerts import rare_events
from femgpd_dask.synthetic.climate import Climate

ONE = {"preset": "regional", "regimes": 1, "criterion": "aicc"}
KRIGING = {"france": 0.242, "colorado": 0.168, "germany": 0.146}
Trials = Callable[[Callable[[int], dict[str, float]]], pd.DataFrame]


def left_out_error(events: xr.Dataset, seed: int) -> tuple[float, float]:
    """The error of the log 10-year level at stations left out in five folds, and the coverage.

    A station's own GPD fit stands for its truth. Seed 0 deals the stations in their order.
    """
    stations = events.isel(station=events["n_events"].values > 0)
    names = stations["station"].values
    order = np.random.default_rng(seed).permutation(len(names)) if seed else np.arange(len(names))
    facts = [name for name in ("latitude", "longitude", "elevation") if name in events]
    places = stations[facts].to_dataframe()
    rate = fg.return_levels(fg.fit(events, regimes=1, criterion="aicc"), 10)["rate"].to_series()
    errors, inside = [], []
    for fold in range(5):
        held = names[order % 5 == fold]
        result = fg.fit(events.isel(event=~events["station_id"].isin(held).values), **ONE)
        found = fg.return_levels(result, 10, at=places.loc[held]).squeeze("period")
        for name in held:
            excess = events["excess"].values[events["station_id"].values == name]
            xi, _, sigma = genpareto.fit(excess, 0.1, floc=0, scale=excess.mean())
            own = genpareto.isf(
                0.1 / rate[name], xi, stations["threshold"].sel(station=name), sigma
            )
            site = found.sel(site=name)
            errors.append(float(np.log(site["return_level"] / own)))
            inside.append(bool(site["return_level_lower"] <= own <= site["return_level_upper"]))
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(inside))


def ungauged_trial(seed: int) -> dict[str, float]:
    """Forty gauges and twenty other places in a smooth field with a nugget."""
    climate = Climate(stations=60, spread=0.08, smooth=0.25, step=0.1, seed=seed)
    rain = climate.rain()
    result = fg.fit(fg.extract_events(rain[:, :40], quality="off"), bootstrap=100, seed=seed, **ONE)
    places = pd.DataFrame(climate.places[40:], columns=["latitude", "longitude"])
    found, truth = fg.return_levels(result, 50, at=places).squeeze("period"), climate.level(50)[40:]
    known = found["reason"].values == ""
    inside = (found["return_level_lower"] <= truth) & (truth <= found["return_level_upper"])
    return {"covered": float(inside[known].mean()), "answered": float(known.mean())}


def warming_trial(seed: int, **truth: Any) -> dict[str, float]:
    """Fifty years in which the climate warms by about 1.2 degrees, and the 20-year level."""
    climate = Climate(years=50, step=0.1, base_spread=0.0, seed=seed, **truth)
    keys = {
        "threshold": {"value": 20},
        "covariates": {"warming": climate.warming},
        "quality": "off",
    }
    result = fg.fit(fg.extract_events(climate.rain(), **keys), bootstrap=100, seed=seed, **ONE)
    cool, warm = climate.level(20, warming=0), climate.level(20, warming=2)
    before = fg.return_levels(result, 20, covariates={"warming": 0}).squeeze("period")
    after = fg.return_levels(result, 20, covariates={"warming": 2}, baseline={"warming": 0})
    after, change = after.squeeze("period"), 100 * (warm / cool - 1)
    inside = (after["change_lower"] <= change) & (change <= after["change_upper"])
    return {
        "cool": float((before["return_level"] / cool).mean() - 1),
        "warm": float((after["return_level"] / warm).mean() - 1),
        "covered": float(inside.mean()),
        "claimed": float(after["network_change_lower"] * after["network_change_upper"] > 0),
    }


def annual_maxima_ratios(rain: xr.DataArray, days: int) -> np.ndarray:
    """Each station's 2-year level over the amount that its annual maxima give.

    A level that is passed once in two years is passed in a share 1 - exp(-1/2) of the years.
    """
    result = fg.fit(fg.extract_events(rain, duration=f"{days}D", quality="off"), **ONE)
    levels = fg.return_levels(result, 2)["return_level"].squeeze("period").to_series()
    totals = rain.to_pandas().rolling(days).sum()
    years = totals.groupby(totals.index.year)
    return (levels / years.max()[years.count() > 330].quantile(np.exp(-0.5))).to_numpy()


def alert_trial(seed: int) -> dict[str, float]:
    """The alerts in ten new years, after a fit of thirty."""
    rain = Climate(years=40, step=0.1, seed=seed).rain()
    before = fg.fit(fg.extract_events(rain, period=(1990, 2019), quality="off"), **ONE)
    alerts = rare_events(before, fg.extract_events(rain, quality="off"), 10)[0]
    return {"alerts": len(alerts) / rain.sizes["station"]}


def rows(trials: Trials) -> Iterator[Row]:
    for name, target in KRIGING.items():
        errors, inside = np.transpose([left_out_error(network(name), seed) for seed in range(4)])
        yield (
            f"{name.capitalize()}, stations left out: error of the log 10-year level",
            f"{errors[0]:.3f}; {errors.mean():.3f} over 4 deals ({errors.min():.3f} to "
            f"{errors.max():.3f}); own fit within the interval at {100 * inside.mean():.0f} %",
            f"≤ {target}",
        )
    found = trials(ungauged_trial).mean()
    yield (
        "smooth field with a nugget: 50-year level covered at ungauged places",
        f"{100 * found['covered']:.1f} %; {100 * found['answered']:.1f} % of places answered",
        "90 to 98 %",
    )
    found = trials(
        lambda seed: warming_trial(seed, scale_per_degree=1.15, rate_per_degree=1.4)
    ).mean()
    yield (
        "scale +15 % and rate +40 % a degree: mean error of the 20-year level at 0 and 2 degrees",
        f"{100 * found['cool']:+.1f} % and {100 * found['warm']:+.1f} %",
        "within 5 %",
    )
    yield "the same: change covered", f"{100 * found['covered']:.0f} %", "≥ 90 %"
    claimed = trials(warming_trial)["claimed"].mean()
    yield "no effect of warming, shared storms: change claimed", f"{100 * claimed:.0f} %", "≤ 10 %"
    with xr.open_dataset(reference_data() / "stations" / "france.nc") as data:
        rain = data["pr"].load().transpose("time", "station")
    for days in (1, 3, 5):
        apart = 100 * (annual_maxima_ratios(rain, days) - 1)
        yield (
            f"France, {days}D: 2-year level against the annual maxima's",
            f"median {np.median(apart):+.1f} %, from {apart.min():+.1f} to {apart.max():+.1f} %; "
            f"{np.sum(np.abs(apart) <= 10)} of {len(apart)} stations within 10 %",
            "within 10 %",
        )
    rate = trials(alert_trial)["alerts"].mean()
    yield "alerts at 10 years, in 10 station-years", f"{rate:.2f}", "about 1"
