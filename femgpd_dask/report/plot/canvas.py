"""What all figures share: size, colours, panels, legends and axes."""

from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.report.contents import (
    Drawable,
    as_dataset,
    in_hectopascals,
    is_result,
    named_groups,
)
from femgpd_dask.report.stations import spread
from femgpd_dask.report.words import unit_text

MOST_SERIES, MOST_CURVES, MOST_PANELS, MOST_NAMED, MOST_IN_MATRIX = 4, 8, 20, 40, 300
"""The stations that a figure shows unless told: over time, by period, in small panels, in rows or
with their names, and in a matrix."""

MOST_REGIONS = 12

WIDTH = 8.0
INK, GREY, PALE = "#222222", "#777777", "#dddddd"
_OKABE_ITO = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LONGEST_TEXT = 28


class NotebookFigure(Figure):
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


def regime_colours(labels: np.ndarray) -> np.ndarray:
    """Each label's colour."""
    return np.array([colour(k) for k in range(int(labels.max()) + 1)])[labels]


def subset_name(subset: int) -> str:
    """What a subset of events is called."""
    return f"Regime {subset}" if subset else "All events"


def literal(text: object, longest: int = _LONGEST_TEXT) -> str:
    """A user's text on one short line, which Matplotlib will not read as mathematics."""
    line = " ".join(str(text).split())
    return (line if len(line) <= longest else line[: longest - 1] + "…").replace("$", r"\$")


def station_text(station: object, name: str, longest: int) -> str:
    """A station's name, cut to fit, and its id."""
    return (
        f"{literal(name, longest)} ({literal(station, 12)})" if name else literal(station, longest)
    )


def with_units(label: str, variable: xr.DataArray) -> str:
    """An axis label that ends in the variable's units, if it has any."""
    units = unit_text(str(variable.attrs.get("units", "")))
    return f"{label} ({literal(units)})" if units else label


def panels(
    count: int,
    columns: int,
    row_height: float,
    *,
    extra: float = 0.7,
    ax: Axes | None = None,
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of the common width with `count` axes, in rows of at most `columns`; or `ax`."""
    if ax is not None:
        if count != 1:
            raise InputError(
                f"ax takes one panel, but this figure has {count}. Choose one station with "
                "stations=..., or leave ax out."
            )
        return ax.figure.figure, [ax]
    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = NotebookFigure(figsize=(WIDTH, extra + rows * row_height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9, color=GREY)
        each.spines[:].set_color(GREY)
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def heading(ax: Axes, text: str, color: str = INK, size: float = 10) -> None:
    """A panel's title. Its height is given, which saves Matplotlib from measuring the axes."""
    ax.set_title(text, loc="left", y=1, fontsize=size, fontweight="bold", color=color)


def station_heading(axes: Sequence[Axes], ax: Axes, station: object, name: str) -> None:
    """One of these panels' title. In a narrow one, the id goes inside."""
    if len(axes) <= 2 or ax.get_gridspec().ncols <= 2:  # type: ignore[union-attr]
        heading(ax, station_text(station, name, 40 if len(axes) == 1 else 17))
        return
    heading(ax, literal(name or station, 17 if len(axes) <= MOST_CURVES else 14), size=8.5)
    if name:
        ax.text(0.04, 0.98, literal(station, 14), transform=ax.transAxes, va="top", size=7, c=GREY)


def axis_labels(axes: Sequence[Axes], x: str, y: str) -> None:
    """Labels that all panels share."""
    if len(axes) == 1:
        axes[0].set(xlabel=x, ylabel=y)
        return
    if x:
        axes[0].figure.supxlabel(x, fontsize=10)
    axes[0].figure.supylabel(y, fontsize=10)


def dot(label: str, shade: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], marker="o", ls="", color=shade, label=label)


def legend(axes: Sequence[Axes], handles: Sequence[Artist]) -> None:
    """In a row above the panels; or within the only one, if its title is in the way."""
    style: Any = {"handles": handles, "frameon": False, "handletextpad": 0.4, "fontsize": 9}
    row: Any = {"ncols": min(len(handles), 6), "columnspacing": 1.2}
    if len(axes) > 1:
        axes[0].figure.legend(loc="outside upper right", **row, **style)
    elif axes[0].get_title("left"):
        axes[0].legend(loc="best", **style)
    else:
        axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), **row, **style)


def regime_dots(regimes: Iterable[int]) -> list[Artist]:
    """The regimes' colours, for a legend."""
    return [dot(subset_name(k), colour(k)) for k in regimes]


def regime_legend(axes: Sequence[Axes], regimes: Sequence[int] | np.ndarray) -> None:
    """The regimes' colours, if there are several."""
    if len(regimes) > 1:
        legend(axes, regime_dots(regimes))


def named(result: Drawable, parent: str, name: str | None) -> tuple[str, xr.Dataset]:
    """One of a result's composites or contrasts; a dataset stands for itself."""
    if not (isinstance(result, xr.DataTree) and is_result(result)):
        data = as_dataset(result)
        return name or str(data.attrs.get("variable", "value")), in_hectopascals(data)
    found = named_groups(result, parent)
    if name is None and len(found) == 1:
        (name,) = found
    if name not in found:
        raise InputError(f"Name one of the result's {parent}. {suggestion(name or '', found)}")
    return str(name), in_hectopascals(found[str(name)])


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
