"""Whether to trust the levels: the quality of the data, breaks, and the stations that fit worst."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.misfits import misfits
from femgpd_dask.notes import counted, listed
from femgpd_dask.report import blocks, plot
from femgpd_dask.report.blocks import Illustration, Section, TextTable
from femgpd_dask.report.contents import group, usual_period
from femgpd_dask.report.excerpts import excerpt
from femgpd_dask.report.frames import break_frame, quality_frame
from femgpd_dask.report.plot.canvas import MOST_PANELS
from femgpd_dask.report.stations import sample, station_labels, tally, worst_fitting
from femgpd_dask.report.words import FALSE_DISCOVERIES, percent
from femgpd_dask.sources.rain.quality.findings import KINDS

_WORST = 6
"""By each of the two checks."""


class Caution(NamedTuple):
    """A reason to doubt a station's levels, for its row in a table and for its page."""

    short: str
    sentence: str


def cautions(result: xr.DataTree, ids: Sequence[str]) -> list[list[Caution]]:
    """For each of these stations."""
    found: dict[str, list[Caution]] = {each: [] for each in ids}
    checks = _worst_checks(result, ids)
    for station, words in checks["words"][checks["failed"]].items():
        found[str(station)].append(Caution("poor fit", f"Do not trust these levels: {words}."))
    for station, words in checks["words"][checks["doubtful"]].items():
        sentence = f"These levels are doubtful, though it may be chance: {words}."
        found[str(station)].append(Caution("doubtful fit", sentence))
    if "breaks" in result.children:
        for row in break_frame(result).query("station_id in @ids").to_dict("records"):
            sentence = (
                f"From about {row['time']:%Y-%m-%d} this gauge reads {row['ratio']:.2f} times what "
                "it did, against its neighbours. Nothing was corrected."
            )
            found[row["station_id"]].append(Caution(f"break in {row['time']:%Y}", sentence))
    if "quality" in result.children:
        kept = quality_frame(result).query("station_id in @ids and not dropped")
        for station, kinds in kept.groupby("station_id")["kind"].agg(list).items():
            what = "; ".join(KINDS.get(kind, kind) for kind in dict.fromkeys(kinds))
            sentence = f"Suspect days are in the fit ({counted(len(kinds), 'finding')}): {what}."
            found[str(station)].append(Caution("suspect days", sentence))
    return list(found.values())


def _worst_checks(result: xr.DataTree, ids: Sequence[str]) -> pd.DataFrame:
    """By id, the worst check of its levels in `words`, and whether it `failed` or is `doubtful`."""
    if "level_p_value" not in (fit := group(result, "fit")):
        return pd.DataFrame({"words": "", "failed": False, "doubtful": False}, pd.Index(ids))
    own = fit[[name for name in fit.data_vars if "check" in fit[name].dims]].compute()
    failed, doubtful = (pd.Index(ids).isin(own["station"].values[at]) for at in misfits(own))
    own = own.sel(station=list(ids))
    worst = own.isel(check=own["level_p_value"].argmin("check"))
    words = [
        f"its {check} was passed {counted(passed, 'time')}, where {due:.1f} were due"
        if check != "record"
        else f"its record should have been passed {due:.1f} times"
        if due > 1
        else "its record is far above what the model expects"
        for check, passed, due in zip(
            *(worst[name].values for name in ("check", "level_passed", "level_due")), strict=True
        )
    ]
    return pd.DataFrame({"words": words, "failed": failed, "doubtful": doubtful}, pd.Index(ids))


def quality(result: xr.DataTree) -> Section:
    frame = quality_frame(result)
    stations = frame.groupby("kind")["station_id"]
    counts = {
        "What was sought": list(KINDS.values()),
        "Kind": list(KINDS),
        "Findings": stations.size().reindex(KINDS, fill_value=0).map("{:,}".format),
        "Stations": stations.nunique().reindex(KINDS, fill_value=0).map("{:,}".format),
    }
    checks = blocks.text_table("The checks of the daily rain", counts, 2)
    if frame.empty:
        summary = "The checks of the daily rain found nothing suspect."
        checks.folded = True
        return Section("quality", "Quality of the data", [summary, checks], [summary])
    kept = int((~frame["dropped"]).sum())
    summary = (
        f"The checks of the daily rain have {counted(len(frame), 'finding')} at "
        f"{counted(frame['station_id'].nunique(), 'station')}; "
        + ("the suspect days are in the fit." if kept else "the suspect days were left out.")
    )
    own = frame.head(blocks.MOST_ROWS)
    start, end = blocks.days(own["start"]), blocks.days(own["end"])
    columns = {
        "Days": np.where(start == end, start, start + " to " + end),
        "Kind": own["kind"],
        "What was seen": own["detail"],
        "In the fit": np.where(own["dropped"], "no", "yes"),
    }
    findings = blocks.station_table(
        result, "Every finding", list(own["station_id"]), columns, 4, total=len(frame), folded=True
    )
    words = f"{summary} A finding is a reason to check the record, and no proof of a fault."
    return Section("quality", "Quality of the data", [words, checks, findings], [summary])


