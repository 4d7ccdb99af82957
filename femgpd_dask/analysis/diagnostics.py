"""Checks of a fitted model: residuals, their bands, the choice of threshold, and the seasons."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.tail_curves import FEWEST, curve_variables, tail_moments
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.model.rounding import spread_readings
from femgpd_dask.search.recipes import rounding_for_checks
from femgpd_dask.search.stored import fitted_model

_TAILS = (0.025, 0.975)
_DROPPED = np.linspace(0, 0.9, 10)
"""The shares of the excesses that the trial thresholds leave below them."""


def diagnostics(result: xr.DataTree) -> xr.Dataset:
    """Residuals with 95 % QQ and PP bands, threshold curves, and each regime's months.

    Rounded readings are spread over their intervals first, so that ties do not look like misfit.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned.

    Returns
    -------
    xarray.Dataset
        On `event`, the `residual` and `frechet_residual`, which are standard exponential and
        standard Frechet if the model holds, with pointwise bands for each station's own number of
        events. The threshold curves (`mean_excess`, `shape` and `modified_scale` at raised
        thresholds) are for the pooled excesses of all events and of each regime, and with the
        prefix `station_` for each station. `month_events` is on (regime, month).

    Examples
    --------
    >>> fg.diagnostics(result)["share_outside"].dims
    ('station',)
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
    """The threshold curves of each sample, as its smallest excesses are left out."""
    moments = []
    for sample in map(np.sort, samples):
        rise = np.r_[0.0, sample][(_DROPPED * len(sample)).round().astype(int)]
        moments.append(tail_moments(sample, rise if len(sample) >= FEWEST else rise * np.nan))
    dims = (dim, "dropped")
    rises = (dims, [own[0] for own in moments], cf_attrs("rise of the threshold", units))
    variables = {"rise": rises} | curve_variables(moments, dims, units)
    return {prefix + name: variable for name, variable in variables.items()}


def _season_variables(
    months: np.ndarray, labels: np.ndarray, regimes: np.ndarray
) -> dict[str, Any]:
    counts = np.array([np.bincount(months[labels == k], minlength=13)[1:] for k in regimes])
    share = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return {
        "month_events": (("regime", "month"), counts, cf_attrs("number of events")),
        "month_share": (("regime", "month"), share, cf_attrs("share of the regime's events")),
    }
