"""What all figures share: size, colours, plain text, and the choice of stations."""

from collections.abc import Iterable, Sequence
from io import BytesIO
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.report.contents import group, named_groups
from femgpd_dask.report.words import unit_text

Stations = str | Sequence[str] | None

WIDTH = 8.0
INK, GREY, PALE = "#222222", "#777777", "#dddddd"
_OKABE_ITO = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LONGEST_TEXT = 28


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def colour(regime: int) -> str:
    """A regime's colour, the same in every figure and table. Subset 0, all events, is grey."""
    if regime > len(_OKABE_ITO):
        return to_hex(colormaps["cividis"]((regime - len(_OKABE_ITO)) / 13))
    return _OKABE_ITO[regime - 1] if regime else "#444444"


def subset_name(subset: int) -> str:
    """What a subset of events is called."""
    return f"Regime {subset}" if subset else "All events"


def plain(text: object, longest: int = _LONGEST_TEXT) -> str:
    """A user's text on one short line, which Matplotlib will not read as mathematics."""
    line = " ".join(str(text).split())
    return (line if len(line) <= longest else line[: longest - 1] + "…").replace("$", r"\$")


def with_units(label: str, variable: xr.DataArray) -> str:
    """An axis label that ends in the variable's units, if it has any."""
    units = unit_text(str(variable.attrs.get("units", "")))
    return f"{label} ({plain(units)})" if units else label


def panels(
    count: int, columns: int, row_height: float, *, extra: float = 0.7, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of the common width with `count` axes, in rows of at most `columns`."""
    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = Picture(figsize=(WIDTH, extra + rows * row_height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9, color=GREY)
        ax.spines[:].set_color(GREY)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def heading(ax: Axes, text: str, color: str = INK) -> None:
    """A panel's title."""
    ax.set_title(text, loc="left", fontsize=10, fontweight="bold", color=color)


def axis_labels(figure: Figure, x: str, y: str) -> None:
    """Labels that all panels share."""
    figure.supxlabel(x, fontsize=10)
    figure.supylabel(y, fontsize=10)


def legend(figure: Figure, entries: Iterable[tuple[str, str]], columns: int = 5) -> None:
    """A row of (label, colour) above the panels."""
    handles = [Line2D([], [], marker="o", ls="", color=c, label=label) for label, c in entries]
    figure.legend(
        handles=handles,
        loc="outside upper right",
        ncols=min(len(handles), columns),
        frameon=False,
        handletextpad=0.1,
    )


def regime_legend(figure: Figure, regimes: Iterable[int], columns: int = 5) -> None:
    """The regimes' colours."""
    legend(figure, [(subset_name(k), colour(k)) for k in regimes], columns)


def spread(size: int, most: int) -> np.ndarray:
    """At most `most` positions, evenly spaced among `size`."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def chosen(
    known: Iterable[str], stations: Stations, most: int, by: np.ndarray | None = None
) -> list[str]:
    """The stations asked for, checked; by default at most `most`, over the range of `by`."""
    names = list(known)
    if stations is None:
        order = np.arange(len(names)) if by is None else np.argsort(by, kind="stable")
        return [names[i] for i in np.sort(order[spread(len(names), most)])]
    wanted = [stations] if isinstance(stations, str) else [str(name) for name in stations]
    if not wanted:
        raise InputError("Name at least one station to plot.")
    if unknown := sorted(set(wanted) - set(names)):
        raise InputError(f"Station {unknown[0]!r} has no events. {suggestion(unknown[0], names)}")
    return wanted


def station_events(result: xr.DataTree, stations: Stations, most: int) -> dict[str, slice]:
    """Where the chosen stations' events are along `event`. A sample spans the regimes."""
    ids = group(result, "events")["station_id"].values
    edges = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1], True])
    runs = {str(ids[a]): slice(a, b) for a, b in pairwise(edges)}
    labels = group(result, "fit")["label"].values
    mean_label = np.add.reduceat(labels, edges[:-1], dtype=float) / np.diff(edges)
    return {name: runs[name] for name in chosen(runs, stations, most, mean_label)}


def regime_colours(labels: np.ndarray) -> np.ndarray:
    """Each label's colour."""
    return np.array([colour(k) for k in range(int(labels.max()) + 1)])[labels]


def named(
    result: xr.DataTree | xr.Dataset, parent: str, name: str | None
) -> tuple[str, xr.Dataset]:
    """One of a result's composites or contrasts; a dataset stands for itself."""
    if isinstance(result, xr.Dataset):
        return name or str(result.attrs.get("variable", "value")), result
    found = named_groups(result, parent)
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise InputError(f"Name one of the result's {parent}. {suggestion(name or '', found)}")
    return str(name), found[str(name)]


def date_axis(ax: Axes) -> None:
    """Few enough dates for a narrow panel."""
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.set_xlabel("Date")


def period_axis(ax: Axes, periods: np.ndarray) -> None:
    """Return periods on a logarithmic axis."""
    ticks = periods[spread(len(periods), 6)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
