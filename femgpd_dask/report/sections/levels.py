"""The answer: return levels at the stations, at other places, in scenarios and by duration."""

import json
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.notes import counted
from femgpd_dask.report import blocks, plot
from femgpd_dask.report.blocks import Illustration, Section, TextTable, titled
from femgpd_dask.report.contents import group, level_quantity, named_groups, usual_period
from femgpd_dask.report.excerpts import excerpt
from femgpd_dask.report.plot.canvas import MOST_CURVES
from femgpd_dask.report.sections.maps import station_maps
from femgpd_dask.report.sections.trust import cautions
from femgpd_dask.report.stations import sample, station_labels, tally
from femgpd_dask.report.words import amount, number, percent, rarity

_OBSERVED = ("observed_",)


def at_stations(result: xr.DataTree) -> Section:
    section, data = Section("levels", "Return levels"), group(result, "return_levels")
    if not data["return_level"].notnull().any():
        return section
    period = usual_period(data)
    section.summary = _range(result, data, period)
    section.summary += [n for n in data.attrs.get("notes", []) if "a year is one such season" in n]
    section.blocks.append(
        f"The {period:g}-year level is the amount that is passed once in {period:g} years on "
        f"average, in the climate of the station's whole record. {_interval_words(result, data)}"
    )
    title = f"The {period:g}-year level"
    level = data["return_level"].sel(period=period).compute().assign_attrs(long_name=title)
    caption = "At each station."
    if "row" in group(result, "stations"):
        caption = (
            "Over each cell, in the months that were fitted. A cell's mean is less extreme than "
            "the rain at a point within it."
        )
    section.blocks += station_maps(result, title, caption, level)
    section.blocks.append(_level_table(result, data))

    ids = sample(result, MOST_CURVES)
    caption = (
        "Dots are the largest events, at the periods that their ranks suggest; the last few "
        "scatter widely even if the model is right. The station's own estimate rests on its events "
        "alone."
    )
    wanted = ("return_level", "regime_level", "own_level", "threshold", *_OBSERVED)
    draw = partial(plot.return_levels, excerpt(result, {"return_levels": wanted}, ids))
    section.blocks.append(Illustration("By period", caption + blocks.shown(result, ids), draw))
    return section


def _range(result: xr.DataTree, data: xr.Dataset, period: float) -> list[str]:
    known = data["threshold"].values > 0
    levels = data["return_level"].sel(period=period).to_series()[known | ~known.any()].dropna()
    if levels.empty:
        return []
    units, labels = data["return_level"].attrs["units"], station_labels(result)
    what = f"The {period:g}-year daily {'rainfall' if known.any() else 'excess over the threshold'}"

    def case(station: object) -> str:
        own = data.sel(station=station, period=period)
        ends = [float(own[name]) for name in _ends("return_level")[1:] if name in own]
        inside = len(ends) == 2 and ends[0] <= levels[station] <= ends[1]
        interval = f" ({' to '.join(map(number, ends))})" if inside else ""
        return f"{amount(levels[station], units)}{interval} at {labels[station]}"

    low, high = case(levels.idxmin()), case(levels.idxmax())
    return [f"{what} is {low}." if low == high else f"{what} ranges from {low} to {high}."]


def _ends(name: str) -> list[str]:
    return [name, f"{name}_lower", f"{name}_upper"]


def _interval_words(result: xr.DataTree, data: xr.Dataset) -> str:
    if "return_level_lower" not in data:
        return "These levels have no intervals: run the job with uncertainty.bootstrap above 0."
    level = group(result, "fit").attrs["level"]
    return f"Below each level stands its {percent(level)} interval; bands in figures are the same."


def _level_table(result: xr.DataTree, data: xr.Dataset) -> TextTable:
    ids = sample(result, blocks.MOST_ROWS)
    own = data.drop_dims("event", errors="ignore").sel(station=ids)
    columns = blocks.period_columns(own)
    if "years" in own:
        record = blocks.numbers(own["observed_level"].isel(rank=0))
        columns["Largest observed"] = record + "\n" + blocks.days(own["record_time"])
        columns["Years observed"] = blocks.numbers(own["years"], 0)
    warned = [", ".join(each.short for each in found) for found in cautions(result, ids)]
    title = titled(f"Daily {level_quantity(data)} at each station", data["return_level"])
    total, note = data.sizes["station"], "Click a station for its curve."
    return blocks.station_table(
        result, title, ids, columns, total=total, cautions=warned, note=note
    )


