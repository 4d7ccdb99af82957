"""`model.switching`: the covariates that drive the regimes, to and from the `fit` group."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.scaling import raw_covariates
from femgpd_dask.events.table import cf_attrs, event_days
from femgpd_dask.model.recipe import annual_waves, wave_names
from femgpd_dask.model.switching.chances import Chances

SEASON = "season"
_DIMS = ("switching_term", "regime")


def driver_terms(table: xr.Dataset, names: list[str]) -> list[str]:
    """The terms that these names stand for, checked. `season` is a pair of annual waves."""
    raw, terms = raw_covariates(table), []
    for name in dict.fromkeys(names):
        if name not in raw and name != SEASON:
            raise InputError(
                f"model.switching names {name!r}, which is not among the events' covariates "
                "(screening or decorrelation may have removed it). "
                + suggestion(name, [*raw.columns, SEASON])
            )
        terms += [name] if name in raw else wave_names(1)
    for term, values in zip(terms, driver_values(terms, raw, event_days(table)).T, strict=True):
        if not np.isfinite(values).all() or np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(
                f"model.switching needs {term!r} to be known at every event, and to vary."
            )
    return terms


def driver_values(terms: list[str], raw: pd.DataFrame, day: np.ndarray) -> np.ndarray:
    """(events, terms), from covariates in their own units."""
    waves = dict(zip(wave_names(1), annual_waves(day, 1), strict=True))
    columns = [raw[term] if term in raw else waves[term] for term in terms]
    return np.array(columns, dtype=float).reshape(len(terms), len(day)).T


def drivers_group(chances: Chances, terms: list[str]) -> xr.Dataset:
    """The variables from which `drivers_in` makes the chances again."""
    text = "coefficient of the log odds against regime 1; slopes are for a covariate's own unit"
    return xr.Dataset(
        {
            "switching_coefficient": (_DIMS, chances.coefficients, cf_attrs(text)),
            "switching_factor": (
                ("switching_direction", *_DIMS),
                chances.factor,
                cf_attrs("factor of their covariance"),
            ),
            "switching_mean": (_DIMS[0], np.r_[1, chances.centre], cf_attrs("the term's mean")),
            "switching_deviation": (_DIMS[0], np.r_[0, chances.spread], cf_attrs("its deviation")),
            "switching_freedom": ((), chances.freedom, cf_attrs("independent switches")),
        },
        {_DIMS[0]: (_DIMS[0], np.array(["intercept", *terms], object), cf_attrs("term"))},
    )


def drivers_in(group: xr.Dataset) -> tuple[Chances | None, list[str]]:
    """The chances that a `fit` group holds, if any, and their terms after the intercept."""
    if "switching_coefficient" not in group:
        return None, []
    coefficients, factor = (
        group[f"switching_{name}"].transpose(..., *_DIMS).values
        for name in ("coefficient", "factor")
    )
    terms = [str(term) for term in group[_DIMS[0]].values[1:]]
    centre, spread = (group[f"switching_{name}"].values[1:] for name in ("mean", "deviation"))
    return Chances(coefficients, factor, float(group["switching_freedom"]), centre, spread), terms


def with_driver_intervals(group: xr.Dataset, level: float = 0.95) -> xr.Dataset:
    """Add intervals and p-values by Student's t. Regime 1 is the reference, and has none."""
    if (chances := drivers_in(group)[0]) is None:
        return group
    error, student = np.linalg.norm(chances.factor, axis=0), stats.t(chances.freedom)
    error[:, 0] = np.nan
    half = student.ppf((1 + level) / 2) * error
    text = f"end of the coefficient's {level:.0%} interval"
    p = 2 * student.sf(chances.from_zero() / error)
    return group.assign(
        switching_coefficient_lower=(_DIMS, chances.moved(-half), cf_attrs(f"lower {text}")),
        switching_coefficient_upper=(_DIMS, chances.moved(half), cf_attrs(f"upper {text}")),
        switching_p_value=(_DIMS, p, cf_attrs("p-value against no effect on the regime")),
    )
