"""Open NetCDF files and Zarr stores lazily."""

import atexit
import gc
import io
import math
import re
import warnings
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes
from femgpd_dask.sources import limits
from femgpd_dask.sources.arrays.axes import as_text
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.lazy import Stored, as_indexer
from femgpd_dask.sources.arrays.lost_chunks import without_lost_chunks
from femgpd_dask.sources.arrays.ragged import unpacked
from femgpd_dask.sources.arrays.remote_zarr import RemoteZarr
from femgpd_dask.sources.arrays.validity import only_valid, typed_attrs, with_default_fill
from femgpd_dask.sources.files import Location
from femgpd_dask.sources.options import ReaderOptions

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
NETCDF_MAGIC = tuple(_ENGINES)

# A smaller remote file comes in one request; a larger NetCDF-4 file is read by ranges.
_WHOLE_FILE_BYTES = 32 * 2**20
_PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}
_ZONED = re.compile(rf"(({'|'.join(_PER_DAY)}) since \S+[ T][\d:.]+) ?[-+]\d\d?(?::?\d\d)?")
_UNDECODED: dict[str, Any] = {
    "decode_cf": False,
    "chunks": None,
    "cache": False,
    "create_default_indexes": False,
}


def read_zarr(location: Location, options: ReaderOptions) -> list[xr.Dataset]:
    """A Zarr store of format 2 or 3, in canonical form. See `_versions` for why it may be two."""
    store = location.attempt(lambda: _zarr_store(location, options.group))
    dataset = _decoded(location.attempt(lambda: _open_zarr(store)), location, None, netcdf=False)
    if getattr(store.zarr_group.store, "denied", None):
        add_notes(
            dataset,
            f"{location.name} answers 403 for keys that it lacks, so a chunk that is forbidden is "
            "taken as absent.",
        )
    if options.absent_chunks != "fill":
        said = options.absent_chunks is not None
        dataset = without_lost_chunks(dataset, store.zarr_group, location, said)
    return _versions(dataset)


def read_netcdf(location: Location, options: ReaderOptions) -> list[xr.Dataset]:
    """A NetCDF file of any version, as `read_zarr` gives a store."""
    opener = None
    if location.remote or location.member or location.head(2) == b"\x1f\x8b":
        raw = location.attempt(lambda: _fetched(location, options.group))
        opener = partial(_variable, location, options.group)
    else:
        engine = _engine(location.head(), location)
        raw = location.attempt(lambda: _open_netcdf(location.url, engine, options.group))
    return _versions(_decoded(raw, location, opener, netcdf=True))


def _versions(dataset: xr.Dataset) -> list[xr.Dataset]:
    """Canonical datasets: final ERA5 and the `provisional` ERA5T apart, and anything else whole."""
    dataset = unpacked(only_valid(dataset))
    versions = dataset.variables.get("expver")
    if versions is None or versions.ndim > 1 or not versions.size:
        return [canonical(dataset)]
    early = np.char.lstrip(as_text(np.ravel(versions.values)).astype(str), "0") == "5"
    return [
        canonical(
            dataset.isel(dict.fromkeys(versions.dims, as_indexer(np.flatnonzero(early == kind))))
        ).assign_attrs({"provisional": 1} if kind else {})
        for kind in np.unique(early)
    ]


def _engine(head: bytes, location: Location) -> str:
    if head[:4] not in _ENGINES:
        raise InputError(f"{location.name} is not a NetCDF file: it starts with {head[:8]!r}.")
    return _ENGINES[head[:4]]


def _open_netcdf(source: Any, engine: str, group: str | None) -> xr.Dataset:
    options: dict[str, Any] = _UNDECODED | ({"group": group} if group else {})
    return xr.open_dataset(source, engine=engine, **options)


@lru_cache(maxsize=4)
def _fetched(location: Location, group: str | None) -> xr.Dataset:
    """A NetCDF file that has no path on this machine. Each process opens its own."""
    if location.remote and not location.member and location.head(4) == b"\x89HDF":
        fs, path = location.filesystem()
        if (fs.size(path) or 0) > _WHOLE_FILE_BYTES:
            try:
                return _open_netcdf(
                    fs.open(path, cache_type="blockcache", block_size=2**20), "h5netcdf", group
                )
            except ValueError as error:
                if "range" not in str(error):  # a server without range requests: fetch it all
                    raise
    data = location.read()
    engine = _engine(data, location)
    return _open_netcdf(data if engine == "netcdf4" else io.BytesIO(data), engine, group)


# HDF5 crashes the interpreter if it still holds a Python file object when it shuts down.
atexit.register(gc.collect)
atexit.register(_fetched.cache_clear)


def _variable(location: Location, group: str | None, name: Hashable) -> xr.Variable:
    return _fetched(location, group).variables[name]


