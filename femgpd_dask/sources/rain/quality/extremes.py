"""Extremes that no neighbour saw."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.neighbours import HEAVY, MODERATE, OBSERVED, WET, Network
from femgpd_dask.sources.rain.quality.series import Series

_LEAST_RATIO = 2.0
_CHANCE = 0.01
"""How often a clean record may hold a value as large that its neighbours miss."""

_MOST_MISSED = 0.35
"""Neighbours that miss more of a station's heavy days than this are no witnesses."""

_UNSEEN = {WET: "any rain", MODERATE: "more than light rain", HEAVY: "heavy rain"}


class Peak(NamedTuple):
    """An amount of `ratio` times the yearly one. The record should hold `expected` as large."""

    day: int
    amount: float
    ratio: float
    expected: float


def peaks(series: Series) -> list[Peak]:
    """The days with at least twice the amount that is passed once a year."""
    wet = series.wet
    years = max(round(len(series.days) / 365), 4)
    top = wet.rising[::-1][: max(2 * years, 20) + 1]
    if len(wet.days) < 2 * max(2 * years, 20):
        return []
    yearly = top[years - 1]
    # Hill's estimate of a Pareto tail, which is heavier than that of rain. The largest value is
    # the one in question, so it counts as the second.
    tail = max(float(np.log(np.minimum(top[:-1], top[1]) / top[-1]).mean()), 0.2)
    return [
        Peak(wet.days[at], wet.rain[at], ratio, years * ratio ** (-1 / tail))
        for at in np.flatnonzero(wet.rain >= _LEAST_RATIO * yearly)
        for ratio in [wet.rain[at] / yearly]
    ]


def lone_extreme(peak: Peak, station: int, network: Network) -> Finding | None:
    """A fault if neighbours that nearly always share its heavy rain had none within a day."""
    at = int(np.searchsorted(network.days, peak.day))
    others = network.witnesses(station, at, at + 1)
    if len(others) < 2:
        return None
    around = np.searchsorted(network.days, [peak.day - 1, peak.day + 2]).tolist()
    seen = network.bits(others, *around)
    if seen[HEAVY].any():
        return None
    row = next(row for row in _UNSEEN if not seen[row].any())
    bits = network.bits([station, *others])
    tried = bits[HEAVY, 0] & (bits[OBSERVED, 1:].sum(axis=0) >= 2)
    tried[at] = False
    days, rainy = network.days[tried], network.days[bits[row, 1:].any(axis=0)]
    unseen = np.searchsorted(rainy, days - 1) == np.searchsorted(rainy, days + 2)
    missed = (unseen.sum() + 1) / (len(days) + 1)
    if missed > _MOST_MISSED or missed * peak.expected > _CHANCE:
        return None
    detail = (
        f"{peak.amount:g} mm, {peak.ratio:.1f} times the amount passed once a year; none of "
        f"{len(others)} neighbours had {_UNSEEN[row]} within a day"
    )
    return Finding("lone_extreme", peak.day, peak.day, detail)
