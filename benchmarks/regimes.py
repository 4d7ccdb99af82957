"""Shared regimes and their drivers, on simulated daily rain and on the real networks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import femgpd_dask as fg
from benchmarks.skill import TARGETS, held_out, network
from femgpd_dask.synthetic.climate import Climate

Trials = Callable[[Callable[[int], Any]], pd.DataFrame]

MODEL: dict[str, Any] = {
    "preset": "regional",
    "regimes": [1, 2],
    "max_switches": [5, 10],
    "restarts": 2,
}
MODEL |= {"solver": "dp", "scale": "none"}
TESTED = {"permutations": 19}
ONE = "K = 1 in ≥ 90 %; rejects in ≤ 10 %"

# name: (the climate, the sharings, more settings, the target)
SHARING: dict[str, tuple[dict[str, Any], list[str], dict[str, int], str]] = {
    "together, ratio 1.5": (
        {"timing": "together", "ratio": 1.5},
        ["auto"],
        {"bootstrap": 60},
        "K = 2 in ≥ 90 %; labels ≥ 90 %",
    ),
    "one regime": ({}, ["auto", "all"], TESTED, ONE),
    "halves, ratio 2": (
        {"timing": "halves", "ratio": 2.0},
        ["auto", "none", "all"],
        {},
        "`auto` has most labels right",
    ),
    "independent, ratio 2": ({"ratio": 2.0}, ["auto", "none"], {}, "`auto` within 2 points"),
}
SHARING_HEADER = ("truth", "sharing", "K = 2", "labels right", "test rejects")
SHARING_HEADER += ("50-year level covered", "target")

SWITCHING = {
    "the index drives the regime": ({"timing": "index"}, "sign right in ≥ 90 %; a gain"),
    "unrelated index, stations together": ({"timing": "together"}, "significant in ≤ 10 %"),
}
HEADER = ("truth", "slope above 0", "significant", "held-out gain", "gain above 0", "target")


def _climate(seed: int, planted: dict[str, Any]) -> Climate:
    return Climate(stations=17 + seed % 14, seed=seed, **planted)


def labels_right(climate: Climate, result: xr.DataTree) -> float:
    """The share of events with the planted label, under the better of the two pairings."""
    events = result["events"]
    day = climate.time.get_indexer(events["time"].values)
    station = [int(name[1:]) - 1 for name in events["station_id"].values]
    same = float(np.mean(climate.regime[day, station] == result["fit"]["label"].values - 1))
    return max(same, 1 - same)


def sharing_trial(study: str, seed: int) -> dict[tuple[str, str], float]:
    planted, sharings, settings, _ = SHARING[study]
    climate, found = _climate(seed, planted), {}
    events = fg.extract_events(climate.rain(), quality="off")
    for sharing in sharings:
        result = fg.fit(events, sharing=sharing, seed=seed, **MODEL, **settings)
        found[sharing, "two"] = result["fit"].attrs["regimes"] == 2
        if climate.ratio != 1:
            found[sharing, "right"] = labels_right(climate, result)
        if "permutations" in settings:
            found[sharing, "rejects"] = float(result["fit"]["p_switching"]) <= 0.05
        if "bootstrap" in settings:
            truth, levels = climate.level(50), fg.return_levels(result, 50).squeeze("period")
            inside = (levels["return_level_lower"] <= truth) & (
                truth <= levels["return_level_upper"]
            )
            found[sharing, "covered"] = float(inside.mean())
    return found


def sharing_rows(trials: Trials) -> Iterator[tuple[str, ...]]:
    for study, (_, sharings, _, target) in SHARING.items():
        means = trials(partial(sharing_trial, study)).astype(float).mean().to_dict()
        for sharing in sharings:
            shares = (means.get((sharing, n)) for n in ("two", "right", "rejects", "covered"))
            cells = ("" if share is None else f"{100 * share:.1f} %" for share in shares)
            yield study, f"`{sharing}`", *cells, target


def switching_trial(study: str, seed: int) -> dict[str, float]:
    """Fit 30 years, and score the next 10 with the index's weights and with constant ones."""
    climate = _climate(seed, SWITCHING[study][0] | {"ratio": 2.0, "years": 40})
    events = fg.extract_events(climate.rain(), covariates={"index": climate.index}, quality="off")
    late = events["time"].dt.year.values >= 2020
    model = MODEL | {"regimes": 2, "max_switches": 10, "sharing": "auto", "rate": "none"}
    result = fg.fit(events.isel(event=~late), switching="index", seed=seed, **model)
    constant = result.copy()
    constant["fit"] = result["fit"].to_dataset().drop_dims("switching_term")
    driven, steady = (fg.predict(r, events.isel(event=late)) for r in (result, constant))
    slope = result["fit"].to_dataset().sel(switching_term="index", regime=2)
    gain = float((driven["log_density"] - steady["log_density"]).sum())
    return {
        "positive": float(slope["switching_coefficient"] > 0),
        "significant": float(slope["switching_p_value"] <= 0.05),
        "gain": gain,
        "gains": gain > 0,
    }


def switching_rows(trials: Trials) -> Iterator[tuple[str, ...]]:
    for study, (_, target) in SWITCHING.items():
        means = trials(partial(switching_trial, study)).astype(float).mean()
        cells = [f"{100 * means[name]:.0f} %" for name in ("positive", "significant", "gains")]
        yield study, *cells[:2], f"{means['gain']:+.1f}", cells[2], target


NETWORK_HEADER = ("network", "regimes", "gain of several regimes: none, weight, all", "p")
NETWORK_HEADER += ("held-out years: gain over one regime", "regimes in those folds")


def network_rows() -> Iterator[tuple[str, ...]]:
    model = {"preset": "regional", "sharing": "auto", "restarts": 2, "solver": "dp"}
    model |= {"regimes": [1, 2], "max_switches": [2, 5, 10]}
    for name in TARGETS:
        events = network(name)
        result = fg.fit(events, permutations=19, **model)
        grid, fit = result["grid"], result["fit"]
        gains = grid["cv"].values[0] - grid["sharing_cv"].values
        cost, regimes = held_out(events, **model)
        one = held_out(events, preset="regional", regimes=1, criterion="aic")[0]
        yield (
            name.capitalize(),
            f"{fit.attrs['regimes']}, `{fit.attrs['sharing']}`",
            ", ".join(f"{gain:+.1f}" for gain in gains),
            f"{float(fit['p_switching']):.2f}",
            f"{one - cost:+.1f}",
            ", ".join(map(str, regimes)),
        )
