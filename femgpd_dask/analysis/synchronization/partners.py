"""How many others each station is compared with, and what that costs."""

import logging

from dask.utils import format_bytes

from femgpd_dask.analysis.synchronization.all_pairs import LARGE
from femgpd_dask.errors import InputError
from femgpd_dask.events.nearby import Nearby
from femgpd_dask.job.schema import Synchronization

logger = logging.getLogger(__name__)

NEIGHBOURS = 12
"""What a station of a large network is compared with, unless told otherwise."""

VERY_LARGE, FEWER_SURROGATES = 5000, 39
"""With more stations, a job that names no number of surrogates draws only so many."""


def neighbour_count(wanted: int | str, nearby: Nearby) -> int:
    """How many neighbours each station gets; 0 for all pairs."""
    size, placed = len(nearby.placed), int(nearby.placed.sum())
    if isinstance(wanted, str):
        if wanted == "all" or size <= LARGE:
            return 0
        if placed > size / 2:
            return min(NEIGHBOURS, placed - 1)
        logger.warning("%s With coordinates, near stations would do.", _cost_of_all(size))
        return 0
    if placed < 2:
        raise InputError(
            f"synchronization.neighbours is {wanted}, but {placed} of {size:,} stations have "
            "coordinates to find neighbours by. Give a station list with them, or set it to all."
        )
    return min(wanted, placed - 1)


def affordable(n_stations: int, options: Synchronization) -> tuple[Synchronization, list[str]]:
    """A job's settings for a network of this size, and a note if they are not the usual ones."""
    if n_stations <= VERY_LARGE or "surrogates" in options.model_fields_set:
        return options, []
    note = (
        f"With over {VERY_LARGE:,} stations, synchronization is tested against {FEWER_SURROGATES} "
        f"surrogates and not {options.surrogates}, so its p-values are coarser. Set "
        "synchronization.surrogates for another number."
    )
    return options.model_copy(update={"surrogates": FEWER_SURROGATES}), [note]


def sync_cost_warnings(n_stations: int, n_events: int, options: Synchronization) -> list[str]:
    """What will be costly on a network of this size, and which setting avoids it."""
    each, options = _partners(n_stations, options), affordable(n_stations, options)[0]
    pairs, warnings = n_stations * each // 2, []
    if options.surrogates * each * n_events > 2e10:
        warnings.append(
            f"Testing the synchronization of {pairs:,} station pairs repeats the whole analysis "
            f"{options.surrogates} times. Set synchronization.surrogates to 0 to skip the test."
        )
    if n_stations > LARGE and each == n_stations - 1:
        warnings.append(f"{_cost_of_all(n_stations)} Leave out synchronization.neighbours.")
    return warnings


def sync_memory(n_stations: int, n_events: int, options: Synchronization) -> int:
    """The fewest bytes that the stage needs on the driver: the events' days, and a float a pair."""
    return 12 * n_events + 8 * n_stations * _partners(n_stations, options)


def _partners(size: int, options: Synchronization) -> int:
    """How many others each station is compared with, if they have coordinates."""
    wanted = options.neighbours
    usual = NEIGHBOURS if wanted == "auto" and size > LARGE else size
    return min(wanted if isinstance(wanted, int) else usual, size - 1)


def _cost_of_all(size: int) -> str:
    return (
        f"Each synchronization matrix of {size:,} stations holds {format_bytes(4 * size**2)} "
        f"before compression, and finding regions needs {format_bytes(8 * size**2)} of memory or "
        "more."
    )
