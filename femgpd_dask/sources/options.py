"""The keys under `options:`, which settle what a file leaves open."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from femgpd_dask.errors import InputError
from femgpd_dask.job.section import Many, Section


class ReaderOptions(Section):
    """Every reader option. Each format takes some of them."""

    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    missing: Many[str] = Field(default_factory=list)
    sheet: str | None = None
    station_column: str | None = None
    time_column: str | None = None
    layout: Literal["wide"] | None = None
    stamp: Literal["start", "end"] | None = None
    accumulation: Literal["interval", "running"] | None = None
    trace: Many[str] = Field(default_factory=list)
    flag_column: str | None = None
    bad_flags: Many[str] = Field(default_factory=list)
    files: Literal["stations", "parts"] | None = None
    absent_chunks: Literal["missing", "fill"] | None = None
    station_list: str | None = None
    group: str | None = None

    def refuse_others(self, usable: Collection[str], name: str, kind: str) -> None:
        """Raise if an option was given that a source of this kind would ignore."""
        if idle := sorted(self.model_fields_set - {*usable}):
            offer = f"It takes {', '.join(sorted(usable))}." if usable else "It takes none."
            raise InputError(
                f"{name} is read as {kind}, which has no use for the option {idle[0]!r}. {offer}"
            )


TEXT_OPTIONS = frozenset({"encoding", "delimiter", "decimal", "missing", "sheet", "station_column"})
DATED_OPTIONS = TEXT_OPTIONS | {"date_format", "time_column"}
TIMING_OPTIONS = frozenset({"stamp", "accumulation"})
SERIES_OPTIONS = (
    DATED_OPTIONS
    | TIMING_OPTIONS
    | {"layout", "station_list", "trace", "flag_column", "bad_flags", "files"}
)
