import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.resampling.dependence import StormCopula, draw_exponentials, estimate_storms
from femgpd_dask.model.resampling.holdout import deal_storms, held_out_costs
from femgpd_dask.model.resampling.permutation import shuffle_calendar, station_contrasts
from femgpd_dask.model.switching.chain import Posterior, fit_chain
from tests.model.cases import all_labellings, planted


def bare(day, offsets):
    none = np.zeros(0, dtype=bool)
    size = len(day)
    return Problem.build(np.ones(size), day, np.array(offsets), np.empty((size, 0)), none, none)


@given(st.integers(0, 10_000), st.integers(2, 3), st.sampled_from([0.0, 0.05, 0.4]))
def test_label_probabilities_equal_a_sum_over_all_labellings(seed, regimes, rate):
    costs = np.random.default_rng(seed).normal(0, 2, (regimes, 10))
    posterior = Posterior(bare(np.arange(10), [0, 6, 10]), costs, rate)
    paths = all_labellings(regimes, 6)
    switches = (np.diff(paths) != 0).sum(axis=1)
    weight = np.exp(-costs[paths, np.arange(6)].sum(axis=1))
    weight *= (rate / (regimes - 1)) ** switches * (1 - rate) ** (5 - switches)
    expected = [weight @ (paths == k) / weight.sum() for k in range(regimes)]
    np.testing.assert_allclose(posterior.probabilities()[:, :6], expected, atol=1e-12)


def test_sampled_labels_follow_the_probabilities():
    rng = np.random.default_rng(0)
    posterior = Posterior(bare(np.arange(10), [0, 6, 10]), rng.normal(0, 1, (3, 10)), 0.2)
    samples = np.array([posterior.sample(rng) for _ in range(5000)])
    shares = [(samples == k).mean(axis=0) for k in range(3)]
    np.testing.assert_allclose(shares, posterior.probabilities(), atol=0.03)


def test_the_chain_finds_the_planted_switch_rate_whatever_the_budget():
    problem, _ = planted(stations=30, years=30)
    rng = np.random.default_rng(0)
    for budget in (2, 10):
        method = Alternation(problem, budget)
        chain = fit_chain(method, method.from_random(2, rng, spread=True), 10, rng)
        assert chain.rate * problem.size / 30 == pytest.approx(4, abs=0.7)


def test_storms_stay_in_one_fold_and_folds_take_turns():
    problem = bare(np.array([1, 2, 3, 9, 20, 21, 22, 30]), [0, 6, 8])
    assert deal_storms(problem, 3).tolist() == [1, 1, 1, 2, 0, 0, 1, 2]


def test_a_held_out_excess_does_not_leak_into_other_scores():
    problem, _ = planted()
    held = deal_storms(problem, 5) == 0
    method = Alternation(problem.take(np.flatnonzero(~held)), 4)
    fit = method.from_random(2, np.random.default_rng(0), spread=True)
    excess = problem.excess.copy()
    excess[held.argmax()] = 1e6
    before, after = (
        held_out_costs(whole, held, method, fit, np.random.default_rng(0))
        for whole in (problem, problem.with_excess(excess))
    )
    np.testing.assert_array_equal(before[1:], after[1:])
    assert before[0] < after[0] < np.inf


def test_shuffling_keeps_events_whole_and_storms_shared():
    problem, _ = planted()
    shuffled = shuffle_calendar(problem, np.random.default_rng(0))
    before, after = np.argsort(problem.excess), np.argsort(shuffled.excess)
    np.testing.assert_array_equal(problem.design[:, before], shuffled.design[:, after])
    np.testing.assert_array_equal(problem.station[before], shuffled.station[after])
    moves = set(zip(problem.day[before], shuffled.day[after], strict=True))
    assert len(moves) == len(set(problem.day)) == len(set(shuffled.day))
    assert np.mean(problem.day[before] == shuffled.day[after]) < 0.05


def test_simulated_storms_are_exponential_and_their_dependence_is_recovered():
    day, offsets = np.tile(np.arange(6000), 4), np.arange(5) * 6000
    storms = StormCopula(0.5, 0.6, 0.3)
    residuals = draw_exponentials(storms, day, offsets, np.random.default_rng(0))
    assert kstest(residuals[:6000:10], "expon").pvalue > 0.01
    np.testing.assert_allclose(estimate_storms(residuals, day, offsets), storms, atol=0.05)


def test_the_station_test_keeps_its_size_under_shared_storms():
    problem, _ = planted()
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(400):
        residuals = draw_exponentials(StormCopula(0.6, 0.6, 0.5), problem.day, problem.offsets, rng)
        contrasts = station_contrasts(problem, residuals, 99, rng)
        rejected += np.mean(contrasts >= contrasts[0]) <= 0.05
    assert 8 <= rejected <= 32
