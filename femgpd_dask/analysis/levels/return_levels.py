"""Return levels and exceedance probabilities of a fitted model."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.levels.record import BOUNDS, RecordLevels
from femgpd_dask.analysis.levels.stations import StationBasis, positive
from femgpd_dask.events.table import described
from femgpd_dask.model.regression.gpd import to_exponential
from femgpd_dask.search.stored import fitted_model

_KINDS = (
    ("return_level", ("station",), "return level over the whole record"),
    ("regime_level", ("station", "regime"), "return level in a regime"),
    ("conditional_level", ("event",), "return level as at the event"),
)


def return_levels(
    result: xr.DataTree, periods: float | Sequence[float] = (2, 5, 10, 20, 50, 100)
) -> xr.Dataset:
    """The daily amounts that are passed on average once in each period, given in years.

    Returns:
        `return_level` (station, period) over a station's whole record; `regime_level` (station,
        regime, period) if the station stayed in one regime, at that regime's mean covariates; and
        `conditional_level` (event, period) if each event's regime and covariates lasted. Each has a
        standard error `_se`, conditional on the labels, and if the result has a bootstrap
        `_corrected`, `_lower` and `_upper` beside it.
    """
    table, fit = table_and_fit(result)
    model = fitted_model(table, fit)
    basis = StationBasis.of(table, model)
    years = positive(periods, "Return periods")
    one_in = np.outer(basis.rate, years)
    too_short = one_in < 1
    if too_short.any():
        basis.notes.append(
            f"{too_short.any(axis=1).sum()} stations have under one event in "
            f"{years[too_short.any(axis=0)].max():g} years. Such a level lies below the threshold, "
            "where the model says nothing, and is left empty."
        )
    levels = RecordLevels(model, np.where(too_short, np.nan, one_in))
    estimates, errors = levels.estimates(model.parameters), levels.standard_errors(fit)
    bounds: list[list[np.ndarray]] = [[], [], []]
    if "bootstrap" in result.children:
        bounds = levels.bounds(result["bootstrap"].to_dataset().compute(), fit.attrs["level"])

    variables = {}
    for (name, dims, text), estimate, error, ends in zip(
        _KINDS, estimates, errors, bounds, strict=True
    ):
        own = model.record.station if dims == ("event",) else slice(None)
        on, units = (*dims, "period"), basis.units
        variables[name] = (on, basis.rain(estimate, own), described(text, units))
        attrs = described("standard error, conditional on the labels", units)
        variables[f"{name}_se"] = (on, (error.T * basis.factor[own]).T, attrs)
        for (part, words), values in zip(BOUNDS.items(), ends, strict=False):
            attrs = described(f"{words} {text}", units)
            variables[f"{name}_{part}"] = (on, basis.rain(values, own), attrs)
    period = ("period", years, described("return period", "year"))
    return basis.dataset(variables, {"period": period, "regime": fit["regime"]})


def exceedance_probability(result: xr.DataTree, amounts: float | Sequence[float]) -> xr.Dataset:
    """The chance that a year has at least one day with more rain than each amount.

    Returns:
        `probability` (station, amount) over a station's whole record, and `conditional_probability`
        (event, amount) if each event's regime and covariates lasted. Events are taken to arrive as
        a Poisson process. An amount below a station's threshold gives NaN.
    """
    table, fit = table_and_fit(result)
    model = fitted_model(table, fit)
    basis = StationBasis.of(table, model)
    rain = positive(amounts, "Amounts")
    excess = basis.excess(np.tile(rain, (len(basis.names), 1)))
    if (below := np.isnan(excess)).any():
        basis.notes.append(
            f"At {below.any(axis=1).sum()} stations an amount lies below the threshold, where the "
            "model says nothing; its probability is left empty."
        )
    station, offsets, (xi, sigma) = model.record.station, model.record.offsets, model.at_events
    hazard = to_exponential(excess[station], xi[:, None], sigma[:, None])
    yearly = np.exp(-hazard) * basis.rate[station, None]
    mean = np.add.reduceat(yearly, offsets[:-1]) / np.diff(offsets)[:, None]
    text = "chance of a day above the amount in a year"
    variables = {
        "probability": (("station", "amount"), -np.expm1(-mean), described(text)),
        "conditional_probability": (
            ("event", "amount"),
            -np.expm1(-yearly),
            described(f"{text}, as at the event"),
        ),
    }
    return basis.dataset(variables, {"amount": ("amount", rain, described("rain", basis.units))})
