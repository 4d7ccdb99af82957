"""The tree that holds a fit, which shows a short summary in place of its hundred variables."""

import textwrap
from html import escape

import numpy as np
import xarray as xr

from femgpd_dask.notes import counted, notes_of

_MOST_NOTES = 4
_WIDTH = 100


class Result(xr.DataTree):
    """An `xarray.DataTree` in all but how its root prints. Its groups print as usual."""

    __slots__ = ()

    def __repr__(self) -> str:  # type: ignore[override]
        if not _is_whole_fit(self):
            return super().__repr__()
        lines = (
            textwrap.fill(
                _printable(text),
                _WIDTH,
                initial_indent=f"{label:<11}",
                subsequent_indent=" " * 11,
                break_on_hyphens=False,
            )
            for label, text in _summary(self)
        )
        return "\n".join([f"<femgpd_dask fit: {_extent(self)}>", *lines])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        if not _is_whole_fit(self):
            return super()._repr_html_()
        cell = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {cell}>{label}</th><td {cell}>{escape(text)}</td></tr>"
            for label, text in _summary(self)
        )
        # The classes keep Jupyter from reading a name with dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<strong>Fit of {_extent(self)}</strong><table>{rows}</table></div>"
        )


def _is_whole_fit(tree: xr.DataTree) -> bool:
    """Whether this is a result's root, and not a group or what a selection has left of one."""
    fit, events = tree.children.get("fit"), tree.children.get("events")
    return (
        fit is not None
        and events is not None
        and "verdict" in fit.attrs
        and {"station_id", "time"} <= set(events.variables)
        and events.sizes.get("event", 0) > 0
    )


def _extent(result: xr.DataTree) -> str:
    events = result["events"].to_dataset()
    first, last = (str(end(events["time"].values))[:4] for end in (np.min, np.max))
    stations = counted(len(set(events["station_id"].values)), "station")
    return f"{counted(events.sizes['event'], 'event')} at {stations}, {first} to {last}"


def _summary(result: xr.DataTree) -> list[tuple[str, str]]:
    """Rows of a label and its text."""
    fit, events = result["fit"], result["events"]
    model = [
        counted(int(fit.attrs["regimes"]), "regime"),
        f"{fit.attrs.get('link', 'identity')} link",
    ]
    model += ["station effects"] * ("station_effect" in fit)
    if "covariate" in events.coords and events["covariate"].size:
        model.append(f"covariates {', '.join(map(str, np.ravel(events['covariate'])))}")
    intervals = "none: fit with bootstrap=200 to get them"
    if "bootstrap" in result.children:
        replicates = counted(result["bootstrap"].sizes.get("replicate", 1), "replicate")
        intervals = f"{100 * fit.attrs.get('level', 0.95):g} %, from {replicates}"
    notes = list(dict.fromkeys([*notes_of(fit), *notes_of(events), *notes_of(result)]))
    if more := notes[_MOST_NOTES:]:
        notes[_MOST_NOTES:] = [f"The groups' attrs['notes'] have {len(more):,} more."]
    return [
        ("Model", "; ".join(model)),
        ("Verdict", fit.attrs["verdict"]),
        ("Intervals", intervals),
        *(("" if place else "Notes", note) for place, note in enumerate(notes)),
        ("Groups", ", ".join(result.children)),
    ]


def _printable(text: str) -> str:
    """Without the control characters by which a station's name could steer a terminal."""
    return "".join(c if c.isprintable() or c.isspace() else repr(c)[1:-1] for c in text)
