"""Lasting changes at one gauge that its neighbours do not share, from their rain on the same days.

A gauge's yearly total over a neighbour's is steady whatever the weather did. A step in that ratio,
against every neighbour at once, is the gauge's own.
"""

from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from femgpd_dask.compiled import kernel
from femgpd_dask.sources.rain.quality.neighbours import AMOUNTS, MISSING, Network

FALSE_DISCOVERIES = 0.05
LEAST_RATIO = 1.1
"""Shifting storm tracks, and a gauge's growing shelter, move the ratio by a few per cent."""

_NEIGHBOURS = 8
_LEAST_YEARS = 3
"""On either side of a break."""

_LEAST_DAYS = 45
_MOST_MEMORY = 0.5
_SHARES = {1: 0.75, 2: 0.25}
"""How the level of the test is divided between one step and two."""


class Break(NamedTuple):
    """From `day` on, a gauge reads `ratio` times what it did, relative to its neighbours."""

    day: int
    ratio: float
    p_value: float


def lone_breaks(station: int, network: Network, own: np.ndarray) -> list[Break] | None:
    """The breaks in a station's sketch `own`, before any control of false discoveries.

    None if it has too few years beside too few neighbours.
    """
    others, years, ratios = _yearly_ratios(own, network.near[station], network)
    if len(others) < 2 or len(years) <= 2 * _LEAST_YEARS:
        return None
    relative = _common_course(ratios)
    p_any, cuts = _clearest_change(relative)
    if p_any > FALSE_DISCOVERIES:
        return []
    edges = _subdivided(relative, [0, *cuts, len(years)])
    p_values = np.maximum(_step_p_values(relative, np.array(edges)), p_any)
    breaks = []
    for start, cut, stop, p in zip(edges, edges[1:], edges[2:], p_values, strict=False):
        at = _to_the_day(own, others, network, years[start:cut], years[cut:stop])
        whole = np.where(years == network.months[at] // 12, np.nan, ratios)
        if step := _lone_step(whole[:, start:cut], whole[:, cut:stop]):
            breaks.append(Break(int(network.days[at]), float(np.exp(step)), float(p)))
    return breaks


def _yearly_ratios(
    own: np.ndarray, others: np.ndarray, network: Network
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The useful neighbours, the years, and on both ln(the gauge's rain / what theirs implies).

    What it implies follows the pair's usual ratio in each calendar month, so that a year with some
    months missing is like any other. NaN where a pair has too few days.
    """
    years, edges = network.calendar
    sums = np.zeros((3, _NEIGHBOURS, len(edges) - 1))
    chosen = _monthly_sums(own, network.sketches, others, edges, AMOUNTS, sums)
    days, mine, theirs = sums[:, : len(chosen)].reshape(3, len(chosen), len(years), 12)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A month with hardly any rain leans on the ratio of all months.
        by_month = [
            each.sum(axis=1) + each.sum(axis=(1, 2))[:, None] / 120 for each in (mine, theirs)
        ]
        implied = np.einsum("nym,nm->ny", theirs, by_month[0] / by_month[1])
        days, mine = days.sum(axis=2), mine.sum(axis=2)
        enough = days >= np.maximum(days.max(axis=1, keepdims=True) / 2, _LEAST_DAYS)
        little = 0.02 * mine.sum(axis=1, keepdims=True) / enough.sum(axis=1, keepdims=True)
        ratios = np.log((mine + little) / (implied + little))
    known = enough & np.isfinite(ratios)
    useful = known.sum(axis=1) >= 2 * _LEAST_YEARS
    kept = known[useful].any(axis=0)
    return chosen[useful], years[kept], np.where(known, ratios, np.nan)[useful][:, kept]


@kernel
def _monthly_sums(
    own: np.ndarray,
    sketches: np.ndarray,
    others: np.ndarray,
    edges: np.ndarray,
    amounts: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Fill (3, neighbour, month) with the days that both observed, and the two totals on them.

    Month m has the days edges[m]:edges[m + 1]. Returns the neighbours that were taken: the first
    of `others` that share days with the gauge in enough years.
    """
    chosen, count = others.copy(), 0
    for other in others:
        if count == sums.shape[1]:
            break
        theirs, years, last_year = sketches[other], 0, -1
        for month in range(len(edges) - 1):
            days, here, there = 0, 0.0, 0.0
            for day in range(np.uint64(edges[month]), np.uint64(edges[month + 1])):
                if own[day] != MISSING and theirs[day] != MISSING:
                    days += 1
                    here += amounts[own[day]]
                    there += amounts[theirs[day]]
            sums[0, count, month], sums[1, count, month], sums[2, count, month] = days, here, there
            if days and month // 12 != last_year:
                years, last_year = years + 1, month // 12
        if years >= 2 * _LEAST_YEARS:
            chosen[count] = other
            count += 1
    return chosen[:count]


def _common_course(ratios: np.ndarray) -> np.ndarray:
    """What the ratios to all neighbours share each year. One neighbour's break hardly moves it.

    Each pair has a level of its own, which matters where the neighbours change over the years.
    """
    course = _median(ratios)
    if np.isnan(ratios).any():
        for _ in range(3):
            course = _median(ratios - np.nanmean(ratios - course, axis=1, keepdims=True))
    return course


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column's known values; `np.nanmedian` takes ten times as long on so few."""
    rising, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (rising[(count - 1) // 2, columns] + rising[count // 2, columns]) / 2


def _clearest_change(values: np.ndarray) -> tuple[float, list[int]]:
    """The p-value and the cuts of the one step, or the two, that explain the years best.

    It is the F test of equal means, with Bonferroni's bound over the places. Without the pairs, a
    second step would pass for noise and hide the first.
    """
    found: list[tuple[float, list[int]]] = [(1.0, [])]
    sums = np.concatenate([[0], np.cumsum(values - values.mean())])
    for steps, share in _SHARES.items():
        if len(ways := _partitions(len(values), steps)):
            explained = (np.diff(sums[ways]) ** 2 / np.diff(ways)).sum(axis=1)
            edges = ways[explained.argmax()]
            _, variance, free = _levels(values, edges)
            p = fdtrc(steps, free, explained.max() / steps / variance) * len(ways) / share
            found.append((float(p), edges[1:-1].tolist()))
    return min(found)


def _subdivided(values: np.ndarray, edges: list[int]) -> list[int]:
    """With the further cuts that the parts show, each by itself."""
    finer = [edges[0]]
    for start, stop in pairwise(edges):
        p, cuts = _clearest_change(values[start:stop])
        inner = [start, *(start + cut for cut in cuts), stop]
        finer += _subdivided(values, inner)[1:] if p <= FALSE_DISCOVERIES / len(edges) else [stop]
    return finer


def _step_p_values(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each cut on its own, so that a chance step cannot ride along with a real one."""
    (means, variance, free), lengths = _levels(values, edges), np.diff(edges)
    f = np.diff(means) ** 2 / (variance * (1 / lengths[1:] + 1 / lengths[:-1]))
    return np.minimum(fdtrc(1, free, f) * len(_partitions(len(values), 1)), 1)


def _levels(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, float, int]:
    """The parts' means, the variance about them, and its degrees of freedom.

    The variance is raised for any memory from year to year. Taking out a mean lowers the residuals'
    correlation by about one in the number of years.
    """
    lengths = np.diff(edges)
    means = np.add.reduceat(values, edges[:-1]) / lengths
    rest = values - np.repeat(means, lengths)
    squares, free = rest @ rest + 1e-6, len(values) - len(means)
    memory = min(max(rest[1:] @ rest[:-1] / squares + len(means) / len(values), 0), _MOST_MEMORY)
    return means, squares / free * (1 + memory) / (1 - memory), free


@cache
def _partitions(size: int, steps: int) -> np.ndarray:
    """(way, edge): every way to cut the years at `steps` places, with enough years between."""
    ways = [(0, *cuts, size) for cuts in combinations(range(1, size), steps)]
    edges = np.array(ways, int).reshape(-1, steps + 2)
    return edges[(np.diff(edges) >= _LEAST_YEARS).all(axis=1)]


def _lone_step(before: np.ndarray, after: np.ndarray) -> float:
    """The step in the log ratio, or 0 if it is small or if neighbours made it too.

    The rows are the neighbours, nearest first. One against which less than half of the step shows
    has shared it. That may happen to one in five, which can have a break of its own, but not to
    the nearest.
    """
    spanning = (np.isfinite(before).sum(axis=1) >= 2) & (np.isfinite(after).sum(axis=1) >= 2)
    if spanning.sum() < 2:
        return 0.0
    steps = np.nanmean(after[spanning], axis=1) - np.nanmean(before[spanning], axis=1)
    step = float(np.median(steps))
    shared = steps * np.sign(step) < abs(step) / 2
    lone = not shared[0] and shared.sum() <= len(steps) // 5
    return step if lone and abs(step) >= np.log(LEAST_RATIO) else 0.0


def _to_the_day(
    own: np.ndarray, others: np.ndarray, network: Network, before: np.ndarray, after: np.ndarray
) -> int:
    """The position of the likeliest first day, in the last year `before` or the first `after`.

    The roots of the gauge's rain and of its neighbours' mean are taken to split each day's sum
    in a binomial way, at one share before the break and another after it.
    """
    year, codes = network.months // 12, network.sketches[others]
    seen = (codes != MISSING) & (own != MISSING)
    mine, theirs = np.sqrt(AMOUNTS[own]), np.sqrt(AMOUNTS[codes]) * seen
    theirs *= ((seen @ mine) / theirs.sum(axis=1))[:, None]
    both = np.array([mine * seen.any(axis=0), theirs.sum(axis=0) / seen.sum(axis=0).clip(1)])
    totals = np.array([both[:, np.isin(year, part)].sum(axis=1) for part in (before, after)]) + 1e-9
    old, new = np.log(totals / totals.sum(axis=1, keepdims=True))
    near = np.flatnonzero((year >= before[-1]) & (year <= after[0]) & (own != MISSING))
    gains = (old - new) @ both[:, near]
    return int(near[(np.cumsum(gains) - gains).argmax()])
