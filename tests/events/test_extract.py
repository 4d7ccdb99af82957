import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from femgpd_dask import InputError, extract_events
from femgpd_dask.events import tiling
from femgpd_dask.events.excesses import storm_peaks
from tests.events.networks import CountingStore, gauges, series

pytestmark = pytest.mark.usefixtures("client")


def days_of(events, station="S00"):
    return [str(t)[:10] for t in events["time"].values[events["station_id"].values == station]]


def test_quantile_events_equal_pandas():
    rain = gauges()
    rain[100:300, 1] = np.nan
    events = extract_events(rain)
    frame = rain.to_pandas()
    threshold = frame.quantile(0.98) + 1e-5
    excess = (frame - threshold).T.stack().loc[lambda excess: excess > 0]
    np.testing.assert_allclose(events["threshold"], threshold)
    np.testing.assert_allclose(events["excess"], excess)
    assert list(zip(events["station_id"].values, events["time"].values, strict=True)) == list(
        excess.index
    )
    assert events["n_observed"].values.tolist() == [1461, 1261, 1461]
    assert events["span_station"].values.tolist() == ["S00", "S01", "S01", "S02"]
    assert events["span_end"][1] == rain["time"][99]
    assert events["span_start"][2] == rain["time"][300]


def test_a_value_equal_to_a_fixed_threshold_is_no_event_in_float32():
    rain = gauges(1).clip(max=10).astype("float32")
    rain[[5, 9], 0] = [20.1, 20.2]
    events = extract_events(rain, threshold={"value": 20.1}, min_events=1)
    assert days_of(events) == ["2001-01-10"]


def test_a_station_below_a_fixed_threshold_is_left_out_by_name(caplog):
    rain = gauges(2)
    rain[:, 1] = rain[:, 1].clip(max=15)
    with caplog.at_level(logging.INFO, "femgpd_dask"):
        events = extract_events(rain, threshold={"value": 20})
    reason = "its maximum, 15 mm, is not above its threshold, 20 mm"
    assert events["excluded"].values.tolist() == ["", reason]
    assert f"Station S01 was left out: {reason}." in events.attrs["notes"]
    assert f"S01 was left out: {reason}" in caplog.text
    with pytest.raises(InputError, match=r"No station is left.*S01.*15 mm.*20 mm"):
        extract_events(rain, threshold={"value": 20}, include=["S01"])


def test_missing_constant_and_short_stations_leave_a_good_one_alone():
    rain = gauges(4)
    rain[:, 1], rain[:, 2], rain[:, 3] = np.nan, 3.0, np.nan
    rain[:3, 3] = [1, 2, 9]
    events = extract_events(rain)
    np.testing.assert_array_equal(events["excess"], extract_events(rain[:, :1])["excess"])
    good, missing, constant, short = events["excluded"].values
    assert (good, events["n_events"].values[1:].sum()) == ("", 0)
    assert "no observed day" in missing
    assert "constant" in constant
    assert "3 observed days" in short


def test_storms_follow_dates_and_not_rows():
    rain = gauges(1).clip(max=5)
    rain = rain.sel(time=rain["time"].dt.month.isin([6, 7, 8]))
    rain.loc[["2001-08-30", "2001-08-31", "2002-06-01"], "S00"] = [30, 40, 35]
    events = extract_events(rain, threshold={"value": 20}, decluster=1, min_events=1)
    assert days_of(events) == ["2001-08-31", "2002-06-01"]
    assert events["n_observed"] == 4 * 92


@given(st.dictionaries(st.integers(-20, 40), st.integers(1, 4)), st.integers(1, 5))
def test_declustering_equals_a_plain_loop(rain, between):
    storms = []
    for day in sorted(rain):
        if not storms or day - storms[-1][-1] - 1 >= between:
            storms.append([])
        storms[-1].append(day)
    days = np.array(sorted(rain), dtype=int)
    peaks = storm_peaks(days, np.array([rain[day] for day in days]), between)
    assert days[peaks].tolist() == [max(storm, key=rain.get) for storm in storms]


