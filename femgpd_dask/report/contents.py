"""Reading a result: its groups, with a clear error for one that is not there."""

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError

Drawable = xr.DataTree | xr.Dataset | xr.DataArray
"""A result, or one of its groups, or a selection from that."""

_MADE_BY = {
    "synchronization": "event_synchronization",
    "diagnostics": "diagnostics",
    "return_levels": "return_levels",
    "sites": "return_levels with `at`",
}


def is_result(source: object) -> bool:
    """Whether this is a tree of groups, and not one group."""
    return isinstance(source, xr.DataTree) and bool(source.children)


def group(result: Drawable, name: str) -> xr.Dataset:
    """A group of a result. What the function that makes the group returns stands for itself."""
    if name in _MADE_BY and isinstance(result, Drawable) and not is_result(result):
        return as_dataset(result)
    if not isinstance(result, xr.DataTree):
        raise InputError(
            f"A result from run, fit or open_result is needed, not a {type(result).__name__}."
        )
    if name not in result.children:
        hint = (
            f" Set result[{name!r}] to what {_MADE_BY[name]} returns." if name in _MADE_BY else ""
        )
        raise InputError(f"The result has no group {name!r}.{hint}")
    return as_dataset(result[name])


def as_dataset(part: Drawable) -> xr.Dataset:
    """A group or a variable. A station or period that was selected is a dimension again."""
    if isinstance(part, xr.DataArray):
        part = part.to_dataset(name=part.name or "value")
    data = part.to_dataset() if isinstance(part, xr.DataTree) else part
    for dim in ("period", "station"):
        if dim in data.coords and dim not in data.dims:
            shared = {
                name: values
                for name, values in data.data_vars.items()
                if "event" in values.dims and dim == "station"
            }
            if dim == "period":
                shared = {n: v for n, v in data.data_vars.items() if not _has_period(str(n))}
            apart = {name: values.variable for name, values in shared.items()}
            data = data.drop_vars(apart).expand_dims(dim).assign(apart)
    return data


def _has_period(name: str) -> bool:
    return name.startswith(("return_level", "regime_level", "conditional_level", "own_level"))


def named_groups(result: xr.DataTree, parent: str) -> dict[str, xr.Dataset]:
    """The composites, contrasts or scenarios, by name."""
    if parent not in result.children:
        return {}
    top = result.children[parent]
    nodes = sorted(top.leaves, key=lambda node: (node.attrs.get("position", 0), node.path))
    return {node.relative_to(top): as_dataset(node) for node in nodes}


def in_hectopascals(data: xr.Dataset) -> xr.Dataset:
    """A composite or contrast with its pressures as weather maps give them."""
    pressures = {
        name: (values / 100).assign_attrs(values.attrs | {"units": "hPa"})
        for name, values in data.data_vars.items()
        if values.attrs.get("units") == "Pa"
    }
    above = {"above": data.attrs["above"] / 100} if pressures and "above" in data.attrs else {}
    return data.assign(pressures).assign_attrs(above)


def usual_period(data: xr.Dataset, wanted: float | None = None) -> float:
    """The `wanted` period, if the data have it; by default theirs that is nearest to 50 years."""
    periods = data["period"].values
    if wanted is None:
        return float(periods[np.abs(np.log(periods / 50)).argmin()])
    if wanted not in periods:
        stored = ", ".join(f"{value:g}" for value in periods)
        raise InputError(f"The result has no {wanted}-year level. Its periods are {stored}.")
    return wanted


def level_quantity(levels: xr.Dataset) -> str:
    """What the levels are of. Without a threshold, a level is an excess."""
    known = levels["threshold"].values > 0 if "threshold" in levels else np.array(True)
    return "rain" if known.all() else "rain or excess" if known.any() else "excess"
