"""A result with the groups that a figure needs, which a fresh fit or an older result may lack."""

from typing import Any

import xarray as xr

from femgpd_dask.analysis.at_site import at_site_variables
from femgpd_dask.analysis.diagnostics import diagnostics
from femgpd_dask.analysis.levels.climates import Climates
from femgpd_dask.analysis.levels.return_levels import return_levels
from femgpd_dask.errors import InputError
from femgpd_dask.events.table import station_offsets


def with_diagnostics(result: Any) -> Any:
    """A copy with that group, if it is a result without it. Anything else is returned as it is."""
    if not _is_fit(result) or "diagnostics" in result.children:
        return result
    return _with_group(result, "diagnostics", diagnostics(_whole(result)))


def with_levels(result: Any, period: float | None = None) -> Any:
    """As `with_diagnostics`, for the return levels: at the usual periods, or at this one."""
    if not _is_fit(result):
        return result
    if "return_levels" in result.children:
        return with_observations(result)
    whole = _whole(result)
    levels = return_levels(whole) if period is None else return_levels(whole, period)
    return _with_group(result, "return_levels", levels)


def with_observations(result: xr.DataTree) -> xr.DataTree:
    """Release 0.1.0 stored levels without the stations' own records beside them."""
    if "return_levels" not in result.children or "own_level" in result["return_levels"]:
        return result
    levels, climates = result["return_levels"].to_dataset(), Climates.of(_whole(result))
    own = at_site_variables(climates.table, climates.basis, levels["period"].values)
    return _with_group(result, "return_levels", levels.assign(own))


def _is_fit(result: Any) -> bool:
    return isinstance(result, xr.DataTree) and {"events", "fit"} <= set(result.children)


def _whole(result: xr.DataTree) -> xr.DataTree:
    kept = result["stations"].to_dataset()["station"].values.ravel()
    if not set(station_offsets(result["events"].to_dataset())[0]) <= set(kept):
        raise InputError(
            "This figure needs the whole fit, but only some of its stations were selected. "
            "Pass the fit itself, with stations=... for those to show."
        )
    return result


def _with_group(result: xr.DataTree, name: str, group: xr.Dataset) -> xr.DataTree:
    result = result.copy()
    result[name] = xr.DataTree(group)
    return result
