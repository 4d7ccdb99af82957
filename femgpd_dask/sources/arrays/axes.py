"""Recognise a dataset's dimensions, and bring their labels to one convention."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import carry, counted
from femgpd_dask.sources.arrays.levels import hectopascals
from femgpd_dask.sources.names import for_role, with_role

FIRST_YEAR, LAST_YEAR = 1678, 2261
"""The years that `datetime64[ns]` holds."""

STATION_COORDS = ("latitude", "longitude", "name", "elevation")
_NO_DATE = np.datetime64("1970-01-01", "ns")

BOUNDS = ("time_start", "time_end")
"""On `time`, where the source states them: the interval that each value covers."""
CELL_COORDS = ("row", "column")
"""The axes of a curvilinear grid; and, on `station`, where a cell lay in its grid."""

_CF_MARKS = {
    "latitude": {"latitude", "degrees_north", "degree_north", "degrees_N"},
    "longitude": {"longitude", "degrees_east", "degree_east", "degrees_E"},
    "elevation": {"surface_altitude", "altitude"},
    "station": {"timeseries_id", "platform_id"},
    "name": {"platform_name"},
    "time": {"time"},
}


def _find(role: str, variables: dict[Hashable, xr.Variable]) -> Hashable | None:
    """The variable that plays a role, by its CF attributes or else by its name."""
    marked = [
        name
        for name, variable in variables.items()
        if _CF_MARKS[role]
        & {str(variable.attrs.get(key)) for key in ("cf_role", "standard_name", "units")}
    ]
    named = with_role(role, variables)
    return next(iter([name for name in named if name in marked] + marked + named), None)


def named_axes(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """The dataset with canonical names for its dimensions and its stations' coordinates."""
    dataset = _with_time(dataset, source)
    small = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim <= 1 and "time" not in variable.dims
    }
    place = {role: _find(role, small) for role in ("latitude", "longitude")}
    along = [small[name].dims for name in place.values() if name is not None]
    if (curved := _curvilinear(dataset)) is not None:
        dataset = curved
    elif len(along) == 2 and all(along) and along[0] != along[1]:
        for role, name in place.items():
            dataset = _as_axis(dataset, name, role)
    else:
        dataset = _with_stations(dataset, small, along, source)
    others = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dims == (name,) and name not in ("time", "station", *place, *CELL_COORDS)
    }
    for name, variable in others.items():
        if hectopascals(name, variable):
            return _as_axis(dataset, name, "level").assign_coords(level=_in_hpa(name, variable))
    if "level" in others:  # a height or a model's level, which must not pass for a pressure
        units = others["level"].attrs.get("units") or "no units"
        return dataset.rename(level=f"level ({units})")
    return dataset


def _in_hpa(name: Hashable, axis: xr.Variable) -> xr.Variable:
    values = (_decimal(axis.values) * (hectopascals(name, axis) or 1)).round(9)
    return xr.Variable("level", values, {"units": "hPa"})


def _decimal(values: np.ndarray) -> np.ndarray:
    """Through text, so that a float32 0.1 and a float64 0.1 in two files are one label."""
    return (values.astype(str) if values.dtype == np.float32 else values).astype(float)


def _curvilinear(dataset: xr.Dataset) -> xr.Dataset | None:
    """The dataset on `row` and `column`, if its latitudes and longitudes have two dimensions."""
    planes = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 2 and "time" not in variable.dims
    }
    names = {role: _find(role, planes) for role in ("latitude", "longitude")}
    if None in names.values():
        return None
    dims = planes[names["latitude"]].dims
    gridded = any({"time", *dims} <= set(array.dims) for array in dataset.data_vars.values())
    if not gridded or set(dims) != set(planes[names["longitude"]].dims):
        return None
    places = {role: planes[name].transpose(*dims).values for role, name in names.items()}
    dataset = dataset.drop_vars([*names.values(), *dims], errors="ignore")
    renamed = {old: new for old, new in zip(dims, CELL_COORDS, strict=True) if old != new}
    dataset = dataset.rename_dims(renamed)
    return dataset.assign_coords(
        {dim: np.arange(dataset.sizes[dim]) for dim in CELL_COORDS}
        | {"latitude": (CELL_COORDS, places["latitude"].astype(float))}
        | {"longitude": (CELL_COORDS, wrapped(places["longitude"]))}
    )


def _as_axis(dataset: xr.Dataset, name: Hashable, role: str) -> xr.Dataset:
    """Make the variable `name`, of at most one dimension, the axis `role`."""
    labels = dataset.variables[name]
    if labels.dims == (role,) and name == role:
        return dataset
    dataset = dataset.drop_vars([name, role, *labels.dims], errors="ignore")
    if not labels.dims:
        dataset = dataset.expand_dims(role)
    elif labels.dims != (role,) and labels.dims[0] in dataset.dims:
        dataset = dataset.rename_dims({labels.dims[0]: role})
    return dataset.assign_coords({role: (role, np.atleast_1d(labels.values), labels.attrs)})


def is_time(variable: xr.Variable) -> bool:
    """Whether the values are dates, in any calendar."""
    if variable.dtype.kind == "O" and variable.size:
        return hasattr(variable.values.flat[0], "timetuple")
    return variable.dtype.kind == "M"


