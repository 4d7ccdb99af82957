"""What a check finds."""

from typing import NamedTuple

import numpy as np

KINDS = {
    "impossible_date": "values dated in the future, or years away from all others",
    "dry_spell": "a run of zeros too long for the climate",
    "repeated_value": "the same amount day after day",
    "repeated_sequence": "a stretch that repeats an earlier one",
    "units_change": "amounts several times those of the rest of the record",
    "resolution_change": "amounts read to a coarser step than in the rest of the record",
    "total_after_gap": "rain of missing days added to the next reading",
    "weekend_totals": "rain of one weekday added to the next",
    "lone_extreme": "an extreme that no neighbour saw",
    "duplicate_station": "the same amounts as another station",
}


class Finding(NamedTuple):
    """The days `start` to `end` of a series, counted from 1970-01-01, are suspect."""

    kind: str
    start: int
    end: int
    detail: str


def day_text(day: int) -> str:
    """A day number as a date."""
    return str(np.datetime64(int(day), "D"))
