"""Quality control of the stations that events are taken from: its findings, notes and variables."""

from typing import Any

import numpy as np
import pandas as pd

from femgpd_dask.events.days import dates, stamps
from femgpd_dask.events.notes import note
from femgpd_dask.events.table import FINDING, described
from femgpd_dask.sources.notes import counted
from femgpd_dask.sources.rain.quality.checks import Survey, network_findings
from femgpd_dask.sources.rain.quality.findings import Finding

_NAMED_IN_NOTES = 20


def find_faults(days: np.ndarray, surveys: list[Survey], stations: pd.DataFrame) -> pd.DataFrame:
    """A row for each finding: its `station` number, the fields of `Finding`, and `dropped`."""
    places = (stations[name].to_numpy(float) for name in ("latitude", "longitude"))
    found = network_findings(
        days, surveys, list(stations.index), *places, gridded="row" in stations
    )
    rows = [(station, *finding, False) for station, own in enumerate(found) for finding in own]
    frame = pd.DataFrame(rows, columns=["station", *Finding._fields, "dropped"])
    return frame.astype({"station": int, "start": int, "end": int, "dropped": bool})


def finding_sentences(findings: pd.DataFrame, names: pd.Index) -> list[str]:
    """A sentence for each station and kind, with the rarer kinds' turn coming early."""
    groups = findings.groupby(["station", "kind"], sort=False)
    first = groups.head(1).assign(
        count=groups.size().to_numpy(), last=groups["end"].max().to_numpy()
    )
    first = first.iloc[np.argsort(first.groupby("kind").cumcount().to_numpy(), kind="stable")]
    sentences = []
    for row in first.to_dict("records"):
        start, end = dates(row["start"]), dates(row["end"])
        when = f"on {start}" if start == end else f"from {start} to {end}"
        more = f" {row['count'] - 1:,} more follow, to {dates(row['last'])}." * (row["count"] > 1)
        sentences.append(
            f"Station {names[row['station']]}, {row['kind']} {when}: {row['detail']}.{more}"
        )
    return sentences


def findings_summary(findings: pd.DataFrame) -> str:
    """How many findings there are, and what became of their days."""
    if findings.empty:
        return "no findings"
    dropped = int(findings["dropped"].sum())
    if dropped == len(findings):
        outcome = "the suspect days were taken as missing"
    else:
        kept = f"the days of {len(findings) - dropped:,}" if dropped else "the suspect days"
        outcome = f"{kept} were kept, and `quality: drop` would take them as missing"
    stations = counted(findings["station"].nunique(), "station")
    return f"{counted(len(findings), 'finding')} at {stations}; {outcome}"


def note_findings(findings: pd.DataFrame, names: pd.Index, notes: list[str]) -> None:
    """Say how much was found, and where."""
    if findings.empty:
        return
    sentences = finding_sentences(findings, names)
    rest = " The `quality` table lists them all." * (len(sentences) > _NAMED_IN_NOTES)
    note(notes, f"Quality control has {findings_summary(findings)}.{rest}")
    for sentence in sentences[:_NAMED_IN_NOTES]:
        note(notes, sentence)


def finding_variables(findings: pd.DataFrame, names: np.ndarray) -> dict[str, Any]:
    """The findings as the event table carries them."""
    variables = {
        "station_id": (names[findings["station"]], described("station")),
        "start": (stamps(findings["start"].to_numpy()), {"long_name": "first suspect day"}),
        "end": (stamps(findings["end"].to_numpy()), {"long_name": "last suspect day"}),
        "kind": (findings["kind"].to_numpy(object), described("kind of finding")),
        "detail": (findings["detail"].to_numpy(object), described("what was seen")),
        "dropped": (findings["dropped"].to_numpy(), described("the days were taken as missing")),
    }
    return {FINDING + name: ("finding", *variable) for name, variable in variables.items()}