def _with_time(dataset: xr.Dataset, source: str) -> xr.Dataset:
    dated = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim <= 1 and is_time(variable) and name not in BOUNDS
    }
    axes = {name: variable for name, variable in dated.items() if variable.ndim} or dated
    valid = "valid_time" if "valid_time" in axes else None
    name = (
        valid or _find("time", axes) or next((name for name in axes if name in dataset.dims), None)
    )
    if name is not None:
        return _as_axis(dataset, name, "time")
    name, variables = for_role("time", dataset.dims), dict(dataset.variables)
    place = [key for role in ("latitude", "longitude") if (key := _find(role, variables))]
    spans = {dim for key in place for dim in variables[key].dims} or {"station"}
    fields = [key for key, own in dataset.items() if set(own.dims) == spans and key not in place]
    if name is None and fields and not any(spans < set(own.dims) for own in dataset.values()):
        # One step of no date lets a field without time take the same path as any other.
        marked = {key: dataset[key].assign_attrs(timeless=1) for key in fields}
        return dataset.assign({k: own.expand_dims(time=[_NO_DATE]) for k, own in marked.items()})
    if name is None or name not in dataset.variables:
        raise InputError(
            f"{source} has no time axis with dates. Its dimensions are "
            f"{', '.join(map(str, dataset.dims)) or 'none'}."
        )
    labels = dataset.variables[name]
    try:
        dates = pd.to_datetime(as_text(labels.values), format="ISO8601")
    except ValueError:
        raise InputError(
            f"The axis {name} of {source} does not hold dates: it starts with {labels.values[0]}. "
            "Give it CF units, such as 'days since 1950-01-01'."
        ) from None
    return _as_axis(dataset.assign_coords({name: dates}), name, "time")


def _with_stations(
    dataset: xr.Dataset, small: dict[Hashable, xr.Variable], along: list[tuple], source: str
) -> xr.Dataset:
    """Name the station dimension, if there is one, and attach what is known of the stations."""
    ids = _find("station", small)
    dim = for_role("station", dataset.dims)
    candidates = [(dim,) if dim else None, small[ids].dims if ids else None, *along]
    dims = next((dims for dims in candidates if dims is not None), None)
    if dims is None or (not dims and ids is None):
        return dataset
    own = {name: variable for name, variable in small.items() if variable.dims == dims}
    found = {role: _find(role, own) for role in STATION_COORDS}
    ids = _find("station", own) or (dims[0] if dims and dims[0] in own else found["name"])
    if ids is None:
        ids = "station"
        dataset = dataset.assign_coords({ids: (dims, np.arange(dataset.sizes[dims[0]]))})
    known = {role: np.atleast_1d(own[name].values) for role, name in found.items() if name}
    cells = {key: own[key].values for key in CELL_COORDS if key in own and own[key].ndim}
    dataset = _as_axis(dataset.drop_vars(set(own) - {ids}), ids, "station")
    if len(cells) == 2 and all(values.dtype.kind in "iu" for values in cells.values()):
        dataset = dataset.assign_coords({key: ("station", cells[key]) for key in cells})
    for role, values in known.items():
        values = as_text(values) if role == "name" else values.astype(float)
        dataset = dataset.assign_coords({role: ("station", values)})
    return dataset


def as_text(values: np.ndarray) -> np.ndarray:
    """Labels as stripped strings of object dtype. Whole numbers get no decimal point."""

    def text(value: Any) -> str:
        if isinstance(value, bytes):
            try:
                value = value.decode()
            except UnicodeDecodeError:
                value = value.decode("latin-1")
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return str(value).strip(" \0")

    return np.array([text(value) for value in values.tolist()], dtype=object)


def wrapped(longitudes: Any) -> np.ndarray:
    """Longitudes from -180 up to 180. Those in that range keep their exact values."""
    values = np.asarray(longitudes, dtype=float)
    outside = (values < -180) | (values >= 180)
    return np.where(outside, np.round((values + 180) % 360 - 180, 10), values)


def axis_labels(dataset: xr.Dataset, dim: str, source: str) -> np.ndarray:
    """An axis's labels in canonical units, in stored order. NaT and NaN mark steps to leave out."""
    axis = dataset.variables[dim]
    if dim == "station":
        return as_text(axis.values)
    if dim in CELL_COORDS:
        return axis.values
    if dim == "time":
        return _times(axis.values, dataset.attrs, source)
    values = _decimal(axis.values)
    if dim == "latitude" and np.abs(values).max() > 90.001:
        raise InputError(f"The latitudes of {source} reach {np.abs(values).max():g} degrees.")
    return wrapped(values) if dim == "longitude" else values


def real_dates(values: np.ndarray) -> np.ndarray:
    """Dates of any calendar as `datetime64[ns]`, with NaT for those that it lacks."""
    if values.dtype.kind == "O":
        text = [
            "" if pd.isna(date) else f"{date.year:04}{date.strftime('-%m-%dT%H:%M:%S')}"
            for date in values
        ]
        values = pd.to_datetime(text, format="ISO8601", errors="coerce").to_numpy()
    first, last = np.datetime64(f"{FIRST_YEAR}-01-01"), np.datetime64(f"{LAST_YEAR}-12-31")
    real = (values >= first) & (values <= last)
    return np.where(real, values, np.datetime64("NaT")).astype("datetime64[ns]")


def _times(values: np.ndarray, attrs: dict, source: str) -> np.ndarray:
    values = real_dates(values)
    real = ~np.isnat(values)
    if not real.all():
        sentence = (
            f"{source}: left out {counted(int((~real).sum()), 'time step')} without a date in "
            f"the real calendar between {FIRST_YEAR} and {LAST_YEAR}."
        )
        carry([sentence])
    # ARCO pads its time axis with empty steps, and states the real span in days.
    if start := attrs.get("valid_time_start"):
        real &= values >= np.datetime64(start, "D")
    if stop := attrs.get("valid_time_stop"):
        real &= values < np.datetime64(stop, "D") + 1
    return np.where(real, values, np.datetime64("NaT")).astype("datetime64[ns]")
