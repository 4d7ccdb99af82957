"""A result's fits for several durations, and levels that never fall as the duration grows."""

import re
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.table import cf_attrs
from femgpd_dask.job.section import Duration

FITS = "duration_fits"
"""The group of a result that holds a result of its own for each other duration."""

RISING = ("return_level", "probability")
FIXED_DAYS_NOTE = (
    "Durations in days are totals of fixed gauge days. The largest total over any 24 hours is "
    "typically 13 % more than that of one gauge day; for two days the difference is about 4 %, and "
    "for five 2 %. No such factor is applied."
)


def own_duration(result: xr.DataTree) -> Duration:
    return Duration.parse(result["events"].attrs.get("duration", "1D"))


def fits_up_to(result: xr.DataTree, duration: Any) -> list[xr.DataTree]:
    """The result's fits by rising duration, as far as the one asked for; by default its own."""
    if duration is None or not isinstance(result, xr.DataTree) or "events" not in result.children:
        return [result]
    try:
        wanted = Duration.parse(duration)
    except ValueError as error:
        raise InputError(f"duration: {error}.") from None
    others = result[FITS].children.values() if FITS in result.children else ()
    fits = {own_duration(fit): fit for fit in (result, *others)}
    if wanted not in fits:
        raise InputError(
            f"The result has no fit for {wanted}, only for {', '.join(map(str, sorted(fits)))}. "
            "Add it to the job's `durations`, or give extract_events that `duration`."
        )
    return [fits[each] for each in sorted(fits) if each <= wanted]


def never_falling(answers: list[xr.Dataset]) -> xr.Dataset:
    """The last answer, raised wherever one for a shorter duration is higher.

    Each duration has its own fit, so their tails can cross, though the totals never do.
    """
    last, raised = answers[-1].copy(), False
    for shorter in answers[:-1]:
        for name, values in answers[-1].items():
            if str(name).startswith(RISING) and not str(name).endswith("_se") and name in shorter:
                floor = shorter[name]
                if "station" in floor.dims:
                    floor = floor.reindex(station=last["station"])
                below = last[name].values < floor.values
                last[name] = values.copy(data=np.where(below, floor.values, last[name].values))
                raised |= name in RISING and bool(below.any())
    note = "Some values were raised to those of a shorter duration, whose fitted tail is heavier."
    return last.assign_attrs(notes=[*last.attrs["notes"], *[note] * raised])


def by_duration(levels: dict[Duration, xr.Dataset]) -> xr.Dataset:
    """The `durations` group, from each duration's station levels."""
    order = sorted(levels)
    stations = levels[order[0]]["station"]
    kept = [
        name
        for name in levels[order[0]]
        if str(name).startswith((*RISING, "rate", "threshold", "observed"))
    ]
    each = [levels[duration][kept].reindex(station=stations) for duration in order]
    group = xr.concat(each, "duration").transpose("station", "duration", "period", ...)
    notes = [FIXED_DAYS_NOTE] * any(not duration.sliding for duration in order)
    # A longer window loses a few days of each season, which is not worth saying again.
    shared = {re.sub(r"\d+", "", note) for note in levels[order[0]].attrs["notes"]}
    for duration in order[1:]:
        notes += [
            f"{duration}: {n}"
            for n in levels[duration].attrs["notes"]
            if re.sub(r"\d+", "", n) not in shared
        ]
    return group.assign_coords(
        duration=("duration", np.array(list(map(str, order)), object), cf_attrs("duration")),
        hours=("duration", [d.hours for d in order], cf_attrs("length of the duration", "hour")),
    ).assign_attrs(notes=notes)
