"""A result's groups as data frames, with the stations' names beside their ids."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.report.contents import group, named_groups
from femgpd_dask.report.stations import names_in, tally

MOST_PAIRED = 300
"""With more stations, the pairs of all with all are in the Zarr result alone."""

_EVENTS_AT_ONCE = 2**20
_PARTS = ("se", "corrected", "lower", "upper")
_IDS = {"station": "name", "station_id": "name", "other": "other_name"}

Frames = Callable[[], Iterator[pd.DataFrame]]
"""Makes a table when it is called, in parts that have the same columns."""


def result_frames(result: xr.DataTree) -> dict[str, Frames]:
    """Every table that the result has, by name. None is read before it is asked for."""
    fit = group(result, "fit")
    whole: dict[str, Callable[[], pd.DataFrame]] = {
        "coefficients": partial(coefficient_frame, result),
        "grid": partial(grid_frame, result),
        "stations": partial(station_frame, result),
    }
    for name, (home, needed, *dims) in {
        "regimes": ("fit", "n_events", "regime"),
        "return_levels": ("return_levels", "return_level", "station", "period"),
        "regime_levels": ("return_levels", "regime_level", "station", "regime", "period"),
        "durations": ("durations", "return_level", "station", "duration", "period"),
        "level_checks": ("fit", "level_passed", "station", "check"),
        "station_effects": ("fit", "station_effect", "station", "effect"),
        "rate": ("fit", "rate_coef", "rate_term"),
        "switching": ("fit", "switching_coefficient", "switching_term", "regime"),
        "seasons": ("diagnostics", "month_share", "regime", "month"),
        "regions": ("synchronization", "region", "subset", "station"),
    }.items():
        if home in result.children and needed in (data := group(result, home)):
            whole[name] = partial(_frame, data, *dims)
    for name, make in (("quality", quality_frame), ("breaks", break_frame)):
        if name in result.children:
            whole[name] = partial(make, result)
    for name, dim in (("scenarios", "period"), ("contrasts", "regime")):
        if parts := named_groups(result, name):
            whole[name] = partial(_stacked, name.removesuffix("s"), parts, "station", dim)
    if "sites" in result.children and "site" in (sites := group(result, "sites")).dims:
        whole["sites"] = lambda: sites.to_dataframe(["site", "period"]).reset_index()
    if "synchronization" in result.children:
        pairs = group(result, "synchronization")
        if pairs.sizes.get("other", 0) <= MOST_PAIRED:
            whole["synchronization"] = partial(_pair_frame, pairs)

    names = names_in(group(result, "stations"))

    def named(make: Callable[[], pd.DataFrame]) -> Frames:
        return lambda: iter([_with_names(make(), names)])

    events = {"events": partial(_event_frames, result, fit, names)}
    return events | {name: named(make) for name, make in whole.items()}


def coefficient_frame(result: xr.DataTree) -> pd.DataFrame:
    """One row for each regime, parameter and term."""
    wide = _frame(group(result, "fit"), "regime", "term")
    frames = []
    for parameter in ("scale", "shape"):
        names = {f"{parameter}_coef": "estimate"}
        names |= {f"{parameter}_coef_{p}": p for p in _PARTS if f"{parameter}_coef_{p}" in wide}
        frame = wide[["regime", "term", *names]].rename(columns=names)
        frame.insert(1, "parameter", parameter)
        frames.append(frame)
    return pd.concat(frames).sort_values("regime", kind="stable", ignore_index=True)


def grid_frame(result: xr.DataTree) -> pd.DataFrame:
    """One row for each model that was tried."""
    frame = _frame(group(result, "grid"), "cell")
    first = ["cell", "regimes", "max_switches", "lasso", "covariate_set", "selected"]
    return frame[first + [name for name in frame if name not in first]]


def station_frame(result: xr.DataTree) -> pd.DataFrame:
    """One row for each station, those left out too, with what the stages say of it."""
    frame = _frame(group(result, "stations"), "station").set_index("station")
    counts = tally(result)["regime_events"]
    for regime, column in enumerate(counts.values.T, 1):
        frame[f"n_regime_{regime}"] = pd.Series(column, counts["station"].values, "Int64")
    if "synchronization" in result.children:
        regions = group(result, "synchronization")["region"].isel(subset=0)
        frame["region"] = regions.to_series().astype("Int64")
    if "diagnostics" in result.children:
        frame["share_outside"] = group(result, "diagnostics")["share_outside"].to_series()
    if "return_levels" in result.children:
        levels = group(result, "return_levels")
        frame["rate"] = levels["rate"].to_series()
        if "years" in levels:
            frame["years"] = levels["years"].to_series()
            frame["record"] = levels["observed_level"].isel(rank=0).to_series()
            frame["record_time"] = levels["record_time"].to_series()
    return frame.reset_index()


def quality_frame(result: xr.DataTree) -> pd.DataFrame:
    """One row for each finding of quality control."""
    found = group(result, "quality")
    names = ("station_id", "start", "end", "kind", "dropped", "detail")
    return pd.DataFrame({name: found[name].values for name in names})


def break_frame(result: xr.DataTree) -> pd.DataFrame:
    """One row for each break."""
    found = group(result, "breaks")
    names = ("station_id", "time", "ratio", "p_value")
    return pd.DataFrame({name: found[name].values for name in names})


def _event_frames(result: xr.DataTree, fit: xr.Dataset, names: pd.Series) -> Iterator[pd.DataFrame]:
    events, counts = group(result, "events"), tally(result)["regime_events"]
    ids, ends = counts["station"].values, counts.values.sum(axis=1).cumsum()
    for start in range(0, ends[-1], _EVENTS_AT_ONCE):
        part = slice(start, min(start + _EVENTS_AT_ONCE, ends[-1]))
        owner = np.searchsorted(ends, np.arange(part.start, part.stop), "right")
        columns = {
            "station": pd.Categorical.from_codes(owner, pd.Index(ids, dtype=object)),
            "time": events["time"][part].values,
            "excess": events["excess"][part].values.astype("f4"),
            "label": fit["label"][part].values,
        }
        for name in ("label_confidence", "xi", "sigma"):
            columns[name] = fit[name][part].values.astype("f4")
        yield _with_names(pd.DataFrame(columns, copy=False), names)


def _pair_frame(pairs: xr.Dataset) -> pd.DataFrame:
    """Each pair once; or, between near stations, each station with each of its neighbours."""
    dim = "neighbour" if "neighbour" in pairs.dims else "other"
    if "overlap" in pairs:
        pairs = pairs.assign(overlap=pairs["overlap"].expand_dims(subset=pairs["subset"]))
    frame = _frame(pairs, "subset", "station", dim)
    if dim == "other":
        return frame[frame["station"] < frame["other"]]
    position = frame.pop("other_position").to_numpy()
    frame.insert(2, "other", pairs["station"].values[position])
    return frame[position >= 0]


def _stacked(key: str, parts: dict[str, xr.Dataset], *dims: str) -> pd.DataFrame:
    each = {name: _frame(data, *dims) for name, data in parts.items()}
    return pd.concat(each, names=[key]).reset_index(level=0)


def _frame(data: xr.Dataset, *dims: str) -> pd.DataFrame:
    """The variables on exactly these dimensions, in name order, one row for each combination."""
    names = sorted(str(name) for name, v in data.data_vars.items() if set(v.dims) == set(dims))
    return data[names].to_dataframe(dims).reset_index()


def _with_names(frame: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """With a column of names after each column of ids, if any station has a name."""
    if (names == "").all():
        return frame
    codes, distinct = pd.factorize(names)
    for ids, title in _IDS.items():
        if ids in frame:
            own = pd.Categorical(frame[ids])
            column = codes[names.index.get_indexer(own.categories)][own.codes]
            frame = frame.drop(columns=title, errors="ignore")
            after = list(frame.columns).index(ids) + 1
            frame.insert(after, title, pd.Categorical.from_codes(column, distinct))
    return frame
