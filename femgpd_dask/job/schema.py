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
    """The most days between synchronous events."""
    surrogates: Repeats = 199
    """For significance; 0 turns it off. Left out, it is 39 above 5,000 stations."""
    regions: PositiveInt | None = None
    """How many regions to form. By default chosen from the data."""
    neighbours: PositiveInt | Literal["auto", "all"] = "auto"
    """Compare each station with this many nearest ones, or with `all`. `auto` goes by the network's
    size."""


class CompositeField(Source):
    derive: Literal["ivt", "upper_pv"] | None = None
    """Instead of a `variable`: `ivt`, integrated vapour transport in kg m⁻¹ s⁻¹, or `upper_pv`, the
    mean of `pv` from 500 to 150 hPa in PVU."""
    level: PositiveFloat | None = None
    """One pressure level, in hPa."""
    layer: tuple[PositiveFloat, PositiveFloat] | None = None
    """Two pressures, in hPa: the pressure-weighted mean between them, or the layer of `derive`."""


class Composites(Section):
    stations: Some[str] = None
    """Whose events define the regimes' days. By default `all`."""
    box: tuple[float, float, float, float] | None = None
    """West, south, east, north. By default the whole grid."""
    anomalies: bool = True
    """Also give departures from the climatology. `false` reads event days only."""
    climatology_days: PositiveInt | None = None
    """Estimate the climatology from this many days, spread evenly. By default all."""
    resamples: Repeats = 999
    """For the test of differences; 0 turns it off."""
    fields: dict[GroupName, CompositeField] = {}
    """Gridded sources by name, each with the keys below."""


class Contrast(Source):
    above: float | None = None
    """Beside a daily `source`: also count the event days above this value."""


class Alerts(Section):
    return_period: PositiveFloat = 10.0
    """New events at least this rare, in years, [are listed](levels.md#how-rare-was-it)."""
    webhook: str | None = Field(default=None, repr=False)
    """A URL that is sent each new run's summary."""

    @field_validator("webhook")
    @classmethod
    def _web_address(cls, url: str) -> str:
        if not re.match(r"https?://[^\s/]", url):
            raise ValueError("it should be a URL that starts with https:// or http://")
        return url


class Guard(Section):
    max_loss: Share = 0.05
    """The share of the previous run's stations, days or events that the input [may
    lose](operations.md#lost-or-old-input)."""
    max_age: Off[TimeSpan] = None
    """How long ago the data may end, as in `36h`, `10D` or `2W`. By default `off`."""


def _kind_of_sites(value: Any) -> str:
    return "[list]" if isinstance(value, list | tuple) else "[source]"


Sites = Annotated[
    Annotated[Annotated[Source, BeforeValidator(as_source)], Tag("[source]")]
    | Annotated[list[dict[str, float | str]], Field(min_length=1), Tag("[list]")],
    Discriminator(_kind_of_sites),
]


class Cluster(Section):
    address: str | None = None
    """A running scheduler."""
    scheduler_file: str | None = None
    """A file that names one."""
    class_: str | None = Field(default=None, alias="class")
    """A cluster class to start, such as `dask_jobqueue.SLURMCluster`."""
    options: dict[str, Any] = {}
    """That class's keyword arguments."""
    workers: PositiveInt | None = None
    """Workers to start, or to wait for on a running scheduler. By default one a core locally, else
    the cluster's own size or 1."""
    max_workers: PositiveInt | None = None
    """Beside `class`: let the cluster adapt between `workers`, or 0, and this many."""
    timeout: PositiveFloat = 300.0
    """Seconds to wait for the scheduler, for workers, and for [a cluster that has
    stalled](operations.md#waits)."""
    dashboard: Annotated[int, Field(ge=1, le=65535)] | None = None
    """The local cluster's port for Dask's dashboard and `/metrics`."""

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
    """Tells [jobs that share an output](operations.md#several-jobs-in-one-output) apart. By default
    the job file's name without its suffix, or `job`."""
    catalog: str | None = None
    """An Intake catalog, whose entries can be named as sources."""
    stations: Stations | None = None
    """[Daily series](#stations-and-events). Give either this or `events`."""
    events: Events | None = None
    """[A ready event table](#stations-and-events)."""
    covariates: dict[str, Covariate] = {}
    """[Covariates](#covariates) by name. `intercept` is reserved."""
    preparation: Preparation = Preparation()
    """[How covariates are scaled and thinned](#covariates)."""
    model: Model = Model()
    """[What is fitted, and how](#model)."""
    uncertainty: Uncertainty = Uncertainty()
    """[Intervals and tests](#model)."""
    synchronization: Annotated[Off[Synchronization], BeforeValidator(on)] = Synchronization()
    """[Event synchronization](#analyses); `false` turns it off."""
    composites: Composites = Composites()
    """[The weather on each regime's days](#analyses)."""
    contrasts: dict[GroupName, Contrast] = {}
    """[Daily series to compare between regimes](#analyses), by name."""
    return_periods: Many[PositiveFloat] = [2, 5, 10, 20, 50, 100]
    """In years. `[]` skips return levels."""
    sites: Sites | None = None
    """[Other places](levels.md#other-places) to give levels for: a `source` with a list or a grid,
    or a list of mappings with `latitude` and `longitude`."""
    scenarios: dict[GroupName, Annotated[dict[str, float], Field(min_length=1)]] = {}
    """By name, the values at which to [hold covariates](levels.md#scenarios), as in `hot: {warming:
    2}`."""
    durations: Many[DurationName] = []
    """[Lengths of storm](levels.md#durations), as in `[1D, 3D]` or `[6h]`; up to 30 days."""
    alerts: Annotated[Off[Alerts], BeforeValidator(on)] = Alerts()
    """[Rare events and a webhook](#on-a-schedule); `false` turns both off."""
    guard: Guard = Guard()
    """[When to refuse an input](#on-a-schedule)."""
    cluster: Cluster = Cluster()
    """[Where the work runs](#cluster)."""
    report: bool = True
    """Whether to write `report.html`. The CSV tables are always written."""
    output: str | None = None
    """A folder or any fsspec URL. By default `results` in the working folder."""
    storage_options: dict[str, Any] = {}
    """fsspec's options for the output. They also open a catalog on the same kind of store."""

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
