"""The mean weather of each regime's and region's days, its anomaly, and regimes' differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from femgpd_dask.analysis.composites.fields import Box, open_field
from femgpd_dask.analysis.composites.regime_maps import Design, Maps, regime_maps
from femgpd_dask.analysis.composites.region_days import RegionDays, region_days
from femgpd_dask.analysis.composites.seasons import climatology_sample
from femgpd_dask.analysis.fdr import adjusted
from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.archive import open_daily
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import dates, day_numbers, span_text
from femgpd_dask.events.period import station_positions
from femgpd_dask.events.table import (
    cf_attrs,
    event_days,
    event_labels,
    event_table,
    station_offsets,
)
from femgpd_dask.job.inputs import Extraction
from femgpd_dask.job.model import Model
from femgpd_dask.job.schema import CompositeField, Composites, Job
from femgpd_dask.notes import collected, listed, note
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.arrays.canonical import canonical


def composite(
    field: xr.DataArray | xr.Dataset,
    events: xr.Dataset | xr.DataTree,
    labels: ArrayLike,
    *,
    regions: xr.Dataset | xr.DataTree | xr.DataArray | None = None,
    stations: Sequence[str] | None = None,
    box: Box | None = None,
    variable: str | None = None,
    derive: str | None = None,
    level: float | None = None,
    layer: tuple[float, float] | None = None,
    day_start: int | None = None,
    anomalies: bool = True,
    climatology_days: int | None = None,
    resamples: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    """Average a gridded field over each regime's days, and test the differences between regimes.

    Parameters
    ----------
    field
        On time, latitude and longitude. It may be lazy and far larger than memory.
    events
        An event table or a result.
    labels
        Each event's regime, from 1. A regime's days are those with an event of its label.
    regions
        What `event_synchronization` returned, or a region from 1 for each `station`. The field is
        then also averaged over the days on which each region's stations have events together.
    stations, box, anomalies, climatology_days, resamples
        As in a job's `composites` section.
    variable, derive, level, layer
        As for one of its fields.
    day_start
        The hour at which the gauges' day begins; by default the event table's.
    seed
        Of the test's resamples.

    Returns
    -------
    xarray.Dataset
        `composite` and `anomaly` by `regime`; `difference`, `p_value` and `q_value` by `pair`; and
        with `regions`, `region_composite`, `region_anomaly` and its test by `region`.

    Examples
    --------
    >>> axes = {"time": rain.index, "latitude": [45.0, 48.0], "longitude": [6.0, 10.0]}
    >>> pressure = xr.DataArray(np.random.default_rng(0).normal(1013, 8, (len(rain), 2, 2)), axes)
    >>> fg.composite(pressure, events, labels, resamples=99)["composite"].dims
    ('regime', 'latitude', 'longitude')
    """
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise InputError(f"A field is an xarray object, but a {type(field).__name__} came.")
    table = event_table(events)
    keys = {
        "stations": stations,
        "box": box,
        "anomalies": anomalies,
        "climatology_days": climatology_days,
        "resamples": resamples,
    }
    settings = Composites.checked(keys, "composite")
    what = {"variable": variable, "derive": derive, "level": level, "layer": layer}
    spec = CompositeField.checked({"source": "field"} | what, "composite")
    hour = Extraction.checked({"day_start": day_start}, "composite").day_start
    source: Any = canonical(field)  # type: ignore[type-var]
    daily = open_field(
        spec,
        "the field",
        lambda: (
            source
            if isinstance(source, xr.Dataset)
            else source.to_dataset(name=source.name or "field")
        ),
        lambda name: _variable(source, name),
        box=settings.box,
        day_start=table.attrs.get("day_start", 0) if hour is None else hour,
    )
    seed = Model.checked({"seed": seed}, "composite").seed
    return _composite(daily, "field", table, event_labels(table, labels), regions, settings, seed)


def _variable(source: xr.DataArray | xr.Dataset, name: str | None) -> xr.DataArray:
    if isinstance(source, xr.DataArray):
        return source
    if name is None and len(source.data_vars) == 1:
        return next(iter(source.data_vars.values()))
    if name not in source.data_vars:
        problem = "several variables, so set `variable`" if name is None else f"no {name!r}"
        raise InputError(f"The field has {problem}. {suggestion(name or '', source.data_vars)}")
    return source[name]


def job_composites(
    job: Job,
    sources: Sources,
    events: xr.Dataset | xr.DataTree,
    labels: ArrayLike,
    regions: xr.Dataset | None = None,
) -> dict[str, xr.Dataset]:
    """The composite of each of the job's fields, by name."""
    table = event_table(events)
    numbers = event_labels(table, labels)
    return {
        name: _composite(daily, name, table, numbers, regions, job.composites, job.model.seed)
        for name, daily in job_fields(job, sources, table).items()
    }


