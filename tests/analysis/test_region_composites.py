"""Composites of the days on which a region's stations have events together."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import femgpd_dask as fg
from tests.analysis.made_up import table_of
from tests.events.networks import CountingStore, grid

pytestmark = pytest.mark.usefixtures("client")
TIME = pd.date_range("1970-01-01", periods=3650)
_rng = np.random.default_rng(0)
STORMS = {side: np.sort(_rng.choice(len(TIME), 80, replace=False)) for side in "we"}
TRAINS = {
    f"{side}{n}": np.union1d(days[_rng.random(80) < 0.9], _rng.choice(len(TIME), 6))
    for side, days in STORMS.items()
    for n in range(6 if side == "w" else 4)
}
TABLE = table_of(TRAINS, spans={name: [(0, len(TIME) - 1)] for name in TRAINS})
ONE = np.ones(TABLE.sizes["event"])
REGIONS = xr.DataArray([1] * 6 + [2] * 4, {"station": list(TRAINS)})


def test_each_region_gets_its_own_weather_from_one_reading():
    field = grid(TIME, 2, 2)
    field[STORMS["w"], :, 0] += 3
    field[STORMS["e"], :, 1] -= 3
    stored = CountingStore.holding(field.to_dataset(), (365, 2, 2))["slp"]
    found = fg.composite(stored, TABLE, ONE, regions=fg.event_synchronization(TABLE))
    assert len(CountingStore.reads) == len(set(CountingStore.reads)) == 10
    assert_allclose(found["region_anomaly"].mean("latitude"), [[3, 0], [0, -3]], atol=0.4)
    assert (found["region_q_value"].values[:, 0] < 1e-6).tolist() == [[True, False], [False, True]]
    for number, side in enumerate("we"):
        own = np.concatenate([days for name, days in TRAINS.items() if name[0] == side])
        share = np.bincount(own, minlength=len(TIME)) / found["region_n_stations"].values[number]
        days = share >= found["region_least_share"].values[number]
        assert np.isin(np.flatnonzero(days), STORMS[side]).mean() > 0.97
        assert found["region_n_days"][number] == days.sum() > 70
        assert_allclose(found["region_composite"][number], field.values[days].mean(axis=0))
    xr.testing.assert_identical(found.drop_dims("region"), fg.composite(stored, TABLE, ONE))


def test_the_share_is_of_the_stations_that_were_observing():
    late = {name: days[days >= 1800 * (name > "w1")] for name, days in TRAINS.items()}
    table = table_of(late, spans={name: [(1800 * (name > "w1"), 3649)] for name in late})
    clock = 0 * grid(TIME, 1, 1) + (np.arange(len(TIME)) < 1800)[:, None, None]
    found = fg.composite(clock, table, np.ones(table.sizes["event"]), regions=REGIONS)
    assert 0.35 < found["region_composite"].sel(region=1).item() < 0.65


def test_unrelated_weather_is_seldom_significant():
    noise = lfilter([0.6], [1, -0.8], grid(TIME, 20, 25).values, axis=0)
    season = 5 * np.sin(TIME.day_of_year.to_numpy() / 58.1)[:, None, None]
    for values in (noise + season, np.exp(noise)):
        found = fg.composite(grid(TIME, 20, 25).copy(data=values), TABLE, ONE, regions=REGIONS)
        assert 0.005 < (found["region_p_value"] < 0.05).mean() < 0.07
        assert (found["region_q_value"] < 0.05).sum() <= 1


def test_chosen_stations_and_regions_without_days():
    table = table_of({"a": [3, 40], "b": [9, 70], "c": [100, 200], "d": [3000, 3100]})
    regions = xr.DataArray([1, 1, 2, 3], {"station": list("abcd")})
    field, labels = grid(TIME[:365]), np.ones(8)
    found = fg.composite(field, table, labels, regions=regions)
    assert found["region_n_days"].values.tolist() == [0, 2, 0]
    assert "never have events on the same day" in found["region_reason"].values[0]
    assert "none of this region's 2 days" in found["region_reason"].values[2]
    found = fg.composite(field, table, labels, regions=regions, stations=["c"], anomalies=False)
    assert found["region"].values.tolist() == [2]
    assert_allclose(found["region_composite"][0], found["composite"][0])
    with pytest.raises(fg.InputError, match="regions must be"):
        fg.composite(field, table, labels, regions=REGIONS)
