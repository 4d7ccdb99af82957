"""report.html: one file that needs no network and runs no script."""

import json
from importlib.resources import files
from typing import Any

import xarray as xr
import yaml
from jinja2 import Environment, StrictUndefined

from femgpd_dask.report import page_tables, questions
from femgpd_dask.report.contents import group
from femgpd_dask.report.findings import findings, scope, station_effects
from femgpd_dask.report.plot.canvas import colour
from femgpd_dask.report.sections import sections
from femgpd_dask.version import __version__

_OPTIONAL = {
    "bootstrap": "bootstrap intervals",
    "synchronization": "event synchronization",
    "composites": "composites",
    "diagnostics": "diagnostics",
    "return_levels": "return levels",
}


def render_report(result: xr.DataTree) -> str:
    """The whole page. All text from the result is escaped."""
    fit, notes = group(result, "fit"), _notes(result)
    source = (files("femgpd_dask.report") / "page.html.jinja").read_text(encoding="utf-8")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source).render(
        scope=scope(result),
        synthetic=[note for note in notes if note.startswith("These ") and "synthetic" in note],
        verdict=fit.attrs["verdict"],
        findings=findings(result),
        changes=json.loads(result.attrs.get("changes", "{}")).get("summary"),
        rare=questions.rare_event_table(result),
        regimes=[_regime(result, int(regime)) for regime in fit["regime"].values],
        link=fit.attrs.get("link", "identity"),
        effects=station_effects(fit),
        interval_note=fit.attrs.get("interval_note"),
        sections=sections(result),
        notes=notes,
        left_out=page_tables.left_out(result),
        not_run=[text for name, text in _OPTIONAL.items() if name not in result.children],
        job=_job_text(result),
        version=result.attrs.get("femgpd_version", __version__),
    )


def _regime(result: xr.DataTree, regime: int) -> dict[str, Any]:
    own = group(result, "fit").sel(regime=regime)
    return {
        "colour": colour(regime),
        "events": int(own["n_events"]),
        "table": page_tables.coefficients(result, regime),
        "caveat": str(own["se_note"].item()),
    }


def _notes(result: xr.DataTree) -> list[str]:
    """Every group's notes, once each."""
    nodes = (node for node in result.subtree if not node.path.startswith("/duration_fits"))
    return list(dict.fromkeys(n for node in nodes for n in node.attrs.get("notes", [])))


def _job_text(result: xr.DataTree) -> str:
    if "job" not in result.attrs:
        return ""
    job = json.loads(result.attrs["job"])
    return yaml.safe_dump(job, sort_keys=False, default_flow_style=None, allow_unicode=True)
