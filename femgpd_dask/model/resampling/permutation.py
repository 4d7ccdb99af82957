"""Resampling for the two tests: of switching in time, and of differences between stations."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from femgpd_dask.compiled import kernel
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.resampling.dependence import storm_cuts

SHUFFLE_DAYS = 10
FLIP_DAYS = 30


def shuffle_calendar(problem: Problem, rng: np.random.Generator) -> Problem:
    """Permute the 10-day blocks that hold events, once for the whole network.

    Events keep their covariates, and storms stay together across days and stations. Beyond the
    paper's model the blocks are about a month long, and end on quiet nights.
    """
    if not problem.is_papers:
        cuts = storm_cuts(problem.day, FLIP_DAYS)
        order, moved = rng.permutation(len(cuts) - 1), cuts[:-1].copy()
        lengths = np.diff(cuts)[order]
        moved[order] = cuts[0] + np.cumsum(lengths) - lengths
        day = problem.day + np.repeat(moved - cuts[:-1], np.diff(cuts))[problem.day - cuts[0]]
        place = np.repeat(np.argsort(order), np.diff(cuts))[problem.day - cuts[0]]
        return problem.take(_by_place(place, problem.offsets), day)
    first = problem.day.min() // SHUFFLE_DAYS * SHUFFLE_DAYS
    since = problem.day - first
    block, within = np.divmod(np.arange(since.max() + 1), SHUFFLE_DAYS)
    held = np.unique(block[np.bincount(since) > 0])
    moved = np.zeros(block[-1] + 1, dtype=np.int64)
    moved[held] = rng.permutation(held)
    day = (first + moved[block] * SHUFFLE_DAYS + within).take(since)
    return problem.take(_by_place(moved[block].take(since), problem.offsets), day)


@kernel
def _by_place(place: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The order of the events by station, then by their block's `place`: a counting sort."""
    order, ends = np.empty(len(place), np.int64), np.empty(place.max() + 2, np.int64)
    for s in range(len(offsets) - 1):
        ends.fill(0)
        ends[0] = offsets[s]
        for i in range(offsets[s], offsets[s + 1]):
            ends[place[i] + 1] += 1
        for block in range(1, len(ends)):
            ends[block] += ends[block - 1]
        for i in range(offsets[s], offsets[s + 1]):
            order[ends[place[i]]] = i
            ends[place[i]] += 1
    return order


def station_contrasts(
    problem: Problem, residuals: np.ndarray, flips: int, rng: np.random.Generator
) -> np.ndarray:
    """How far the stations' mean residuals lie apart: first as observed, then after each flip.

    If stations are alike, the residuals' normal scores are symmetric about 0 at all of them. A
    flip changes the sign of random 30-day blocks, for the whole network at once. That keeps every
    dependence within a block and removes any lasting difference between stations.
    """
    blocks, block = np.unique(problem.day // FLIP_DAYS, return_inverse=True)
    cell = problem.station * len(blocks) + block
    scores = ndtri((rankdata(residuals) - 0.5) / len(residuals))
    sums = np.bincount(cell, scores, problem.stations * len(blocks))
    signs = rng.choice([-1.0, 1.0], (flips + 1, len(blocks)))
    signs[0] = 1.0
    totals = np.einsum("fb,sb->fs", signs, sums.reshape(problem.stations, -1))
    between = (totals**2 / np.diff(problem.offsets)).sum(axis=1)
    return between - totals.sum(axis=1) ** 2 / problem.size