def at_sites(result: xr.DataTree) -> Section:
    section, data = Section("sites", "Other places"), group(result, "sites")
    level = data["return_level"].sel(period=usual_period(data))
    if known := int(level.count()):
        low, high = (amount(float(v), level.attrs["units"]) for v in (level.min(), level.max()))
        section.summary.append(
            f"At {known:,} of {counted(level.size, 'other place')}, the "
            f"{float(level['period']):g}-year level is {low}{f' to {high}' * (known > 1)}."
        )
        caption = (
            "Interpolated from the stations (dots) by kriging. On the right, how far the upper end "
            f"of the {percent(data.attrs['level'])} interval lies above the level. Blank: no level."
        )
        draw = partial(plot.site_map, excerpt(result, {"sites": ["return_level"]}))
        section.blocks.append(Illustration("Between the stations", caption, draw))
    if "site" in data.dims:
        own = data.isel(site=slice(blocks.MOST_ROWS))
        columns = {"Place": own["site"].values}
        if (own["reason"] != "").any():
            columns["No level because"] = own["reason"].values
        text = len(columns)
        columns |= blocks.period_columns(own)
        columns["Nearest station (km)"] = blocks.numbers(own["distance"])
        title = f"Levels at other places, with {percent(data.attrs['level'])} intervals"
        title = titled(title, data["return_level"])
        section.blocks.append(blocks.text_table(title, columns, text, total=data.sizes["site"]))
    return section


def in_scenarios(result: xr.DataTree) -> Section:
    found, listed = named_groups(result, "scenarios"), sample(result, blocks.MOST_ROWS)
    first = next(iter(found.values()))
    period, columns = usual_period(first), {}
    section = Section("scenarios", "Scenarios")
    for name, data in found.items():
        own = data.sel(period=period, station=listed)
        columns[f"{name}: level"] = blocks.with_intervals(own)
        if "change" in own:
            columns[f"{name}: change\N{NO-BREAK SPACE}(%)"] = blocks.with_intervals(own, "change")
        if "network_change" in own:
            section.summary.append(_scenario_sentence(name, own))
    ids = sample(result, MOST_CURVES)
    wanted = {f"scenarios/{name}": ("return_level",) for name in found}
    wanted |= {"return_levels": _OBSERVED} if "return_levels" in result.children else {}
    caption = "The levels with some covariates held, and the others as recorded."
    draw = partial(plot.scenarios, excerpt(result, dict(wanted), ids))
    title = titled(f"The {period:g}-year level by scenario", first["return_level"])
    total = first.sizes["station"]
    section.blocks = [
        Illustration("By scenario", caption + blocks.shown(result, ids), draw),
        blocks.station_table(result, title, listed, columns, total=total, folded=True),
    ]
    return section


def _scenario_sentence(name: str, own: xr.Dataset) -> str:
    per_unit = "network_change_per_unit"
    each = f", or {_change(own, per_unit)} a unit" if per_unit in own else ""
    against = own.attrs["baseline"].replace("as recorded", "the record")
    _, lower, upper = _ends("network_change")
    none = lower in own and own[lower] <= 0 <= own[upper]
    outside = any("outside what was observed" in note for note in own.attrs["notes"])
    return (
        f"In the scenario {name} ({own.attrs['covariates']}, against {against}), the "
        f"{float(own['period']):g}-year level changes by {_change(own, 'network_change')} "
        f"over the network{each}."
        + " That cannot be told from no change." * bool(none)
        + " It lies outside what was observed." * outside
    )


def _change(own: xr.Dataset, name: str) -> str:
    value, *ends = (number(float(own[each]), 1) for each in _ends(name) if each in own)
    interval = f" ({' to '.join(ends)})" * bool(ends)
    return f"{'+' * bool(own[name] > 0)}{value}\N{NO-BREAK SPACE}%{interval}"


def over_durations(result: xr.DataTree) -> Section:
    data, ids = group(result, "durations"), sample(result, MOST_CURVES)
    level = data["return_level"].sel(period=usual_period(data))
    typical = level.median("station").to_series()
    parts = [f"{amount(value, level.attrs['units'])} in {name}" for name, value in typical.items()]
    summary = (
        f"At a typical station the {float(level['period']):g}-year total is {', '.join(parts)}."
    )

    caption = "Each storm counts once, at its largest total over the duration."
    draw = partial(
        plot.durations, excerpt(result, {"durations": ("return_level", *_OBSERVED)}, ids)
    )
    figure = Illustration("Depth, duration, frequency", caption + blocks.shown(result, ids), draw)
    count = data.sizes["duration"]
    listed = sample(result, blocks.MOST_ROWS // count)
    columns = {"Duration": np.tile(data["duration"].values, len(listed))}
    columns |= blocks.period_columns(data.sel(station=listed))
    title = titled("Depth by duration and period", data["return_level"])
    total = tally(result).sizes["station"] * count
    rows = np.repeat(np.array(listed, object), count).tolist()
    table = blocks.station_table(result, title, rows, columns, 1, total=total, folded=True)
    return Section("durations", "Durations", [figure, table], [summary])


def rare_events(result: xr.DataTree) -> TextTable:
    """The new events that the previous run's fit calls rare."""
    listed = json.loads(result.attrs.get("changes", "{}")).get("rare_events", [])
    frame = pd.DataFrame(listed, columns=["station", "time", "amount", "return_period"])
    columns = {
        "Day": frame["time"],
        "Amount": blocks.numbers(frame["amount"]),
        "Return period": frame["return_period"].map(rarity),
    }
    title = "Rare new events, judged by the previous run's fit"
    return blocks.station_table(result, title, list(frame["station"]), columns, 1)
