"""Return levels and exceedance probabilities of a fitted model."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.observed import event_rates
from femgpd_dask.errors import InputError
from femgpd_dask.events.table import described, station_offsets
from femgpd_dask.model.levels import mixture_quantiles
from femgpd_dask.model.regression.gpd import from_exponential, to_exponential

logger = logging.getLogger(__name__)

_BOUNDS = {"corrected": "bias-corrected", "lower": "lower bound of", "upper": "upper bound of"}
_KINDS = (
    ("return_level", ("station",), "return level over the whole record"),
    ("regime_level", ("station", "regime"), "return level in a regime"),
    ("conditional_level", ("event",), "return level as at the event"),
)
_ROWS_AT_ONCE = 5000
_NUDGE = 1e-3


class Gauges(NamedTuple):
    """For each station with events: rain = factor * (threshold + excess), `rate` times a year."""

    names: np.ndarray
    offsets: np.ndarray
    rate: np.ndarray
    threshold: np.ndarray
    factor: np.ndarray
    units: str
    notes: list[str]

    @property
    def owners(self) -> np.ndarray:
        """Each event's station."""
        return np.repeat(np.arange(len(self.names)), np.diff(self.offsets))

    def rain(self, excess: np.ndarray, stations: Any = slice(None)) -> np.ndarray:
        """Amounts of rain from excesses whose first axis runs over `stations`."""
        return ((excess.T + self.threshold[stations]) * self.factor[stations]).T

    def dataset(self, variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
        """The variables beside the rates and thresholds that they rest on."""
        for note in self.notes:
            logger.info(note)
        long_name = "threshold used; 0 if unknown, and amounts are then excesses"
        station = ("station", self.names, described("station"))
        basis = {
            "rate": ("station", self.rate, described("events a year", "1/year")),
            "threshold": (
                "station",
                self.threshold * self.factor,
                described(long_name, self.units),
            ),
        }
        return xr.Dataset(variables | basis, {"station": station, **coords}, {"notes": self.notes})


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
    gauges = _gauges(table)
    years = _positive(periods, "Return periods")
    one_in = np.outer(gauges.rate, years)
    too_short = one_in < 1
    if too_short.any():
        gauges.notes.append(
            f"{too_short.any(axis=1).sum()} stations have under one event in "
            f"{years[too_short.any(axis=0)].max():g} years. Such a level lies below the threshold, "
            "where the model says nothing, and is left empty."
        )
    one_in = np.where(too_short, np.nan, one_in)
    bootstrap = (
        result["bootstrap"].to_dataset().compute() if "bootstrap" in result.children else None
    )
    levels = _Levels(table, fit, bootstrap, gauges, one_in)

    variables = {}
    kinds = zip(_KINDS, levels.all_kinds(), levels.standard_errors(), strict=True)
    for (name, dims, text), estimates, error in kinds:
        variables[name] = ((*dims, "period"), estimates[0], described(text, gauges.units))
        attrs = described("standard error, conditional on the labels", gauges.units)
        variables[f"{name}_se"] = ((*dims, "period"), error, attrs)
        for (part, words), values in zip(_BOUNDS.items(), estimates[1:], strict=False):
            attrs = described(f"{words} {text}", gauges.units)
            variables[f"{name}_{part}"] = ((*dims, "period"), values, attrs)
    period = ("period", years, described("return period", "year"))
    return gauges.dataset(variables, {"period": period, "regime": fit["regime"]})


def exceedance_probability(result: xr.DataTree, amounts: float | Sequence[float]) -> xr.Dataset:
    """The chance that a year has at least one day with more rain than each amount.

    Returns:
        `probability` (station, amount) over a station's whole record, and `conditional_probability`
        (event, amount) if each event's regime and covariates lasted. Events are taken to arrive as
        a Poisson process. An amount below a station's threshold gives NaN.
    """
    table, fit = table_and_fit(result)
    gauges = _gauges(table)
    rain = _positive(amounts, "Amounts")
    excess = rain / gauges.factor[:, None] - gauges.threshold[:, None]
    if (below := excess < 0).any():
        gauges.notes.append(
            f"At {below.any(axis=1).sum()} stations an amount lies below the threshold, where the "
            "model says nothing; its probability is left empty."
        )
    excess = np.where(below, np.nan, excess)[gauges.owners]
    hazard = to_exponential(excess, fit["xi"].values[:, None], fit["sigma"].values[:, None])
    yearly = np.exp(-hazard) * gauges.rate[gauges.owners, None]
    mean = np.add.reduceat(yearly, gauges.offsets[:-1]) / np.diff(gauges.offsets)[:, None]
    text = "chance of a day above the amount in a year"
    variables = {
        "probability": (("station", "amount"), -np.expm1(-mean), described(text)),
        "conditional_probability": (
            ("event", "amount"),
            -np.expm1(-yearly),
            described(f"{text}, as at the event"),
        ),
    }
    return gauges.dataset(variables, {"amount": ("amount", rain, described("rain", gauges.units))})


class _Levels(NamedTuple):
    """Each method gives a list: the estimate, then with a bootstrap the three of `_BOUNDS`."""

    table: xr.Dataset
    fit: xr.Dataset
    bootstrap: xr.Dataset | None
    gauges: Gauges
    one_in: np.ndarray

    def all_kinds(self) -> list[list[np.ndarray]]:
        """In the order of `_KINDS`."""
        return [self.whole_record(), self.by_regime(), self.by_event()]

    def standard_errors(self) -> list[np.ndarray]:
        """The delta method: nudge each regime along each direction of its covariance's factor."""
        plain, design = self._replace(bootstrap=None), self._design()
        centres = [kind[0] for kind in plain.all_kinds()]
        if "direction" not in self.fit.dims:
            return [np.full_like(centre, np.nan) for centre in centres]
        variances = [np.zeros_like(centre) for centre in centres]
        for regime, direction in np.ndindex(self.fit["shape_coef_factor"].shape[:2]):
            own, nudged = self.fit["label"].values == regime + 1, self.fit.copy()
            for name, part in (("xi", "shape"), ("sigma", "scale")):
                step = design @ self.fit[f"{part}_coef_factor"].values[regime, direction]
                nudged[name] = self.fit[name] + np.where(own, _NUDGE * step, 0.0)
            moved = plain._replace(fit=nudged).all_kinds()
            for variance, centre, (level,) in zip(variances, centres, moved, strict=True):
                variance += ((level - centre) / _NUDGE) ** 2
        return [np.sqrt(variance) for variance in variances]

    def whole_record(self) -> list[np.ndarray]:
        xi, sigma = self.fit["xi"].values, self.fit["sigma"].values
        excess = mixture_quantiles(xi, sigma, self.gauges.offsets, self.one_in)
        ratios = [] if self.bootstrap is None else [self._ratio(part) for part in _BOUNDS]
        return [self.gauges.rain(excess * ratio) for ratio in (1, *ratios)]

    def by_regime(self) -> list[np.ndarray]:
        """NaN for a regime that the station never enters."""
        labels, regimes = self.fit["label"].values - 1, self.fit.sizes["regime"]
        entered = np.zeros((len(self.one_in), regimes), bool)
        entered[self.gauges.owners, labels] = True
        stations, regime = np.nonzero(entered)
        sizes = np.maximum(np.bincount(labels, minlength=regimes), 1)

        def mean(values: np.ndarray) -> np.ndarray:
            return (np.bincount(labels, values, regimes) / sizes)[regime]

        xi, sigma = mean(self.fit["xi"].values), mean(self.fit["sigma"].values)
        covariates = np.array([mean(column) for column in self._design().T]).T
        found = self._conditional(stations, regime, covariates, xi, sigma)
        levels = np.full((len(found), *entered.shape, self.one_in.shape[1]), np.nan)
        levels[:, stations, regime] = found
        return list(levels)

    def by_event(self) -> list[np.ndarray]:
        xi, sigma, labels = (self.fit[name].values for name in ("xi", "sigma", "label"))
        return self._conditional(self.gauges.owners, labels - 1, self._design(), xi, sigma)

    def _design(self) -> np.ndarray:
        covariates = self.table["covariates"].transpose("event", "covariate").values
        return np.column_stack([np.ones(len(covariates)), covariates])

    def _conditional(
        self,
        stations: np.ndarray,
        regimes: np.ndarray,
        design: np.ndarray,
        xi: np.ndarray,
        sigma: np.ndarray,
    ) -> list[np.ndarray]:
        """(row, period) levels, each row with its own station, regime and covariates."""
        rarity = np.log(self.one_in)[stations]
        excess = [from_exponential(rarity, xi[:, None], sigma[:, None])]
        if self.bootstrap is not None:
            tail = (1 - self.fit.attrs["level"]) / 2
            bounds = np.empty((3, *rarity.shape))
            for start in range(0, len(design), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                xis, sigmas = (
                    np.einsum(
                        "brt,rt->rb", self.bootstrap[name].values[:, regimes[rows]], design[rows]
                    )
                    for name in ("shape_coef", "scale_coef")
                )
                draws = from_exponential(
                    rarity[rows, :, None], xis[:, None], sigmas.clip(0)[:, None]
                )
                draws.sort()  # Sorting is vectorised, and quantile's own selection is not.
                bounds[:, rows] = np.quantile(draws, [0.5, tail, 1 - tail], 2, method="weibull")
            excess += list(bounds)
        return [self.gauges.rain(values, stations) for values in excess]

    def _ratio(self, part: str) -> np.ndarray:
        """A bound over its estimate, interpolated from the bootstrap's grid of rarities."""
        assert self.bootstrap is not None
        ratios = self.bootstrap[f"quantile_{part}"].values / self.bootstrap["quantile"].values
        grid = np.log(self.bootstrap["one_in"].values)
        return np.array(
            [
                np.interp(np.log(own), grid, ratio)
                for own, ratio in zip(self.one_in, ratios, strict=True)
            ]
        )


def _gauges(table: xr.Dataset) -> Gauges:
    names, offsets = station_offsets(table)
    rate, notes = event_rates(table)
    threshold = table["threshold"].sel(station=names).values.astype(float)
    if (unknown := np.isnan(threshold)).any():
        notes.append(
            f"The threshold is unknown for {unknown.sum()} of {len(names)} stations, so their "
            "return levels are excesses: add the threshold to get an amount of rain."
        )
    factor, units = np.ones(len(names)), table["excess"].attrs.get("units", "mm")
    if "normalizer" in table:
        factor = table["normalizer"].sel(station=names).values
        units = table["normalizer"].attrs.get("units", "mm")
    return Gauges(names, offsets, rate, np.nan_to_num(threshold), factor, units, notes)


def _positive(values: Any, what: str) -> np.ndarray:
    """The distinct values in rising order."""
    try:
        numbers = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise InputError(f"{what} must be positive numbers, but {values!r} came.")
    return numbers
