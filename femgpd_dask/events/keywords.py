"""The covariates and preparation that a caller passes from Python."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.sampling import user_array
from femgpd_dask.job import Covariate
from femgpd_dask.sources.access import Sources


def user_covariates(
    covariates: Mapping[str, Any] | None,
) -> tuple[dict[str, Covariate], Callable[[str], xr.DataArray]]:
    """The checked settings of each covariate, and a function that opens its source.

    A covariate is a source, or a dict with the job file's keys; a source is an array or a path.
    """
    if not isinstance(covariates, Mapping | None):
        raise InputError("covariates must map each name to an array, a path or a dict of settings.")
    specs, arrays = {}, {}
    for key, value in (covariates or {}).items():
        name = str(key)
        keys = dict(value) if isinstance(value, dict) else {"source": value}
        source = keys.get("source")
        if isinstance(source, os.PathLike):
            keys["source"] = os.fspath(source)
        elif not isinstance(source, str | list | None):
            if isinstance(source, xr.Dataset) and keys.get("variable") in source.data_vars:
                source = source[keys["variable"]]
            arrays[name] = user_array(source, f"covariates.{name}")
            keys["source"] = name
        specs[name] = Covariate.checked(keys, f"covariates.{name}")
    files = Sources(os.getcwd())
    return specs, lambda name: arrays[name] if name in arrays else files.variable(specs[name])
