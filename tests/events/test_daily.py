from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femgpd_dask.engine.tasks import in_order
from femgpd_dask.events import tiling
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.days import Lag, day_numbers, time_step
from tests.events.networks import grid


@settings(max_examples=12)
@given(st.integers(-23, 23), st.integers(-30, 30), st.integers(3, 40), st.sampled_from([1, 0.8]))
def test_daily_means_equal_pandas_however_blocks_cut_the_days(client, hour, lag, chunk, share):
    field = grid(pd.date_range("2001-01-01", periods=48, freq="3h"), rows=2, columns=2)
    field = field.where(field > -1.5).drop_isel(time=[20])
    field.encoding["preferred_chunks"] = {"time": chunk, "latitude": 1}
    days = day_numbers(pd.date_range("2000-12-29", "2001-01-09"))
    daily = Daily(field.to_dataset(), lag=Lag(hours=lag), day_start=hour, share=share)
    found = np.full((len(days), 4), np.nan)
    with patch.object(tiling, "BLOCK_BYTES", 300):
        for tile in daily.read(days, "test"):
            found[tile.days - days[0], tile.columns] = tile.values[:, 0]
    frame = pd.DataFrame(field.values.reshape(-1, 4), field["time"].values)
    by_day = frame.shift(lag - hour, freq="h").resample("D")
    expected = by_day.mean().where(by_day.count() >= 8 * share)
    np.testing.assert_allclose(found, expected.reindex(days.astype("datetime64[D]")))


@given(st.lists(st.booleans(), max_size=60), st.integers(1, 40))
def test_cuts_cover_everything_and_split_only_oversized_chunks(changes, megabytes):
    size = megabytes * 2**20
    pieces = tiling.cuts(np.array(changes, bool), size)
    assert [i for piece in pieces for i in range(piece.start, piece.stop)] == [
        *range(len(changes) + 1)
    ]
    assert all(0 < (p.stop - p.start) * size <= tiling.LARGEST_BLOCK for p in pieces)
    edges = np.flatnonzero([True, *changes, True])
    for start, stop in pairwise(edges):
        if any(start < piece.start < stop for piece in pieces):
            assert (stop - start) * size > tiling.LARGEST_BLOCK


@given(st.permutations(range(6)))
def test_results_come_in_order_whichever_finishes_first(order):
    assert list(in_order((position, -position) for position in order)) == [0, -1, -2, -3, -4, -5]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (["2001-01-01T07", "2001-01-02T06"], "daily"),
        (["2001-01-01T00", "2001-01-01T12"], "sub-daily"),
        (["2001-01-16", "2001-02-15", "2001-03-16"], "monthly"),
        (["2001-01-03", "2001-01-31", "2001-03-03", "2001-04-01"], "daily"),
        (["2003-07-01", "2004-07-01"], "yearly"),
    ],
)
def test_time_steps_are_recognised(times, step):
    assert time_step(np.array(times, "datetime64[ns]")) == step
