"""A map's frame: its box, its size on the page, its degrees and its coasts."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from femgpd_dask.report.plot import canvas
from femgpd_dask.report.plot.canvas import GREY
from femgpd_dask.report.plot.outlines import draw_outlines


def unwrapped(data: xr.Dataset) -> xr.Dataset:
    """A box across the date line in one piece."""
    x = data["longitude"].values
    if np.ptp(x % 360) < np.ptp(x) - 1.5 * np.abs(np.diff(x)).min(initial=360):
        data = data.assign_coords(longitude=x % 360)
    return data.sortby("longitude")


def cell_edges(data: xr.Dataset | xr.DataArray) -> list[np.ndarray]:
    """The cells' edges in longitude and latitude; a lone cell is one degree wide."""
    edges = []
    for centres in (data["longitude"].values, data["latitude"].values):
        halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
        inner = (centres[1:] + centres[:-1]) / 2
        edges.append(np.r_[centres[0] - halves[0], inner, centres[-1] + halves[-1]])
    return edges


def stretch(box: tuple[float, ...]) -> float:
    """A degree of latitude over a degree of longitude, in the middle of the box."""
    return float(1 / max(np.cos(np.radians((box[1] + box[3]) / 2)), 0.2))


def map_height(box: tuple[float, ...], columns: float) -> float:
    """The inches that a map needs in a row of so many."""
    ratio = (box[3] - box[1]) * stretch(box) / (box[2] - box[0])
    return float(np.clip((canvas.WIDTH - 0.8) / columns * ratio, 1.0, 4.2))


def map_frame(ax: Axes, box: tuple[float, ...]) -> None:
    """Show this box: west, south, east, north."""
    ax.set(xlim=box[0::2], ylim=box[1::2], aspect=stretch(box))
    ax.spines[:].set(visible=True, color=GREY)
    for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(partial(_degrees, letters))
    draw_outlines(ax)


def _degrees(letters: str, value: float, _position: object) -> str:
    value = round((value + 180) % 360 - 180, 4)
    return f"{abs(value):g}°{letters[int(value < 0)] if value % 180 else ''}"
