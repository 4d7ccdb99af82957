"""The report's tables, as text ready to be set."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from femgpd_dask.report.contents import group
from femgpd_dask.report.tables import coefficient_table, grid_table, station_table
from femgpd_dask.report.words import CRITERIA, MISSING, number, percent, unit_text

MOST_ROWS = 1000


class Table(NamedTuple):
    """The first `text_columns` are set as text and the rest as numbers; `marked` is a row."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    total: int = 0
    marked: int = -1


def text_table(title: str, columns: dict[str, pd.Series], text: int = 1, marked: int = -1) -> Table:
    frame = pd.DataFrame(columns).fillna(MISSING).astype(str)
    return Table(title, list(columns), frame.values[:MOST_ROWS].tolist(), text, len(frame), marked)


def titled(title: str, variable: xr.DataArray) -> str:
    units = unit_text(variable.attrs.get("units", ""))
    return f"{title}\N{NO-BREAK SPACE}({units})" if units else title


def _interval(lower: pd.Series, upper: pd.Series) -> pd.Series:
    return lower.map(number) + " to " + upper.map(number)


def coefficients(result: xr.DataTree, regime: int) -> Table:
    """A regime's coefficients, without the terms that no regime uses."""
    fit, frame = group(result, "fit"), coefficient_table(result)
    used = frame["estimate"].ne(0).groupby([frame["parameter"], frame["term"]]).transform("any")
    frame = frame[(frame["regime"] == regime) & (used | (frame["term"] == "intercept"))]
    scale = "Log scale" if fit.attrs.get("link") == "log" else titled("Scale", fit["sigma"])
    names = {"scale": scale, "shape": "Shape"}
    columns = {
        "Term": frame["parameter"].map(names) + ": " + frame["term"],
        "Estimate": frame["estimate"].map(number),
    }
    if "lower" in frame:
        columns[f"{percent(fit.attrs['level'])} interval"] = _interval(frame.lower, frame.upper)
        columns["Bias-corrected"] = frame["corrected"].map(number)
    columns["Std. error"] = frame["se"].map(number)
    return text_table(f"Regime {regime}" if fit.sizes["regime"] > 1 else "The network", columns)


def models(result: xr.DataTree) -> Table:
    """Every cell of the grid."""
    frame = grid_table(result)
    columns = {"Regimes": frame["regimes"], "Switch bound": frame["max_switches"]}
    for name, title in (("lasso", "Lasso"), ("covariate_set", "Covariate set")):
        if frame[name].nunique() > 1:
            columns[title] = frame[name].map("{:g}".format)
    columns["Parameters"] = frame["n_params"].astype(float).map(lambda value: number(value, 0))
    for name, title in ({"nll": "NLL"} | CRITERIA).items():
        if frame[name].notna().any():
            columns[title] = frame[name].map(lambda value: number(value, 1))
    if not frame["valid"].all():
        columns["Not valid because"] = frame["reason"]
    return text_table("Every model tried", columns, 0, int(frame["selected"].argmax()))


def level_text(data: xr.Dataset, name: str = "return_level") -> pd.Series:
    """A variable's values, each above its interval if it has one."""
    text = data[name].to_series().map(number)
    if f"{name}_lower" not in data:
        return text
    ends = (data[f"{name}_{part}"].to_series() for part in ("lower", "upper"))
    return text.mask(text != MISSING, text + "\n" + _interval(*ends))


def level_columns(data: xr.Dataset) -> dict[str, pd.Series]:
    """A column of levels for each period."""
    return {f"{p:g} years": level_text(data.sel(period=p)) for p in data["period"].values}


def levels(result: xr.DataTree) -> Table:
    """Each station's whole-record return levels."""
    data = group(result, "return_levels")
    columns = {"Station": data["station"].to_series()} | level_columns(data)
    return text_table(titled("Return levels at each station", data["return_level"]), columns)


def stations(result: xr.DataTree) -> Table:
    """The stations that were fitted."""
    frame = station_table(result).query("n_events > 0")
    columns = {"Station": frame["station"]}
    if "name" in frame and not frame["name"].isin(["", *frame["station"]]).all():
        columns["Name"] = frame["name"]
    text = len(columns)
    if frame["threshold"].notna().any():
        title = titled("Threshold", group(result, "stations")["threshold"])
        columns[title] = frame["threshold"].map(number)
    columns["Events"] = frame["n_events"]
    regimes = group(result, "fit")["regime"].values
    if len(regimes) > 1:
        columns |= {f"In regime\N{NO-BREAK SPACE}{k}": frame[f"n_regime_{k}"] for k in regimes}
    if "level_passed" in (fit := group(result, "fit")):
        check = fit.sel(check="10-year level").reindex(station=frame["station"].to_numpy())
        passed, due = (
            pd.Series(check[f"level_{n}"].values, frame.index) for n in ("passed", "due")
        )
        columns["10-year level passed (due)"] = passed.astype(str) + due.map(" ({:.1f})".format)
    for name, title, show in (
        ("rate", "Events a year", number),
        ("region", "Region", lambda region: f"{region:.0f}" if region else MISSING),
        ("share_outside", "Outside QQ band", percent),
    ):
        if name in frame:
            columns[title] = frame[name].astype(float).map(show)
    return text_table("Every station", columns, text)


def left_out(result: xr.DataTree) -> Table:
    """The stations that were not fitted, and why."""
    frame = group(result, "stations")["excluded"].to_series().loc[lambda reasons: reasons != ""]
    return text_table("Stations left out", {"Station": frame.index.to_series(), "Reason": frame}, 2)
