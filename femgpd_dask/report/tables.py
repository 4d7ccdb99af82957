"""A result's tables, as data frames and as CSV."""

import pandas as pd
import xarray as xr

from femgpd_dask.report.contents import group, named_groups, regime_counts, scenario_groups

MOST_PAIRED = 300
"""With more stations, the pairs are in the Zarr result alone."""

_PARTS = ("se", "corrected", "lower", "upper")
_FORMULA = r"^(?=[\t\r\n]|\s*[=+\-@])"


def csv_tables(result: xr.DataTree) -> dict[str, str]:
    """CSV text by file name. Text that a spreadsheet would run as a formula gets an apostrophe."""
    frames = {
        "coefficients": coefficient_table(result),
        "regimes": _frame(group(result, "fit"), "regime"),
        "grid": grid_table(result),
        "stations": station_table(result),
        "events": _event_table(result),
    }
    if "quality" in result.children:
        frames["quality"] = quality_table(result)
    if "return_levels" in result.children:
        levels = group(result, "return_levels")
        frames["return_levels"] = _frame(levels, "station", "period")
        frames["regime_levels"] = _frame(levels, "station", "regime", "period")
    if scenarios := scenario_groups(result):
        each = {name: _frame(data, "station", "period") for name, data in scenarios.items()}
        frames["scenarios"] = pd.concat(each, names=["scenario"]).reset_index(level=0)
    if "durations" in result.children:
        frames["durations"] = _frame(group(result, "durations"), "station", "duration", "period")
    if "sites" in result.children and "site" in (sites := group(result, "sites")).dims:
        frames["sites"] = sites.to_dataframe(["site", "period"]).reset_index()
    if "level_passed" in (fit := group(result, "fit")):
        frames["level_checks"] = _frame(fit, "station", "check")
    if "station_effect" in fit:
        frames["station_effects"] = _frame(fit, "station", "effect")
    if "rate_coef" in fit:
        frames["rate"] = _frame(fit, "rate_term")
    if "diagnostics" in result.children:
        frames["seasons"] = _frame(group(result, "diagnostics"), "regime", "month")
    if "synchronization" in result.children:
        matrices = group(result, "synchronization")
        frames["regions"] = _frame(matrices, "subset", "station")
        if matrices.sizes["station"] <= MOST_PAIRED:
            pairs = _frame(matrices, "subset", "station", "other")
            frames["synchronization"] = pairs[pairs["station"] < pairs["other"]]
    if contrasts := named_groups(result, "contrasts"):
        each = {name: _frame(data, "station", "regime") for name, data in contrasts.items()}
        frames["contrasts"] = pd.concat(each, names=["contrast"]).reset_index(level=0)
    return {f"{name}.csv": csv_text(frame) for name, frame in frames.items()}


def coefficient_table(result: xr.DataTree) -> pd.DataFrame:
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


def grid_table(result: xr.DataTree) -> pd.DataFrame:
    """One row for each model that was tried."""
    frame = _frame(group(result, "grid"), "cell")
    first = ["cell", "regimes", "max_switches", "lasso", "covariate_set", "selected"]
    return frame[first + [name for name in frame if name not in first]]


def station_table(result: xr.DataTree) -> pd.DataFrame:
    """One row for each station, those left out too, with what the stages say of it."""
    frame = _frame(group(result, "stations"), "station").set_index("station")
    names, counts = regime_counts(result)
    for regime, column in enumerate(counts.T, 1):
        frame[f"n_regime_{regime}"] = pd.Series(column, names, "Int64")
    if "synchronization" in result.children:
        regions = group(result, "synchronization")["region"].isel(subset=0)
        frame["region"] = regions.to_series().astype("Int64")
    for name, variable in (("diagnostics", "share_outside"), ("return_levels", "rate")):
        if name in result.children:
            frame[variable] = group(result, name)[variable].to_series()
    return frame.reset_index()


def quality_table(result: xr.DataTree) -> pd.DataFrame:
    """One row for each finding of quality control."""
    found = group(result, "quality")
    names = ("station_id", "start", "end", "kind", "dropped", "detail")
    return pd.DataFrame({name: found[name].values for name in names})


def _event_table(result: xr.DataTree) -> pd.DataFrame:
    events, fit = group(result, "events"), group(result, "fit")
    days = events["time"].values.astype("datetime64[D]")
    columns = {"station": events["station_id"].values, "time": days}
    columns["excess"] = events["excess"].values.astype("f4")
    columns["label"] = fit["label"].values
    columns |= {name: fit[name].values.astype("f4") for name in ("label_confidence", "xi", "sigma")}
    return pd.DataFrame(columns)


def _frame(data: xr.Dataset, *dims: str) -> pd.DataFrame:
    """The variables on exactly these dimensions, in name order, one row for each combination."""
    names = sorted(str(name) for name, v in data.data_vars.items() if set(v.dims) == set(dims))
    return data[names].to_dataframe(dims).reset_index()


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a formula."""
    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column.dtype):
            codes, texts = pd.factorize(column.fillna(""))
            guarded = pd.Series(texts, dtype=object).str.replace(_FORMULA, "'", regex=True)
            safe[name] = guarded.to_numpy()[codes]
    return safe.to_csv(index=False, lineterminator="\r\n")
