"""One fold of the cross-validation: which events it holds out, and how well a fit predicts them."""

import numpy as np

from femgpd_dask.model.alternation import Alternation, Fit
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.resampling.dependence import follows_previous, storm_cuts
from femgpd_dask.model.switching.chain import Posterior, fit_chain

_SAFETY = 0.01
"""The weight of an exponential, so that one event beyond an endpoint does not decide everything."""

_SWEEPS = 8
_BLOCK_DAYS = 30


def deal_storms(problem: Problem, folds: int) -> np.ndarray:
    """Each event's fold. A station's runs of consecutive days go to the folds in turn.

    Beyond the paper's model, blocks of about a month do, for the whole network at once: a storm
    that is held out at one station must not be seen at its neighbours.
    """
    if not problem.is_papers:
        block = np.searchsorted(storm_cuts(problem.day, _BLOCK_DAYS), problem.day, "right")
        return np.unique(block, return_inverse=True)[1] % folds
    return np.cumsum(~follows_previous(problem.day, problem.offsets)) % folds


def error_blocks(problem: Problem) -> np.ndarray:
    """Each event's year, or month in a short record, from 0: the units of the standard error."""
    since = problem.day - problem.day.min()
    held = np.flatnonzero(np.bincount(since))
    days, block = (held + problem.day.min()).astype("datetime64[D]"), np.zeros(held[-1] + 1, int)
    years, block[held] = np.unique(days.astype("datetime64[Y]"), return_inverse=True)
    if len(years) < 8:
        block[held] = np.unique(days.astype("datetime64[M]"), return_inverse=True)[1]
    return block.take(since)


def held_out_costs(
    whole: Problem, held: np.ndarray, method: Alternation, fit: Fit, rng: np.random.Generator
) -> np.ndarray:
    """-ln of the predictive density of the events in the mask `held`.

    `fit` was made by `method` without them. Each regime's density is weighed by its probability
    at that place, given the station's other events.
    """
    kept = method.problem
    chain = fit_chain(method, fit, method.budget, rng, _SWEEPS)
    costs = whole.costs(chain.parameters)
    density = np.exp(-costs[:, held])
    costs[:, held] = 0.0
    rate = chain.rate * len(kept.elements.starts) / len(whole.elements.starts)
    weights = Posterior(whole, costs, rate).probabilities()[:, held]
    mean = kept.excess.mean()
    with np.errstate(divide="ignore"):
        model = np.log((1 - _SAFETY) * (weights * density).sum(axis=0))
    return -np.logaddexp(model, np.log(_SAFETY / mean) - whole.excess[held] / mean)
