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
    """The variable or column to read. By default the only one, or [the
    rain](rain.md#which-values-are-the-rain)."""
    format: str | None = None
    """The reader: `zarr`, `netcdf`, `table` (also `csv`, `xlsx`, `parquet`, `json`), `meteoswiss`,
    `ghcn`, `ecad`, `dwd`, `cpc`, `oni`, `psl` or `lasp`. By default recognised from the content."""
    units: str | None = None
    """The units of the values, where the source lacks them or is wrong. By default the source's."""
    storage_options: dict[str, Any] = {}
    """fsspec's options for this source: credentials, `anon`, `endpoint_url`."""
    parameters: dict[str, Any] = {}
    """Values for the catalog entry's parameters."""
    options: dict[str, Any] = {}
    """[Options for the reader](sources.md#reader-options)."""


class Source(ReadOptions):
    """A catalog entry's name, or paths, globs or URLs."""

    source: str | list[str]
    """The name of a catalog entry, or else a path, glob or URL, or a list of those."""


class Threshold(Section):
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Of each station's observed days, wet and dry, interpolated linearly, plus 0.00001 mm."""
    value: NonNegativeFloat | None = None
    """One amount for every station, in mm."""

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
    """Station ids. By default `all`."""
    period: Period = None
    """The first and the last day. A year stands for the whole of it, and the end may be
    [`latest`](operations.md#the-latest-day). By default `all`."""
    months: Some[Annotated[int, Field(ge=1, le=12)]] = None
    """Calendar months, 1 to 12. The threshold comes from these months alone. By default `all`."""
    day_start: Annotated[int, Field(ge=-23, le=23)] | None = None
    """The hour (UTC) at which the gauge's day begins, -23 to 23. By default the provider's, or
    0."""
    threshold: Threshold = Threshold(quantile=0.98)
    """One of the two keys below. A bare number below 1 is a quantile."""
    decluster: Off[PositiveInt] = None
    """This many days without an event end a storm, and only each storm's largest day is kept. By
    default `off`."""
    normalize: bool = False
    """Divide by the station's median of days above 0 mm. Excesses and thresholds are then in those
    medians."""
    min_events: PositiveInt = 10
    """A station with fewer is left out."""
    quality: Annotated[Literal["note", "drop", "off"], BeforeValidator(_false_is_off)] = "note"
    """[Suspect values](quality.md) are noted; `drop` also makes them missing; `off` skips the
    checks."""
    absent: Literal["missing", "dry"] | None = None
    """`dry`: a [day that is not listed](rain.md#dry-missing-or-bad) had no rain. A series that
    lists no dry day must say which. By default `missing`."""
    box: tuple[float, float, float, float] | None = None
    """West, south, east, north: the stations, or the [cells of a grid](rain.md#gridded-rain), to
    use. By default all."""


class Stations(Source, Extraction):
    metadata: Annotated[Source, BeforeValidator(as_source)] | None = None
    """A station list with coordinates: a source's name, or a mapping with `source`."""


class Events(Source):
    stations: Annotated[Source, BeforeValidator(as_source)] | None = None
    """A station list, with thresholds if they are known."""


class Covariate(ReadOptions):
    source: str | list[str] | None = None
    """One series, a series for each station, or a grid that is sampled at the stations. Without
    time, it is constant."""
    harmonic: Literal["sin", "cos"] | None = None
    """`sin` or `cos` of the day of the year."""
    trend: bool = False
    """`true` for time itself."""
    station: str | None = None
    """A column of the station list, such as `elevation`."""
    product: Many[str] | None = None
    """A list of other covariates' names; `[a, a]` is a square."""
    lag: str | None = None
    """Take the value from earlier: `6h`, `90D`, `2W`, `3M` or `1Y`."""
    level: PositiveFloat | None = None
    """A grid's pressure level, in hPa."""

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
    """`network` puts local and gridded covariates in [0, 1], with one range for all stations, and
    global ones in [-1, 1]. `station` gives each station its own range; `none` leaves raw values."""
    max_correlation: Off[Annotated[float, Field(gt=0, le=1)]] = None
    """In the job's order, leave out a covariate whose correlation at the events with one already
    kept is beyond this, in either sign. By default `off`."""
    decorrelate: bool = False
    """Replace the covariates by their Karhunen-Loève components `pc1`, `pc2`, ..., by falling
    variance, each within [-1, 1]."""
    max_missing: Share = 0.1
    """An event that lacks a covariate is dropped and counted in `n_dropped`. Losing more than this
    share is an error."""
