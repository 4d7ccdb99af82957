"""What quality control found, as the event table's notes and variables."""

from typing import Any

import numpy as np
import pandas as pd

from femgpd_dask.events.days import dates, stamps
from femgpd_dask.events.table import BREAK, FINDING, cf_attrs
from femgpd_dask.notes import counted, note

_NAMED_IN_NOTES = 20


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


def note_findings(findings: pd.DataFrame, names: pd.Index) -> None:
    """Say how much was found, and where."""
    if findings.empty:
        return
    sentences = finding_sentences(findings, names)
    rest = " The `quality` table lists them all." * (len(sentences) > _NAMED_IN_NOTES)
    note(f"Quality control has {findings_summary(findings)}.{rest}")
    for sentence in sentences[:_NAMED_IN_NOTES]:
        note(sentence)


def finding_variables(findings: pd.DataFrame, names: np.ndarray) -> dict[str, Any]:
    """The findings as the event table carries them."""
    variables = {
        "station_id": (names[findings["station"]], cf_attrs("station")),
        "start": (stamps(findings["start"].to_numpy()), {"long_name": "first suspect day"}),
        "end": (stamps(findings["end"].to_numpy()), {"long_name": "last suspect day"}),
        "kind": (findings["kind"].to_numpy(object), cf_attrs("kind of finding")),
        "detail": (findings["detail"].to_numpy(object), cf_attrs("what was seen")),
        "dropped": (findings["dropped"].to_numpy(), cf_attrs("the days were taken as missing")),
    }
    return {FINDING + name: ("finding", *variable) for name, variable in variables.items()}


def break_sentences(breaks: pd.DataFrame, names: pd.Index) -> list[str]:
    """A sentence for each break, the largest first."""
    largest = breaks.iloc[np.argsort(-np.abs(np.log(breaks["ratio"].to_numpy())), kind="stable")]
    return [
        f"Station {names[row['station']]} has a break: from about {dates(row['day'])} it reads "
        f"{row['ratio']:.2f} times what it did, against its neighbours. Nothing was corrected."
        for row in largest.to_dict("records")
    ]


def note_breaks(breaks: pd.DataFrame, names: pd.Index) -> None:
    """Name the largest breaks."""
    sentences = break_sentences(breaks, names)
    for sentence in sentences[:_NAMED_IN_NOTES]:
        note(sentence)
    if rest := sentences[_NAMED_IN_NOTES:]:
        note(f"The `breaks` table lists {counted(len(rest), 'smaller break')} too.")


def break_variables(breaks: pd.DataFrame, n_compared: int, names: np.ndarray) -> dict[str, Any]:
    """The breaks as the event table carries them, and how many stations could be compared."""
    ratio = "amounts after the break over those before, relative to the neighbours'"
    variables = {
        "station_id": (names[breaks["station"]], cf_attrs("station")),
        "time": (stamps(breaks["day"].to_numpy()), {"long_name": "first day after the break"}),
        "ratio": (breaks["ratio"].to_numpy(), cf_attrs(ratio)),
        "p_value": (breaks["p_value"].to_numpy(), cf_attrs("p-value against a steady ratio")),
    }
    count = (), n_compared, cf_attrs("stations that could be compared with neighbours")
    return {BREAK + name: ("break", *variable) for name, variable in variables.items()} | {
        f"{BREAK}n_compared": count
    }
