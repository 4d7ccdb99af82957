import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.analysis.synchronization.coincidences import Trains, strength_and_delay
from tests.analysis.made_up import brute_force, trains_of

some_stations = st.lists(
    st.sets(st.integers(0, 60), max_size=12).map(sorted), min_size=1, max_size=4
)


@given(some_stations, some_stations, st.none() | st.integers(0, 6))
def test_the_merge_equals_brute_force(rows, columns, max_lag):
    found = strength_and_delay(trains_of(*rows), trains_of(*columns), max_lag)
    expected = [[brute_force(a, b, max_lag) for b in columns] for a in rows]
    assert_allclose(np.stack(found, axis=-1), expected)


@given(some_stations)
def test_packing_loses_nothing(stations):
    trains = trains_of(*(np.array(days) * 5000 for days in stations))
    for found, expected in zip(Trains.unpack(trains.pack()), trains, strict=True):
        assert_array_equal(found, expected)
