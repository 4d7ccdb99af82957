"""All checks: first each series by itself, wherever it is read, then the network from surveys."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from femgpd_dask.sources.rain.quality import changes
from femgpd_dask.sources.rain.quality.dates import impossible_dates
from femgpd_dask.sources.rain.quality.duplicates import duplicates, month_keys
from femgpd_dask.sources.rain.quality.extremes import Peak, lone_extreme, peaks
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.neighbours import Network, sketch
from femgpd_dask.sources.rain.quality.repeats import repeated_sequences, repeated_values
from femgpd_dask.sources.rain.quality.series import Series
from femgpd_dask.sources.rain.quality.spells import Spell, dry_spell, long_spells
from femgpd_dask.sources.rain.quality.totals import totals_after_gaps, weekend_totals


@dataclass
class Survey:
    """What one series shows by itself, and the little that other stations need to know of it."""

    sketch: np.ndarray
    months: np.ndarray
    findings: list[Finding] = field(default_factory=list)
    eras: list[changes.Era] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)


def survey(days: np.ndarray, months: np.ndarray, rain: np.ndarray, today: int) -> Survey:
    """Check one series: mm, or NaN, on the network's `days`, whose `month_numbers` are given."""
    observed = np.isfinite(rain)
    series = Series(days[observed], months[observed], rain[observed])
    found = Survey(sketch(series, observed), month_keys(series))
    if len(series.days) == 0:
        return found
    found.findings += impossible_dates(series, today)
    for check in (repeated_values, repeated_sequences, totals_after_gaps, weekend_totals):
        found.findings += check(series)
    found.spells, found.eras = long_spells(series), changes.eras(series)
    # A change of units is not also one of resolution, nor a string of extremes.
    cuts = np.searchsorted(series.days, [era.start for era in found.eras[1:]]).tolist()
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        part = series.part(slice(start, stop)) if cuts else series
        found.findings += changes.resolution_changes(part)
        found.peaks += peaks(part)
    return found


def network_findings(
    days: np.ndarray,
    surveys: Sequence[Survey],
    names: Sequence[str],
    latitude: np.ndarray,
    longitude: np.ndarray,
    *,
    gridded: bool,
) -> list[list[Finding]]:
    """Each station's findings, by date.

    The cells of a grid may well repeat each other, and nobody empties them after a gap.
    """
    network = Network(days, [own.sketch for own in surveys], latitude, longitude)
    found = []
    for station, own in enumerate(surveys):
        judged = [dry_spell(spell, station, network) for spell in own.spells]
        judged += [lone_extreme(peak, station, network) for peak in own.peaks]
        if len(own.eras) > 1:
            others = [surveys[other].eras for other in network.near(station)]
            sizes = [eras[0].size for eras in others if len(eras) == 1] or [changes.USUAL_SIZE]
            judged += changes.units_changes(own.eras, float(np.median(sizes)))
        judged += [each for each in own.findings if not gridded or each.kind != "total_after_gap"]
        found.append(list(filter(None, judged)))
    if not gridded:
        for station, finding in duplicates([own.months for own in surveys], names):
            found[station].append(finding)
    return [sorted(own, key=lambda finding: finding.start) for own in found]
