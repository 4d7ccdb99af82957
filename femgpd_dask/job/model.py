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
    """The covariates of the GPD's scale, or `none`. By default `all`."""
    shape: Annotated[Many[str], words(none=[])] = []
    """The covariates of its shape, by name."""


class Mcmc(Section):
    steps: PositiveInt = 10_000
    """Of each annealing."""
    chains: PositiveInt = 1
    """Of each annealing. The first starts at the current coefficients, the others at random."""


PRESETS: dict[str, dict[str, Any]] = {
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
    """`regional` changes [several defaults](#presets)."""
    link: Literal["identity", "log"] = "identity"
    """Of the scale: `identity` or `log`."""
    station_effects: Annotated[Many[Effect], BeforeValidator(lambda v: off(v) or [])] = []
    """Any of `scale`, `season` and `shape`: shrunk departures of each station from the network."""
    harmonics: Annotated[int, Field(ge=0, le=6)] = 0
    """Pairs of annual waves in the scale, up to 6."""
    rounding: Annotated[Literal["auto", "off"] | PositiveFloat, BeforeValidator(_off_as_word)] = (
        "off"
    )
    """The step in mm to which rain was read; `auto` finds it for each station."""
    rate: Annotated[Literal["all", "none"] | Many[str], BeforeValidator(_off_as_none)] = "none"
    """The covariates of [how often events come](levels.md#the-event-rate), beside the waves; `all`
    is all that vary in time."""
    sharing: Annotated[
        Literal["none", "auto", "all"] | Annotated[float, Field(gt=0, le=1e6)],
        BeforeValidator(lambda v: "none" if v in (0, "0") else _off_as_none(v)),
    ] = "none"
    """How strongly near stations are [drawn to the same regime](regimes.md#sharing): a weight,
    `auto`, or `all` for one sequence."""
    switching: Annotated[Many[str], BeforeValidator(lambda v: off(v) or [])] = []
    """The covariates of [the chance of each regime](regimes.md#what-drives-the-regimes)."""
    covariate_sets: Many[CovariateSet] = []
    """Instead of `scale` and `shape`, a list of `{scale, shape}` to compare."""
    regimes: Annotated[Many[Annotated[int, Field(ge=1, le=20)]], Field(min_length=1)] = [1, 2, 3]
    """Numbers of regimes, K, up to 20."""
    max_switches: Annotated[Many[NonNegativeInt], Field(min_length=1)] = [0, 2, 5, 10, 20]
    """Bounds, C, on the jumps of each regime's indicator at a station."""
    lasso: Annotated[Many[NonNegativeFloat], Field(min_length=1)] = [0.0]
    """Lasso weights, on slopes."""
    ridge: NonNegativeFloat = 0.0
    """The ridge weight."""
    element: Literal["event", "month", "season", "year"] | PositiveInt = "event"
    """Labels are constant on each `event`, count of events, `month`, `season` or `year`."""
    restarts: Annotated[Repeats, Field(ge=1)] = 50
    """Random starts for each K, C and covariate set, each carried through the lasso weights."""
    tolerance: PositiveFloat = 0.001
    """A restart ends when the objective falls by less."""
    max_iterations: PositiveInt = 1000
    """A restart also ends after this many alternations."""
    criterion: Literal["cv", "aicc", "aic", "bic"] = "cv"
    """`cv` for cross-validation, or `aicc`, `aic` or `bic`."""
    folds: Annotated[int, Field(ge=2, le=1000)] = 5
    """Of the cross-validation."""
    solver: Literal["auto", "dp", "pulp"] = "auto"
    """The switching step: `dp` (compiled), `pulp` (integer programs), or `auto`, which searches
    with the first and checks with the second."""
    optimizer: Literal["newton", "mcmc"] = "newton"
    """The regression step: `newton`, or `mcmc` for the paper's annealing."""
    mcmc: Mcmc = Mcmc()
    """The annealing's two keys, below."""
    seed: NonNegativeInt = 0
    """Of every random draw in the job."""

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        defaults = dict(PRESETS.get(str(data.get("preset")), {}))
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
    """Replicates for intervals; 0 turns them off."""
    permutations: Repeats = 99
    """For the tests of switching and of station differences; 0 turns them off."""
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """Of the intervals."""
