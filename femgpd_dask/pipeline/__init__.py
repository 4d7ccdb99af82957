"""The stages in order: the only part of the package that knows them all."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from femgpd_dask.job.loading import JobLike, load_job
from femgpd_dask.store.folder import Place


def run(
    job: JobLike,
    *,
    output: Place | None = None,
    overrides: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataTree:
    """Run a job, or the part of it that is not already stored, and return the result.

    `job` is a job file's path or URL, or a mapping with the same keys, whose relative paths start
    at the working folder. `output` replaces the job's, and `overrides` replaces keys by dotted
    name, as in `{"model.restarts": 10}`. `storage_options` open a job file on object storage.

    The work runs on the cluster that the job names, else on the current Dask client, else in
    threads of this process.
    """
    from femgpd_dask.pipeline.launch import launch

    loaded = load_job(
        job, overrides=(overrides or {}).items(), output=output, storage_options=storage_options
    )
    return launch(loaded, processes=False).result
