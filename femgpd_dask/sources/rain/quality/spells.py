"""Runs of zeros that stand for missing days."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.neighbours import MODERATE, OBSERVED, WET, Network
from femgpd_dask.sources.rain.quality.series import Series, runs

_SHORTEST = 20
_WORTH_ASKING = 4.0
_TOO_LONG = 22.0
_MISSED_STORMS = 18.0
"""These three are minus the log of a chance. Droughts are far likelier than the chance says."""

_LEAST_CHANCE = 0.03


class Spell(NamedTuple):
    """A long run of zeros. An `excess` of 1 is too long for the station's own climate."""

    start: int
    end: int
    length: int
    usual_wet_days: float
    excess: float


def long_spells(series: Series) -> list[Spell]:
    """Rate dry spells by the chance that rain follows a dry day, in those months of other years."""
    dry = series.rain == 0
    start, stop = runs(dry)
    if not (long := stop - start >= _SHORTEST).any():
        return []
    season = series.season
    onsets = np.bincount(season[stop[stop < len(dry)]], minlength=12)
    all_days = np.bincount(season, minlength=12)
    dry_days = all_days - np.bincount(series.wet.season, minlength=12)
    start, stop = start[long], stop[long]
    own = np.array(
        [np.bincount(season[a:b], minlength=12) for a, b in zip(start, stop, strict=True)]
    )
    # Ten more dry days make a month that other years hardly cover count as a dry season.
    ending = np.minimum(onsets / (dry_days - own + 10), 0.9)
    # A rainy season may come a month late, or end a month early.
    ending[:, all_days == 0] = 0.9
    ending = np.minimum.reduce([np.roll(ending, shift, axis=1) for shift in (-1, 0, 1)])
    scores = -(own * np.log1p(-ending)).sum(axis=1)
    usual = (own * (all_days - dry_days) / (all_days - own + 1)).sum(axis=1)
    if (suspect := scores >= _TOO_LONG).any():
        trusted = np.ones(len(dry), bool)
        for a, b in zip(start[suspect], stop[suspect], strict=True):
            trusted[a:b] = False
        spread = _yearly_spread(series.part(trusted))
        scores[suspect] = np.log1p(spread * scores[suspect]) / spread
    return [
        Spell(series.days[a], series.days[b - 1], b - a, wet_days, score / _TOO_LONG)
        for a, b, wet_days, score in zip(start, stop, usual, scores, strict=True)
        if score >= _WORTH_ASKING
    ]


def _yearly_spread(series: Series) -> float:
    """The relative variance of a year's number of wet days, beyond that of a Poisson count.

    A gamma mixture with this variance gives the chance of a spell in a year that may be a dry one.
    """
    wet, season = series.rain > 0, series.season
    if not wet.any():
        return 1.0
    year = (series.months - series.months[0]) // 12
    share = np.bincount(season, wet) / np.maximum(np.bincount(season), 1)
    seen, expected = np.bincount(year, wet), np.bincount(year, share[season])
    variance = ((seen - expected) ** 2 - expected).sum() / (expected**2).sum()
    # Few years show little of how years differ.
    return float(max(variance, 0) + 0.1 / np.count_nonzero(expected))


def dry_spell(spell: Spell, station: int, network: Network) -> Finding | None:
    """A fault if it missed the neighbours' storms, or is too long and they had no drought."""
    start, stop = np.searchsorted(network.days, [spell.start, spell.end + 1]).tolist()
    others = network.witnesses(station, start, stop)
    usually = f"of which about {spell.usual_wet_days:.0f} are wet in other years"
    detail = f"{spell.length:,} days of 0 mm, {usually}"
    suspect = spell.excess >= 1
    if len(others):
        during = network.bits([station, *others], start, stop)
        storms = len(runs(_widespread(during[:, 1:]) & during[OBSERVED, 0])[0])
        if suspect or storms * -np.log(_LEAST_CHANCE) >= _MISSED_STORMS:
            season = network.months % 12
            alike = np.isin(season, season[start:stop])
            alike[start:stop] = False
            usual = network.bits([station, *others])[:, :, alike]
            stormy = _widespread(usual[:, 1:]) & usual[OBSERVED, 0]
            missing = (np.sum(stormy & ~usual[WET, 0]) + 1) / (stormy.sum() + 1)
            if storms * -np.log(max(missing, _LEAST_CHANCE)) >= _MISSED_STORMS:
                suspect, detail = True, f"{detail}; its neighbours had {storms} storms"
            elif spell.excess < 2 and _wet_share(during) < 0.5 * _wet_share(usual):
                suspect = False
    return Finding("dry_spell", spell.start, spell.end, detail) if suspect else None


def _widespread(bits: np.ndarray) -> np.ndarray:
    """The days on which most of these stations had moderate rain."""
    return 2 * bits[MODERATE].sum(axis=0) > bits[OBSERVED].sum(axis=0)


def _wet_share(bits: np.ndarray) -> float:
    """How often all but the first station had moderate rain."""
    return float(bits[MODERATE, 1:].sum() / max(bits[OBSERVED, 1:].sum(), 1))
