import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.analysis.synchronization.coincidences import coincidences
from femgpd_dask.analysis.synchronization.common_days import Pairs, packed
from tests.analysis.made_up import brute_force, trains_of

DAYS = 130
some_days = st.sets(st.integers(0, DAYS - 1), max_size=20).map(sorted)
some_stations = st.lists(some_days, min_size=1, max_size=4)
any_lag = st.none() | st.integers(0, 6)


def strength_and_delay(counts):
    events = np.where(np.minimum(counts.n_row, counts.n_column) < 2, np.nan, counts.events)
    return np.stack([counts.pairs / events, counts.later / events], axis=-1)


@given(some_stations, some_stations, any_lag)
def test_the_merge_equals_brute_force(rows, columns, max_lag):
    found = coincidences(trains_of(*rows), trains_of(*columns), max_lag)
    expected = [[brute_force(a, b, max_lag) for b in columns] for a in rows]
    assert_allclose(strength_and_delay(found), expected)


@given(some_stations, any_lag, st.sampled_from([0, 0.2, 0.6]), st.integers(0, 99))
def test_common_days_equal_brute_force_on_the_thinned_events(stations, max_lag, missing, seed):
    observed = np.random.default_rng(seed).random((len(stations), DAYS)) >= missing
    row, column = np.indices((len(stations),) * 2, np.int32).reshape(2, -1)
    pairs, trains = Pairs(row, column, packed(observed), packed(observed)), trains_of(*stations)
    expected = [
        brute_force(
            *([d for d in stations[a] if observed[b, d]] for a, b in (ij, ij[::-1])), max_lag
        )
        for ij in zip(row, column, strict=True)
    ]
    assert_allclose(strength_and_delay(pairs.counts(trains, trains, max_lag)), expected)
    assert_array_equal(pairs.overlap(), (observed[row] & observed[column]).sum(axis=1))
