"""A fitted model to and from the `fit` group of a result, in either format."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.events.table import cf_attrs, event_days, station_offsets
from femgpd_dask.model.fitted import FittedModel
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.recipe import Recipe
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, Parameters
from femgpd_dask.model.rounding import Rounding
from femgpd_dask.model.switching.chain import Chain
from femgpd_dask.search.sharing import neighbours_in, weight_of


def parameter_variables(
    parameters: Parameters,
    recipe: Recipe,
    units: str,
    name: str = "{}",
    text: str = "{}",
    leading: tuple[str, ...] = (),
) -> dict[str, Any]:
    """`shape_coef`, `scale_coef` and any `station_effect`, under the patterns `name` and `text`."""
    scale, units = ("log scale", "1") if recipe.link == "log" else ("scale", units)
    dims, (coefficients, effects) = (*leading, "regime", "term"), parameters
    variables = {
        "shape_coef": (dims, coefficients[..., SHAPE, :], "coefficient of the shape", "1"),
        "scale_coef": (dims, coefficients[..., SCALE, :], f"coefficient of the {scale}", units),
    }
    if effects.size:
        what = f"station's departure from the network in the {scale}, or in the shape"
        variables["station_effect"] = ((*leading, "station", "effect"), effects, what, units)
    return {
        name.format(key): (on, values, cf_attrs(text.format(what), own_units))
        for key, (on, values, what, own_units) in variables.items()
    }


def parameters_in(group: xr.Dataset, stations: int, name: str = "{}") -> Parameters:
    """The inverse of `parameter_variables`."""
    parts = [group[name.format(f"{part}_coef")] for part in ("shape", "scale")]
    coefficients = np.stack([p.transpose(..., "regime", "term").values for p in parts], axis=-2)
    effects = np.zeros((*coefficients.shape[:-3], stations, 0))
    if name.format("station_effect") in group:
        effects = group[name.format("station_effect")].transpose(..., "station", "effect").values
    return Parameters(np.array(coefficients, float, order="C"), np.array(effects, float, order="C"))


def recipe_group(recipe: Recipe, units: str, every_step: bool = False) -> xr.Dataset:
    """The variables and attributes from which `recipe_in` makes the recipe again."""
    group = xr.Dataset(attrs={"link": recipe.link, "harmonics": recipe.harmonics})
    if every_step or recipe.rounding.step.any():
        step, origin = recipe.rounding
        group["step"] = ("station", step, cf_attrs("step of the readings; 0: exact", units))
        text = "where the lowest event's interval starts, above the threshold"
        group["origin"] = ("station", origin, cf_attrs(text, units))
    if recipe.log_threshold is not None:
        text = "log of the threshold, less the network's mean"
        group["log_threshold"] = ("station", recipe.log_threshold, cf_attrs(text))
    if recipe.timing is not None:
        text = "weight in the annual wave that follows the dates of the station's events"
        group["event_timing"] = (("station", "wave"), recipe.timing, cf_attrs(text))
        group.coords["wave"] = _labels("wave", ["constant", "sin", "cos"], "part of a wave")
    if recipe.effects:
        group.attrs["station_effects"] = list(recipe.effects)
        group.coords["effect"] = _labels("effect", list(recipe.effect_kinds), "station effect")
    return group


def recipe_in(group: xr.Dataset, stations: int) -> Recipe:
    """A group of format 1 has none of this, and so gives the paper's model."""

    def optional(name: str) -> np.ndarray | None:
        return np.asarray(group[name].values) if name in group else None

    rounding = Rounding.exact(stations)
    if "step" in group:
        rounding = Rounding(np.array(group["step"].values), np.array(group["origin"].values))
    return Recipe(
        rounding,
        group.attrs.get("link", "identity"),
        int(group.attrs.get("harmonics", 0)),
        tuple(group.attrs.get("station_effects", ())),
        optional("log_threshold"),
        optional("event_timing"),
    )


def record_of(table: xr.Dataset, recipe: Recipe) -> Problem:
    """The table's events with all its covariates as they stand. A gap is in one that is unused."""
    covariates = np.nan_to_num(table["covariates"].transpose("event", "covariate").values)
    offsets = station_offsets(table)[1]
    return Problem.as_given(table["excess"].values, event_days(table), offsets, covariates, recipe)


def fitted_model(table: xr.Dataset, group: xr.Dataset) -> FittedModel:
    """The model that a `fit` group holds. Without a stored chain, the fit itself stands in."""
    stations = len(station_offsets(table)[0])
    record = record_of(table, recipe_in(group, stations))
    if sharing := weight_of(group.attrs.get("sharing", "none")):
        shared = {"neighbours": neighbours_in(table), "element": group.attrs["element"]}
        record = replace(record, sharing=sharing, **shared)
    parameters = parameters_in(group, stations)
    labels = (group["label"].values - 1).astype(np.int8)
    if "switch_rate" in group:
        chain = Chain(parameters_in(group, stations, "chain_{}"), float(group["switch_rate"]))
    else:
        chain = Chain(parameters, record.elements.switches(labels) / record.elements.steps)
    return FittedModel(record, parameters, labels, chain)


def _labels(dim: str, names: list[str], text: str) -> tuple:
    return (dim, np.array(names, dtype=object), cf_attrs(text))
