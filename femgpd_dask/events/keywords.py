"""The tables, covariates and preparation that a caller passes from Python."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.user_series import user_array
from femgpd_dask.job.inputs import Covariate, Preparation, Source
from femgpd_dask.notes import log_notes, notes_of
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.names import for_role
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.sheets import frame_table
from femgpd_dask.sources.tables.station_lists import table_stations

TableLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame


def user_source(value: Any, where: str) -> Source:
    """A path, or a dict of `source` and the keys beside it, checked."""
    keys = dict(value) if isinstance(value, Mapping) else {"source": value}
    if isinstance(keys.get("source"), os.PathLike):
        keys["source"] = os.fspath(keys["source"])
    return Source.checked(keys, where)


def user_station_list(metadata: TableLike) -> pd.DataFrame:
    """A station list by id. A frame's ids are in a column, or else in its index."""
    if not isinstance(metadata, pd.DataFrame):
        return Sources(os.getcwd()).station_list(user_source(metadata, "metadata"))
    if for_role("station", metadata.columns) is None:
        metadata = metadata.rename_axis("station")
    stations = table_stations(frame_table(metadata, "metadata", ReaderOptions()))
    log_notes(notes_of(stations), set())
    return stations


def user_preparation(
    scaling: str, max_correlation: float | None, decorrelate: bool, max_missing: float
) -> Preparation:
    """The checked keywords that stand for a job's `preparation`."""
    keys = {
        "scaling": scaling,
        "max_correlation": max_correlation,
        "decorrelate": decorrelate,
        "max_missing": max_missing,
    }
    return Preparation.checked(keys, "preparation")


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
