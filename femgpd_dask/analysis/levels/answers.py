"""Datasets of levels and chances in a climate, at the stations or at other places."""

import numpy as np
import xarray as xr

from femgpd_dask.analysis.levels.climates import Climates, Drawn, Held
from femgpd_dask.analysis.levels.excesses import BOUNDS, over_record
from femgpd_dask.analysis.levels.places import Places, places_of
from femgpd_dask.analysis.levels.sites import AtStations, at_sites, static_columns
from femgpd_dask.events.scaling import used_covariates
from femgpd_dask.events.table import cf_attrs

_SITE_DRAWS = 100
_REFERENCE = 10.0
"""The period that chooses the kriging's weights, so they do not depend on those asked for."""

_CURVE = np.geomspace(0.03, 1e5, 27)
"""The periods at which a place's levels are found, to be read backwards for its chances."""

_OPPOSITE = {"": "", "_lower": "_upper", "_upper": "_lower"}
_CHANGE = "change of the return level from the baseline"


def station_levels(
    climates: Climates, periods: np.ndarray, path: list[Held], baseline: list[Held] | None
) -> xr.Dataset:
    """Levels on (station, period), and their change from a baseline."""
    levels, dims = climates.levels(periods, path), ("station", "period")
    variables = _with_bounds(
        "return_level", dims, levels, "return level", climates.basis.units, climates
    )
    variables["rate"] = ("station", climates.rates(path), cf_attrs("events a year", "1/year"))
    if baseline is not None:
        before = climates.levels(periods, baseline)
        logs = Drawn(*(np.log(a / b) for a, b in zip(levels, before, strict=True)))
        known = np.isfinite(logs.estimate)
        counts = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
        mean = Drawn(*(np.where(known, part, 0).sum(axis=-2) / counts for part in logs))
        for prefix, on, own in (("", dims, logs), ("network_", dims[1:], mean)):
            for name, (text, step) in _changes(path, baseline).items():
                percent = Drawn(*(100 * np.expm1(part / step) for part in own))
                text = f"{text}, as the stations' geometric mean" if prefix else text
                variables |= _with_bounds(prefix + name, on, percent, text, "%", climates)
    found = climates.basis.dataset(variables, {"period": _periods(periods)})
    return _noted(found, climates, path, baseline, _too_short(levels.estimate))


def site_levels(
    climates: Climates,
    periods: np.ndarray,
    path: list[Held],
    baseline: list[Held] | None,
    at: object,
) -> xr.Dataset:
    """Levels on the places' own dimensions and `period`, and their change from a baseline."""
    found, places, notes = _carried(climates, periods, path, baseline, at)
    dims, units = (*places.dims, "period"), climates.basis.units
    rare_enough = np.where(np.outer(found["rate"], periods) < 1, np.nan, 1).astype("f4")
    variables = _basis(found, places, units)
    for end, words in (("", ""), ("_lower", "lower bound of "), ("_upper", "upper bound of ")):
        values = (found[f"return_level{end}"] * rare_enough).reshape(*places.shape, -1)
        variables[f"return_level{end}"] = (dims, values, cf_attrs(f"{words}return level", units))
        if baseline is not None and f"change{end}" in found:
            for name, (text, step) in _changes(path, baseline).items():
                logs = found["change" + (_OPPOSITE[end] if step < 0 else end)]
                values = (100 * np.expm1(logs / step) * rare_enough).reshape(*places.shape, -1)
                variables[name + end] = (dims, values, cf_attrs(words + text, "%"))
    notes += _too_short(rare_enough)
    data = xr.Dataset(variables, places.coords | {"period": _periods(periods)})
    return _noted(data, climates, path, baseline, notes)


def station_chances(climates: Climates, amounts: np.ndarray, path: list[Held]) -> xr.Dataset:
    """The chance on (station, amount) that the path's years pass an amount at least once."""
    passes = climates.passes(amounts, path)
    chance = Drawn(*(-np.expm1(-len(path) * part) for part in passes))
    variables = _with_bounds(
        "probability", ("station", "amount"), chance, _chance(path), "1", climates
    )
    variables["rate"] = ("station", climates.rates(path), cf_attrs("events a year", "1/year"))
    found = climates.basis.dataset(variables, {"amount": _amounts(amounts, climates)})
    return _noted(found, climates, path, None, _below_threshold(chance.estimate, "stations"))


def site_chances(
    climates: Climates, amounts: np.ndarray, path: list[Held], at: object
) -> xr.Dataset:
    """The same at other places, where the levels' curves and their bounds are read backwards."""
    shortest = 1 / climates.rates(path).min()
    periods = _CURVE[np.searchsorted(_CURVE, shortest) :]
    found, places, notes = _carried(climates, periods, path, None, at)
    variables, dims = _basis(found, places, climates.basis.units), (*places.dims, "amount")
    rarity = np.c_[-np.log(found["rate"]), np.tile(np.log(periods), (len(found["rate"]), 1))]
    rarity = np.minimum.accumulate(rarity[:, ::-1], axis=1)[:, ::-1]
    for end, words in (("", ""), ("_lower", "lower bound of "), ("_upper", "upper bound of ")):
        curve = np.maximum.accumulate(
            np.c_[found["threshold"], found[f"return_level{end}"]], axis=1
        )
        logs = np.transpose([_read_backwards(curve, rarity, amount) for amount in amounts])
        chance = -np.expm1(-len(path) * np.exp(-logs)).reshape(*places.shape, -1)
        variables[f"probability{end}"] = (dims, chance, cf_attrs(words + _chance(path)))
    empty = variables["probability"][1].reshape(len(rarity), -1)[found["reason"] == ""]
    notes += _below_threshold(empty, "places")
    data = xr.Dataset(variables, places.coords | {"amount": _amounts(amounts, climates)})
    return _noted(data, climates, path, None, notes)


