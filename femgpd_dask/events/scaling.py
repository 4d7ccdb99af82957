"""Covariates between their own units and the scaled form in which a table holds them."""

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.table import station_offsets

_FAR = 0.25
"""A value is far outside the fitted range if it is beyond it by this share of its width."""


def raw_covariates(table: xr.Dataset) -> pd.DataFrame:
    """The covariates of any event table in their own units, one column each."""
    if "covariates" not in table:
        return pd.DataFrame(index=range(table.sizes["event"]))
    values, dim = _unscaled(table, table["covariates"], "covariate"), "covariate"
    if "loadings" in table:
        values, dim = _unscaled(table, xr.dot(values, table["loadings"], dim=dim), "input"), "input"
    return pd.DataFrame(values.transpose("event", dim).values, columns=table[dim].values)


def varying_covariates(table: xr.Dataset) -> list[str]:
    """The raw covariates that vary in time at some station."""
    raw, starts = raw_covariates(table), station_offsets(table)[1][:-1]
    values = raw.to_numpy(float)
    spans = np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)
    varies = (spans > 1e-9 * np.fmax.reduce(np.abs(values))).any(axis=0)
    return [str(name) for name in raw.columns[varies]]


def used_covariates(table: xr.Dataset, coefficients: np.ndarray) -> list[str]:
    """The raw covariates that a model with these coefficients (regimes, 2, terms) depends on."""
    used = coefficients[..., 1 : 1 + table.sizes["covariate"]].any(axis=(0, 1))
    if "loadings" in table:
        return [str(name) for name in table["input"].values] * bool(used.any())
    return [str(name) for name in table["covariate"].values[used]]


def as_fitted(table: xr.Dataset, raw: pd.DataFrame, station: np.ndarray) -> np.ndarray:
    """`raw` scaled as the fitted `table` was, at these station numbers: (rows, covariates).

    A covariate that `raw` lacks is 0.
    """
    first_event = station_offsets(table)[1][station]

    def scaled(values: np.ndarray, dim: str) -> np.ndarray:
        if f"{dim}_offset" not in table:
            return values
        offset, factor = (
            part.isel(event=first_event).transpose("event", dim) if "event" in part.dims else part
            for part in (table[f"{dim}_offset"], table[f"{dim}_factor"])
        )
        return (values - offset.values) / factor.values

    dim = "input" if "loadings" in table else "covariate"
    names = table[dim].values
    values = np.where(
        np.isin(names, raw.columns), scaled(raw.reindex(columns=names).values, dim), 0
    )
    if "loadings" in table:
        loadings = table["loadings"].transpose("input", "covariate").values
        values = scaled(values @ loadings, "covariate")
    return values.astype(float)


def require_covariates(wanted: list[str], raw: pd.DataFrame, where: str) -> None:
    """An error for the first of the `wanted` covariates that `raw` lacks."""
    for name in wanted:
        if name not in raw:
            has = suggestion(name, raw.columns) if len(raw.columns) else "It has no covariates."
            raise InputError(
                f"{where} lacks the covariate {name!r}, which the fit uses. Give it in its own "
                f"units, as for the fit. {has}"
            )


def far_outside(table: xr.Dataset, raw: pd.DataFrame, margin: float = _FAR) -> list[str]:
    """A clause for each of `raw`'s columns that leaves the range that the `table` had."""
    fitted, clauses = raw_covariates(table), []
    for name, values in raw.items():
        low, high = fitted[name].min(), fitted[name].max()
        beyond = np.maximum(low - values, values - high)
        if (beyond > margin * (high - low)).any():
            clauses.append(
                f"{name} reaches {values.iloc[beyond.argmax()]:.4g}, and was fitted from "
                f"{low:.4g} to {high:.4g}"
            )
    return clauses


def _unscaled(table: xr.Dataset, values: xr.DataArray, dim: str) -> xr.DataArray:
    if f"{dim}_offset" not in table:
        return values
    return values * table[f"{dim}_factor"] + table[f"{dim}_offset"]
