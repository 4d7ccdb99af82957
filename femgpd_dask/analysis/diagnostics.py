"""Checks of a fitted model: residuals, their bands, the choice of threshold, and the seasons."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv, ndtri

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.model.rounding import spread_readings
from femgpd_dask.search.recipes import rounding_for_checks
from femgpd_dask.search.stored import fitted_model

_TAILS = (0.025, 0.975)
_DROPPED = np.linspace(0, 0.9, 10)
"""The shares of the excesses that the trial thresholds leave below them."""
_FEWEST = 10


def diagnostics(result: xr.DataTree) -> xr.Dataset:
    """Residuals with 95 % QQ and PP bands, threshold curves, and each regime's months.

    The residuals are standard exponential, and standard Frechet, if the model holds. The bands are
    pointwise, for each station's own number of events. The threshold curves (mean residual life,
    shape and modified scale at raised thresholds) exist for the pooled excesses of all events and
    of each regime, and with the prefix `station_` for each station. Rounded readings are
    spread over their intervals first, so that ties do not look like misfit.
    """
    table, fit = table_and_fit(result)
    names, offsets = station_offsets(table)
    model, labels = fitted_model(table, fit), fit["label"].values
    excess = _without_ties(table, model)
    units = table["excess"].attrs.get("units", "mm")
    regimes = fit["regime"].values
    residuals = to_exponential(excess, *model.at_events)

    pooled = [excess, *(excess[labels == regime] for regime in regimes)]
    own = np.split(excess, offsets[1:-1])
    return xr.Dataset(
        _residual_variables(residuals, offsets)
        | _threshold_variables(pooled, "subset", "", units)
        | _threshold_variables(own, "station", "station_", units)
        | _season_variables(table["time"].dt.month.values, labels, regimes),
        {
            "station": ("station", names, cf_attrs("station")),
            "regime": fit["regime"],
            "subset": ("subset", np.r_[0, regimes], cf_attrs("0: all events; k: regime k")),
            "month": ("month", np.arange(1, 13), cf_attrs("month of the year")),
            "dropped": ("dropped", _DROPPED, cf_attrs("share of excesses below the threshold")),
        },
    )


def _without_ties(table: xr.Dataset, model: FittedModel) -> np.ndarray:
    """The excesses, with each rounded one drawn from its interval; the draws are always the same.

    A fit that took the readings as exact has their mean, so they are scaled to keep it.
    """
    record, rounding = model.record, rounding_for_checks(table, model.record)
    if not rounding.step.any():
        return record.excess
    reading = rounding.readings(table["excess"].values, record.station)
    sums = (np.add.reduceat(each, record.offsets[:-1]) for each in (record.excess, reading))
    stretch = np.divide(*sums)[record.station]
    step, rng = rounding.step[record.station] * stretch, np.random.default_rng(0)
    return spread_readings(reading * stretch, step, *model.at_events, rng)


def _residual_variables(residuals: np.ndarray, offsets: np.ndarray) -> dict[str, Any]:
    """Each event's place on its station's QQ and PP plots, from uniform order statistics."""
    bands: dict[int, np.ndarray] = {}
    expected = np.empty((3, len(residuals)))
    for start, stop in pairwise(offsets):
        if (n := stop - start) not in bands:
            rank = np.arange(1, n + 1)
            bands[n] = np.array(
                [rank / (n + 1), *(betaincinv(rank, rank[::-1], p) for p in _TAILS)]
            )
        expected[:, start + np.argsort(residuals[start:stop], kind="stable")] = bands[n]
    probability = -np.expm1(-residuals)
    outside = (probability < expected[1]) | (probability > expected[2])
    with np.errstate(divide="ignore"):
        frechet = -1 / np.log(probability)
    variables = {
        "residual": ("event", residuals, cf_attrs("residual on the exponential scale")),
        "frechet_residual": ("event", frechet, cf_attrs("residual on the Frechet scale")),
        "probability": ("event", probability, cf_attrs("fitted distribution function")),
        "share_outside": (
            "station",
            np.add.reduceat(outside, offsets[:-1], dtype=float) / np.diff(offsets),
            cf_attrs("share of residuals outside the 95 % band"),
        ),
    }
    parts = {"expected": "plotting position", "lower": "2.5 % bound", "upper": "97.5 % bound"}
    for (part, text), values in zip(parts.items(), expected, strict=True):
        variables[f"pp_{part}"] = ("event", values, cf_attrs(f"{text} of probability"))
        variables[f"qq_{part}"] = ("event", -np.log1p(-values), cf_attrs(f"{text} of residual"))
    return variables


def _threshold_variables(
    samples: list[np.ndarray], dim: str, prefix: str, units: str
) -> dict[str, Any]:
    """Mean residual life and GPD parameters above raised thresholds, with 95 % intervals.

    The parameters are probability-weighted-moment estimates, with their asymptotic variances.
    """
    rise, n, mean, spread, weighted = np.stack([_tail_moments(s) for s in samples], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        k = mean / (mean - 2 * weighted) - 2
        scale = mean * (1 + k)
        per_event = np.where(k > -0.5, 1 / (n * (1 + 2 * k) * (3 + 2 * k)), np.nan)
        var_k = per_event * (1 + k) * (2 + k) ** 2 * (1 + k + 2 * k**2)
        var_scale = per_event * scale**2 * (7 + 18 * k + 11 * k**2 + 2 * k**3)
        covariance = per_event * scale * (2 + k) * (2 + 6 * k + 7 * k**2 + 2 * k**3)
        curves = {
            "mean_excess": (mean, spread / n, "mean excess", units),
            "shape": (-k, var_k, "GPD shape", "1"),
            "modified_scale": (
                scale + k * rise,
                var_scale + 2 * rise * covariance + rise**2 * var_k,
                "GPD scale less shape times the rise",
                units,
            ),
        }
    dims = (dim, "dropped")
    variables = {f"{prefix}rise": (dims, rise, cf_attrs("rise of the threshold", units))}
    for name, (values, variance, text, own_units) in curves.items():
        margin = ndtri(_TAILS[1]) * np.sqrt(np.maximum(variance, 0))
        long_name = f"{text} above the raised threshold; NaN under {_FEWEST} events"
        variables[prefix + name] = (dims, values, cf_attrs(long_name, own_units))
        long_name = f"half the 95 % interval of the {text}"
        variables[f"{prefix}{name}_margin"] = (dims, margin, cf_attrs(long_name, own_units))
    return variables


def _tail_moments(sample: np.ndarray) -> np.ndarray:
    """(5, thresholds): the rise, and above it the count, mean, variance and E[y (1 - F(y))]."""
    if len(sample) < _FEWEST:
        return np.full((5, len(_DROPPED)), np.nan)
    rising = np.sort(sample).astype(float)
    rise = np.r_[0, rising][(_DROPPED * len(sample)).round().astype(int)]
    n = len(sample) - np.searchsorted(rising, rise, "right")
    falling = rising[::-1]
    sums = np.cumsum([falling, falling**2, falling * np.arange(len(sample))], axis=1)[:, n - 1]
    count = np.where(n >= _FEWEST, n, np.nan)
    mean = sums[0] / count
    spread = (sums[1] - count * mean**2) / (count - 1)
    return np.array([rise, count, mean - rise, spread, sums[2] / (count * (count - 1)) - rise / 2])


def _season_variables(
    months: np.ndarray, labels: np.ndarray, regimes: np.ndarray
) -> dict[str, Any]:
    counts = np.array([np.bincount(months[labels == k], minlength=13)[1:] for k in regimes])
    share = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return {
        "month_events": (("regime", "month"), counts, cf_attrs("number of events")),
        "month_share": (("regime", "month"), share, cf_attrs("share of the regime's events")),
    }