def _read_backwards(curve: np.ndarray, rarity: np.ndarray, amount: float) -> np.ndarray:
    """ln(period) at an amount, on each row's line through (curve, rarity); NaN below its start."""
    right = np.clip(np.sum(curve < amount, axis=1), 1, curve.shape[1] - 1)[:, None]
    (x0, x1), (y0, y1) = (
        [np.take_along_axis(a, right - n, 1)[:, 0] for n in (1, 0)] for a in (curve, rarity)
    )
    between = y0 + (y1 - y0) * (amount - x0) / np.maximum(x1 - x0, 1e-9)
    return np.where(amount < curve[:, 0], np.nan, between)


def _carried(
    climates: Climates,
    periods: np.ndarray,
    path: list[Held],
    baseline: list[Held] | None,
    at: object,
) -> tuple[dict[str, np.ndarray], Places, list[str]]:
    periods = np.r_[_REFERENCE, periods]
    basis, levels = climates.basis, climates.levels(periods, path, _SITE_DRAWS)
    used = used_covariates(climates.table, climates.model.parameters.coefficients)
    needed = static_columns(climates.table, [name for name in used if name not in path[0]])
    places, notes = places_of(at), []
    if len(levels.draws):
        spread = np.log(np.maximum(levels.draws, 1e-9)).std(axis=0)
    else:
        own = over_record(climates, np.maximum(np.outer(basis.rate, periods), 1.01))
        spread = own.error * basis.factor[:, None] / basis.rain(own.estimate)
        notes.append(
            "The fit has no bootstrap, so the intervals between the stations take the events as "
            "independent, and may be too narrow."
        )
    known = AtStations(
        basis.threshold * basis.factor, climates.rates(path), levels.estimate, spread
    )
    if baseline is not None:
        before = climates.levels(periods, baseline, _SITE_DRAWS)
        logs = Drawn(*(np.log(a / b) for a, b in zip(levels, before, strict=True)))
        doubt = np.nan_to_num(logs.draws.std(axis=0)) if len(logs.draws) else None
        known = known._replace(change=logs.estimate, change_spread=doubt)
    found, more = at_sites(climates.table, known, needed, places, climates.level)
    return found, places, [*basis.notes, *notes, *more]


def _basis(found: dict[str, np.ndarray], places: Places, units: str) -> dict[str, tuple]:
    attrs = {
        "threshold": cf_attrs("threshold; 0 if unknown, and amounts are then excesses", units),
        "rate": cf_attrs("events a year", "1/year"),
        "distance": cf_attrs("distance to the nearest station", "km"),
        "reason": cf_attrs("why the place has no level"),
    }
    return {
        name: (places.dims, found[name].reshape(places.shape), own) for name, own in attrs.items()
    }


def _changes(path: list[Held], baseline: list[Held]) -> dict[str, tuple[str, float]]:
    """The kinds of change, each with its text and what ln(ratio) is divided by."""
    kinds = {"change": (_CHANGE, 1.0)}
    if len(path) == len(baseline) == 1 and path[0].keys() == baseline[0].keys():
        steps = {name: value - baseline[0][name] for name, value in path[0].items()}
        if len(moved := [name for name, step in steps.items() if step]) == 1:
            text = f"change of the return level for each unit of {moved[0]}"
            kinds["change_per_unit"] = (text, steps[moved[0]])
    return kinds


def _with_bounds(
    name: str, dims: tuple[str, ...], drawn: Drawn, text: str, units: str, climates: Climates
) -> dict[str, tuple]:
    variables = {name: (dims, drawn.estimate, cf_attrs(text, units))}
    for part, values in drawn.bounds(climates.level).items():
        variables[f"{name}_{part}"] = (dims, values, cf_attrs(f"{BOUNDS[part]} {text}", units))
    return variables


def _noted(
    data: xr.Dataset,
    climates: Climates,
    path: list[Held],
    baseline: list[Held] | None,
    notes: list[str],
) -> xr.Dataset:
    notes = [*data.attrs.get("notes", []), *notes, *climates.notes(path)]
    attrs = {"level": climates.level, "covariates": climates.path_text(path)}
    if baseline is not None:
        notes += climates.notes(baseline)
        attrs["baseline"] = climates.path_text(baseline)
    return data.assign_attrs(attrs, notes=list(dict.fromkeys(notes)))


def _too_short(levels: np.ndarray) -> list[str]:
    note = "A level that lies below the threshold, where the model says nothing, is left empty."
    return [note] * bool(np.isnan(levels).any())


def _below_threshold(chances: np.ndarray, where: str) -> list[str]:
    count = int(np.isnan(chances).any(axis=1).sum())
    note = (
        f"At {count} {where} an amount lies below the threshold, where the model says nothing; its "
        "probability is left empty."
    )
    return [note] * bool(count)


def _chance(path: list[Held]) -> str:
    span = "a year" if len(path) == 1 else f"{len(path)} years"
    return f"chance of passing the amount in {span}"


def _periods(periods: np.ndarray) -> tuple:
    return ("period", periods, cf_attrs("return period", "year"))


def _amounts(amounts: np.ndarray, climates: Climates) -> tuple:
    return ("amount", amounts, cf_attrs("rain", climates.basis.units))
