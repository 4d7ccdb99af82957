"""Chunks that are absent from a Zarr store, which must not pass for dry weather."""

import itertools
import logging
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.sync import sync

from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.arrays.lazy import LazyArray, label_text, take
from femgpd_dask.sources.files import Location
from femgpd_dask.sources.names import mentions_rain

logger = logging.getLogger(__name__)

_LISTED_CHUNKS = 100_000
# Zarr leaves out a chunk of zeros. Many short ones that are absent may well have been dry.
_MANY, _SHORT = 5, 100
_OPTION = "If its writer left out chunks of that value, set the option `absent_chunks: fill`"


def without_lost_chunks(
    dataset: xr.Dataset, group: zarr.Group, location: Location, said: bool
) -> xr.Dataset:
    """A decoded dataset, missing where an absent chunk would read as a number.

    `said` is whether the job has asked for that. Labels and other plain integers are left alone.
    """
    changed = {}
    for name in dataset.data_vars:
        variable, array = dataset.variables[name], group.get(str(name))
        if not isinstance(array, zarr.Array) or not _at_risk(name, variable, dataset):
            continue
        if np.isnan(fill := _decoded_fill(array, variable)):
            continue
        absent = _absent_chunks(array, location)
        if absent is not None and not absent:
            continue
        where = f"{location.name}: {name}"
        checked = _Checked(variable, array, fill, location, where if absent is None else None)
        changed[name] = guarded = checked.variable(variable.attrs, variable.encoding)
        if absent is None:
            add_notes(guarded, f"{where} is missing, not {fill:g}, in any absent chunk. {_OPTION}.")
            continue
        spans, longest = _spans(dataset, variable, _sides(array), absent)
        lacks = f"{where} lacks {counted(len(absent), 'chunk')}{spans}"
        add_notes(guarded, f"{lacks}, taken as missing and not as {fill:g}. {_OPTION}.")
        if not said and len(absent) >= _MANY and longest <= _SHORT:
            guarded.attrs["fault"] = (
                f"{lacks}, which would read as {fill:g}. {_OPTION}; if they were lost, "
                "`absent_chunks: missing`."
            )
    return dataset.assign(changed)


def _at_risk(name: Hashable, variable: xr.Variable, dataset: xr.Dataset) -> bool:
    if variable.dtype.kind not in "fiu" or "flag_meanings" in variable.attrs:
        return False
    timed = any(
        other.dtype.kind in "MO" and "time" in str(key).lower() and {*other.dims} & {*variable.dims}
        for key, other in dataset.variables.items()
    )
    measured = variable.dtype.kind == "f" or "units" in variable.attrs or mentions_rain(name)
    return measured and (timed or variable.ndim > 1)


def _decoded_fill(array: zarr.Array, variable: xr.Variable) -> float:
    fill, stored = array.fill_value or 0, variable.encoding
    if any(np.any(np.asarray(stored.get(key)) == fill) for key in ("_FillValue", "missing_value")):
        return np.nan
    return float(fill * stored.get("scale_factor", 1) + stored.get("add_offset", 0))


def _sides(array: zarr.Array) -> tuple[int, ...]:
    """The shape of what one file holds."""
    return array.shards or array.chunks


def _absent_chunks(array: zarr.Array, location: Location) -> list[tuple[int, ...]] | None:
    """The chunks that a local store lacks; None if it would take long to find out."""
    counts = [-(-size // side) for size, side in zip(array.shape, _sides(array), strict=True)]
    if location.remote or np.prod(counts, dtype=float) > _LISTED_CHUNKS:
        return None
    fs, path = location.filesystem()
    folder = f"{path.rstrip('/')}/{array.path}/"
    files = {file.removeprefix(folder) for file in fs.find(folder)}
    return [at for at in np.ndindex(*counts) if array.metadata.encode_chunk_key(at) not in files]


def _spans(
    dataset: xr.Dataset, variable: xr.Variable, sides: Sequence[int], absent: list[tuple[int, ...]]
) -> tuple[str, float]:
    """The chunks' dates for a message, and their length in time steps."""
    for axis, dim in enumerate(variable.dims):
        if dim in dataset.variables and (times := dataset[dim].values).dtype.kind == "M":
            side = sides[axis]
            own = (times[i * side : (i + 1) * side] for i in sorted({at[axis] for at in absent}))
            return f" ({listed(f'{label_text(t[0])} to {label_text(t[-1])}' for t in own)})", side
    return "", np.inf


class _Checked(LazyArray):
    """Asks the store whether a chunk exists, if all that was read of it is the fill value."""

    def __init__(
        self, source: xr.Variable, array: Any, fill: float, location: Location, report: str | None
    ) -> None:
        self.source, self.array, self.fill = source, array, fill
        self.location, self.report = location, report
        self.dims, self.shape = source.dims, source.shape
        self.dtype = np.result_type(source.dtype, np.float32)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        values = take(self.source, dict(zip(self.dims, wanted, strict=True))).astype(self.dtype)
        filled = np.isclose(values, self.fill, rtol=1e-6, atol=0 if self.fill == 0 else 1e-9)
        pieces = []
        for positions, side in zip(wanted, _sides(self.array), strict=True):
            chunks, starts = np.unique(positions // side, return_index=True)
            ends = [*starts[1:], len(positions)]
            pieces.append(list(zip(chunks.tolist(), map(slice, starts, ends), strict=True)))
        lost = 0
        for piece in itertools.product(*pieces):
            at, region = zip(*piece, strict=True)
            if filled[region].all() and not self._exists(at):
                values[region] = np.nan
                lost += 1
        if lost and self.report:
            logger.warning("%s lacks %s, taken as missing.", self.report, counted(lost, "chunk"))
        return values

    def _exists(self, at: tuple[int, ...]) -> bool:
        path = self.array.store_path / self.array.metadata.encode_chunk_key(at)
        return self.location.attempt(lambda: sync(path.exists()))
