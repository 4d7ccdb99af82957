"""Readings that hold the rain of several days."""

import calendar
from collections.abc import Iterator

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.notes import counted
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.series import Series, best_stretch, stretches

_LONGEST_GAP = 31
_CHANCE_ALONE = 2e-3
_CHANCE_BOUND = 5e-3
"""On a Chernoff bound, which is about ten times the chance itself."""

_WEEKLY_EVIDENCE = 16.0
"""The log of a likelihood ratio. A clean record of 60 years reaches it about once in 1,000."""

_ALWAYS, _OFTEN = 0.97, 0.75
"""The share of an unread day's lone wet days that would go to the next."""

_THURSDAY = 3


def totals_after_gaps(series: Series) -> list[Finding]:
    """Large amounts just after missing days: if they are the rule, or one is very large."""
    if series.days[-1] - series.days[0] < len(series.days):
        return []
    missing = np.diff(series.days, prepend=series.days[0]) - 1
    after = np.flatnonzero((missing > 0) & (missing <= _LONGEST_GAP))
    if len(after) == 0:
        return []
    rain = series.rain[after]
    chance, bound = _chances(series, after)
    if bound < _CHANCE_BOUND and np.count_nonzero(rain >= series.marks[0]) >= 3:
        odd = rain >= series.marks[0]
        why = f"the readings after its {counted(len(after), 'gap')} are too wet for chance"
    else:
        overall = 1 - np.searchsorted(np.sort(series.rain), rain) / len(series.rain)
        odd = (overall * len(after) < _CHANCE_ALONE) & (chance < 0.02) & (missing[after] > 1)
        why = "it is among the largest of the record"
    return [
        Finding(
            "total_after_gap",
            series.days[at],
            series.days[at],
            f"{series.rain[at]:g} mm after {counted(missing[at], 'missing day')}; {why}",
        )
        for at in after[odd]
    ]


def _chances(series: Series, chosen: np.ndarray) -> tuple[np.ndarray, float]:
    """Each chosen day's chance of so much rain in its calendar month; a bound on that of all."""
    powers = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8])
    chance, logs = np.ones(len(chosen)), np.zeros(len(powers))
    for month in np.unique(series.season[chosen]):
        own = series.season[chosen] == month
        amounts, counts = np.unique(series.rain[series.season == month], return_counts=True)
        at_least = counts[::-1].cumsum()[::-1] / counts.sum()
        chance[own] = at_least[np.searchsorted(amounts, series.rain[chosen[own]])]
        logs += own.sum() * np.log(at_least ** -powers[:, None] @ counts / counts.sum())
    return chance, float(np.exp((logs + powers * np.log(chance).sum()).min().clip(max=0)))


def weekend_totals(series: Series) -> list[Finding]:
    """Stretches in which one weekday is dry and the next wet, far more often than the reverse."""
    wet = series.rain > 0
    # The margin is for rounding: this only spares a clean record the search below.
    if _most_evidence(series.days, wet) < _WEEKLY_EVIDENCE - 1e-6:
        return []
    pairs = np.flatnonzero((wet[1:] | wet[:-1]) & (np.diff(series.days) == 1))
    weekdays = (series.days[pairs] + _THURSDAY) % 7
    found = []
    for weekday in range(7):
        own = pairs[weekdays == weekday]
        unread, read = calendar.day_name[weekday], calendar.day_name[(weekday + 1) % 7]
        for weeks in _lopsided(wet[own], wet[own + 1]):
            at = own[weeks]
            detail = (
                f"a dry {unread} comes before a wet {read} {counted(np.sum(~wet[at]), 'time')}, "
                f"and the reverse {counted(np.sum(~wet[at + 1]), 'time')}"
            )
            first, last = series.days[[at[0], at[-1] + 1]]
            found.append(Finding("weekend_totals", first, last, detail))
    return found


@kernel
def _most_evidence(days: np.ndarray, wet: np.ndarray) -> float:
    """The largest sum that `_lopsided` finds over any stretch of any weekday."""
    most = 0.0
    for share in (_ALWAYS, _OFTEN):
        begins, ends, sums = np.log(2 * share), np.log(2 * (1 - share)), np.zeros(7)
        for at in range(len(days) - 1):
            if wet[at] != wet[at + 1] and days[at + 1] - days[at] == 1:
                weekday = days[at] % 7
                sums[weekday] = max(sums[weekday] + (ends if wet[at] else begins), 0.0)
                most = max(most, sums[weekday])
    return most


def _lopsided(first: np.ndarray, second: np.ndarray) -> Iterator[slice]:
    """A sign test on weeks with rain on either of two days: it ends as often as it begins."""

    def evidence(share: float) -> np.ndarray:
        return np.log(2 * np.where(second, share, 1 - share)) * (first != second)

    always, often = evidence(_ALWAYS), evidence(_OFTEN)
    if best_stretch(often)[2] > best_stretch(always)[2]:
        yield from (slice(*span) for span in stretches(often, _WEEKLY_EVIDENCE))
        return
    for start, stop in stretches(always, _WEEKLY_EVIDENCE):
        # An unread day is never wet, whatever the next is, and that places the ends more exactly.
        low, high, _ = best_stretch(np.where(first[start:stop], -2.0, 1.0))
        yield slice(start + low, start + high)
