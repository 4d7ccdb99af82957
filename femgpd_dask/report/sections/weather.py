"""Which stations have their events together, and the weather on those days."""

from functools import partial

import numpy as np
import xarray as xr

from femgpd_dask.notes import counted
from femgpd_dask.report import blocks, plot
from femgpd_dask.report.blocks import Illustration, Section
from femgpd_dask.report.contents import group, in_hectopascals, named_groups
from femgpd_dask.report.excerpts import excerpt
from femgpd_dask.report.plot.canvas import MOST_IN_MATRIX, MOST_NAMED, MOST_REGIONS
from femgpd_dask.report.sections.maps import station_maps
from femgpd_dask.report.stations import sample, tally
from femgpd_dask.report.words import FALSE_DISCOVERIES, SIGNIFICANT, amount


def synchronization(result: xr.DataTree) -> Section:
    section = Section("synchronization", "Events that come together")
    data = group(result, "synchronization")
    region = data["region"].isel(subset=0).values
    if np.count_nonzero(region) < 2:
        return section
    near = "neighbour" in data.dims
    words = (
        "Event synchronization is the share of two stations' events that coincide. By it, the "
        f"stations form {counted(int(region.max()), 'region')}."
    )
    if data.attrs["surrogates"]:
        q = data["q_value"].isel(subset=0).values
        found, tested = (int(each.sum()) // (2 - near) for each in (q <= SIGNIFICANT, q >= 0))
        pairs = counted(tested, "link") + " to a neighbour" if near else counted(tested, "pair")
        words += f" Events coincide more than by chance for {found:,} of {pairs}."
    section.blocks.append(words)
    if region.max() > 1:
        draw = partial(plot.region_map, excerpt(result, {"synchronization": ["region"]}))
        caption = "Stations of one colour have their events together."
        section.blocks += station_maps(result, "The regions", caption, draw=draw)
    if near:
        title = f"Mean synchronization with the {data.sizes['neighbour']} nearest stations"
        mean = data["strength"].isel(subset=0).mean("neighbour").assign_attrs(long_name=title)
        section.blocks += station_maps(result, title, "Low where storms are local.", mean)
        return section

    ids = sample(result, MOST_IN_MATRIX)
    wanted = ["strength", "q_value", "region", "n_events", "label_correlation"]
    own = excerpt(result, {"synchronization": wanted}, ids)
    caption = (
        "Lines divide the regions. A panel has the stations with at least two such events, and a "
        "pair is grey if it has too few on the days that both observed."
    )
    if data.attrs["surrogates"] and len(ids) <= MOST_NAMED:
        caption += f" Dots mark pairs that are significant {FALSE_DISCOVERIES}."
    caption += blocks.shown(result, ids)
    section.blocks.append(Illustration("Each pair", caption, partial(plot.synchronization, own)))
    switching = ((tally(result)["regime_events"] > 0).sum("regime") > 1).sum()
    shared = group(result, "fit").attrs.get("sharing") == "all"
    if "label_correlation" in data and switching > 1 and not shared:
        caption = "Whether two stations are in the same regime at the same time. Grey: no switch."
        draw = partial(plot.label_correlation, own)
        caption += blocks.shown(result, ids)
        section.blocks.append(Illustration("Switching together", caption, draw))
    return section


def composites(result: xr.DataTree) -> Section:
    section = Section("composites", "The weather on those days")
    regions = {"synchronization": ["region"]} if "synchronization" in result.children else {}
    for name, data in named_groups(result, "composites").items():
        own = excerpt(result, {f"composites/{name}": [""], **regions})
        draw = partial(plot.composite, own, name)
        chosen = list(data.attrs.get("stations", []))
        where = ", ".join(chosen) if 0 < len(chosen) <= 6 else "any chosen station"
        caption = f"The mean on days with an event at {where} (triangles)."
        caption += " Arrows show the mean transport." * ("eastward" in data)
        if data["q_value"].notnull().any():
            caption += (
                f" Dots mark differences, beyond those of season, significant {FALSE_DISCOVERIES}."
            )
        by_regime = [Illustration(name, caption, draw)]
        if anomaly := "anomaly" in data and bool(data["anomaly"].notnull().any()):
            caption = "The same days, less what is usual at their time of year."
            by_regime.append(Illustration(f"{name}, anomaly", caption, partial(draw, anomaly=True)))
        by_region = []
        if "region" in data.dims:
            figure = partial(draw, anomaly=anomaly, by="region")
            by_region = [Illustration(f"{name}, by region", _region_caption(data, anomaly), figure)]
        section.blocks += _composite_sentences(name, in_hectopascals(data))
        single = data.sizes["regime"] == 1
        section.blocks += by_region + by_regime if single else by_regime + by_region
    return section


def _region_caption(data: xr.Dataset, anomaly: bool) -> str:
    caption = "The mean on the days when most of a region's stations (triangles) had an event"
    caption += ", less what is usual at that time of year." if anomaly else "."
    if anomaly and "region_q_value" in data and data["region_q_value"].notnull().any():
        caption += f" Dots mark anomalies that are significant {FALSE_DISCOVERIES}."
    if data.sizes["region"] > MOST_REGIONS:
        caption += f" Shown: the {MOST_REGIONS} largest of {data.sizes['region']:,} regions."
    return caption


def _composite_sentences(name: str, data: xr.Dataset) -> list[str]:
    if data.sizes["regime"] == 1 and "anomaly" in data and data["anomaly"].notnull().any():
        anomaly = data["anomaly"].isel(regime=0)
        peak = anomaly.isel(abs(anomaly).argmax(...))
        north, east = float(peak["latitude"]), float(peak["longitude"])
        return [
            f"On event days, the field {name} is up to "
            f"{amount(abs(float(peak)), data['anomaly'].attrs['units'])} "
            f"{'above' if peak > 0 else 'below'} its climatology, near "
            f"{abs(north):.0f}°{'NS'[north < 0]} {abs(east):.0f}°{'EW'[east < 0]}."
        ]
    clauses = []
    for position, pair in enumerate(data["pair"].values):
        difference, q = data["difference"].values[position], data["q_value"].values[position]
        if np.isnan(difference).all():
            continue
        later, earlier = str(pair).split("-")
        significant = q <= SIGNIFICANT
        between = f"between the days of regimes {earlier} and {later}"
        if np.isfinite(q).any() and not significant.any():
            clauses.append(f"does not differ significantly {between}")
            continue
        among = difference[significant] if significant.any() else difference
        peak = among.flat[np.nanargmax(np.abs(among))]
        size = (
            f"is up to {amount(abs(peak), data['difference'].attrs['units'])} "
            f"{'higher' if peak > 0 else 'lower'} in regime {later} than in regime {earlier}"
        )
        share = f"significant at {significant.sum():,} of {np.isfinite(q).sum():,} grid cells"
        clauses.append(f"{size} ({share if significant.any() else 'not tested'})")
    return [f"The field {name} {'; it '.join(clauses)}."] if clauses else []


def contrasts(result: xr.DataTree) -> Section:
    section, ids = Section("contrasts", "Other variables on those days"), sample(result, MOST_NAMED)
    caption = "On each station's own event days, by regime." + blocks.shown(result, ids)
    for name, data in named_groups(result, "contrasts").items():
        draw = partial(plot.contrast, excerpt(result, {f"contrasts/{name}": [""]}, ids))
        section.blocks.append(_contrast_sentence(name, in_hectopascals(data)))
        section.blocks.append(Illustration(name, caption, draw))
    return section


def _contrast_sentence(name: str, data: xr.Dataset) -> str:
    days = data["n_days"].sum("station")
    regimes = [k for k in data["regime"].values if days.sel(regime=k) > 0]
    if not regimes:
        return f"The variable {name} has no value on any event day."
    if "n_above" in data:
        above = data["n_above"].sum("station")
        parts = [
            f"{int(above.sel(regime=k)):,} of {int(days.sel(regime=k)):,} events in regime {k}"
            for k in regimes
        ]
        return f"The variable {name} is above {data.attrs['above']:g} at {', and '.join(parts)}."
    means = (data["mean"] * data["n_days"]).sum("station") / days.clip(1)
    units = data["mean"].attrs["units"]
    parts = [f"{amount(float(means.sel(regime=k)), units)} in regime {k}" for k in regimes]
    return f"On event days, {name} averages {', and '.join(parts)}."
