"""Event tables with planted regimes, for tests and the calibration study."""

import numpy as np
import xarray as xr

from femgpd_dask.events.table import cf_attrs, event_table
from femgpd_dask.model.regression.gpd import from_exponential
from femgpd_dask.model.resampling.dependence import StormCopula, draw_exponentials

SHAPE = 0.1
_START = np.datetime64("1983-01-01")
_THRESHOLD = 25.0


def simulate_events(
    *,
    stations: int = 17,
    years: int = 30,
    ratio: float = 3.0,
    switches: int = 4,
    shared: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """Events on 2 % of days, in two regimes whose scales differ by `ratio` (1: one regime).

    Every station switches `switches` times, at uniformly random events; they start in alternate
    regimes. The shape is 0.1 and the scale depends on a local `humidity` and a seasonal `per`.
    Event days are always common to many stations. With `shared`, so are the excesses: their normal
    scores correlate at 0.5 between stations, and the shared part at 0.6 from day to day.
    The truth is in `planted` (labels from 1) and `planted_scale`.
    """
    rng = np.random.default_rng(seed)
    days = round(years * 365.25)
    each = round(0.02 * days)
    storminess = draw_exponentials(
        StormCopula(1.0, 0.45), np.arange(days), np.array([0, days]), rng
    )
    day = np.concatenate(
        [
            np.sort(np.argpartition(-storminess - rng.normal(0, 1.2, days), each)[:each])
            for _ in range(stations)
        ]
    )
    offsets = np.arange(stations + 1) * each

    changes = np.zeros((stations, each), dtype=np.int64)
    changes[:, 0] = np.arange(stations)
    for row in changes:
        row[rng.choice(np.arange(1, each), switches, replace=False)] = 1
    heavy = np.cumsum(changes, axis=1).ravel() % 2 * (ratio != 1)

    covariates = np.c_[rng.beta(6, 2, len(day)), np.sin(2 * np.pi * day / 365.25)]
    scale = (6.5 + covariates @ [4.0, -0.8]) * ratio**heavy
    residuals = draw_exponentials(
        StormCopula(0.5, 0.6) if shared else StormCopula(), day, offsets, rng
    )
    excess = from_exponential(residuals, np.full(len(day), SHAPE), scale)

    names = np.array([f"S{number + 1:02d}" for number in range(stations)], dtype=object)
    table = xr.Dataset(
        {
            "station_id": ("event", np.repeat(names, each), cf_attrs("station")),
            "time": ("event", (_START + day).astype("datetime64[ns]"), {"long_name": "day"}),
            "excess": ("event", excess, cf_attrs("excess over the threshold", "mm")),
            "covariates": (("event", "covariate"), covariates, cf_attrs("covariates as fitted")),
            "covariate_offset": ("covariate", np.zeros(2), cf_attrs("subtracted in scaling")),
            "covariate_factor": ("covariate", np.ones(2), cf_attrs("divisor in scaling")),
            "planted": ("event", heavy + 1, cf_attrs("planted regime")),
            "planted_scale": ("event", scale, cf_attrs("planted scale", "mm")),
            "threshold": ("station", np.full(stations, _THRESHOLD), cf_attrs("threshold", "mm")),
            "n_observed": ("station", np.full(stations, days), cf_attrs("days observed", "days")),
        },
        coords={"covariate": np.array(["humidity", "per"], dtype=object), "station": names},
        attrs={"notes": ["These events are synthetic."], "day_start": 0},
    )
    return event_table(table)
