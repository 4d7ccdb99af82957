"""Whether a field differs between two regimes: a studentized permutation test over storms.

The difference of two composites is a weighted sum of days, in which a day of both regimes nearly
cancels. Summed by storm it is sum(u z), with z the storm's weighted mean of the field and u its
total weight, signed by the regime that it leans to. The statistic is sum(u z) / sqrt(sum(u^2 z^2)),
and its null distribution comes from dealing the weights to other storms.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

_PLENTY = 100
_LEAST_VARIANCE = 0.8
_TAIL = 10
_BATCH = 128


def storm_starts(days: np.ndarray) -> np.ndarray:
    """The position of each storm's first day, among ascending days.

    A storm is a run of event days, cut short because on a large network it might never end. Where
    storms are plenty they are also close, and share their weather: short lulls are then bridged.
    """
    bridged = _runs(days, lull=3, longest=20)
    return bridged if len(bridged) >= _PLENTY else _runs(days, lull=0, longest=10)


def _runs(days: np.ndarray, lull: int, longest: int) -> np.ndarray:
    new_run = np.r_[True, np.diff(days) > lull + 1]
    piece = (days - days[new_run][np.cumsum(new_run) - 1]) // longest
    return np.flatnonzero(new_run | np.r_[True, np.diff(piece) != 0])


def storm_p_values(
    residuals: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    resamples: int,
    seed: list[int],
    variance: np.ndarray | None = None,
) -> np.ndarray:
    """Two-sided p-values of `weights @ residuals[day, cell]`. A seed deals alike for every cell.

    `variance[day, cell]` is the field's usual variance on each date, where that is known. The
    storms are never taken to vary much less than that.
    """
    size = np.add.reduceat(np.abs(weights), starts)
    u = np.where(np.add.reduceat(weights, starts) < 0, -size, size)[size > 0]
    if len(u) < 2:
        return np.ones(residuals.shape[1])
    z = np.add.reduceat(weights[:, None] * residuals, starts)[size > 0] / u[:, None]
    observed = _statistic(u[None], z, z**2)[0]
    if variance is not None:
        # A few skewed storms often miss the large values, and then look both low and steady.
        seen, usual = (
            weights**2 @ residuals**2,
            _LEAST_VARIANCE * weights**2 @ np.nan_to_num(variance),
        )
        observed *= np.sqrt(np.divide(seen, usual, out=np.ones_like(seen), where=usual > seen))

    z -= z.mean(axis=0)
    squares = z**2
    rng = np.random.default_rng(seed)
    tail = min(_TAIL, resamples)
    reached = np.zeros(z.shape[1])
    largest = np.zeros((tail, z.shape[1]))
    for done in range(0, resamples, _BATCH):
        dealt = rng.permuted(np.tile(u - u.mean(), (min(_BATCH, resamples - done), 1)), axis=1)
        null = _statistic(dealt, z, squares)
        reached += (null >= observed * (1 - 1e-9)).sum(axis=0)
        largest = np.sort(np.vstack([largest, null]), axis=0)[-tail:]
    counted = (reached + 1) / (resamples + 1)
    if resamples < 5 * _TAIL:
        return counted
    beyond = np.maximum(_tail(observed, largest[0], resamples), reached / (resamples + 1))
    return np.where(reached < _TAIL, np.minimum(beyond, counted), counted)


def anomaly_p_values(anomalies: np.ndarray, starts: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Two-sided p-values of the mean of `anomalies[day, cell]`: Student's, with storms as units.

    As above, the days are never taken to vary much less than their usual `variance[day, cell]`.
    """
    known = ~np.isnan(anomalies)
    storms = np.count_nonzero(np.add.reduceat(known, starts), axis=0)
    total = np.nansum(anomalies, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        by_storm = np.add.reduceat(np.nan_to_num(anomalies - total / known.sum(axis=0)), starts)
        seen = (by_storm**2).sum(axis=0) * storms / (storms - 1)
        usual = _LEAST_VARIANCE * np.nansum(variance * known, axis=0)
        return 2 * stdtr(storms - 1, -np.abs(total) / np.sqrt(np.maximum(seen, usual)))


def _statistic(u: np.ndarray, z: np.ndarray, squares: np.ndarray) -> np.ndarray:
    return np.abs(u @ z) / np.sqrt(np.maximum(u**2 @ squares, np.finfo(float).tiny))


def _tail(observed: np.ndarray, anchor: np.ndarray, resamples: int) -> np.ndarray:
    """Continue the resampled distribution, whose counts cannot go below 1 / (resamples + 1).

    False-discovery control over a map needs far smaller p-values. The statistic tends to a
    standard normal; that is stretched, never narrowed, to pass through the tenth largest resample.
    """
    stretch = np.maximum(1, anchor / -ndtri(_TAIL / (resamples + 1) / 2))
    return 2 * ndtr(-observed / stretch)
