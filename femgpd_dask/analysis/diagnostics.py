"""Checks of a fitted model: residuals, their bands, the choice of threshold, and the seasons."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.tail_curves import FEWEST, curve_variables, tail_moments
from femgpd_dask.events.blocks import BLOCK_EVENTS, StationBlocks
from femgpd_dask.events.table import cf_attrs, station_offsets
from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.model.rounding import spread_readings
from femgpd_dask.search.recipes import rounding_for_checks
from femgpd_dask.search.stored import fitted_model

LARGE = 1_000_000
"""With more events, what is on `event` has single precision."""

_DROPPED = np.linspace(0, 0.9, 10)
"""The shares of the excesses that the trial thresholds leave below them."""

_BANDS = {"expected": "plotting position", "lower": "2.5 % bound", "upper": "97.5 % bound"}
_BY_EVENT = {
    "residual": "residual on the exponential scale",
    "frechet_residual": "residual on the Frechet scale",
    "probability": "fitted distribution function",
    **{f"pp_{part}": f"{text} of probability" for part, text in _BANDS.items()},
    **{f"qq_{part}": f"{text} of residual" for part, text in _BANDS.items()},
}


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
        On `event`: `residual`, which is standard exponential if the model holds, and its pointwise
        bands for the station's number of events. On `station`: `share_outside` those bands. The
        threshold curves `mean_excess`, `shape` and `modified_scale` are for the pooled excesses of
        all events and of each regime, and with the prefix `station_` for each station.

    Examples
    --------
    >>> worst = fg.diagnostics(result)["share_outside"].idxmax()
    """
    table, fit = table_and_fit(result)
    fit, regimes = fit.drop_dims("direction", errors="ignore"), fit["regime"].values
    dtype = "f4" if table.sizes["event"] > LARGE else "f8"
    if table.sizes["event"] <= BLOCK_EVENTS:  # Starting a cluster would take longer than the work.
        own = _check(dtype, (0, table, fit))
    else:
        own = StationBlocks(table).map(_check, [fit], dtype, "diagnostics")

    pooled = np.array([_moments(sample) for sample in _subsets(own["excess"].values, fit)])
    units = table["excess"].attrs.get("units", "mm")
    months = own["month_events"].values.sum(axis=0)
    shares = months / np.maximum(months.sum(axis=1, keepdims=True), 1)
    return xr.Dataset(
        {
            **own[[*_BY_EVENT, "share_outside"]].variables,
            **_curves(pooled[[0, 0]] if len(regimes) == 1 else pooled, "subset", "", units),
            **_curves(own["moments"].values, "station", "station_", units),
            "month_events": (("regime", "month"), months, cf_attrs("number of events")),
            "month_share": (("regime", "month"), shares, cf_attrs("share of the regime's events")),
        },
        {
            "station": ("station", station_offsets(table)[0], cf_attrs("station")),
            "regime": fit["regime"],
            "subset": ("subset", np.r_[0, regimes], cf_attrs("0: all events; k: regime k")),
            "month": ("month", np.arange(1, 13), cf_attrs("month of the year")),
            "dropped": ("dropped", _DROPPED, cf_attrs("share of excesses below the threshold")),
        },
    )


def _check(dtype: str, block: tuple[int, xr.Dataset, xr.Dataset]) -> xr.Dataset:
    """Each event's place on its station's QQ and PP plots comes from uniform order statistics."""
    number, table, fit = block
    model, offsets = fitted_model(table, fit), station_offsets(table)[1]
    excess = _without_ties(table, model, number)
    residuals = to_exponential(excess, *model.at_events)
    bands = np.empty((3, len(residuals)))
    for start, stop in pairwise(offsets.tolist()):
        bands[:, start + np.argsort(residuals[start:stop], kind="stable")] = _bands(stop - start)
    probability = -np.expm1(-residuals)
    outside = (probability < bands[1]) | (probability > bands[2])
    with np.errstate(divide="ignore", over="ignore"):
        frechet = -1 / np.log(probability)
        rows = np.array([residuals, frechet, probability, *bands, *-np.log1p(-bands)], dtype)
    month = table["time"].values.astype("datetime64[M]").astype(int) % 12
    months = np.zeros((len(offsets) - 1, model.regimes, 12), int)
    np.add.at(months, (model.record.station, model.labels, month), 1)
    share = np.add.reduceat(outside, offsets[:-1], dtype=float) / np.diff(offsets)
    moments = [_moments(own) for own in np.split(excess, offsets[1:-1])]
    named = zip(_BY_EVENT.items(), rows, strict=True)
    return xr.Dataset(
        {name: ("event", row, cf_attrs(text)) for (name, text), row in named}
        | {
            "excess": ("event", excess.astype(dtype)),
            "share_outside": ("station", share, cf_attrs("share of residuals outside the band")),
            "moments": (("station", "moment", "dropped"), np.array(moments)),
            "month_events": (("station", "regime", "month"), months),
        }
    )


def _without_ties(table: xr.Dataset, model: FittedModel, seed: int) -> np.ndarray:
    """The excesses, with each rounded one drawn from its interval; the draws are always the same.

    A fit that took the readings as exact has their mean, so they are scaled to keep it.
    """
    record, rounding = model.record, rounding_for_checks(table, model.record)
    if not rounding.step.any():
        return record.excess
    reading = rounding.readings(table["excess"].values, record.station)
    sums = (np.add.reduceat(each, record.offsets[:-1]) for each in (record.excess, reading))
    stretch = np.divide(*sums)[record.station]
    step, rng = rounding.step[record.station] * stretch, np.random.default_rng(seed)
    return spread_readings(reading * stretch, step, *model.at_events, rng)


@lru_cache(maxsize=256)
def _bands(size: int) -> np.ndarray:
    """(3, size): the means of so many uniform order statistics, and their 95 % intervals."""
    rank = np.arange(1, size + 1)
    return np.array([rank / (size + 1), *(betaincinv(rank, rank[::-1], p) for p in (0.025, 0.975))])


def _subsets(excess: np.ndarray, fit: xr.Dataset) -> list[np.ndarray]:
    """All excesses and, if there are several regimes, each one's."""
    regimes = fit["regime"].values
    return [excess, *(excess[fit["label"].values == k] for k in regimes if len(regimes) > 1)]


def _moments(sample: np.ndarray) -> np.ndarray:
    """A sample's `tail_moments`, as its smallest excesses are left out."""
    rising = np.sort(sample)
    if len(rising) < FEWEST:
        return tail_moments(rising, np.full(len(_DROPPED), np.nan))
    dropped = (_DROPPED * len(rising)).round().astype(int)
    return tail_moments(rising, np.where(dropped > 0, rising[dropped - 1], 0.0).astype(float))


def _curves(moments: np.ndarray, dim: str, prefix: str, units: str) -> dict[str, tuple]:
    dims = (dim, "dropped")
    rises = (dims, moments[:, 0], cf_attrs("rise of the threshold", units))
    variables = {"rise": rises} | curve_variables(list(moments), dims, units)
    return {prefix + name: variable for name, variable in variables.items()}
