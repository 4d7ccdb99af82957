"""Breaks at one gauge, against changes planted in simulated and real rain."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import femgpd_dask as fg
from benchmarks import breaks as study
from femgpd_dask.events import inspection, spool
from femgpd_dask.events.nearby import Nearby
from femgpd_dask.events.table import event_table, gauge_breaks
from femgpd_dask.sources.rain.quality.breaks import _clearest_change
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
CLEAN = Climate(stations=9, years=24, step=0.1).rain()


def scaled(*changes, rain=CLEAN):
    """Each change is (stations, first day, factor)."""
    rain = rain.copy()
    for stations, day, factor in changes:
        rain.loc[day:, stations] *= factor
    return rain


def breaks(rain, **options):
    return gauge_breaks(fg.extract_events(rain, **options))


def expect(found, *changes):
    assert list(found["station_id"]) == [station for station, _, _ in changes]
    late = found["time"] - pd.to_datetime([day for _, day, _ in changes])
    assert late.abs().max() < pd.Timedelta(days=300)
    assert_allclose(found["ratio"], [factor for _, _, factor in changes], rtol=0.12)
    assert (found["p_value"] < 0.01).all()


@pytest.mark.parametrize(
    "changes",
    [
        [("S04", "2001-07-01", 1.6)],
        [("S04", "1996-03-01", 0.65), ("S07", "2007-01-01", 1.5)],
        [("S04", "1998-05-01", 1.6), ("S04", "2004-10-01", 1 / 1.6)],
        [("S04", "1997-05-01", 1.7), ("S04", "2005-10-01", 1.5)],
    ],
    ids=["one", "two gauges", "there and back", "two steps"],
)
def test_breaks_are_found_with_their_dates_and_ratios(changes):
    expect(breaks(scaled(*changes)), *changes)


def test_a_change_that_neighbours_share_is_no_break():
    east = CLEAN["station"].values[CLEAN["longitude"] >= CLEAN["longitude"].median()]
    assert breaks(scaled((slice(None), "2001-01-01", 1.6))).empty
    assert breaks(scaled((east, "2001-01-01", 1.6))).empty


def test_only_the_days_that_both_observed_are_compared():
    """A gauge that later misses its wettest days, or its winters, reads as it always did."""
    late, own = CLEAN["time.year"] > 2001, CLEAN["station"] == "S04"
    stormy = CLEAN.median("station") > 8
    assert breaks(CLEAN.where(~(late & own & stormy))).empty
    seasonal = CLEAN * xr.where(own & (CLEAN["time.month"] < 6), 2.0, 1.0)
    assert breaks(seasonal.where(~(late & own & (CLEAN["time.month"] < 6)))).empty


def test_neighbours_that_come_and_go_make_no_break_and_hide_none():
    first = np.array([0, 0, 0, 0, 6, 9, 12, 0, 3]) + 1990
    last = np.array([10, 16, 13, 24, 24, 24, 24, 19, 24]) + 1990
    year = CLEAN["time.year"].values[:, None]
    rain = CLEAN.where((year >= first) & (year < last))
    assert breaks(rain).empty
    expect(breaks(scaled(change := ("S04", "2001-07-01", 1.6), rain=rain)), change)


def test_one_neighbour_cannot_say_whose_break_it_is():
    rain = scaled(change := ("S02", "2001-07-01", 1.6)).drop_vars(["latitude", "longitude"])
    two, three = (fg.extract_events(rain[:, :count]) for count in (2, 3))
    assert gauge_breaks(two).empty
    assert (two["break_n_compared"], three["break_n_compared"]) == (0, 3)
    expect(gauge_breaks(three), change)


def test_patches_spooling_and_coordinates_change_nothing(monkeypatch):
    rain = scaled(change := ("S04", "2001-07-01", 1.6))
    whole = breaks(rain)
    monkeypatch.setattr(inspection, "PATCH", 2)
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    pd.testing.assert_frame_equal(breaks(rain), whole)
    expect(breaks(rain.drop_vars(["latitude", "longitude"])), change)


def test_other_units_are_a_break_only_while_they_are_kept():
    rain = scaled(change := ("S04", "2006-07-01", 2.54))
    expect(breaks(rain), change)
    assert breaks(rain, quality="drop").empty


def test_a_break_is_reported_and_kept_but_nothing_is_corrected():
    rain = scaled(("S04", "2001-07-01", 1.6))
    off, table = (fg.extract_events(rain, quality=mode) for mode in ("off", "drop"))
    assert list(gauge_breaks(off)) == ["station_id", "time", "ratio", "p_value"]
    assert gauge_breaks(off).empty
    xr.testing.assert_equal(table["excess"], off["excess"])
    assert any("Station S04 has a break: from about 2001" in note for note in table.attrs["notes"])
    result = fg.fit(table, regimes=1, criterion="aicc")
    assert result["breaks/station_id"].dims == ("break",)
    xr.testing.assert_equal(event_table(result), table)


def test_the_p_value_is_students_with_bonferronis_bound():
    values = np.tile([0.1, -0.1], 6) + np.repeat([0, 0.4], 6)
    p, cuts = _clearest_change(values)
    assert cuts == [6]
    assert_allclose(p, stats.ttest_ind(values[:6], values[6:]).pvalue * 7 / 0.75, rtol=1e-3)


@pytest.mark.parametrize("memory", [0, 0.3])
def test_steady_ratios_seldom_give_a_small_p_value(memory):
    noise = np.random.default_rng(0).normal(size=(1000, 31))
    p = np.array([_clearest_change(own[1:] + memory * own[:-1])[0] for own in noise])
    assert np.mean(p < 0.05) < 0.06


def test_breaks_planted_in_real_rain_are_found(reference):
    germany = partial(study.shuffled, "germany")
    assert all(study.trial(germany, 1.6, seed)["found"] for seed in range(2))


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(178, 182)), min_size=1, max_size=9))
def test_neighbours_are_the_nearest_others_even_in_one_place(places):
    north, east = np.array([*places, (np.nan, 0)], float).T
    nearby = Nearby(north, (east + 180) % 360 - 180)
    apart = np.hypot(north[:, None] - north, east[:, None] - east)
    for station, found in enumerate(nearby.neighbours(3)[:-1]):
        expected = np.sort(np.delete(apart[station], [station, -1]))[:3]
        assert station not in found
        assert_allclose(apart[station, found[found >= 0]], expected, atol=0.01)
    assert sorted(np.concatenate(list(nearby.patches(2)))) == list(range(len(north)))


@pytest.mark.parametrize("sharing", ["auto", "none"])
def test_one_broken_gauge_is_named_and_is_no_regime_of_the_climate(sharing):
    rain = scaled(("S04", "2010-01-01", 1.6), rain=Climate(stations=20, years=40, step=0.1).rain())
    model = {"regimes": [1, 2], "max_switches": 2, "restarts": 2, "solver": "dp"}
    fit = fg.fit(fg.extract_events(rain), preset="regional", sharing=sharing, **model)["fit"]
    assert fit.attrs["regimes"] == 1
    assert "while their neighbours did not" in fit.attrs["verdict"]
    assert "S04, by a factor of 1." in fit.attrs["verdict"]
