"""Any group of a result as a tidy table."""

from collections import Counter
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion

_LEADING = (
    *("excess", "label", "residual", "return_level", "return_period", "probability"),
    *("composite", "strength", "quantile", "excluded"),
)
"""What a group is mainly about: the first of these that it has."""

_NOT_LEADING = {"nll": "label"}
"""The grid has labels too, but is about its cells' scores."""


def to_frame(
    data: xr.DataTree | xr.Dataset | xr.DataArray, variable: str | None = None
) -> pd.DataFrame:
    """A group as a tidy DataFrame: a row for each of its stations and periods, events or cells.

    A group holds variables on several sets of dimensions, all of which xarray's `to_dataframe`
    would cross. Here one variable sets the rows, and those that have one value in each row join it.

    Parameters
    ----------
    data
        A group of a result, or what a function such as `return_levels` returned, or a selection
        from either.
    variable
        The one whose dimensions make the rows. By default the group's main one: `return_level` of
        levels, `excess` of events, `label` of a fit.

    Returns
    -------
    pandas.DataFrame
        Coordinates first, then that variable and its interval, then the rest. An event table's
        covariates get a column each. The rows of a result's group also get their station's `name`,
        or their event's `station_id` and `time`. `attrs["other_variables"]` names the variables
        that need other rows, and `attrs["notes"]` keeps the group's notes.

    Examples
    --------
    >>> levels = fg.return_levels(result, [10, 50])
    >>> list(fg.to_frame(levels.sel(station="S01")).columns[:6])
    ['station', 'period', 'name', 'return_level', 'return_level_lower', 'return_level_upper']
    >>> len(fg.to_frame(levels, "regime_level"))  # six stations, two regimes, two periods
    24
    """
    group = _dataset(data)
    name = _leading(group) if variable is None else variable
    if name not in group.data_vars:
        raise InputError(f"There is no variable {name!r}. {suggestion(str(name), group.data_vars)}")
    dims = group[name].dims
    if "covariates" in group and group["covariates"].dims == (*dims, "covariate"):
        group = _covariates_apart(group)
    first = [name, f"{name}_lower", f"{name}_upper"]
    # Single numbers belong to the group and not to its rows, unless a selection has left them.
    selected = any(coord.ndim == 0 for coord in group.coords.values())
    columns = [
        each
        for each in dict.fromkeys([*first, *group.data_vars])
        if each in group and set(group[each].dims) <= set(dims) and (group[each].ndim or selected)
    ] or [name]
    table = group[columns]
    frame = table.to_dataframe(dims) if dims else table.expand_dims("_").to_dataframe()
    frame = frame.reset_index(drop=not dims)
    labels = [*(c for c in table.coords if table[c].ndim == 0), *dims, *table.coords]
    labels += [each for each in ("station_id", "time", "name") if each in columns]
    frame = frame[list(dict.fromkeys([*labels, *columns]))]
    others = [each for each in group.data_vars if each not in columns]
    frame.attrs = {"other_variables": others, "notes": list(group.attrs.get("notes", []))}
    return frame


def _dataset(data: object) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None or data.name in data.coords else data.name
        return data.to_dataset(name=name)
    if not isinstance(data, xr.DataTree | xr.Dataset):
        raise InputError(f"to_frame takes an xarray object, but a {type(data).__name__} came.")
    if not data.data_vars:
        groups = list(data.children) if isinstance(data, xr.DataTree) else []
        advice = f"Give one of its groups: {', '.join(groups)}." if groups else "It is empty."
        raise InputError(f"to_frame needs variables to make a table of. {advice}")
    return data if isinstance(data, xr.Dataset) else _labelled(data)


def _labelled(node: xr.DataTree) -> xr.Dataset:
    """A group with the labels that its result keeps in others."""
    group = node.to_dataset()
    result = next((each for each in node.parents if "stations" in each.children), None)
    if result is None:
        return group
    stations, events = result["stations"], result.get("events")
    if "station" in group.coords and "name" in stations and "name" not in group.variables:
        group.coords["name"] = stations["name"].sel(station=group["station"].values).variable
    if "event" in group.dims and "station_id" not in group and events is not None:
        group = group.assign_coords({key: events[key].variable for key in ("station_id", "time")})
    return group


def _leading(group: xr.Dataset) -> Hashable:
    """The group's main variable, or else the first on the dimensions that most of them have."""
    passed_over = {name for mark, name in _NOT_LEADING.items() if mark in group}
    for name in _LEADING:
        if name in group.data_vars and name not in passed_over:
            return name
    usual = Counter(array.dims for array in group.values()).most_common(1)[0][0]
    return next(name for name, array in group.items() if array.dims == usual)


def _covariates_apart(events: xr.Dataset) -> xr.Dataset:
    """Each covariate as a variable, under a name that no other has."""
    apart = events["covariates"].to_dataset("covariate")
    taken = {name: f"covariate_{name}" for name in apart if name in {*events.variables, "event"}}
    return events.drop_vars("covariates").assign(apart.rename(taken))
