"""Which figures and tables the report shows, in which order, and with which captions."""

import base64
import warnings
from io import BytesIO
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from femgpd_dask.report import page_tables, plot, questions
from femgpd_dask.report.contents import group, named_groups, regime_counts, usual_period
from femgpd_dask.report.page_tables import Table
from femgpd_dask.report.quality import quality_tables
from femgpd_dask.report.words import SIGNIFICANT, counted, percent

_DPI = 150
_RATE = f"at a false-discovery rate of {percent(SIGNIFICANT)}"


class Image(NamedTuple):
    """A figure as base-64 PNG."""

    title: str
    caption: str
    png: str


class Section(NamedTuple):
    anchor: str
    title: str
    images: list[Image]
    tables: tuple[Table, ...] = ()


def sections(result: xr.DataTree) -> list[Section]:
    """A section for each part of the result that has something to show."""
    found = [_regimes(result), _selection(result)]
    for name, build in (
        ("return_levels", _levels),
        ("sites", _sites),
        ("scenarios", _scenarios),
        ("durations", _durations),
        ("synchronization", _synchronization),
        ("composites", _composites),
        ("contrasts", _contrasts),
        ("diagnostics", _diagnostics),
        ("quality", _quality),
    ):
        if name in result.children:
            found.append(build(result))
    return [section for section in found if section.images or section.tables]


def _image(figure: Figure, title: str, caption: str) -> Image:
    buffer = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return Image(title, caption, base64.b64encode(buffer.getvalue()).decode())


def _sample(result: xr.DataTree, most: int) -> str:
    stations = len(regime_counts(result)[0])
    return f" Shown: {most} of {stations:,} stations." if stations > most else ""


def _switching_stations(result: xr.DataTree) -> int:
    return int(((regime_counts(result)[1] > 0).sum(axis=1) > 1).sum())


def _regimes(result: xr.DataTree) -> Section:
    names = regime_counts(result)[0]
    several = group(result, "fit").sizes["regime"] > 1
    caption = "Each mark is one event" + (
        ", coloured by its regime; short, pale marks have uncertain labels." if several else "."
    )
    images = [_image(plot.switching(result), "Events over time", caption + _sample(result, 40))]
    places = group(result, "stations").sel(station=names)
    if placed := int(np.isfinite(places["latitude"] + places["longitude"]).sum()):
        if not several:
            caption = "With one regime, the colour shows how heavy the events are."
        elif "row" in places:
            caption = "Each cell has its commonest regime's colour, paler where it has others too."
        else:
            caption = "Each disc is a station, divided by its events' regimes."
        title = "The grid's cells" if "row" in places else "The stations"
        if placed < len(names):
            caption += (
                f" Not shown, for lack of coordinates: {counted(len(names) - placed, 'station')}."
            )
        images.append(_image(plot.station_map(result), title, caption))
    caption = "The GPD's scale and shape at each event, from its regime and that day's covariates."
    images.append(_image(plot.parameters(result), "Parameters", caption + _sample(result, 4)))
    if "diagnostics" in result.children:
        images.append(_image(plot.seasons(result), "Seasons", "When in the year the events fall."))
    return Section("regimes", "Regimes", images, (page_tables.stations(result),))


def _selection(result: xr.DataTree) -> Section:
    grid = group(result, "grid")
    caption = "Each line is a number of regimes, at its best lasso weight and covariates."
    if grid.attrs["criterion"] == "cv":
        caption += (
            " Bars are one standard error of the difference in negative log-likelihood (NLL) from "
            "the best model; a simpler model is preferred within it."
        )
    compared = (grid["valid"] & (grid["regimes"] > 1)).any() and grid.sizes["cell"] > 1
    images = [_image(plot.model_grid(result), "The model grid", caption)] if compared else []
    return Section("selection", "Model selection", images, (page_tables.models(result),))


def _levels(result: xr.DataTree) -> Section:
    data, fit = group(result, "return_levels"), group(result, "fit")
    if not data["return_level"].notnull().any():
        return Section("levels", "Return levels", [])
    grey = ""
    if "return_level_lower" in data:
        grey = f" Grey is the bias-corrected {percent(fit.attrs['level'])} interval."
    caption = "The amount passed on average once in a period, over a station's whole record."
    if _switching_stations(result):
        caption += " Dashed: if the station stayed in one regime."
    over_time = "The level if an event's regime and covariates were to last."
    images = [
        _image(plot.return_levels(result), "By period", caption + grey + _sample(result, 8)),
        _image(plot.conditional_levels(result), "Over time", over_time + grey + _sample(result, 4)),
    ]
    if "row" in group(result, "stations"):
        images.insert(0, _level_field(result, data))
    return Section("levels", "Return levels", images, (page_tables.levels(result),))


