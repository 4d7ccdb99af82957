"""Write and open a run's result.zarr, and tell whether the run is still as it was written."""

import logging
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from femgpd_dask.errors import InputError, RefusedError, RunError
from femgpd_dask.notes import listed
from femgpd_dask.result import Result
from femgpd_dask.store.checksums import altered_files, read_checksums
from femgpd_dask.store.folder import DamagedError, Folder, Place
from femgpd_dask.store.history import History
from femgpd_dask.store.runs import LATEST, RECORD, RESULT, check_format, latest_run
from femgpd_dask.store.zarr_io import read_tree, root_attrs, stored_checksums, verify
from femgpd_dask.store.zarr_writing import Groups, seal, write_groups
from femgpd_dask.version import __version__

log = logging.getLogger(__name__)

_PAGES = "checksums.json"


def open_result(
    output: Place, *, name: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> xr.DataTree:
    """Open a stored result, lazily.

    Parameters
    ----------
    output
        A path or any fsspec URL: a job's output, whose latest complete run is opened, one run's
        folder, its `result.zarr`, or what `save_result` wrote.
    name
        Which job's latest run, where several share the output.
    storage_options
        fsspec's options for the URL.

    Returns
    -------
    xarray.DataTree
        The result. Each chunk is checked against its checksum as it is read.

    Raises
    ------
    InputError
        If there is no result, or it is damaged or in a newer format.

    Examples
    --------
    >>> fg.save_result(result, "kept.zarr")
    >>> "fit" in fg.open_result("kept.zarr").children
    True
    """
    return read_result(locate_result(Folder.at(output, storage_options), name))


def save_result(
    result: xr.DataTree,
    path: Place,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Store a fit or a result as Zarr, for `open_result` to open again.

    Parameters
    ----------
    result
        What `fit`, `run` or `open_result` returned, with any groups that were added to it.
    path
        A new folder, as a path or any fsspec URL.
    overwrite
        Replace a result that is there. Nothing else is ever replaced.
    storage_options
        fsspec's options for the URL.

    Examples
    --------
    >>> fg.save_result(result, "copy.zarr")
    >>> "fit" in fg.open_result("copy.zarr").children
    True
    """
    if not isinstance(result, xr.DataTree) or not {"events", "fit"} <= set(result.children):
        raise InputError(
            "save_result takes what fit, run or open_result returned: a tree with the groups "
            "events and fit. Store any other xarray object with its own to_zarr or to_netcdf."
        )
    target = Folder.at(path, storage_options)
    if taken := target.names() or target.is_file():
        if "femgpd_version" not in root_attrs(target):
            raise InputError(f"{target} holds something that is not a result. Name a new folder.")
        if not overwrite:
            raise InputError(f"{target} holds a result already. overwrite=True replaces it.")
        result.load()  # It may have been opened from there.
    # What was there is deleted only once the new store is whole.
    draft = target.parent / f"{target.name}.{uuid.uuid4().hex[:8]}.partial"
    groups = {node.path[1:]: node.to_dataset(inherit=False) for node in result.descendants}
    try:
        write_result(draft, groups, {}, result.attrs | format_attrs(groups["fit"]))
        draft.flush()
    except BaseException:
        with suppress(RunError):
            draft.remove()
        raise
    if taken:
        target.remove()
    draft.move(target)


def locate_result(place: Folder, name: str | None = None) -> Folder:
    """The Zarr store that an output, a run's folder or the store's own path stands for."""
    if name is not None:
        history = History.existing(place)
        if not (results := history.results(history.of_job(name))):
            raise InputError(f"The job {name!r} has no complete run under {place}.")
        return history.store(results[0])
    refusal = None
    for find in (_latest, lambda _: _sealed(place / RESULT), _sealed):
        try:
            if (store := find(place)) is not None:
                return store
        except RefusedError as error:  # S3 forbids an absent key to those who may not list.
            refusal = refusal or error
    if refusal:
        raise refusal
    if (place / "runs").names():
        raise InputError(
            f"No run under {place} is complete. `femgpd status` lists them, and the job's own "
            "command continues from the work that was saved."
        )
    raise InputError(
        f"There is no result in {place}: it has no latest.json and no {RESULT}. A fit is kept with "
        "save_result; one that to_zarr or to_netcdf wrote opens with xarray.open_datatree."
    )


def _latest(output: Folder) -> Folder | None:
    try:
        if (run := latest_run(output)) is None:
            return None
        pointer = output.read_json(LATEST) or {}
    except DamagedError:
        history = History.existing(output)
        if not (results := history.results(history.runs)):
            raise
        run, pointer = results[0]["run"], results[0] | {"jobs": history.names}
    if len(jobs := pointer.get("jobs", [])) > 1:
        log.warning(
            "The jobs %s share %s. This is the result of %s, which ran last; a name picks one.",
            listed(jobs),
            output,
            pointer.get("name"),
        )
    return output / "runs" / run / RESULT


def _sealed(store: Folder) -> Folder | None:
    return store if root_attrs(store) else None


def read_result(store: Folder) -> xr.DataTree:
    if attrs := root_attrs(store):
        check_format(attrs, store)
    return Result.from_dict(read_tree(store).to_dict())


def format_attrs(fit: xr.Dataset) -> dict[str, Any]:
    """Format 1 holds the paper's model. Its readers would misread any other, which is format 2."""
    link = fit.attrs.get("link", "identity")
    extras = fit.attrs.get("harmonics") or {"station_effect", "step", "rate_coef"} & set(fit)
    return {"format_version": 2 if extras or link != "identity" else 1, "link": link}


def write_result(
    store: Folder, fresh: Groups, saved: Mapping[str, Folder], attrs: Mapping[Any, Any]
) -> None:
    """Make a result from groups in memory and groups in saved stages, which are copied as files."""
    parents = {group.rsplit("/", depth)[0] for group in saved for depth in (1, 2)} - set(saved)
    written = write_groups({**dict.fromkeys(sorted(parents), xr.Dataset()), **fresh}, store)
    for stage in dict.fromkeys(saved.values()):
        groups = tuple(f"{group}/" for group, where in saved.items() if where == stage)
        files = {n: known for n, known in stored_checksums(stage).items() if n.startswith(groups)}
        stage.copy(list(files), store)
        written |= files
    seal(store, {**attrs, "femgpd_version": __version__}, written)
    try:
        verify(store)
    except DamagedError as error:
        raise RunError(f"The new result did not come back as it was written. {error}") from None


def seal_pages(run: Folder) -> None:
    """Note the checksums of the report, the tables and the maps."""
    own = (f"{RESULT}/", RECORD, _PAGES)
    sizes = {name: size for name, size in run.files().items() if not name.startswith(own)}
    run.write_json(_PAGES, read_checksums(run, sizes))


def verify_run(run: Folder) -> None:
    """Read all of a run, and raise `DamagedError` unless it is as it was written."""
    verify(run / RESULT)
    if (pages := run.read_json(_PAGES)) is None:
        raise DamagedError(f"{run} has no {_PAGES}.")
    if altered := altered_files(run, pages):
        raise DamagedError(f"{run} is damaged in {listed(altered)}.")
