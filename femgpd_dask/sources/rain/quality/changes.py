"""Changes of units and of resolution, which are gross enough for one record to show by itself.

Smaller changes show only against the neighbours: those are `breaks`.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.series import (
    Series,
    best_stretch,
    quantile_of_sorted,
    stretches,
)

LEAST_FACTOR = 2.0
"""Units differ by 2.54 or more. A moved gauge or a change of climate does not come near."""

USUAL_SIZE = 15.0
"""The `size` of rain in mm, within a factor of three in most climates."""

_STORM_FACTOR = 1.8
_GROUP = 8
_STANDARD_ERRORS = 7.0
_STEPS = (5.0, 2.54, 1.0, 0.5)
_LEAST_WET_DAYS = 40


class Era(NamedTuple):
    """Days that share their units.

    `size` is the mean amount, weighted by amount, of a typical few wet days. `storm` is that of
    the whole era, which no number of days with dew can lower.
    """

    start: int
    end: int
    n_wet: int
    size: float
    storm: float


def eras(series: Series) -> list[Era]:
    """The record, cut wherever its amounts change by `LEAST_FACTOR` or more."""
    wet = series.wet
    count = len(wet.days) // _GROUP
    if count < 8:
        return []
    logs = np.log(np.maximum(wet.rain, 0.01))
    seasonal = np.bincount(wet.season, logs - logs.mean()) / (np.bincount(wet.season) + 20)
    amounts = wet.rain / np.exp(seasonal)[wet.season]
    groups = amounts[: count * _GROUP].reshape(count, _GROUP)
    # Weighting by amount makes the size deaf to how much drizzle an observer records.
    sizes = np.log(np.einsum("gd,gd->g", groups, groups) / np.einsum("gd->g", groups))
    noise = max(quantile_of_sorted(np.sort(np.abs(np.diff(sizes))), 0.5) / 0.954, 0.25)
    edges = _merged(sizes, [0, *_cuts(sizes, noise), count])
    levels = [float(np.exp(sizes[a:b].mean())) for a, b in pairwise(edges)]
    cuts = [
        _to_the_day(amounts, *_GROUP * np.array(edges[i : i + 3])) for i in range(len(levels) - 1)
    ]
    firsts = [series.days[0], *wet.days[cuts]]
    lasts = [*series.days[np.searchsorted(series.days, firsts[1:]) - 1], series.days[-1]]
    counts = np.diff([0, *cuts, len(wet.days)])
    bulks = [np.delete(own, own.argmax()) for own in np.split(amounts, cuts)]
    storms = [float((bulk**2).sum() / bulk.sum()) for bulk in bulks]
    return [Era(*each) for each in zip(firsts, lasts, counts, levels, storms, strict=True)]


def _cuts(sizes: np.ndarray, noise: float) -> list[int]:
    """Binary segmentation, by the stretch that differs most from the rest."""
    start, stop = _oddest_stretch(sizes, noise, quantile_of_sorted(np.sort(sizes), 0.5))
    if start == stop:
        return []
    edges = sorted({0, start, stop, len(sizes)})
    inner = [a + cut for a, b in pairwise(edges) for cut in _cuts(sizes[a:b], noise)]
    return sorted([*edges[1:-1], *inner])


@kernel
def _oddest_stretch(sizes: np.ndarray, noise: float, median: float) -> tuple[int, int]:
    """Its start and stop; an empty one if none is far enough from the rest, and beyond chance."""
    best, found = _STANDARD_ERRORS, (0, 0)
    for factor in (2.5, 1 / 2.5, 10.0, 1 / 10):
        shift = np.log(factor)
        middle = median + shift / 2
        for _ in range(2):
            start, stop, _sum = best_stretch(np.sign(shift) * (sizes - middle))
            inside, outside = stop - start, len(sizes) - (stop - start)
            if not (_long_enough(inside, shift) and _long_enough(outside, -shift)):
                break
            level = sizes[start:stop].mean()
            rest = (sizes.sum() - level * inside) / outside
            middle = (level + rest) / 2
            errors = abs(level - rest) / noise / np.sqrt(1 / inside + 1 / outside)
            if errors > best and abs(level - rest) >= np.log(LEAST_FACTOR):
                best, found = errors, (start, stop)
    return found


@kernel
def _long_enough(groups: np.ndarray | int, shift: np.ndarray | float) -> Any:
    """Weeks of dew or drizzle are common, so small amounts must last longer than large ones."""
    return groups >= 8 - 5 * (shift > 0)


def _merged(sizes: np.ndarray, edges: list[int]) -> list[int]:
    """Without the cuts that leave too little on one side, or too small a step."""
    while len(edges) > 2:
        shifts = np.diff([sizes[a:b].mean() for a, b in pairwise(edges)])
        lengths = np.diff(edges)
        steps = np.abs(shifts) * (
            _long_enough(lengths[1:], shifts) & _long_enough(lengths[:-1], -shifts)
        )
        if steps.min() >= np.log(LEAST_FACTOR):
            break
        del edges[int(steps.argmin()) + 1]
    return edges


def _to_the_day(amounts: np.ndarray, start: int, cut: int, stop: int) -> int:
    """The likeliest wet day for a change near `cut`, if the amounts' roots are exponential."""
    roots = np.sqrt(amounts[start:stop])
    before, after = roots[: cut - start].mean(), roots[cut - start :].mean()
    low = cut - min(3 * _GROUP, (cut - start) // 2 - 1)
    high = cut + min(3 * _GROUP, (stop - cut) // 2 - 1)
    gains = np.log(after / before) + roots[low - start : high - start] * (1 / after - 1 / before)
    return int(low + np.r_[0, np.cumsum(gains)].argmax())


def units_changes(parts: list[Era], usual: float) -> list[Finding]:
    """The eras that differ from the one most likely in mm: a long one, of about the usual size."""
    if len(parts) < 2:
        return []
    total = sum(era.n_wet for era in parts)
    right = min(parts, key=lambda era: abs(np.log(era.size / usual)) - era.n_wet / total)
    found = []
    for era in parts:
        factor, storms = era.size / right.size, era.storm / right.storm
        # One wet or dry year can be further from the usual than several in a row.
        least = LEAST_FACTOR if era.end - era.start > 550 else 2 * LEAST_FACTOR
        if factor >= least and storms >= _STORM_FACTOR:
            amounts = f"about {factor:.3g} times"
        elif factor <= 1 / least and 1 / storms >= _least_fall(era):
            amounts = f"about 1/{1 / factor:.3g} of"
        else:
            continue
        detail = f"amounts are {amounts} those of the rest of the record"
        found.append(Finding("units_change", era.start, era.end, detail))
    return found


def _least_fall(era: Era) -> float:
    """A few months may pass without a storm anywhere."""
    return _STORM_FACTOR if era.n_wet >= 150 else 5.0


def resolution_changes(series: Series) -> list[Finding]:
    """Stretches whose amounts are all multiples of a step that the others do not keep to."""
    wet = series.wet
    found: list[Finding] = []
    taken = np.zeros(len(wet.days), bool)
    for step in _STEPS:
        # Tenths of an inch are usually stored to 0.1 mm.
        on, scores = _on_step(wet.rain, step, 0.051 if step == 2.54 else 0.005, taken)
        if not (spans := stretches(scores, _LEAST_WET_DAYS)):
            continue
        rest = ~taken
        for start, stop in spans:
            rest[start:stop] = False
        if rest.sum() >= _LEAST_WET_DAYS and (share := on[rest].mean()) < 0.45:
            taken = ~rest
            detail = (
                f"amounts are multiples of {step:g} mm, as {100 * share:.0f} % of the others are"
            )
            found += [
                Finding("resolution_change", wet.days[start], wet.days[stop - 1], detail)
                for start, stop in spans
            ]
    return found


@kernel
def _on_step(
    rain: np.ndarray, step: float, slack: float, taken: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which amounts are multiples of `step`, and a score of 1 for those not `taken`, or else -5."""
    on, scores = np.empty(len(rain), np.bool_), np.empty(len(rain))
    for at in range(len(rain)):
        on[at] = (abs(rain[at] - step * np.rint(rain[at] / step)) < slack) & (rain[at] > slack)
        scores[at] = 6.0 * (on[at] > taken[at]) - 5.0
    return on, scores
