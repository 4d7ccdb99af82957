from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.switching.labels import random_labels
from tests.model.cases import assert_constraints, planted, scipy_costs

PROBLEM, TRUTH = planted(shape=True)


def descend(method, regimes, seed):
    rng, seen = np.random.default_rng(seed), []
    start = PROBLEM.exponential(np.full(regimes, PROBLEM.excess.mean()))
    labels = random_labels(PROBLEM.offsets, regimes, method.budget, rng)
    return method.run(start, labels, rng, watch=seen.append), seen


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(0, 12), st.sampled_from([0, 0.5, 20]))
def test_the_objective_never_rises_and_constraints_hold(seed, regimes, budget, lasso):
    fit, seen = descend(Alternation(PROBLEM, budget, lasso=lasso), regimes, seed)
    assert np.diff(seen).max() <= 1e-8
    assert_constraints(
        fit.parameters.coefficients,
        PROBLEM.design,
        PROBLEM.excess,
        fit.labels,
        PROBLEM.offsets,
        budget,
    )
    costs = np.array(
        [scipy_costs(t, PROBLEM.design, PROBLEM.excess) for t in fit.parameters.coefficients]
    )
    assert fit.nll == pytest.approx(costs[fit.labels, np.arange(PROBLEM.size)].sum())
    slopes = (fit.parameters.coefficients @ PROBLEM.unscaling())[..., 1:]
    assert fit.objective == pytest.approx(fit.nll + lasso * np.abs(slopes).sum())


def test_the_objective_never_rises_under_mcmc():
    _, seen = descend(Alternation(PROBLEM, 4, mcmc=(300, 2), max_iterations=8), 2, 0)
    assert np.diff(seen).max() <= 1e-8
    assert seen[-1] < seen[0] - 1


def test_tolerance_and_iteration_limit_stop_the_alternation():
    method = Alternation(PROBLEM, 4)
    assert len(descend(method, 2, 0)[1]) > 3
    assert len(descend(replace(method, max_iterations=3), 2, 0)[1]) == 3
    assert len(descend(replace(method, tolerance=1e6), 2, 0)[1]) == 2


def test_planted_labels_are_recovered():
    fit = Alternation(PROBLEM, 4).from_random(2, np.random.default_rng(0), spread=True)
    assert np.mean(fit.labels == TRUTH) > 0.9


def test_a_start_with_no_feasible_labels_is_repaired():
    short_tailed = PROBLEM.exponential(np.array([1.0, 2.0]))
    short_tailed.coefficients[:, 0, 0] = -0.4
    rng = np.random.default_rng(0)
    fit = Alternation(PROBLEM, 0).run(short_tailed, TRUTH, rng, relabel_first=True)
    assert np.isfinite(fit.objective)
    assert_constraints(
        fit.parameters.coefficients, PROBLEM.design, PROBLEM.excess, fit.labels, PROBLEM.offsets, 0
    )


@pytest.mark.parametrize("element", ["month", "season", "year", 7])
@pytest.mark.parametrize("regimes", [2, 3])
def test_labels_are_constant_on_finite_elements(element, regimes):
    problem, _ = planted(element=element)
    fit = Alternation(problem, 10).from_random(regimes, np.random.default_rng(0), spread=True)
    events = pd.DataFrame({"station": problem.station, "label": fit.labels})
    days = pd.to_datetime(problem.day, unit="D")
    if element == 7:
        key = events.groupby("station").cumcount() // 7
    else:
        key = days.to_period({"month": "M", "season": "Q-NOV", "year": "Y"}[element])
    groups = events.groupby(["station", key])["label"]
    assert groups.ngroups == len(problem.elements.starts)
    assert groups.nunique().max() == 1
    assert events.groupby("station")["label"].nunique().max() > 1