def _level_field(result: xr.DataTree, data: xr.Dataset) -> Image:
    period = usual_period(data)
    title = f"The {period:g}-year level"
    levels = data["return_level"].sel(period=period).assign_attrs(long_name=title)
    caption = (
        "Daily rain over each cell, in the months that were fitted. A cell's mean is less "
        "extreme than the rain at a point within it."
    )
    return _image(plot.station_map(result, values=levels), title, caption)


def _quality(result: xr.DataTree) -> Section:
    return Section("quality", "Quality of the data", [], quality_tables(result))


def _sites(result: xr.DataTree) -> Section:
    data, images = group(result, "sites"), []
    if data["return_level"].notnull().any():
        caption = (
            "Kriged from the stations (dots). On the right, how far the upper end of the "
            f"{percent(data.attrs['level'])} interval lies above the level. Blank: no level."
        )
        images.append(_image(plot.site_map(result), "Between the stations", caption))
    tables = (questions.site_table(result),) if "site" in data.dims else ()
    return Section("sites", "Other places", images, tables)


def _scenarios(result: xr.DataTree) -> Section:
    caption = "The levels with some covariates held, and the others as recorded."
    image = _image(plot.scenarios(result), "By scenario", caption + _bands(result))
    return Section("scenarios", "Scenarios", [image], (questions.scenario_table(result),))


def _durations(result: xr.DataTree) -> Section:
    caption = "Each storm counts once, at its largest total over the duration."
    image = _image(plot.durations(result), "Depth, duration, frequency", caption + _bands(result))
    return Section("durations", "Durations", [image], (questions.duration_table(result),))


def _bands(result: xr.DataTree) -> str:
    level = group(result, "fit").attrs.get("level")
    return (f" Bands are {percent(level)} intervals." if level else "") + _sample(result, 8)


def _synchronization(result: xr.DataTree) -> Section:
    data, images = group(result, "synchronization"), []
    if np.count_nonzero(data["region"].isel(subset=0)) > 1:
        caption = (
            "The share of two stations' events that coincide. Lines divide the regions. A panel "
            "has the stations with at least two such events."
        )
        if data.attrs["surrogates"] and data.sizes["station"] <= 36:
            caption += f" Dots mark pairs that are significant {_RATE}."
        caption += _sample(result, 300)
        images.append(_image(plot.synchronization(result), "Event synchronization", caption))
    if "label_correlation" in data and _switching_stations(result) > 1:
        caption = "Whether two stations are in the same regime at the same time. Grey: no switch."
        caption += _sample(result, 300)
        images.append(_image(plot.label_correlation(result), "Switching together", caption))
    return Section("synchronization", "Synchronization", images)


def _composites(result: xr.DataTree) -> Section:
    images = []
    for name, data in named_groups(result, "composites").items():
        chosen = list(data.attrs.get("stations", []))
        where = ", ".join(chosen) if 0 < len(chosen) <= 6 else "any chosen station"
        caption = f"The mean on days with an event at {where} (triangles)."
        if "eastward" in data:
            caption += " Arrows show the mean transport."
        if data["q_value"].notnull().any():
            caption += f" Dots mark differences, beyond those of season, significant {_RATE}."
        images.append(_image(plot.composite(result, name), name, caption))
        if "anomaly" in data and data["anomaly"].notnull().any():
            caption = "The same days, less the day-of-year climatology."
            figure = plot.composite(result, name, anomaly=True)
            images.append(_image(figure, f"{name}, anomaly", caption))
    return Section("composites", "Composites", images)


def _contrasts(result: xr.DataTree) -> Section:
    caption = "On each station's own event days, by regime." + _sample(result, 40)
    names = named_groups(result, "contrasts")
    images = [_image(plot.contrast(result, name), name, caption) for name in names]
    return Section("contrasts", "Contrasts", images)


def _diagnostics(result: xr.DataTree) -> Section:
    band = " Grey is the pointwise 95 % band." + _sample(result, 20)
    qq = "If the model holds, the residuals are standard exponential and follow the line."
    pp = "The same check as probabilities, which shows the bulk rather than the tail."
    stability = (
        "The pooled excesses above higher thresholds, with 95 % bands. For a single GPD the mean "
        "excess is a straight line and the other two are flat; a mix of regimes bends them."
    )
    images = [
        _image(plot.qq(result), "QQ plots", qq + band),
        _image(plot.pp(result), "PP plots", pp + band),
        _image(plot.thresholds(result), "Threshold stability", stability),
    ]
    return Section("diagnostics", "Diagnostics", images)
