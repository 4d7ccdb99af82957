"""From rows of station, time and values to a dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.notes import add_notes, counted
from femgpd_dask.sources import limits
from femgpd_dask.sources.arrays.canonical import axis_variable
from femgpd_dask.sources.arrays.lazy import label_text
from femgpd_dask.sources.gaps import MARKED


def gridded(
    source: str,
    times: np.ndarray,
    stations: np.ndarray | None,
    columns: Mapping[str, np.ndarray],
    lines: np.ndarray | None = None,
    blanks: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """The columns on (time, station), or on time alone. Rows that repeat each other are merged.

    Two different values for one station and time are that variable's `fault`, which names their
    `lines`. A NaN is marked as missing, unless it is among the column's `blanks`.
    """
    rows, axis = pd.factorize(np.asarray(times, "datetime64[ns]"), sort=True)
    coords = {"time": axis_variable("time", axis)}
    cells, shape = rows, [len(axis)]
    if stations is not None:
        places, ids = pd.factorize(np.asarray(stations, object))
        coords["station"] = axis_variable("station", ids)
        cells, shape = rows * len(ids) + places, [len(axis), len(ids)]
    size = int(np.prod(shape))
    advice = "Split it by station, or store it as Zarr."
    limits.check_limit(source, "times by stations", size, limits.TABLE_VALUES, advice)
    variables = {}
    for name, values in columns.items():
        known = np.flatnonzero(~np.isnan(values))
        grid = np.full(size, np.nan)
        grid[cells if blanks is None else cells[~blanks[name]]] = MARKED
        grid[cells[known]] = values[known]
        attrs = {}
        if len(clashes := known[grid[cells[known]] != values[known]]):
            first = clashes[0]
            second = known[cells[known] == cells[first]][-1]
            who = "" if stations is None else f" at station {stations[first]}"
            where = "" if lines is None else f" (lines {lines[first]} and {lines[second]})"
            attrs["fault"] = (
                f"{source} gives {name}{who} on {label_text(axis[rows[first]])} twice, as "
                f"{values[first]:g} and as {values[second]:g}{where}. Remove one of the two."
            )
        variables[name] = (tuple(coords), grid.reshape(shape), attrs)
    dataset = xr.Dataset(variables, coords, {"source": source, "notes": []})
    if repeats := len(cells) - len(pd.unique(cells)):
        add_notes(dataset, f"{source}: merged {counted(repeats, 'row')} that repeat another.")
    return dataset
