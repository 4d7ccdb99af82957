"""What a section of the report is made of: sentences, figures still to be drawn, and tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from femgpd_dask.report.stations import station_labels, tally
from femgpd_dask.report.words import MISSING, number, unit_text

MOST_ROWS = 2000
"""Of a table, and so also the most stations that have a page."""


@dataclass
class Illustration:
    """`draw` can be pickled, with the data it needs. Its picture is filled in as base-64 PNG."""

    title: str
    caption: str
    draw: Callable[[], Figure]
    png: str = ""


@dataclass
class TextTable:
    """The first `text_columns` are set as text and the rest as numbers.

    It is cut to some of its `total` rows. `stations` has the id that each row's first cell links
    to, and `cautions` a warning for that cell. `marked` is a row to stand out. `note` stands below.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    total: int
    text_columns: int = 1
    stations: Sequence[str] = ()
    cautions: Sequence[str] = ()
    marked: int = -1
    note: str = ""
    colour: str = ""
    folded: bool = False


Block = str | Illustration | TextTable


@dataclass
class Section:
    """`summary` has the sentences that also belong at the top of the page."""

    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)


def text_table(
    title: str, columns: dict[str, Any], text_columns: int = 1, **more: Any
) -> TextTable:
    """From columns of equal length, whose values are text or stand for it."""
    frame = pd.DataFrame({name: np.asarray(own, object) for name, own in columns.items()})
    rows = frame[:MOST_ROWS].fillna(MISSING).astype(str).to_numpy().tolist()
    total = more.pop("total", len(frame))
    return TextTable(title, list(columns), rows, total, text_columns, **more)


def station_table(
    result: xr.DataTree,
    title: str,
    ids: Sequence[str],
    columns: dict[str, Any],
    text_columns: int = 0,
    **more: Any,
) -> TextTable:
    """As `text_table`, after a first column that names these stations and links to their pages."""
    first = {"Station": station_labels(result)[list(ids)]}
    return text_table(title, first | columns, 1 + text_columns, stations=list(ids), **more)


def titled(title: str, variable: xr.DataArray) -> str:
    """A title that ends in the variable's units, if it has any."""
    units = unit_text(variable.attrs.get("units", ""))
    return f"{title}\N{NO-BREAK SPACE}({units})" if units else title


def numbers(values: Any, decimals: int | None = None) -> np.ndarray:
    """An array's values as text."""
    values = np.asarray(values, float)
    distinct, which = np.unique(_to_shown_digits(values, decimals), return_inverse=True)
    texts = np.array([number(value, decimals) for value in distinct.tolist()], object)
    return texts[which].reshape(values.shape)


def _to_shown_digits(values: np.ndarray, decimals: int | None) -> np.ndarray:
    """Thousands of levels have only a few hundred texts, and each is then made once."""
    if decimals is not None:
        return values
    size = np.abs(values)
    return np.select([size >= 100, size >= 10], [values.round(), values.round(1)], values)


def days(times: Any) -> np.ndarray:
    """Dates that do not break at the end of a line."""
    texts = np.asarray(times).astype("datetime64[D]").astype(str)
    return np.array([text.replace("-", "\N{NON-BREAKING HYPHEN}") for text in texts], object)


def intervals(lower: Any, upper: Any) -> np.ndarray:
    """Such as `81.2 to 104`."""
    return np.where(np.isnan(np.asarray(lower)), MISSING, numbers(lower) + " to " + numbers(upper))


def with_intervals(data: xr.Dataset, name: str = "return_level") -> np.ndarray:
    """A variable's values, each above its interval if it has one.

    The interval is that of the bias-corrected value. Where the correction is so large that the
    plain value lies outside, the corrected one is given with it.
    """
    values = data[name].values
    if f"{name}_lower" not in data:
        return numbers(values)
    lower, upper = (data[f"{name}_{end}"].values for end in ("lower", "upper"))
    below = intervals(lower, upper)
    if f"{name}_corrected" in data and (apart := (values < lower) | (values > upper)).any():
        corrected = numbers(data[f"{name}_corrected"].values[apart])
        below[apart] = "corrected: " + corrected + "\n" + below[apart]
    return np.where(np.isnan(values + lower), numbers(values), numbers(values) + "\n" + below)


def period_columns(data: xr.Dataset) -> dict[str, np.ndarray]:
    """A column of levels for each period."""
    texts = with_intervals(data.transpose("period", ...))
    return {
        f"{p:g} years": own.ravel() for p, own in zip(data["period"].values, texts, strict=True)
    }


def shown(result: xr.DataTree, ids: Sequence[str]) -> str:
    """For a caption: that a figure has only a sample of the stations, if so."""
    total = tally(result).sizes["station"]
    if len(ids) == total:
        return ""
    return f" Shown: {len(ids):,} of {total:,} stations, among them those that fit worst."
