"""CF time series whose stations each have their own times: ragged, or padded to one length."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted
from femgpd_dask.sources import limits
from femgpd_dask.sources.arrays.axes import is_time, real_dates
from femgpd_dask.sources.names import for_role, name_key
from femgpd_dask.sources.tables.records import gridded


class _Layout(NamedTuple):
    """Observations lie on `sample`. `owners` gives each one's station, or -1 if it has none."""

    sample: tuple[Hashable, ...]
    instance: Hashable
    owners: np.ndarray
    marker: Hashable


def unpacked(dataset: xr.Dataset) -> xr.Dataset:
    """Such a dataset on (time, station), in memory; any other unchanged."""
    layout = _ragged(dataset) or _padded(dataset)
    if layout is None:
        return dataset
    source, (sample, instance, owners, marker) = dataset.attrs["source"], layout
    samples = {
        key: variable.transpose(*sample)
        for key, variable in dataset.variables.items()
        if set(variable.dims) == set(sample)
    }
    dated = [key for key, variable in samples.items() if is_time(variable)]
    clock = for_role("time", dated) or next(iter(dated), None)
    if clock is None or len(owners) != samples[clock].size:
        raise InputError(f"{source} is a ragged array, but {marker} does not fit its times.")
    times = real_dates(samples[clock].values.ravel())
    written = ~np.isnat(times) & (owners >= 0) & (owners < dataset.sizes[instance])
    if not written.any():
        raise InputError(f"{source} holds no observation with both a time and a station.")
    columns = {
        str(key): variable.values.ravel().astype(float)
        for key, variable in samples.items()
        if variable.dtype.kind in "fiu" and key != marker and key not in dataset.dims
    }
    kept = {key: values[written] for key, values in columns.items()}
    table = gridded(source, times[written], owners[written].astype(str), kept)
    rest = dataset.drop_vars([marker]).drop_dims([sample[-1]])
    own = {key: variable for key, variable in rest.variables.items() if instance in variable.dims}
    if (
        not for_role("station", own)
        and not for_role("name", own)
        and not any("cf_role" in variable.attrs or key == instance for key, variable in own.items())
    ):
        rest = rest.assign_coords(station_id=(instance, np.arange(dataset.sizes[instance])))
    result = rest.isel({instance: table["station"].values.astype(int)})
    result = result.assign_coords(time=table["time"])
    for key in columns:
        attrs = samples[key].attrs | table[key].attrs | {"marks_gaps": 1}
        result[key] = (("time", instance), table[key].values, attrs)
    if (bounds := dataset.variables.get(samples[clock].attrs.get("bounds"))) is not None:
        edges = real_dates(bounds.transpose(*sample, ...).values.ravel()).reshape(len(times), -1)
        result = _with_bounds(result, times[written], edges[written])
    if stray := max((int(np.isfinite(v[~written]).sum()) for v in columns.values()), default=0):
        add_notes(result, f"{source}: left out {counted(stray, 'value')} without time or station.")
    return result


def _ragged(dataset: xr.Dataset) -> _Layout | None:
    for name, marker in dataset.variables.items():
        if marker.ndim != 1 or marker.dtype.kind not in "fiu":
            continue
        sample, instance = (marker.attrs.get(f"{key}_dimension") for key in ("sample", "instance"))
        if sample is None and instance is None:
            continue
        values = np.nan_to_num(marker.values, nan=-1).astype(np.int64)
        if instance in dataset.dims and instance not in marker.dims:
            return _Layout(marker.dims, instance, values, name)
        counts = values.clip(min=0)
        if (
            sample not in set(dataset.dims) - set(marker.dims)
            or counts.sum() > dataset.sizes[sample]
        ):
            raise InputError(
                f"{dataset.attrs['source']} is a ragged array, but {name} does not fit its times."
            )
        owners = np.full(dataset.sizes[sample], -1)
        owners[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
        return _Layout((sample,), marker.dims[0], owners, name)
    return None


def _padded(dataset: xr.Dataset) -> _Layout | None:
    """`time(station, obs)`, in either order. A forecast's `valid_time(time, step)` is not."""
    dated = {key: variable for key, variable in dataset.variables.items() if is_time(variable)}
    if any(variable.ndim == 1 and key in dataset.dims for key, variable in dated.items()):
        return None
    name = for_role("time", dated) or min(dated, key=lambda key: dated[key].ndim, default=None)
    if name is None or dated[name].ndim != 2:
        return None
    dims = dated[name].dims
    marked = [
        variable.dims[0]
        for key, variable in dataset.variables.items()
        if variable.dims in ((dims[0],), (dims[1],))
        and ("cf_role" in variable.attrs or name_key(key) in ("lat", "latitude"))
    ]
    instance = next(iter(marked), for_role("station", dims) or dims[0])
    along = dims[dims[0] == instance]
    advice = "Split it by station."
    source = dataset.attrs["source"]
    limits.check_limit(source, "observations", dated[name].size, limits.TABLE_VALUES, advice)
    owners = np.repeat(np.arange(dataset.sizes[instance]), dataset.sizes[along])
    return _Layout((instance, along), instance, owners, name)


def _with_bounds(result: xr.Dataset, times: np.ndarray, edges: np.ndarray) -> xr.Dataset:
    """The observations' bounds on the common time axis, where they have to agree."""
    rows = pd.DataFrame({"time": times, "start": edges.min(1), "end": edges.max(1)})
    rows = rows.drop_duplicates().sort_values("time")
    if (twice := rows["time"].duplicated()).any():
        raise InputError(
            f"{result.attrs['source']}: the stations' time bounds differ at "
            f"{rows['time'][twice].iloc[0]}. Split the file by station."
        )
    result["time_bounds"] = (("time", "bounds"), rows[["start", "end"]].to_numpy())
    result["time"].attrs["bounds"] = "time_bounds"
    return result
