"""The job file's schema. Every key here is public and keeps its meaning in later releases."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    field_validator,
    model_validator,
)

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.redact import redact

T = TypeVar("T")

MAX_CELLS = 10_000
MAX_REPEATS = 1_000_000


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _as_source(value: Any) -> Any:
    return {"source": value} if isinstance(value, str) else value


def _is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value.lower() in words


def _off(value: Any) -> Any:
    return None if value is False or _is_word(value, "false", "off", "no", "none") else value


def _on(value: Any) -> Any:
    return {} if value is True or _is_word(value, "true", "on", "yes") else value


def _words(**meanings: Any) -> BeforeValidator:
    """Let a lone word, such as `all`, stand for a value."""
    return BeforeValidator(lambda v: meanings.get(v, v) if isinstance(v, str) else v)


def _day(value: Any, year_stands_for: tuple[int, int]) -> dt.date:
    """A date written year first or as 31.12.2012; a lone year is its first or last day."""
    text = str(value).strip()
    try:
        if re.fullmatch(r"\d{4}", text):
            return dt.date(int(text), *year_stands_for)
        if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([T ][0:.]+Z?)?", text):
            return dt.date(*map(int, found.groups()[:3]))
        if found := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
            return dt.date(*map(int, found.groups()[::-1]))
        return dt.date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a date; write one as 2012-12-31") from None


def _as_period(value: Any) -> Any:
    if value is None or _is_word(value, "all"):
        return None
    if len(ends := _as_list(value)) != 2:
        raise ValueError("give the first and the last day, as in [1981-01-01, 2012-12-31]")
    start = _day(ends[0], (1, 1))
    if _is_word(ends[1], "latest"):
        return start, "latest"
    if (end := _day(ends[1], (12, 31))) < start:
        raise ValueError(f"the period is empty: it starts on {start}, after its end on {end}")
    return start, end


def _group_name(name: str) -> str:
    if not re.fullmatch(r"[^\W_][\w .+-]{0,79}", name) or name == "zarr.json":
        raise ValueError(
            "a name starts with a letter or digit and has up to 80 letters, digits, spaces or _.+-"
        )
    return name


Many = Annotated[list[T], BeforeValidator(_as_list)]
Some = Annotated[Many[T] | None, _words(all=None)]
Off = Annotated[T | None, BeforeValidator(_off)]
Share = Annotated[float, Field(ge=0, le=1)]
Repeats = Annotated[int, Field(ge=0, le=MAX_REPEATS)]
GroupName = Annotated[str, AfterValidator(_group_name)]
Period = Annotated[tuple[dt.date, dt.date | Literal["latest"]] | None, BeforeValidator(_as_period)]


def _problem(error: Any) -> str:
    """One of pydantic's errors in the job file's own terms."""
    keys = [str(key) for key in error["loc"] if not re.search(r"\[|^str$|^constrained-", str(key))]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] in ("model_type", "dict_type"):
        message = "it should be a mapping of keys to values"
    if error["type"] == "missing":
        message = "it is required"
    given = error["input"]
    may_be_secret = {"storage_options", "options", "parameters"} & set(keys)
    if (
        error["type"] != "value_error"
        and isinstance(given, str | float | int)
        and not may_be_secret
    ):
        message += f", but is {redact(given)[:60]!r}"
    return f"{'.'.join(keys)}: {message}".lstrip(": ").rstrip(".")


class Section(BaseModel):
    """A part of a job. Unknown keys are errors; a key without a value keeps its default."""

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
                    raise ValueError(f"unknown key {key!r}. {suggestion(str(key), known, 20)}")
            return {key: value for key, value in data.items() if value is not None}
        return data

    @classmethod
    def checked(cls, data: Any, where: str) -> Self:
        """Validate `data`, or raise an `InputError` that starts with `where` and names the keys."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = "; ".join(list(dict.fromkeys(map(_problem, error.errors())))[:8])
            stop = "" if problems.endswith("?") else "."
            raise InputError(f"{where}: {problems}{stop}") from None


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

    include: Some[str] = None
    period: Period = None
    months: Some[Annotated[int, Field(ge=1, le=12)]] = None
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

    scale: Annotated[Some[str], _words(none=[])] = None
    shape: Annotated[Many[str], _words(none=[])] = []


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


class Synchronization(Section):
    max_lag: Off[NonNegativeInt] = None
    surrogates: Repeats = 199
    regions: PositiveInt | None = None


class CompositeField(Source):
    derive: Literal["ivt", "upper_pv"] | None = None
    level: PositiveFloat | None = None
    layer: tuple[PositiveFloat, PositiveFloat] | None = None


class Composites(Section):
    stations: Some[str] = None
    box: tuple[float, float, float, float] | None = None
    anomalies: bool = True
    climatology_days: PositiveInt | None = None
    resamples: Repeats = 999
    fields: dict[GroupName, CompositeField] = {}


class Contrast(Source):
    above: float | None = None


class Cluster(Section):
    address: str | None = None
    scheduler_file: str | None = None
    class_: str | None = Field(default=None, alias="class")
    options: dict[str, Any] = {}
    workers: PositiveInt | None = None
    timeout: PositiveFloat = 300.0

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if sum(map(bool, (self.address, self.scheduler_file, self.class_))) > 1:
            raise ValueError("give at most one of address, scheduler_file and class")
        if self.options and not self.class_:
            raise ValueError("options can only stand beside class")
        return self


class Job(Section):
    catalog: str | None = None
    stations: Stations | None = None
    events: Events | None = None
    covariates: dict[str, Covariate] = {}
    preparation: Preparation = Preparation()
    model: Model = Model()
    uncertainty: Uncertainty = Uncertainty()
    synchronization: Annotated[Off[Synchronization], BeforeValidator(_on)] = Synchronization()
    composites: Composites = Composites()
    contrasts: dict[GroupName, Contrast] = {}
    return_periods: Many[PositiveFloat] = [2, 5, 10, 20, 50, 100]
    cluster: Cluster = Cluster()
    report: bool = True
    output: str | None = None
    storage_options: dict[str, Any] = {}

    @field_validator("covariates")
    @classmethod
    def _free_names(cls, covariates: dict[str, Covariate]) -> dict[str, Covariate]:
        if "intercept" in covariates:
            raise ValueError("'intercept' names the constant term; call the covariate otherwise")
        return covariates

    @model_validator(mode="after")
    def _one_input(self) -> Self:
        if (self.stations is None) == (self.events is None):
            raise ValueError("give exactly one of stations and events, with a source")
        return self
