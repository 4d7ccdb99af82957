"""A made-up gauge network whose threshold excesses follow planted GPD regimes."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtr

from femgpd_dask.events.table import cf_attrs

FIRST_YEAR = 1991
QUANTILE = 0.98
SWITCHES = 4
SHAPE = np.array([0.05, 0.1])
SCALE = np.array([4.0, 16.0])
"""Each regime's scale in mm, at an average station, season and covariates."""

STEPS = (0.1, 0.1, 0.2, 1.0)
"""The stations take these steps of their readings in turn, in mm."""

_REGIONS = {"N": (47.8, 9.0), "W": (46.5, 6.2), "S": (45.6, 9.8)}
_WET_SHARE = 0.4


def red_noise(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    """Standard normal AR(1) series along the first axis."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def simulate_network(rng: np.random.Generator, stations: int, years: int) -> xr.Dataset:
    """Daily `pr`, `humidity`, `lightning` and `oscillation`, with the truth behind them.

    The truth is `regime`, `is_event` and the unrounded `true_pr` (time, station), `sigma` and `xi`
    of each day's GPD, and each station's `region`, `threshold` and `size`.
    """
    time = pd.date_range(f"{FIRST_YEAR}-01-01", f"{FIRST_YEAR + years - 1}-12-31")
    sites = _sites(rng, stations)
    region = sites["region"].values
    summer = -np.cos(2 * np.pi * (time.day_of_year.to_numpy()[:, None] - 20) / 365.25)

    regime = _regimes(rng, len(time), region)
    oscillation = np.tanh(red_noise(rng, (len(time),), 0.97))
    moisture = ndtr(red_noise(rng, regime.shape, 0.5))
    xi = SHAPE[regime - 1]
    sigma = SCALE[regime - 1] * (1 + 0.5 * (moisture - 0.5) + 0.15 * oscillation[:, None])
    sigma *= sites["size"].values * np.exp(0.15 * summer)

    season = 0.25 * np.where(regime == 2, summer, -summer)
    rain, is_event = _rain(_storminess(rng, len(time), sites), season, xi, sigma, sites)
    strokes = np.where(is_event, np.where(regime == 2, 4.0, 1.2), 0.05) * (1.4 + summer)
    lightning = rng.poisson(strokes * rng.exponential(size=strokes.shape)).astype("f4")

    step = np.resize(STEPS, stations)
    readings = (np.round(rain / step) * step).astype("f4")
    daily = ("time", "station")
    return sites.assign_coords(time=time).assign(
        pr=(daily, readings, cf_attrs("daily precipitation", "mm")),
        true_pr=(daily, rain, cf_attrs("daily precipitation before it was read", "mm")),
        humidity=(daily, (55 + 45 * moisture).astype("f4"), cf_attrs("relative humidity", "%")),
        lightning=(daily, lightning, cf_attrs("lightning strokes near the station")),
        oscillation=("time", oscillation, cf_attrs("large-scale circulation index")),
        regime=(daily, regime, cf_attrs("planted regime")),
        is_event=(daily, is_event, cf_attrs("rain above the threshold")),
        xi=(daily, xi, cf_attrs("planted shape")),
        sigma=(daily, sigma, cf_attrs("planted scale", "mm")),
    )


def _sites(rng: np.random.Generator, count: int) -> xr.Dataset:
    """Stations on a sunflower spiral around each of three centres."""
    region = np.arange(count) * len(_REGIONS) // count
    rank = np.arange(count) - np.searchsorted(region, region)
    letters = list(_REGIONS)
    names = np.array([f"{letters[r]}{i + 1}" for r, i in zip(region, rank, strict=True)], object)
    offset = 0.75 * np.sqrt((rank + 0.5) / (rank.max() + 1)) * np.exp(2.4j * (rank + region))
    centres = np.array(list(_REGIONS.values()))[region]
    return xr.Dataset(
        {
            "region": ("station", region + 1, cf_attrs("planted region")),
            "threshold": ("station", rng.uniform(20, 35, count), cf_attrs("threshold", "mm")),
            "size": ("station", rng.lognormal(0, 0.2, count), cf_attrs("factor on the scale")),
        },
        {
            "station": names,
            "latitude": ("station", (centres[:, 0] + 0.8 * offset.imag).round(3)),
            "longitude": ("station", (centres[:, 1] + 1.2 * offset.real).round(3)),
        },
    )


def _regimes(rng: np.random.Generator, days: int, region: np.ndarray) -> np.ndarray:
    """(day, station) regimes. The stations of a region switch within months of one another."""
    spells = 0.12 + 0.4 * rng.dirichlet(np.ones(SWITCHES + 1), len(_REGIONS))
    switches = spells.cumsum(axis=1)[region - 1, :-1]
    switches += rng.uniform(-0.015, 0.015, switches.shape)
    passed = (np.linspace(0, 1, days)[:, None, None] > switches).sum(axis=2)
    return (1 + (passed + (region == len(_REGIONS))) % 2).astype(np.int8)


def _storminess(rng: np.random.Generator, days: int, sites: xr.Dataset) -> np.ndarray:
    """A standard normal (day, station) field, shared between neighbours and from day to day."""
    place = sites["longitude"].values * 0.7 + 1j * sites["latitude"].values
    distance = np.abs(place[:, None] - place)
    same_region = sites["region"].values[:, None] == sites["region"].values
    correlation = 0.55 * np.exp(-distance / 2.5) + 0.3 * same_region + 0.15 * np.eye(len(place))
    return red_noise(rng, (days, len(place)), 0.35) @ np.linalg.cholesky(correlation).T


def _rain(
    noise: np.ndarray, season: np.ndarray, xi: np.ndarray, sigma: np.ndarray, sites: xr.Dataset
) -> tuple[np.ndarray, np.ndarray]:
    """Rain whose `QUANTILE` is the station's threshold and whose excesses are GPD(xi, sigma)."""
    threshold = sites["threshold"].values
    latent = noise + season
    dry, extreme = np.quantile(latent, [1 - _WET_SHARE, QUANTILE], axis=0)
    is_event = latent > extreme
    # Given that a day is an event, this ratio is uniform whatever the season.
    survival = np.minimum(ndtr(-noise) / ndtr(season - extreme), 1)
    excess = sigma * np.expm1(-xi * np.log(survival)) / xi
    ordinary = threshold * np.clip((latent - dry) / (extreme - dry), 0, 1) ** 1.6
    return np.where(is_event, threshold + excess, ordinary), is_event
