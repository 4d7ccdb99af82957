"""Event synchronization as a dataset: between all stations, or between near ones."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.analysis.synchronization import all_pairs
from femgpd_dask.analysis.synchronization.near_pairs import near_pairs
from femgpd_dask.analysis.synchronization.partners import neighbour_count
from femgpd_dask.analysis.synchronization.records import REASONS, Records, Settings
from femgpd_dask.events.nearby import Nearby
from femgpd_dask.events.observed import YEAR, observed_spans
from femgpd_dask.events.table import cf_attrs, event_labels, event_table, station_offsets
from femgpd_dask.job.schema import Synchronization

logger = logging.getLogger(__name__)

_PAIR_VARIABLES = {
    "strength": cf_attrs("event synchronization"),
    "delay": cf_attrs("net share of events at station that follow those at other"),
    "p_value": cf_attrs("p-value against independent stations"),
    "q_value": cf_attrs("p-value adjusted for false discoveries"),
    "pair_reason": cf_attrs("why the pair has no strength; 0 if it has one")
    | {"flag_values": [1, 2], "flag_meanings": " ".join(r.replace(" ", "_") for r in REASONS[1:])},
    "overlap": cf_attrs("days that both stations observed", "days"),
    "label_correlation": cf_attrs(
        "correlation of label sequences; NaN if either station never switches"
    ),
}


def event_synchronization(
    events: xr.Dataset | xr.DataTree,
    labels: Any = None,
    surrogates: int = 0,
    *,
    max_lag: int | None = None,
    regions: int | None = None,
    neighbours: int | str = "auto",
    seed: int = 0,
) -> xr.Dataset:
    """How closely the stations' events coincide, for all events and within each regime.

    Each pair is measured on the days that both of its stations observed.

    Parameters
    ----------
    events
        An event table or a result.
    labels
        Each event's regime, from 1. Subset 0 is all events and subset k is regime k.
    surrogates
        How many surrogates give `p_value` and `q_value`; with 0 both are NaN.
    max_lag
        The most days between two synchronous events.
    regions
        How many regions to form; by default chosen from the data.
    neighbours
        Compare each station with this many nearest ones, or with `"all"`. `"auto"` is all up to
        2,000 stations or without coordinates, and otherwise 12.
    seed
        Of the surrogates.

    Returns
    -------
    xarray.Dataset
        `strength`, `delay` (positive if `station` follows `other`), `p_value`, `q_value` and
        `pair_reason` on (subset, station, other); `overlap` and any `label_correlation` on
        (station, other); `region`, `n_events` and `reason` on (subset, station). Between near
        stations `neighbour` stands for `other`, and `other_position` says which station that is.

    Examples
    --------
    >>> regions = fg.event_synchronization(events)["region"].sel(subset=0)
    """
    keys = {"surrogates": surrogates, "max_lag": max_lag, "regions": regions}
    options = Synchronization.checked(keys | {"neighbours": neighbours}, "event_synchronization")
    table = event_table(events)
    names = station_offsets(table)[0]
    records = Records.of(table, None if labels is None else event_labels(table, labels))
    subsets = 1 if records.labels is None else int(records.labels.max()) + 1
    settings = Settings(options.max_lag, options.surrogates, seed)
    at = table.indexes["station"].get_indexer(names)
    nearby = Nearby(table["latitude"].values[at], table["longitude"].values[at])
    coords: dict[str, Any] = {
        "subset": ("subset", np.arange(subsets), cf_attrs("0: all events; k: regime k")),
        "station": ("station", names, cf_attrs("station")),
    }
    if count := neighbour_count(options.neighbours, nearby):
        dim, others = "neighbour", nearby.neighbours(count)
        found = near_pairs(records, nearby, others, subsets, settings, options.regions)
        text = "position of the other along station; -1 for a station without a place"
        coords["other_position"] = (("station", dim), others, cf_attrs(text))
        coords[dim] = (dim, np.arange(1, count + 1), cf_attrs("rank by distance"))
    else:
        dim, found = "other", all_pairs.all_pairs(records, subsets, settings, options.regions)
        coords[dim] = (dim, names, cf_attrs("the other station of a pair"))

    counts = np.array([records.counts(subset) for subset in range(subsets)])
    reason = np.select(
        [counts < 2, (found.regions == 0) & bool(count) & ~nearby.placed, found.regions == 0],
        [REASONS[1], "no coordinates", f"{REASONS[2]} with any other station"],
        "",
    )
    dims = ("subset", "station", dim)
    variables = {
        name: (dims[-found.variables[name].ndim :], found.variables[name], attrs)
        for name, attrs in _PAIR_VARIABLES.items()
        if name in found.variables
    }
    variables |= {
        "region": (dims[:2], found.regions, cf_attrs("region, from 1; 0 without a strength")),
        "n_events": (dims[:2], counts, cf_attrs("number of events")),
        "reason": (dims[:2], reason.astype(object), cf_attrs("why the station has no strength")),
    }
    result = xr.Dataset(variables, coords)
    result.attrs = options.model_dump(exclude_none=True) | {"neighbours": count or "all"}
    result.attrs["notes"] = _notes(table, records, result)
    for note in result.attrs["notes"]:
        logger.info(note)
    return result


def _notes(table: xr.Dataset, records: Records, result: xr.Dataset) -> list[str]:
    notes, size, wanted = [], len(records), result.attrs.get("regions")
    if "neighbour" in result.dims:
        notes.append(
            f"Each station's synchronization is with its {result.sizes['neighbour']} nearest "
            "alone. `neighbours: all` compares every pair."
        )
    for subset, reasons in enumerate(result["reason"].values):
        which = f"in regime {subset}" if subset else "in all"
        for reason, count in zip(
            *np.unique(reasons[reasons != ""], return_counts=True), strict=True
        ):
            notes.append(
                f"{count:,} of {size:,} stations have {reason} {which}, and so no synchronization "
                "there."
            )
        if wanted and (usable := np.sum(reasons == "")) < wanted:
            notes.append(
                f"{wanted} regions were asked for, but only {usable} stations have enough events "
                f"{which}; each is a region."
            )
    if records.gappy:
        notes.append(
            "The stations observed different days, so each pair's synchronization rests on the "
            "days that both observed (`overlap`). Where those hold too few events, it has none."
        )
    if result.attrs["surrogates"] and observed_spans(table) is None:
        notes.append(
            "The observed days are unknown, so the synchronization test assumes an unbroken record "
            "from each station's first event to its last."
        )
    if result.attrs["surrogates"] and np.ptp(records.trains.days) < 3 * YEAR:
        notes.append(
            "The synchronization test moves storms between years, so it can find little in a "
            "record of under three years."
        )
    return notes
