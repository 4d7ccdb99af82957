"""What the commands print about runs."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from femgpd_dask.report.words import number, rare_event_text
from femgpd_dask.store.runs import Record, model_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from femgpd_dask.pipeline.launch import Outcome

_WIDTH = 100


def run_summary(outcome: "Outcome") -> dict[str, Any]:
    """The run's record, with where its files are and whether this launch made it."""
    names = outcome.folder.names()
    files = {"result": "result.zarr", "report": "report.html", "tables": "tables", "maps": "maps"}
    places = {key: str(outcome.folder / name) for key, name in files.items() if name in names}
    return outcome.record | {"new": outcome.is_new, "launch": outcome.launch} | places


def summary_lines(outcome: "Outcome") -> Iterator[str]:
    """The verdict, the model and its coefficients, what changed, and where the result is."""
    summary = run_summary(outcome)
    if not outcome.is_new:
        yield f"Nothing to do: run {summary['run']} is up to date with the job and its inputs.\n"
    yield textwrap.fill(summary["verdict"], _WIDTH, break_on_hyphens=False)
    yield f"\nModel: {model_name(summary['model'])}, selected by {summary['criterion']}"
    yield "NLL {nll:.3f} on {events:,} events at {stations:,} stations\n".format(**summary)
    yield from _table(_coefficients(outcome.result["fit"].to_dataset()), text_columns=1)
    if outcome.is_new and summary["changes"]:
        yield "\n" + textwrap.fill(summary["changes"]["summary"], _WIDTH)
        yield from map(rare_event_text, summary["changes"].get("rare_events", []))
    if outcome.is_new and summary.get("webhook", "sent") != "sent":
        yield f"The webhook {summary['webhook']}."
    yield ""
    for key in ("result", "report", "tables", "maps"):
        if key in summary:
            yield f"{key.capitalize()}: {summary[key]}"


def _coefficients(fit: "xr.Dataset") -> list[list[str]]:
    rows = [["", *(f"regime {regime}" for regime in fit["regime"].values)]]
    rows.append(["events", *(f"{count:,}" for count in fit["n_events"].values)])
    for parameter in ("scale", "shape"):
        name = "log scale" if parameter == "scale" and fit.attrs.get("link") == "log" else parameter
        table = fit[f"{parameter}_coef"].transpose("term", "regime").values
        for term, values in zip(fit["term"].values, table, strict=True):
            if term == "intercept" or values.any():
                rows.append([f"{name}: {term}", *(f"{value:.4g}" for value in values)])
    return rows


def frame_lines(frame: "pd.DataFrame") -> Iterator[str]:
    """A table of levels, with its text columns first."""
    text = list(frame.columns).index("period")
    cells = frame.map(lambda cell: number(cell) if isinstance(cell, float) else str(cell))
    cells["period"] = frame["period"].map("{:g}".format)
    yield from _table([list(frame.columns), *cells.to_numpy().tolist()], text)


def status_lines(records: list[Record]) -> Iterator[str]:
    """A table of launches, oldest first."""
    if not records:
        yield "There are no runs."
        return
    rows = [["run", "state", "job", "seconds", "detail"]]
    for record in records:
        state = record["state"] + (", latest" if record["latest"] else "")
        seconds = f"{record.get('seconds', 0):.0f}"
        rows.append([record["run"], state, record.get("name") or "-", seconds, _detail(record)])
    yield from _table(rows, text_columns=5)


def _detail(record: Record) -> str:
    if record["state"] == "unchanged":
        return f"{record['up_to_date']} was up to date"
    if record["state"] == "complete" and "model" in record:
        return f"{record['events']:,} events; {model_name(record['model'])}"
    stage = f"in stage {[*record['stages']][-1]}" if record["stages"] else ""
    return "; ".join(filter(None, [stage, textwrap.shorten(record.get("error", ""), 200)]))


def _table(rows: list[list[str]], text_columns: int) -> Iterator[str]:
    """Aligned columns: the first `text_columns` to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(cells).rstrip()
