"""What several files are to each other: parts of one record, revisions, or different gauges."""

import re
from collections import Counter
from contextlib import suppress

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.combine import combine
from femgpd_dask.sources.names import for_role, name_key, names_only_rain
from femgpd_dask.sources.rain.variable import measured, rain_variable, shows_rain

_PART = re.compile(
    r"(?i)(?<![a-z])(?:(?:part|chunk|page|teil|partie|parte|q)[-_ ]?\d+|old|new|recent|historical"
    r"|archive|current|latest|update|alt|neu|aktuell|historisch)(?![a-z])"
)
_DATE = re.compile(r"(?<!\d)(\d{4})(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?)?(?!\d)")


def joined(parts: list[xr.Dataset], kinds: set[str], source: str, files: str | None) -> xr.Dataset:
    """One dataset of the `parts`, whose formats are `kinds`. `files` is the reader option."""
    if len(parts) == 1:
        return parts[0]
    if kinds in ({"meteoswiss"}, {"dwd"}):
        return _revised(parts, kinds, source)
    if files == "parts" or any(
        "stem" not in part.attrs or "station" in part.dims for part in parts
    ):
        return combine(parts, source)
    if files is None and (not all(map(_is_one_gauge, parts)) or _columns_are_stations(parts)):
        return combine(parts, source)
    ids = _gauges(parts, files is not None)
    if len(set(ids)) == 1:
        return combine(parts, source)
    if files or _overlap(parts):
        return combine(
            [_as_station(part, key) for part, key in zip(parts, ids, strict=True)], source
        )
    return combine(parts, source).assign_attrs(
        doubt_as_rain=f"The files {listed(part.attrs['stem'] for part in parts)} of {source} name "
        "no station and follow each other in time. Set the option `files` to `stations` if each is "
        "another gauge, or to `parts` if they are one record."
    )


def _revised(parts: list[xr.Dataset], kinds: set[str], source: str) -> xr.Dataset:
    """Where a provider's files overlap, the more reliable one comes first."""
    if kinds == {"dwd"}:
        rule = "starts first, which has passed DWD's checks"
        parts = sorted(parts, key=lambda part: part.indexes["time"][0])
    else:
        rule = "ends last, which has MeteoSwiss's revisions"
        parts = sorted(parts, key=lambda part: part.indexes["time"][-1], reverse=True)
    order = sorted({station for part in parts for station in part["station"].values})
    dataset = combine(parts, source, first_wins=True).sel(station=order)
    spans: dict[str, list[pd.Index]] = {station: [] for station in order}
    for part in parts:
        for station in part["station"].values:
            spans[station].append(part.indexes["time"])
    if twice := [key for key, own in spans.items() if own[0].append(own[1:]).has_duplicates]:
        add_notes(
            dataset,
            f"{source}: the files of {listed(twice)} overlap; there, the one that {rule}, is used.",
        )
    return dataset


def _is_one_gauge(part: xr.Dataset) -> bool:
    """Whether a table holds one gauge's rain without saying whose. `date, Basel` may say."""
    names = measured(part)
    if for_role("rain", names):
        return True
    if len(names) == 1:
        return name_key(names[0]) not in name_key(part.attrs["stem"]) and shows_rain(part, names[0])
    with suppress(InputError):
        return rain_variable(part).name is not None
    return False


def _columns_are_stations(parts: list[xr.Dataset]) -> bool:
    """Whether each file has one column, whose name is not that of rain and not always the same."""
    names = {name for part in parts for name in measured(part)}
    single = all(len(measured(part)) == 1 for part in parts)
    return single and len(names) > 1 and not any(map(names_only_rain, names))


def _gauges(parts: list[xr.Dataset], said: bool) -> list[str]:
    """Each file's gauge: its name, less the words and dates that mark a part of a record."""
    stems = [part.attrs["stem"] for part in parts]
    if max(Counter(stems).values()) > 1:
        stems = [f"{part.attrs['folder']}_{part.attrs['stem']}" for part in parts]
    keys = [
        _without_period(stem, part.indexes["time"]) for stem, part in zip(stems, parts, strict=True)
    ]
    groups = {key: [p for p, own in zip(parts, keys, strict=True) if own == key] for key in keys}
    apart = len(groups) == len(parts) or (said and len(groups) == 1)
    if not apart and not any(len(own) > 1 and _overlap(own) for own in groups.values()):
        return keys
    if twice := [stem for stem, count in Counter(stems).items() if count > 1]:
        raise InputError(
            f"Several files are named {twice[0]}, and none has a station column. If they are one "
            "record, set the option `files: parts`."
        )
    return stems


def _without_period(stem: str, times: pd.Index) -> str:
    """A number is a date only if the file has values of about that year: 2001 may be an id."""
    years = range(times[0].year - 1, times[-1].year + 2)
    stem = _DATE.sub(lambda date: "" if int(date[1]) in years else date[0], _PART.sub("", stem))
    return re.sub(r"([-_ ])[-_ ]+", r"\1", stem).strip("-_ ").removesuffix("_to")


def _overlap(parts: list[xr.Dataset]) -> bool:
    """Whether the files share more times than the edges of downloads do."""
    times = [part.indexes["time"] for part in parts]
    return bool(2 * times[0].append(times[1:]).duplicated().sum() >= min(map(len, times)))


def _as_station(part: xr.Dataset, station: str) -> xr.Dataset:
    own = next(iter(part.data_vars.values())).attrs
    keys = ("latitude", "longitude", "elevation")
    place = {key: ("station", [own[key]]) for key in keys if key in own}
    return canonical(part.expand_dims(station=[station]).assign_coords(place))
