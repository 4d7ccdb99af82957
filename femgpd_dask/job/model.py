"""The keys of the model and of its uncertainty."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from femgpd_dask.job.section import Many, Repeats, Section, Some, words

MAX_CELLS = 10_000


class CovariateSet(Section):
    """The covariates of the scale (by default all) and of the shape (by default none)."""

    scale: Annotated[Some[str], words(none=[])] = None
    shape: Annotated[Many[str], words(none=[])] = []


class Mcmc(Section):
    steps: PositiveInt = 10_000
    chains: PositiveInt = 1


class Model(CovariateSet):
    covariate_sets: Many[CovariateSet] = []
    regimes: Annotated[Many[Annotated[int, Field(ge=1, le=20)]], Field(min_length=1)] = [1, 2, 3]
    max_switches: Annotated[Many[NonNegativeInt], Field(min_length=1)] = [0, 2, 5, 10, 20]
    lasso: Annotated[Many[NonNegativeFloat], Field(min_length=1)] = [0.0]
    ridge: NonNegativeFloat = 0.0
    element: Literal["event", "month", "season", "year"] | PositiveInt = "event"
    restarts: Annotated[Repeats, Field(ge=1)] = 50
    tolerance: PositiveFloat = 0.001
    max_iterations: PositiveInt = 1000
    criterion: Literal["cv", "aicc", "aic", "bic"] = "cv"
    folds: Annotated[int, Field(ge=2, le=1000)] = 5
    solver: Literal["auto", "dp", "pulp"] = "auto"
    optimizer: Literal["newton", "mcmc"] = "newton"
    mcmc: Mcmc = Mcmc()
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _one_way_to_name_covariates(self) -> Self:
        if self.covariate_sets and (self.scale is not None or self.shape):
            raise ValueError("give either covariate_sets, or scale and shape, but not both")
        return self

    @model_validator(mode="after")
    def _grid_within_limit(self) -> Self:
        pairs = sum(1 if k == 1 else len(set(self.max_switches)) for k in set(self.regimes))
        cells = pairs * len(set(self.lasso)) * max(1, len(self.covariate_sets))
        if cells > MAX_CELLS:
            raise ValueError(
                f"the grid has {cells:,} cells and the limit is {MAX_CELLS:,}; shorten regimes, "
                "max_switches, lasso or covariate_sets"
            )
        return self


class Uncertainty(Section):
    bootstrap: Repeats = 200
    permutations: Repeats = 99
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
