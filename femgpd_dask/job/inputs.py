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

    @model_validator(mode="before")
    @classmethod
    def _bare_quantile(cls, data: Any) -> Any:
        if isinstance(data, dict | Threshold):
            return data
        try:
            if 0 < float(data) < 1:
                return {"quantile": data}
        except (TypeError, ValueError):
            pass
        raise ValueError(
            "a bare number is a quantile, between 0 and 1; write an amount in mm as {value: 20}"
        )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.quantile is None) == (self.value is None):
            raise ValueError("give exactly one of quantile and value")
        return self


def _false_is_off(value: Any) -> Any:
    return "off" if value is False else value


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
    quality: Annotated[Literal["note", "drop", "off"], BeforeValidator(_false_is_off)] = "note"
    absent: Literal["missing", "dry"] | None = None
    box: tuple[float, float, float, float] | None = None


class Stations(Source, Extraction):
    metadata: Annotated[Source, BeforeValidator(as_source)] | None = None


class Events(Source):
    stations: Annotated[Source, BeforeValidator(as_source)] | None = None


class Covariate(ReadOptions):
    source: str | list[str] | None = None
    harmonic: Literal["sin", "cos"] | None = None
    trend: bool = False
    station: str | None = None
    product: Many[str] | None = None
    lag: str | None = None
    level: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (
            sum(map(bool, (self.source, self.harmonic, self.trend, self.station, self.product)))
            != 1
        ):
            raise ValueError("give exactly one of source, harmonic, trend, station and product")
        if self.station and self.lag:
            raise ValueError("a column of the station list is constant, and so has no lag")
        idle = self.model_fields_set & {*ReadOptions.model_fields, "level"}
        if idle and self.source is None:
            raise ValueError(f"{', '.join(sorted(idle))} can only stand beside source")
        return self


class Preparation(Section):
    scaling: Literal["network", "station", "none"] = "network"
    max_correlation: Off[Annotated[float, Field(gt=0, le=1)]] = None
    decorrelate: bool = False
    max_missing: Share = 0.1
