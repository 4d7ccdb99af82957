"""Regimes shared between near stations, against brute force and PuLP."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.elements import calendar_period
from femgpd_dask.model.switching.chain import likeliest_labels
from femgpd_dask.model.switching.integer_program import solve_station
from femgpd_dask.model.switching.labels import FastLabeller, count_jumps, random_labels
from femgpd_dask.model.switching.neighbours import NEAREST, near_stations
from femgpd_dask.model.switching.sharing import SharedLabeller
from tests.model.cases import all_labellings, jumps, planted


def shared(weight, years=8, element="year"):
    """Five stations, of which the first starts late and the second has a gap."""
    problem, rng = planted(years=years)[0], np.random.default_rng(0)
    year = calendar_period(problem.day, "year") - calendar_period(problem.day, "year").min()
    lost = ((problem.station == 0) & (year < 3)) | ((problem.station == 1) & (year // 2 == 2))
    graph = near_stations(rng.uniform(46, 47, 5), rng.uniform(7, 9, 5))
    kept = problem.take(np.flatnonzero(~lost))
    return replace(kept, neighbours=graph, sharing=weight, element=element)


def price(problem, labels):
    """Of the broken ties, pair by pair, for labellings (..., elements)."""
    ties = problem.ties.strength.tocoo()
    return problem.sharing * (labels[..., ties.row] != labels[..., ties.col]) @ ties.data / 2


def by_pulp(costs, offsets, budget, labels):
    for start, stop in pairwise(offsets):
        labels[start:stop] = solve_station(costs[:, start:stop], budget).labels
    return costs[labels, np.arange(len(labels))].sum()


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(2, 3), st.integers(0, 6), st.sampled_from([0.1, 1, np.inf]))
def test_the_objective_never_rises_and_the_bound_holds(seed, regimes, budget, weight):
    problem, rng, seen = shared(weight, 12, "season"), np.random.default_rng(seed), []
    elements = problem.elements
    start = problem.exponential(np.full(regimes, problem.excess.mean()))
    labels = elements.spread(random_labels(elements.offsets, regimes, budget, rng))
    fit = Alternation(problem, budget).run(start, labels, rng, watch=seen.append)
    assert np.diff(seen).max() <= 1e-8
    assert count_jumps(fit.labels, problem.offsets, regimes).max() <= budget
    paid = price(problem, fit.labels[elements.starts]) if weight < np.inf else 0
    assert fit.objective == pytest.approx(fit.nll + paid)


@pytest.mark.parametrize(
    "solver", [lambda: FastLabeller(True), lambda: by_pulp], ids=["dp", "pulp"]
)
@pytest.mark.parametrize("regimes", [2, 3])
def test_no_station_can_do_better_given_its_neighbours(solver, regimes):
    problem, rng = shared(0.05), np.random.default_rng(regimes)
    offsets = problem.elements.offsets
    costs, labels = rng.normal(size=(regimes, offsets[-1])), random_labels(offsets, regimes, 2, rng)
    labeller = SharedLabeller(problem.ties, problem.sharing, solver, thorough=True)
    total = labeller(costs, offsets, 2, labels) + labeller.price_paid
    assert labeller.price_paid > 0
    for start, stop in pairwise(offsets):
        own = all_labellings(regimes, stop - start)
        own = own[jumps(own, regimes).max(axis=1) <= 2]
        trials = np.tile(labels, (len(own), 1))
        trials[:, start:stop] = own
        totals = costs[trials, np.arange(len(labels))].sum(axis=1) + price(problem, trials)
        assert totals.min() == pytest.approx(total)


def test_only_the_same_period_of_other_stations_is_tied():
    problem = shared(1.0)
    ties, starts = problem.ties.strength.tocoo(), problem.elements.starts
    year, station = calendar_period(problem.day[starts], "year"), problem.station[starts]
    expected = (year[:, None] == year) & (problem.neighbours.toarray() > 0)[station][:, station]
    np.testing.assert_array_equal(ties.toarray() > 0, expected)
    assert np.bincount(station).tolist() == [5, 6, 8, 8, 8]


@pytest.mark.parametrize(("weight", "element"), [(1e4, "year"), (np.inf, "event")])
def test_full_sharing_gives_the_network_one_label_at_a_time(weight, element):
    problem = shared(weight, 12, element)
    fit = Alternation(problem, 4).from_random(2, np.random.default_rng(0), spread=True)
    when = calendar_period(problem.day, "year") if element == "year" else problem.day
    assert len(np.unique(np.c_[when, fit.labels], axis=0)) == len(np.unique(when))
    assert len(np.unique(fit.labels)) == 2


def test_the_graph_is_linear_in_size_and_crosses_the_date_line():
    rng = np.random.default_rng(0)
    latitude, longitude = rng.uniform(-5, 5, 2000), (rng.uniform(175, 185, 2000) + 180) % 360 - 180
    latitude[0] = np.nan
    graph = near_stations(latitude, longitude).tocoo()
    assert graph.nnz <= 2 * NEAREST * 2000
    assert (graph != graph.T).nnz == 0
    assert 0 not in graph.row
    assert (longitude[graph.row] * longitude[graph.col] < 0).any()


def test_the_likeliest_labels_beat_every_other_sequence_within_the_bound():
    problem = shared(np.inf)
    chances = np.random.default_rng(0).dirichlet([1, 1], 8).T
    chances = problem.elements.spread(chances)
    every = all_labellings(2, 8)
    every = problem.elements.spread(every[jumps(every, 2).max(axis=1) <= 2])
    events, found = np.arange(problem.size), likeliest_labels(problem, chances, 2)
    assert chances[found, events].sum() == pytest.approx(chances[every, events].sum(axis=1).max())
