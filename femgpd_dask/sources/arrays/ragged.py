"""CF time series that are stored as ragged arrays, one observation after another."""

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.tables.records import gridded


def unpacked(dataset: xr.Dataset) -> xr.Dataset:
    """A contiguous or indexed ragged dataset on (time, station), in memory; any other unchanged."""
    for name, marker in dataset.variables.items():
        if "sample_dimension" in marker.attrs:
            sample, instance = marker.attrs["sample_dimension"], marker.dims[0]
            owners = np.repeat(np.arange(marker.size), marker.values.astype(int))
        elif "instance_dimension" in marker.attrs:
            sample, instance = marker.dims[0], marker.attrs["instance_dimension"]
            owners = marker.values.astype(int)
        else:
            continue
        rest = dataset.drop_vars([name])
        samples = {key: v for key, v in rest.variables.items() if v.dims == (sample,)}
        times = next((v.values for v in samples.values() if v.dtype.kind == "M"), None)
        source = dataset.attrs["source"]
        if times is None or len(owners) != len(times):
            raise InputError(f"{source} is a ragged array, but {name} does not fit its times.")
        columns = {str(key): v.values for key, v in samples.items() if v.dtype.kind in "fiu"}
        table = gridded(source, times, owners.astype(str), columns)
        result = rest.drop_dims(sample).isel({instance: table["station"].values.astype(int)})
        result = result.assign_coords(time=table["time"])
        for key in columns:
            result[key] = (("time", instance), table[key].values, samples[key].attrs)
        return result
    return dataset
