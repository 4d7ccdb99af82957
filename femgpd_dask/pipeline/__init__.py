"""The stages in order: the only part of the package that knows them all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from femgpd_dask.job.loading import JobLike, LoadedJob, load_job

if TYPE_CHECKING:  # The command reads its job through here, before NumPy may be imported.
    import xarray as xr

    from femgpd_dask.store.folder import Place


def run(
    job: JobLike,
    *,
    output: Place | None = None,
    overrides: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataTree:
    """Run a job, or the part of it that is not already stored.

    The work runs on the cluster that the job names, else on the current Dask client, else in
    threads of this process.

    Parameters
    ----------
    job
        A job file's path or URL, or a mapping with the same keys, whose relative paths start at the
        working folder.
    output
        Replaces the job's output.
    overrides
        Replaces keys by dotted name, as in `{"model.restarts": 10}`.
    storage_options
        fsspec's options for a job file on object storage, and for what lies beside it.

    Returns
    -------
    xarray.DataTree
        The result, as `open_result` gives it.

    Raises
    ------
    InputError
        If the job or an input is wrong.
    RuntimeError
        If a cluster, a server or the store fails. The same call continues from the saved work.

    Examples
    --------
    >>> job = {"stations": {"source": "rain.csv"}, "model": {"preset": "regional", "regimes": 1}}
    >>> result = fg.run(job, output="results", overrides={"uncertainty.bootstrap": 50})
    >>> result["return_levels"]["return_level"].dims
    ('station', 'period')
    """
    from femgpd_dask.pipeline.launch import launch

    keys = list((overrides or {}).items())
    loaded = load_for_launch(job, overrides=keys, output=output, storage_options=storage_options)
    return launch(loaded, processes=False).result


def load_for_launch(job: JobLike, **keys: Any) -> LoadedJob:
    """As `load_job`, but a job that is refused leaves a record in its output, if that is known."""
    return load_job(job, **keys, on_refusal=_record_refusal)


def _record_refusal(place: LoadedJob, error: Exception) -> None:
    from femgpd_dask.store.folder import Folder
    from femgpd_dask.store.runs import Run

    Run(Folder.at(place.output, place.output_options), place.name).abandon(error)