def _zarr_store(location: Location, group: str | None) -> xr.backends.ZarrStore:
    """The store's metadata. No chunk is read before it is known that none needs pickle."""
    remote = RemoteZarr.at(location) if location.remote else None
    open_group = partial(xr.backends.ZarrStore.open_group, remote or location.url, "r", group=group)
    try:
        try:
            store = open_group(consolidated=True)
        except (ValueError, KeyError, FileNotFoundError):
            if remote is not None and remote.denied:
                raise PermissionError(
                    "the server forbids its metadata"
                    if remote.readable is None
                    else "it has no consolidated metadata, and so needs the right to list"
                ) from None
            store = open_group(consolidated=False)
        described = [array.metadata.to_dict() for _, array in store.arrays()]
        codecs = [
            [array.get(key) for key in ("filters", "compressor", "codecs")] for array in described
        ]
        if "pickle" not in str(codecs).lower():
            return store
    except ValueError as error:
        if "'pickle'" not in str(error):  # Zarr itself refuses it as a filter
            raise
    raise InputError(
        f"{location.name} has an array that is stored with pickle, which can run any code when it "
        "is read, so it is never loaded. Write the store again without that codec."
    )


def _open_zarr(store: xr.backends.ZarrStore) -> xr.Dataset:
    raw = xr.open_dataset(store, **_UNDECODED)
    if store.zarr_group.metadata.zarr_format == 2:
        for variable in raw.variables.values():
            # Format 2 fills with 0 unless told otherwise, and xarray would mask every dry day.
            if np.array_equal(variable.attrs.get("_FillValue", 1), 0):
                del variable.attrs["_FillValue"]
    return raw


def _decoded(
    raw: xr.Dataset,
    location: Location,
    opener: Callable[[Hashable], xr.Variable] | None,
    *,
    netcdf: bool,
) -> xr.Dataset:
    """Check the sizes, guard every read, and decode the CF conventions."""
    if not raw.variables:
        raise InputError(
            f"{location.name} has no variables. If they are in a group, name it with the option "
            "`group`. A Zarr store on a plain web server needs consolidated metadata."
        )
    _check_sizes(raw, location.name)
    variables = {}
    for name, stored in raw.variables.items():
        if stored.ndim and stored.dtype.kind in "fiub" and name not in raw.dims:
            reader = Stored(location, stored, partial(opener, name) if opener else None)
            variable = reader.variable(stored.attrs, stored.encoding)
        else:
            variable = location.attempt(stored.compute)
        variable.attrs = typed_attrs(variable.attrs, f"{name} in {location.name}")
        variable.attrs = with_default_fill(variable, netcdf=netcdf, is_axis=name in raw.dims)
        variables[name] = variable
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dataset = _cf_decoded(xr.Dataset(variables, attrs=raw.attrs), location.name)
    dataset.attrs.update(source=location.name, remote=int(location.remote))
    if not isinstance(raw.attrs.get("notes"), list):  # someone else's attribute of that name
        dataset.attrs["notes"] = []
    return dataset


def _cf_decoded(dataset: xr.Dataset, name: str) -> xr.Dataset:
    for axis in dataset.dims:
        attrs = dataset[axis].attrs
        if (
            str(attrs.get("units")).startswith("months since")
            and attrs.get("calendar") != "360_day"
        ):
            start = np.datetime64("-".join(_year_and_month(attrs["units"])), "M")
            months = start + np.floor(dataset[axis].values).astype(int)
            dataset = dataset.assign_coords({axis: months.astype("datetime64[s]")})
        elif "bounds" not in attrs and (local := _in_own_zone(dataset[axis])):
            dataset = dataset.assign_coords({axis: dataset[axis].assign_attrs(units=local)})
    try:
        return xr.decode_cf(dataset, decode_timedelta=False)
    except (ValueError, OverflowError) as error:
        cause = str(error).partition(" Try opening")[0].rstrip(".")
        raise InputError(f"{name} does not follow the CF conventions: {cause}.") from None


def _in_own_zone(axis: xr.DataArray) -> str | None:
    """A daily axis's units without their zone, so that a reading keeps its local date."""
    zoned = _ZONED.fullmatch(str(axis.attrs.get("units")))
    if zoned is None or axis.dtype.kind not in "fiu":
        return None
    daily = np.abs(np.diff(axis.values.astype(float))) >= 0.9 * _PER_DAY[zoned[2]]
    return zoned[1] if daily.all() else None


def _year_and_month(units: str) -> tuple[str, str]:
    year, month = units.split()[2].split("-")[:2]
    return year.zfill(4), month.zfill(2)


def _check_sizes(raw: xr.Dataset, name: str) -> None:
    advice = "Cut it down, or coarsen it, first."
    for dim, size in raw.sizes.items():
        limits.check_limit(name, f"steps along {dim}", size, limits.AXIS_LENGTH, advice)
    for key, variable in raw.variables.items():
        step = math.prod(size for dim, size in variable.sizes.items() if "time" not in str(dim))
        what = f"values of {key} in one time step"
        limits.check_limit(name, what, step, limits.FIELD_STEP_VALUES, advice)
