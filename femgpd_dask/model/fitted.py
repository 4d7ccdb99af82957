"""A fit as one value, which gives the distribution at any station, day and covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from femgpd_dask.model.levels import mixture_quantiles, mixture_survival
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.recipe import Recipe
from femgpd_dask.model.regression.predictor import LEAST_SCALE, Parameters
from femgpd_dask.model.switching.chain import Chain, weights_on_days


@dataclass(frozen=True)
class FittedModel:
    """The `record` that was fitted, the parameters of its design, its labels and their chain.

    Stations are numbered as in the record. Excesses and scales are counted from a station's origin,
    which is its threshold unless its rain is rounded. The chain's rate is for a step of one event,
    or of one element where regimes are shared.
    """

    record: Problem
    parameters: Parameters
    labels: np.ndarray
    chain: Chain

    @property
    def recipe(self) -> Recipe:
        return self.record.recipe

    @property
    def regimes(self) -> int:
        return len(self.parameters.coefficients)

    @cached_property
    def at_events(self) -> tuple[np.ndarray, np.ndarray]:
        """xi and sigma at the record's own events, under their labels."""
        return self.record.distribution(self.parameters, self.labels)

    def distribution(
        self, station: np.ndarray, day: np.ndarray, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """xi and sigma in every regime, each (events, regimes); `covariates` is (events, p)."""
        design = self.recipe.design(station, day, covariates)
        each = [
            self.recipe.distribution(self.parameters, design, station, np.full(len(day), regime))
            for regime in range(self.regimes)
        ]
        xi, sigma = np.stack(each, axis=-1)
        return xi, sigma

    def weights(
        self,
        station: np.ndarray,
        day: np.ndarray,
        chances: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """The chance of each regime: (events, regimes). `chances` are as in `weights_on_days`."""
        return weights_on_days(self.record, self.chain, station, day, chances).T

    def quantiles(self, one_in: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """The excess that 1 in `one_in` (stations, m) of a station's events passes."""
        return mixture_quantiles(*self.at_events, self.record.offsets, one_in, near=near)

    def survival(self, station: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """The share of each `station`'s events that passes each `excess`."""
        return mixture_survival(*self.at_events, self.record.offsets, station, excess)

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters)


def recorded_scale(xi: np.ndarray, sigma: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The scale for an event's excess over the threshold, from that for its excess over `origin`.

    The former starts at the origin and not at 0; this GPD has its shape and its mean.
    """
    return np.maximum(sigma + origin * (1 - xi), LEAST_SCALE)