def job_fields(job: Job, sources: Sources, table: xr.Dataset) -> dict[str, Daily]:
    """Open and check the job's fields without reading them. That needs no labels."""
    settings, day_start = job.composites, int(table.attrs.get("day_start", 0))

    def needed(daily: Daily) -> np.ndarray:
        days, sample = _days(daily, table, settings)
        return days if sample is None else np.union1d(days, sample)

    def opened(name: str, spec: CompositeField) -> Daily:
        def open_source() -> Daily:
            return open_field(
                spec,
                f"field {name}",
                lambda: sources.dataset(spec),
                lambda variable: sources.variable(spec.model_copy(update={"variable": variable})),
                box=settings.box,
                day_start=day_start,
            )

        identity = [name, spec, settings.box, day_start]
        return open_daily(sources, f"field {name}", identity, open_source, needed)

    if settings.fields:
        _chosen(table, settings)
    return {name: opened(name, spec) for name, spec in settings.fields.items()}


def _chosen(table: xr.Dataset, settings: Composites) -> np.ndarray:
    """Which events belong to the chosen stations."""
    if settings.stations is None:
        return np.ones(table.sizes["event"], bool)
    found = station_positions(table["station"].values, settings.stations, "composites.stations")
    return table["station_id"].to_series().isin(table["station"].values[found]).to_numpy()


def _days(
    daily: Daily, table: xr.Dataset, settings: Composites
) -> tuple[np.ndarray, np.ndarray | None]:
    """The event days that the field covers, and the days of their climatology, if one is wanted."""
    every = event_days(table)
    days = daily.covered(np.unique(every[_chosen(table, settings)]))
    if not settings.anomalies:
        return days, None
    years = dates(np.array([every.min(), every.max()])).astype("datetime64[Y]") + np.array([0, 1])
    covered = daily.covered(np.arange(*day_numbers(years)))
    return days, climatology_sample(covered, days, settings.climatology_days)


def _composite(
    daily: Daily,
    name: str,
    table: xr.Dataset,
    labels: np.ndarray,
    regions: Any,
    settings: Composites,
    seed: int,
) -> xr.Dataset:
    chosen = _chosen(table, settings)
    by_regime = [
        np.unique(event_days(table)[chosen & (labels == regime)])
        for regime in range(1, labels.max() + 1)
    ]
    days, sample = _days(daily, table, settings)
    member = np.array([np.isin(days, each) for each in by_regime])
    starts = station_offsets(table)[1][:-1]
    by_region = {} if regions is None else region_days(table, regions, chosen[starts])
    regional = np.array([np.isin(days, own.days) for own in by_region.values()], bool)
    regional = regional.reshape(len(by_region), len(days))
    maps, design = regime_maps(
        daily, Design(days, member, regional, sample, settings.resamples, seed), name
    )

    result, member = _dataset(daily, design, maps), design.member
    if by_region:
        result = result.assign(_region_variables(daily, design, by_region))
    n_days = member.sum(axis=1)
    stations = settings.stations or list(table["station"].values[table["n_events"].values > 0])
    reasons = [
        "" if count else _why_empty(daily, each, stations)
        for count, each in zip(n_days, by_regime, strict=True)
    ]
    result["n_days"] = ("regime", n_days, cf_attrs("days in the composite", "days"))
    result["reason"] = ("regime", np.array(reasons, object), cf_attrs("why the panel is empty"))
    result.attrs = {
        "variable": daily.info.variable,
        "units": daily.info.units,
        "stations": [str(station) for station in stations],
    }
    with collected(daily.info.notes) as notes:
        _note_coverage(daily, design, days[member.any(axis=0)], np.unique(np.hstack(by_regime)))
        for regime, reason in enumerate(reasons, 1):
            if reason:
                note(f"The {name} composite of regime {regime} is empty: {reason}.")
    return result.assign_attrs(notes=notes)


