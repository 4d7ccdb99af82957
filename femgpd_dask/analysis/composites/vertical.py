"""Integrals over pressure: vapour transport, and the mean of a layer."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

GRAVITY = 9.80665


def layer_integral(
    values: np.ndarray,
    levels: np.ndarray,
    top: float,
    bottom: float,
    ground: np.ndarray | float = np.inf,
) -> np.ndarray:
    """The integral of `values[time, level, ...]` over pressure, from `top` to `bottom` or ground.

    Values are linear between the ascending `levels`. Those below the ground are never used: the
    lowest level above it holds down to it.
    """
    total = np.zeros(values[:, 0].shape)
    floor = np.minimum(bottom, ground)
    for k, level in enumerate(levels):
        below = levels[k + 1] if k + 1 < len(levels) else np.inf
        start, stop = max(level, top), np.minimum(below, floor)
        middle = values[:, k].astype(np.float64)
        if k + 1 < len(levels):
            slope = np.where(below <= ground, (values[:, k + 1] - middle) / (below - level), 0)
            middle += slope * ((start + stop) / 2 - level)
        total += np.where(stop <= start, 0, (stop - start) * middle)
    return total


@dataclass(frozen=True)
class LayerMean:
    """The pressure-weighted mean of the variable `value`, times a factor."""

    top: float
    bottom: float
    factor: float = 1.0

    def __call__(self, block: xr.Dataset) -> list[np.ndarray]:
        levels = block["level"].values.astype(float)
        total = layer_integral(block["value"].values, levels, self.top, self.bottom)
        return [total * (self.factor / (self.bottom - self.top))]


@dataclass(frozen=True)
class Transport:
    """Magnitude, eastward and northward part of (1 / g) times the integral of q (u, v) dp.

    The factors take `q` times `u` and `q` times `v` to m/s, and `sp`, if the block has it, to hPa.
    """

    top: float
    bottom: float
    flux_factors: tuple[float, float] = (1.0, 1.0)
    sp_factor: float = 0.01

    def __call__(self, block: xr.Dataset) -> list[np.ndarray]:
        levels = block["level"].values.astype(float)
        ground = block["sp"].values.astype(float) * self.sp_factor if "sp" in block else np.inf
        east, north = (
            layer_integral(block["q"].values * wind, levels, self.top, self.bottom, ground)
            * (factor * 100 / GRAVITY)
            for wind, factor in zip(
                (block["u"].values, block["v"].values), self.flux_factors, strict=True
            )
        )
        return [np.hypot(east, north), east, north]


@dataclass(frozen=True)
class FluxTransport:
    """As `Transport`, from ERA5's ready integrals, which the factors take to kg m-1 s-1."""

    east_factor: float = 1.0
    north_factor: float = 1.0

    def __call__(self, block: xr.Dataset) -> list[np.ndarray]:
        east = block["viwve"].values * self.east_factor
        north = block["viwvn"].values * self.north_factor
        return [np.hypot(east, north), east, north]
