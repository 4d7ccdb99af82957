"""report.html: one file that needs no network, and can be read without its one script."""

import base64
import hashlib
import json
from importlib.resources import files

import xarray as xr
import yaml
from jinja2 import Environment, StrictUndefined

from femgpd_dask.engine.tasks import meanwhile
from femgpd_dask.notes import counted
from femgpd_dask.report.blocks import Illustration, TextTable, station_table
from femgpd_dask.report.contents import group
from femgpd_dask.report.pictures import draw_all
from femgpd_dask.report.sections import sections
from femgpd_dask.report.sections.levels import rare_events
from femgpd_dask.report.station_pages import station_pages
from femgpd_dask.report.stations import tally, with_tally
from femgpd_dask.version import __version__

_OPTIONAL = {
    "bootstrap": "bootstrap intervals",
    "synchronization": "event synchronization",
    "composites": "composites",
    "diagnostics": "diagnostics",
    "return_levels": "return levels",
    "quality": "checks of the daily rain",
}


def render_report(result: xr.DataTree) -> str:
    """The whole page. All text from the result is escaped."""
    result = with_tally(result)
    found, notes, paging = sections(result), _notes(result), meanwhile(station_pages, result)
    draw_all([block for each in found for block in each.blocks if isinstance(block, Illustration)])
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    script, pages = _asset("page.js"), paging()
    return environment.from_string(_asset("page.html.jinja")).render(
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        scope=_scope(result),
        synthetic=[note for note in notes if note.startswith("These ") and "synthetic" in note],
        changes=json.loads(result.attrs.get("changes", "{}")).get("summary"),
        rare=rare_events(result),
        sections=found,
        pages=pages,
        paged={own["id"] for own in pages["stations"]},
        notes=notes,
        left_out=_left_out(result),
        not_run=[text for name, text in _OPTIONAL.items() if name not in result.children],
        job=_job_text(result),
        version=result.attrs.get("femgpd_version", __version__),
    )


def _asset(name: str) -> str:
    return (files("femgpd_dask.report") / name).read_text(encoding="utf-8")


def _scope(result: xr.DataTree) -> str:
    """How much data the result rests on."""
    time = group(result, "events")["time"].values
    first, last = (day.astype("datetime64[D]") for day in (time.min(), time.max()))
    what = "grid cell" if "row" in group(result, "stations") else "station"
    stations = counted(tally(result).sizes["station"], what)
    return f"{counted(len(time), 'event')} at {stations}, {first} to {last}"


def _notes(result: xr.DataTree) -> list[str]:
    """Every group's notes, once each."""
    nodes = (node for node in result.subtree if not node.path.startswith("/duration_fits"))
    return list(dict.fromkeys(n for node in nodes for n in node.attrs.get("notes", [])))


def _left_out(result: xr.DataTree) -> TextTable:
    reasons = group(result, "stations")["excluded"].to_series().loc[lambda own: own != ""]
    columns = {"Reason": reasons}
    return station_table(result, "Stations left out", list(reasons.index), columns, 1, folded=True)


def _job_text(result: xr.DataTree) -> str:
    if "job" not in result.attrs:
        return ""
    job = json.loads(result.attrs["job"])
    return yaml.safe_dump(job, sort_keys=False, default_flow_style=None, allow_unicode=True)
