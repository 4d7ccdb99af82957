import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genpareto, kstest

from femgpd_dask.model.rounding import Rounding, find_steps, read_to, spread_readings


def excesses(rng, step, threshold, size=200, stored_to=None):
    rain = threshold - 3 + genpareto.rvs(0.1, scale=8, size=2 * size + 30, random_state=rng)
    rain = np.round(rain / step) * step if step else rain
    rain = np.round(rain, stored_to) if stored_to else rain
    rain = rain.astype("f4").astype(float)
    return rain[rain > threshold][:size] - threshold


def steps_of(*stations):
    return find_steps(np.concatenate(stations), np.cumsum([0, *map(len, stations)]))


@given(st.integers(0, 10_000), st.floats(10, 60))
def test_each_stations_step_is_found(seed, threshold):
    rng = np.random.default_rng(seed)
    kinds = [(0, None), (0.1, None), (0.2, None), (0.3, None), (1, None), (2.54, None)]
    kinds += [(0.254, 1), (2.54, 1)]
    found = steps_of(*(excesses(rng, step, threshold, stored_to=to) for step, to in kinds))
    np.testing.assert_allclose(found, [step for step, _ in kinds])


def test_short_exact_records_are_not_called_rounded():
    rng = np.random.default_rng(0)
    assert sum(steps_of(excesses(rng, 0, 20, n % 12 + 1))[0] > 0 for n in range(600)) == 0


def test_a_short_record_takes_its_networks_step():
    rng = np.random.default_rng(0)
    assert steps_of(excesses(rng, 1, 20), np.array([1.0, 4, 9]), np.array([0.3, 2.1])).tolist() == [
        1,
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("least", "origin"), [(1 - 1e-5, 0.5), (1 + 1e-6, 0.5), (0.2, -0.3), (3.2, -0.3), (2.9, 0.4)]
)
def test_the_origin_is_where_the_lowest_reading_above_the_threshold_starts(least, origin):
    found = Rounding.given(np.ones(1), np.array([least + 2, least]), np.array([0, 2]))
    assert found.origin == pytest.approx(origin, abs=2e-5)


def test_inches_stored_in_mm_and_stray_readings_do_not_move_the_origin():
    for threshold in 2.54 * np.arange(5, 15):
        own = excesses(np.random.default_rng(0), 2.54, round(threshold, 1) + 1e-5, stored_to=1)
        for values in (own, np.r_[own, 0.8, 1.5]):
            found = Rounding.given(np.array([2.54]), values, np.array([0, len(values)]))
            assert found.origin == pytest.approx(1.27, abs=0.11)
            assert found.readings(values, np.zeros(len(values), int)).min() == pytest.approx(1.27)


def test_spread_readings_follow_the_true_law_and_stay_in_their_intervals():
    rng, step = np.random.default_rng(0), np.full(20_000, 5.0)
    readings = read_to(genpareto.rvs(0.1, scale=6, size=len(step), random_state=rng), step)
    spread = spread_readings(readings, step, np.full(len(step), 0.1), np.full(len(step), 6.0), rng)
    assert np.abs(spread - readings).max() <= 2.5
    assert kstest(spread, genpareto(0.1, scale=6).cdf).pvalue > 0.01
