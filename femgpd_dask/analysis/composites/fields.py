"""Choose what a composite reads of a gridded source, and what is derived from it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from femgpd_dask.analysis.composites.vertical import FluxTransport, LayerMean, Transport
from femgpd_dask.errors import InputError
from femgpd_dask.events.daily import Daily, SourceInfo
from femgpd_dask.events.sampling import at_level
from femgpd_dask.events.tiling import with_chunk_ids
from femgpd_dask.job.schema import CompositeField
from femgpd_dask.notes import collected, listed, note
from femgpd_dask.sources.arrays.grids import select_box
from femgpd_dask.sources.names import ERA5_UNITS
from femgpd_dask.sources.units import conversion

Box = tuple[float, float, float, float]

UPPER_LAYER = (150.0, 500.0)
MOIST_LAYER = (300.0, 1000.0)
"""Levels must span at least this for their integral to stand for the whole column."""

_TRANSPORT = ("value", "eastward", "northward")


def open_field(
    spec: CompositeField,
    what: str,
    dataset: Callable[[], xr.Dataset],
    variable: Callable[[str | None], xr.DataArray],
    *,
    box: Box | None,
    day_start: int,
) -> Daily:
    """The daily field of `spec`, unread, from a source opened whole or by variable."""
    if spec.level is not None and (spec.derive or spec.layer):
        raise InputError(f"{what}: `level` cannot stand beside `derive` or `layer`.")
    with collected() as notes:
        if spec.derive == "ivt":
            if spec.variable or spec.units:
                raise InputError(
                    f"{what}: `derive: ivt` reads several variables; leave out "
                    "`variable` and `units`."
                )
            daily = _transport(dataset(), spec.layer, what)
        elif spec.derive == "upper_pv":
            daily = _upper_pv(variable(spec.variable or "pv"), spec.layer or UPPER_LAYER, what)
        else:
            daily = _as_stored(variable(spec.variable), spec, what)
    for array in daily.data.data_vars.values():
        if [dim for dim in array.dims if dim != "level"] != ["time", "latitude", "longitude"]:
            raise InputError(
                f"{daily.info.source} has the dimensions {listed(array.dims)}, "
                "but a composite needs time, latitude and longitude."
            )
    data = with_chunk_ids(daily.data)
    if box is not None:
        data = select_box(data.assign_attrs(source=daily.info.source), box)
    daily.info.notes += notes
    return replace(daily, data=data, day_start=day_start)


def _as_stored(array: xr.DataArray, spec: CompositeField, what: str) -> Daily:
    info = SourceInfo.of(array, what)
    info.variable = str(array.attrs.get("long_name") or array.name or "field")
    if spec.layer is not None:
        return _layer_mean(array, spec.layer, info, 1.0)
    if spec.level is not None:
        info.variable += f" at {spec.level:g} hPa"
    return Daily(at_level(array, spec.level, info.source).to_dataset(name="value"), info)


def _upper_pv(array: xr.DataArray, layer: tuple[float, float], what: str) -> Daily:
    info = SourceInfo.of(array, what)
    _spanning(array.to_dataset(name="value"), min(layer), max(layer), info.source)
    factor = 1e6 * _factor(array, "pv", info.source)
    return _layer_mean(
        array, layer, replace(info, units="PVU", variable="potential vorticity"), factor
    )


def _factor(array: xr.DataArray, name: str, where: str) -> float:
    """What takes a variable to the units that ERA5 has for `name`."""
    target, units = ERA5_UNITS[name], str(array.attrs.get("units", "")).strip()
    if not units:
        sentence = f"{name} in {where} states no units, so {target} are assumed."
        note(sentence)
        return 1.0
    if (factor := conversion(units, target)) is None:
        remedy = "Set `units`." if name == "pv" else "Correct its attribute `units`."
        raise InputError(
            f"{name} in {where} has the units {units!r}, which cannot be converted to "
            f"{target}. {remedy}"
        )
    return factor


def _layer_mean(
    array: xr.DataArray, layer: tuple[float, float], info: SourceInfo, factor: float
) -> Daily:
    top, bottom = sorted(layer)
    data = array.to_dataset(name="value")
    data = data.isel(level=_spanning(data, top, bottom, info.source))
    info.variable = f"{info.variable}, mean of {bottom:g} to {top:g} hPa"
    return Daily(data, info, derive=LayerMean(top, bottom, factor))


def _spanning(data: xr.Dataset, top: float, bottom: float, where: str) -> slice:
    """The levels in a layer, and the next beyond an edge that falls between two."""
    if top == bottom:
        raise InputError(f"{where}: `layer` needs two different pressures. For one, use `level`.")
    levels = data["level"].values if "level" in data.dims else np.array([])
    if len(levels) == 0 or levels[0] > top or levels[-1] < bottom:
        held = f"levels from {levels[-1]:g} to {levels[0]:g} hPa" if len(levels) else "no levels"
        raise InputError(
            f"{where} has {held}, which do not span the layer from {bottom:g} to {top:g} hPa. "
            "Get the missing levels, or set `layer` within those that are there."
        )
    return slice(np.searchsorted(levels, top, "right") - 1, np.searchsorted(levels, bottom) + 1)


def _transport(source: xr.Dataset, layer: tuple[float, float] | None, what: str) -> Daily:
    info = SourceInfo.of(source, what)
    info.units, info.variable = "kg m-1 s-1", "integrated vapour transport"
    where = info.source
    if layer is None and {"viwve", "viwvn"} <= set(source):
        ready = FluxTransport(*(_factor(source[key], key, where) for key in ("viwve", "viwvn")))
        return Daily(source[["viwve", "viwvn"]], info, _TRANSPORT, ready)
    if not {"q", "u", "v"} <= set(source):
        fluxes = "" if layer else ", or ERA5's flux components viwve and viwvn"
        raise InputError(
            f"{where}: vapour transport needs q, u and v on pressure levels{fluxes}. "
            f"The source has {listed(source, 12)}."
        )
    data = source[[name for name in ("q", "u", "v", "sp") if name in source]]
    top, bottom = sorted(layer or MOIST_LAYER)
    levels = _spanning(data, top, bottom, where)
    if flat := [name for name in ("q", "u", "v") if "level" not in data[name].dims]:
        raise InputError(f"{where}: {listed(flat)} must be on pressure levels.")
    if layer is None:
        top, bottom = data["level"].values[0], np.inf if "sp" in data else data["level"].values[-1]
    else:
        data = data.isel(level=levels)
        info.variable += f", {bottom:g} to {top:g} hPa"
    if "sp" not in data:
        note(
            f"There is no surface pressure (sp) in {where}, so its vapour transport includes any "
            "levels that lie below the ground.",
        )
    factors = {str(name): _factor(array, str(name), where) for name, array in data.items()}
    derive = Transport(
        float(top),
        float(bottom),
        flux_factors=(factors["q"] * factors["u"], factors["q"] * factors["v"]),
        sp_factor=factors.get("sp", 1.0) / 100,
    )
    return Daily(data, info, _TRANSPORT, derive)
