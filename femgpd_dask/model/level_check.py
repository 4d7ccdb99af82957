"""Whether each station's return levels were passed about as often as they should have been."""

from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control, poisson

from femgpd_dask.model.fitted import FittedModel

PERIODS = np.array([1.0, 2.0, 5.0, 10.0])
"""In years. Longer ones are passed too seldom to be judged."""

CHECKS = [*(f"{period:g}-year level" for period in PERIODS), "record"]


class LevelCheck(NamedTuple):
    """On (station, check): how often a level was `passed`, and how often that was `due`.

    The checks are the `PERIODS`, then the station's largest event, which nothing passed. `p` is
    two-sided, and `q` its false-discovery rate among the stations.
    """

    passed: np.ndarray
    due: np.ndarray
    p: np.ndarray
    q: np.ndarray


def check_levels(model: FittedModel, rate: np.ndarray) -> LevelCheck:
    """Count the events above each level, given each station's events a year.

    Counts are Poisson, with mid-p values. A rounded level moves to the edge between two readings,
    where the count is certain. A level below the threshold is not tested.
    """
    record, one_in = model.record, np.outer(rate, PERIODS)
    step = record.recipe.rounding.step[:, None]
    level, width = model.quantiles(one_in), np.where(step > 0, step, 1.0)
    level = np.where(step > 0, np.round(level / width) * width, level)
    largest = np.maximum.reduceat(record.excess, record.offsets[:-1])[:, None]
    level = np.c_[level, largest + step / 2, largest - step / 2]
    share = model.survival(np.repeat(np.arange(len(rate)), level.shape[1]), level.ravel())
    due = share.reshape(level.shape) * np.diff(record.offsets)[:, None]
    due, reaching = due[:, :-1], due[:, -1]
    above = record.excess[:, None] > level[record.station, :-1]
    passed = np.add.reduceat(above, record.offsets[:-1], dtype=np.int64)

    fewer = poisson.cdf(passed, due) - poisson.pmf(passed, due) / 2
    more = poisson.sf(passed, due) + poisson.pmf(passed, due) / 2
    fewer[:, -1], more[:, -1] = np.exp(-due[:, -1]), -np.expm1(-reaching)
    p = np.minimum(2 * np.minimum(fewer, more), 1.0)
    p[:, :-1][one_in <= 1] = 1.0
    return LevelCheck(passed, due, p, false_discovery_control(p, axis=0).reshape(p.shape))
