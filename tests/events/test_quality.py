"""Quality control, against faults planted in synthetic rain."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import femgpd_dask as fg
from benchmarks.faults import CLIMATES, FAULTS, Site, clean_network
from benchmarks.quality import findings, planted_trials, real_network
from femgpd_dask.events import tiling
from femgpd_dask.events.table import event_table, without_findings
from femgpd_dask.sources.rain.quality.breaks import lone_breaks
from femgpd_dask.sources.rain.quality.checks import station_findings, survey
from femgpd_dask.sources.rain.quality.duplicates import duplicates
from femgpd_dask.sources.rain.quality.findings import KINDS
from femgpd_dask.sources.rain.quality.neighbours import Network
from femgpd_dask.sources.rain.quality.series import best_stretch, month_numbers
from tests.events.networks import CountingStore

pytestmark = pytest.mark.usefixtures("client")

CLEAN = clean_network(CLIMATES["temperate"], 8, 15, seed=1)
TIME = CLEAN["time"].to_index()
SEEN_ALONE = [fault for fault in FAULTS if fault.kind not in ("lone_extreme", "duplicate_station")]


def spoilt(fault, start=2000):
    rain, days = CLEAN.copy(), slice(start, start + fault.days)
    fault.plant(Site(rain.values[:, 5], days, TIME, rain.values[:, 2]))
    return rain, TIME[days]


def first(kind):
    return next(fault for fault in FAULTS if fault.kind == kind)


def named(fault):
    return f"{fault.kind}: {fault.size}"


def kinds(rain):
    found = findings(rain)
    return set(zip(found.station_id, found.kind, strict=True))


@pytest.mark.parametrize("fault", FAULTS, ids=named)
def test_a_planted_fault_is_found_where_it_is_and_nothing_else(fault):
    rain, days = spoilt(fault)
    found = findings(rain)
    assert set(zip(found.station_id, found.kind, strict=True)) == {("S005", fault.kind)}
    slack = pd.Timedelta(days=max(10, fault.days // 4))
    assert days[0] - slack <= found.start.min() <= found.end.max() <= days[-1] + slack
    if fault.kind not in ("lone_extreme", "repeated_sequence"):
        assert found.end.max() - found.start.min() >= 0.7 * (days[-1] - days[0])


@pytest.mark.parametrize("fault", SEEN_ALONE, ids=named)
def test_a_single_station_needs_no_neighbour(fault):
    assert kinds(spoilt(fault)[0].isel(station=[5])) == {("S005", fault.kind)}


def test_stations_without_coordinates_find_their_neighbours():
    rain = spoilt(first("lone_extreme"))[0].drop_vars(["latitude", "longitude"])
    assert kinds(rain) == {("S005", "lone_extreme")}


@pytest.mark.parametrize("climate", CLIMATES)
def test_clean_networks_get_hardly_a_finding(climate):
    found = findings(clean_network(CLIMATES[climate], 60, 20, seed=99))
    assert found["station_id"].nunique() <= 1


def test_an_extreme_is_no_fault_if_a_neighbour_saw_it_or_none_could_have():
    rain = spoilt(first("lone_extreme"))[0]
    day = int(rain.values[:, 5].argmax())
    far = rain.assign_coords(latitude=("station", np.linspace(-60, 60, 8)))
    assert not kinds(far)
    rain[day + 1, :5] = [31, 42, 35, 28, 50]
    assert not kinds(rain)


def test_neighbours_across_the_date_line_count():
    rain = spoilt(first("lone_extreme"))[0]
    east = np.where(np.arange(8) == 5, 179.9, -179.9)
    assert kinds(rain.assign_coords(longitude=("station", east))) == {("S005", "lone_extreme")}


def test_neighbours_tell_a_drought_from_a_gap():
    summer = (TIME >= "1990-05-01") & (TIME < "1990-08-10")
    rain = CLEAN.copy()
    rain[summer, 5] = 0
    assert kinds(rain) == kinds(rain.isel(station=[5])) == {("S005", "dry_spell")}
    rain[summer] = 0
    assert not kinds(rain)
    rain[TIME.year == 1990] = 0
    assert kinds(rain) == {(name, "dry_spell") for name in rain["station"].values}


@pytest.mark.parametrize("factor", [10, 1 / 25.4])
def test_the_part_in_other_units_is_blamed_even_if_it_is_the_longer(factor):
    rain = CLEAN.copy()
    rain[TIME.year >= 1986, 5] *= factor
    (found,) = findings(rain).itertuples()
    assert abs(found.start - pd.Timestamp("1986-01-01")).days < 15
    assert (found.kind, found.end) == ("units_change", TIME[-1])


def test_weeks_of_dew_are_neither_other_units_nor_a_stuck_gauge():
    rain = CLEAN[:, [5]].copy()
    rain[3000:3100] = np.repeat([0.2, 0.1, 0.2, 0.3, 0.1], 20)[:, None]
    rain[3010:3100:25] = 12 + np.arange(4)[:, None]
    assert not kinds(rain)


def test_one_very_large_reading_after_a_gap_is_found():
    rain = CLEAN[:, [5]].copy()
    rain[3000:3010], rain[3010] = np.nan, rain.max()
    assert findings(rain)[["kind", "start"]].values.tolist() == [["total_after_gap", TIME[3010]]]


def test_a_duplicate_is_found_far_away_and_despite_its_own_gaps():
    rain = CLEAN.assign_coords(latitude=("station", np.linspace(-60, 60, 8))).copy()
    rain[:, 0] = rain[:, 7].values.astype("f4")
    rain[::97, 0] = np.nan
    (found,) = findings(rain).itertuples()
    assert (found.station_id, found.kind) == ("S000", "duplicate_station")
    assert "S007" in found.detail
    assert (found.end - found.start).days > len(TIME) - 70


def test_the_cells_of_a_grid_may_repeat_each_other():
    cells = CLEAN.values[:, [0, 0, 1, 1]].reshape(-1, 2, 2)
    grid = xr.DataArray(cells, {"time": TIME, "lat": [40.0, 41], "lon": [3.0, 4]}, name="pr")
    assert not kinds(grid)


def redated(year):
    series = CLEAN[:, 0].to_series()
    series.iloc[500] = 70
    return series.rename({TIME[500]: TIME[500].replace(year=year)}).sort_index()


@pytest.mark.parametrize("year", [1882, 2182])
def test_a_mistyped_year_is_noted_or_dropped(year):
    day = np.datetime64(TIME[500].replace(year=year))
    noted, dropped = (fg.extract_events(redated(year), quality=mode) for mode in ("note", "drop"))
    assert noted["finding_kind"].values.tolist() == ["impossible_date"]
    assert noted["finding_start"] == day
    assert day in noted["time"] and day not in dropped["time"]
    assert dropped.attrs["period"] == ["1981-01-01", "1995-12-31"]


def test_latest_is_never_a_mistyped_year():
    table = fg.extract_events(redated(2182), period=("1981-01-01", "latest"))
    assert table.attrs["period"] == ["1981-01-01", "1995-12-31"]
    assert table["finding_dropped"].values.tolist() == [True]
    assert "future" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("start", ["2020-01-01", "2171-01-01"])
def test_a_climate_projection_may_lie_in_the_future(start):
    assert not kinds(CLEAN.assign_coords(time=pd.date_range(start, periods=len(TIME))))


def test_note_changes_no_event_and_drop_equals_deleting_the_days():
    rain = spoilt(first("units_change"))[0]
    off, noted, dropped = (fg.extract_events(rain, quality=q) for q in ("off", "note", "drop"))
    assert "finding" not in off.dims
    xr.testing.assert_equal(without_findings(noted), without_findings(off))
    assert (noted["finding_dropped"].item(), dropped["finding_dropped"].item()) == (False, True)
    assert any("S005, units_change from 1986" in note for note in noted.attrs["notes"])
    assert np.isfinite(rain).all()
    rain.loc[dropped["finding_start"][0] : dropped["finding_end"][0], "S005"] = np.nan
    xr.testing.assert_equal(
        without_findings(dropped), without_findings(fg.extract_events(rain, quality="off"))
    )
    assert dropped["excess"].max() < noted["excess"].max() / 2


def test_blocks_are_read_once_and_give_the_same_findings(monkeypatch):
    rain = spoilt(first("lone_extreme"))[0]
    rain[:, 7] = rain[:, 0].values
    whole = findings(rain)
    assert len(whole) == 2
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 1)
    monkeypatch.setattr("femgpd_dask.sources.rain.daily._SURVEYED_VALUES", 0)
    stored = CountingStore.holding(
        xr.Dataset({"pr": rain.assign_coords(station=rain["station"].astype(object))}),
        (len(TIME), 2),
    )["pr"]
    pd.testing.assert_frame_equal(findings(stored), whole)
    assert sorted(key for key in CountingStore.reads if key.startswith("pr/")) == [
        f"pr/c/0/{block}" for block in range(4)
    ]


def test_findings_survive_a_fit():
    table = fg.extract_events(spoilt(first("dry_spell"))[0])
    result = fg.fit(table, regimes=1, criterion="aicc", bootstrap=3)
    assert set(result["quality"]) == {"station_id", "start", "end", "kind", "dropped", "detail"}
    assert result["quality/kind"].values.tolist() == ["dry_spell"]
    assert "finding" not in {*result["events"].dims, *result["stations"].dims}
    xr.testing.assert_equal(event_table(result), table)


def test_an_unknown_mode_is_refused():
    with pytest.raises(fg.InputError, match="quality"):
        fg.extract_events(CLEAN, quality="fix")


@given(st.lists(st.integers(-9, 9), max_size=12))
def test_the_best_stretch_is_the_best_of_all(scores):
    start, stop, total = best_stretch(np.array(scores, float))
    ends = range(len(scores) + 1)
    assert total == sum(scores[start:stop]) == max(sum(scores[a:b]) for a in ends for b in ends)


AMOUNTS = st.sampled_from([np.nan, 0, 1e-9, 0.1, 1, 25.4, 1800])


@pytest.mark.filterwarnings("ignore:Do not use the `random` module")  # Dask's own threads do.
@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(AMOUNTS, AMOUNTS, st.integers(1, 400)), min_size=1, max_size=12))
def test_degenerate_series_break_no_check(pieces):
    rain = np.concatenate([np.tile([a, b], count) for a, b, count in pieces]).astype(float)
    days = np.arange(len(rain))
    network = [rain, rain[::-1], np.roll(rain, 31), rain * np.nan]
    surveys = [survey(days, month_numbers(days), own, 20_000, gridded=False) for own in network]
    suspicions, sketches, months = zip(*surveys, strict=True)
    list(duplicates(months, "abcd"))
    others = [np.delete(np.arange(4), station) for station in range(4)]
    together = Network(days, np.stack(sketches), others, np.array([1, 1, 0, 1]))
    for station in range(4):
        own = station_findings(station, suspicions, together)
        assert all(b.ratio > 0 for b in lone_breaks(station, together, sketches[station]) or ())
        assert all(f.kind in KINDS and 0 <= f.start <= f.end < len(rain) + 31 for f in own)


def test_faults_planted_in_real_series_are_found(reference):
    germany, rng = real_network("germany"), np.random.default_rng(5)
    assert findings(germany)["station_id"].nunique() < 0.03 * germany.sizes["station"]
    for kind in ("dry_spell", "lone_extreme", "weekend_totals"):
        assert planted_trials(germany, first(kind), 20, rng) >= 18