def breaks(result: xr.DataTree) -> Section:
    frame, compared = break_frame(result), int(group(result, "breaks")["n_compared"])
    section = Section("breaks", "Breaks")
    if not compared:
        section.blocks = ["No gauge has enough years beside enough neighbours to seek breaks."]
        return section
    broken = frame["station_id"].nunique()
    summary = f"Of {counted(compared, 'station')} that could be compared with neighbours, " + (
        f"{broken:,} changed alone at some time." if broken else "none changed alone."
    )
    section.summary = [summary]
    section.blocks.append(
        f"{summary} Such a break points to a moved or replaced gauge, and not to the climate. The "
        f"list is made {FALSE_DISCOVERIES}. Nothing is corrected."
    )
    if broken:
        frame = frame.iloc[np.argsort(-np.abs(np.log(frame["ratio"])), kind="stable")]
        columns = {
            "From about": blocks.days(frame["time"]),
            "Reads, against before": blocks.numbers(frame["ratio"], 2) + " times",
            "p-value": frame["p_value"].map("{:.1g}".format),
        }
        title = "Every break, the largest first"
        section.blocks.append(
            blocks.station_table(result, title, list(frame["station_id"]), columns)
        )
    return section


def misfit(result: xr.DataTree) -> Section:
    section, fit = Section("diagnostics", "The stations that fit worst"), group(result, "fit")
    if "level_q_value" in fit:
        (failed, doubtful), labels = misfits(fit), station_labels(result)
        stations = counted(tally(result).sizes["station"], "station")
        if len(failed):
            section.summary.append(
                f"Do not trust the levels at {len(failed):,} of {stations}: they were passed "
                "implausibly often or seldom."
            )
        if len(doubtful):
            section.summary.append(
                f"The levels are doubtful at {listed(labels[fit['station'].values[doubtful]])}, "
                f"though among {stations} that may be chance."
            )
        if not section.summary:
            section.summary.append("No station's levels were passed implausibly often or seldom.")
        section.blocks += section.summary
    worst = (worst_fitting(result, check)[:_WORST] for check in ("levels", "residuals"))
    if ids := list(dict.fromkeys(each for own in worst for each in own)):
        section.blocks.append(_worst_table(result, ids))
    if "diagnostics" not in result.children:
        return section
    outside = float(group(result, "diagnostics")["share_outside"].mean())
    ids = sample(result, MOST_PANELS, "residuals")
    wanted = {"diagnostics": ("residual", "qq_"), "fit": ("label",)}
    caption = (
        "Each event's size under the model (its residual) against what its rank should have. If "
        "the model holds, the dots follow the line and about 5 % leave the grey band; at an "
        f"average station {percent(outside)} do.{blocks.shown(result, ids)}"
    )
    section.blocks.append(
        Illustration("QQ plots", caption, partial(plot.qq, excerpt(result, dict(wanted), ids)))
    )
    caption = (
        "All stations' excesses above higher thresholds, with 95 % bands. If the threshold is high "
        "enough, the mean excess is a straight line and the other two are flat; a mix of regimes "
        "or of unlike stations bends them."
    )
    pooled = group(result, "diagnostics").drop_dims(["event", "station"]).compute()
    draw = partial(plot.thresholds, pooled.drop_encoding())
    section.blocks.append(Illustration("The choice of threshold", caption, draw))
    return section


def _worst_table(result: xr.DataTree, ids: list[str]) -> TextTable:
    checks, columns = _worst_checks(result, ids), {}
    if any(checks["words"]):
        columns["Worst check of its levels"] = checks["words"]
        columns["Beyond chance"] = np.select(
            [checks["failed"], checks["doubtful"]], ["yes", "perhaps"], "no"
        )
    text = len(columns)
    if "diagnostics" in result.children:
        outside = group(result, "diagnostics")["share_outside"].sel(station=ids)
        columns["Outside the QQ band"] = list(map(percent, outside.values))
    if "return_levels" in result.children and "own_level" in result["return_levels"]:
        levels = group(result, "return_levels")
        own = levels.sel(station=ids, period=(period := usual_period(levels)))
        columns[blocks.titled(f"{period:g}-year level", own["return_level"])] = blocks.numbers(
            own["return_level"]
        )
        columns["Its own estimate"] = blocks.numbers(own["own_level"])
    note = "Some station always comes last. It matters if it is beyond chance among so many."
    return blocks.station_table(result, "The worst by each check", ids, columns, text, note=note)
