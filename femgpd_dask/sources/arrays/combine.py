"""Join canonical datasets from several files into one, without reading their values."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed, notes_of
from femgpd_dask.sources.arrays.axes import BOUNDS, CELL_COORDS, STATION_COORDS
from femgpd_dask.sources.arrays.canonical import CHUNK_IDS, DIMS, axis_variable
from femgpd_dask.sources.arrays.lazy import Mosaic, Tile
from femgpd_dask.sources.units import same_units, tidied

_MOST_NOTES = 20


def combine(parts: list[xr.Dataset], source: str, *, first_wins: bool = False) -> xr.Dataset:
    """The union of the parts' times, stations, levels and variables.

    A value that two parts hold must agree, unless `first_wins` or the later is provisional.
    """
    if len(parts) == 1:
        return parts[0]
    _check_grids(parts)
    parts = sorted(parts, key=lambda part: part.attrs.get("provisional", 0))
    axes = {dim: _union(parts, dim) for dim in DIMS if any(dim in part.dims for part in parts)}
    tiles: dict[Hashable, list[Tile]] = defaultdict(list)
    levelled = {name for part in parts for name in part if "level" in part.variables[name].dims}
    for part in parts:
        targets, sources, provisional = {}, {}, bool(part.attrs.get("provisional"))
        for dim in axes.keys() & part.dims:
            places = axes[dim].get_indexer(part.indexes[dim]).astype(np.int32)
            sources[dim] = np.argsort(places).astype(np.int32)
            targets[dim] = places[sources[dim]]
        for name in part:
            variable = part.variables[name]
            if set(variable.dims) <= set(DIMS):
                # ERA5 calls geopotential z both on levels and at the surface.
                surface = name in levelled and "level" not in variable.dims
                key = f"{name}_surface" if surface else name
                tiles[key].append(Tile(variable, targets, sources, provisional))  # type: ignore[arg-type]
    labels = {dim: axis.to_numpy() for dim, axis in axes.items()}
    variables = {
        name: _joined(own, labels, f"{name} in {source}", first_wins) for name, own in tiles.items()
    }
    coords = {dim: axis_variable(dim, values) for dim, values in labels.items()}
    attrs = {key: value for part in reversed(parts) for key, value in part.attrs.items()}
    remote = max(part.attrs["remote"] for part in parts)
    coords |= _station_coords(parts, axes) | _planes(parts) | _bounds(parts, axes["time"])
    attrs.pop("provisional", None)
    result = xr.Dataset(variables, coords, attrs)
    result.attrs.update(source=source, remote=remote, notes=[])
    notes = [note for part in parts for note in notes_of(part)]
    add_notes(result, *notes[:_MOST_NOTES])
    if len(notes) > _MOST_NOTES:
        add_notes(result, f"{source}: {len(notes) - _MOST_NOTES:,} more such notes are not shown.")
    return result


def _check_grids(parts: list[xr.Dataset]) -> None:
    """Files may cover different areas, but grids that interleave would be mostly holes."""
    for dim in ("latitude", "longitude"):
        gridded = [part for part in parts if dim in part.dims]
        union = _union(gridded, dim) if gridded else None
        for part in gridded:
            places = union.get_indexer(part.indexes[dim])  # type: ignore[union-attr]
            if np.count_nonzero(np.diff(places) != 1) > 1:
                other = next(p for p in gridded if not p.indexes[dim].equals(part.indexes[dim]))
                raise InputError(
                    f"{part.attrs['source']} and {other.attrs['source']} lie on different grids: "
                    f"their {dim}s interleave. Name them as separate sources, or regrid one."
                )


def _bounds(parts: list[xr.Dataset], times: pd.Index) -> dict[str, Any]:
    """The time bounds of the files that have some, and NaT for the others."""
    bounded = [part for part in parts if BOUNDS[0] in part.coords]
    if not bounded:
        return {}
    edges = pd.concat(pd.DataFrame({key: p[key].to_series() for key in BOUNDS}) for p in bounded)
    edges = edges[~edges.index.duplicated()].reindex(times)
    return {key: ("time", edges[key].to_numpy()) for key in BOUNDS}


def _planes(parts: list[xr.Dataset]) -> dict[str, xr.Variable]:
    """The latitudes and longitudes of a curvilinear grid, on which all files must agree."""
    curved = [part for part in parts if set(CELL_COORDS) <= set(part.dims) and "latitude" in part]
    planes = {key: part.variables[key] for part in curved[:1] for key in ("latitude", "longitude")}
    for part in curved[1:]:
        for key, plane in planes.items():
            own = part.variables[key]
            if own.shape != plane.shape or not np.allclose(own, plane, equal_nan=True):
                raise InputError(
                    f"{part.attrs['source']} and {curved[0].attrs['source']} lie on different "
                    "grids. Name them as separate sources, or regrid one."
                )
    return planes


def _union(parts: list[xr.Dataset], dim: str) -> pd.Index:
    own = [part.indexes[dim].to_numpy() for part in parts if dim in part.dims]
    if dim == "station":
        return pd.Index(pd.unique(np.concatenate(own)), dtype=object)
    union = own[0][:0]
    for start in range(0, len(own), 100):
        union = pd.unique(np.concatenate([union, *own[start : start + 100]]))
    return pd.Index(np.sort(union))


def _joined(
    tiles: list[Tile], labels: dict[str, np.ndarray], name: str, first_wins: bool
) -> xr.Variable:
    first = tiles[0].variable
    if len(shapes := {tile.variable.dims for tile in tiles}) > 1:
        raise InputError(f"{name} has different dimensions in different files: {listed(shapes)}.")
    own = [tile.variable.attrs for tile in tiles]
    units, fault = common_units(own, name, "files")
    packing = max(tile.variable.encoding["packing_step"] for tile in tiles)
    axes: dict[Hashable, np.ndarray] = {dim: labels[str(dim)] for dim in first.dims}
    mosaic = Mosaic(axes, tiles, name, math.inf if first_wins else packing)
    cost = np.zeros(len(labels["time"]), np.int64)
    for tile in tiles:
        cost[tile.targets["time"]] += tile.variable.encoding["step_bytes"]
    encoding = {**first.encoding, "step_bytes": int(cost.max())}
    for dim in CHUNK_IDS.keys() & first.dims:
        encoding[CHUNK_IDS[dim]] = _chunk_ids(tiles, dim, len(labels[dim]))
    attrs = {**first.attrs, "units": units}
    if fault := fault or next(filter(None, (each.get("fault") for each in own)), None):
        attrs["fault"] = fault
    if hours := {key: hour for each in own for key, hour in each.get("read_at", {}).items()}:
        attrs["read_at"] = hours
    attrs["notes"] = [note for tile in tiles for note in notes_of(tile.variable)][:_MOST_NOTES]
    attrs["left_out"] = dict(
        sum((Counter(tile.variable.attrs.get("left_out")) for tile in tiles), Counter())
    )
    return mosaic.variable(attrs, encoding)


def common_units(attrs: list[dict[Any, Any]], name: str, parts: str) -> tuple[str, str | None]:
    """The units of variables that are to be one, and a fault if they may not all have them."""
    given = {str(each["units"]) for each in attrs}
    units, *others = sorted(given - {""}) or [""]
    if not all(same_units(units, other) for other in others):
        raise InputError(
            f"{name} has different units in different {parts}: {listed([units, *others])}. "
            "Convert them to one, or choose another `variable`."
        )
    # Rain without units is in mm, so it must not take on another file's inches.
    if "" in given and re.search(r"inch|cm|0\.1 mm", tidied(units)):
        return units, f"{name} is in {units} in some {parts}, but others state no units. Add them."
    return units, None


def _chunk_ids(tiles: list[Tile], dim: str, size: int) -> np.ndarray:
    """Ids that no two tiles share. A step that the variable lacks has one of its own."""
    ids, start = -1 - np.arange(size), 0
    for tile in tiles:
        own = tile.variable.encoding[CHUNK_IDS[dim]]
        ids[tile.targets[dim]] = start + own
        start += int(own.max()) + 1
    return pd.factorize(ids)[0]


def _station_coords(parts: list[xr.Dataset], axes: dict[str, pd.Index]) -> dict[str, Any]:
    coords = {}
    for name in STATION_COORDS:
        known = [p[name] for p in parts if name in p.coords and p[name].dims == ("station",)]
        if known:
            values = pd.concat([array.to_series() for array in known]).groupby(level=0).first()
            values = values.reindex(axes["station"])
            filled = values.fillna("").to_numpy(object) if name == "name" else values.to_numpy()
            coords[name] = ("station", filled)
    return coords
