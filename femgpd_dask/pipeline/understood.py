"""What was understood of each source, in lines in which a wrong guess stands out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.assemble import Draft
from femgpd_dask.events.covariates import Covariates
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import dates, span_text
from femgpd_dask.events.quality import finding_sentences, findings_summary
from femgpd_dask.notes import counted
from femgpd_dask.sources.rain.quality.series import WET_DAY

_LARGEST_SHOWN = 3
_FINDINGS_SHOWN = 40


def rain_lines(rain: Daily, draft: Draft) -> Iterator[str]:
    """How the rain was read, and the climate that this reading gives over the job's period."""
    info, stations = rain.info, draft.stations.query("n_observed > 0")
    yield f"Source of {info.source}"
    # A copy that an earlier version ingested does not say.
    yield f"  variable: {info.variable or 'not recorded'}"
    yield f"  units: {info.source_units or 'not recorded'}, used as mm a day"
    hour = info.day_start
    yield f"  day: 24 hours from {hour % 24:02} UTC{' of the day before' * (hour < 0)}"
    yield f"  span: {rain.extent()}; used: {span_text(draft.days)}"
    if stations.empty:
        yield "  observed: no day"
        return
    observed = stations["n_observed"]
    kind = "grid cell" if "row" in stations else "station"
    yield f"  observed: {_spread(observed, ',.0f', 'days')}; {counted(len(stations), kind)}"
    wet = _spread(100 * stations["n_wet"] / observed, ".0f", "%")
    yield f"  wet days ({WET_DAY:g} mm or more): {wet}"
    annual = _spread(365.25 * stations["total"] / observed, ",.0f", "mm")
    months = _months_observed(draft)
    part = f"; at the rate of the {counted(months, 'month')} observed" * (months < 12)
    yield f"  annual total: {annual}{part}"
    values = [(*pair, name) for name, own in stations["largest"].items() for pair in own]
    largest = sorted(values, key=lambda value: (-value[0], value[1]))[:_LARGEST_SHOWN]
    shown = (f"{amount:.5g} mm on {dates(day)} at {name}" for amount, day, name in largest)
    yield f"  largest: {'; '.join(shown)}"


def _spread(values: pd.Series, style: str, units: str) -> str:
    """The median over stations, and the stations at either end."""
    middle, low, high = (format(v, style) for v in (values.median(), values.min(), values.max()))
    ends = f" (median; {low} at {values.idxmin()}, {high} at {values.idxmax()})"
    return f"{middle} {units}{ends * (low != high)}"


def _months_observed(draft: Draft) -> int:
    assert draft.spans is not None
    first, last = dates(draft.spans[:, 1:]).astype("datetime64[M]").astype(np.int64).T
    return sum(bool(((month - first) % 12 <= last - first).any()) for month in range(12))


def quality_lines(draft: Draft) -> Iterator[str]:
    """The findings, one line for each station and kind."""
    if draft.findings is None:
        yield "Quality: not checked"
        return
    yield f"Quality: {findings_summary(draft.findings)}"
    sentences = finding_sentences(draft.findings, draft.stations.index)
    yield from (f"  {sentence}" for sentence in sentences[:_FINDINGS_SHOWN])
    if rest := sentences[_FINDINGS_SHOWN:]:
        yield f"  And {len(rest):,} more. A run lists them all in tables/quality.csv."


def excess_lines(events: xr.Dataset) -> Iterator[str]:
    """For a ready event table, which has no daily rain to describe."""
    excess, units = events["excess"].values, events["excess"].attrs["units"]
    days = events["time"].values.astype("datetime64[D]")
    shown = (
        f"{excess[at]:.5g} {units} on {days[at]} at {events['station_id'].values[at]}"
        for at in np.argsort(-excess, kind="stable")[:_LARGEST_SHOWN]
    )
    yield f"Excesses: mean {excess.mean():.3g} {units}"
    yield f"  largest: {'; '.join(shown)}"


def source_lines(
    what: str, daily: Daily, covariates: Covariates, events: xr.Dataset
) -> Iterator[str]:
    """A covariate, field or contrast; a covariate also with its values at the events."""
    info, name = daily.info, what.removeprefix("covariate ")
    yield f"Source of {info.source}"
    is_covariate, chosen = name != what, info.variable
    if chosen is None and is_covariate and name in covariates.specs and not info.ingested:
        chosen = str(covariates.load(name).name or "")
    variable = f"variable: {chosen}; " if chosen else ""
    units = "none" if info.units == "1" else info.units
    yield f"  {variable}units: {units}; {daily.source_step}, {daily.extent()}"
    if is_covariate and name in events["covariate"].values:
        own = events.sel(covariate=name)
        raw = (own["covariates"] * own["covariate_factor"] + own["covariate_offset"]).values
        yield f"  at the events: {raw.min():.5g} to {raw.max():.5g}, mean {raw.mean():.5g}"
