"""The job file's schema. Every key here is public and keeps its meaning in later releases."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Tag,
    field_validator,
    model_validator,
)

from femgpd_dask.errors import suggestion
from femgpd_dask.job.inputs import Covariate, Events, Preparation, Source, Stations
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.job.section import (
    DurationName,
    GroupName,
    Many,
    Off,
    Repeats,
    Section,
    Share,
    Some,
    TimeSpan,
    as_source,
    on,
)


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


class Alerts(Section):
    return_period: PositiveFloat = 10.0
    webhook: str | None = Field(default=None, repr=False)

    @field_validator("webhook")
    @classmethod
    def _web_address(cls, url: str) -> str:
        if not re.match(r"https?://[^\s/]", url):
            raise ValueError("it should be a URL that starts with https:// or http://")
        return url


class Guard(Section):
    max_loss: Share = 0.05
    max_age: Off[TimeSpan] = None


def _kind_of_sites(value: Any) -> str:
    return "[list]" if isinstance(value, list | tuple) else "[source]"


Sites = Annotated[
    Annotated[Annotated[Source, BeforeValidator(as_source)], Tag("[source]")]
    | Annotated[list[dict[str, float | str]], Field(min_length=1), Tag("[list]")],
    Discriminator(_kind_of_sites),
]


class Cluster(Section):
    address: str | None = None
    scheduler_file: str | None = None
    class_: str | None = Field(default=None, alias="class")
    options: dict[str, Any] = {}
    workers: PositiveInt | None = None
    max_workers: PositiveInt | None = None
    timeout: PositiveFloat = 300.0
    dashboard: Annotated[int, Field(ge=1, le=65535)] | None = None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if sum(map(bool, (self.address, self.scheduler_file, self.class_))) > 1:
            raise ValueError("give at most one of address, scheduler_file and class")
        if self.options and not self.class_:
            raise ValueError("options can only stand beside class")
        if self.max_workers and not self.class_:
            raise ValueError("max_workers can only stand beside class")
        if self.max_workers and self.max_workers < (self.workers or 0):
            raise ValueError("max_workers cannot be below workers")
        if self.dashboard and (self.address or self.scheduler_file or self.class_):
            raise ValueError("dashboard is for the local cluster; any other has its own")
        return self


class Job(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    catalog: str | None = None
    stations: Stations | None = None
    events: Events | None = None
    covariates: dict[str, Covariate] = {}
    preparation: Preparation = Preparation()
    model: Model = Model()
    uncertainty: Uncertainty = Uncertainty()
    synchronization: Annotated[Off[Synchronization], BeforeValidator(on)] = Synchronization()
    composites: Composites = Composites()
    contrasts: dict[GroupName, Contrast] = {}
    return_periods: Many[PositiveFloat] = [2, 5, 10, 20, 50, 100]
    sites: Sites | None = None
    scenarios: dict[GroupName, Annotated[dict[str, float], Field(min_length=1)]] = {}
    durations: Many[DurationName] = []
    alerts: Annotated[Off[Alerts], BeforeValidator(on)] = Alerts()
    guard: Guard = Guard()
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

    @model_validator(mode="after")
    def _questions_can_be_answered(self) -> Self:
        asked = [key for key in ("sites", "scenarios", "durations") if getattr(self, key)]
        if asked and not self.return_periods:
            raise ValueError(f"{asked[0]} gives return levels, so return_periods cannot be empty")
        if self.events is not None and set(self.durations) - {"1D"}:
            raise ValueError("durations needs the series under stations; an event table has none")
        for scenario, held in self.scenarios.items() if self.events is None else ():
            for name in held.keys() - self.covariates.keys():
                known = suggestion(name, self.covariates)
                raise ValueError(f"scenarios.{scenario}: there is no covariate {name!r}. {known}")
        return self
