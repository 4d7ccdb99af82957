"""A station's own record, beside the model's levels."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import genpareto, lmoment

import femgpd_dask as fg
from femgpd_dask.analysis.completion import with_observations
from tests.analysis.made_up import dates, result_of, table_of


def two_stations():
    """Ten events a year for 30 years at one station, and five events at another."""
    excess = genpareto.rvs(0.2, scale=8, size=305, random_state=0)
    trains = {"long": np.arange(300) * 36, "short": np.arange(5) * 36}
    table = table_of(trains, excess=excess, threshold=20, n_observed=[30 * 365.25, 365.25])
    return result_of(table, 0.0, 3.0), excess


def test_the_own_estimate_is_that_of_l_moments_and_ignores_the_model():
    result, excess = two_stations()
    levels = fg.return_levels(result, [2, 50])
    first, second = lmoment(excess[:300], [1, 2])
    xi = 2 - first / second
    due = genpareto.isf([1 / 20, 1 / 500], xi, 20, first * (1 - xi))
    assert_allclose(levels["own_level"], [due, [np.nan, np.nan]])


def test_the_largest_events_have_their_periods_and_the_record_its_day():
    result, excess = two_stations()
    levels = fg.return_levels(result)
    assert_allclose(levels["years"], [30, 1])
    assert_allclose(levels["observed_level"][0], 20 + np.sort(excess[:300])[::-1][:50])
    assert_allclose(levels["observed_period"][0, :2], [30.1, 15.05])
    assert levels["observed_level"][1].count() == 5
    assert levels["record_time"][1] == dates(36 * excess[300:].argmax())


def test_levels_that_were_stored_without_them_are_completed():
    result, _ = two_stations()
    levels = fg.return_levels(result, [5, 500])
    result["return_levels"] = levels[["return_level", "rate", "threshold"]]
    assert_allclose(with_observations(result)["return_levels/own_level"], levels["own_level"])
