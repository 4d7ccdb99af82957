"""A made-up grid in ERA5's layout, whose weather on event days differs by regime."""

import numpy as np
import xarray as xr

from femgpd_dask.events.table import cf_attrs
from femgpd_dask.synthetic.network import red_noise

_LATITUDE = np.arange(54.0, 38.9, -1.5)
_LONGITUDE = np.arange(0.0, 19.6, 1.5)
_LEVELS = {150: 7.0, 300: 1.8, 500: 0.5}
"""Mean potential vorticity in PVU by pressure in hPa."""


def simulate_reanalysis(rng: np.random.Generator, network: xr.Dataset) -> xr.Dataset:
    """Daily vapour flux, potential vorticity and CAPE for a `simulate_network`.

    Every event comes with a trough to its west, the same in both regimes. Regime 2 has the
    stronger southerly vapour flux and far more CAPE.
    """
    days = network.sizes["time"]
    day_of_year = network["time"].dt.dayofyear.values[:, None, None]
    summer = 0.5 - 0.5 * np.cos(2 * np.pi * (day_of_year - 20) / 365.25)
    south = (_LATITUDE.max() - _LATITUDE[:, None]) / np.ptp(_LATITUDE)

    trough = _footprint(network, (1.0, 1.0), east=-5.0, north=1.5, radius=4.0)
    jet = _footprint(network, (0.45, 1.0), east=-1.0, north=-2.0, radius=3.0)
    instability = _footprint(network, (0.15, 1.0), east=0.0, north=-0.5, radius=2.2)

    eastward = 70 + 30 * summer + 140 * jet + 45 * _weather(rng, days)
    northward = 330 * jet + 45 * _weather(rng, days)
    cape = (40 + 260 * summer * (0.4 + south)) * np.exp(0.5 * _weather(rng, days))
    anomaly = 1.15 - 0.35 * south + 0.7 * trough + 0.12 * _weather(rng, days)
    vorticity = 1e-6 * anomaly[:, None] * np.array(list(_LEVELS.values()))[:, None, None]

    surface = ("time", "latitude", "longitude")
    aloft = ("time", "level", "latitude", "longitude")
    fields = {
        "vertical_integral_of_eastward_water_vapour_flux": (surface, eastward, "kg m**-1 s**-1"),
        "vertical_integral_of_northward_water_vapour_flux": (surface, northward, "kg m**-1 s**-1"),
        "convective_available_potential_energy": (surface, cape + 900 * instability, "J kg**-1"),
        "potential_vorticity": (aloft, vorticity, "K m**2 kg**-1 s**-1"),
    }
    return xr.Dataset(
        {
            name: (dims, values.astype("f4"), cf_attrs(name.replace("_", " "), units))
            for name, (dims, values, units) in fields.items()
        },
        {
            "time": network["time"].values,
            "level": ("level", list(_LEVELS), cf_attrs("pressure", "hPa")),
            "latitude": ("latitude", _LATITUDE, cf_attrs("latitude", "degrees_north")),
            "longitude": ("longitude", _LONGITUDE, cf_attrs("longitude", "degrees_east")),
        },
    )


def _bumps(latitudes: np.ndarray, longitudes: np.ndarray, radius: float) -> np.ndarray:
    """(centre, latitude, longitude) Gaussian bumps; the radius is in degrees of latitude."""
    north = _LATITUDE[:, None] - latitudes[:, None, None]
    east = 0.7 * (_LONGITUDE - longitudes[:, None, None])
    return np.exp(-(north**2 + east**2) / (2 * radius**2))


def _footprint(
    network: xr.Dataset, by_regime: tuple[float, float], *, east: float, north: float, radius: float
) -> np.ndarray:
    """Each day's mean of a bump beside every station with an event, as high as its regime says."""
    is_event = network["is_event"].values
    heights = is_event * np.array(by_regime)[network["regime"].values - 1]
    heights /= np.maximum(is_event.sum(axis=1, keepdims=True), 1)
    bumps = _bumps(network["latitude"].values + north, network["longitude"].values + east, radius)
    return np.tensordot(heights, bumps, 1)


def _weather(rng: np.random.Generator, days: int) -> np.ndarray:
    """Standard normal noise, smooth in space and time."""
    latitudes, longitudes = np.meshgrid(_LATITUDE[::2], _LONGITUDE[::3])
    bumps = _bumps(latitudes.ravel(), longitudes.ravel(), 3.0)
    bumps /= np.sqrt((bumps**2).sum(axis=0))
    return np.tensordot(red_noise(rng, (days, len(bumps)), 0.6), bumps, 1)
