"""Write and open a run's result.zarr."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.store.folder import Folder, Place
from femgpd_dask.store.runs import check_format, latest_run
from femgpd_dask.store.zarr_io import Groups, read_tree, root_attrs, seal, write_groups
from femgpd_dask.version import __version__

RESULT = "result.zarr"


def open_result(output: Place, *, storage_options: Mapping[str, Any] | None = None) -> xr.DataTree:
    """Open the latest complete result under `output`, lazily.

    `output` is a path or any fsspec URL. It may also be one run's folder, or its `result.zarr`.
    A result in a newer format, or one that has lost a chunk, raises `InputError`.
    """
    return read_result(locate_result(Folder.at(output, storage_options)))


def locate_result(place: Folder) -> Folder:
    """The Zarr store that an output, a run's folder or the store's own path stands for."""
    if (run := latest_run(place)) is not None:
        return place / "runs" / run / RESULT
    for store in (place / RESULT, place):
        if root_attrs(store):
            return store
    if (place / "runs").names():
        raise InputError(
            f"No run under {place} is complete. `femgpd status` lists them, and the job's own "
            "command continues from the work that was saved."
        )
    raise InputError(f"There is no result in {place}: it has no latest.json and no {RESULT}.")


def read_result(store: Folder) -> xr.DataTree:
    if attrs := root_attrs(store):
        check_format(attrs, store)
    return read_tree(store)


def format_attrs(fit: xr.Dataset) -> dict[str, Any]:
    """Format 1 holds the paper's model. Its readers would misread any other, which is format 2."""
    link = fit.attrs.get("link", "identity")
    extras = fit.attrs.get("harmonics") or {"station_effect", "step", "rate_coef"} & set(fit)
    return {"format_version": 2 if extras or link != "identity" else 1, "link": link}


def write_result(
    store: Folder, fresh: Groups, saved: Mapping[str, Folder], attrs: Mapping[str, Any]
) -> None:
    """Make a result from groups in memory and groups in saved stages, which are copied as files."""
    parents = {group.rsplit("/", depth)[0] for group in saved for depth in (1, 2)} - set(saved)
    write_groups({**dict.fromkeys(sorted(parents), xr.Dataset()), **fresh}, store)
    for group, stage in saved.items():
        (stage / group).copy(list((stage / group).files()), store / group)
    seal(store, {"femgpd_version": __version__, **attrs})
