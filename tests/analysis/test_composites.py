import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from femgpd_dask import InputError, composite, read_events
from femgpd_dask.analysis.composites import regime_maps
from femgpd_dask.analysis.composites.weather import job_composites
from femgpd_dask.events import spool, tiling
from femgpd_dask.events.build import build_events
from femgpd_dask.sources.access import Sources
from femgpd_dask.synthetic.demo import write_demo
from tests.events.networks import CountingStore, grid, job, labelled

pytestmark = pytest.mark.usefixtures("client")

TIME = pd.date_range("2001-01-01", "2005-12-31")
FIELD = grid(TIME)
_rng = np.random.default_rng(3)
FIRST, SECOND = (TIME[_rng.random(len(TIME)) < share] for share in (0.05, 0.03))
SECOND = SECOND.union(FIRST[:20])
EVENTS, LABELS = labelled(FIRST, SECOND)


def test_means_anomalies_and_differences_equal_numpy_also_with_gaps():
    field = FIELD.where(FIELD > -1.2)
    result = composite(field, EVENTS, LABELS)
    apart = np.abs(TIME.day_of_year.to_numpy() - np.arange(1, 367)[:, None])
    near = np.minimum(apart, 366 - apart) <= 7
    normal = np.array([np.nanmean(field.values[days], axis=0) for days in near])
    for regime, days in enumerate((FIRST, SECOND)):
        values = field.sel(time=days).values
        np.testing.assert_allclose(result["composite"][regime], np.nanmean(values, axis=0))
        anomaly = np.nanmean(values - normal[days.day_of_year - 1], axis=0)
        np.testing.assert_allclose(result["anomaly"][regime], anomaly, atol=1e-12)
    assert result["n_days"].values.tolist() == [len(FIRST), len(SECOND)]
    difference = result["composite"][1] - result["composite"][0]
    np.testing.assert_array_equal(result["difference"].sel(pair="2-1"), difference)


def test_the_result_does_not_depend_on_blocks_or_on_spooling_to_disk(monkeypatch):
    expected = composite(FIELD, EVENTS, LABELS)
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 30_000)
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    monkeypatch.setattr(regime_maps, "_TASK_BYTES", 1)
    chunked = FIELD.chunk(time=900, latitude=1)
    xr.testing.assert_allclose(composite(chunked, EVENTS, LABELS), expected, rtol=1e-9)


def test_sub_daily_fields_follow_the_gauges_day_and_read_each_needed_chunk_once(monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 2000)
    field = grid(pd.date_range("2001-01-01", "2001-03-01", freq="3h"))
    first, second = ["2001-01-05", "2001-01-06", "2001-02-01"], ["2001-01-06", "2001-02-20"]
    events, labels = labelled(first, second)
    stored = CountingStore.holding(field.to_dataset(), (5, 4, 5))
    result = composite(stored, events.assign_attrs(day_start=6), labels, anomalies=False)
    gauge_day = (field.indexes["time"] - pd.Timedelta(hours=6)).strftime("%Y-%m-%d")
    needed = set(np.flatnonzero(gauge_day.isin(first + second)) // 5)
    assert sorted(CountingStore.reads) == sorted(f"slp/c/{chunk}/0/0" for chunk in needed)
    np.testing.assert_allclose(result["composite"][1], field[gauge_day.isin(second)].mean("time"))
    assert "anomaly" not in result


@pytest.mark.parametrize("chunks", [(100, 4, 5), (2000, 3, 5)])
def test_a_climatology_shares_its_reads_with_the_regimes(monkeypatch, chunks):
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 40_000)
    north_first = FIELD.isel(latitude=slice(None, None, -1)).to_dataset()
    result = composite(CountingStore.holding(north_first, chunks), EVENTS, LABELS, resamples=0)
    assert (
        len(CountingStore.reads) == len(set(CountingStore.reads)) == {100: 19, 2000: 2}[chunks[0]]
    )
    np.testing.assert_allclose(result["composite"][0], FIELD.sel(time=FIRST).mean("time"))
    assert result["p_value"].isnull().all()


def test_a_sampled_climatology_reads_less_and_still_removes_the_seasons():
    time = TIME[:730]
    field = 0.01 * FIELD[:730] + xr.DataArray(
        np.cos(2 * np.pi * time.day_of_year / 365), [("time", time)]
    )
    events, labels = labelled(time[5:40:5], time[540:580:5])
    stored = CountingStore.holding(field.to_dataset(name="slp"), (1, 4, 5))
    result = composite(stored, events, labels, climatology_days=40)
    assert 40 <= len(CountingStore.reads) <= 40 + 15
    assert np.abs(result["difference"]).min() > 1.5
    assert np.abs(result["anomaly"]).max() < 0.05


