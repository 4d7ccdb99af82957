"""Pick the variable that a job means from a source's dataset."""

from collections.abc import Hashable

import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.sources.arrays.canonical import variable_of
from femgpd_dask.sources.names import ERA5_SHORT_NAMES, for_role, spelled, with_role
from femgpd_dask.sources.notes import add_notes, counted, listed
from femgpd_dask.sources.tables.series import as_stations


def chosen_variable(dataset: xr.Dataset, wanted: str | None, *, rain: bool) -> xr.DataArray:
    """The variable `wanted`; else the provider's default, the only one, or the one that is rain.

    A table without a station column, whose columns are not that variable, has a station in each.
    """
    names, source = list(dataset.data_vars), dataset.attrs["source"]
    wanted = wanted or _default(dataset, rain)
    name = _named(wanted, names) if wanted else None
    if name is None and _is_wide(dataset, wanted, rain):
        name = wanted or "value"
        dataset = as_stations(dataset, name)
        if not rain:
            add_notes(dataset, f"{source}: took the columns {listed(names)} as stations.")
    elif name is None and names == ["value"] and wanted and "station" in dataset.dims:
        name = "value"
    if name is None and wanted:
        raise InputError(f"{source} has no variable {wanted!r}. {suggestion(wanted, names)}")
    if name is None and not names:
        raise InputError(f"{source} has no variable of numbers along time.")
    if name is None:
        raise InputError(f"{source} has several variables: {listed(names, 12)}. Set `variable`.")
    array = variable_of(dataset, name)
    if counts := array.attrs.pop("left_out", None):
        reasons = ", ".join(f"{counted(count, 'value')} {why}" for why, count in counts.items())
        add_notes(array, f"{source}: left out of {name}: {reasons}.")
    if rain and "stem" in dataset.attrs:
        array.attrs["station"] = dataset.attrs["stem"]
    return array


def _default(dataset: xr.Dataset, rain: bool) -> str | None:
    names = [str(name) for name in dataset.data_vars if name not in ERA5_SHORT_NAMES]
    default = dataset.attrs.get("default_variable")
    if default is not None and (rain or default in names or len(names) > 1):
        return str(default)
    if rain:
        marked = [n for n in names if "precipitation" in str(dataset[n].attrs.get("standard_name"))]
        found = with_role("rain", names) or marked
        # Among many columns, RR or PR is more likely a station than the only rain column.
        if len(found) == 1 and not (_is_plain_table(dataset) and _all_codes(names)):
            return found[0]
        if _is_plain_table(dataset) and names not in (["value"], ["column 2"]):
            return None
    return names[0] if len(names) == 1 else None


def _all_codes(names: list[str]) -> bool:
    weather = {"TG", "TX", "TN", "TM", "TMAX", "TMIN", "TAVG", "TEMP", "RH", "T"}
    return len(names) > 2 and all(map(str.isupper, names)) and not weather & set(names)


def _named(wanted: str, names: list[Hashable]) -> Hashable | None:
    return spelled(wanted, names) or spelled(ERA5_SHORT_NAMES.get(wanted, wanted), names)


def _is_plain_table(dataset: xr.Dataset) -> bool:
    return bool(dataset.attrs.get("tabular")) and "station" not in dataset.dims


def _is_wide(dataset: xr.Dataset, wanted: str | None, rain: bool) -> bool:
    if not _is_plain_table(dataset):
        return False
    names = [str(name) for name in dataset.data_vars]
    if rain:
        has_rain = with_role("rain", names) and not _all_codes(names)
        return not has_rain and (wanted is None or for_role("rain", [wanted]) is not None)
    return wanted is None and not all(name.islower() and len(name) > 1 for name in names)
