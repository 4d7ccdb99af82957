"""Which of a source's variables is the rain: by name, by metadata, or by how it behaves."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed
from femgpd_dask.sources.arrays.lazy import in_memory
from femgpd_dask.sources.names import (
    ERA5_SHORT_NAMES,
    mentions_rain,
    name_key,
    names_only_rain,
    names_rain,
    names_weather,
    with_role,
)
from femgpd_dask.sources.rain.behaviour import has_rains_shape, is_light_tailed, unlike_rain
from femgpd_dask.sources.rain.time import intervals
from femgpd_dask.sources.rain.units import as_rain_units

_UNNAMED = re.compile(r"value|column \d+")


class Choice(NamedTuple):
    """The rain's name, or None if every column is a station; and a note, if it was not obvious."""

    name: str | None
    note: str | None = None


def is_plain_table(dataset: xr.Dataset) -> bool:
    """Whether this is a table without a station column."""
    return bool(dataset.attrs.get("tabular")) and "station" not in dataset.dims


def measured(dataset: xr.Dataset) -> list[str]:
    """The variables, other than flags and second names."""
    return [
        str(name)
        for name in dataset.data_vars
        if ERA5_SHORT_NAMES.get(str(name)) not in dataset
        and not dataset.variables[name].attrs.get("is_flag")
    ]


def rain_variable(dataset: xr.Dataset) -> Choice:
    """The rain of a source for which the job names no variable; an error if it is not clear."""
    if (default := dataset.attrs.get("default_variable")) is not None:
        return Choice(str(default))
    names, plain_table = measured(dataset), is_plain_table(dataset)
    if not names:
        raise InputError(f"{dataset.attrs['source']} has no variable of numbers along time.")
    named = _named(dataset, names)
    if len(names) == 1:
        if not named and not names_rain(names[0]):
            _refuse_other(dataset, names[0])
        own = named or _UNNAMED.fullmatch(names[0]) or not plain_table
        return Choice(names[0] if own else None)
    if len(named) == 1 and not (plain_table and _all_codes(names)):
        return Choice(named[0], _doubt(dataset, named[0], names) if plain_table else None)
    others = _other_quantities(dataset, names)
    if plain_table and not others and _may_be_stations(names, named):
        return Choice(None)
    named = named or [name for name in names if names_rain(name) and name not in others]
    whole = [name for name in named if name_key(name).removeprefix("total").startswith("prec")]
    if len(named) == 1:
        return Choice(named[0])
    if len(whole) == 1 and all("rain" in name_key(name) for name in set(named) - set(whole)):
        return Choice(whole[0], f"took {whole[0]}, which includes snow; `variable` sets another.")
    left = [name for name in names if name not in others and not _is_label(dataset, name)]
    if not named and len(left) == 1 and shows_rain(dataset, left[0]):
        why = f"only it behaves like rain among {listed(names, 8)}"
        return Choice(left[0], f"took {left[0]} as the rain: {why}; `variable` sets another.")
    odd = f" {listed(others)} {'are' if len(others) > 1 else 'is'} unlike rain." if others else ""
    wide = " If every column is a station, set the option `layout: wide`." if plain_table else ""
    raise InputError(
        f"{dataset.attrs['source']} has several variables: {listed(names, 12)}.{odd} "
        f"Set `variable`.{wide}"
    )


def _named(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """The variables that the surest kind of label marks as rain."""
    attrs = {name: dataset.variables[name].attrs for name in names}
    standard = [n for n in names if names_rain(attrs[n].get("standard_name", ""))]
    worded = [name for name in names if names_only_rain(name)]
    exact = with_role("rain", names)
    described = [name for name in names if names_rain(attrs[name].get("long_name", ""))]
    return exact or standard or worded or described


def _refuse_other(dataset: xr.Dataset, name: str) -> None:
    """A lone variable that nothing marks as rain must not be named, or shaped, like another."""
    attrs = dataset.variables[name].attrs
    labels = [name, attrs.get("standard_name", ""), attrs.get("long_name", "")]
    other = next((each for each in labels if names_weather(each) and not mentions_rain(each)), None)
    if other or is_light_tailed(_series(dataset, name)):
        why = f"it is called {other}" if other else "it has no heavy falls"
        raise InputError(
            f"{name} in {dataset.attrs['source']} is unlike rain: {why}. If it is rain, give both "
            "`variable` and `units`."
        )


def _all_codes(names: list[str]) -> bool:
    """Among many short names in capitals, RR or PR is more likely a station than the rain."""
    weather = {"TG", "TX", "TN", "TM", "TMAX", "TMIN", "TAVG", "TEMP", "RH", "T", "PRCP"}
    capitals = all(name.isupper() and len(name) <= 4 for name in names)
    return len(names) > 2 and capitals and not weather & set(names)


def _may_be_stations(names: list[str], named: list[str]) -> bool:
    """Names such as `rain_1` and `rain_2` are stations, but `rain` and `precipitation` are not."""
    if all(map(_UNNAMED.fullmatch, names)) or not named or _all_codes(names):
        return True
    return len({re.sub(r"\d+", "", name_key(name)) for name in names}) == 1


def _series(dataset: xr.Dataset, name: str) -> np.ndarray:
    """A loaded variable's fullest series; nothing of one that would have to be read."""
    variable = dataset.variables[name]
    if not in_memory(variable) and not dataset.attrs.get("tabular"):
        return np.empty(0)
    values = variable.values.reshape(variable.shape[0], -1).astype(float)
    series = values[:, np.isfinite(values).sum(axis=0).argmax()]
    return np.diff(series).clip(0) if variable.attrs.get("accumulation") == "running" else series


def _is_label(dataset: xr.Dataset, name: str) -> bool:
    """Whether a column repeats one number other than 0, such as a station's."""
    values = pd.unique(_series(dataset, name))
    return len(values) == 1 and values[0] != 0


def _is_daily(dataset: xr.Dataset) -> bool:
    return intervals.is_daily(intervals.seconds(dataset["time"].values))


def shows_rain(dataset: xr.Dataset, name: str) -> bool:
    """Whether a loaded variable behaves like rain, and is not named as something else."""
    series = _series(dataset, name)
    return has_rains_shape(series, daily=_is_daily(dataset)) and not names_weather(name)


def _other_quantities(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """The variables whose values, units or names show them to be something else."""
    daily, series = _is_daily(dataset), {name: _series(dataset, name) for name in names}
    shaped = {name for name in names if has_rains_shape(series[name], daily=daily)}

    def is_other(name: str) -> bool:
        units = dataset.variables[name].attrs["units"]
        if units and as_rain_units(units) is None:
            return True
        if name in shaped:  # In a network, Snow Hill is a station like the others.
            return names_weather(name) and len(shaped) < max(3, len(names))
        light = bool(shaped) and is_light_tailed(series[name])
        return light or names_weather(name) or bool(unlike_rain(series[name], daily=daily))

    return list(filter(is_other, names))


def _doubt(dataset: xr.Dataset, name: str, names: list[str]) -> str | None:
    """A note if the columns beside the rain might be stations, one of them called Rain."""
    others = [other for other in names if other != name]
    if all(shows_rain(dataset, other) for other in others):
        return (
            f"took only {name}, although {listed(others)} behave like rain too. If the columns "
            "are stations, set the option `layout: wide`."
        )
    return None