def test_a_box_crosses_greenwich_on_a_grid_from_0_to_350():
    field = grid(TIME, 3, 36).assign_coords(longitude=np.arange(0, 360, 10), latitude=[60, 50, 40])
    result = composite(field, EVENTS, LABELS, box=(-10, 45, 10, 60), anomalies=False)
    assert result["longitude"].values.tolist() == [-10, 0, 10]
    expected = field.sel(time=FIRST, latitude=[50, 60], longitude=[350, 0, 10]).mean("time")
    np.testing.assert_allclose(result["composite"][0], expected)


def test_a_partial_field_is_used_for_its_part_and_says_so():
    field = FIELD.sel(time=slice("2002", "2003")).where(lambda f: f["time"].dt.year == 2002)
    result = composite(field, EVENTS, LABELS)
    assert result["n_days"].values.tolist() == [(d.year == 2002).sum() for d in (FIRST, SECOND)]
    every = FIRST.union(SECOND)
    assert f"{(every.year == 2002).sum()} of {len(every)} event days" in result.attrs["notes"][0]


def test_a_regime_without_days_is_an_empty_panel_with_a_reason():
    result = composite(FIELD, EVENTS, LABELS, stations=["R1"])
    assert result["reason"].values.tolist() == ["", "there is no event in this regime at R1"]
    assert result["composite"][0].notnull().all()
    assert result[["difference", "q_value"]].to_array().isnull().all()
    outside = composite(grid(pd.date_range("1990", periods=9)), EVENTS, LABELS)
    assert outside["n_days"].values.tolist() == [0, 0]
    assert "runs from 1990-01-01 to 1990-01-09" in outside["reason"].values[0]


def test_one_regime_has_no_pairs_and_three_have_three():
    assert composite(FIELD, EVENTS, np.ones_like(LABELS)).sizes["pair"] == 0
    result = composite(FIELD, *labelled(FIRST, SECOND, FIRST))
    assert result["pair"].values.tolist() == ["2-1", "3-1", "3-2"]
    assert (result["p_value"].sel(pair="3-1") == 1).all()


@pytest.mark.parametrize(
    ("field", "keywords", "message"),
    [
        (FIELD, {"stations": ["r1"]}, "Did you mean 'R1'"),
        (FIELD, {"derive": "ivt"}, "needs q, u and v"),
        (FIELD, {"derive": "upper_pv"}, "no levels"),
        (FIELD, {"layer": (500, 300), "level": 500}, "`level` cannot stand beside"),
        (FIELD[:, 0, 0].reset_coords(drop=True), {}, "needs time, latitude and longitude"),
        (xr.Dataset({"a": FIELD, "b": FIELD}), {}, "set `variable`"),
        (FIELD.values, {}, "xarray object"),
    ],
)
def test_bad_fields_name_the_cause(field, keywords, message):
    with pytest.raises(InputError, match=message):
        composite(field, EVENTS, LABELS, **keywords)


def test_the_demos_planted_difference_is_significant(tmp_path):
    settings = job(**yaml.safe_load(write_demo(tmp_path, stations=5, years=16).read_text()))
    sources = Sources(str(tmp_path), settings.catalog)
    events = build_events(settings, sources)
    truth = xr.open_zarr(tmp_path / "truth.zarr", consolidated=False)["regime"].load()
    labels = truth.sel(time=events["time"], station=events["station_id"])
    maps = job_composites(settings, sources, events, labels)
    station = events.sel(station=settings.composites.stations[0])
    place = {name: station[name].item() for name in ("latitude", "longitude")}
    for name in ("cape", "ivt"):
        there = maps[name].sel(pair="2-1").sel(place, method="nearest")
        assert there["difference"] > 0
        assert there["q_value"] < 0.01
    assert maps["upper_pv"]["q_value"].min() > 0.05


def test_frances_composites_equal_a_plain_mean(reference):
    folder = reference.parent / "jobs"
    settings = job(**yaml.safe_load((folder / "france.yaml").read_text()))
    events = build_events(settings, Sources(str(folder)))
    labels = 1 + (events["excess"].values > 15)
    result = job_composites(settings, Sources(str(folder)), events, labels)["slp"]
    slp = xr.load_dataset(reference / "reanalysis" / "ncep_slp_natl_2001_2010.nc")["slp"]
    slp = slp.sortby(["lat", "lon"])
    for regime in (1, 2):
        days = np.isin(slp["time"].values, events["time"].values[labels == regime])
        mean = slp.values[days].astype(float).mean(axis=0)
        np.testing.assert_allclose(result["composite"].sel(regime=regime), mean, rtol=1e-9)


def test_luganos_published_regimes_rest_on_31_and_48_days(reference):
    events = read_events(reference / "swiss" / "events.csv")
    labels = pd.read_csv(reference / "swiss" / "published_labels.csv")["regime"]
    field = xr.open_dataset(reference / "reanalysis" / "ncep_slp_natl_2001_2010.nc")["slp"]
    result = composite(field, events, labels, stations=["LUG"])
    assert result["n_days"].values.tolist() == [31, 48]
    assert (result["anomaly"].sel(latitude=45, longitude=5, method="nearest") < -200).all()
