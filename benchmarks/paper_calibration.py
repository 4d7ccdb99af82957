"""The paper preset on planted truths: selection, tests, confidence and intervals.

Every trial goes through `fg.fit` at the Swiss size, with the default grid, folds, permutations and
replicates. To save time the search has 5 restarts and skips the PuLP certificates.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.synthetic.events import SHAPE, simulate_events

YEARS, PERIOD = 30, 50
GIVEN = {"regimes": 2, "max_switches": 4}

# name: (what is planted, how it is fitted)
STUDIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "one": ({"ratio": 1}, {"permutations": 99}),
    "ratio 3": ({"ratio": 3}, {"bootstrap": 200}),
    "ratio 2": ({"ratio": 2}, {"permutations": 99}),
    "still": ({"ratio": 2, "switches": 0}, {"permutations": 99}),
    "given": ({"ratio": 3}, {"bootstrap": 200, "criterion": "aicc", **GIVEN}),
}
QUANTITIES = {"shape": "shape", "scale": "mean scale", "level": f"{PERIOD}-year level"}


def trial(study: str, shared: bool, seed: int) -> dict[str, Any]:
    """Plant, fit and compare once."""
    planted, settings = STUDIES[study]
    events = simulate_events(years=YEARS, shared=shared, seed=seed, **planted)
    result = fg.fit(events, restarts=5, solver="dp", seed=seed, **settings)
    fit, grid = result["fit"], result["grid"]
    right = fit["label"].values == events["planted"].values
    confidence = fit["label_confidence"].values
    record = {
        "regimes": fit.attrs["regimes"],
        "switches": fit.attrs["max_switches"],
        "aicc regimes": int(grid["regimes"][int(grid["aicc"].where(grid["valid"]).argmin("cell"))]),
        "p switching": float(fit["p_switching"]),
        "p stations": float(fit["p_stations"]),
        "right": right,
        "confidence": confidence,
    }
    return record | (_intervals(events, result) if "bootstrap" in settings else {})


def _intervals(events: xr.Dataset, result: xr.DataTree) -> dict[str, np.ndarray]:
    """For each quantity, rows of (estimate, lower, upper) less the truth; NaN if K is wrong."""

    def against(data: Any, name: str, truth: Any) -> np.ndarray:
        ends = [data[name + suffix].values for suffix in ("", "_lower", "_upper")]
        if len(ends[0]) != len(truth):
            return np.full((len(truth), 3), np.nan)
        return np.transpose(np.array(ends) - truth)

    scale = events["planted_scale"].to_series()
    levels = fg.return_levels(result, periods=[PERIOD]).squeeze("period")
    true_levels = scale.groupby(events["station_id"].values).agg(_true_excess).to_numpy()
    return {
        "shape": against(result["fit"], "mean_shape", np.full(2, SHAPE)),
        "scale": against(
            result["fit"], "mean_scale", scale.groupby(events["planted"].values).mean().to_numpy()
        ),
        "level": against(levels, "return_level", true_levels + events["threshold"].values),
    }


def _true_excess(scales: pd.Series) -> float:
    def expected(excess: float) -> float:
        return genpareto.sf(excess / scales.to_numpy(), SHAPE).sum() * PERIOD / YEARS - 1

    return brentq(expected, 0, 1e5, xtol=0.01)


def _percent(values: Any) -> str:
    return f"{100 * np.mean(values):.0f} %"


def _coverage(trials: pd.DataFrame, quantity: str) -> str:
    """Coverage, and the mean width over the central 95 % range of the estimate's error.

    Regimes are taken one by one, and stations together.
    """
    errors = np.stack(trials[quantity].tolist())
    parts = [errors.reshape(-1, 3)] if quantity == "level" else errors.transpose(1, 0, 2)
    texts = []
    for estimate, lower, upper in map(np.transpose, parts):
        own_range = np.ptp(np.nanquantile(estimate, [0.025, 0.975]))
        width = np.nanmean(upper - lower) / own_range
        texts.append(f"{_percent((lower <= 0) & (upper >= 0))} ({width:.2f})")
    return ", ".join(texts)


def _pooled(trials: pd.DataFrame, name: str) -> np.ndarray:
    return np.concatenate(trials[name].tolist())


def _confidence(trials: pd.DataFrame) -> str:
    right, confidence = _pooled(trials, "right"), _pooled(trials, "confidence")
    return f"{confidence[right].mean():.2f}, {confidence[~right].mean():.2f}"


def _measures() -> Iterator[tuple[str, str, str, Callable[[pd.DataFrame], str]]]:
    """(study, what is measured, its target, how)."""

    def found(t: pd.DataFrame) -> str:
        return _percent((t["regimes"] == 2) & (t["switches"] > 0))

    def rejects(test: str) -> Callable[[pd.DataFrame], str]:
        return lambda t: _percent(t[f"p {test}"] <= 0.05)

    def sure(t: pd.DataFrame) -> str:
        return _percent(_pooled(t, "right")[_pooled(t, "confidence") > 0.9])

    yield "one", "one regime: K = 1 chosen", "≥ 90 %", lambda t: _percent(t["regimes"] == 1)
    yield "one", "one regime: K = 1 by AICc", "", lambda t: _percent(t["aicc regimes"] == 1)
    yield "one", "one regime: station test rejects", "≤ 10 %", rejects("stations")
    yield "one", "one regime: switching test rejects", "", rejects("switching")
    yield "ratio 3", "ratio 3: K = 2, C > 0 chosen", "≥ 90 %", found
    yield "ratio 3", "ratio 3: labels right", "≥ 90 %", lambda t: _percent(_pooled(t, "right"))
    yield "ratio 3", "ratio 3: right where confidence > 0.9", "≥ 90 %", sure
    yield "ratio 3", "ratio 3: confidence of right, wrong labels", "clearly apart", _confidence
    yield "ratio 2", "ratio 2: K = 2, C > 0 chosen", "≥ 80 %", found
    yield "ratio 2", "ratio 2: switching test rejects", "≥ 90 %", rejects("switching")
    yield "still", "never switching: switching test rejects", "≤ 10 %", rejects("switching")
    yield "still", "never switching: station test rejects", "≥ 90 %", rejects("stations")
    for study, how, target in [
        ("given", "C given", "≥ 88 % (≤ 1.5)"),
        ("ratio 3", "C chosen", "≥ 85 % (≤ 2)"),
    ]:
        for key, name in QUANTITIES.items():
            yield study, f"{how}: {name} covered", target, lambda t, key=key: _coverage(t, key)


HEADER = ("truth and outcome", "target", "independent", "shared storms")


def rows(trials: Callable[[Callable[[int], Any]], pd.DataFrame]) -> Iterator[tuple[str, ...]]:
    @cache
    def of(study: str, shared: bool) -> pd.DataFrame:
        return trials(partial(trial, study, shared))

    for study, what, target, how in _measures():
        yield what, target, how(of(study, False)), how(of(study, True))
