"""Storms shared between stations and days, as a Gaussian copula."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from femgpd_dask.compiled import kernel


class StormCopula(NamedTuple):
    """A normal score is a part shared by the network on that day, plus the station's own part.

    `shared` is the first part's share of the variance. Each part has its correlation from one
    day to the next.
    """

    shared: float = 0.0
    shared_memory: float = 0.0
    own_memory: float = 0.0


def normal_scores(values: np.ndarray) -> np.ndarray:
    """The standard normal quantiles at the values' ranks."""
    scores = np.empty(len(values))
    scores[np.argsort(values, kind="stable")] = ndtri((np.arange(len(values)) + 0.5) / len(values))
    return scores


def follows_previous(day: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Whether each event is on the day after its station's previous one: the same storm."""
    follows = np.r_[False, np.diff(day) == 1]
    follows[offsets[:-1]] = False
    return follows


def storm_cuts(day: np.ndarray, length: int) -> np.ndarray:
    """The first days of blocks of about `length` days, and the day after the last block.

    Each cut moves to the nearby night with the fewest events on either side, so that the storms
    of the whole network stay whole.
    """
    first, counts, reach = day.min(), np.bincount(day - day.min()), min(length // 6, 15)
    blocks = max(round(len(counts) / length), 1)
    planned = np.arange(1, blocks) * len(counts) // blocks
    nearby = planned[:, None] + np.array(sorted(range(-reach, reach + 1), key=abs))
    before, after = counts[nearby - 1], counts[nearby]
    quietest = (np.minimum(before, after) + 1e-3 * (before + after) / counts.max()).argmin(axis=1)
    return first + np.r_[0, nearby[np.arange(len(planned)), quietest], len(counts)]


def estimate_storms(residuals: np.ndarray, day: np.ndarray, offsets: np.ndarray) -> StormCopula:
    """Match the mean covariance of pairs on the same day, and on consecutive days.

    Means over pairs are what the variance of a pooled estimate depends on, so distance between
    stations needs no model.
    """
    z = normal_scores(residuals)
    count, total = np.bincount(day - day.min()), np.bincount(day - day.min(), z)
    second = np.flatnonzero(follows_previous(day, offsets))
    own_lagged = float(np.sum(z[second] * z[second - 1]))

    def mean(products: float, pairs: float) -> float:
        return max(products / pairs, 0.0) if pairs >= 20 else 0.0

    same_day = min(mean(np.sum(total**2) - np.sum(z**2), np.sum(count * (count - 1))), 0.95)
    next_day = mean(
        np.sum(total[1:] * total[:-1]) - own_lagged, np.sum(count[1:] * count[:-1]) - len(second)
    )
    next_day = min(next_day, 0.9 * same_day)
    own = (mean(own_lagged, len(second)) - next_day) / (1 - same_day)
    return StormCopula(same_day, next_day / same_day if same_day else 0.0, min(max(own, 0.0), 0.9))


_SCORES = np.linspace(-9, 9, 2**15 + 1)
_EXPONENTIALS = -log_ndtr(_SCORES)


@kernel
def _scores(
    storms: StormCopula, day: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Standard normal scores: the network's on each day, and then the stations' own."""
    first, memory = day.min(), storms.shared_memory
    network = rng.standard_normal(day.max() - first + 1)
    for i in range(1, len(network)):
        network[i] = memory * network[i - 1] + np.sqrt(1 - memory**2) * network[i]
    scores, own, memory = np.empty(len(day)), 0.0, storms.own_memory
    fresh, shared, alone = np.sqrt(np.array([1 - memory**2, storms.shared, 1 - storms.shared]))
    for s in range(len(offsets) - 1):
        for i in range(offsets[s], offsets[s + 1]):
            noise, follows = rng.standard_normal(), i > offsets[s] and day[i] == day[i - 1] + 1
            own = memory * own + fresh * noise if follows else noise
            scores[i] = own * alone + shared * network[day[i] - first]
    return scores


@kernel
def _interpolate(points: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`np.interp` for evenly spaced `points`, in place."""
    least, per_unit = points[0], (len(points) - 1) / (points[-1] - points[0])
    for i in range(len(x)):
        at = min(max((x[i] - least) * per_unit, 0.0), len(points) - 1.001)
        left = np.uint32(at)
        x[i] = values[left] + (at - left) * (values[left + np.uint32(1)] - values[left])
    return x


def draw_exponentials(
    storms: StormCopula, day: np.ndarray, offsets: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Standard exponential residuals for these events, dependent as `storms` says."""
    scores = _scores(StormCopula(*map(float, storms)), day, offsets, rng)
    return _interpolate(_SCORES, _EXPONENTIALS, scores)


class Crowding(NamedTuple):
    """What a wide storm does to its events: they are larger, and partly say the same thing.

    `others` is the number of other events on an event's day, less its mean. `worth` is the share
    of an independent event that it is worth.
    """

    others: np.ndarray
    worth: np.ndarray

    @classmethod
    def of(cls, excess: np.ndarray, day: np.ndarray, offsets: np.ndarray, heard: float) -> Self:
        """`heard` is the share of the network whose events are weighed together."""
        sizes, since = np.diff(offsets), day - day.min()
        scores = np.log(
            0.5 + excess / np.repeat(np.add.reduceat(excess, offsets[:-1]) / sizes, sizes)
        )
        others = (np.bincount(since) - 1.0)[since]
        centred = others - others.mean()
        shared = estimate_storms(_without(scores, centred), day, offsets).shared
        return cls(centred, 1 / (1 + shared * heard * others))

    def allowed_for(self, costs: np.ndarray) -> np.ndarray:
        """Costs (regimes, events) as if no storm were wide. A held-out event's stay 0."""
        return _without(np.minimum(costs, 50.0), self.others * costs.any(axis=0)) * self.worth


def _without(values: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """`values` less their regression on a centred `cause`, along the last axis."""
    return values - np.multiply.outer(values @ cause / max(cause @ cause, 1e-9), cause)