@pytest.mark.parametrize("threshold", [{"quantile": 0.98}, {"value": 20.1}])
@pytest.mark.parametrize(("units", "factor"), [("m", 1e-3), ("kg m-2 s-1", 1 / 86400)])
def test_units_do_not_change_the_events(units, factor, threshold):
    rain = gauges()
    expected = extract_events(rain, threshold=threshold)
    events = extract_events((rain * factor).assign_attrs(units=units), threshold=threshold)
    np.testing.assert_array_equal(events["time"], expected["time"])
    np.testing.assert_allclose(events["excess"], expected["excess"], atol=1e-6)


def test_dimension_order_does_not_matter():
    rain = gauges(30, end="2001-01-20")
    xr.testing.assert_identical(
        extract_events(rain, min_events=1), extract_events(rain.T, min_events=1)
    )


def test_period_months_and_stations_are_chosen_before_the_threshold():
    rain = gauges()
    events = extract_events(
        rain, period=("2002-01-01", "2004-06-30"), months=[6, 7], include=["S02"], min_events=1
    )
    part = rain.to_pandas().loc["2002":"2004-06", "S02"].loc[lambda s: s.index.month.isin([6, 7])]
    assert events["station"].values.tolist() == ["S02"]
    assert events["n_observed"] == len(part)
    assert events["threshold"].item() == pytest.approx(part.quantile(0.98) + 1e-5)


def test_normalising_divides_by_the_wet_day_median():
    rain = gauges()
    plain, events = extract_events(rain), extract_events(rain, normalize=True)
    median = rain.where(rain > 0).median("time")
    np.testing.assert_allclose(events["normalizer"], median)
    np.testing.assert_allclose(events["threshold"], plain["threshold"] / median)
    by_event = median.sel(station=plain["station_id"]).values
    np.testing.assert_allclose(events["excess"] * by_event, plain["excess"])
    assert events["excess"].attrs["units"] == "1"


def test_latest_waits_for_late_stations_and_covariates_but_not_for_closed_ones():
    rain = gauges()
    rain.loc["2004-12-29":, "S01"] = np.nan
    rain.loc["2003-07-01":, "S02"] = np.nan
    period = ("2001-01-01", "latest")
    assert extract_events(rain, period=period).attrs["period"][1] == "2004-12-28"
    months = pd.date_range("2000-01", "2004-12", freq="MS")
    index = series(np.where(months <= "2004-08-01", np.sin(range(60)), np.nan), months)
    events = extract_events(rain, period=period, covariates={"i": {"source": index, "lag": "2M"}})
    assert events.attrs["period"][1] == "2004-10-31"
    assert events["n_dropped"].sum() == 0
    assert any("2004-10-31" in note and "covariate i" in note for note in events.attrs["notes"])


def test_blocks_of_stations_read_each_chunk_once(monkeypatch):
    rain = gauges(12)
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 5 * 1461 * 8)
    stored = CountingStore.holding(rain.to_dataset(), (500, 4))["pr"]
    events = extract_events(stored.assign_attrs(remote=1))
    assert sorted(CountingStore.reads) == [f"pr/c/{i}/{j}" for i in range(3) for j in range(3)]
    xr.testing.assert_equal(events, extract_events(rain))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"period": ("1990-01-01", "1990-12-31")},
            "no days in the period 1990.*2001-01-01 to 2004",
        ),
        ({"period": ("2003-01-01", "2002-01-01")}, "period is empty"),
        ({"period": ("2001-01-01", "2001-03-01"), "months": [7]}, r"months \[7\].*empty"),
        ({"include": ["s01"]}, "no station 's01'. Did you mean 'S01'"),
        ({"include": []}, "list of stations is empty"),
        ({"threshold": {"quantile": 98}}, "threshold.quantile"),
        ({"scaling": "stations"}, "scaling"),
    ],
)
def test_bad_settings_name_the_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        extract_events(gauges(), **keywords)
