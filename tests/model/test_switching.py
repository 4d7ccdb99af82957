import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.switching.integer_program import solve_station
from femgpd_dask.model.switching.labels import FastLabeller, count_jumps, random_labels
from tests.model.cases import brute_force, jumps, swiss


@st.composite
def networks(draw, regimes):
    """Costs with ties and forbidden labels, offsets, a budget, and labels that keep it."""
    count = draw(regimes)
    sizes = draw(st.lists(st.integers(1, {2: 11, 3: 8}.get(count, 6)), min_size=1, max_size=3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    costs = rng.normal(3, 2, (count, sum(sizes))).round(draw(st.sampled_from([0, 6])))
    costs[1:][rng.random(costs[1:].shape) < 0.1] = OUTSIDE
    offsets, budget = np.r_[0, np.cumsum(sizes)], draw(st.integers(0, 6))
    return costs, offsets, budget, random_labels(offsets, count, budget, rng)


def cost_of(costs, labels):
    return costs[labels, np.arange(len(labels))].sum()


def most_jumps(labels, offsets, regimes):
    return max(jumps(part, regimes).max() for part in np.split(labels, offsets[1:-1]))


@settings(max_examples=300)
@given(networks(st.integers(2, 4)))
def test_the_thorough_step_equals_brute_force(case):
    costs, offsets, budget, labels = case
    step = FastLabeller(thorough=True)
    total = step(costs, offsets, budget, labels)
    expected = sum(brute_force(part, budget) for part in np.split(costs, offsets[1:-1], axis=1))
    assert total == pytest.approx(expected, abs=1e-7)
    assert total == pytest.approx(cost_of(costs, labels))
    assert most_jumps(labels, offsets, len(costs)) <= budget
    assert step.proven.all()


@given(st.integers(0, 10_000), st.sampled_from([3, 4, 12]), st.integers(0, 25))
def test_the_quick_step_is_feasible_and_never_worse(seed, regimes, budget):
    rng, offsets, step = np.random.default_rng(seed), np.array([0, 1, 90, 200]), FastLabeller()
    labels = random_labels(offsets, regimes, budget, rng)
    assert most_jumps(labels, offsets, regimes) <= budget
    costs = rng.exponential(1, (regimes, 200))
    for _ in range(3):
        costs += rng.normal(0, 0.1, costs.shape)
        before = cost_of(costs, labels)
        assert step(costs, offsets, budget, labels) <= before + 1e-9
        assert most_jumps(labels, offsets, regimes) <= budget


@pytest.mark.parametrize("regimes", [2, 3])
def test_labels_beyond_the_budget_are_replaced(regimes):
    labels = (np.arange(30) % regimes).astype(np.int8)
    costs = 1.0 - np.eye(regimes)[:, labels]
    FastLabeller()(costs, np.array([0, 30]), 2, labels)
    assert jumps(labels, regimes).max() <= 2


@given(networks(st.integers(2, 3)))
def test_jumps_are_counted_within_stations(case):
    costs, offsets, _, labels = case
    expected = [jumps(part, len(costs)) for part in np.split(labels, offsets[1:-1])]
    np.testing.assert_array_equal(count_jumps(labels, offsets, len(costs)), expected)


@given(networks(st.integers(2, 3)))
def test_pulp_equals_brute_force_and_its_relaxation_is_a_bound(case):
    costs, offsets, budget, _ = case
    costs = costs[:, : offsets[1]]
    expected, solution = brute_force(costs, budget), solve_station(costs, budget)
    assert solution.optimal
    assert cost_of(costs, solution.labels) == pytest.approx(expected, abs=1e-6)
    assert solution.bound == pytest.approx(expected, abs=1e-6)
    assert solve_station(costs, budget, relaxed=True).bound <= expected + 1e-6


def test_pulp_reports_a_station_with_no_feasible_labels():
    solution = solve_station(np.array([[1.0, OUTSIDE], [OUTSIDE, 1.0]]), 0)
    assert solution.labels is None
    assert not solution.optimal


@pytest.mark.parametrize("limit", [{"timeLimit": 1e-3}, {"mip_max_nodes": 0}])
def test_a_solver_stopped_by_a_limit_is_not_optimal(limit):
    costs = np.random.default_rng(0).exponential(1, (3, 120))
    solution = solve_station(costs, 5, **limit)
    assert not solution.optimal
    assert solution.labels is None or jumps(solution.labels, 3).max() <= 5
    best = FastLabeller(True)(costs, np.array([0, 120]), 5, np.zeros(120, dtype=np.int8))
    assert solution.bound <= best + 1e-6


def swiss_costs(reference, regimes):
    problem = swiss(reference)
    fit = Alternation(problem, 20).from_random(regimes, np.random.default_rng(0), spread=True)
    costs = problem.costs(fit.parameters)
    return costs, problem.offsets, np.split(costs, problem.offsets[1:-1], axis=1)


def test_swiss_two_regimes_equal_pulp(reference):
    costs, offsets, stations = swiss_costs(reference, 2)
    fast = FastLabeller()(costs, offsets, 20, np.zeros(costs.shape[1], dtype=np.int8))
    exact = sum(cost_of(own, solve_station(own, 20).labels) for own in stations)
    assert fast == pytest.approx(exact, abs=1e-6)


def test_swiss_three_regimes_are_within_a_thousandth_of_pulps_bound(reference):
    costs, offsets, stations = swiss_costs(reference, 3)
    bound = sum(solve_station(own, 20, relaxed=True).bound for own in stations)
    step, labels = FastLabeller(thorough=True), np.zeros(costs.shape[1], dtype=np.int8)
    assert bound <= step(costs, offsets, 20, labels) <= 1.001 * bound
    for own, found in zip(stations[:3], np.split(labels, offsets[1:-1]), strict=False):
        assert cost_of(own, found) == pytest.approx(solve_station(own, 20).bound, abs=1e-6)


@pytest.mark.parametrize("forbidden", [9, 20, 40, 70])
def test_many_events_outside_every_support_do_not_hang_the_step(forbidden):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        costs = rng.integers(0, 3, (3, 90)) * 0.1
        costs[:, rng.choice(90, forbidden, replace=False)] = OUTSIDE
        costs[rng.random(costs.shape) < 0.3] = OUTSIDE
        labels = np.zeros(90, np.int8)
        total = FastLabeller()(costs, np.array([0, 90]), 20, labels)
        assert total == pytest.approx(costs[labels, np.arange(90)].sum())
        assert jumps(labels, 3).max() <= 20
