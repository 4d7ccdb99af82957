"""The report's sentences and tables on rare events, scenarios, other places and durations."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.report.contents import group, scenario_groups, usual_period
from femgpd_dask.report.page_tables import Table, level_columns, level_text, text_table, titled
from femgpd_dask.report.words import amount, counted, number, percent, rarity


def sentences(result: xr.DataTree) -> list[str]:
    """On what a year is, the event rate, each scenario's change, the sites and the durations."""
    found = _rate(group(result, "fit"))
    if "return_levels" in result.children:
        notes = group(result, "return_levels").attrs.get("notes", [])
        found = [note for note in notes if "a year is one such season" in note] + found
    for name, data in scenario_groups(result).items():
        if "network_change" in data:
            own = data.sel(period=usual_period(data))
            per_unit = own.get("network_change_per_unit")
            each = (
                "" if per_unit is None else f", or {_change(own, 'network_change_per_unit')} a unit"
            )
            against = data.attrs["baseline"].replace("as recorded", "the record")
            found.append(
                f"In the scenario {name} ({data.attrs['covariates']}, against {against}), the "
                f"{float(own['period']):g}-year level changes by {_change(own, 'network_change')} "
                f"over the network{each}.{_doubt(own)}"
            )
    if "sites" in result.children:
        data = group(result, "sites")
        level = data["return_level"].sel(period=usual_period(data))
        if known := int(level.count()):
            low, high = (amount(float(v), level.attrs["units"]) for v in (level.min(), level.max()))
            found.append(
                f"At {known:,} of {counted(level.size, 'other place')}, the "
                f"{float(level['period']):g}-year level is {low}{f' to {high}' * (known > 1)}."
            )
    if "durations" in result.children:
        data = group(result, "durations")
        level = data["return_level"].sel(period=usual_period(data))
        typical = level.to_pandas().median()
        parts = [f"{amount(v, level.attrs['units'])} in {name}" for name, v in typical.items()]
        found.append(
            f"At a typical station the {float(level['period']):g}-year total is {', '.join(parts)}."
        )
    return found


def _rate(fit: xr.Dataset) -> list[str]:
    if "rate_coef" not in fit:
        return []
    sentences = []
    for name in fit["rate_term"].values[1 + 2 * fit.attrs["harmonics"] :]:
        own = fit.sel(rate_term=name)
        parts = (f"rate_coef{end}" for end in ("", "_lower", "_upper"))
        with np.errstate(over="ignore"):
            factor, *ends = (number(np.exp(float(own[part]))) for part in parts if part in own)
        interval = f" ({' to '.join(ends)})" * bool(ends)
        sentences.append(f"Each unit of {name} multiplies the event rate by {factor}{interval}.")
    return sentences


def _change(own: xr.Dataset, name: str) -> str:
    ends = [
        f"{number(float(own[name + end]), 1)}"
        for end in ("", "_lower", "_upper")
        if name + end in own
    ]
    interval = f" ({ends[1]} to {ends[2]})" if len(ends) == 3 else ""
    return f"{'+' * bool(own[name] > 0)}{ends[0]}\N{NO-BREAK SPACE}%{interval}"


def _doubt(own: xr.Dataset) -> str:
    none = (
        "network_change_lower" in own
        and own["network_change_lower"] <= 0 <= own["network_change_upper"]
    )
    outside = any("outside what was observed" in note for note in own.attrs["notes"])
    return (
        " That cannot be told from no change." * bool(none)
        + " It lies outside what was observed." * outside
    )


def rare_event_table(result: xr.DataTree) -> Table:
    """The new events that the previous run's fit calls rare."""
    listed = json.loads(result.attrs.get("changes", "{}")).get("rare_events", [])
    frame = pd.DataFrame(listed, columns=["station", "time", "amount", "return_period"])
    columns = {
        "Station": frame["station"],
        "Day": frame["time"],
        "Amount": frame["amount"].map(number),
        "Return period": frame["return_period"].map(rarity),
    }
    return text_table("Rare new events, judged by the previous run's fit", columns, 2)


def scenario_table(result: xr.DataTree) -> Table:
    """Each station's level at the usual period in every scenario, and its change."""
    found = scenario_groups(result)
    first = next(iter(found.values()))
    period, columns = usual_period(first), {"Station": first["station"].to_series()}
    for name, data in found.items():
        own = data.sel(period=period)
        columns[f"{name}: level"] = level_text(own)
        if "change" in own:
            columns[f"{name}: change\N{NO-BREAK SPACE}(%)"] = level_text(own, "change")
    return text_table(
        titled(f"The {period:g}-year level by scenario", first["return_level"]), columns
    )


def site_table(result: xr.DataTree) -> Table:
    """The levels at a list of places."""
    data = group(result, "sites")
    names = data["site"].values
    data = data.assign_coords(site=np.arange(len(names)))
    columns = {"Place": pd.Series(names)}
    if (data["reason"] != "").any():
        columns["No level because"] = data["reason"].to_series()
    text = len(columns)
    columns["Nearest station (km)"] = data["distance"].to_series().map(number)
    title = f"Levels at other places, with {percent(data.attrs['level'])} intervals"
    return text_table(titled(title, data["return_level"]), columns | level_columns(data), text)


def duration_table(result: xr.DataTree) -> Table:
    """The depth-duration-frequency table of every station."""
    data = group(result, "durations")
    rows = data["rate"].to_series().index
    columns = {
        name.capitalize(): rows.get_level_values(name).to_series(rows) for name in rows.names
    }
    title = titled("Depth by duration and period", data["return_level"])
    return text_table(title, columns | level_columns(data), 2)
