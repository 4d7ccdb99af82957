"""The regional preset on simulated daily rain, through `extract_events`, `fit` and the levels."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import femgpd_dask as fg
from femgpd_dask.synthetic.climate import SHAPE, Climate

PERIOD = 50
INTERVALS = {"preset": "regional", "bootstrap": 200}
# The test of stations uses no other regime, so its trials fit none.
STATION_TEST = {"regimes": 1, "criterion": "aicc", "permutations": 99}
ONE = "K = 1 in ≥ 90 %"
ALL = f"{ONE}; covered 90 to 98 %; bias < 0.02"

# name: (the climate, how it is fitted, the target)
STUDIES: dict[str, tuple[dict[str, Any], dict[str, Any], str]] = {
    "GPD, exact": ({}, INTERVALS, ALL),
    "GPD, read to 1 mm": ({"step": 1.0}, INTERVALS, ALL),
    "GPD, read to 2.54 mm": ({"step": 2.54}, INTERVALS, ALL),
    "gamma rain": ({"law": "gamma", "step": 0.1}, INTERVALS, ONE),
    "Weibull rain": ({"law": "weibull", "step": 0.1}, INTERVALS, ONE),
    "GPD, clustered storms": ({"storms": "clustered"}, INTERVALS, ONE),
    "GPD, one station": ({"stations": 1}, INTERVALS, ""),
    "two regimes, ratio 2": ({"ratio": 2.0}, INTERVALS, "K = 2, C > 0 in ≥ 80 %"),
    "equal stations, 1 mm, paper": ({"spread": 0.0, "step": 1.0}, STATION_TEST, "≤ 10 %"),
    "equal stations, 1 mm, regional": (
        {"spread": 0.0, "step": 1.0},
        STATION_TEST | {"preset": "regional"},
        "≤ 10 %",
    ),
}
HEADER = ("truth", "K = 1", "K = 2, C > 0", "50-year level covered", "its error", "shape's bias")
HEADER += ("station test rejects", "target")


def trial(study: str, seed: int, **changes: Any) -> dict[str, float]:
    """Simulate, fit and compare once."""
    planted, settings, _ = STUDIES[study]
    climate = Climate(seed=seed, **planted)
    effort = {"restarts": 3, "solver": "dp", "seed": seed}
    result = fg.fit(fg.extract_events(climate.rain(), quality="off"), **effort | settings | changes)
    fit = result["fit"]
    if "permutations" in settings:
        return {"rejects": float(fit["p_stations"] <= 0.05)}
    truth, levels = climate.level(PERIOD), fg.return_levels(result, PERIOD).squeeze("period")
    inside = (levels["return_level_lower"] <= truth) & (truth <= levels["return_level_upper"])
    return {
        "one": fit.attrs["regimes"] == 1,
        "two": fit.attrs["regimes"] == 2 and fit.attrs["max_switches"] > 0,
        "covered": float(inside.mean()),
        "error": float((levels["return_level"] / truth).mean() - 1),
        "bias": float(fit["xi"].mean()) - SHAPE if climate.law == "gpd" else np.nan,
    }


def rows(trials: Callable[[Callable[[int], Any]], pd.DataFrame]) -> Iterator[tuple[str, ...]]:
    shown = {"one": ".0%", "two": ".0%", "covered": ".1%", "error": "+.1%", "bias": "+.3f"}
    for study in STUDIES:
        means = trials(partial(trial, study)).astype(float).mean().dropna()
        cells = [
            format(means[name], spec).replace("%", " %") if name in means else ""
            for name, spec in (shown | {"rejects": ".0%"}).items()
        ]
        yield study, *cells, STUDIES[study][2]
