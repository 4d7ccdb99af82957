"""A result's stations: their names, where their events are, and which of them to show."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.table import station_offsets
from femgpd_dask.report.contents import Drawable, as_dataset, group, is_result

Stations = str | int | Sequence[str | int] | None
Check = Literal["levels", "residuals"]

TALLY = "tally"
"""The group in which a result may carry its `tally`, so that the events are gone through once."""


def tally(result: xr.DataTree) -> xr.Dataset:
    """`regime_events` and `mean_excess` of the stations that have events, in the events' order."""
    if is_result(result) and TALLY in result.children:
        return group(result, TALLY)
    events, fit = group(result, "events"), group(result, "fit")
    (ids, offsets), labels = station_offsets(events), fit["label"].values
    counts = [np.add.reduceat(labels == k, offsets[:-1], dtype=int) for k in fit["regime"].values]
    mean = np.add.reduceat(events["excess"].values, offsets[:-1], dtype=float) / np.diff(offsets)
    attrs = events["excess"].attrs | {"long_name": "Mean excess over the threshold"}
    return xr.Dataset(
        {
            "regime_events": (("station", "regime"), np.transpose(counts)),
            "mean_excess": ("station", mean, attrs),
        },
        {"station": ids},
    )


def with_tally(result: xr.DataTree) -> xr.DataTree:
    """A copy that carries its `tally`."""
    result = result.copy()
    result[TALLY] = xr.DataTree(tally(result))
    return result


def event_slices(result: xr.DataTree, ids: Iterable[str]) -> dict[str, slice]:
    """Where these stations' events are along `event`."""
    counts = tally(result)["regime_events"]
    edges = np.r_[0, counts.values.sum(axis=1).cumsum()].tolist()
    runs = dict(zip(counts["station"].values, pairwise(edges), strict=True))
    return {each: slice(*runs[each]) for each in ids}


def station_names(source: Drawable) -> pd.Series:
    """By id, the name of each station that has events; empty if it has none besides its id."""
    if isinstance(source, xr.DataTree) and is_result(source):
        data = group(source, "stations")
        data = data.isel(station=data["n_events"].values > 0)
    else:
        data = as_dataset(source)
    if "station" not in data.dims:
        raise InputError("This figure is of stations, but the data have no `station`.")
    return names_in(data)


def names_in(data: xr.Dataset) -> pd.Series:
    """As `station_names`, for every station of one group."""
    ids = pd.Index(data["station"].values, dtype=object)
    names = pd.Series(data["name"].values if "name" in data else "", ids, dtype=object).fillna("")
    return names.mask(names == ids, "")


def station_labels(result: xr.DataTree) -> pd.Series:
    """By id, such as `Nice (757)`, for the stations left out too."""
    names = names_in(group(result, "stations"))
    ids = names.index.to_series()
    return ids.mask(names != "", names + " (" + ids + ")")


def find_station(wanted: object, names: pd.Series) -> str:
    """The id that an id or a name stands for. A number also finds an id with leading zeros."""
    if (text := str(wanted)) in names.index:
        return text
    matches = names.index[(names != "") & (names.str.casefold() == text.casefold())]
    if matches.empty and text.isdigit():
        matches = names.index[names.index.str.fullmatch(f"0*{int(text)}")]
    if len(matches) > 1:
        raise InputError(f"{', '.join(matches)} are all named {text!r}: give one of these ids.")
    if matches.empty:
        hint = suggestion(text, [*names.index, *filter(None, names)])
        raise InputError(f"There is no station {text!r} with events. {hint}")
    return matches[0]


def chosen(source: Drawable, stations: Stations, most: int, check: Check = "levels") -> pd.Series:
    """The names, by id, of the stations asked for; by default of a `sample`."""
    names = station_names(source)
    if stations is None:
        return names[sample(source, most, check)]
    wanted = np.ravel(np.array(stations, object))
    if not wanted.size:
        raise InputError("Name at least one station to plot.")
    return names[list(dict.fromkeys(find_station(each, names) for each in wanted))]


def sample(source: Drawable, most: int, check: Check = "levels") -> list[str]:
    """At most `most` ids, in their order. Half fit worst; the others span the regimes and sizes."""
    ids = station_names(source).index
    if len(ids) <= most:
        return list(ids)
    worst, order = pd.Index([]), ids
    if isinstance(source, xr.DataTree) and is_result(source):
        worst, own = worst_fitting(source, check)[: most // 2], tally(source).sel(station=ids)
        counts = own["regime_events"].values
        regime = counts @ np.arange(counts.shape[1]) / counts.sum(axis=1)
        order = ids[np.lexsort((own["mean_excess"].values, regime))]
    others = order[~order.isin(worst)]
    return list(ids[ids.isin(worst) | ids.isin(others[spread(len(others), most - len(worst))])])


def worst_fitting(result: xr.DataTree, check: Check) -> pd.Index:
    """The ids, worst first, by this check or else by the other; none if the result has neither."""
    scores = {}
    if "level_p_value" in (fit := group(result, "fit")):
        scores["levels"] = fit["level_p_value"].min("check").to_series()
    if "diagnostics" in result.children:
        scores["residuals"] = -group(result, "diagnostics")["share_outside"].to_series()
    if not scores:
        return pd.Index([])
    return scores.get(check, next(iter(scores.values()))).sort_values(kind="stable").index


def spread(size: int, most: int) -> np.ndarray:
    """At most `most` positions, evenly spaced among `size`."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
