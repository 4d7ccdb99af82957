"""The keys of the model and of its uncertainty."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from femgpd_dask.job.section import Many, Repeats, Section, Some, off, words

MAX_CELLS = 10_000


class CovariateSet(Section):
    """The covariates of the scale (by default all) and of the shape (by default none)."""

    scale: Annotated[Some[str], words(none=[])] = None
    shape: Annotated[Many[str], words(none=[])] = []


class Mcmc(Section):
    steps: PositiveInt = 10_000
    chains: PositiveInt = 1


_PRESETS: dict[str, dict[str, Any]] = {
    "regional": {
        "link": "log",
        "station_effects": ["scale", "season", "shape"],
        "harmonics": 1,
        "rounding": "auto",
        "rate": "all",
        "max_switches": [2, 5, 10, 20],
    }
}
"""The defaults that a preset replaces. Those of `Model` itself are the paper's."""

Effect = Literal["scale", "season", "shape"]


def _off_as_word(value: Any) -> Any:
    return "off" if off(value) is None else value


def _off_as_none(value: Any) -> Any:
    return "none" if off(value) is None else value


class Model(CovariateSet):
    preset: Literal["paper", "regional"] = "paper"
    link: Literal["identity", "log"] = "identity"
    station_effects: Annotated[Many[Effect], BeforeValidator(lambda v: off(v) or [])] = []
    harmonics: Annotated[int, Field(ge=0, le=6)] = 0
    rounding: Annotated[Literal["auto", "off"] | PositiveFloat, BeforeValidator(_off_as_word)] = (
        "off"
    )
    rate: Annotated[Literal["all", "none"] | Many[str], BeforeValidator(_off_as_none)] = "none"
    sharing: Annotated[
        Literal["none", "auto", "all"] | Annotated[float, Field(gt=0, le=1e6)],
        BeforeValidator(lambda v: "none" if v in (0, "0") else _off_as_none(v)),
    ] = "none"
    switching: Annotated[Many[str], BeforeValidator(lambda v: off(v) or [])] = []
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

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        defaults = dict(_PRESETS.get(str(data.get("preset")), {}))
        if defaults and str(data.get("harmonics")) == "0":
            defaults["station_effects"] = ["scale", "shape"]
        return data | {key: value for key, value in defaults.items() if data.get(key) is None}

    @model_validator(mode="after")
    def _season_has_waves(self) -> Self:
        if "season" in self.station_effects and not self.harmonics:
            raise ValueError("station_effects has season, which needs harmonics of at least 1")
        return self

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