def _dataset(daily: Daily, design: Design, maps: Maps) -> xr.Dataset:
    variable, units = daily.info.variable or "field", daily.info.units
    first, second = np.array(design.pairs, dtype=int).reshape(-1, 2).T
    maps["difference"] = maps["composite"][second] - maps["composite"][first]
    maps["q_value"] = np.array([adjusted(p) for p in maps["p_value"]])
    if "region_p_value" in maps:
        maps["region_q_value"] = np.array([adjusted(p) for p in maps["region_p_value"]])
    layout = {
        "composite": ("regime", cf_attrs(variable, units)),
        "anomaly": ("regime", cf_attrs(f"{variable}, less its climatology", units)),
        "eastward": ("regime", cf_attrs("eastward vapour transport", units)),
        "northward": ("regime", cf_attrs("northward vapour transport", units)),
        "difference": ("pair", cf_attrs(f"{variable}, difference between regimes", units)),
        "p_value": ("pair", cf_attrs("p-value of the difference, seasonal cycle taken out")),
        "q_value": ("pair", cf_attrs("p-value adjusted for false discoveries over the map")),
    }
    if len(design.regional):
        shared = ("composite", "anomaly", "eastward", "northward", "q_value")
        layout |= {f"region_{key}": ("region", layout[key][1]) for key in shared}
        layout["region_p_value"] = ("region", cf_attrs("p-value of the anomaly"))
    grid = ("latitude", "longitude")
    shape = [daily.space[dim] for dim in grid]
    return xr.Dataset(
        {
            key: ((dim, *grid), maps[key].reshape(len(maps[key]), *shape), attrs)
            for key, (dim, attrs) in layout.items()
            if key in maps
        },
        {
            "regime": np.arange(1, len(design.member) + 1),
            "pair": np.array([f"{b + 1}-{a + 1}" for a, b in design.pairs], dtype=object),
            "latitude": (
                "latitude",
                daily.data["latitude"].values,
                cf_attrs("latitude", "degrees_north"),
            ),
            "longitude": (
                "longitude",
                daily.data["longitude"].values,
                cf_attrs("longitude", "degrees_east"),
            ),
        },
    )


def _region_variables(
    daily: Daily, design: Design, by_region: dict[int, RegionDays]
) -> dict[str, tuple]:
    sizes, days, shares = zip(*by_region.values(), strict=True)
    n_days = design.regional.sum(axis=1)
    none = "its stations never have events on the same day"
    reasons = [
        "" if count else _not_covered(daily, own, "region") if len(own) else none
        for count, own in zip(n_days, days, strict=True)
    ]
    least = "least share of its observing stations with an event on those days"
    return {
        "region": ("region", list(by_region), cf_attrs("region of event synchronization")),
        "region_n_stations": ("region", list(sizes), cf_attrs("its stations that were used")),
        "region_n_days": ("region", n_days, cf_attrs("days in the composite", "days")),
        "region_least_share": ("region", list(shares), cf_attrs(least)),
        "region_reason": ("region", np.array(reasons, object), cf_attrs("why it is empty")),
    }


def _why_empty(daily: Daily, days: np.ndarray, stations: Sequence[str]) -> str:
    if len(days) == 0:
        return f"there is no event in this regime at {listed(stations)}"
    return _not_covered(daily, days, "regime")


def _not_covered(daily: Daily, days: np.ndarray, whose: str) -> str:
    return (
        f"the field, which runs from {daily.extent()}, has values for none of this {whose}'s "
        f"{len(days):,} days, from {span_text(days)}"
    )


def _note_coverage(daily: Daily, design: Design, used: np.ndarray, wanted: np.ndarray) -> None:
    source = daily.info.source
    if 0 < len(used) < len(wanted):
        note(
            f"The composites of {source} rest on the {len(used):,} of {len(wanted):,} event days "
            f"that it covers whole; it runs from {daily.extent()}.",
        )
    if (step := daily.source_step) in ("monthly", "yearly"):
        note(
            f"The values of {source} are {step}. Storms that share a value are not independent, "
            "so its p-values are too small.",
        )
    if daily.is_snapshot and len(used):
        note(f"The steps of {source} do not fill a day; their mean stands for it.")
    if design.sample is not None and len(used):
        years = len(np.unique(dates(design.sample).astype("datetime64[Y]")))
        if years < 5:
            note(f"The climatology of {source} rests on only {years} calendar year(s).")
