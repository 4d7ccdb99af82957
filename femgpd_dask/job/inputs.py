"""The keys that say where rain and covariates are, and how they become events."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from femgpd_dask.job.section import Many, Off, Period, Section, Share, Some, as_source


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
    metadata: Annotated[Source, BeforeValidator(as_source)] | None = None


class Events(Source):
    stations: Annotated[Source, BeforeValidator(as_source)] | None = None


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
