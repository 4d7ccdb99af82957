"""Matching two runs' events in blocks, against a join in pandas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask.pipeline import matching


def run(seed, names):
    rng = np.random.default_rng(seed)
    days = pd.date_range("1969-12-20", periods=30)
    rows = pd.MultiIndex.from_product([names, days], names=["station_id", "time"]).to_frame(False)
    rows = rows[rng.random(len(rows)) < 0.6].reset_index(drop=True)
    rows["excess"] = rng.random(len(rows))
    stations = pd.DataFrame(rng.random((4, 2)), list("DCBA"), ["threshold", "normalizer"])
    own = stations.loc[rows["station_id"]].reset_index()
    events = xr.Dataset({name: ("event", rows[name].to_numpy()) for name in rows})
    rows["amount"] = (own["threshold"] + rows["excess"]) * own["normalizer"]
    return rows, matching.RunEvents(events, stations.rename_axis("station").to_xarray())


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_events_are_found_whatever_the_blocks_and_the_stations_order(monkeypatch, size):
    monkeypatch.setattr(matching, "_BLOCK", size)
    (rows, events), (other_rows, others) = run(0, list("ABC")), run(1, list("DCA"))
    joined = rows.merge(other_rows.reset_index(), how="left", on=["station_id", "time"])
    positions, places = map(np.concatenate, zip(*events.among(others), strict=True))
    assert places.tolist() == joined["index"].fillna(-1).tolist()
    np.testing.assert_allclose(events.amounts(positions), rows["amount"])
    np.testing.assert_allclose(others.amounts(places[places >= 0]), joined["amount_y"].dropna())
