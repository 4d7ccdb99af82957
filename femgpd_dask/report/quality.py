"""The report's tables of what quality control found."""

import pandas as pd
import xarray as xr

from femgpd_dask.report.page_tables import MOST_ROWS, Table
from femgpd_dask.report.tables import quality_table
from femgpd_dask.sources.rain.quality.findings import KINDS


def quality_tables(result: xr.DataTree) -> tuple[Table, ...]:
    """Every check with its count, then the findings, if there are any."""
    frame = quality_table(result)
    rows = [
        [kind, meaning, f"{len(stations):,}", f"{stations.nunique():,}"]
        for kind, meaning in KINDS.items()
        for stations in [frame["station_id"][frame["kind"] == kind]]
    ]
    header = ["Kind", "What was sought", "Findings", "Stations"]
    checks = Table("The checks of the daily rain", header, rows, 2, len(rows))
    return (checks, _findings(frame)) if len(frame) else (checks,)


def _findings(frame: pd.DataFrame) -> Table:
    shown = frame.head(MOST_ROWS)
    start, end = (
        shown[name].astype(str).str.replace("-", "\N{NON-BREAKING HYPHEN}")
        for name in ("start", "end")
    )
    columns = {
        "Station": shown["station_id"],
        "Days": start.where(start == end, start + " to " + end),
        "Kind": shown["kind"],
        "What was seen": shown["detail"],
        "In the fit": shown["dropped"].map({True: "no", False: "yes"}),
    }
    rows = pd.DataFrame(columns).values.tolist()
    title = "Every finding: a reason to check the record, and no proof of a fault"
    return Table(title, list(columns), rows, len(columns), len(frame))
