"""What all sections of a job share: lenient spellings, and errors in the job file's terms."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.redact import redact

T = TypeVar("T")

MAX_REPEATS = 1_000_000


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_source(value: Any) -> Any:
    return {"source": value} if isinstance(value, str) else value


def _is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value.lower() in words


def off(value: Any) -> Any:
    return None if value is False or _is_word(value, "false", "off", "no", "none") else value


def on(value: Any) -> Any:
    return {} if value is True or _is_word(value, "true", "on", "yes") else value


def words(**meanings: Any) -> BeforeValidator:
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


class Duration(NamedTuple):
    """A length of time over which rain is summed: whole gauge days, or `sliding` hours."""

    hours: int
    sliding: bool

    @classmethod
    def parse(cls, text: Any) -> Self:
        found = re.fullmatch(r"(\d{1,4}) ?(d|days?|h|hr|hours?)", str(text).strip().lower())
        if not found or int(found[1]) == 0:
            raise ValueError(f"{str(text)!r} is not a duration; write days as 3D, or hours as 6h")
        sliding = found[2].startswith("h")
        if (hours := int(found[1]) * (1 if sliding else 24)) > 30 * 24:
            raise ValueError(f"{text} is longer than 30 days, and so no storm")
        return cls(hours, sliding)

    def __str__(self) -> str:
        return f"{self.hours}h" if self.sliding else f"{self.hours // 24}D"


def time_span(text: Any) -> dt.timedelta:
    """A length of time in hours, days or weeks."""
    found = re.fullmatch(r"(\d{1,5}) ?(h|hours?|d|days?|w|weeks?)", str(text).strip().lower())
    if not found:
        raise ValueError(f"{str(text)!r} is not a length of time; write one as 36h, 10D or 2W")
    return dt.timedelta(hours=int(found[1]) * {"h": 1, "d": 24, "w": 168}[found[2][0]])


def _time_span(text: str) -> str:
    time_span(text)
    return text


TimeSpan = Annotated[str, AfterValidator(_time_span)]
DurationName = Annotated[str, BeforeValidator(lambda text: str(Duration.parse(text)))]
Many = Annotated[list[T], BeforeValidator(_as_list)]
Some = Annotated[Many[T] | None, words(all=None)]
Off = Annotated[T | None, BeforeValidator(off)]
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
    may_be_secret = {"storage_options", "options", "parameters", "alerts"} & set(keys)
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
        use_attribute_docstrings=True,  # They become the manual's reference of keys.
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
