"""From a job's `model` and an event table to the recipe of a model."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.table import event_days, station_offsets
from femgpd_dask.job.model import Model
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.recipe import Recipe, TimingPrior, event_timing, timing_prior
from femgpd_dask.model.rounding import Rounding, find_steps

_MM_IN = {"in": 25.4, "inch": 25.4, "inches": 25.4, "cm": 10.0, "m": 1000.0}


class NetworkMeans(NamedTuple):
    """What a station's own terms are measured from; None where the stations do not differ."""

    log_threshold: float | None
    timing: TimingPrior | None

    @classmethod
    def of(cls, table: xr.Dataset) -> Self:
        logs = _log_thresholds(table)
        logs = logs[np.isfinite(logs)]
        mean = float(logs.mean()) if len(logs) >= 3 and np.ptp(logs) >= 1e-3 else None
        return cls(mean, timing_prior(event_days(table), station_offsets(table)[1]))


def recipe_for(table: xr.Dataset, model: Model, network: NetworkMeans | None = None) -> Recipe:
    """For the table as a network, or as a part of another. A lone station has no effects."""
    effects: tuple[str, ...] = ()
    offsets, log_threshold, timing = station_offsets(table)[1], None, None
    if model.station_effects and (network or len(offsets) > 2):
        effects, network = tuple(model.station_effects), network or NetworkMeans.of(table)
        if "scale" in effects and network.log_threshold is not None:
            # The network's mean stands in for an unknown threshold.
            log_threshold = np.nan_to_num(_log_thresholds(table) - network.log_threshold)
        if "season" in effects and network.timing:
            timing = event_timing(event_days(table), offsets, network.timing)
    rounding = rounding_of(table, model.rounding)
    recipe = Recipe(rounding, model.link, model.harmonics, effects, log_threshold, timing)
    for name in table["covariate"].values:
        if name in ("intercept", *recipe.terms):
            term = "the constant term" if name == "intercept" else "a term of the model"
            raise InputError(f"A covariate is named {str(name)!r}, as {term} is. Rename it.")
    return recipe


def rounding_of(table: xr.Dataset, setting: str | float = "auto") -> Rounding:
    """Each station's step and origin, in the units of the excesses."""
    (names, offsets), excess = station_offsets(table), table["excess"].values.astype(float)
    if setting == "off":
        return Rounding.exact(len(names))
    to_mm = np.full(len(names), _MM_IN.get(table["excess"].attrs.get("units", "mm"), 1.0))
    if "normalizer" in table:
        to_mm = table["normalizer"].sel(station=names).values
    if setting == "auto":
        step = find_steps(excess * np.repeat(to_mm, np.diff(offsets)), offsets)
    else:
        step = np.full(len(names), setting)
    return Rounding.given(step / to_mm, excess, offsets)


def rounding_for_checks(table: xr.Dataset, problem: Problem) -> Rounding:
    """The model's rounding or, if it has none, the steps that would show in its residuals."""
    if problem.recipe.rounding.step.any():
        return problem.recipe.rounding
    return rounding_of(table).coarse(problem.excess, problem.offsets)


def recipe_notes(table: xr.Dataset, model: Model, problem: Problem, found: Rounding) -> list[str]:
    """What was left out on the way from the settings to this problem, and the rounding `found`."""
    recipe, notes = problem.recipe, []
    if model.station_effects and not recipe.effects:
        notes.append("A single station has no station effects: its fit is its own.")
    first = 2 * len(problem.design) - len(recipe.terms)
    if spare := [n for t, n in enumerate(recipe.terms, first) if t not in problem.constraints.free]:
        notes.append(
            f"The network's scale has no term {' or '.join(spare)}: the covariates hold it, "
            "or it does not vary over the events."
        )
    if rounded := np.count_nonzero(found.step):
        steps = found.step
        if "normalizer" in table:
            steps = steps * table["normalizer"].sel(station=station_offsets(table)[0]).values
        units = "mm" if "normalizer" in table else table["excess"].attrs.get("units", "mm")
        values, counts = np.unique(steps[steps > 0].round(4), return_counts=True)
        listed = ", ".join(f"{v:g} {units} at {n:,}" for v, n in zip(values, counts, strict=True))
        advice = (
            "The fit takes them as exact, which lowers the shape: set model.rounding: auto."
            if model.rounding == "off"
            else "Each stands for its interval."
        )
        notes.append(
            f"Readings are rounded at {rounded:,} of {len(steps):,} stations ({listed}). {advice}"
        )
    return notes


def _log_thresholds(table: xr.Dataset) -> np.ndarray:
    threshold = table["threshold"].sel(station=station_offsets(table)[0]).values.astype(float)
    return np.log(np.where(threshold > 0, threshold, np.nan))
