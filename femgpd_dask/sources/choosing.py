"""Pick the variable that a job means from a source's dataset."""

from collections.abc import Hashable

import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.arrays.canonical import variable_of
from femgpd_dask.sources.names import ERA5_SHORT_NAMES, for_role, spelled
from femgpd_dask.sources.rain.variable import is_plain_table, measured, rain_variable
from femgpd_dask.sources.tables.series import as_stations


def chosen_variable(dataset: xr.Dataset, wanted: str | None, *, rain: bool) -> xr.DataArray:
    """The variable `wanted`; else the provider's default, the only one, or the one that is rain.

    A table without a station column, whose columns are not that variable, has a station in each.
    """
    array = _rain(dataset, wanted) if rain else _other(dataset, wanted)
    if counts := array.attrs.pop("left_out", None):
        reasons = ", ".join(f"{counted(count, 'value')} {why}" for why, count in counts.items())
        add_notes(array, f"{dataset.attrs['source']}: left out of {array.name}: {reasons}.")
    return array


def _rain(dataset: xr.Dataset, wanted: str | None) -> xr.DataArray:
    if doubt := dataset.attrs.get("doubt_as_rain"):
        raise InputError(doubt)
    name, note = (wanted, None) if wanted else rain_variable(dataset)
    # Any name for rain stands for all the columns of a wide table.
    lacking = wanted and _named(wanted, list(dataset)) is None and for_role("rain", [wanted])
    if name is None or (lacking and is_plain_table(dataset) and not rain_variable(dataset).name):
        array = variable_of(as_stations(dataset, name or "value"), name or "value")
    else:
        array = _variable(dataset, name)
    array.attrs["picked_by"] = "job" if wanted else "reader"
    if note:
        add_notes(array, f"{dataset.attrs['source']}: {note}")
    if "stem" in dataset.attrs:
        array.attrs["station"] = dataset.attrs["stem"]
    return array


def _other(dataset: xr.Dataset, wanted: str | None) -> xr.DataArray:
    names, source = measured(dataset), dataset.attrs["source"]
    default = dataset.attrs.get("default_variable")
    if wanted is None and default is not None and (default in names or len(names) > 1):
        wanted = str(default)
    if wanted or len(names) == 1:
        return _variable(dataset, wanted or names[0])
    if not names:
        raise InputError(f"{source} has no variable of numbers along time.")
    if not is_plain_table(dataset) or all(name.islower() and len(name) > 1 for name in names):
        raise InputError(f"{source} has several variables: {listed(names, 12)}. Set `variable`.")
    array = variable_of(as_stations(dataset, "value"), "value")
    add_notes(array, f"{source}: took the columns {listed(names)} as stations.")
    return array


def _variable(dataset: xr.Dataset, wanted: str) -> xr.DataArray:
    names = list(dataset.data_vars)
    name = _named(wanted, names)
    if name is None and measured(dataset) == ["value"]:
        stands_for = dataset["value"].attrs.get(
            "long_name", wanted if "station" in dataset.dims else ""
        )
        name = "value" if spelled(wanted, [stands_for]) or for_role("rain", [wanted]) else None
    if name is None:
        raise InputError(
            f"{dataset.attrs['source']} has no variable {wanted!r}. {suggestion(wanted, names)}"
        )
    return variable_of(dataset, name)


def _named(wanted: str, names: list[Hashable]) -> Hashable | None:
    return spelled(wanted, names) or spelled(ERA5_SHORT_NAMES.get(wanted, wanted), names)
