"""The small part of a result that one figure needs, in memory, to be sent to a worker."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from femgpd_dask.report.contents import group
from femgpd_dask.report.stations import TALLY, event_slices, tally

_PLACE = ("latitude", "longitude", "row", "column", "name", "n_events")


def excerpt(
    result: xr.DataTree, wanted: dict[str, Sequence[str]], ids: Sequence[str] | None = None
) -> xr.DataTree:
    """Of each group, the variables whose names start with one of those `wanted`.

    They are cut down to the stations `ids` and their events, if given. What says who and where the
    stations are comes along.
    """
    groups = {TALLY: tally(result)}
    for name, starts in ({"stations": _PLACE} | wanted).items():
        data = result[name].to_dataset() if "/" in name else group(result, name)
        groups[name] = data[[key for key in data.data_vars if str(key).startswith(tuple(starts))]]
        if "regime" in data.coords:
            groups[name].coords["regime"] = data["regime"]
    if ids is not None:
        runs = sorted(event_slices(result, ids).items(), key=lambda run: run[1].start)
        events = np.concatenate([np.arange(own.start, own.stop) for _, own in runs])
        for name, data in groups.items():
            dims = [dim for dim in ("station", "other") if dim in data.dims]
            data = data.sel({dim: [each for each, _ in runs] for dim in dims})
            groups[name] = data.isel(event=events, missing_dims="ignore")
    return xr.DataTree.from_dict({k: v.compute().drop_encoding() for k, v in groups.items()})
