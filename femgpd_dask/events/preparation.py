"""From raw covariates to those that are fitted: gaps, scaling, screening and decorrelation."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.covariates import Column
from femgpd_dask.events.days import span_text
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.job.inputs import Preparation
from femgpd_dask.notes import note


def complete_events(
    columns: Mapping[str, Column], days: np.ndarray, max_missing: float
) -> np.ndarray:
    """Which events have every covariate. Losing more than `max_missing` of them is an error."""
    gaps = {name: ~np.isfinite(column.values) for name, column in columns.items()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return np.ones(len(days), bool)
    lost = np.any(list(gaps.values()), axis=0)
    share = f"{lost.sum():,} of {len(days):,} events ({lost.mean():.1%})"
    if lost.mean() > max_missing or lost.all():
        worst = max(gaps, key=lambda name: gaps[name].sum())
        limit = "all of them" if lost.all() else f"above preparation.max_missing, {max_missing:g}"
        raise InputError(
            f"A covariate is missing on the day of {share}, which is {limit}. {worst!r} is missing "
            f"for {gaps[worst].sum():,}, from {span_text(days[gaps[worst]])}; it comes from "
            f"{columns[worst].origin}. Shorten the period, leave the covariate out, or raise "
            "max_missing."
        )
    counts = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items())
    note(f"{share} were dropped because a covariate is missing on their day ({counts}).")
    return ~lost


def prepare(
    columns: Mapping[str, Column], stations: np.ndarray, settings: Preparation
) -> xr.Dataset:
    """`covariates` as fitted, and what undoes that. `stations` numbers each event's station."""
    for name, column in columns.items():
        if column.extremes is not None and _is_constant(column.values):
            raise InputError(
                f"The covariate {name!r} is constant: it is {column.values[0]:g} at every event, "
                f"so its effect cannot be told from the intercept. It comes from {column.origin}. "
                "Leave it out."
            )
    names = list(columns)
    by_event = settings.scaling == "station" and any(c.local for c in columns.values())
    offset = np.empty((len(stations) if by_event else 1, len(names)))
    factor, values = np.empty_like(offset), np.empty((len(stations), len(names)))
    for j, column in enumerate(columns.values()):
        offset[:, j], factor[:, j] = _scaling(column, stations, settings.scaling)
        values[:, j] = (column.values - offset[:, j]) / factor[:, j]
    dims = ("event", "covariate") if by_event else ("covariate",)
    table = _table(names, values, dims, offset, factor)
    if settings.max_correlation is not None and names:
        table = table.isel(covariate=_screen(names, values, settings.max_correlation))
    if settings.decorrelate and names:
        table = _decorrelate(table)
    return table


def _table(
    names: list[str],
    values: np.ndarray,
    dims: tuple[str, ...],
    offset: np.ndarray,
    factor: np.ndarray,
) -> xr.Dataset:
    shape = offset.shape[-len(dims) :]
    formula = "fitted = (raw - offset) / factor"
    return xr.Dataset(
        {
            "covariates": (("event", "covariate"), values, cf_attrs("covariates as fitted")),
            "covariate_offset": (dims, offset.reshape(shape), cf_attrs(f"offset in {formula}")),
            "covariate_factor": (dims, factor.reshape(shape), cf_attrs(f"factor in {formula}")),
        },
        {"covariate": np.array(names, dtype=object)},
    )


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def _scaling(
    column: Column, stations: np.ndarray, scaling: str
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The offset and factor that take a local covariate to [0, 1], a global one to [-1, 1]."""
    if column.extremes is None or scaling == "none":
        return 0.0, 1.0
    if not column.local:
        low, high = column.extremes[0]
        return (low + high) / 2, (high - low) / 2
    if scaling == "station" and not column.static:
        low, high = column.extremes[stations].T
        return low, np.where(high > low, high - low, 1.0)
    used = column.extremes[np.unique(stations)]
    return used.min(), used.max() - used.min()


def _screen(names: list[str], values: np.ndarray, limit: float) -> list[int]:
    """Keep covariates in order, unless one correlates beyond `limit` with one that is kept."""
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(values, rowvar=False)))
    kept: list[int] = []
    for j, name in enumerate(names):
        rival = max(kept, key=np.abs(correlation[j]).__getitem__, default=None)
        if rival is None or abs(correlation[j, rival]) <= limit:
            kept.append(j)
        else:
            note(
                f"Covariate {name} was left out: its correlation with {names[rival]} is "
                f"{correlation[j, rival]:.2f}, beyond max_correlation, {limit:g}.",
            )
    return kept


def _decorrelate(table: xr.Dataset) -> xr.Dataset:
    """The Karhunen-Loeve components at the events, by falling variance, each within [-1, 1]."""
    values = table["covariates"].values
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(values, rowvar=False)))
    axes = axes[:, variance > 1e-14 * variance.max()][:, ::-1]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    scores = values @ axes
    low, high = scores.min(axis=0), scores.max(axis=0)
    offset, factor = (low + high) / 2, (high - low) / 2
    names = [f"pc{number}" for number in range(1, axes.shape[1] + 1)]
    inputs = table.drop_vars("covariates").rename(
        covariate="input", covariate_offset="input_offset", covariate_factor="input_factor"
    )
    note(
        f"The covariates {', '.join(inputs['input'].values)} were replaced by the uncorrelated "
        f"components {', '.join(names)}.",
        routine=True,
    )
    components = _table(names, (scores - offset) / factor, ("covariate",), offset, factor)
    weights = cf_attrs("weight of each scaled input in a raw component")
    return components.merge(inputs).assign(loadings=(("covariate", "input"), axes.T, weights))
