import numpy as np
import pytest

from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.switching import labels as switching
from femgpd_dask.model.switching.many_regimes import Effort
from femgpd_dask.search.station_solves import Station, certify, solve_exactly
from tests.model.cases import brute_force


def test_the_integer_program_follows_where_the_fast_step_proves_nothing(monkeypatch):
    for name in ("QUICK", "THOROUGH"):
        monkeypatch.setattr(switching, name, Effort(1, 1, 0.0))
    solves = []
    for seed in range(10):
        costs = np.random.default_rng(seed).exponential(1, (3, 9))
        station, gap, count = certify(Station(costs, 3, np.zeros(9, dtype=np.int8)))
        assert station.cost(station.labels) == pytest.approx(brute_force(costs, 3))
        assert count == 1 or gap < 1e-6
        solves.append(count)
    assert set(solves) == {1, 2}


def test_a_station_with_no_feasible_labels_gets_the_least_bad():
    costs = np.array([[1.0, OUTSIDE, OUTSIDE], [OUTSIDE, 1.0, 1.0]])
    station = solve_exactly(Station(costs, 0, np.zeros(3, dtype=np.int8)))
    assert station.labels.tolist() == [1, 1, 1]
