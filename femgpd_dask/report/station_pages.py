"""Each listed station's page, as the data from which the report's script makes it."""

from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.notes import counted
from femgpd_dask.report import blocks
from femgpd_dask.report.contents import group, level_quantity, named_groups
from femgpd_dask.report.plot.levels import SHORTEST_PERIOD
from femgpd_dask.report.sections.trust import cautions
from femgpd_dask.report.stations import sample, station_labels
from femgpd_dask.report.words import amount, number, percent

_CURVES = {
    "level": "return_level",
    "lower": "return_level_lower",
    "upper": "return_level_upper",
    "own": "own_level",
}


def station_pages(result: xr.DataTree) -> dict[str, Any]:
    """What all pages share, and `stations` with each one's own. None has a page without levels."""
    if "return_levels" not in result.children or not result["return_levels/period"].size:
        return {"stations": []}
    ids = sample(result, blocks.MOST_ROWS)
    levels = group(result, "return_levels").drop_dims("event", errors="ignore")
    levels = levels.sel(station=ids).compute()
    rows = _rows(result, levels)
    curves = {key: _rounded(levels[name].values) for key, name in _CURVES.items() if name in levels}
    labels, facts, observed = station_labels(result), _facts(result, levels), _observed(levels)
    interval = ""
    if "return_level_lower" in levels:
        interval = f"{percent(group(result, 'fit').attrs['level'])} interval"
    return {
        "periods": levels["period"].values.tolist(),
        "quantity": blocks.titled(f"Daily {level_quantity(levels)}", levels["return_level"]),
        "interval": interval,
        "columns": list(rows),
        "stations": [
            {
                "id": station,
                "label": labels[station],
                "facts": facts[at],
                "cautions": [each.sentence for each in warned],
                "table": [own[at].tolist() for own in rows.values()],
                "observed": observed[at],
                **{key: own[at] for key, own in curves.items()},
            }
            for at, (station, warned) in enumerate(zip(ids, cautions(result, ids), strict=True))
        ],
    }


def _rows(result: xr.DataTree, levels: xr.Dataset) -> dict[str, np.ndarray]:
    """By title, texts on (station, period)."""
    rows = {"Level": blocks.with_intervals(levels)}
    if "own_level" in levels:
        rows["Own estimate"] = blocks.numbers(levels["own_level"])
    others = {f"Scenario {k}": own for k, own in named_groups(result, "scenarios").items()}
    if "durations" in result.children:
        totals = group(result, "durations")
        others |= {f"Total of {k}": totals.sel(duration=k) for k in totals["duration"].values}
    for title, data in others.items():
        own = data.reindex(station=levels["station"], period=levels["period"])
        rows[title] = blocks.with_intervals(own)
    return rows


def _facts(result: xr.DataTree, levels: xr.Dataset) -> list[str]:
    places = group(result, "stations").sel(station=levels["station"])
    frame = places[["latitude", "longitude", "n_events"]].to_pandas()
    frame["threshold"], frame["rate"] = levels["threshold"].values, levels["rate"].values
    if "years" in levels:
        frame["years"], frame["day"] = levels["years"].values, blocks.days(levels["record_time"])
        frame["record"] = levels["observed_level"].values[:, 0]
    units, facts = levels["return_level"].attrs["units"], []
    for own in frame.to_dict("records"):
        north, east = own["latitude"], own["longitude"]
        place = f"{abs(north):.2f}°{'NS'[north < 0]} {abs(east):.2f}°{'EW'[east < 0]}. "
        above = f" above {amount(own['threshold'], units)}" * (own["threshold"] > 0)
        text = place * bool(np.isfinite(north + east)) + counted(own["n_events"], "event") + above
        if "years" in own:
            text += (
                f" in {number(own['years'], 0)} years of record. The largest was "
                f"{amount(own['record'], units)}, on {own['day']}"
            )
        facts.append(f"{text}.")
    return facts


def _observed(levels: xr.Dataset) -> list[list[Any]]:
    """For each station, its largest events' periods and amounts."""
    if "observed_level" not in levels:
        return [[[], []]] * levels.sizes["station"]
    periods = levels["observed_period"].values
    counts = (periods >= min(SHORTEST_PERIOD, levels["period"].values.min())).sum(axis=1)
    both = zip(counts, _rounded(periods), _rounded(levels["observed_level"].values), strict=True)
    return [[x[:count], y[:count]] for count, x, y in both]


def _rounded(values: np.ndarray) -> list[Any]:
    """Short numbers for JSON, which has no NaN."""
    known = np.isfinite(values)
    decimals = max(3 - int(np.log10(values.max(initial=1, where=known))), 1)
    return np.ma.masked_array(values.round(decimals), ~known).tolist()
