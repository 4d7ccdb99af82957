"""All checks: first each series by itself, wherever it is read, then beside its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from femgpd_dask.sources.rain.quality import changes
from femgpd_dask.sources.rain.quality.dates import impossible_dates
from femgpd_dask.sources.rain.quality.duplicates import month_keys
from femgpd_dask.sources.rain.quality.extremes import Peak, lone_extreme, peaks
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.neighbours import Network, sketch
from femgpd_dask.sources.rain.quality.repeats import repeated_sequences, repeated_values
from femgpd_dask.sources.rain.quality.series import Series
from femgpd_dask.sources.rain.quality.spells import Spell, dry_spell, long_spells
from femgpd_dask.sources.rain.quality.totals import totals_after_gaps, weekend_totals


@dataclass
class Suspicions:
    """What one series shows by itself: its findings, and what only its neighbours can settle."""

    findings: list[Finding] = field(default_factory=list)
    eras: list[changes.Era] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)


class Survey(NamedTuple):
    """A series' suspicions, and what others need of it: its sketch, and a gauge's `month_keys`."""

    suspicions: Suspicions
    sketch: np.ndarray
    months: np.ndarray | None


def survey(
    days: np.ndarray, months: np.ndarray, rain: np.ndarray, today: int, *, gridded: bool
) -> Survey:
    """Check one series: mm, or NaN, on the network's `days`, whose `month_numbers` are given.

    The cells of a grid may well repeat each other, and nobody empties them after a gap.
    """
    observed = np.isfinite(rain)
    series = Series(days, months, rain)
    series = series if observed.all() else series.part(observed)
    found = _suspicions(series, today, gridded) if len(series.days) else Suspicions()
    return Survey(found, sketch(series, observed), None if gridded else month_keys(series))


def _suspicions(series: Series, today: int, gridded: bool) -> Suspicions:
    found = Suspicions(impossible_dates(series, today), changes.eras(series), long_spells(series))
    found.findings += repeated_values(series) + repeated_sequences(series)
    found.findings += ([] if gridded else totals_after_gaps(series)) + weekend_totals(series)
    # A change of units is not also one of resolution, nor a string of extremes.
    cuts = np.searchsorted(series.days, [era.start for era in found.eras[1:]]).tolist()
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        part = series.part(slice(start, stop)) if cuts else series
        found.findings += changes.resolution_changes(part)
        found.peaks += peaks(part)
    return found


def station_findings(
    station: int, suspicions: Sequence[Suspicions], network: Network
) -> list[Finding]:
    """A station's findings, by date. There are `suspicions` for each station of the network."""
    own = suspicions[station]
    judged = [dry_spell(spell, station, network) for spell in own.spells]
    judged += [lone_extreme(peak, station, network) for peak in own.peaks]
    if len(own.eras) > 1:
        others = [suspicions[other].eras for other in network.near[station]]
        sizes = [eras[0].size for eras in others if len(eras) == 1] or [changes.USUAL_SIZE]
        judged += changes.units_changes(own.eras, float(np.median(sizes)))
    return sorted([*filter(None, judged), *own.findings], key=lambda finding: finding.start)
