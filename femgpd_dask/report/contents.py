"""Reading a result: its groups, with a clear error for one that is not there."""

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError

_MADE_BY = {
    "synchronization": "event_synchronization",
    "diagnostics": "diagnostics",
    "return_levels": "return_levels",
    "sites": "return_levels with `at`",
}


def group(result: xr.DataTree | xr.Dataset, name: str) -> xr.Dataset:
    """A group of a result. A dataset from the function that makes the group stands for itself."""
    if isinstance(result, xr.Dataset) and name in _MADE_BY:
        return result
    if not isinstance(result, xr.DataTree):
        raise InputError(
            f"A result from run, fit or open_result is needed, not a {type(result).__name__}."
        )
    if name not in result.children:
        hint = (
            f" Set result[{name!r}] to what {_MADE_BY[name]} returns." if name in _MADE_BY else ""
        )
        raise InputError(f"The result has no group {name!r}.{hint}")
    return result[name].to_dataset()


def named_groups(result: xr.DataTree, parent: str) -> dict[str, xr.Dataset]:
    """The composites or the contrasts, by name."""
    if parent not in result.children:
        return {}
    top = result.children[parent]
    nodes = sorted(top.leaves, key=lambda node: node.path)
    return {node.relative_to(top): node.to_dataset() for node in nodes}


def scenario_groups(result: xr.DataTree) -> dict[str, xr.Dataset]:
    """The scenarios by name, in the job's order."""
    found = named_groups(result, "scenarios").items()
    return dict(sorted(found, key=lambda item: item[1].attrs.get("position", 0)))


def usual_period(data: xr.Dataset, wanted: float | None = None) -> float:
    """The `wanted` period, if the data have it; by default theirs that is nearest to 50 years."""
    periods = data["period"].values
    if wanted is None:
        return float(periods[np.abs(np.log(periods / 50)).argmin()])
    if wanted not in periods:
        stored = ", ".join(f"{value:g}" for value in periods)
        raise InputError(f"The result has no {wanted}-year level. Its periods are {stored}.")
    return wanted


def regime_counts(result: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    """The stations that have events, and their (station, regime) numbers of events."""
    fit = group(result, "fit")
    stations = group(result, "stations")["station"].to_index()
    counts = np.zeros((len(stations), fit.sizes["regime"]), np.int64)
    owners = stations.get_indexer(group(result, "events")["station_id"].values)
    np.add.at(counts, (owners, fit["label"].values - 1), 1)
    used = counts.any(axis=1)
    return stations.to_numpy(object)[used], counts[used]
