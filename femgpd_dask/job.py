"""The job file's schema. Every key here is public and keeps its meaning in later releases."""

import datetime as dt
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from femgpd_dask.errors import InputError, suggestion

T = TypeVar("T")


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _as_source(value: Any) -> Any:
    return {"source": value} if isinstance(value, str) else value


def _off(value: Any) -> Any:
    return None if value is False else value


Many = Annotated[list[T], BeforeValidator(_as_list)]
Off = Annotated[T | None, BeforeValidator(_off)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A part of a job. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        populate_by_name=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggestion(str(key), known)}")
        return data

    @classmethod
    def checked(cls, data: Any, where: str) -> Self:
        """Validate `data`, or raise an `InputError` that starts with `where` and names the keys."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = [
                f"{'.'.join(map(str, e['loc']))}: {e['msg'].removeprefix('Value error, ')}"
                for e in error.errors(include_input=False)
            ]
            raise InputError(f"{where}: {'; '.join(p.lstrip(': ') for p in problems)}") from None


class ReadOptions(Section):
    """The keys that may stand beside any `source`."""

    variable: str | None = None
    format: str | None = None
    units: str | None = None
    storage_options: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    options: dict[str, Any] = {}


class Source(ReadOptions):
    """A catalog entry's name, or paths, globs or URLs."""

    source: str | list[str]


class Threshold(Section):
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None
    value: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.quantile is None) == (self.value is None):
            raise ValueError("give exactly one of quantile and value")
        return self


class Extraction(Section):
    """How daily series become events."""

    include: Many[str] | None = None
    period: tuple[dt.date, dt.date | Literal["latest"]] | None = None
    months: Many[Annotated[int, Field(ge=1, le=12)]] | None = None
    day_start: Annotated[int, Field(ge=-23, le=23)] | None = None
    threshold: Threshold = Threshold(quantile=0.98)
    decluster: Off[PositiveInt] = None
    normalize: bool = False
    min_events: PositiveInt = 10


class Stations(Source, Extraction):
    metadata: Annotated[Source, BeforeValidator(_as_source)] | None = None


class Events(Source):
    stations: Annotated[Source, BeforeValidator(_as_source)] | None = None


class Covariate(ReadOptions):
    source: str | list[str] | None = None
    harmonic: Literal["sin", "cos"] | None = None
    trend: bool = False
    product: Many[str] | None = None
    lag: str | None = None
    level: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.source, self.harmonic, self.trend, self.product))) != 1:
            raise ValueError("give exactly one of source, harmonic, trend and product")
        idle = self.model_fields_set & {*ReadOptions.model_fields, "level"}
        if idle and self.source is None:
            raise ValueError(f"{', '.join(sorted(idle))} can only stand beside source")
        return self


class Preparation(Section):
    scaling: Literal["network", "station", "none"] = "network"
    max_correlation: Off[Annotated[float, Field(gt=0, le=1)]] = None
    decorrelate: bool = False
    max_missing: Share = 0.1


class CovariateSet(Section):
    """The covariates of the scale (by default all) and of the shape (by default none)."""

    scale: Many[str] | None = None
    shape: Many[str] = []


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
    restarts: PositiveInt = 50
    tolerance: PositiveFloat = 0.001
    max_iterations: PositiveInt = 1000
    criterion: Literal["cv", "aicc", "aic", "bic"] = "cv"
    folds: Annotated[int, Field(ge=2)] = 5
    solver: Literal["auto", "dp", "pulp"] = "auto"
    optimizer: Literal["newton", "mcmc"] = "newton"
    mcmc: Mcmc = Mcmc()
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _one_way_to_name_covariates(self) -> Self:
        if self.covariate_sets and (self.scale is not None or self.shape):
            raise ValueError("give either covariate_sets, or scale and shape, but not both")
        return self


class Uncertainty(Section):
    bootstrap: NonNegativeInt = 200
    permutations: NonNegativeInt = 99
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95


class Synchronization(Section):
    max_lag: NonNegativeInt | None = None
    surrogates: NonNegativeInt = 199
    regions: PositiveInt | None = None


class CompositeField(Source):
    derive: Literal["ivt", "upper_pv"] | None = None
    level: PositiveFloat | None = None
    layer: tuple[PositiveFloat, PositiveFloat] | None = None


class Composites(Section):
    stations: Many[str] | None = None
    box: tuple[float, float, float, float] | None = None
    anomalies: bool = True
    climatology_days: PositiveInt | None = None
    resamples: NonNegativeInt = 999
    fields: dict[str, CompositeField] = {}


class Contrast(Source):
    above: float | None = None


class Cluster(Section):
    address: str | None = None
    scheduler_file: str | None = None
    class_: str | None = Field(None, alias="class")
    options: dict[str, Any] = {}
    workers: PositiveInt | None = None
    timeout: PositiveFloat = 300.0


class Job(Section):
    catalog: str | None = None
    stations: Stations | None = None
    events: Events | None = None
    covariates: dict[str, Covariate] = {}
    preparation: Preparation = Preparation()
    model: Model = Model()
    uncertainty: Uncertainty = Uncertainty()
    synchronization: Annotated[
        Off[Synchronization], BeforeValidator(lambda value: {} if value is True else value)
    ] = Synchronization()
    composites: Composites = Composites()
    contrasts: dict[str, Contrast] = {}
    return_periods: Many[PositiveFloat] = [2, 5, 10, 20, 50, 100]
    cluster: Cluster = Cluster()
    report: bool = True
    output: str | None = None
    storage_options: dict[str, Any] = {}

    @model_validator(mode="after")
    def _one_input(self) -> Self:
        if (self.stations is None) == (self.events is None):
            raise ValueError("give exactly one of stations and events, with a source")
        return self
